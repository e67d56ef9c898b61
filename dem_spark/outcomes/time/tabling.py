"""A time outcome's rows of the small tables, which are the same in every design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from dem_spark.outcomes.binary import RISK_DIFFERENCE
from dem_spark.outcomes.time.contrasts import RATES, Comparison, Estimate
from dem_spark.stats.effects import NO_MEDIAN
from dem_spark.stats.schemas import SCHEMAS, Row
from dem_spark.stats.shapes import Array
from dem_spark.stats.variance import StandardError, wald
from dem_spark.study.layout import CENSORED, COMPETING, EVENT
from dem_spark.study.values import ARMS

# In standard errors. Subgroups are many, and each is another chance of a false alarm.
CLEAR_CROSSING, CLEAR_IN_SUBGROUP = 3.0, 3.5


def estimate_row(estimate: Estimate, error: StandardError, alpha: float) -> Row:
    row: Row = {"measure": estimate.measure.name, "time": estimate.time}
    row |= {f"mean_{arm}": mean for arm, mean in zip(ARMS, estimate.means, strict=True)}
    if estimate.value is not None:
        row |= wald(estimate.measure, estimate.value, error, alpha)
    return row


def _events(compared: Comparison | None, horizon: float | None) -> Row:
    events = [k for k, _ in compared.events(horizon)] if compared else [0] * len(ARMS)
    return {f"events_{arm}": k for arm, k in zip(ARMS, events, strict=True)}


def crude_row(
    estimate: Estimate, error: StandardError, compared: Comparison | None, alpha: float
) -> Row:
    row = estimate_row(estimate, error, alpha) | _events(compared, estimate.time)
    return row | ({"notes": [*estimate.notes, *error.notes]} if estimate.measure in RATES else {})


def of_round(
    rows: Sequence[Row], whole: Sequence[Estimate], compared: Comparison | None, outcome: str
) -> Row:
    """The risk difference at the last horizon at which the `whole` has one, or the hazard ratio."""
    known = [i for i, e in enumerate(whole) if e.measure == RISK_DIFFERENCE and e.value is not None]
    row = rows[max(known, default=-1 - len(RATES))]
    return row | _events(compared, row["time"]) | {"outcome": outcome}


def rates(rows: Sequence[Row], compared: Comparison | None, estimand: str) -> Iterator[Row]:
    """From the rows of all estimates, which end with those of the rates."""
    figures = compared.rate_figures() if compared else {f"with_event_{a}": 0 for a in ARMS}
    figures = {f"events_{arm}": None for arm in ARMS} | figures  # They are weighted here.
    has_medians = all(figures.get(f"median_follow_up_{a}", 0) is not None for a in ARMS)
    for row in rows[-len(RATES) :]:
        notes = row["notes"] + ([] if has_medians else [NO_MEDIAN])
        yield row | figures | {"estimand": estimand, "notes": notes}


def survival(
    compared: Comparison, errors: Sequence[Array] | Array, subgroup: str, outcome: str, alpha: float
) -> Iterator[pa.Table]:
    """`errors` has each group's standard errors of the risk."""
    ends = [EVENT, COMPETING, CENSORED]
    for group, (arm, curve) in enumerate(zip(ARMS, compared.curves, strict=True)):
        leaving = curve.weights.any(axis=0)
        numbers = [curve.times, curve.at_risk, *curve.weights[ends], curve.risk]
        numbers += [compared.people_at_risk(group), *compared.patients[group, ends]]
        numbers += [errors[group], *curve.limits(errors[group], alpha)]
        numbers.append(compared.last_seen[group, EVENT])
        texts = (pa.scalar(text) for text in (subgroup, outcome, arm))
        columns = [pa.repeat(text, np.count_nonzero(leaving)) for text in texts]
        columns += [pa.array(column[leaving], from_pandas=True) for column in numbers]
        yield pa.Table.from_arrays(columns, schema=SCHEMAS["survival"])
