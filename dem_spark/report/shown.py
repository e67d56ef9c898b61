"""All that the card, the report and the figures know of a result. What is masked is not in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from dem_spark.checks.diagnostic import Severity
from dem_spark.outcomes.base import Outcome
from dem_spark.reading.names import Names
from dem_spark.report.characteristic import Characteristic, RowNames
from dem_spark.report.phrases import Phrases, phrases_of
from dem_spark.report.reasons import Noted, Reason
from dem_spark.report.time_axis import TimeAxis
from dem_spark.stats.distribution import Distribution
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.estimands import Estimand
from dem_spark.study.table_formats import TableFormat
from dem_spark.study.values import ARMS

Variable = tuple[str, str | None, float | None]  # an outcome, its level and its horizon


class Conditional(NamedTuple):
    """An estimate within clusters."""

    measure: Measure
    row: Row  # Where it is masked, every figure is None.
    masked_for: Reason | None


@dataclass(frozen=True, eq=False)
class Finding:
    """One outcome, or one level of it, in one subgroup.

    A time outcome has one for each horizon, and then one for the hazard ratio.
    """

    outcome: Outcome
    level: str | None
    time: float | None
    subgroup: str
    names: Names
    pairs: str
    lacks_pairs: bool  # whether it is shown to have none
    # By measure, and for the study's estimand. Where they are masked, every figure is None.
    effects: dict[Measure, Row]
    crude: dict[Measure, Row]
    masked_for: Reason | None
    crude_masked_for: Reason | None
    events: Sequence[str] = ()  # each group's, weighted, if it has any to count
    # Only the whole study has these.
    crude_events: Sequence[str] = ()
    summary: Row = field(default_factory=dict)
    distributions: Sequence[Distribution] = ()
    conditional: Sequence[Conditional] = ()

    @property
    def masked(self) -> bool:
        return self.masked_for is not None

    @property
    def crude_masked(self) -> bool:
        return self.crude_masked_for is not None

    @property
    def measure(self) -> Measure:
        """The one that stands for it in a list."""
        return next(iter(self.effects))

    def measure_named(self, name: str | None) -> Measure | None:
        """With no name, it is `measure`."""
        return next((measure for measure in self.effects if name in (None, measure.name)), None)

    @property
    def known(self) -> bool:
        return self.effects[self.measure]["estimate"] is not None

    @property
    def is_reference(self) -> bool:
        return self.level is not None and self.level == self.outcome.reference_level

    @property
    def subgroup_name(self) -> str:
        return self.names.subgroup(self.subgroup)

    @property
    def variable(self) -> Variable:
        return self.outcome.name, self.level, self.time

    @property
    def name(self) -> str:
        values = self.outcome.event if self.level is None else (self.level,)
        if self.outcome.value_column != self.outcome.name:  # The name was chosen to say it all.
            values = ()
        name, window = self.names.outcome(self.outcome.name, values), self.outcome.window_words
        if (reference := self.outcome.reference_level) is not None and not self.is_reference:
            return f"{name} against {self.names.value(self.outcome.name, reference)}"
        return f"{name} ({window})" if window else name

    @property
    def when(self) -> str:
        return "" if self.time is None else self.outcome.moment(self.time)

    @property
    def title(self) -> str:
        return self.title_for(self.measure)

    def title_for(self, measure: Measure) -> str:
        """A finding that a ratio stands for names its measure, since others give a difference."""
        if self.when:
            return f"{self.name} by {self.when}"
        return f"{self.name}, {measure.label.lower()}" if self.measure.is_ratio else self.name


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
        """The finding at the last horizon that has an estimate, or else the last finding."""
        known = [finding for finding in self.findings if finding.when and finding.known]
        return (known or self.findings)[-1]


class AtRisk(NamedTuple):
    number: str
    is_rounded: bool = False

    def text(self, about: str = "about ") -> str:
        return Noted(about + self.number, Reason.ENDINGS) if self.is_rounded else self.number


class Curve(NamedTuple):
    """One group's curve."""

    times: Array  # the corners of its line
    risks: Array
    band: tuple[Array, Array] | None  # the lower and the upper limit at each corner
    pooled: bool  # whether steps were taken together to hide a small count
    at_risk: dict[float, AtRisk]  # at the ticks and the horizons
    # The patients with the event, with a competing one, censored, and gone before the window.
    totals: Sequence[str]


class Curves(NamedTuple):
    groups: dict[str, Curve]
    axis: TimeAxis


class Rates(NamedTuple):
    """Those of a time outcome in the whole study."""

    finding: Finding  # Its rows hold each group's person-time and rate too.
    median_follow_up: Sequence[str]  # each group's


class Periods(NamedTuple):
    edges: Array  # on the axis of the days, with a date as its number
    counts: Array  # from each edge to before the next


