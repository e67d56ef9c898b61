"""Find a text file's encoding, separator and header. The study's column names are the clue."""

from __future__ import annotations

import contextlib
import gzip
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from dem_spark.errors import DemError
from dem_spark.files.encodings import marked_encoding, unmarked_encoding
from dem_spark.reading.formats.grammar import Dialect, grammar, open_bytes
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import BLANKS, listing, loose_key

_SEPARATORS = ",;\t|"
_HEAD_BYTES = 1 << 20


def detect(file: InputFile, study: Study, thorough: bool) -> Dialect:
    """Unless `thorough`, the encoding is judged by the first megabyte."""
    location = file.location
    with open_bytes(location) as stream:
        gzipped = isinstance(stream, gzip.GzipFile)
        head = stream.read(_HEAD_BYTES)
        # A file's own mark outranks the setting, which may be meant for its neighbours.
        encoding = marked_encoding(head) or study.input.encoding
        if encoding is None:
            stream.seek(0)
            chunks = iter(lambda: stream.read(_HEAD_BYTES), b"") if thorough else [head]
            encoding = unmarked_encoding(chunks, location)
    lines = re.split("\r\n|\r|\n", head.decode(encoding, "replace").removeprefix("\ufeff"))
    if len(head) == _HEAD_BYTES:
        lines.pop()
    if not "".join(lines).strip(BLANKS):
        raise DemError(f"{location} is empty. Export it again, or leave it out of `input`.")
    candidates = list(_candidates(lines, study, file.partitions))
    separator, end, header = candidates[
        best_header([fields for _, _, fields in candidates], study, str(location))
    ]
    widths = _widths(header, lines[end : end + 200], separator)
    return Dialect(encoding, separator, gzipped, tuple(lines[:end]), tuple(header), widths)


def _candidates(
    lines: Sequence[str], study: Study, in_folders: Iterable[str]
) -> Iterator[tuple[str, int, list[str]]]:
    """Each first row as each separator splits it, up to one that has all the study's columns."""
    wanted = set(map(loose_key, study.analysis.columns)) - set(map(loose_key, in_folders))
    for start in range(min(len(lines), limits.TITLE_ROWS + 1)):
        for separator in study.input.separator or _SEPARATORS:
            if row := _row_at(lines, start, separator):
                yield separator, *row
                if wanted and wanted <= set(map(loose_key, row[1])):
                    return


def header_score(row: Sequence[str], study: Study) -> int:
    return len(set(map(loose_key, study.analysis.columns)) & set(map(loose_key, row)))


def best_header(rows: Sequence[Sequence[str]], study: Study, origin: str) -> int:
    """The first of the rows with the most of the study's columns."""
    scores = [header_score(row, study) for row in rows]
    if max(scores, default=0) < 1:
        # The first row may be a patient's, so it is not quoted.
        raise DemError(
            f"{origin} has none of the columns {listing(study.analysis.columns)} in its first "
            f"{limits.TITLE_ROWS} rows. Check the names, that the file has a header, and "
            "`separator` and `encoding`."
        )
    return scores.index(max(scores))


def _row_at(lines: Sequence[str], start: int, separator: str) -> tuple[int, list[str]] | None:
    """The line after the row that starts here, and the row's fields."""
    with contextlib.suppress(ValueError):
        for end in range(start + 1, start + 20):
            fields = grammar(separator).split("\n".join(lines[start:end]))
            if fields is not None:
                return end, fields
    return None


def _widths(header: Sequence[str], lines: Sequence[str], separator: str) -> tuple[int, int]:
    """Unnamed last columns are optional. More fields are allowed only if every row has them."""
    named = max(i for i, name in enumerate(header, 1) if name.strip(BLANKS))
    separators = len(header) - 1
    if all(
        line.count(separator) == separators and not line.count('"') % 2 for line in lines if line
    ):
        return named, len(header)
    rows = (_row_at(lines, i, separator) for i in range(len(lines)))
    counts = Counter(len(row[1]) for row in rows if row and "".join(row[1]).strip(BLANKS))
    usual = max(counts, key=lambda width: (counts[width], -width), default=0)
    return (usual, usual) if usual > len(header) else (named, len(header))
