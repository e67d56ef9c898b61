"""The records behind the card, the report and the figures."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.stats.distribution import Distribution
from dem_spark.study.definition import ARMS, Study

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Finding:
    """One outcome, or one level of it, in one subgroup."""

    summary: Row
    effects: dict[str, Row]  # by measure, for the study's estimand
    crude: dict[str, Row]
    event: str | None

    @property
    def binary(self) -> bool:
        return "risk_ratio" in self.effects

    @property
    def subgroup(self) -> str:
        return str(self.summary["subgroup"])

    @property
    def variable(self) -> tuple[str, str | None]:
        return self.summary["outcome"], self.summary["level"]

    @property
    def title(self) -> str:
        outcome, level = self.variable
        value = self.event if level is None else level
        return outcome if value is None else f"{outcome} = {value}"


class Content:
    def __init__(self, manifest: Row, tables: dict[str, pa.Table], study: Study) -> None:
        self.manifest, self._tables, self.study = manifest, tables, study
        self.labels = {arm: _label(study, arm) for arm in ARMS}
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
        events = {
            outcome.name: " or ".join(outcome.event) or None for outcome in self.study.outcomes
        }
        return [
            Finding(row, chosen[_key(row)], crude[_key(row)], events[row["outcome"]])
            for row in self.rows("summary")
            if row["outcome"] is not None
        ]

    @property
    def overall(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.subgroup == "all"]

    def distribution(self, finding: Finding, arm: str) -> Distribution:
        table = self._tables["distribution"]
        for name, value in zip(
            ("subgroup", "outcome", "level", "arm"), (*_key(finding.summary), arm), strict=True
        ):
            if value is not None:
                table = table.filter(pc.equal(table[name], value))
        return Distribution(table["events"][0].as_py(), np.asarray(table["probability"]))


def _label(study: Study, arm: str) -> str:
    """A bare 1 or Yes says little, so it comes with its column's name."""
    value = str(getattr(study, arm))
    bare = len(value) < 2 or value.lower() in ("yes", "no", "true", "false", "ja", "nein")
    return f"{study.treatment}={value}" if bare or value.isdigit() else value


def _key(row: Row) -> tuple[Any, ...]:
    return row["subgroup"], row["outcome"], row["level"]


def _by_measure(table: pa.Table) -> dict[tuple[Any, ...], dict[str, Row]]:
    found: dict[tuple[Any, ...], dict[str, Row]] = defaultdict(dict)
    for row in table.to_pylist():
        found[_key(row)][row["measure"]] = row
    return found
