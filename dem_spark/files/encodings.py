"""Tell a text file's encoding, and ask where it cannot be told."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterable

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import DemError
from dem_spark.files.location import Location

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_VALID = re.compile("[^\x00-\x7f\udc80-\udcff]")
# Western text has accents inside words. Whole words of such bytes are another script.
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4,}|(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,3}(?![A-Za-z])")
_ASCII = bytes(range(128))


def marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2], head[1:400:2]
    if len(odd) > 4 and odd.count(0) > 0.7 * len(odd):
        return "utf-16-le"
    return "utf-16-be" if len(even) > 4 and even.count(0) > 0.7 * len(even) else None


def unmarked_encoding(chunks: Iterable[bytes], location: Location) -> str:
    """UTF-8 if it is, and Windows-1252 if that reads as Western text."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    line, first_stray = 1, 0
    valid = high = foreign = 0
    unassigned = False
    for chunk in chunks:
        text = decoder.decode(chunk)
        if not chunk.isascii():
            stray = _STRAY.search(text)
            if stray and not first_stray:
                first_stray = line + text.count("\n", 0, stray.start())
            valid += len(_VALID.findall(text))
            high += len(chunk.translate(None, _ASCII))
            foreign += sum(map(len, _FOREIGN_WORD.findall(chunk)))
            unassigned = unassigned or bool(re.search(rb"[\x81\x8d\x8f\x90\x9d]", chunk))
        line += text.count("\n")
    if not first_stray:
        return "utf-8"
    if valid or unassigned or foreign > high / 2:
        raise DemError(
            f"{location}, line {first_stray}, is not UTF-8, and the file does not read as "
            "Windows-1252 either: it mixes encodings, or uses another. Save it as UTF-8, or "
            "set `encoding`."
        )
    return "cp1252"


def legacy_decoder(
    texts: Iterable[str], location: Location, given: str | None, warnings: list[Diagnostic]
) -> Callable[[str], str]:
    """For a file that names no encoding, whose bytes have been read as Latin-1."""
    data = "\n".join(texts).encode("latin-1", "replace")
    try:
        encoding = given or unmarked_encoding([data], location)
        data.decode(encoding)
    except (DemError, UnicodeError):
        warning = catalog.WRONG_ENCODING(
            file=location.name, encoding=given or "UTF-8 or Windows-1252"
        )
        if warning not in warnings:
            warnings.append(warning)
        return str
    return lambda t: (
        t if t.isascii() else t.encode("latin-1", "replace").decode(encoding, "replace")
    )
