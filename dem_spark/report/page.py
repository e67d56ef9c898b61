"""report.html: one file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
import html
import json
from typing import Any

from dem_spark.report import dots, follow_up, formats, table1, wording
from dem_spark.report.card import section_tables
from dem_spark.report.content import Content, Finding, Row, Section
from dem_spark.report.figures import plot
from dem_spark.report.flow import flow
from dem_spark.report.masking import MASKED, Mask
from dem_spark.report.methods import CITATION, methods
from dem_spark.report.tables import (
    Table,
    patient_table,
    subgroup_table,
)
from dem_spark.report.templating import template
from dem_spark.study.definition import Study

_OUTCOMES_IN_FULL = 6
_SIGNATURES = 3
_TABLE_1_ROWS = 500


class Report(str):
    """The page's HTML. In a notebook it shows in a frame, so that its styles stay its own."""

    def _repr_html_(self) -> str:
        look = "width:100%;height:800px;border:1px solid #ccc;background:white"
        return f'<iframe sandbox srcdoc="{html.escape(self)}" style="{look}"></iframe>'

    def __repr__(self) -> str:
        return f"<report.html, {len(self):,} characters>"


def render(content: Content) -> Report:
    study, whole = content.study, content.whole
    mask = Mask(content, study.min_cell)

    def image(kind: str, outcome: str | None = None, level: str | None = None) -> str:
        svg = plot(content, kind, outcome, level, mask).svg()
        return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()

    overall = content.overall if whole["pairs"] else []
    drawable = [
        finding for finding in overall if finding.has_distribution and not mask.hides(finding)
    ]
    sections = content.sections if overall else []
    further = [f for section in sections[_OUTCOMES_IN_FULL:] for f in section.findings]
    balanced = dots.balance_rows(content)
    drawn = dots.shown_rows(balanced, "smd_before", mask)
    covariates = dots.shown_rows(content.rows("representation"), "smd", mask)
    findings = dots.shown_findings(content.findings)
    compared = any(row["smd"] is not None for row in covariates)
    characteristics = table1.table1(content, mask)
    page = template("report.html").render(
        title=wording.title(content),
        headline=wording.headline(content, mask),
        context=wording.context(content, mask),
        whom=f"{wording.WHOM[study.estimand]} ({study.estimand})" if overall else "",
        warnings=[mask.text(text).replace("`", "") for text in content.warnings],
        stages=flow(content, mask),
        patients=patient_table(content, mask),
        rounds=_rounds(content, mask) if study.relax else [],
        has_pairs=bool(whole["pairs"]),
        # A small number of matchings gives the clusters' sizes away.
        power=round(whole["log10_matchings"]) if whole["log10_matchings"] > 9 else 0,
        signatures=[
            (
                finding.title,
                image("distribution", *finding.variable[:2]),
                wording.luck(content, finding, mask),
            )
            for finding in drawable[:_SIGNATURES]
        ],
        has_risks=any(finding.has_distribution for finding in overall),
        curves=[
            (section.title, image("survival", section.outcome.name))
            for section in sections[:_OUTCOMES_IN_FULL]
            if section.outcome.time
        ],
        forest=image("forest") if overall else "",
        forest_omits=len(content.findings) - len(findings),
        outcomes=[_in_full(content, own, findings, mask) for own in sections[:_OUTCOMES_IN_FULL]],
        further=subgroup_table(content, further[: dots.MOST_ROWS - _OUTCOMES_IN_FULL], mask),
        table1=characteristics[:_TABLE_1_ROWS],
        table1_omits=len(characteristics[_TABLE_1_ROWS:]),
        table1_note=table1.note(content),
        balance=image("balance") if drawn else "",
        representation=image("representation") if compared else "",
        covariates=_covariate_table(content, covariates),
        covariates_omitted=len(balanced) - len(drawn),
        methods=methods(content),
        citation=CITATION,
        settings=_settings(content),
        min_cell=study.min_cell,
    )
    return Report(page)


def _in_full(
    content: Content, section: Section, shown: list[Finding], mask: Mask
) -> dict[str, Any]:
    lead, outcome = section.lead, section.outcome
    notes = follow_up.notes(content, outcome) if outcome.time else []
    ratio = {} if mask.hides(lead) else lead.effects.get("risk_ratio", {})
    subgroups = []
    for finding in section.findings:
        table = subgroup_table(content, [f for f in content.subgroups(finding) if f in shown], mask)
        table[0][0] = finding.when and f"By {finding.when}"
        subgroups.append((table, wording.interaction(content, finding, mask)))
    return {
        "title": section.title,
        "tables": section_tables(content, section, mask),
        "notes": [note.replace("`", "") for note in notes],
        "e_value": ratio.get("e_value"),
        "e_value_limit": ratio.get("e_value_limit"),
        "when": lead.when,
        "subgroups": subgroups,
    }


def _rounds(content: Content, mask: Mask) -> Table:
    first = content.sections[0].lead if content.overall else None
    rows = [
        row
        for row in content.rows("rounds")
        if not first or (row["outcome"], row["level"]) == first.variable[:2]
    ]
    hidden = mask.small(*(row["pairs"] for row in rows))
    # What a round added follows from two running totals.
    events = [
        row["pairs_total"] * (row[f"mean_{arm}"] or 0)
        for arm in ("treated", "control")
        for row in rows
    ]
    steps = [abs(b - a) for a, b in zip([0, *events], events, strict=False)]
    reveals = hidden or (
        first and (mask.hides(first) or (first.binary and mask.small(*steps, *events)))
    )
    what = "so far" if first and first.measure == "hazard_ratio" else "difference so far"
    table = [["Round", "Pairs added", f"{first.title}: {what}" if first else ""]]
    for row in rows:
        so_far = "" if not first else MASKED if reveals else wording.estimate(row, first.binary)
        name = str(row["round"]) if row["round"] else "0 (exact)"
        table.append([name, MASKED if hidden else f"{row['pairs']:,}", so_far])
    return table


def _covariate_table(content: Content, covariates: list[Row]) -> Table:
    table = [["", "Matchable", "No match"]]
    for row in covariates:
        show = formats.mean if row["level"] is None else formats.percent
        means = row["mean_matchable"], row["mean_unmatched"]
        table.append([content.names.characteristic(row), *map(show, means)])
    return table


def _settings(content: Content) -> list[tuple[str, str]]:
    """Those that differ from the default. Paths and labels stay in the manifest."""
    defaults = {**Study().settings(), "input": content.manifest["settings"]["input"]}
    return [
        (key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for key, value in content.manifest["settings"].items()
        if key != "labels" and (value != defaults[key] or key in ("estimand", "alpha", "missing"))
    ]
