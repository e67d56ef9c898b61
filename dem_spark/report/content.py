"""The records behind the card, the report and the figures."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.report.formats import moment
from dem_spark.report.names import Names
from dem_spark.stats.curves import SAME_TIME
from dem_spark.stats.distribution import Distribution
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import ARMS, Outcome, Study

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Finding:
    """One outcome, or one level of it, in one subgroup.

    A time outcome has one for each horizon, and then one for the hazard ratio.
    """

    summary: Row
    effects: dict[str, Row]  # by measure, for the study's estimand
    crude: dict[str, Row]
    outcome: Outcome
    names: Names
    time: float | None = None

    @property
    def binary(self) -> bool:
        """Whether its means are risks."""
        return "risk_ratio" in self.effects

    @property
    def has_distribution(self) -> bool:
        return self.binary and not self.outcome.time

    @property
    def measure(self) -> str:
        """The one that stands for it in a list."""
        return "difference" if "difference" in self.effects else "hazard_ratio"

    @property
    def known(self) -> bool:
        return self.effects[self.measure]["estimate"] is not None

    @property
    def subgroup(self) -> str:
        return str(self.summary["subgroup"])

    @property
    def subgroup_name(self) -> str:
        return self.names.subgroup(self.subgroup)

    @property
    def variable(self) -> tuple[str, str | None, float | None]:
        return self.summary["outcome"], self.summary["level"], self.time

    @property
    def name(self) -> str:
        outcome, level, _ = self.variable
        return self.names.outcome(outcome, self.outcome.event if level is None else (level,))

    @property
    def when(self) -> str:
        unit = "day" if self.outcome.since else "time"
        return "" if self.time is None else f"{unit} {moment(self.time)}"

    @property
    def title(self) -> str:
        if not self.outcome.time:
            return self.name
        return f"{self.name} by {self.when}" if self.when else f"{self.name}, hazard ratio"


class Section(NamedTuple):
    """The whole study's findings on one outcome or level."""

    findings: list[Finding]

    @property
    def outcome(self) -> Outcome:
        return self.findings[0].outcome

    @property
    def title(self) -> str:
        return self.findings[0].name

    @property
    def lead(self) -> Finding:
        """Of a time outcome, the last horizon with an estimate, or else the hazard ratio."""
        known = [finding for finding in self.findings if finding.when and finding.known]
        return (known or self.findings)[-1]


class Survival(NamedTuple):
    """One group's rows of the table `survival`."""

    time: Array
    at_risk: Array
    risk: Array
    n_at_risk: Array
    n_events: Array
    n_competing: Array
    n_censored: Array

    @property
    def totals(self) -> list[int]:
        return self.before(np.inf)

    def before(self, time: float) -> list[int]:
        """The patients who left earlier: with the event, with a competing one, and censored."""
        earlier = slice(self._first_from(time))
        return [int(n[earlier].sum()) for n in (self.n_events, self.n_competing, self.n_censored)]

    def remaining(self, time: float) -> tuple[float, int]:
        """The weight at risk, and the patients."""
        later = slice(self._first_from(time), None)
        return self.at_risk[later].max(initial=0), self.n_at_risk[later].max(initial=0)

    def events_by(self, time: float) -> int:
        return int(self.n_events[: self._first_after(time)].sum())

    def risk_by(self, time: float) -> float:
        return float(self.risk[: self._first_after(time)].max(initial=0))

    def _first_from(self, time: float) -> int:
        return int(np.searchsorted(self.time, time * (1 - SAME_TIME)))

    def _first_after(self, time: float) -> int:
        return int(np.searchsorted(self.time, time * (1 + SAME_TIME), side="right"))


