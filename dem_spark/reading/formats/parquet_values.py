"""What the driver must know of a Parquet file's values, before an engine reads them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dem_spark.errors import DemError
from dem_spark.files.location import Location, each
from dem_spark.reading.cleaning.dates import beyond_the_calendar_message
from dem_spark.reading.columns import Role, role
from dem_spark.reading.formats import categories
from dem_spark.reading.formats.conversion import (
    beyond_the_calendar,
    interval_days,
    is_dated,
    is_no_date,
    plain,
)
from dem_spark.reading.formats.footer import Field, Footer, Interval, unreadable
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.study import limits
from dem_spark.study.definition import Study


def batches(
    file: Location, names: list[str] | None, rows: int = 1 << 18
) -> Iterator[pa.RecordBatch]:
    try:
        with file.open() as stream:
            yield from pq.ParquetFile(stream).iter_batches(rows, columns=names)
    except (pa.ArrowException, OSError) as error:
        raise unreadable(file, error) from None


def refuse_infinite_dates(file: Location, footer: Footer, fields: Mapping[str, Field]) -> None:
    """Sail fails on them, and Spark counts them as dates."""
    for name, field in fields.items():
        if not is_dated(field.type) or field.name not in footer.ends.keys() - footer.blank:
            continue
        if ends := footer.ends[field.name]:
            is_infinite = any(is_no_date(int(end), field.stored_unit) for end in ends)
        else:
            columns = batches(file, [field.name]) if footer.rows <= limits.CONVERTED_ROWS else ()
            is_infinite = any(beyond_the_calendar(batch.column(0)) for batch in columns)
        if is_infinite:
            raise DemError(f"{file}: {beyond_the_calendar_message(name)}")


def with_hidden_nan(footers: dict[InputFile, Footer], fields: dict[str, Field]) -> list[str]:
    def hidden_in(file: InputFile) -> list[str]:
        return [
            name
            for name, field in fields.items()
            if _hides_nan(file.location, footers[file], field)
        ]

    return [name for names in each(hidden_in, list(footers)) for name in names]


def converted(column: pa.Array, name: str, field: Field, study: Study) -> pa.Array:
    """An interval that the study does not use goes back to the user as it is stored."""
    if field.interval == Interval.MICROSECONDS:
        column = column.view(pa.duration("us"))
    elif field.interval == Interval.BYTES and role(name, study) != Role.OTHER:
        column = interval_days(column, name)
    return plain(column, field.uuid, field.period)


def _hides_nan(file: Location, footer: Footer, field: Field) -> bool:
    """Whether a column has NaN, where its statistics show one value alone.

    They leave NaN out. Sail takes such a column for that constant, and does not read it.
    """
    if not pa.types.is_floating(field.type) or len(footer.ends.get(field.name, ())) != 1:
        return False
    return any(pc.any(pc.is_nan(batch.column(0))).as_py() for batch in batches(file, [field.name]))


def orders(file: Location, fields: Mapping[str, Field]) -> categories.Orders:
    """The first row brings its whole dictionary."""
    ordered = {name: field.name for name, field in fields.items() if field.has_order}
    first = next(batches(file, list(ordered.values()), 1), None) if ordered else None
    if first is None:
        return {}
    return {name: categories.of_arrow([first.column(stored)]) for name, stored in ordered.items()}
