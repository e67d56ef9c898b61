"""Split delimited text into records, strictly.

The grammar is RFC 4180's, with spaces allowed around a quoted field. It is written as regular
expressions, and not left to the csv module, so that Spark can apply the very same ones.
"""

from __future__ import annotations

import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TextIO

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.study import limits
from dem_spark.study.words import BLANKS

EMPTY_ROW = BLANKS + "\x1a"  # DOS ends a file with \x1a

_INSIDE = '[^"]*(?:""[^"]*)*'


@dataclass(frozen=True)
class Dialect:
    encoding: str
    separator: str
    gzipped: bool
    preamble: tuple[str, ...]  # the lines down to the header's last
    header: tuple[str, ...]
    widths: tuple[int, int]  # the fewest and the most fields that a row may have


class Grammar:
    """The patterns for the fields of a row. They expect a separator after the last field too."""

    def __init__(self, separator: str) -> None:
        self.separator = separator
        mark = f"\\x{ord(separator):02x}"
        field = f' *"{_INSIDE}" *| *(?:[^" {mark}][^{mark}]*)?'
        self.field = f"({field}){mark}"
        self._field = re.compile(self.field)
        self._open = re.compile(f' *"{_INSIDE}')

    def split(self, text: str) -> list[str] | None:
        """The fields, or None while a quote is still open. Raises ValueError on a stray one."""
        if '"' not in text:
            return text.split(self.separator)
        text += self.separator
        fields = self._field.findall(text)
        if sum(map(len, fields)) + len(fields) == len(text):
            return [
                field.strip(" ")[1:-1].replace('""', '"') if field.lstrip(" ")[:1] == '"' else field
                for field in fields
            ]
        position = 0
        while match := self._field.match(text, position):
            position = match.end()
        if self._open.fullmatch(text, position):
            return None
        raise ValueError("text follows a closing quote")


grammar = lru_cache(Grammar)


@contextlib.contextmanager
def open_bytes(location: Location) -> Iterator[Any]:
    """The file's content, unpacked if it is gzipped."""
    try:
        with location.open() as stream:
            gzipped = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            yield gzip.GzipFile(fileobj=stream) if gzipped else stream
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DemError(
            f"{location} is truncated or damaged: its gzip data end too early. Copy it again."
        ) from None


@contextlib.contextmanager
def open_text(location: Location, dialect: Dialect) -> Iterator[TextIO]:
    with open_bytes(location) as stream:
        yield io.TextIOWrapper(stream, dialect.encoding, newline=None)


def records(location: Location, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    """Each data row with the line that it starts on. The file streams through, and is not held."""
    splitter = Splitter(location, dialect)
    yield from splitter.records(_lines(location, dialect))
    splitter.finish()


class Splitter:
    """Takes a file's numbered lines, in one go or in several."""

    def __init__(self, location: Location, dialect: Dialect) -> None:
        self._location, self._dialect = location, dialect
        self.pending, self._start = "", 0  # a record whose quote is still open

    def records(self, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
        location, dialect = self._location, self._dialect
        split = grammar(dialect.separator).split
        header = list(dialect.header)
        fewest, most = dialect.widths
        for number, line in lines:
            if not self.pending:
                self._start = number
            text = self.pending + line
            try:
                fields = None if self.pending and '"' not in line else split(text)
            except ValueError:
                raise _quote_error(location, self._start) from None
            if len(text) > limits.RECORD_CHARACTERS:
                raise _quote_error(location, self._start)
            if fields is None:
                self.pending = text + "\n"
                continue
            self.pending = ""
            if not fields[0].strip(EMPTY_ROW) and not "".join(fields).strip(EMPTY_ROW):
                continue
            if not fewest <= len(fields) <= most or "".join(fields[len(header) :]).strip(BLANKS):
                raise DemError(
                    f"{location}, line {self._start}, has {len(fields)} fields where "
                    f"{most if len(fields) != most else len(header)} are expected. The file is cut "
                    "short, has a note among its rows, or has a value with an unquoted "
                    f"{dialect.separator!r}. Mend that line, or check `separator`."
                )
            if fields == header or fields[0].startswith("\ufeff"):
                raise DemError(
                    f"{location}, line {self._start}, starts a second table. Give the original "
                    "files as `input` one by one, in place of joining them."
                )
            yield self._start, fields

    def finish(self) -> None:
        if self.pending:
            raise _quote_error(self._location, self._start)


def _lines(location: Location, dialect: Dialect) -> Iterator[tuple[int, str]]:
    with open_text(location, dialect) as text:
        number = 0
        try:
            while line := text.readline(limits.RECORD_CHARACTERS + 2):
                number += 1
                if number > len(dialect.preamble):
                    yield number, line.removesuffix("\n")
        except UnicodeError:
            raise DemError(
                f"{location} is not valid {dialect.encoding} after line {number}. It is cut "
                "short or in another encoding: save it as UTF-8, or set `encoding`."
            ) from None


def _quote_error(location: Location, line: int) -> DemError:
    return DemError(
        f"{location}, line {line}, has an unclosed or misplaced quote, or a row of over "
        f"{limits.RECORD_CHARACTERS:,} characters. Close the quote, and write a quote inside a "
        'quoted value as "". If it is the last line, the file is cut short.'
    )
