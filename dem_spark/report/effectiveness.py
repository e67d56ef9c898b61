"""The effectiveness, one minus a ratio, as studies of vaccines give it."""

from __future__ import annotations

from dem_spark.outcomes.binary import RISK_RATIO
from dem_spark.outcomes.time.contrasts import HAZARD_RATIO
from dem_spark.report.shown import Finding, Section, Shown
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.study import formats

# Each ratio that has one, with its abbreviation and what it compares.
_RATIOS = {RISK_RATIO: ("RR", "risk"), HAZARD_RATIO: ("HR", "hazard")}
_MOST_PLACES = 6


def is_given(shown: Shown, measure: Measure) -> bool:
    return shown.phrases.has_effectiveness and measure in _RATIOS


def label(measure: Measure) -> str:
    return f"Effectiveness (1 - {_RATIOS[measure][0]})"


def text(row: Row, interval: bool = True) -> str:
    """From a ratio's row, as a table prints it."""
    if row["estimate"] is None:
        return "not defined"
    estimate, *limits = _percentages(row)
    return f"{estimate} ({' to '.join(limits) or 'no interval'})" if interval else estimate


def _percentages(row: Row) -> list[str]:
    """The estimate, and any limits from low to high. They have the digits of the ratio."""
    ratios = [row["estimate"], row["ci_high"], row["ci_low"]]
    ratios = ratios[:1] if None in ratios else ratios
    figures = [100 * (1 - ratio) for ratio in ratios]
    if max(ratios) >= 1e6:
        return [f"{formats.significant(figure)}%" for figure in figures]
    places = min(max(formats.places_for(min(ratios), 2) - 2, 0), _MOST_PLACES)
    if len(figures) == 1:
        return [f"{round(figures[0], places) + 0.0:,.{places}f}%"]
    return [f"{figure}%" for figure in formats.interval(figures, places, null=0)]


def _known(shown: Shown, finding: Finding) -> list[tuple[Measure, Row]]:
    rows = finding.effects.items()
    return [(m, row) for m, row in rows if is_given(shown, m) and row["estimate"] is not None]


def sentence(shown: Shown, finding: Finding) -> str:
    """It follows the finding's own sentence. It is empty if there is no such ratio."""
    for measure, row in _known(shown, finding):
        estimate, *limits = _percentages(row)
        interval = f"{shown.confidence} CI {' to '.join(limits)}" if limits else "no interval"
        said = f"The effectiveness, 1 − {measure.label.lower()}, was {estimate} ({interval})"
        if estimate.startswith("-"):
            return f"{said}: the treated had the higher {_RATIOS[measure][1]}."
        return f"{said}."
    return ""


def note(shown: Shown, section: Section) -> str:
    """It explains a figure below 0, if the section has one."""
    rows = (row for finding in section.findings for _, row in _known(shown, finding))
    if any((row["ci_high"] or row["estimate"]) > 1 for row in rows):
        return (
            "An effectiveness below 0 means more events with the treatment: -50% is a ratio of 1.5."
        )
    return ""
