"""Stack the input's parts by column name, whatever their order, case and numeric width."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from dem_spark.engine.sql import named, yes_no
from dem_spark.errors import DemError
from dem_spark.reading.source import Patients
from dem_spark.study.words import name_key


def stack(parts: Sequence[tuple[str, Patients]]) -> Patients:
    """Stack the parts, each of which is given with the name of its file."""
    first = parts[0][1]
    if len(parts) == 1 and T.NullType() not in first.dtypes:
        return first
    held = [{name_key(name): i for i, name in enumerate(part.names)} for _, part in parts]
    names: dict[str, str] = {}
    for _, part in parts:
        names |= {name_key(name): name for name in part.names if name_key(name) not in names}
    needed = {name_key(first.names[place]): name for name, place in first.places.items()}
    selections: list[list[str]] = [[] for _ in parts]
    dtypes = []
    for number, (key, name) in enumerate(names.items()):
        types = {
            origin: part.dtypes[places[key]]
            for (origin, part), places in zip(parts, held, strict=True)
            if key in places
        }
        common = common_type(name, types, key in needed)
        dtypes.append(common)
        for selection, places, (_, part) in zip(selections, held, parts, strict=True):
            place = places.get(key)
            value, dtype = ("NULL", None) if place is None else (f"c{place}", part.dtypes[place])
            if dtype != common:
                # Through text, so that a single-precision 0.1 meets the other file's 0.1.
                value = f"CAST({value} AS STRING)" if isinstance(dtype, T.FloatType) else value
                simple = isinstance(common, T.AtomicType)
                value = f"CAST({value} AS {common.simpleString()})" if simple else value
            selection.append(f"{value} AS c{number}")
    derived = first.rows.columns[len(first.names) :]
    frames = [
        part.rows.selectExpr(*selection, *derived)
        for (_, part), selection in zip(parts, selections, strict=True)
    ]
    return Patients(
        union(frames),
        list(names.values()),
        dtypes,
        {name: list(names).index(key) for key, name in needed.items()},
        has_hints=any(part.has_hints for _, part in parts),
        with_years=frozenset().union(*(part.with_years for _, part in parts)),
        days=first.days,
    )


def as_booleans(patients: Patients, names: Sequence[str]) -> Patients:
    """The same rows, in which these columns of yes/no words are booleans."""
    formulas, dtypes = {name: name for name in patients.rows.columns}, list(patients.dtypes)
    for name in names:
        column = patients.column(name)
        formulas[column] = f"({yes_no(column, patients.kind(name))} = 1)"
        dtypes[patients.places[name]] = T.BooleanType()
    return replace(patients, rows=patients.rows.selectExpr(*named(formulas)), dtypes=dtypes)


def union(frames: Sequence[DataFrame]) -> DataFrame:
    """Unite the frames as a balanced tree, since Spark analyses the whole plan at each step."""
    if len(frames) == 1:
        return frames[0]
    middle = len(frames) // 2
    return union(frames[:middle]).union(union(frames[middle:]))


def common_type(name: str, types: dict[str, T.DataType], needed: bool) -> T.DataType:
    known = [(origin, dtype) for origin, dtype in types.items() if dtype != T.NullType()]
    if not known:
        return T.NullType() if needed else T.StringType()
    first, common = known[0]
    for origin, dtype in known[1:]:
        wider = _wider(common, dtype)
        if wider is None and needed:
            raise DemError(
                f"Column '{name}' is {dtype.simpleString()} in {origin}, but "
                f"{known[0][1].simpleString()} in {first}. Save it with one type in all files."
            )
        common = wider or T.StringType()
    return common


def _wider(one: T.DataType, other: T.DataType) -> T.DataType | None:
    both = (one, other)
    if one == other:
        return one
    if all(isinstance(dtype, T.IntegralType) for dtype in both):
        return T.LongType()
    if all(isinstance(dtype, (T.IntegralType, T.DecimalType)) for dtype in both):
        scale = max(getattr(dtype, "scale", 0) for dtype in both)
        digits = max(getattr(dtype, "precision", 19) - getattr(dtype, "scale", 0) for dtype in both)
        return T.DecimalType(digits + scale, scale) if digits + scale <= 38 else None
    if all(isinstance(dtype, T.NumericType) for dtype in both):
        return T.DoubleType()
    return T.TimestampNTZType() if set(both) == {T.DateType(), T.TimestampNTZType()} else None
