"""A formula that failed is no value, in a workbook or in the text that was saved from one."""

from __future__ import annotations

from collections.abc import Sequence

from dem_spark.reading.cleaning.vocabulary import Cells, comparable
from dem_spark.reading.columns import Role, UnclearValueError

_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#CALC!")
_ERRORS_IN_GERMAN = ("#BEZUG!", "#WERT!", "#ZAHL!")


def refuse_errors(files: Sequence[Cells], role: Role, missing: set[str]) -> None:
    words = (*_ERRORS, *_ERRORS_IN_GERMAN) if role not in (Role.ID, Role.VERBATIM) else ()
    for file, cells in enumerate(files if role != Role.OTHER else ()):
        for raw in sorted({*cells.notes.errors, *words}):
            if raw in cells.counts and (role == Role.VERBATIM or comparable(raw) not in missing):
                raise UnclearValueError(
                    file,
                    raw,
                    f"holds text that is a spreadsheet's error, {raw[:20]}. Mend the formula or, "
                    "if the value is missing, list the error in `na`.",
                )
