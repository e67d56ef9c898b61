"""Turn labelled values back into the codes of their files, where that is beyond doubt."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.checks import catalog
from dem_spark.export.tables import Rows, stored_rows
from dem_spark.outcomes.binary import BinaryOutcome
from dem_spark.reading.cleaning.vocabulary import alike, comparable
from dem_spark.result.record import Record
from dem_spark.study.words import truth

_CODE = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?")  # 01 and 1.10 are text


class _NoCodesError(Exception):
    """Why a column must stay as it is."""


@dataclass
class _Coding:
    """One column's codes."""

    labels: dict[float, str] = field(default_factory=dict)
    codes: dict[str, float] = field(default_factory=dict)  # by value, where it holds text

    @property
    def dtype(self) -> pa.DataType:
        return pa.int64() if all(c.is_integer() for c in self.codes.values()) else pa.float64()

    def applied(self, column: Any) -> Any:
        places = pc.index_in(column.cast(pa.string()), pa.array(list(self.codes), pa.string()))
        return pa.array(list(self.codes.values())).cast(self.dtype).take(places)


def with_codes(rows: Rows, record: Record) -> tuple[Rows, list[str]]:
    """The patients' rows with codes, value labels and column labels, and warnings."""
    study, warnings = record.layout.study, []
    codings: dict[str, _Coding] = {}
    for name in study.analysis.columns:
        try:
            codings[name] = _coding(record, rows.schema.field(name))
        except _NoCodesError as reason:
            warnings.append(f"'{name}' is written as the study read it, since {reason}.")
    warnings += _reversed_outcomes(record, codings)
    recoded = {name: coding for name, coding in codings.items() if coding.codes}
    schema = pa.schema(
        [(f.name, recoded[f.name].dtype if f.name in recoded else f.type) for f in rows.schema]
    )

    def coded(batch: pa.Table) -> pa.Table:
        columns = (recoded[n].applied(batch[n]) if n in recoded else batch[n] for n in schema.names)
        return pa.Table.from_arrays(list(columns), schema=schema)

    given = {name: study.report.label(name).text for name in study.analysis.columns}
    titles = record.manifest["column_labels"] | {n: text for n, text in given.items() if text}
    labels = {name: coding.labels for name, coding in codings.items() if coding.labels}
    batches = map(coded, rows.batches)
    return rows._replace(schema=schema, batches=batches, titles=titles, labels=labels), warnings


def _coding(record: Record, column: pa.Field) -> _Coding:
    name, study = column.name, record.layout.study
    # A name from `groups` may look like a code, but the rows are not grouped.
    values, groups = study.report.label(name).values, study.analysis.groups.get(name, {})
    given = {alike(value): text for value, text in values.items() if value not in groups}
    holds_numbers = column.type != pa.string() and not pa.types.is_temporal(column.type)
    book = _book(record, name)
    filed = book.get("labels", {})
    if not (filed or holds_numbers):
        is_yes_no = any(outcome.is_yes_no for outcome in study.analysis.outcomes_in(name))
        return _yes_no(_values(record, name), given) if is_yes_no else _Coding()
    # Where the column holds labels, `labels` names its values by those, even if they are numbers.
    held = set() if book.get("as_codes") else set(map(alike, filed.values()))
    labels = {float(v): text for v, text in given.items() if _CODE.fullmatch(v) and v not in held}
    for code, label in filed.items():
        if _CODE.fullmatch(code):
            labels[float(code)] = given.get(alike(label) if held else code, label)
    if holds_numbers:
        return _Coding(labels)
    by_label = defaultdict(list)
    for code, label in filed.items():
        by_label[comparable(label)].append(code)
    codes = {value: _code(value, book, by_label) for value in _values(record, name)}
    return _Coding(labels, codes)


def _yes_no(values: set[str], given: Mapping[str, str]) -> _Coding:
    """Words for yes become 1, and those for no 0."""
    if any(truth(value) is None for value in values):  # Rows outside the cohort may hold any.
        raise _NoCodesError("some rows hold a word that is neither yes nor no. List it in `na`")
    codes = {value: float(bool(truth(value))) for value in sorted(values)}
    labels = {code: value for value, code in codes.items()}
    labels |= {code: given[alike(value)] for value, code in codes.items() if alike(value) in given}
    return _Coding(labels, codes)


def _book(record: Record, name: str) -> Mapping[str, Any]:
    """The column's value labels in the input. Only a merge, which has no patients, has several."""
    (book,) = record.manifest["value_labels"].get(name, [{}])
    warned = (d.subject for d in record.diagnostics if d.code == catalog.LABELS_DIFFER.code)
    if book.get("files_differ") or name in warned:
        raise _NoCodesError("the files label its codes differently. Save them with the same labels")
    return dict(book)


def _values(record: Record, name: str) -> set[str]:
    batches = stored_rows(record, "weights", [name]).batches
    distinct = (pc.unique(batch[name].cast(pa.string())).drop_null() for batch in batches)
    return {value for values in distinct for value in values.to_pylist()}


def _code(value: str, book: Mapping[str, Any], by_label: Mapping[str, list[str]]) -> float:
    """A value that is no label is a code that has none."""
    codes = by_label.get(comparable(value), [value])
    if book["as_codes"] and value in book["labels"]:
        codes = [value]
    if len(codes) > 1:
        raise _NoCodesError("several of its codes have one label. Give each its own in the input")
    if not _CODE.fullmatch(codes[0]):
        raise _NoCodesError("some of its values have no number as a code. In Stata, use `encode`")
    return float(codes[0])


def _reversed_outcomes(record: Record, codings: Mapping[str, _Coding]) -> Iterator[str]:
    """A regression on the codes gives our estimate only if 1 is the event and 0 is none."""
    for outcome in record.layout.outcomes:
        codes = codings.get(outcome.name, _Coding()).codes
        if not isinstance(outcome, BinaryOutcome) or not codes:
            continue
        named = set(map(comparable, outcome.event))
        events = {
            code
            for value, code in codes.items()
            if (comparable(value) in named if named else truth(value))
        }
        if any(code != (code in events) for code in codes.values()):
            listed = "".join(f", {code:.15g}" for code in sorted(events))
            key, noun = outcome.event_key, record.layout.analysis.terms.outcome
            fix = f" In Stata: gen {key} = inlist(VARIABLE{listed}) if !missing(VARIABLE)."
            yield (
                f"The codes of the {noun} '{outcome.name}' are not 1 for the {key} and 0 for "
                f"none, so a regression on them does not give the estimate.{fix if events else ''}"
            )
