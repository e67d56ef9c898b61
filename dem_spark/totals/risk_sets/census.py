"""Who took part in the risk sets: distinct people, the cells' sizes, and each day's pairs."""

from __future__ import annotations

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.designs import spans
from dem_spark.engine.sql import double, first_of, named
from dem_spark.reading.stacking import union
from dem_spark.study.layout import CENSORED, EVENT, Lost
from dem_spark.study.values import ARMS
from dem_spark.totals.risk_sets.cells import Grouping, Matchings
from dem_spark.totals.risk_sets.characteristics import characteristics
from dem_spark.totals.risk_sets.spans import SpanTotals
from dem_spark.totals.risk_sets.summing import by_person, fetched
from dem_spark.totals.tallies import Census, Tallies

_WEIGHTS = [f"weight_{arm}" for arm in ARMS]


def census(table: SpanTotals, tallies: Tallies) -> Census:
    """`tallies` are those of the patterns, which know each column's values."""
    matchings = table.matchings
    cells = [part.cells for part in matchings.matched]
    people = [_people(matchings, grouping) for grouping in matchings.groupings(crude=False)]
    clusters = {"cells": "1L", "clusters": "IF(place = 0, 1L, 0L)"}
    treated = matchings.by_day.points.where("a > 0")
    days = fetched([treated], ["day"], {"treated": "a", "controls": "b"})
    days = days.merge(fetched(cells, ["day"], {"pairs": "least(a, b)"}), how="left", on="day")
    sites = 0
    if table.layout.site_key:
        rows = union(matchings.weighted)
        sites = rows.where("weight_treated + weight_control > 0").select("site").distinct().count()
    return Census(
        pd.concat(people, ignore_index=True),
        pd.concat([_crude(matchings, grouping) for grouping in matchings.groupings(crude=True)]),
        fetched(cells, ["subgroup", "a", "b"], clusters),
        days.fillna(0),
        *characteristics(table, tallies),
        sites,
    )


def _crude(matchings: Matchings, grouping: Grouping) -> pd.DataFrame:
    """`Census.crude`, for the scopes of one grouping."""
    own = f"{grouping.scope} AS scope", "person", "patients", *_WEIGHTS
    parts = [part.rows.selectExpr(*own) for part in grouping.parts]
    combined = {"patients": "max"} | dict.fromkeys(_WEIGHTS, "sum")
    return _with_weights(by_person(parts, ["scope"], combined, matchings), ["scope"], {})


def _with_weights(
    persons: list[DataFrame], keys: list[str], totals: dict[str, str]
) -> pd.DataFrame:
    """These totals, and the sums of each group's weights, of their squares, and the greatest."""
    for arm in ARMS:
        totals[f"weight_{arm}"] = f"patients * weight_{arm}"
        totals[f"squares_{arm}"] = f"patients * weight_{arm} * weight_{arm}"
    heaviest = {f"heaviest_{arm}": f"weight_{arm}" for arm in ARMS}
    return fetched(persons, keys, totals | heaviest, heaviest)


def _people(matchings: Matchings, grouping: Grouping) -> pd.DataFrame:
    """`Census.people`, for the scopes of one grouping."""
    end, treated = spans.first_end(matchings.ends), spans.TREATED
    conditions = {
        "is_treated": "is_new",
        "is_control": "crude_control > 0",
        "in_span": spans.TREATED_IN_SPAN,
        "has_day": "treated_on IS NOT NULL",
        "ended_before": f"treated_on IS NOT NULL AND {end} < {treated}",
        "ended_then": f"{end} = {treated}",
    }
    counted = {"barred": "is_barred"}
    last_day = double(float(matchings.by_day.extent.last_day))
    counted["late"] = f"{conditions['ended_before']} AND {treated} <= {last_day}"
    counted["early"] = f"{treated} <= {last_day}"
    censored = (f"status{i} = {CENSORED}" for i in range(len(matchings.ends)))
    counted["late_unseen"] = " AND ".join([counted["late"], *censored])
    for i in range(len(matchings.ends)):
        event = f"{spans.TREATED_IN_SPAN} AND status{i} = {EVENT}"
        counted[f"event{i}"] = f"{event} AND is_new"
        counted[f"event_then{i}"] = f"{event} AND end{i} = {treated} AND {end} = {treated}"
    flags = {name: f"CAST({test} AS INT)" for name, test in (conditions | counted).items()}
    columns = {"scope": grouping.scope, "further": "patients", **flags}
    own = "person", "patients", "n_rows", *_WEIGHTS
    parts = [part.selectExpr(*named(columns), *own) for part in matchings.weighted]
    combined = dict.fromkeys(("patients", *flags), "max")
    combined |= dict.fromkeys(("further", "n_rows", *_WEIGHTS), "sum")

    reasons = [
        ("is_treated = 1 OR has_day = 0", Lost.NOT),
        ("ended_before = 1", Lost.AFTER_FOLLOW_UP),
        ("ended_then = 1 AND in_span = 1", Lost.ON_LAST_DAY),
    ]
    lost = first_of(((test, int(why)) for test, why in reasons), int(Lost.OUTSIDE_ELIGIBILITY))
    keys = {"lost": lost, **{f"matchable_{a}": f"CAST(weight_{a} > 0 AS INT)" for a in ARMS}}
    persons = by_person(parts, ["scope"], combined, matchings)
    persons = [part.selectExpr("*", *named(keys)) for part in persons]
    totals = {"patients": "patients", "rows": "n_rows", "further": "further - patients"}
    totals |= {name: f"patients * {name}" for name in counted}
    return _with_weights(persons, ["scope", *(f"is_{arm}" for arm in ARMS), *keys], totals)
