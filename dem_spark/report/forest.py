"""The forest plot: each matched estimate beside the crude one."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from dem_spark.report.canvas import MUTED, WIDTH, Chart, fitted
from dem_spark.report.dots import FILLED, MOST_ROWS, OPEN, Look, Rows, legend, sheets
from dem_spark.report.reasons import MASKED, Noted, Reason, caption
from dem_spark.report.shown import Finding, Shown
from dem_spark.report.ticks import Spaced
from dem_spark.report.wording import interaction
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.study.formats import printable

_FIGURES = 1.15  # inches, for the numbers on the right
_SUBGROUP_WIDTH = 25  # in characters, which leaves room for the pairs and the events
_EVENTS_WIDTH = 14  # in characters, of both groups on one line
BARE: Look = {"marker": "x", "markeredgewidth": 1.3}  # an estimate with no interval
_Panels = dict[tuple[Measure, Any], list[Finding]]  # by measure, and outcome
_ENDS = ("ci_low", "estimate", "ci_high")


def shown_findings(findings: list[Finding]) -> list[Finding]:
    """The whole study's first, then each outcome's subgroups, as far as a page can hold them."""
    order = {f.variable: i for i, f in enumerate(findings) if f.subgroup == "all"}
    compared = (finding for finding in findings if not finding.is_reference)
    ranked = sorted(compared, key=lambda f: (f.subgroup != "all", order[f.variable]))
    return ranked[:MOST_ROWS]


def _panels(shown: Shown, findings: list[Finding], wanted: str | None = None) -> _Panels:
    """Risks share a panel; with subgroups, or on a scale of its own, an outcome has its own."""
    panels: _Panels = defaultdict(list)
    for finding in findings:
        measure = finding.measure_named(wanted) or finding.measure
        alone = shown.analysis.by or not measure.shares_axis
        panels[measure, finding.variable if alone else None].append(finding)
    return panels


def _rows(shown: Shown, findings: list[Finding]) -> Rows:
    if shown.analysis.by:
        return Rows([finding.subgroup_name for finding in findings], 0.3, _SUBGROUP_WIDTH)
    return Rows([finding.title if finding.when else finding.name for finding in findings], 0.3)


def on_sheets(shown: Shown, findings: list[Finding]) -> list[list[Finding]]:
    """A panel is divided only if it needs more than a page."""
    panels = _panels(shown, findings).values()
    parts = [part for panel in panels for part in sheets(panel, _rows(shown, panel).heights)]
    pages = sheets(parts, (_rows(shown, part).height + 1.1 for part in parts))
    return [[finding for part in page for finding in part] for page in pages]


def reasons(shown: Shown, findings: list[Finding]) -> list[Reason]:
    """Why rows are masked, or lack their crude mark or their events."""
    every = [why for f in findings for why in (f.masked_for, f.crude_masked_for) if why]
    if shown.analysis.by:
        every += [text.reason for f in findings for text in f.events if isinstance(text, Noted)]
    return list(dict.fromkeys(every))


def _events_note(shown: Shown, findings: list[Finding]) -> str:
    labels = list(dict.fromkeys(f.outcome.events_label for f in findings if f.events))
    if not (shown.analysis.by and labels):
        return ""
    treated, control = (printable(label, 60) for label in shown.labels.values())
    return f"{' and '.join(labels)}: {shown.phrases.counted_events}, in {treated} v {control}."


def forest(shown: Shown, chosen: list[Finding], wanted: str | None = None) -> Chart:
    by, panels = bool(shown.analysis.by), _panels(shown, chosen, wanted)
    rows = [_rows(shown, panel) for panel in panels.values()]
    entries = _entries(shown, panels)
    top, above, below = 0.35 + 0.2 * (len(entries) > 2), 0.58 if by else 0.15, 0.5 + 0.15 * by
    height = top + sum(above + labels.height + below for labels in rows) + 0.35
    notes = [
        _events_note(shown, chosen),
        caption(reasons(shown, chosen), shown.min_cell, shown.phrases),
    ]
    chart = Chart(height, " ".join(filter(None, notes)))
    chart.describe(f"Matched: {shown.estimated_whom}. Crude: {shown.phrases.crude_in_short}.")
    legend(chart, entries.items())
    for ((measure, _), findings), labels in zip(panels.items(), rows, strict=True):
        if by:
            chart.write(0.1, top + 0.18, fitted(findings[0].title_for(measure), 62), weight="bold")
            tested = (
                interaction(shown, findings[0], measure).rstrip(".")
                if findings[0].subgroup == "all"
                else ""
            )
            chart.write(0.1, top + above + labels.height + 0.53, tested, size=8.5)
        _panel(shown, chart, top + above, labels, findings, measure)
        top += above + labels.height + below
    return chart


def _entries(shown: Shown, panels: _Panels) -> dict[str, Look]:
    """The legend names only the marks that are drawn."""
    entries = {}
    for name, part, look in (("Matched", "effects", FILLED), ("Crude", "crude", OPEN)):
        rows = [getattr(f, part)[measure] for (measure, _), panel in panels.items() for f in panel]
        bare = {_is_bare(row) for row in rows if row["estimate"] is not None}
        if False in bare:
            entries[f"{name}, with {shown.confidence} CI"] = look
        if True in bare:
            entries[f"{name}, no interval"] = look | BARE
    return entries


def _is_bare(row: Row) -> bool:
    return row["ci_low"] is None or row["ci_high"] is None


def _panel(
    shown: Shown, chart: Chart, top: float, rows: Rows, findings: list[Finding], measure: Measure
) -> None:
    texts = [_text(finding, measure) for finding in findings]
    widest = max(len(line) for text in texts for line in text.split("\n"))
    gap = _counts(shown, chart, top, rows, findings) if shown.analysis.by else 0
    right = max(_FIGURES, 0.15 + 0.062 * widest)
    axes = rows.draw(chart, top, int(measure.is_ratio), right, gap)
    matched, crude = (
        [getattr(f, part)[measure] for f in findings] for part in ("effects", "crude")
    )
    for estimates, shift, look in ((crude, 0.05, OPEN), (matched, -0.05, FILLED)):
        y, bare = rows.middles + shift, np.array([_is_bare(row) for row in estimates])
        low, middle, high = (coordinates(shown, estimates, k) * measure.unit.factor for k in _ENDS)
        axes.hlines(y, low, high, color=look["color"], linewidth=1.4)
        if np.isfinite(middle[bare]).any():
            axes.plot(np.where(bare, middle, np.nan), y, **look | BARE)
        axes.plot(np.where(bare, np.nan, middle), y, **look)
    for middle, said in zip(rows.middles, texts, strict=True):
        chart.write(WIDTH - 0.05, top + middle, said, ha="right", size=7.5, linespacing=1)
    axes.set_xlabel(measure.axis or measure.label)
    if measure.is_ratio:
        as_ratios(axes)


def _counts(shown: Shown, chart: Chart, top: float, rows: Rows, findings: list[Finding]) -> float:
    """Write each row's pairs and events after its label, and give the inches that they take."""
    columns = {"Pairs": [f.pairs for f in findings]} if shown.phrases.counts_pairs else {}
    if any(finding.events for finding in findings):
        fit = all(len("".join(finding.events)) <= _EVENTS_WIDTH for finding in findings)
        columns[findings[0].outcome.events_label] = [
            MASKED if MASKED in finding.events else (" v " if fit else "\nv ").join(finding.events)
            for finding in findings
        ]
    taken = 0.0
    for heading, texts in columns.items():
        widest = max(len(line) for text in (heading, *texts) for line in text.split("\n"))
        taken += 0.1 + 0.064 * widest
        edge = rows.width + taken - 0.12
        chart.write(edge, top - 0.1, heading, ha="right", size=7.5, color=MUTED)
        for middle, text in zip(rows.middles, texts, strict=True):
            chart.write(edge, top + middle, text, ha="right", size=7.5, linespacing=1)
    return taken


def _text(finding: Finding, measure: Measure) -> str:
    if finding.masked:
        return MASKED
    if finding.lacks_pairs:
        return "no pairs"
    return measure.text(finding.effects[measure], unit=False).replace(" (", "\n(")


def coordinates(shown: Shown, rows: list[Row], key: str) -> Array:
    """Beside a masked row, a mark lies no more exactly than the text says."""
    values = np.array([row[key] for row in rows], float)
    return np.array([float(f"{v:.3g}") for v in values]) if shown.masks_findings else values


def as_ratios(axes: Axes) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    wanted: Locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    if high / low > 4:
        wanted = LogLocator(subs=(1, 2, 5) if high / low < 50 else (1,))
    axes.xaxis.set_major_locator(Spaced(axes, wanted, 1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
    axes.xaxis.set_minor_locator(NullLocator())
