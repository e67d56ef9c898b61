"""Who is in whose reach, in exact fractions of the decimals that a reader of the data sees."""

import math
from collections import defaultdict
from fractions import Fraction
from numbers import Number

import pandas as pd

EPOCH = pd.Timestamp("1970-01-01")


def exact(value):
    """A missing value gives None, and a date its day since 1970. Infinity stays as it is."""
    if pd.isna(value):
        return None
    if not isinstance(value, Number):
        return (pd.Timestamp(value) - EPOCH).days
    if math.isinf(value):
        return float(value)
    # The text of a single-precision 1.1 is "1.1" too.
    fraction = Fraction(str(value))
    return int(fraction) if fraction.denominator == 1 else fraction


def points(data, within):
    """Each row's values in the covariates that have a tolerance."""
    columns = [[exact(value) for value in data[name].to_numpy()] for name in within]
    return [tuple(column[i] for column in columns) for i in range(len(data))]


def exact_covariates(settings):
    """A covariate with a tolerance of 0 is one of them."""
    return [name for name in settings["covariates"] if not settings.get("within", {}).get(name)]


def tolerances(settings):
    return {name: exact(most) for name, most in settings.get("within", {}).items() if most}


def in_reach(one, other, within):
    """Equal values always are, so a missing or an infinite one matches only its like."""
    return all(
        x == y or (x is not None and y is not None and abs(x - y) <= most)
        for x, y, most in zip(one, other, within.values(), strict=True)
    )


def cells(treated, controls, within):
    """Both groups map a line to its cluster and point. This gives each cell's lines and pool."""
    alike, candidates = defaultdict(list), defaultdict(list)
    for line, pattern in treated.items():
        alike[pattern].append(line)
    for line, (cluster, point) in controls.items():
        candidates[cluster].append((line, point))
    for (cluster, point), cell in alike.items():
        yield cell, [line for line, other in candidates[cluster] if in_reach(point, other, within)]
