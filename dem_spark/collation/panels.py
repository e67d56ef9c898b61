"""The estimates that may stand side by side. Every text and mark comes from a `Shown`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, product
from string import ascii_lowercase
from typing import NamedTuple

from dem_spark.collation.cautions import Caution, cautions_of, concerning
from dem_spark.collation.choice import Choice
from dem_spark.collation.named import NamedResult, time_unit
from dem_spark.reading.cleaning.vocabulary import alike
from dem_spark.report.reasons import MASKED, caption
from dem_spark.report.shown import Finding, Shown
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row

NOT_ANALYSED = "not analysed"


class Question(NamedTuple):
    """What estimates must have in common to share an axis."""

    outcome: str
    level: str | None
    time: float | None
    time_unit: str | None  # of the horizon
    measure: str
    scale: tuple[str, str]  # the measure's label and unit, which tell a risk from a mean
    reference: str | None  # the level that this one is held against


class Estimate(NamedTuple):
    finding: Finding
    measure: Measure

    @property
    def row(self) -> Row:
        return self.finding.effects[self.measure]

    @property
    def question(self) -> Question:
        finding, measure = self
        unit = None if finding.time is None else time_unit(finding.outcome)
        scale, reference = (measure.label, measure.unit.long), finding.outcome.reference_level
        return Question(
            *finding.variable, unit, measure.name, scale, reference and alike(reference)
        )


class Line(NamedTuple):
    """One analysis in one panel."""

    name: str
    shown: Shown
    estimate: Estimate | None  # With none, the line is a gap.
    cautions: list[Caution]

    @property
    def pairs(self) -> str:
        return self.shown.patients.pairs

    @property
    def text(self) -> str:
        if not self.estimate:
            return NOT_ANALYSED
        if self.estimate.finding.masked:
            return MASKED
        if self.estimate.finding.lacks_pairs:
            return "no pairs"
        return self.estimate.measure.text(self.estimate.row, unit=False)

    @property
    def changes_meaning(self) -> bool:
        return any(caution.changes_meaning for caution in self.cautions)

    @property
    def notes(self) -> list[str]:
        notes = [caution.text for caution in self.cautions]
        if not self.estimate:
            return notes
        if reason := self.estimate.finding.masked_for:
            notes.append(caption([reason], self.shown.min_cell, self.shown.phrases))
        elif note := self.estimate.row["note"]:
            notes.append(f"{note[0].upper()}{note[1:]}.")
        return notes


class Panel(NamedTuple):
    """Each analysis' answer to one question. Without any outcome, it has only their pairs."""

    first: Estimate | None  # whose words stand for all
    lines: list[Line]

    @property
    def title(self) -> str:
        if not self.first:
            return f"No {self.lines[0].shown.phrases.outcome}"
        finding = self.first.finding
        return f"{finding.name} by {finding.when}" if finding.when else finding.name

    @property
    def scale(self) -> str:
        return (self.first.measure.axis or self.first.measure.label) if self.first else ""

    @property
    def confidence(self) -> str | None:
        """The level of its intervals, if they all have the same."""
        levels = {line.shown.confidence for line in self.lines if line.estimate}
        return levels.pop() if len(levels) == 1 else None


def panels_of(results: Sequence[NamedResult], choice: Choice, masked: bool) -> list[Panel]:
    shown = {result: result.shown(masked) for result in results}
    cautions = {result: cautions_of(result, results, masked) for result in results}
    offered = {result: choice.offered(shown[result]) for result in results}
    findings = choice.among([finding for some in offered.values() for finding in some])
    firsts: dict[Question, Estimate] = {}
    for finding in _in_order(findings):
        estimate = Estimate(finding, finding.measure_named(choice.measure) or finding.measure)
        firsts.setdefault(estimate.question, estimate)
    answers = {result: {e.question: e for e in _estimates(offered[result])} for result in results}

    def line(result: NamedResult, question: Question | None) -> Line:
        estimate = answers[result].get(question) if question else None
        relevant = concerning(cautions[result], question.outcome if question else None)
        if question and not estimate:  # A gap needs only what may explain it.
            relevant = [caution for caution in relevant if caution.outcome]
        return Line(result.name, shown[result], estimate, relevant)

    panels = [Panel(first, [line(r, asked) for r in results]) for asked, first in firsts.items()]
    return panels or [Panel(None, [line(result, None) for result in results])]


def _estimates(findings: list[Finding]) -> Iterator[Estimate]:
    return (Estimate(finding, measure) for finding in findings for measure in finding.effects)


def _in_order(findings: list[Finding]) -> list[Finding]:
    """Outcomes and levels as they first appear, and each one's horizons by time."""
    outcomes = list(dict.fromkeys(finding.outcome.name for finding in findings))
    levels = list(dict.fromkeys((finding.outcome.name, finding.level) for finding in findings))

    def rank(finding: Finding) -> tuple[int, int, float]:
        name, level, time = finding.variable
        return outcomes.index(name), levels.index((name, level)), math.inf if time is None else time

    return sorted(findings, key=rank)


class Letters:
    """A letter for each different note, in the order in which they first appear."""

    def __init__(self, panels: Iterable[Panel]) -> None:
        notes = dict.fromkeys(n for panel in panels for line in panel.lines for n in line.notes)
        words = (w for size in count(1) for w in product(ascii_lowercase, repeat=size))
        self._letters = dict(zip(notes, map("".join, words), strict=False))

    def of(self, line: Line) -> str:
        letters = [letter for note, letter in self._letters.items() if note in line.notes]
        return f"[{','.join(letters)}]" if letters else ""

    @property
    def footnotes(self) -> list[str]:
        return [f"[{letter}] {note}" for note, letter in self._letters.items()]
