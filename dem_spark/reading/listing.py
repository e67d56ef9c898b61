"""List the input's files, each once, and tell their formats."""

from __future__ import annotations

import contextlib
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from dem_spark.errors import DemError, raise_problems
from dem_spark.files.globs import expand, is_hidden
from dem_spark.files.location import Entry, Location
from dem_spark.study.words import listing, suggest

TABLE_FORMATS = ("delta", "iceberg", "hudi")

_BY_ENDING = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".xlsx": "excel",
    ".xlsm": "excel",
    ".dta": "stata",
}
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".psv", ".dat", ".gz", "")
_UNSUPPORTED = {".xls", ".xlsb", ".ods", ".sav", ".sas7bdat", ".xpt", ".rds", ".rdata", ".orc"}
_UNSUPPORTED |= {".avro", ".jsonl", ".feather", ".zip", ".bz2", ".xz", ".zst", ".7z"}
_NOTES = (".md", ".pdf", ".html", ".yaml", ".yml", ".crc")


@dataclass(frozen=True)
class InputFile:
    location: Location
    format: str
    size: int
    modified: int | None = None

    @property
    def partitions(self) -> dict[str, str]:
        """The values of Hive-style folders, such as year=2013/, on the way to the file."""
        parts = (name.partition("=") for name in self.location.parent.path.split("/"))
        return {
            unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            for key, equals, value in parts
            if key and equals
        }

    def record(self) -> dict[str, Any]:
        return {
            "path": str(self.location),
            "format": self.format,
            "bytes": self.size,
            "modified_ns": self.modified,
        }


@dataclass
class Listing:
    files: list[InputFile] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def list_input(addresses: Sequence[str]) -> Listing:
    found: dict[Location, InputFile] = {}
    skipped: list[str] = []
    problems = []
    for address in addresses:
        entries = expand(address)
        named = len(entries) == 1 and entries[0].location == Location.of(address)
        files = [file for entry in entries for file in _files(entry, named, skipped)]
        if not files:
            problems.append(_nothing_at(address, bool(entries)))
        found |= {file.location: file for file in files}
    raise_problems(problems)
    _refuse_parts_of_tables([file for file in found.values() if file.format == "parquet"])
    warnings = [f"Not read, because they are not tables: {listing(skipped)}."] if skipped else []
    return Listing([found[location] for location in sorted(found)], warnings)


def _files(entry: Entry, named: bool, skipped: list[str]) -> Iterator[InputFile]:
    location = entry.location if entry.location.scheme else Location.of(entry.location.path)
    if entry.is_dir:
        table = _table_format(location)
        if table:
            yield InputFile(location, table, 0)
        elif named or not _is_result(location):
            for child in location.entries():
                if not is_hidden(child.location.name):
                    yield from _files(child, False, skipped)
        return
    ending = posixpath.splitext(entry.location.name)[1].lower()
    if ending in _UNSUPPORTED:
        raise DemError(
            f"{location} is a {ending} file, which cannot be read. Save it as CSV, Parquet, "
            ".xlsx or .dta, or load it yourself and pass the DataFrame to dem.match."
        )
    if ending in _BY_ENDING or ending in _TEXT or named:
        format_ = _BY_ENDING.get(ending) or _sniff(location)
        yield InputFile(location, format_, entry.size, entry.modified)
    elif ending not in _NOTES:
        skipped.append(location.name)


def _sniff(location: Location) -> str:
    with location.open() as stream:
        start = stream.read(4)
    return {b"PAR1": "parquet", b"PK\x03\x04": "excel"}.get(start, "text")


def _is_result(folder: Location) -> bool:
    return (folder / "manifest.json").exists() and (folder / "attrition").exists()


def _table_format(folder: Location) -> str | None:
    if (folder / "_delta_log").exists():
        return "delta"
    if (folder / ".hoodie").exists():
        return "hudi"
    metadata = (folder / "metadata").entry()
    names = (
        [e.location.name for e in metadata.location.entries()]
        if metadata and metadata.is_dir
        else []
    )
    iceberg = any(".metadata.json" in name or name == "version-hint.text" for name in names)
    return "iceberg" if iceberg else None


def _refuse_parts_of_tables(files: Sequence[InputFile]) -> None:
    seen: set[Location] = set()
    for file in files:
        folder = file.location.parent
        while folder not in seen:
            seen.add(folder)
            table = None
            with contextlib.suppress(DemError):  # folders further up may be closed to us
                table = _table_format(folder)
            if table:
                raise DemError(
                    f"{file.location} is part of the {table.title()} table {folder}. Read as plain "
                    "Parquet, it would count deleted rows. Give the catalog name as `table`, or "
                    "the table's whole folder as `input`."
                )
            folder = folder.parent


def _nothing_at(address: str, exists: bool) -> str:
    location = Location.of(address)
    if exists:
        return f"The `input` {location} holds no CSV, Parquet, Excel or Stata file. Check the path."
    hint = ""
    with contextlib.suppress(DemError):
        hint = suggest(location.name, [e.location.name for e in location.parent.entries()])
    return (
        f"The `input` {location} does not exist, and matches no file.{hint or ' Check the path.'}"
    )
