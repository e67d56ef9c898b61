"""Add up the stored cluster totals of several results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
from dem_spark.study.layout import Layout, Measure
from dem_spark.study.values import ARMS


class Stored(NamedTuple):
    """What one result brings to a merge."""

    tables: dict[str, DataFrame]  # `clusters`, and those that go by `dem_cluster`
    rows: int  # of `clusters`
    layout: Layout


def stacked_totals(parts: Sequence[Stored], merged: Layout, rows: int) -> DataFrame:
    """Every result's clusters in the merge's terms. `part` and `dem_cluster` say whose they are."""
    return _with_one_spelling(single_if_small(_stacked(parts, merged), rows), merged)


def have_common_patterns(parts: Sequence[Stored], merged: Layout) -> bool:
    """If not, some `by` column or covariate keeps their patients apart."""
    patterns = _stacked(parts, merged)
    return bool(patterns.groupBy(*merged.keys.values()).count().where("count > 1").take(1))


def _stacked(parts: Sequence[Stored], merged: Layout) -> DataFrame:
    """Sail takes a union's types from its first part, so all are widened first."""
    frames = [_totals(i, p.tables["clusters"], p.layout, merged) for i, p in enumerate(parts)]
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
        if name not in merged.analysis.bins and own.kinds[name] != kind:
            value = as_text(value, own.kinds[name]) if kind == "text" else value
            value = "NULL" if own.kinds[name] == "void" else value
        columns.append(f"{value} AS {key}")
    columns += [f"{value} AS {name}" for name, value in _in_merge(own, merged).items()]
    return naming.adopt(table, own).selectExpr(*columns, "n_treated + n_control AS n_patients")


def _in_merge(own: Layout, merged: Layout) -> dict[str, str]:
    """Each total of the merge, from those of one result."""
    by_stored_name = {stored: name for name, stored in own.totals.items()}
    values = {name: by_stored_name.get(stored, "0L") for name, stored in merged.totals.items()}
    for measure in merged.binned:
        for arm in ARMS:
            values |= _with_later_parts(values, measure, arm)
    if "n_rows" in values and not own.study.analysis.count:
        values["n_rows"] = "n_treated + n_control"
    for slot in merged.slots:
        for arm in ARMS if slot.level is not None else ():
            levels = {
                str(s.level): f"{s.column}_{arm}" for s in own.slots if s.outcome == slot.outcome
            }
            cleaned = slot.outcome in merged.cleaned
            values[f"{slot.column}_{arm}"] = _of_level(str(slot.level), levels, cleaned)
    return values


def _with_later_parts(values: Mapping[str, str], measure: Measure, arm: str) -> dict[str, str]:
    """Release 0.1 cut five parts. Each goes among those of its size, where it adds exactly."""
    names = [f"{part}_{arm}" for part in measure.sums + measure.squares]
    s1, s2, s3, q1, q2, q3, *_ = (values[name] for name in names)
    earlier = s1, "0D", s2, "0D", q1, q2, "0D", q3
    pairs = zip(names, earlier, strict=True)
    return {name: f"IF({s3} IS NULL, {part}, {values[name]})" for name, part in pairs}


def _of_level(level: str, totals: Mapping[str, str], cleaned: bool) -> str:
    key_of = comparable if cleaned else str
    return " + ".join(name for own, name in totals.items() if key_of(own) == key_of(level)) or "0L"


def site_totals(part: Stored, merged: Layout) -> DataFrame:
    """One result's `sites`, under the merged layout's names."""
    table = part.tables["sites"].toDF("dem_cluster", "site", *part.layout.site_totals)
    values = _in_merge(part.layout, merged)
    named = (f"{values[name]} AS {name}" for name in merged.site_totals)
    return table.selectExpr("dem_cluster", "site", *named)


def described_totals(part: Stored, merged: Layout) -> DataFrame:
    """The same for its `described`."""
    totals = part.layout.described_totals
    by_stored_name = {stored: name for name, stored in totals.items()}
    values = {
        name: by_stored_name.get(stored, "0L" if name.endswith("_finite") else "0D")
        for name, stored in merged.described_totals.items()
    }
    counts = {own.name: own.counts for own in part.layout.described}
    for column in merged.described:
        for level, name in column.counts.items():
            values[name] = _of_level(level, counts[column.name], column.name in merged.cleaned)
    named = (f"{value} AS {name}" for name, value in values.items())
    table = part.tables["described"].toDF("dem_cluster", "arm", *totals)
    return table.selectExpr("dem_cluster", f"arm = '{ARMS[0]}' AS is_treated", *named)


def with_one_site_spelling(parts: Sequence[Stored], merged: Layout) -> list[Stored]:
    if merged.analysis.site not in merged.cleaned:
        return list(parts)
    size = "dem_n_treated + dem_n_control AS n_patients"
    sites = union([part.tables["sites"].selectExpr("site", size) for part in parts])
    (spellings,) = _spellings(sites, ["site"])

    def alike(table: DataFrame) -> DataFrame:
        rows, site = respelled(table, "site", F.col("site"), spellings)
        return rows.withColumn("site", site).drop("site_old", "site_new")

    return [
        part._replace(
            tables={
                name: alike(table) if name in ("sites", "follow_up") else table
                for name, table in part.tables.items()
            }
        )
        for part in parts
    ]


def _with_one_spelling(totals: DataFrame, layout: Layout) -> DataFrame:
    """One year's Male and another's MALE are one value, as they are in a single run."""
    keys = [
        key
        for name, key in layout.keys.items()
        if name in layout.cleaned and layout.kinds[name] == "text"
    ]
    if not keys:
        return totals
    columns: dict[str, Column] = {}
    for key, spellings in zip(keys, _spellings(totals, keys), strict=True):
        totals, columns[key] = respelled(totals, key, F.col(key), spellings)
    return totals.withColumns(columns)


def _spellings(totals: DataFrame, keys: list[str]) -> Iterator[dict[str, str | None]]:
    """For each key, the commonest spelling of each value."""
    values = totals.selectExpr(f"posexplode(array({', '.join(keys)}))", "n_patients")
    counted = values.where("col IS NOT NULL").groupBy("pos", "col").sum("n_patients")
    found = counted.limit(limits.TEXT_VALUES + 1).collect()
    if len(found) > limits.TEXT_VALUES:
        raise DemError(
            f"The text covariates hold over {limits.TEXT_VALUES:,} different values, the limit "
            "for comparing spellings. Run the sources with those columns in `verbatim`."
        )
    for position in range(len(keys)):
        counts = {text: count for place, text, count in found if place == position}
        best = commonest_spellings(counts)
        yield {text: best[comparable(text)] for text in counts}
