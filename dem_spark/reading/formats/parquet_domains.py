"""A Parquet column's domain, from the statistics and dictionaries that its files carry."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import pyarrow as pa
import pyarrow.parquet as pq

from dem_spark.files.location import Location, each
from dem_spark.reading.domains import Domain, domain_of, is_number, is_text, joined, span
from dem_spark.reading.formats.footer import Field

# The driver reads one page for each dictionary, which stops paying where a cluster reads the rest.
_DICTIONARIES_AT_MOST = 500


def stated_domains(
    files: Sequence[Location], fields: dict[str, Field], known: dict[str, Domain]
) -> Callable[[str], Domain]:
    """Look up a column's domain. `fields` has all that will be asked for, by the study's names."""

    def of_file(file: Location) -> dict[str, Domain]:
        with file.open() as stream:
            metadata = pq.read_metadata(stream)
            few = metadata.num_row_groups * len(files) <= _DICTIONARIES_AT_MOST
            return {
                name: joined(_of_row_groups(stream, metadata, field, few))
                for name, field in fields.items()
            }

    @cache
    def of_files() -> list[dict[str, Domain]]:
        try:
            return each(of_file, files)
        except (pa.ArrowException, OSError, ValueError):
            return [{}]  # the scan names the damage

    return lambda name: (
        known[name] if name in known else joined(domains.get(name) for domains in of_files())
    )


def _of_row_groups(
    stream: pa.NativeFile, metadata: pq.FileMetaData, field: Field, few: bool
) -> Iterator[Domain]:
    dtype = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    paths = [metadata.schema.column(i).path for i in range(metadata.num_columns)]
    if paths.count(field.name) != 1 or field.period or not (is_number(dtype) or is_text(dtype)):
        yield None
        return

    def first_rows(group: int, rows: int) -> pa.Array:
        coded = [field.name] if is_text(dtype) else None
        file = pq.ParquetFile(stream, metadata=metadata, read_dictionary=coded, buffer_size=1 << 16)
        return next(file.iter_batches(rows, [group], [field.name], use_threads=False)).column(0)

    whole = pa.types.is_integer(dtype) or None
    for group in range(metadata.num_row_groups):
        chunk = metadata.row_group(group).column(paths.index(field.name))
        stated = chunk.statistics
        if not chunk.num_values or (stated and stated.null_count == chunk.num_values):
            continue
        if is_text(dtype):
            coded = few and any("DICTIONARY" in encoding for encoding in chunk.encodings)
            yield domain_of(first_rows(group, 1_000).dictionary) if coded else None
        elif stated and stated.has_min_max:
            if whole is None:
                whole = getattr(domain_of(first_rows(group, 10_000)), "whole", False)
            yield span(stated.min, stated.max, whole)
        else:
            yield None
