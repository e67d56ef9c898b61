"""The rows to export, a batch at a time. Only the pairs need an engine."""

from __future__ import annotations

import contextlib
import datetime
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.parquet import too_new
from dem_spark.result import Result
from dem_spark.result.folder import WRITE_AGAIN
from dem_spark.result.interface import record_of
from dem_spark.result.manifest import LARGE_TABLES
from dem_spark.result.record import Record
from dem_spark.study.words import backticked, listing, suggest

_BATCH = 1 << 16
_TEXT_TABLES = {"table1": Result.table1, "table2": Result.table2}
# The tables that each option goes with.
_OPTIONS = {**dict.fromkeys(("seed", "ratio", "long"), ("pairs",)), "masked": tuple(_TEXT_TABLES)}
# The types of the columns that the pairs have and `weights` has not.
_ADDED = {"string": pa.string(), "date": pa.date32(), "double": pa.float64(), "int": pa.int32()}
_ABSENT = {
    "weights": "it was merged, or run with `weights` off. Run the study with `weights` on",
    "follow_up": "no outcome has a `time` or a `date`. Choose another table",
    "sites": "the study has no `site`. Choose another table",
    "described": "the study has no `describe`. Choose another table",
    "spans": "the study has no `treated_on`. Choose another table",
}
_ABSENT_IN_RISK_SETS = {
    "follow_up": "with `treated_on`, each match starts a clock of its own. Choose `survival`, or "
    "`pairs` with --long",
}


class Request(NamedTuple):
    table: str = "weights"
    seed: int | None = None
    ratio: int | None = None
    long: bool | None = None
    masked: bool | None = None
    codes: bool | None = None


class Rows(NamedTuple):
    name: str
    schema: pa.Schema
    batches: Iterator[pa.Table]
    total: int | None  # if it is known beforehand
    reached: Callable[[int], None] = lambda rows: None  # tells the progress
    yes_no: Collection[str] = ()  # the outcomes whose values all mean yes or no
    titles: Mapping[str, str] = {}  # the labels of columns
    labels: Mapping[str, Mapping[float, str]] = {}  # each column's, by code


def held(rows: Rows, most: int, refusal: str) -> pa.Table:
    """All rows as one table, for a format that needs them at once."""
    batches, count = [rows.schema.empty_table()], 0
    if (rows.total or 0) <= most:
        for batch in rows.batches:
            batches.append(batch)
            if (count := count + len(batch)) > most:
                break
    if max(rows.total or 0, count) > most:
        raise DemError(refusal)
    return pa.concat_tables(batches)


def table_of(result: Result, request: Request) -> Rows:
    record, name = record_of(result), request.table
    names = [*record.tables, *LARGE_TABLES, "pairs", *_TEXT_TABLES]
    if name not in names:
        known = listing(names, len(names))
        raise DemError(f"There is no table '{name}'.{suggest(name, names)} The tables are {known}.")
    for option, owners in _OPTIONS.items():
        if getattr(request, option) is not None and name not in owners:
            raise DemError(
                f"--{option} goes only with --table {' or '.join(owners)}. Add that, or leave it "
                "out."
            )
    if name == "weights" or request.long:
        rows = _pairs(result, request) if request.long else stored_rows(record, name)
        return rows._replace(yes_no=[o.columns[0] for o in record.layout.outcomes if o.is_yes_no])
    if request.codes:
        raise DemError(
            "--codes goes only with the patients' rows: --table weights, or --table pairs --long. "
            "Choose one of those, or leave it out."
        )
    if name == "pairs":
        return _pairs(result, request)
    if name in LARGE_TABLES:
        return stored_rows(record, name)
    table = record.tables.get(name)
    if table is None:
        texts = _TEXT_TABLES[name](result, masked=bool(request.masked))
        columns = [pa.array(list(cells), pa.string()) for _, cells in texts.items()]
        table = pa.Table.from_arrays(columns, list(texts.columns))
    return Rows(name, table.schema, iter([table]), len(table))


def _files(record: Record, name: str) -> list[Location]:
    if not record.large.has(name):
        reasons = _ABSENT | (_ABSENT_IN_RISK_SETS if record.layout.analysis.treated_on else {})
        raise DemError(f"This result has no `{name}` table: {reasons[name]}.")
    return record.large.files(name)


@contextlib.contextmanager
def _opened(file: Location) -> Iterator[pq.ParquetFile]:
    try:
        with file.open() as stream:
            yield pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")
    except (pa.ArrowException, OSError) as error:
        raise too_new(file, error, WRITE_AGAIN) or DemError(
            f"{file} is damaged. Restore the result from a copy, or run the study again."
        ) from None


def _schema(file: Location) -> pa.Schema:
    """The file's schema, in types that are the same whichever engine wrote it."""
    with _opened(file) as parquet:
        # Spark stores an instant in a form that does not say so.
        instants = {column.name for column in parquet.schema if column.physical_type == "INT96"}
        fields = list(parquet.schema_arrow)

    def usual(field: pa.Field) -> pa.DataType:
        if pa.types.is_timestamp(field.type):
            return pa.timestamp("us", "UTC" if field.type.tz or field.name in instants else None)
        kind = str(field.type).removeprefix("large_").removesuffix("_view")
        return {"string": pa.string(), "binary": pa.binary()}.get(kind, field.type)

    return pa.schema([(field.name, usual(field)) for field in fields])


def stored_rows(record: Record, name: str, columns: list[str] | None = None) -> Rows:
    files = _files(record, name)
    schema = _schema(files[0])
    schema = pa.schema(map(schema.field, columns)) if columns else schema

    def batches() -> Iterator[pa.Table]:
        for file in files:
            with _opened(file) as parquet:
                # One at a time, or Arrow holds on to what it has read.
                for group in range(parquet.num_row_groups):
                    for batch in parquet.iter_batches(_BATCH, [group], columns):
                        yield pa.Table.from_batches([batch]).cast(schema)

    return Rows(name, schema, batches(), record.manifest["tables"][name]["rows"])


def _pairs(result: Result, request: Request) -> Rows:
    """The pairs come set by set, with the treated patient first."""
    ratio = 1 if request.ratio is None else request.ratio
    frame, record = result.pairs(request.seed, ratio, bool(request.long)), record_of(result)
    weights, id_column = _schema(_files(record, "weights")[0]), str(record.layout.analysis.id)
    types = {field.name: field.type for field in weights}
    types |= dict.fromkeys(("dem_id_treated", "dem_id_control"), types[id_column])
    if "dem_pair" in types:
        from dem_spark.designs.pairs import INPUT_PAIR

        types[INPUT_PAIR] = types.pop("dem_pair")
    schema = pa.schema([(name, types.get(name, _ADDED.get(kind))) for name, kind in frame.dtypes])
    within = [frame.dem_arm.desc(), backticked(id_column)] if request.long else ["dem_id_control"]

    def batches() -> Iterator[pa.Table]:
        rows = frame.orderBy("dem_pair", *within).toLocalIterator()
        while some := list(islice(rows, _BATCH)):
            columns = map(_column, zip(*some, strict=True), schema.types)
            yield pa.Table.from_arrays(list(columns), schema=schema)

    return Rows("pairs", schema, batches(), None)


def _column(values: tuple[Any, ...], dtype: pa.DataType) -> pa.Array:
    if getattr(dtype, "tz", None):  # pyspark gives an instant on this machine's clock
        return pa.array([v and v.astimezone(datetime.timezone.utc) for v in values], dtype)
    return pa.array(values, dtype)
