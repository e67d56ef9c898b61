"""report.html: one file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
import html
import json
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from dem_spark.report import alternatives, case_control, dots, table1, wording
from dem_spark.report.canvas import Chart, style
from dem_spark.report.characteristic import Characteristic
from dem_spark.report.days import days_chart
from dem_spark.report.footnotes import Footnotes
from dem_spark.report.forest import forest, on_sheets, reasons, shown_findings
from dem_spark.report.methods import CITATION, methods
from dem_spark.report.reasons import Reason
from dem_spark.report.shown import Finding, Section, Shown
from dem_spark.report.signature import signature
from dem_spark.report.survival import curves
from dem_spark.report.tables import (
    Table,
    patient_table,
    round_table,
    section_tables,
    subgroup_table,
)
from dem_spark.report.templating import template
from dem_spark.study import formats

_OUTCOMES_IN_FULL = 6
_SIGNATURES = 3
_TABLE_1_ROWS = 500


class Report(str):
    """The page's HTML. In a notebook it shows in a frame, so that its styles stay its own."""

    def _repr_html_(self) -> str:
        look = "width:100%;height:800px;border:1px solid #ccc;background:white"
        # Without a base, a link to a footnote would load the notebook's address into the frame.
        page = self.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return f'<iframe sandbox srcdoc="{html.escape(page)}" style="{look}"></iframe>'

    def __repr__(self) -> str:
        return f"<report.html, {len(self):,} characters>"


class _Image(NamedTuple):
    address: str
    alternative: str


@style(ignore_callers=True)
def render(shown: Shown) -> Report:
    characteristics = table1.with_reasons(shown)
    has_findings, is_case_control = shown.has_pairs and shown.overall, shown.analysis.case
    leads = [section.lead for section in shown.sections]
    if is_case_control and shown.compared:
        leads = [case_control.lead(shown)]
    page = template("report.html").render(
        title=wording.title(shown),
        phrases=shown.phrases,
        headline=wording.headline(shown),
        headline_masked=_reasons(leads[:1] if shown.has_pairs else []),
        imbalance_masked=_of_columns(shown, shown.imbalance),
        imbalance=wording.imbalance_warning(shown).replace("`", ""),
        context=[line.replace("`", "") for line in wording.context(shown)],
        warnings=[text.replace("`", "") for text, _ in shown.warnings],
        stages=shown.patients.flow,
        patients=patient_table(shown),
        days=[_image(days_chart(shown, shown.days), alternatives.days(shown))]
        if shown.days
        else [],
        rounds=round_table(shown),
        table1=characteristics[:_TABLE_1_ROWS],
        table1_sections=table1.sections(shown),
        table1_omits=len(characteristics[_TABLE_1_ROWS:]),
        table1_note=table1.note(shown),
        table1_joins=_of_columns(shown, shown.unnamed),
        results=_results(shown) if has_findings and not is_case_control else None,
        exposures=_exposures(shown) if has_findings and is_case_control else None,
        balance=_balance(shown),
        methods=methods(shown),
        citation="" if is_case_control else CITATION,
        settings={
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in shown.settings.items()
        },
        min_cell=shown.min_cell,
        hides=shown.hides,
        footnotes=Footnotes(shown.min_cell, shown.phrases),
    )
    return Report(page)


def _reasons(findings: Iterable[Finding]) -> list[Reason]:
    return list(dict.fromkeys(finding.masked_for for finding in findings if finding.masked_for))


def _of_columns(shown: Shown, columns: Collection[str]) -> list[Reason]:
    return list(dict.fromkeys(why for name, why in shown.reasons.items() if name in columns))


def _image(chart: Chart, alternative: str) -> _Image:
    data = base64.b64encode(chart.svg().encode()).decode()
    return _Image(f"data:image/svg+xml;base64,{data}", alternative)


