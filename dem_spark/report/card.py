"""The summary card, as text and as HTML. Its record is not masked, and it runs no query."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

from dem_spark.checks.diagnostic import Severity
from dem_spark.report import case_control, wording
from dem_spark.report.shown import Box, Finding, Section, Shown
from dem_spark.report.tables import (
    EffectTable,
    Table,
    patient_table,
    section_tables,
    subgroup_table,
)
from dem_spark.report.templating import template
from dem_spark.study import formats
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
    parts = [Block(f"DeM: {wording.title(shown)}", [], opening)]
    if shown.analysis.case:
        return [*parts, *_exposures(shown), _who_is_matched(shown, [])]
    parts += [_in_full(shown, section) for section in sections[:_OUTCOMES_IN_FULL]]
    if further := sections[_OUTCOMES_IN_FULL:]:
        rows = [finding for section in further for finding in section.findings]
        notes = wording.further_notes(shown, further)
        parts.append(_listed(shown, "Further outcomes", rows, notes))
    if sections and shown.analysis.by:
        first = list(dict.fromkeys([sections[0].lead, sections[0].findings[-1]]))
        rest = "The other outcomes' subgroups" if sections[1:] else "Those at other times"
        has_more = len(shown.overall) > len(first)
        more = (
            f"{rest} are in {_tables_of(shown.overall)}, and in plot('forest')." if has_more else ""
        )
        for f in first:
            notes = [wording.interaction(shown, f), more if f is first[-1] else ""]
            parts.append(_listed(shown, f"{f.title}, by subgroup", shown.subgroups(f), notes))
    return [*parts, _who_is_matched(shown, sections)]


def _exposures(shown: Shown) -> list[Block]:
    exposures = case_control.exposures(shown) if shown.has_pairs else []
    if not exposures:
        return []
    parts = [Block(one.title, one.tables, one.notes) for one in exposures[:_OUTCOMES_IN_FULL]]
    if further := [finding for one in exposures[_OUTCOMES_IN_FULL:] for finding in one.compared]:
        parts.append(_listed(shown, "Further exposures", further, []))
    parts[-1].notes.append(case_control.UNWEIGHTED)
    for first in [case_control.lead(shown)] if shown.compared and shown.analysis.by else ():
        more = "The other subgroups' odds ratios are in `conditional`, and in plot('forest')."
        notes = [more] if shown.compared[1:] else []
        parts.append(_listed(shown, f"{first.title}, by subgroup", shown.subgroups(first), notes))
    return parts


def _listed(shown: Shown, heading: str, findings: list[Finding], notes: list[str]) -> Block:
    rest = findings[_ROWS:]
    more = f"{len(rest):,} more are in {_tables_of(rest)}." if rest else ""
    return Block(heading, [subgroup_table(shown, findings[:_ROWS])], [more, *notes])


def _tables_of(findings: list[Finding]) -> str:
    return " and ".join(dict.fromkeys(f"`{finding.outcome.table}`" for finding in findings))


def _who_is_matched(shown: Shown, sections: list[Section]) -> Block:
    counts, notes = shown.patients, [wording.headline(shown)]
    if shown.has_pairs:
        matchings = f" Possible matchings: {formats.matchings(counts.log10_matchings or 0)}."
        notes = [
            f"Matched on {counted(len(shown.analysis.covariates), 'covariate')}, in "
            f"{counted(counts.clusters or 0, shown.phrases.cluster)}."
            + (matchings if shown.phrases.counts_pairs else "")
        ]
    notes.append(shown.phrases.who_counts)
    if sections:
        notes.append(f"The effects describe {wording.whom(shown.estimand)}.")
        notes.append(shown.phrases.within_clusters)
    if wording.mentions_pairs(shown, sections):
        notes.append(wording.of_the_pairs(shown))
    if any(section.lead.distributions for section in sections):
        notes.append(wording.TWO_UNCERTAINTIES)
    if counts.rows and counts.rows[0]:
        notes.append(
            f"Left out before matching: {counts.rows[0]:,} of {counted(counts.rows[1], 'row')}."
        )
    elif not counts.rows and (steps := counts.flow[0].removed):
        notes.append(f"Left out before matching: {'; '.join(map(_step, steps))}.")
    patients = patient_table(shown)
    if counts.left_out:
        patients.insert(1, ["Left out before", *counts.left_out])
    return Block("Who is matched", [patients], [*notes, f"Computed by {wording.engine(shown)}."])


def _step(box: Box) -> str:
    return f"{box.number} {box.label}" + (f" ({', '.join(box.groups)})" if box.groups else "")


def _in_full(shown: Shown, section: Section) -> Block:
    notes = [*wording.notes(shown, section), wording.luck(shown, section.lead)]
    return Block(section.title, section_tables(shown, section), notes)


def _warnings(shown: Shown, notices: bool = True) -> list[str]:
    texts = (text for text, severity in shown.warnings if notices or severity != Severity.NOTICE)
    return list(filter(None, [wording.imbalance_warning(shown), *texts]))


def card_text(shown: Shown, notices: bool = True, warnings: bool = True) -> str:
    lines: list[str] = []
    for number, block in enumerate(blocks(shown)):
        indent = "  " if number else ""
        lines += ["", formats.printable(block.heading)]
        for position, table in enumerate(block.tables):
            lines += [""] if position else []
            lines += formats.columns(table, 3 if isinstance(table, EffectTable) else 1, indent)
        lines += [line for note in block.notes for line in _wrapped(note, indent)]
    if warnings and (texts := _warnings(shown, notices)):
        lines += ["", *(line for text in texts for line in _wrapped(f"Warning: {text}", ""))]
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
