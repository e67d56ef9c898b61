"""Risk sets: the days on which a row can be matched, as SQL over its own days."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dem_spark.engine.sql import double
from dem_spark.matching.days import least
from dem_spark.matching.eligibility import DAYS
from dem_spark.study.layout import Layout

NEVER = double(math.inf)
TREATED = f"coalesce(treated_on, {NEVER})"

OPENS = f"coalesce(eligible_from, {double(-math.inf)})"
UNTIL = f"coalesce(eligible_until, {NEVER})"
# The last eligible day still counts, so the span closes a last bit later.
_PAST_UNTIL = f"({UNTIL} + greatest(abs({UNTIL}) * {double(2.0**-52)}, 1e-300D))"
TREATED_IN_SPAN = f"coalesce(treated_on >= {OPENS} AND treated_on <= {UNTIL}, false)"


def end_columns(layout: Layout) -> list[str]:
    """Our names for the days on which each outcome's follow-up ends."""
    return [f"end{i}" for i in range(len(layout.outcomes))]


def first_end(ends: Sequence[str]) -> str:
    """The day on which the first outcome's follow-up ends."""
    return least(ends) if ends else NEVER


def closing(end: str) -> str:
    """The first day on which a row whose follow-up has this end is no longer a control."""
    return f"greatest({OPENS}, least({_PAST_UNTIL}, {end}, {TREATED}))"


def span(ends: Sequence[str]) -> dict[str, str]:
    """A row is a control from the day it `opens` to the day before it `closes`.

    If it `is_new`, it is among the treated of that last day.
    """
    end = first_end(ends)
    return {
        "opens": OPENS,
        "closes": closing(end),
        "is_new": f"{TREATED_IN_SPAN} AND {TREATED} < {end}",
    }


def changes(patients: str, bounds: Sequence[str] = ()) -> str:
    """From a span of so many people, a row for each `day` on which its cluster changes.

    The controls grow by `change`, and `a` people are treated. Nothing changes on the `bounds`.
    """
    days = [("opens", patients, "0L"), ("closes", f"-{patients}", f"IF(is_new, {patients}, 0L)")]
    days += [(bound, "0L", "0L") for bound in bounds]
    entries = ", ".join(f"named_struct('day', {d}, 'change', {b}, 'a', {a})" for d, b, a in days)
    return f"inline(array({entries}))"


def kept_days(layout: Layout) -> dict[str, str]:
    """The last columns of `weights`, from which pairs are drawn: our name, and the stored one."""
    names = {name: f"dem_{name}" for name in DAYS}
    for i, outcome in enumerate(layout.outcomes):
        names[f"end{i}"] = f"dem_{outcome.name}_end"
        names[f"ending{i}"] = f"dem_{outcome.name}_ending"
    return names
