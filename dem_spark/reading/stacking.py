"""Stack the input's parts by column name, whatever their order, case and numeric width."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from dem_spark.errors import DemError
from dem_spark.reading.columns import Role, choose, role
from dem_spark.study.definition import Study
from dem_spark.study.words import name_key


class Part(NamedTuple):
    origin: str  # a file, or the first of several alike
    frame: DataFrame


def stack(parts: Sequence[Part], study: Study, whole: bool) -> DataFrame:
    names: dict[str, str] = {}
    held: list[dict[str, tuple[int, T.DataType]]] = []
    for origin, frame in parts:
        fields = frame.schema.fields
        chosen = choose([field.name for field in fields], study, origin, whole)
        held.append({name_key(name): (i, fields[i].dataType) for name, i in chosen.items()})
        names |= {name_key(name): name for name in chosen if name_key(name) not in names}
    selections: list[list[str]] = [[] for _ in parts]
    for number, (key, name) in enumerate(names.items()):
        types = {
            part.origin: own[key][1] for part, own in zip(parts, held, strict=True) if key in own
        }
        needed = role(name, study) != Role.OTHER
        lacking = [part.origin for part, own in zip(parts, held, strict=True) if key not in own]
        if needed and lacking:
            raise DemError(f"{lacking[0]} has no column '{name}', which `where` reads. Add it.")
        common = _common_type(name, types, needed)
        for selection, own in zip(selections, held, strict=True):
            position, dtype = own.get(key, (None, T.NullType()))
            value = "NULL" if position is None else f"c{position}"
            if dtype != common:
                # Through text, so that a single-precision 0.1 meets the other file's 0.1.
                value = f"CAST({value} AS STRING)" if isinstance(dtype, T.FloatType) else value
                simple = isinstance(common, T.AtomicType)
                value = f"CAST({value} AS {common.simpleString()})" if simple else value
            selection.append(f"{value} AS a{number}")
    frames = [
        frame.toDF(*(f"c{i}" for i in range(len(frame.columns)))).selectExpr(*selection)
        for (_, frame), selection in zip(parts, selections, strict=True)
    ]
    return union(frames).toDF(*names.values())


def union(frames: Sequence[DataFrame]) -> DataFrame:
    """As a balanced tree, because Spark analyses the whole plan again at each step."""
    if len(frames) == 1:
        return frames[0]
    middle = len(frames) // 2
    return union(frames[:middle]).union(union(frames[middle:]))


def _common_type(name: str, types: dict[str, T.DataType], needed: bool) -> T.DataType:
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
