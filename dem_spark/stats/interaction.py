"""Whether the effect differs between the subgroups: Cochran's Q."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.special import chdtrc

from dem_spark.stats.exact import total

_SAME = ("outcome", "level", "estimand", "measure", "time")


def add_interactions(effects: list[dict[str, Any]]) -> None:
    """Give the rows of all patients their `p_interaction`, if two subgroups have an interval."""
    subgroups = defaultdict(list)
    for row in effects:
        if row["subgroup"] != "all" and row.get("std_error"):
            subgroups[tuple(map(row.get, _SAME))].append((row["theta"], row["std_error"]))
    for row in (row for row in effects if row["subgroup"] == "all"):
        parts = subgroups[tuple(map(row.get, _SAME))]
        if len(parts) > 1:
            theta, error = np.array(parts).T
            weight = (error.min() / error) ** 2
            mean = total(weight * theta) / total(weight)
            row["p_interaction"] = float(
                chdtrc(len(parts) - 1, total(((theta - mean) / error) ** 2))
            )
