"""Parse a large text file in blocks, side by side, into Arrow columns.

Arrow's parser is quick and lenient. It gets only blocks in which it cannot differ from grammar.py,
and that takes the others and names every fault.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dem_spark.engine.machine import in_order
from dem_spark.files.location import Location
from dem_spark.reading.formats.grammar import EMPTY_ROW, Dialect, Splitter, grammar, open_text
from dem_spark.study import limits
from dem_spark.study.words import BLANKS

BLOCK_CHARACTERS = 16 << 20

_CODED = pa.dictionary(pa.int32(), pa.string())
_BOM = "\ufeff"


class _Parsed(NamedTuple):
    text: str
    lines: int
    columns: list[pa.Array] | None  # Arrow's reading, if trusted; valid from a record's start


def column_blocks(
    location: Location, dialect: Dialect, positions: Sequence[int], plain: Sequence[int]
) -> Iterator[list[pa.Array]]:
    """The cells at these positions, as dictionaries unless `plain`. Raises UnicodeError."""
    types = {position: pa.string() if position in plain else _CODED for position in positions}
    splitter, first = Splitter(location, dialect), len(dialect.preamble) + 1
    for block in in_order(lambda text: _parsed(text, dialect, types), _texts(location, dialect)):
        columns = block.columns
        if columns is None or splitter.pending:
            lines = enumerate(block.text.removesuffix("\n").split("\n"), first)
            rows = [fields for _, fields in splitter.records(lines)]
            columns = []
            for i, dtype in types.items():
                cells = [row[i] if i < len(row) else "" for row in rows]
                columns.append(_typed(pa.array(cells, pa.string()), dtype))
        first += block.lines
        if len(columns[0]):
            yield columns
    splitter.finish()


def gathered(blocks: Iterable[list[pa.Array]]) -> Iterator[list[pa.Array]]:
    """Join the blocks of small files, since each later step has a fixed cost for a block."""
    waiting: list[list[pa.Array]] = []
    size = 0
    for columns in blocks:
        waiting.append(columns)
        size += sum(column.get_total_buffer_size() for column in columns)
        if size >= BLOCK_CHARACTERS // 4:
            yield _joined(waiting)
            waiting, size = [], 0
    if waiting:
        yield _joined(waiting)


def _joined(blocks: list[list[pa.Array]]) -> list[pa.Array]:
    if len(blocks) == 1:
        return blocks[0]
    return [pa.concat_arrays(pieces) for pieces in zip(*blocks, strict=True)]


def _texts(location: Location, dialect: Dialect) -> Iterator[str]:
    """Blocks of whole lines. One may end inside quotes, which costs time and nothing else."""
    with open_text(location, dialect) as stream:
        for _ in dialect.preamble:
            stream.readline()
        while text := stream.read(BLOCK_CHARACTERS):
            lines = [text, stream.readline(limits.RECORD_CHARACTERS + 2)]
            yield "".join([*lines, *_rest_of_field(stream, lines)])


def _rest_of_field(stream: TextIO, lines: list[str]) -> list[str]:
    rest: list[str] = []
    quotes = sum(_count(line.encode(), '"') for line in lines)
    while quotes % 2 and len(rest) < 1_000:
        rest.append(stream.readline(limits.RECORD_CHARACTERS + 2))
        quotes += rest[-1].count('"')
    return rest


def _parsed(text: str, dialect: Dialect, types: dict[int, pa.DataType]) -> _Parsed:
    data = text.encode()
    lines = _count(data, "\n")
    try:
        trusted = _BOM not in text and _is_well_quoted(data, dialect.separator)
        return _Parsed(text, lines, _columns(data, lines, dialect, types) if trusted else None)
    except pa.ArrowInvalid:
        return _Parsed(text, lines, None)


def _is_well_quoted(data: bytes, separator: str) -> bool:
    """Whether no space stands outside a field's quotes, and no text follows them."""
    if b'"' not in data:
        return True
    mark = f"\\x{ord(separator):02x}\\n"
    field = f'(?:"(?:[^"]|"")*"| *(?:[^" {mark}][^{mark}]*)?)'
    ends = pa.py_buffer(np.array([0, len(data)], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(data)])
    return bool(pc.match_substring_regex(whole, f"^(?:{field}[{mark}])*{field}$")[0].as_py())


