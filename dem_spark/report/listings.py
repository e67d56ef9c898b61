"""What `dem-spark compare` and `dem-spark diagnose` print."""

from __future__ import annotations

import pandas as pd

from dem_spark.study import formats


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


def diagnosis_text(table: pd.DataFrame, rounds: pd.DataFrame, can_relax: bool = True) -> str:
    now = rounds.iloc[0]
    cells = [["without covariate", "pairs", "gained", "matchable_treated", "matchable_control"]]
    for name, row in [("(with all)", now), *((row.covariate, row) for row in table.itertuples())]:
        counts = (f"{int(row.matchable_treated):,}", f"{int(row.matchable_control):,}")
        cells.append([name, f"{int(row.pairs):,}", f"{int(row.pairs - now.pairs):+,}", *counts])
    relax = ", or drop it in a round of `relax`, which keeps\nthe exact matches"
    advice = (
        "These are exact matches. Dropping a confounder gains pairs at the cost of bias:\n"
        f"try wider `bins` or `groups` first{relax if can_relax else ''}."
    )
    return "\n".join([*formats.columns(cells), "", advice])
