"""The panels as text: a manuscript's table, and what a terminal or a notebook shows."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from dem_spark.collation.cautions import warnings_of
from dem_spark.collation.panels import Letters, Line, Panel
from dem_spark.report import case_control, wording
from dem_spark.report.card import Block
from dem_spark.report.tables import Table
from dem_spark.report.templating import template
from dem_spark.study import formats

_WIDTH = 88


def manuscript_table(panels: Sequence[Panel]) -> Table:
    """Each row has its notes in full, so that no file can part them from the figures."""
    subject = panels[0].lines[0].shown.phrases.outcome.capitalize()
    heading = [subject, "Measure", "Analysis", "Pairs", _estimate_heading(panels), "p", "Notes"]
    return [heading] + [
        [panel.title, panel.scale, line.name, *_figures(line), " ".join(line.notes)]
        for panel in panels
        for line in panel.lines
    ]


def description(panels: Sequence[Panel]) -> str:
    """Whom the figures are about. The notes say where an analysis departs from it."""
    first = panels[0].lines[0].shown
    departs = any(line.changes_meaning for panel in panels for line in panel.lines)
    start = "Unless noted: " if departs else ""
    alone = f" {case_control.ALONE}" if first.analysis.case else ""
    return f"{start}{wording.title(first)}, among {first.estimated_whom}.{alone}"


def warnings(panels: Sequence[Panel]) -> list[str]:
    """The results' own warnings. One that several have is given once, with all their names."""
    names: dict[str, list[str]] = {}
    for line in panels[0].lines:
        for text in warnings_of(line.shown):
            names.setdefault(text, []).append(f"'{line.name}'")
    return [f"{', '.join(having)}: {text}" for text, having in names.items()]


def as_text(panels: Sequence[Panel], with_warnings: bool = True) -> str:
    parts = []
    for block in _blocks(panels):
        lines = [formats.printable(block.heading)]
        lines += [line for table in block.tables for line in formats.columns(table, indent="  ")]
        parts.append([*lines, *(_wrapped(note, "  ") for note in block.notes)])
    if with_warnings:
        parts.append([_wrapped(f"Warning: {text}", "") for text in warnings(panels)])
    return "\n\n".join("\n".join(part) for part in parts if part)


def as_html(panels: Sequence[Panel]) -> str:
    card = template("card.html").render(blocks=_blocks(panels), warnings=warnings(panels))
    return f'<div class="tex2jax_ignore mathjax_ignore">{card}</div>'  # A $ starts no formula.


def _blocks(panels: Sequence[Panel]) -> list[Block]:
    letters = Letters(panels)
    blocks = [Block("DeM: analyses side by side", [], [description(panels)])]
    for panel in panels:
        rows = [[line.name, *_figures(line), letters.of(line)] for line in panel.lines]
        table = [["", "Pairs", _estimate_heading([panel]), "p", ""], *rows]
        blocks.append(Block(": ".join(filter(None, [panel.title, panel.scale])), [table], []))
    return [*blocks, Block("Notes", [], letters.footnotes)] if letters.footnotes else blocks


def _estimate_heading(panels: Sequence[Panel]) -> str:
    levels = {panel.confidence for panel in panels}
    level = levels.pop() if len(levels) == 1 else None
    return f"Estimate ({level} CI)" if level else "Estimate (CI)"


def _figures(line: Line) -> list[str]:
    p = line.estimate.row["p_value"] if line.estimate else None
    return [line.pairs, line.text, "" if p is None else formats.p_value(p)]


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(
        formats.printable(text, 2000),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_on_hyphens=False,
    )