def _columns(
    data: bytes, lines: int, dialect: Dialect, types: dict[int, pa.DataType]
) -> list[pa.Array] | None:
    width, (fewest, most) = _first_width(data, dialect), dialect.widths
    if not fewest <= width <= most:
        return None
    surplus = dict.fromkeys(range(len(dialect.header), width), _CODED)
    held = {position: dtype for position, dtype in types.items() if position < width}
    cells = _read(data, dialect, width, held | surplus | {0: types.get(0, _CODED)})
    rows = len(cells[0])
    if any(in_any(pc.invert(_is_blank(cells[i], BLANKS))) for i in surplus):
        return None
    empty = (_is_blank(column, EMPTY_ROW) for column in _fewest_first(cells).values())
    headers = (_is(cells[i], dialect.header[i]) for i in _fewest_first(cells) if i not in surplus)
    if _in_one_row(empty) or _in_one_row(headers):
        return None
    if rows != lines and _longest_record(data, dialect, width) > limits.RECORD_CHARACTERS:
        return None
    return [cells[i] if i in held else _typed(pa.repeat("", rows), types[i]) for i in types]


def _first_width(data: bytes, dialect: Dialect) -> int:
    lines = data[: 1 << 16].decode(errors="ignore").lstrip("\n").split("\n", 100)[:100]
    for end in range(1, len(lines) + 1):
        if (fields := grammar(dialect.separator).split("\n".join(lines[:end]))) is not None:
            return len(fields)
    return len(dialect.header)


def _read(
    data: bytes, dialect: Dialect, width: int, types: dict[int, pa.DataType]
) -> dict[int, pa.Array]:
    names = [str(position) for position in range(width)]
    table = csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
        csv.ParseOptions(delimiter=dialect.separator, newlines_in_values=True),
        csv.ConvertOptions(
            check_utf8=False,
            column_types={names[i]: dtype for i, dtype in types.items()},
            include_columns=[names[i] for i in types],
        ),
    )
    return {i: column.combine_chunks() for i, column in zip(types, table.columns, strict=True)}


def _longest_record(data: bytes, dialect: Dialect, width: int) -> int:
    """An upper bound on a record's length. An open quote swallows the rows up to the next one."""
    columns = _read(data, dialect, width, dict.fromkeys(range(width), pa.string())).values()
    return sum((pc.max(pc.binary_length(column)).as_py() or 0) + 3 for column in columns)


def _fewest_first(columns: dict[int, pa.Array]) -> dict[int, pa.Array]:
    return dict(sorted(columns.items(), key=lambda item: len(distinct(item[1]))))


def _is_blank(column: pa.Array, blanks: str) -> pa.Array:
    return each_cell(column, pc.equal(pc.utf8_trim(distinct(column), blanks), ""))


def _is(column: pa.Array, text: str) -> pa.Array:
    return each_cell(column, pc.equal(distinct(column), text))


def in_any(tests: pa.Array) -> bool:
    """Whether any test is true. `true_count` would crash older releases of pyarrow."""
    return bool(pc.any(tests).as_py())


def _in_one_row(tests: Iterator[pa.Array]) -> bool:
    passed = None
    for test in tests:
        passed = test if passed is None else pc.and_(passed, test)
        if not in_any(passed):
            return False
    return True


def distinct(column: pa.Array) -> pa.Array:
    """A dictionary's values, or else the cells."""
    return column.dictionary if pa.types.is_dictionary(column.type) else column


def each_cell(column: pa.Array, values: pa.Array) -> pa.Array:
    """A value for each cell, given one for each entry of `distinct(column)`."""
    return values.take(column.indices) if pa.types.is_dictionary(column.type) else values


def constant(text: str, rows: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(pa.array(np.zeros(rows, np.int32)), [text])


def _typed(cells: pa.Array, dtype: pa.DataType) -> pa.Array:
    return cells.dictionary_encode() if dtype == _CODED else cells


def _count(data: bytes, letter: str) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(letter)))
