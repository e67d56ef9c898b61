"""What Cox's model with a stratum for each cluster needs of a time outcome, in one query.

Each event adds a term to the score that depends only on β + u, where u is the log of the treated
at risk over the controls at risk in its cluster. The term is smooth in u. So the engine sums the
first powers of u in narrow bins, and from those the driver has the score at any β, to 13 digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.window import Window as Frame

from dem_spark.engine.arrow import from_arrow
from dem_spark.engine.fetch import fetch_numbers
from dem_spark.engine.sql import double
from dem_spark.study.layout import ENDS, EVENT
from dem_spark.study.times import SAME_TIME, Window
from dem_spark.study.values import ARMS
from dem_spark.totals.matched import Matched
from dem_spark.totals.tallies import RiskSets

# For a length, the points and weights that stand for a sum over 0 to length - 1.
SumRule = Callable[[int], tuple[Any, Any]]

_COUNTS = [f"{what}_{arm}" for what in ("at_risk", "events") for arm in ARMS]


def risk_sets(counts: DataFrame, matched: Matched, window: Window, rule: SumRule) -> RiskSets:
    """`counts` are the outcome's rows of `follow_up`."""
    shapes = _at_each_event(counts, matched, window).groupBy("subgroup", *_COUNTS).count()
    terms = _with_efrons_terms(shapes, rule, int(matched.sizes.n_patients.sum()))
    treated, control = (
        f"(at_risk_{arm} - events_{arm} + remaining * events_{arm})" for arm in ARMS
    )
    placed = terms.selectExpr("*", f"ln({treated} / {control}) / {double(RiskSets.WIDTH)} AS u")
    binned = placed.selectExpr("*", "CAST(rint(u) AS INT) AS bin", "2 * (u - rint(u)) AS place")
    moments = (
        F.expr(f"sum(part * events_{arm}{' * place' * power}) AS {arm}{power}")
        for arm in ARMS
        for power in range(RiskSets.POWERS)
    )
    table = fetch_numbers(binned.groupBy("subgroup", "bin").agg(*moments))
    return RiskSets(table.sort_values(["subgroup", "bin"], ignore_index=True))


def _at_each_event(counts: DataFrame, matched: Matched, window: Window) -> DataFrame:
    """A row for each cluster and time with an event, at which both groups are at risk."""
    after, up_to = window.bounds
    counts = counts.where(f"time > {double(after)}")
    in_time = f"time <= {double(up_to)}" if up_to < math.inf else "true"
    sums = {}
    for i, arm in enumerate(ARMS):
        end = f"ending - {i * len(ENDS)}"
        sums[f"at_risk_{arm}"] = f"IF({end} BETWEEN 0 AND {len(ENDS) - 1}, patients, 0L)"
        sums[f"events_{arm}"] = f"IF({end} = {EVENT} AND {in_time}, patients, 0L)"
    cluster = ["subgroup", *matched.design.variance_unit]
    leaving = (
        matched.with_partners(counts, matched_only=True)
        .groupBy(*cluster, "time")
        .agg(*(F.expr(f"sum({formula}) AS {name}") for name, formula in sums.items()))
    )
    backwards = Frame.partitionBy(*cluster).orderBy(F.col("time").desc())
    later = backwards.rowsBetween(Frame.unboundedPreceding, Frame.currentRow)
    running = leaving.select(
        *cluster,
        "time",
        F.lead("time").over(backwards).alias("earlier"),
        *(F.sum(name).over(later).alias(name) for name in sums),
    )
    # Of times a rounding error apart, the last in this order has the sums over them all.
    distinct = running.where(f"earlier IS NULL OR time - earlier > {double(SAME_TIME)} * time")
    events = {
        name: F.col(name) - F.coalesce(F.lag(name).over(backwards), F.lit(0))
        for name in (f"events_{arm}" for arm in ARMS)
    }
    return distinct.withColumns(events).where(
        "events_treated + events_control > 0 AND at_risk_treated > 0 AND at_risk_control > 0"
    )


def _with_efrons_terms(shapes: DataFrame, rule: SumRule, patients: int) -> DataFrame:
    """Of d tied events, Efron takes 1/d, 2/d, ... d/d to be `remaining`, each for a `part` of 1/d.

    With `count`, d can be billions. So 1 to d is cut into stretches whose lengths are powers of
    two, none longer than its start, and the rule sums each. They double for as long as they fit,
    and the binary digits of d + 1 give the rest.
    """
    lengths = [1 << power for power in range(patients.bit_length() + 1)]
    points, weights = zip(*map(rule, lengths), strict=True)
    nodes = pd.DataFrame({"length": np.repeat(lengths, list(map(len, points))).astype(np.int64)})
    nodes = nodes.assign(point=np.concatenate(points), weight=np.concatenate(weights))
    lookup = from_arrow(shapes.sparkSession, [pa.array(nodes[n]) for n in nodes], list(nodes))
    rest = "IF(((ties + 1) & length) > 0, ties + 1 - (ties + 1) % (2 * length), 0L)"
    stretches = (
        shapes.selectExpr("*", "events_treated + events_control AS ties")
        .selectExpr("*", "explode(sequence(0, CAST(log2(ties + 1) AS INT))) AS digit")
        .selectExpr("*", "shiftleft(1L, digit) AS length")
        .where("2 * length <= ties + 1")
        .selectExpr("*", f"explode(array(length, {rest})) AS start")
        .where("start > 0")
    )
    return (
        F.broadcast(lookup)
        .join(stretches, "length")
        .selectExpr("*", "(start + point) / ties AS remaining", "`count` * weight / ties AS part")
    )