def _results(shown: Shown) -> dict[str, Any]:
    full, further = shown.sections[:_OUTCOMES_IN_FULL], shown.sections[_OUTCOMES_IN_FULL:]
    findings = shown_findings(shown.findings)
    drawable = [finding for finding in shown.overall if finding.distributions]
    power = shown.patients.log10_matchings or 0
    return {
        "whom": wording.whom(shown.estimand),
        "claim": wording.balanced(shown),
        "of_the_pairs": wording.of_the_pairs(shown) if wording.mentions_pairs(shown, full) else "",
        "curves": [
            _image(curves(shown, section), alternatives.curves(shown, section))
            for section in full
            if section.outcome.name in shown.curves
        ],
        "curves_masked": [
            (section.title, _reasons(section.findings[-1:]))
            for section in full
            if section.outcome.has_curves and section.outcome.name not in shown.curves
        ],
        "has_risks": shown.phrases.has_matched_sets
        and any(finding.outcome.has_distribution for finding in shown.overall),
        "power": round(power) if power > 9 else 0,
        "signatures": [
            (
                _image(signature(shown, f), alternatives.distribution(shown, f)),
                wording.luck(shown, f),
            )
            for f in drawable[:_SIGNATURES]
        ],
        "signatures_masked": _reasons(f for f in shown.overall if f.outcome.has_distribution),
        "signatures_omitted": len(drawable[_SIGNATURES:]),
        "forest": [
            _image(forest(shown, sheet), alternatives.forest(sheet))
            for sheet in on_sheets(shown, findings)
        ],
        "forest_masked": reasons(shown, findings),
        "forest_omits": len(shown.findings) - len(findings),
        "tables": " or ".join(dict.fromkeys(section.outcome.table for section in shown.sections)),
        "outcomes": [_in_full(shown, section, findings) for section in full],
        "further": _further(shown, further, findings),
    }


def _exposures(shown: Shown) -> dict[str, Any]:
    findings = shown_findings(shown.findings)
    return {
        "forest": [
            _image(forest(shown, sheet), alternatives.forest(sheet))
            for sheet in (on_sheets(shown, findings) if findings else [])
        ],
        "forest_masked": reasons(shown, findings),
        "forest_omits": sum(not f.is_reference for f in shown.findings) - len(findings),
        "note": case_control.UNWEIGHTED,
        "each": [
            (one, [_subgroups(shown, finding, findings, finding.name) for finding in one.compared])
            for one in case_control.exposures(shown)
        ],
    }


def _subgroups(
    shown: Shown, finding: Finding, drawn: list[Finding], title: str
) -> tuple[Table, str]:
    table = subgroup_table(shown, [f for f in shown.subgroups(finding) if f in drawn])
    table[0][0] = title
    return table, wording.interaction(shown, finding) if len(table) > 1 else ""


def _in_full(shown: Shown, section: Section, drawn: list[Finding]) -> dict[str, Any]:
    lead, notes = section.lead, wording.notes(shown, section)
    ratio = next((row for measure, row in lead.effects.items() if measure.has_e_value), {})
    return {
        "title": section.title,
        "tables": section_tables(shown, section),
        "notes": [note.replace("`", "") for note in notes],
        "e_value": ratio.get("e_value"),
        "e_value_limit": ratio.get("e_value_limit"),
        "when": lead.when,
        "subgroups": [
            _subgroups(shown, f, drawn, f.when and f"By {f.when}") for f in section.findings
        ],
    }


def _further(
    shown: Shown, sections: list[Section], drawn: list[Finding]
) -> list[tuple[Table, str]]:
    rows = [finding for section in sections for finding in section.findings if finding in drawn]
    notes = " ".join(wording.further_notes(shown, sections)).replace("`", "")
    subgroups = [_subgroups(shown, finding, drawn, finding.title) for finding in rows]
    return [(subgroup_table(shown, rows), notes), *subgroups] if rows else []


def _balance(shown: Shown) -> dict[str, Any]:
    rows = {kind: dots.drawn(shown, parts) for kind, parts in dots.SERIES.items()}
    plots = {
        kind: [
            _image(dots.differences(shown, kind, part), alternatives.differences(shown, kind, part))
            for part in (dots.sheets(drawn, dots.labelled(shown, drawn).heights) if drawn else [])
        ]
        for kind, drawn in rows.items()
    }
    return {
        "plots": plots["balance"],
        "masks": dots.reasons(shown, "balance"),
        "omitted": len(dots.candidates(shown, dots.SERIES["balance"])[dots.MOST_ROWS :]),
        "representation": plots["representation"],
        "masks_represented": dots.reasons(shown, "representation"),
        "table": _represented(shown, rows["representation"]),
    }


def _represented(shown: Shown, rows: list[Characteristic]) -> Table:
    table = [["", "Matchable", "No match"]]
    for row in rows:
        share = row.level is not None or row.covariate in shown.flags
        means = ((row.represented or {})[key] for key in ("mean_matchable", "mean_unmatched"))
        texts = (formats.percent(m) if share else row.mean_text(m, formats.mean(m)) for m in means)
        table.append([shown.row_names.in_full(row), *texts])
    return table