class Content:
    def __init__(self, manifest: Row, tables: dict[str, pa.Table], study: Study) -> None:
        self.manifest, self._tables, self.study = manifest, tables, study
        self.names = Names(manifest, study)
        self.labels = {arm: self.names.arm(arm) for arm in ARMS}
        self.confidence = f"{100 * (1 - study.alpha):.10g}%"

    def rows(self, table: str) -> list[Row]:
        return list(self._tables[table].to_pylist())

    @property
    def warnings(self) -> list[str]:
        """Release 0.1 also stored some about estimands that the study does not ask for."""
        stored = self.manifest["warnings"]
        return [text for text in stored if not text.startswith("Only for other estimands")]

    @cached_property
    def whole(self) -> Row:
        return dict(self._tables["summary"].slice(0, 1).to_pylist()[0])

    @cached_property
    def findings(self) -> list[Finding]:
        effects = self._tables["effects"]
        chosen = _by_measure(effects.filter(pc.equal(effects["estimand"], self.study.estimand)))
        crude = _by_measure(self._tables["crude"])
        return [
            Finding(row, chosen[_key(row), time], crude[_key(row), time], outcome, self.names, time)
            for row in sorted(
                self.rows("summary"), key=lambda r: self.names.subgroup_rank(r["subgroup"])
            )
            if (outcome := self.study.outcome(row["outcome"]))
            for time in (*outcome.at, None)
        ]

    @cached_property
    def characteristics(self) -> list[Row]:
        """The rows of `balance` with their `smallest_count`, and those of `levels` among them."""
        levels, found = defaultdict(list), []
        for row in self.rows("levels"):
            levels[row["covariate"]].append(row)
        for row, other in zip(self.rows("balance"), self.rows("representation"), strict=True):
            found.append(row | {"smallest_count": other["smallest_count"]})
            found += levels.pop(row["covariate"], [])
        for row in found:
            for arm in ARMS if row["matched_on"] is None else ():  # of an earlier release
                for when, size in (("before", self.whole[f"n_{arm}"]), ("after", self.weight)):
                    row[f"count_{arm}_{when}"] = (row[f"mean_{arm}_{when}"] or 0) * size
        return found

    @property
    def weight(self) -> int:
        """What each group's weights add up to."""
        a, b = (self.whole[f"matchable_{arm}"] for arm in ARMS)
        return int(
            {"atm": self.whole["pairs"], "att": a, "atc": b, "ate": a + b}[self.study.estimand]
        )

    @property
    def allows_for_sites(self) -> bool:
        """With too few of them, the intervals are the plain ones."""
        return any(r["degrees_of_freedom"] for f in self.overall for r in f.effects.values())

    @property
    def overall(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.subgroup == "all"]

    @property
    def sections(self) -> list[Section]:
        return [Section(list(own)) for _, own in groupby(self.overall, lambda f: f.variable[:2])]

    def subgroups(self, finding: Finding) -> list[Finding]:
        return [f for f in self.findings if f.variable == finding.variable and f.subgroup != "all"]

    def survival(self, subgroup: str, outcome: str, arm: str) -> Survival:
        columns, places = self._survival
        return Survival(*(own[places.get((subgroup, outcome, arm), [])] for own in columns))

    @cached_property
    def _survival(self) -> tuple[list[Array], dict[Any, Array]]:
        table, keys = self._tables["survival"], ["subgroup", "outcome", "arm"]
        places = table.select(keys).to_pandas().groupby(keys).indices
        return [table[name].to_numpy() for name in Survival._fields], places

    def distribution(self, finding: Finding, arm: str) -> Distribution:
        table = self._tables["distribution"]
        for name, value in zip(
            ("subgroup", "outcome", "level", "arm"), (*_key(finding.summary), arm), strict=True
        ):
            if value is not None:
                table = table.filter(pc.equal(table[name], value))
        return Distribution(table["events"][0].as_py(), np.asarray(table["probability"]))


def _key(row: Row) -> tuple[Any, ...]:
    return row["subgroup"], row["outcome"], row["level"]


def _by_measure(table: pa.Table) -> dict[tuple[Any, ...], dict[str, Row]]:
    found: dict[tuple[Any, ...], dict[str, Row]] = defaultdict(dict)
    for row in table.to_pylist():
        found[_key(row), row["time"]][row["measure"]] = row
    return found
