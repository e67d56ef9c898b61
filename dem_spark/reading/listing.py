"""List the input's files, each once, and tell their formats."""

from __future__ import annotations

import contextlib
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import DemError, raise_problems
from dem_spark.files.globs import expand, is_hidden
from dem_spark.files.location import Entry, Location
from dem_spark.files.watching import SeenTable
from dem_spark.reading.commits import Folders, committed, table_format
from dem_spark.reading.formats.catalog import by_content, by_ending
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.sas import CATALOG
from dem_spark.reading.versions.base import without_versions
from dem_spark.reading.versions.delta import delta_version
from dem_spark.reading.versions.iceberg import file_snapshot, folder_snapshot
from dem_spark.reading.versions.iceberg_metadata import Metadata, is_metadata
from dem_spark.study.table_formats import DELTA, ICEBERG, TABLE_FORMATS
from dem_spark.study.words import counted, listing, suggest

_UNSUPPORTED = {".xls", ".xlsb", ".ods", ".por", ".sd2", ".rds", ".rdata", ".orc"}
_UNSUPPORTED |= {".avro", ".jsonl", ".feather", ".zip", ".bz2", ".xz", ".zst", ".7z"}
_NOTES = (".md", ".pdf", ".html", ".yaml", ".yml", ".crc", CATALOG)
_KINDS = "CSV, Parquet, Excel, Stata, SAS or SPSS"
_COPIES = re.compile(r"\.(bak|backup|old|orig|copy|tmp|temp|part|crdownload|_copying_)$|~$")


@dataclass
class Listing:
    files: list[InputFile]
    warnings: list[Diagnostic]


def list_input(addresses: Sequence[str], version: int | None = None) -> Listing:
    """Each table among them is pinned to its newest version, or to this one."""
    by_place: dict[str, InputFile] = {}
    skipped: list[str] = []
    problems, seen = [], Folders()
    for address in addresses:
        entries = expand(address)
        named = len(entries) == 1 and entries[0].location == Location.of(address)
        files = [file for entry in entries for file in _files(entry, named, seen, skipped)]
        if not files:
            problems.append(_nothing_at(address, bool(entries)))
        for file in files:
            other = by_place.get(file.location.place, file)
            if _named_metadata(other) != _named_metadata(file):
                problems.append(
                    f"The `input` names the Iceberg table {file.location} in two states, so its "
                    "patients would count twice. Name its folder, or one metadata file."
                )
            by_place[file.location.place] = file
    raise_problems(problems)
    files, warnings = committed(sorted(by_place.values(), key=lambda file: file.location), seen)
    if skipped:
        warnings.append(catalog.NOT_TABLES(files=listing(skipped)))
    if version is not None and files:
        _refuse_all_but_one_table(files)
    files = [_pinned(file, version) for file in files]
    warnings += [warning for file in files if file.version for warning in file.version.warnings()]
    return Listing(files, warnings)


def _named_metadata(file: InputFile) -> str | None:
    return file.metadata.file.place if file.metadata else None


def _refuse_all_but_one_table(files: list[InputFile]) -> None:
    first = files[0]
    if len(files) > 1:
        tables = sum(file.format in TABLE_FORMATS for file in files)
        held = {"table": tables, "other file" if tables else "file": len(files) - tables}
        counts = (counted(number, what) for what, number in held.items() if number)
        raise without_versions(f"the `input` is {' and '.join(counts)}")
    if first.format not in TABLE_FORMATS:
        kind = f"a {first.format.title()} table" if first.log else "a plain file"
        raise without_versions(f"{first.location} is {kind}")


def _pinned(file: InputFile, wanted: int | None) -> InputFile:
    if file.metadata:
        return replace(file, version=file_snapshot(file.metadata, wanted))
    if file.format == ICEBERG.name:
        return replace(file, version=folder_snapshot(file.location, wanted))
    if file.format == DELTA.name:
        return replace(file, version=delta_version(file.location, wanted))
    return file


def _files(entry: Entry, named: bool, seen: Folders, skipped: list[str]) -> Iterator[InputFile]:
    location = entry.location if entry.location.scheme else Location.of(entry.location.path)
    if entry.is_dir:
        children = seen.entries(location)
        table = table_format(location, seen)
        if table:
            yield InputFile(location, table, 0, log=SeenTable.at(location))
        elif named or not _is_result(location, seen):
            for child in children:
                if not is_hidden(child.location.name):
                    yield from _files(child, False, seen, skipped)
        return
    if named and is_metadata(location):
        metadata = Metadata.read(location)
        yield InputFile(metadata.folder, ICEBERG.name, 0, metadata=metadata)
        return
    ending = posixpath.splitext(entry.location.name)[1].lower()
    known = by_ending(ending)
    if not known and ending in _UNSUPPORTED:
        raise DemError(
            f"{location} is a {ending} file, which cannot be read. Save it as CSV, Parquet, "
            ".xlsx, .dta, .sav or .sas7bdat, or load it yourself and pass the DataFrame to "
            "dem.match."
        )
    if named and ending == CATALOG:
        raise DemError(
            f"{location} holds only labels. Name the .sas7bdat file, and its labels are taken "
            "from the catalog beside it."
        )
    # Object stores, Hadoop and Hive mark folders and empty buckets with empty files.
    is_marker = not entry.size and (not ending or location.name.endswith("$folder$"))
    if not named and (is_marker or ending in _NOTES):
        return
    format_ = known
    if known in (None, "text") and (named or not _COPIES.search(location.name.lower())):
        content = by_content(location)
        # A document beside the data, such as a .docx, starts as a workbook does.
        if named or known or content != "excel":
            format_ = content or ("text" if named else known)
    if format_:
        yield InputFile(location, format_, entry.size, entry.modified)
    else:
        skipped.append(location.name)


def _is_result(folder: Location, seen: Folders) -> bool:
    """Whether the folder is a result. On an object store, one being replaced has no manifest."""
    names = {entry.location.name for entry in seen.entries(folder)}
    replaced = any(name.startswith("_dem-unfinished") for name in names)
    return replaced or {"manifest.json", "attrition"} <= names


def _nothing_at(address: str, exists: bool) -> str:
    location = Location.of(address)
    if exists:
        return f"The `input` {location} holds no {_KINDS} file. Check the path."
    hint = ""
    with contextlib.suppress(DemError):
        hint = suggest(location.name, [e.location.name for e in location.parent.entries()])
    return (
        f"The `input` {location} does not exist, and matches no file.{hint or ' Check the path.'}"
    )
