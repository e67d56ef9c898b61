"""One outcome's appearances in some cells. They stream into sums, and are never stored."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs.spans import TREATED
from dem_spark.engine.sql import named
from dem_spark.reading.stacking import union
from dem_spark.study.layout import CENSORED, ENDS
from dem_spark.study.values import ARMS
from dem_spark.totals.risk_sets.cells import Cells, window_bound
from dem_spark.totals.risk_sets.partners import CLASS, Treated
from dem_spark.totals.risk_sets.stretches import Lines, by_place

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome

_LINE = ["cluster", "subgroup", "leaves", "ending"]

# Adds the influences to appearances, by their `subgroup`, `time` and `ending`.
LookUp = Callable[[DataFrame], DataFrame]


class Appearances:
    def __init__(self, cells: Cells, outcome: Outcome) -> None:
        position = cells.layout.outcomes.index(outcome)
        self._cells, self._position, self._window = cells, position, outcome.window
        end, status = f"end{position}", f"status{position}"
        # As a control, a row `leaves` when it is treated. An event on that very day still counts.
        self._rows = cells.rows.selectExpr(
            "*",
            f"least({end}, {TREATED}) AS leaves",
            f"{len(ENDS)} + IF({end} <= {TREATED}, {status}, {CENSORED}) AS ending",
            f"{end} AS ends_on",
            f"{status} AS status",
            "IF(weight_treated > 0, beyond, -1) AS place",
        )
        self._controls = Lines(self._rows, _LINE, cells)
        self._treated = Treated(cells, position)

    def listed(self) -> DataFrame:
        """By `subgroup`, `time` and `ending`. Each has a `share` of its cell's `h` or `m`."""

        def chosen(rows: DataFrame, time: str, ending: object, share: str) -> DataFrame:
            columns = {"time": f"{time} - day", "ending": f"CAST({ending} AS INT)", "share": share}
            return rows.selectExpr("subgroup", *named(columns), "h", "least(a, b) AS m")

        controls = self._in_cells(by_place(self._controls.spans, self._cells))
        staying = self._treated.classes.where("staying > 0")
        parts = [
            chosen(controls, "leaves", "ending", "patients / b"),
            chosen(staying, "ends_on", "status", "patients / a * (staying / b)"),
        ]
        for met in self._treated.censorings:
            parts.append(chosen(met, "treated_on", CENSORED, "sharing / a * (partners / b)"))
        return union(parts)

    def times(self) -> DataFrame:
        """By row and group: the `ending`, the `longest` time, and the `shortest` that counts."""
        cells, facts = self._cells, ("subgroup", "person", "patients", *self._cells.origin)
        controls = self._rows.where("beyond > first")
        firsts = cells.cells.selectExpr("cluster", "place AS first", "day AS first_day")
        controls, latest = firsts.join(controls, ["cluster", "first"], "inner"), "last_day"
        if self._window.start:
            bound = window_bound(self._position, self._window.bounds[0])
            controls = cells.at(controls, bound, {"inside": "place", "latest": "previous_day"})
            latest = "IF(inside > first, latest, NULL)"
        times = "leaves - first_day AS longest", f"leaves - {latest} AS shortest"
        classes = self._treated.classes.selectExpr(
            *CLASS,
            f"IF(staying > 0, status, {CENSORED}) AS own_ending",
            "IF(staying > 0, ends_on, last) - day AS time",
        )
        treated = classes.join(self._rows, CLASS, "inner")
        return controls.selectExpr(*facts, "ending", *times).union(
            treated.selectExpr(*facts, "own_ending", "time AS longest", "time AS shortest")
        )

    def influence(self, look_up: LookUp, names: Sequence[str]) -> DataFrame:
        """Each row that has a weight, with its z in each group as <name>_<arm>."""

        def weighted(rows: DataFrame, weight: str) -> DataFrame:
            rows = look_up(rows.selectExpr("*", f"{weight} AS weight"))
            return rows.withColumns({name: F.col(name) * F.col("weight") for name in names})

        def as_control(places: DataFrame) -> DataFrame:
            return weighted(self._in_cells(places).selectExpr("*", "leaves - day AS time"), "h / b")

        def as_censored(met: DataFrame) -> DataFrame:
            appearance = "treated_on - day AS time", f"{CENSORED} AS ending"
            return weighted(met.selectExpr("*", *appearance), "partners")

        span = [*_LINE, "first", "beyond"]
        controls = self._controls.sums(as_control, names)
        controls = controls.selectExpr(*span, *(f"{name} AS {name}_control" for name in names))

        censored = self._treated.with_totals(as_censored, dict.fromkeys(names, F.sum))
        censored = censored.selectExpr(*CLASS, "h / a / b AS share", *names)
        staying = self._treated.classes.where("staying > 0")
        staying = weighted(
            staying.selectExpr("*", "ends_on - day AS time", "status AS ending"), "staying"
        )
        staying = staying.selectExpr(*CLASS, *(f"{name} AS {name}_own" for name in names))
        both = (
            f"share * (coalesce({n}, 0D) + coalesce({n}_own, 0D)) AS {n}_treated" for n in names
        )
        treated = staying.join(censored, CLASS, "right").selectExpr(*CLASS, *both)

        rows = self._rows.where("weight_treated > 0 OR beyond > first")
        rows = treated.join(controls.join(rows, span, "right"), CLASS, "right")
        sums = (f"coalesce({n}_{arm}, 0D) AS {n}_{arm}" for n in names for arm in ARMS)
        facts = "cluster", "subgroup", "person", "patients", *self._cells.layout.site_key
        facts += tuple(self._cells.origin)
        return rows.selectExpr(*facts, "weight_treated + weight_control AS weight", *sums)

    def _in_cells(self, places: DataFrame) -> DataFrame:
        cells = self._cells.cells.select("cluster", "place", "day", "a", "b", "h")
        return cells.join(places, ["cluster", "place"], "inner")
