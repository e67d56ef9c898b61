"""Sums of doubles that lose no digits and do not depend on the order of the rows.

Each value, and its square, is cut into parts of a few bits on a grid that its own size fixes.
Parts of values of like size then add without rounding, and that is just when the variance
needs it: q/n - mean^2 cancels only if the values lie close together. The sums of the parts are
plain totals, so they merge by addition.

A measure with a `scale` cuts all smaller values on one grid, so that small and large ones add
without rounding too. Parts of 21 bits leave room for billions of patients. The product's rounding
error is Dekker's (Numerische Mathematik 18, 1971).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.kinds import double
from dem_spark.study.layout import Measure
from dem_spark.study.values import ARMS


def sums(names: Iterable[str]) -> list[Column]:
    return [F.expr(f"sum({name}) AS {name}") for name in names]


def with_parts(frame: DataFrame, measures: Sequence[Measure]) -> DataFrame:
    """Add the parts of each measure's column, which must be finite or null."""
    if not measures:
        return frame
    squares, parts = [], []
    for measure in measures:
        value = measure.column
        square, error, size = f"{value}_p", f"{value}_e", f"{value}_s"
        squares.append(f"{value} * {value} AS {square}")
        if not measure.whole:
            squares.append(f"{_product_error(value, value)} AS {error}")
        if measure.whole:
            texts = [value, square]
        elif measure.scale:
            scale = double(measure.scale)
            if measure.bounded:
                size = scale
            else:
                squares.append(f"IF(abs({value}) > {scale}, abs({value}), {scale}) AS {size}")
            p = _cut(square, f"{size} * {size}", 21, 42, 63, 84)
            e = _cut(error, f"{size} * {size}", 63, 84)
            lower = (f"{own} + {other}" for own, other in zip(p[2:], e, strict=True))
            texts = [*_cut(value, size, 21, 42), p[0], p[1], *lower]
        else:
            p, e = _cut(square, square, 21, 42), _cut(error, square, 63, 84)
            texts = [*_cut(value, value, 21, 42), p[0], p[1], f"{p[2]} + {e[0]}", e[1], e[2]]
        names = measure.sums + measure.squares
        parts += [f"{text} AS {name}" for text, name in zip(texts, names, strict=True)]
    return frame.selectExpr("*", *squares).selectExpr("*", *parts)


def with_centred_moments(
    clusters: DataFrame, measures: Sequence[Measure], pool: str = ""
) -> DataFrame:
    """Add each arm's sum of squared deviations, and the difference of the two means.

    With `pool`, the totals are read from the columns that have that prefix.
    """
    if not measures:
        return clusters
    sizes = {arm: f"CAST(greatest({pool or 'n_'}{arm}, 1L) AS DOUBLE)" for arm in ARMS}
    sums, centres, rests, moments = [], [], [], []
    for measure in measures:
        for arm in ARMS:
            stem, n = f"{measure.column}_{arm}", sizes[arm]
            s = [f"{pool}{part}_{arm}" for part in measure.sums]
            q = [f"{pool}{part}_{arm}" for part in measure.squares]
            high, low, centre, rest = (f"{stem}_{x}" for x in ("high", "low", "centre", "rest"))
            sums.append(f"{s[0]} + {s[1]} + {s[2]} AS {high}")
            centres += [f"{s[0]} - {high} + {s[1]} + {s[2]} AS {low}", f"{high} / {n} AS {centre}"]
            # The exact sum is n * centre + rest, so squared over n it is centre * (sum + rest).
            rests.append(f"{high} - {n} * {centre} - {_product_error(n, centre)} + {low} AS {rest}")
            deviations = (
                f"{q[0]} - {centre} * {high} + {q[1]} + {q[2]} - {_product_error(centre, high)}"
                f" + {q[3]} + {q[4]} - {centre} * ({low} + {rest})"
            )
            noise = f"{q[0]} * {double(2.0**-100)}"
            moments.append(
                f"coalesce(nullif(greatest({deviations}, {noise}), {noise}), 0D) AS {stem}_ss"
            )
        t, c = (f"{measure.column}_{arm}" for arm in ARMS)
        moments.append(
            f"({t}_centre - {c}_centre) + ({t}_rest / {sizes['treated']}"
            f" - {c}_rest / {sizes['control']}) AS {measure.column}"
        )
    for step in (sums, centres, rests, moments):
        clusters = clusters.selectExpr("*", *step)
    return clusters


def narrow_parts(value: str) -> list[str]:
    return _cut(value, value, 26)


def _cut(value: str, scale: str, *bits: int) -> list[str]:
    """Parts that add up to the value, ending this many bits below the top bit of `scale`."""
    shifts = [f"{scale} * {double(2.0 ** (53 - depth))}" for depth in bits]
    rounded = [f"(({shift} + {value}) - {shift})" for shift in shifts]
    uppers, lowers = [*rounded[1:], value], rounded
    return [rounded[0], *(f"({a} - {b})" for a, b in zip(uppers, lowers, strict=True))]


def _product_error(x: str, y: str) -> str:
    (x1, x2), (y1, y2) = _halves(x), _halves(y)
    return f"({x1} * {y1} - {x} * {y} + {x1} * {y2} + {x2} * {y1} + {x2} * {y2})"


def _halves(value: str) -> tuple[str, str]:
    scaled = f"{value} * 134217729D"
    high = f"({scaled} - ({scaled} - {value}))"
    return high, f"({value} - {high})"
