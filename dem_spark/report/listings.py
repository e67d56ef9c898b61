"""What `dem-spark compare` and `dem-spark diagnose` print."""

from __future__ import annotations

import textwrap

import pandas as pd

from dem_spark.study import formats
from dem_spark.study.definition import Analysis
from dem_spark.study.rules import remedies

_WIDTH = 88


def comparison_text(table: pd.DataFrame) -> str:
    parts = []
    for (outcome, level), rows in table.fillna({"level": ""}).groupby(
        ["outcome", "level"], sort=False
    ):
        cells = [["matching", "treated events", "risk", "control events", "risk", "chi-squared"]]
        for row in rows.itertuples():
            places = 2 if row.matching in ("DeM", "bootstrap mean") else 0
            cells.append(
                [
                    row.matching,
                    f"{row.events_treated:,.{places}f}",
                    formats.percent(row.risk_treated),
                    f"{row.events_control:,.{places}f}",
                    formats.percent(row.risk_control),
                    formats.p_value(None if pd.isna(row.p_chi2) else row.p_chi2),
                ]
            )
        name = formats.printable(f"{outcome} = {level}" if level else outcome)
        lines = [f"{name}, in {rows.pairs.iloc[0]:,} pairs", *formats.columns(cells, indent="  ")]
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def diagnosis_text(table: pd.DataFrame, rounds: pd.DataFrame, analysis: Analysis) -> str:
    now = rounds.iloc[0]
    cells = [["without covariate", "pairs", "gained", "matchable_treated", "matchable_control"]]
    notes = []
    for name, row in [("(with all)", now), *((row.covariate, row) for row in table.itertuples())]:
        if pd.isna(row.pairs):
            cells.append([name, *["-"] * 4])
            notes.append(f"{formats.printable(name)}: {row.note}")
            continue
        counts = (f"{int(row.matchable_treated):,}", f"{int(row.matchable_control):,}")
        cells.append([name, f"{int(row.pairs):,}", f"{int(row.pairs - now.pairs):+,}", *counts])
    what = (
        "Each row keeps the other tolerances" if analysis.tolerances else "These are exact matches"
    )
    if analysis.relax:
        what += f", before `relax` brought the pairs to {int(rounds.pairs_total.iloc[-1]):,}"
    advice = (
        f"{what}. Dropping a confounder gains pairs at the cost of bias: first try "
        f"{remedies(analysis)}."
    )
    paragraphs = (textwrap.fill(text, _WIDTH) for text in (*notes, advice))
    return "\n".join([*formats.columns(cells), "", *paragraphs])
