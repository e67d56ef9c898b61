"""Which of the estimates to show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dem_spark.errors import DemError
from dem_spark.report.shown import Finding, Shown
from dem_spark.study import formats
from dem_spark.study.words import fold, listing, suggest


class Choice(NamedTuple):
    """What is None is left open."""

    outcome: str | None = None
    level: str | None = None
    time: float | str | None = None  # a horizon as a number, or as the report words it
    measure: str | None = None

    def offered(self, shown: Shown) -> list[Finding]:
        """A time outcome's rates come only where a measure is asked for."""
        rates = [rates.finding for rates in shown.rates.values()] if self.measure else []
        return shown.compared + rates

    def among(self, findings: Sequence[Finding]) -> list[Finding]:
        """The findings that fit. It stops if a part of the choice fits none."""
        chosen = list(findings)
        if self.outcome is not None:
            known = [finding.outcome.name for finding in chosen]
            chosen = [finding for finding in chosen if finding.outcome.name == self.outcome]
            _require(chosen, "outcome", self.outcome, known)
        if self.level is not None:
            known = [finding.level for finding in chosen if finding.level is not None]
            chosen = [finding for finding in chosen if finding.level == str(self.level)]
            _require(chosen, "level", self.level, known)
        if self.time is not None:
            known = [_horizon(finding) for finding in chosen if finding.time is not None]
            chosen = [finding for finding in chosen if _is_at(finding, self.time)]
            _require(chosen, "time", self.time, known)
        if self.measure is not None:
            known = [measure.name for finding in chosen for measure in finding.effects]
            chosen = [finding for finding in chosen if finding.measure_named(self.measure)]
            _require(chosen, "measure", self.measure, known)
        return chosen


def _horizon(finding: Finding) -> str:
    """As it can be asked for."""
    return finding.when if finding.outcome.time_unit else formats.moment(finding.time or 0)


def _is_at(finding: Finding, time: float | str) -> bool:
    if finding.time is None:
        return False
    try:
        number = float(time)
    except (TypeError, ValueError):
        return fold(str(time)) == fold(finding.when)
    return formats.moment(number) == formats.moment(finding.time)


def _require(chosen: list[Finding], what: str, wanted: object, known: list[str]) -> None:
    if not chosen:
        fix = f"Choose one of {listing(dict.fromkeys(known), 20)}." if known else "Leave it out."
        raise DemError(
            f"No analysis has the {what} '{wanted}' among the estimates that are asked for."
            f"{suggest(str(wanted), known)} {fix}"
        )
