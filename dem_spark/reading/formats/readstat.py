"""SAS and SPSS files, through pyreadstat. A column is read only once it is wanted."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import DemError
from dem_spark.files.encodings import legacy_decoder
from dem_spark.files.location import Location
from dem_spark.files.temporary import temporary_folder
from dem_spark.reading.columns import Role, role
from dem_spark.reading.formats.input_file import InputFile, watch_over
from dem_spark.reading.formats.sheets import HeldSheet
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import number_text

BYTES_AS_THEY_ARE = "ISO-8859-1"

_READ_AGAIN_CELLS = 500_000  # So many take no noticeable time.


class Display(NamedTuple):
    """What a column's format makes of a number."""

    text: Callable[[float], str] | None = None  # writes the number as a date or a time
    digits: int = 0  # the width to which it pads with zeros
    is_duration: bool = False  # whether `text` gives a number of days


class _MisdeclaredError(Exception):
    """A file's text is not in the encoding that it names."""


class Program(NamedTuple):
    name: str
    reader: str  # pyreadstat's function
    display: Callable[[str], Display]


def library(location: Location, program: str) -> Any:
    try:
        import pyreadstat
    except ImportError:
        raise DemError(
            f"{location} is a {program} file, and reading it needs pyreadstat. Install it with "
            f"pip install 'dem-spark[{program.lower()}]', or save the file as CSV."
        ) from None
    return pyreadstat


def on_disk(location: Location) -> Location:
    if not location.scheme:
        return location
    copy = temporary_folder() / "file"
    location.copy_to(copy)
    return copy


class ReadstatSheet(HeldSheet):
    def __init__(self, file: InputFile, study: Study, program: Program) -> None:
        self._program, self._file = program, file
        self._library = library(file.location, program.name)
        if file.size > limits.LABELLED_BYTES:
            raise DemError(
                f"{file.location} is over {limits.LABELLED_BYTES >> 30} GB, the limit for a "
                f"{program.name} file. Save it as CSV or Parquet, or in several files."
            )
        self.local = on_disk(file.location)
        self._watch = watch_over([file] if self.local == file.location else [])
        self._cells: dict[int, list[str]] = {}
        self._notes: list[Diagnostic] = []
        self.meta = self._described(study)
        names = list(map(self._decoded(self.meta.column_names, study), self.meta.column_names))
        super().__init__(file, names, [], study, "observation")
        self.warnings = self._notes
        self._displays = [program.display(self.format_of(i)) for i in range(self.width)]
        self._typed = {position: name for name, position in self.columns(whole=False).items()}
        self._load(self._typed)
        titles = [title or "" for title in self.meta.column_labels]
        for position, title in enumerate(map(self._decoded(titles, study), titles)):
            self.notes[position].title = title

    def _described(self, study: Study) -> Any:
        """A file that names no encoding, or one that `encoding` corrects, is decoded here."""
        self._encoding: str | None = None
        with contextlib.suppress(_MisdeclaredError):
            meta = self._read(metadataonly=True)[1]
            declared = (meta.file_encoding or "").upper()
            if declared and (declared == "UTF-8" or not study.input.encoding):
                return meta
        self._encoding = BYTES_AS_THEY_ARE
        return self._read(metadataonly=True)[1]

    def _read(self, **options: Any) -> tuple[Mapping[str, Any], Any]:
        with self._watch.unchanged():
            try:
                return getattr(self._library, self._program.reader)(
                    self.local.path,
                    encoding=self._encoding,
                    output_format="dict",
                    disable_datetime_conversion=True,
                    **options,
                )
            except Exception as error:  # a damaged file fails in many ways
                if not self._encoding and re.search("codec|encoding", str(error)):
                    raise _MisdeclaredError from None
                raise DemError(
                    f"{self._file.location} is not a readable {self._program.name} file: it is "
                    "damaged, cut short or protected by a password. Save it again, or as CSV."
                ) from None

    def _decoded(self, texts: Iterable[str], study: Study) -> Callable[[str], str]:
        if not self._encoding:
            return str
        return legacy_decoder(texts, self._file.location, study.input.encoding, self._notes)

    def code(self, position: int, value: Any) -> str:
        """The text of a cell, or of a code that has a label."""
        if value is None or value != value:
            return ""
        if isinstance(value, str):
            return value
        dated, digits, _ = self._displays[position]
        with contextlib.suppress(OverflowError, ValueError):  # the number is then no date
            if dated:
                return dated(value)
        text = number_text(float(value))
        name = self._typed.get(position, "")
        is_code = digits and role(name, self.study) in (Role.ID, Role.VERBATIM)
        return text.zfill(digits) if is_code and text.isdigit() else text

    def format_of(self, position: int) -> str:
        name = self.meta.column_names[position]
        return str(self.meta.original_variable_types.get(name) or "").upper()

    def is_text(self, position: int) -> bool:
        return bool(self.meta.readstat_variable_types[self.meta.column_names[position]] == "string")

    def label(self, position: int, labels: Mapping[Any, str], decoded: bool = False) -> None:
        """Note a column's labels, except those of missing codes, which have no cell to go with."""
        texts = [text for pair in labels.items() for text in pair if isinstance(text, str)]
        decode = str if decoded else self._decoded(texts, self.study)
        self.notes[position].labels = {
            decode(code): decode(label)
            for value, label in labels.items()
            if label and isinstance(value, str) == self.is_text(position)
            if (code := self.code(position, value))
        }

    def _load(self, positions: Iterable[int]) -> None:
        wanted = [i for i in positions if i < self.width and i not in self._cells]
        if not wanted and self._cells:
            return
        names = {i: self.meta.column_names[i] for i in wanted or [0]}
        try:
            data, _ = self._read(usecols=list(names.values()))
        except _MisdeclaredError:
            self._encoding = BYTES_AS_THEY_ARE
            self.meta = self._read(metadataonly=True)[1]
            self._load(wanted)
            return
        columns = {i: list(data[name]) for i, name in names.items()}
        texts = {
            i: {value: self.code(i, value) for value in set(values)}
            for i, values in columns.items()
        }
        decode = self._decoded(
            (text for by_value in texts.values() for text in by_value.values()), self.study
        )
        for position, values in columns.items():
            known = {value: decode(text) for value, text in texts[position].items()}
            self._cells[position] = [known.get(value, "") for value in values]
            self._note(position, set(known.values()))
            self.rows = self.detected["rows"] = len(values)

    def _note(self, position: int, texts: set[str]) -> None:
        notes, (dated, digits, is_duration) = self.notes[position], self._displays[position]
        notes.is_duration = is_duration
        if (is_duration or not dated) and not self.is_text(position):
            notes.numbers = texts
            notes.shown = {text: text.zfill(digits) for text in texts if digits and text.isdigit()}

    def cells(self, position: int) -> list[str]:
        if position >= self.width:
            return super().cells(position)
        if position not in self._cells:
            self._load(range(self.width))
        return self._cells[position]

    def cells_at(self, position: int, rows: Sequence[int]) -> list[str] | None:
        is_at_hand = position in self._cells or position >= self.width
        if not is_at_hand and self.rows * self.width > _READ_AGAIN_CELLS:
            return None
        cells = self.cells(position)
        return [cells[i] for i in rows]