class Days(NamedTuple):
    """The treated of risk sets, by the day of their treatment."""

    paired: Periods
    unpaired: Periods | None  # None if they are masked
    step: float  # the length of a period that is not pooled
    pooled: bool  # whether days were taken together to hide a small count


class Box(NamedTuple):
    number: str
    label: str
    groups: Sequence[str] = ()  # the same by group, where that is known and may be shown


class Stage(NamedTuple):
    box: Box
    removed: Sequence[Box] = ()  # on the way to the next stage


class Patients(NamedTuple):
    """Each sequence has a text for each group."""

    flow: list[Stage]
    reasons: frozenset[str]  # the steps of `attrition` that the flow shows to have left some out
    has_criteria: bool  # whether the flow has a step for each criterion of `where`
    left_out: Sequence[str]  # before matching; empty if none were, or it is not known
    cohort: Sequence[str]
    matchable: Sequence[str]
    shares: Sequence[float | None]  # of the matchable
    effective: Sequence[str]
    few_unmatched: Sequence[bool]  # whom the characteristics leave out
    pairs: str
    pairs_in_words: str
    weight: str  # what each group's weights add up to
    log10_matchings: float | None
    clusters: int | None  # where no count is masked, or none follows in a case-control study
    # Only where no count is masked.
    rows: tuple[int, int] | None  # left out before matching, and read


class ShownWarning(NamedTuple):
    text: str
    severity: Severity


class Round(NamedTuple):
    pairs: str  # that it added
    so_far: Row | None  # the first outcome's estimate, unless it is masked


@dataclass(frozen=True)
class Shown:
    min_cell: int
    hides: bool  # whether anything is masked
    study: Study  # without `where` and `input`
    names: Names
    facts: Mapping[str, Any]  # of the manifest, those that say nothing of a patient
    table_versions: list[tuple[TableFormat, int]]  # those that were read
    conditions: list[str]  # each source's `where`
    settings: Row
    warnings: list[ShownWarning]
    imbalance: dict[str, str]  # for each column that still differs, its figure if it has one
    patients: Patients
    has_pairs: bool
    findings: list[Finding]
    curves: dict[str, Curves]  # of the time outcomes whose hazard ratio is not masked
    rates: dict[str, Rates]  # of the time outcomes, unless the result was stored without them
    days: Days | None  # in risk sets, unless nobody is treated or they are masked
    rounds: list[Round]
    rounds_of: Variable | None  # the finding that they follow
    characteristics: list[Characteristic]
    masked_parts: frozenset[str]  # those that any characteristic lacks
    reasons: Mapping[str, Reason]  # for each column of which something is masked
    flags: frozenset[str]  # the columns of 0 and 1
    unnamed: frozenset[str]  # the columns with levels of which nothing is shown, not even a name

    @property
    def analysis(self) -> Analysis:
        return self.study.analysis

    @property
    def labels(self) -> dict[str, str]:
        return {arm: self.names.arm(arm) for arm in ARMS}

    @cached_property
    def phrases(self) -> Phrases:
        return phrases_of(self.analysis, self.has_sets)

    @property
    def has_sets(self) -> bool:
        """Whether the cases and controls came in matched sets."""
        return bool(self.facts.get("set_ids"))

    @property
    def confidence(self) -> str:
        return f"{100 * (1 - self.analysis.alpha):.10g}%"

    @cached_property
    def row_names(self) -> RowNames:
        return RowNames(self.names, self.analysis, self.characteristics)

    @property
    def estimand(self) -> Estimand:
        return self.analysis.estimand

    @property
    def weighted_whom(self) -> str:
        """Whom the weighted figures describe."""
        name = self.estimand.name
        return f"{self.phrases.estimands.get(name, self.estimand.whom)} ({name})"

    @property
    def estimated_whom(self) -> str:
        """Whom the estimates describe."""
        return self.phrases.estimated_whom or self.weighted_whom

    @property
    def allows_for_sites(self) -> bool:
        """With too few of them, the intervals are the plain ones."""
        return any(r["degrees_of_freedom"] for f in self.overall for r in f.effects.values())

    @cached_property
    def masks_findings(self) -> bool:
        return any(finding.masked or finding.crude_masked for finding in self.findings)

    @cached_property
    def overall(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.subgroup == "all"]

    @cached_property
    def compared(self) -> list[Finding]:
        """Those of `overall` that are no reference level."""
        return [finding for finding in self.overall if not finding.is_reference]

    @cached_property
    def sections(self) -> list[Section]:
        return [Section(list(same)) for _, same in groupby(self.overall, lambda f: f.variable[:2])]

    def subgroups(self, finding: Finding) -> list[Finding]:
        return self._subgroups[finding.variable]

    @cached_property
    def _subgroups(self) -> dict[Variable, list[Finding]]:
        subgroups: dict[Variable, list[Finding]] = defaultdict(list)
        for finding in self.findings:
            if finding.subgroup != "all":
                subgroups[finding.variable].append(finding)
        return subgroups
