"""Add up the stored cluster totals of several results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.kinds import as_text
from dem_spark.engine.partitions import single_if_small
from dem_spark.errors import DemError
from dem_spark.matching import naming
from dem_spark.reading.cleaning.large_values import respelled
from dem_spark.reading.cleaning.vocabulary import commonest_spellings, comparable
from dem_spark.reading.stacking import common_type, union
from dem_spark.study import limits
from dem_spark.study.definition import ARMS
from dem_spark.study.layout import Layout


class Stored(NamedTuple):
    """What one result brings to a merge."""

    clusters: DataFrame
    rows: int  # of `clusters`
    layout: Layout
    follow_up: DataFrame | None


def stacked_totals(parts: Sequence[Stored], merged: Layout, rows: int) -> DataFrame:
    """Every result's clusters in the merge's terms. `part` and `dem_cluster` say whose they are."""
    return _with_one_spelling(single_if_small(_stacked(parts, merged), rows), merged)


def have_common_patterns(parts: Sequence[Stored], merged: Layout) -> bool:
    """If not, some `by` column or covariate keeps their patients apart."""
    patterns = _stacked(parts, merged)
    return bool(patterns.groupBy(*merged.keys.values()).count().where("count > 1").take(1))


def _stacked(parts: Sequence[Stored], merged: Layout) -> DataFrame:
    """Sail takes a union's types from its first part, so all are widened first."""
    frames = [_totals(i, part.clusters, part.layout, merged) for i, part in enumerate(parts)]
    schemas = [frame.schema for frame in frames]
    widened = {}
    for name, key in merged.keys.items():
        types = {f"result {i}": schema[key].dataType for i, schema in enumerate(schemas, 1)}
        if len(set(types.values())) > 1:
            widened[key] = F.col(key).cast(common_type(name, types, needed=True))
    return union([frame.withColumns(widened) if widened else frame for frame in frames])


def _totals(number: int, table: DataFrame, own: Layout, merged: Layout) -> DataFrame:
    """One result's clusters, under the merged layout's names."""
    columns = ["0 AS status", f"{number} AS part", "dem_cluster"]
    for name, key in merged.keys.items():
        value, kind = own.keys[name], merged.kinds[name]
        if name not in merged.study.bins and own.kinds[name] != kind:
            value = as_text(value, own.kinds[name]) if kind == "text" else value
            value = "NULL" if own.kinds[name] == "void" else value
        columns.append(f"{value} AS {key}")
    by_stored_name = {stored: name for name, stored in own.totals.items()}
    values = {name: by_stored_name.get(stored, "0L") for name, stored in merged.totals.items()}
    if "n_rows" in values and not own.study.count:
        values["n_rows"] = "n_treated + n_control"
    for slot in merged.slots:
        if slot.level is not None:
            key_of = comparable if slot.outcome in merged.cleaned else str
            same = [
                s
                for s in own.slots
                if s.outcome == slot.outcome and key_of(str(s.level)) == key_of(slot.level)
            ]
            for arm in ARMS:
                values[f"{slot.column}_{arm}"] = (
                    " + ".join(f"{s.column}_{arm}" for s in same) or "0L"
                )
    columns += [f"{value} AS {name}" for name, value in values.items()]
    return naming.adopt(table, own).selectExpr(*columns, "n_treated + n_control AS n_patients")


def _with_one_spelling(totals: DataFrame, layout: Layout) -> DataFrame:
    """One year's Male and another's MALE are one value, as they are in a single run."""
    keys = [
        key
        for name, key in layout.keys.items()
        if name in layout.cleaned and layout.kinds[name] == "text"
    ]
    if not keys:
        return totals
    values = totals.selectExpr(f"posexplode(array({', '.join(keys)}))", "n_patients")
    counted = values.where("col IS NOT NULL").groupBy("pos", "col").sum("n_patients")
    found = counted.limit(limits.TEXT_VALUES + 1).collect()
    if len(found) > limits.TEXT_VALUES:
        raise DemError(
            f"The text covariates hold over {limits.TEXT_VALUES:,} different values, the limit "
            "for comparing spellings. Run the sources with those columns in `verbatim`."
        )
    columns: dict[str, Column] = {}
    for position, key in enumerate(keys):
        counts = {text: count for place, text, count in found if place == position}
        best = commonest_spellings(counts)
        spellings: dict[str, str | None] = {text: best[comparable(text)] for text in counts}
        totals, columns[key] = respelled(totals, key, F.col(key), spellings)
    return totals.withColumns(columns)
