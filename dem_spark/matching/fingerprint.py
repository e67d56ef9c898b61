"""Whether two scans saw the same patients, for an input whose files cannot be watched.

Each row gives a number between -1 and 1, and these are added up. Fractions enter smoothly and not
through a hash, since the last bits of a sum in the caller's query may differ from run to run.
What decides a patient's cluster always enters through the hash.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.engine.sql import as_text, balanced, double
from dem_spark.files.watching import input_changed
from dem_spark.matching.bins import bin_index
from dem_spark.reading.source import Patients
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import Sign, Status, kept_rows

_TOTAL = "sum_fingerprint"
_TOLERANCE = 1e-10  # for each row
_ANGLES = 1_000_003


class Fingerprint(NamedTuple):
    rows: int
    total: float | None  # None where the input is watched
    signature: int | None = None  # of the clusters

    def confirm(self, later: Fingerprint) -> None:
        same = self.rows == later.rows and later.signature in (None, self.signature)
        if not same or abs((self.total or 0) - (later.total or 0)) > _TOLERANCE * self.rows:
            raise input_changed(
                "a second scan gave other patients. A table was written to or a view was replaced "
                "meanwhile, or the DataFrame's query or `where` depends on chance or on the clock, "
                "as a sample, a limit or current_date does"
            )


def signs(patients: Patients, analysis: Analysis) -> dict[str, Sign]:
    """For `Layout.signs`."""
    return {_TOTAL: Sign("sum", _of_row(patients, analysis))}


def of_scan(sizes: pd.DataFrame, analysis: Analysis) -> Fingerprint:
    """`sizes` is `Tallies.sizes`."""
    rows = sizes["n_rows" if analysis.count else "n_patients"].sum()
    total = math.fsum(sizes[_TOTAL]) if _TOTAL in sizes else None
    return Fingerprint(int(rows), total, sum(map(int, kept_rows(sizes).signature)))


def of_weights(weights: DataFrame, patients: Patients, analysis: Analysis) -> Fingerprint:
    """`weights` is the table as it was written, which starts with the study's columns."""
    names = [patients.column(name) for name in analysis.columns]
    chosen = f"dem_status <> '{Status.OUTSIDE_WHERE.label}' AS chosen"
    rows = weights.toDF(*names, *weights.columns[len(names) :]).selectExpr(*names, chosen)
    return _of_rows(rows, patients, analysis)


def of_input(patients: Patients, analysis: Analysis) -> Fingerprint:
    """Scans the input as it is now."""
    return _of_rows(patients.rows, patients, analysis)


def _of_rows(rows: DataFrame, patients: Patients, analysis: Analysis) -> Fingerprint:
    count, total = rows.selectExpr("count(1)", f"sum({_of_row(patients, analysis)})").collect()[0]
    return Fingerprint(count, total or 0.0)


def _of_row(patients: Patients, analysis: Analysis) -> str:
    """The `id` is left out: it changes no total, and is often made up by the query."""
    exact, fractions = ["CAST(chosen AS INT)"], []
    for number, name in enumerate(analysis.columns):
        kind, column = patients.kind(name), patients.column(name)
        if kind == "void" or (name == analysis.id and name not in analysis.keys):
            continue
        if kind == "real" and name not in analysis.dated:
            value = f"CAST({column} AS DOUBLE)"
            if name in analysis.bins:
                exact.append(bin_index(value, analysis.bins[name]))
            elif name in analysis.keys:
                exact.append(f"CAST({patients.value(name)} AS DOUBLE)")
            damped = f"signum({value}) * ln(1D + abs({value}))"
            finite = f"abs({value}) < {double(1e300)}"
            fractions.append(f"{double(math.sqrt(number + 2))} * IF({finite}, {damped}, 1000D)")
        else:
            value = patients.value(name)
            exact.append(f"CAST({value} AS BIGINT)" if kind == "integer" else as_text(value, kind))
    angle = f"xxhash64({', '.join(exact)}) % {_ANGLES} * {double(math.tau / _ANGLES)}"
    return f"sin({balanced([angle, *fractions], '+')})"
