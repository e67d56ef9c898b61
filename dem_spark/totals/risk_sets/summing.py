"""Add up frames that come in parts, with all the rows of a person taken together."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch, fetch_numbers
from dem_spark.engine.partitions import slices
from dem_spark.engine.sql import named
from dem_spark.reading.stacking import union
from dem_spark.totals.risk_sets.cells import Matchings


def linked_persons(
    parts: Sequence[DataFrame], keys: Sequence[str], combined: Mapping[str, str], of: Matchings
) -> list[DataFrame]:
    """A row for each person who has several, and each of their `keys`.

    `combined` has the aggregate that makes one value of each column.
    """
    if not of.has_links:
        return []
    rows = union(list(parts)).where("person IS NOT NULL")
    totals = [F.expr(f"{aggregate}({name}) AS {name}") for name, aggregate in combined.items()]
    some = slices(rows, ["person"], of.size * len(combined))
    return [part.groupBy(*keys, "person").agg(*totals) for part in some]


def by_person(
    parts: Sequence[DataFrame], keys: Sequence[str], combined: Mapping[str, str], of: Matchings
) -> list[DataFrame]:
    """The same for everyone. A row with no `person` stands for so many `patients`."""
    if not of.has_links:
        return list(parts)
    parts = [of.keeper.cut_off(part) for part in parts]
    alone = (part.where("person IS NULL") for part in parts)
    return [*alone, *linked_persons(parts, keys, combined, of)]


def fetched(
    parts: Sequence[DataFrame],
    keys: Sequence[str],
    totals: Mapping[str, str],
    largest: Collection[str] = (),
    most: int | None = None,
) -> pd.DataFrame:
    """The sum of each formula by the keys, or its greatest value if it is among `largest`.

    A table of over `most` rows may lack some, and only serves to show that.
    """
    how = {name: "max" if name in largest else "sum" for name in totals}
    aggregates = named({name: f"{how[name]}({formula})" for name, formula in totals.items()})
    get = fetch if "site" in keys else fetch_numbers
    sums = (part.groupBy(*keys).agg(*map(F.expr, aggregates)) for part in parts)
    tables = [get(part.limit(most + 1) if most else part) for part in sums]
    if not (tables := [table for table in tables if len(table)]):
        return pd.DataFrame(columns=[*keys, *totals]).astype("int64")
    return pd.concat(tables).groupby(list(keys), as_index=False).agg(how)
