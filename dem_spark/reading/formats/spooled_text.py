"""Large text files, for an engine on this machine: parsed once, and kept in a temporary folder."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np
import pyarrow as pa

from dem_spark.engine.machine import in_order
from dem_spark.files.location import Location
from dem_spark.files.temporary import temporary_folder, writing_temporary
from dem_spark.files.watching import input_changed
from dem_spark.reading.columns import Role, role
from dem_spark.reading.formats.blocks import column_blocks, constant, distinct, gathered
from dem_spark.reading.formats.dialect import detect
from dem_spark.reading.formats.grammar import Dialect, records
from dem_spark.reading.formats.input_file import InputFile, watch_over
from dem_spark.reading.formats.sheets import LargeSheet, Listed
from dem_spark.study import limits
from dem_spark.study.definition import Study

T = TypeVar("T")


class SpooledSheet(LargeSheet):
    def __init__(
        self, files: Sequence[InputFile], dialect: Dialect, study: Study, listed: Listed
    ) -> None:
        super().__init__(files, dialect, study, listed)
        self._blocks: dict[bool, list[Location]] = {}

    def each_block(self, whole: bool, action: Callable[[list[pa.Array]], T]) -> Iterator[T]:
        """The wanted columns' cells, which are removed from the disk as they are handed over."""
        if whole not in self._blocks:
            with watch_over(self.files).unchanged():
                self._profile(whole)

        def taken(file: Location) -> T:
            with pa.OSFile(file.path) as stream:
                columns = pa.ipc.open_stream(stream).read_next_batch().columns
            file.remove()
            return action(columns)

        return in_order(taken, self._blocks.pop(whole))

    def _profile(self, whole: bool) -> dict[str, Counter[str]]:
        wanted, folder = self.columns(whole), temporary_folder()
        folder.make_folder()

        def spooled(block: tuple[int, list[pa.Array]]) -> tuple[Location, list[dict[str, int]]]:
            file, columns = folder / str(block[0]), block[1]
            batch = pa.record_batch([_narrow(column) for column in columns], list(wanted))
            with writing_temporary(), pa.ipc.new_stream(file.path, batch.schema) as writer:
                writer.write_batch(batch)
            return file, list(map(self._counted, wanted, columns))

        counts: dict[str, Counter[str]] = {name: Counter() for name in wanted}
        blocks = []
        for file, block_counts in in_order(spooled, enumerate(self._cells(wanted))):
            blocks.append(file)
            for name, column_counts in zip(wanted, block_counts, strict=True):
                counts[name].update(column_counts)
            if sum(map(len, counts.values())) > limits.TEXT_VALUES:
                raise self._too_many_values(max(counts, key=lambda name: len(counts[name])))
        rows = next(iter(counts.values())).total()
        if self._counts and rows != self.rows:
            raise input_changed(f"{self.origin} was rewritten")
        self.rows, self._blocks[whole] = rows, blocks
        return counts

    def _cells(self, wanted: dict[str, int]) -> Iterator[list[pa.Array]]:
        read = [position for position in wanted.values() if position < self.width]
        ids = [wanted[name] for name in wanted if role(name, self.study) == Role.ID]
        constants = [self.constants[i - self.width] for i in wanted.values() if i >= self.width]
        each = (column_blocks(file.location, self.dialect, read or [0], ids) for file in self.files)
        for columns in gathered(chain.from_iterable(each)):
            yield columns[: len(read)] + [constant(text, len(columns[0])) for text in constants]

    def _counted(self, name: str, column: pa.Array) -> dict[str, int]:
        listed = self._listed(name, distinct(column))
        coded = listed if pa.types.is_dictionary(listed.type) else listed.dictionary_encode()
        sizes = np.bincount(column.indices) if pa.types.is_dictionary(column.type) else None
        counts = np.bincount(coded.indices, sizes).astype(int)
        return dict(zip(coded.dictionary.to_pylist(), counts.tolist(), strict=True))


def spooled_sheets(
    files: Sequence[InputFile], dialect: Dialect, study: Study, listed: Listed
) -> list[SpooledSheet]:
    """The files as one sheet or, where their encodings turn out to differ, as several."""
    sheet = SpooledSheet(files, dialect, study, listed)
    try:
        sheet.counts(whole=False)
    except UnicodeError:
        if len(files) > 1:
            return [s for file in files for s in spooled_sheets([file], dialect, study, listed)]
        thorough = detect(files[0], study, thorough=True)
        if thorough != dialect:
            return spooled_sheets(files, thorough, study, listed)
        for _ in records(files[0].location, dialect):  # which names the line
            pass
        raise
    return [sheet]


def _narrow(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type) or len(column.dictionary) > 127:
        return column
    codes = column.indices.cast(pa.int8(), safe=False)
    return pa.DictionaryArray.from_arrays(codes, column.dictionary, safe=False)
