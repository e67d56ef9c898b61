"""Too many different times are rounded, so that the curves fit on the driver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dem_spark.engine.sql import double
from dem_spark.errors import DemError
from dem_spark.study import limits

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from dem_spark.outcomes.base import Outcome

TIMES_AT_MOST = 100_000


def digits_for(rows: DataFrame, outcome: Outcome) -> int | None:
    """The digits to which the column `time` is rounded, if at all. With two, any would fit."""
    for digits in (None, 5, 4, 3):
        times = rows.selectExpr(rounded(digits, outcome)).distinct()
        if times.limit(TIMES_AT_MOST + 1).count() <= TIMES_AT_MOST:
            return digits
    return 2


def rounded(digits: int | None, outcome: Outcome) -> str:
    """Rounded up, but never past a horizon or a window's edge, so that no event crosses one."""
    if digits is None:
        return "time"
    # The powers are read from text, as pow() differs between the engines in the last bit.
    places = f"CAST({digits - 1} - floor(log10(greatest(time, 1e-100D))) AS INT)"
    power = f"CAST(concat('1e', CAST(abs({places}) AS STRING)) AS DOUBLE)"
    scaled = f"IF({places} >= 0, time * {power}, time / {power})"
    whole = f"CAST(ceil({scaled} - 1e-7D) AS DOUBLE)"
    time = f"IF({places} >= 0, {whole} / {power}, {whole} * {power})"
    horizons = map(double, (*outcome.at, *outcome.window.edges))
    caps = "".join(f", IF(time <= {at}, {at}, NULL)" for at in horizons)
    return f"least({time}{caps})" if caps else time


def check_rows(rows: int, outcome: Outcome) -> None:
    if rows > limits.CURVE_ROWS:
        raise DemError(
            f"The curves of '{outcome.name}' would take over {limits.CURVE_ROWS:,} rows, which is "
            "the limit. Use fewer subgroups in `by`, or a coarser `time`, such as months."
        )
