"""The summary card, as text and as HTML. It masks nothing and runs no query."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

from dem_spark.report import follow_up, formats, wording
from dem_spark.report.content import Content, Section
from dem_spark.report.masking import Mask
from dem_spark.report.tables import (
    Table,
    effect_table,
    outcome_table,
    patient_table,
    subgroup_table,
)
from dem_spark.report.templating import template
from dem_spark.study.definition import ARMS
from dem_spark.study.words import counted

_WIDTH = 88
_OUTCOMES_IN_FULL = 3
_ROWS = 12


class Block(NamedTuple):
    heading: str
    tables: list[Table]
    notes: list[str]


def blocks(content: Content) -> list[Block]:
    mask, whole, study = Mask(content, 0), content.whole, content.study
    found = [Block(f"DeM: {wording.title(content)}", [], wording.context(content, mask))]
    sections = content.sections if whole["pairs"] else []
    found += [_in_full(content, section, mask) for section in sections[:_OUTCOMES_IN_FULL]]
    further = [finding for own in sections[_OUTCOMES_IN_FULL:] for finding in own.findings]
    first = [f for own in sections[:1] for f in dict.fromkeys([own.lead, own.findings[-1]])]
    for heading, rest, notes in (
        (
            "Further outcomes",
            further,
            follow_up.further_notes(content, sections[_OUTCOMES_IN_FULL:]),
        ),
        *(
            (
                f"{f.title}, by subgroup",
                content.subgroups(f),
                [wording.interaction(content, f, mask)],
            )
            for f in first
        ),
    ):
        if rest:
            more = f"{len(rest) - _ROWS:,} more are in `effects`." if len(rest) > _ROWS else ""
            found.append(
                Block(heading, [subgroup_table(content, rest[:_ROWS], mask)], [more, *notes])
            )
    notes = [wording.headline(content, mask)]
    if whole["pairs"]:
        notes = [
            f"Matched on {counted(len(study.covariates), 'covariate')}, in "
            f"{counted(whole['matched_clusters'], 'cluster')}. Possible matchings: "
            f"{formats.matchings(whole['log10_matchings'])}."
        ]
    if sections:
        notes.append(f"The effects describe {wording.WHOM[study.estimand]} ({study.estimand}).")
    if any(section.lead.has_distribution for section in sections):
        notes.append(wording.TWO_UNCERTAINTIES)
    rows = content.manifest["rows"]
    if rows["read"] > rows["cohort"]:
        left_out = rows["read"] - rows["cohort"]
        notes.append(f"Left out before matching: {left_out:,} of {counted(rows['read'], 'row')}.")
    patients = patient_table(content, mask)
    steps = content.rows("attrition")[:-1]
    by_group = [[step[f"removed_{arm}"] for step in steps] for arm in ARMS]
    if any(map(any, by_group)) and all(None not in own for own in by_group):
        patients.insert(1, ["Left out before", *(f"{sum(own):,}" for own in by_group)])
    notes.append(f"Computed by {wording.engine(content)}.")
    return [*found, Block("Who is matched", [patients], notes)]


def section_tables(content: Content, section: Section, mask: Mask) -> list[Table]:
    """Of an outcome that is given in full, here and in the report."""
    if section.outcome.time:
        return follow_up.tables(content, section, mask)
    return [t(content, section.lead, mask) for t in (effect_table, outcome_table)]


def _in_full(content: Content, section: Section, mask: Mask) -> Block:
    if section.outcome.time:
        notes = follow_up.notes(content, section.outcome)
    else:
        notes = [wording.luck(content, section.lead, mask)]
    return Block(section.title, section_tables(content, section, mask), notes)


def card_text(content: Content, with_notices: bool = True) -> str:
    """The warnings that change how the figures read always stand on it."""
    lines: list[str] = []
    for number, block in enumerate(blocks(content)):
        indent = "  " if number else ""
        lines += ["", formats.printable(block.heading)]
        for position, table in enumerate(block.tables):
            flush_left = 3 if "Crude" in table[0] and "Pairs" not in table[0] else 1
            lines += [""] * bool(position) + formats.columns(table, flush_left, indent)
        lines += [line for note in block.notes for line in _wrapped(note, indent)]
    notices = () if with_notices else content.manifest.get("notices", ())
    warnings = [text for text in content.warnings if text not in notices]
    if warnings:
        lines += ["", *(line for text in warnings for line in _wrapped(f"Warning: {text}", ""))]
    return "\n".join(lines[1:])


def card_html(content: Content) -> str:
    return template("card.html").render(blocks=blocks(content), warnings=content.warnings)


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        formats.printable(text, 2000),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent or "  ",
        break_on_hyphens=False,
    )
