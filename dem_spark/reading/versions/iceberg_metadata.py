"""Iceberg's metadata files, and which of a folder's is the current one.

Only the catalog knows that for sure. A table that is dropped leaves its files where they are, and
one that takes its place numbers its own from 0 again.
"""

from __future__ import annotations

import gzip
import json
import posixpath
import re
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from dem_spark.errors import DemError
from dem_spark.files.location import Entry, Location

_NAME = re.compile(r".*\.metadata\.json(\.gz)?")
# A catalog writes 00012-UUID.metadata.json, and a table without one v12.metadata.json.
_NUMBER = re.compile(r"(?P<without_catalog>v)?(?P<number>[0-9]+)[-.]")
_HINT = "version-hint.text"
_NO_SNAPSHOT = (None, -1)


class NoCurrentRowsError(DemError):
    """The folder's current table is unknown or empty, where an engine may read another one."""


@dataclass(frozen=True)
class Metadata:
    file: Location
    text: bytes = field(repr=False)
    uuid: str | None  # which the first format leaves optional
    location: str
    written: int  # in milliseconds, by the writer's clock
    snapshot: int | None  # None until rows are written
    schemas: dict[int, int | None]  # for each snapshot, the id of its schema
    schema: int | None
    earlier: frozenset[str]  # the names of the table's last metadata files before this one
    columns: dict[int, dict[str, int]]  # for each schema, the id that each column's name stands for

    @classmethod
    def read(cls, file: Location) -> Metadata:
        text = file.read()
        try:
            text = gzip.decompress(text) if text.startswith(b"\x1f\x8b") else text
            facts = json.loads(text)
            current, log = facts.get("current-snapshot-id"), facts.get("metadata-log") or ()
            return cls(
                file,
                text,
                facts.get("table-uuid"),
                facts["location"],
                int(facts["last-updated-ms"]),
                None if current in _NO_SNAPSHOT else int(current),
                {int(s["snapshot-id"]): s.get("schema-id") for s in facts.get("snapshots") or ()},
                facts.get("current-schema-id"),
                frozenset(posixpath.basename(item["metadata-file"]) for item in log),
                {
                    schema["schema-id"]: {f["name"]: f["id"] for f in schema["fields"]}
                    for schema in facts.get("schemas") or ()
                },
            )
        except (ValueError, KeyError, TypeError, AttributeError, OSError, EOFError, zlib.error):
            raise DemError(
                f"{file} is damaged, still being written, or no Iceberg metadata. Without it, the "
                "table's files would count deleted rows. Let the writer finish, or give the "
                "catalog name as `table`."
            ) from None

    def reused_names(self, snapshot: int) -> list[str]:
        """The names that now stand for other columns than when the snapshot was written."""
        then, now = (
            {} if schema is None else self.columns.get(schema, {})
            for schema in (self.schemas.get(snapshot), self.schema)
        )
        return [name for name, column in now.items() if then.get(name, column) != column]

    @property
    def folder(self) -> Location:
        """That of the table."""
        beside = self.file.parent
        return beside.parent if beside.name == "metadata" else Location.of(self.location)


class Current(NamedTuple):
    metadata: Metadata
    is_default: bool  # whether every reader of the folder would take it


def is_metadata(file: Location) -> bool:
    return bool(_NAME.fullmatch(file.name))


def metadata_files(folder: Location) -> list[Entry]:
    return [entry for entry in (folder / "metadata").entries() if is_metadata(entry.location)]


def current_metadata(folder: Location, entries: list[Entry], pointer: str | None = None) -> Current:
    """`pointer` is the name of the file that a catalog gives, which may be out of date."""
    files = sorted((entry.location for entry in entries), key=_number, reverse=True)
    if not files:
        raise DemError(
            f"The Iceberg table {folder} has no metadata file, and its other files would count "
            "deleted rows. Give its catalog name as `table`."
        )
    hinted = _hinted(folder, files)
    ends = _ends(files, hinted)
    last = max(ends, key=lambda end: end.written)
    tables = len({end.uuid for end in ends} - {None})
    rivals = [file for file in files if _number(file) >= _number(last.file) and file != last.file]
    if tables > 1 or rivals:
        if hinted == last.file or pointer == last.file.name:
            return Current(last, is_default=False)
        raise _unclear(
            folder,
            f"it holds the files of {tables} tables, as when one is dropped and made anew"
            if tables > 1
            else "two commits compete, as when one of them has failed",
            last.file,
        )
    # Without a catalog, a commit counts once its file is there, and the hint may lag.
    if hinted not in (None, last.file) and not _is_without_catalog(last.file):
        raise _unclear(folder, f"its {_HINT} does not name the last commit", last.file)
    return Current(last, is_default=hinted in (None, last.file))


def _ends(files: list[Location], hinted: Location | None) -> list[Metadata]:
    """Read the hinted file, and the few that no later one names among its forerunners."""
    ends: list[Metadata] = []
    known: set[str] = set()
    for file in files:
        if file.name not in known or file == hinted:
            ends.append(Metadata.read(file))
            known |= ends[-1].earlier
    return ends


def _hinted(folder: Location, files: list[Location]) -> Location | None:
    """The hint holds a file's number or name. If no single file fits, this gives the hint."""
    hint = folder / "metadata" / _HINT
    if not hint.is_file():
        return None
    text = hint.read().decode(errors="replace").strip()
    named = [file for file in files if file.name in (text, f"{text}.metadata.json")]
    numbered = [file for file in files if str(_number(file)) == text]
    fitting = named or [file for file in numbered if _is_without_catalog(file)] or numbered
    return fitting[0] if len(fitting) == 1 else hint


def _number(file: Location) -> int:
    found = _NUMBER.match(file.name)
    return int(found["number"]) if found else -1


def _is_without_catalog(file: Location) -> bool:
    found = _NUMBER.match(file.name)
    return bool(found and found["without_catalog"])


def _unclear(folder: Location, why: str, last: Location) -> NoCurrentRowsError:
    return NoCurrentRowsError(
        f"The folder {folder} does not tell which Iceberg table is current: {why}. Give `table` "
        "on a session with the catalog that writes it, or name the current metadata file as "
        f"`input`. The last one written is {last}."
    )
