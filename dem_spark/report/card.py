"""The summary card, as text and as HTML. Its record is not masked, and it runs no query."""

from __future__ import annotations

import textwrap
from collections.abc import Collection
from typing import NamedTuple

from dem_spark.report import follow_up, formats, wording
from dem_spark.report.shown import Finding, Section, Shown
from dem_spark.report.tables import (
    Table,
    effect_table,
    outcome_table,
    patient_table,
    subgroup_table,
)
from dem_spark.report.templating import template
from dem_spark.study.words import counted

_WIDTH = 88
_OUTCOMES_IN_FULL = 3
_ROWS = 12


class Block(NamedTuple):
    heading: str
    tables: list[Table]
    notes: list[str]


def blocks(shown: Shown) -> list[Block]:
    opening = [*wording.context(shown), wording.unbalanced(shown)]
    sections = shown.sections if shown.has_pairs else []
    found = [Block(f"DeM: {wording.title(shown)}", [], opening)]
    found += [_in_full(shown, section) for section in sections[:_OUTCOMES_IN_FULL]]
    if further := sections[_OUTCOMES_IN_FULL:]:
        rows = [finding for section in further for finding in section.findings]
        notes = follow_up.further_notes(shown, further)
        found.append(_listed(shown, "Further outcomes", rows, notes))
    if sections and shown.analysis.by:
        first = list(dict.fromkeys([sections[0].lead, sections[0].findings[-1]]))
        rest = "The other outcomes' subgroups" if sections[1:] else "Those at other times"
        more = f"{rest} are in `effects`, and in plot('forest')." * (
            len(shown.overall) > len(first)
        )
        for f in first:
            notes = [wording.interaction(shown, f), more * (f is first[-1])]
            found.append(_listed(shown, f"{f.title}, by subgroup", shown.subgroups(f), notes))
    return [*found, _who_is_matched(shown, sections)]


def _listed(shown: Shown, heading: str, findings: list[Finding], notes: list[str]) -> Block:
    more = f"{len(findings) - _ROWS:,} more are in `effects`." * (len(findings) > _ROWS)
    return Block(heading, [subgroup_table(shown, findings[:_ROWS])], [more, *notes])


def _who_is_matched(shown: Shown, sections: list[Section]) -> Block:
    own, study, notes = shown.patients, shown.study, [wording.headline(shown)]
    if shown.has_pairs:
        notes = [
            f"Matched on {counted(len(study.analysis.covariates), 'covariate')}, in "
            f"{counted(own.clusters or 0, 'cluster')}. Possible matchings: "
            f"{formats.matchings(own.log10_matchings or 0)}."
        ]
    if sections:
        notes.append(f"The effects describe {wording.whom(study.analysis.estimand)}.")
    if any(not section.outcome.time for section in sections):
        notes.append(wording.of_the_pairs(shown))
    if any(section.lead.has_distribution for section in sections):
        notes.append(wording.TWO_UNCERTAINTIES)
    if own.rows and own.rows[0]:
        notes.append(f"Left out before matching: {own.rows[0]:,} of {counted(own.rows[1], 'row')}.")
    patients = patient_table(shown)
    if own.left_out:
        patients.insert(1, ["Left out before", *own.left_out])
    return Block("Who is matched", [patients], [*notes, f"Computed by {wording.engine(shown)}."])


def section_tables(shown: Shown, section: Section) -> list[Table]:
    """Of an outcome that is given in full, here and in the report."""
    if section.outcome.time:
        return follow_up.tables(shown, section)
    return [table(shown, section.lead) for table in (effect_table, outcome_table)]


def _in_full(shown: Shown, section: Section) -> Block:
    if section.outcome.time:
        notes = follow_up.notes(shown, section.outcome)
    else:
        notes = [wording.luck(shown, section.lead)]
    return Block(section.title, section_tables(shown, section), notes)


def _warnings(shown: Shown) -> list[str]:
    return list(filter(None, [wording.imbalance_warning(shown), *shown.warnings]))


def card_text(shown: Shown, omitted: Collection[str] = ()) -> str:
    """`omitted` are warnings that it need not repeat."""
    lines: list[str] = []
    for number, block in enumerate(blocks(shown)):
        indent = "  " if number else ""
        lines += ["", formats.printable(block.heading)]
        for position, table in enumerate(block.tables):
            flush_left = 3 if "Crude" in table[0] and "Pairs" not in table[0] else 1
            lines += [""] * bool(position) + formats.columns(table, flush_left, indent)
        lines += [line for note in block.notes for line in _wrapped(note, indent)]
    warnings = [text for text in _warnings(shown) if text not in omitted]
    if warnings:
        lines += ["", *(line for text in warnings for line in _wrapped(f"Warning: {text}", ""))]
    return "\n".join(lines[1:])


def card_html(shown: Shown) -> str:
    return template("card.html").render(blocks=blocks(shown), warnings=_warnings(shown))


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        formats.printable(text, 2000),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent or "  ",
        break_on_hyphens=False,
    )
