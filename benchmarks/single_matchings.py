"""Draw the picture of docs/risk-sets.md: python -m benchmarks.single_matchings docs/risk-sets.png.

It sets three answers to the demo's vaccination campaign side by side.
"""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyspark.sql import SparkSession
from scipy.optimize import brentq

import dem_spark as dem
from dem_spark.demo import vaccination
from dem_spark.engine.fetch import fetch
from dem_spark.engine.sail import sail_session
from dem_spark.report.canvas import BLUE, INK, MUTED, ORANGE, Chart, style


class Interval(NamedTuple):
    estimate: float
    ci_low: float
    ci_high: float

    def __str__(self) -> str:
        return f"{self.estimate:.2f} ({self.ci_low:.2f} to {self.ci_high:.2f})"


class Answers(NamedTuple):
    """Hazard ratios of infection."""

    naive: Interval
    singles: list[float]
    exact: Interval


def answers(spark: SparkSession, draws: int, rows: int = vaccination.ROWS) -> Answers:
    people, study = fetch(vaccination.campaign(spark, rows)), vaccination.SETTINGS
    by_day = dem.match(people, spark=spark, quiet=True, **study)
    fixed = dem.match(
        people.assign(ever=people.vaccinated.notna()),
        spark=spark,
        quiet=True,
        treatment="ever",
        treated=True,
        follow_up={"since": vaccination.OPENING},
        verbatim=["vaccinated"],  # The immortal time is the point, so it needs no warning.
        **{key: study[key] for key in ("covariates", "bins", "outcomes")},
    )
    singles = [breslow(fetch(by_day.pairs(seed, long=True))) for seed in range(draws)]
    return Answers(_hazard_ratio(fixed), singles, _hazard_ratio(by_day))


def _hazard_ratio(result: dem.Result) -> Interval:
    row = result.effects.query("measure == 'hazard_ratio'").iloc[0]
    return Interval(row.estimate, row.ci_low, row.ci_high)


def breslow(pairs: pd.DataFrame) -> float:
    """The hazard ratio of one matching, from a Cox model with Breslow's ties."""
    time = pairs.dem_infection_time.to_numpy()
    is_event, is_treated = pairs.dem_infection_status == 1, pairs.dem_arm == "treated"
    treated, controls = (
        (time[group] >= time[is_event, None]).sum(axis=1) for group in (is_treated, ~is_treated)
    )

    def score(ratio: float) -> float:
        return (is_event & is_treated).sum() - np.sum(
            ratio * treated / (ratio * treated + controls)
        )

    return brentq(score, 1e-3, 1e3)


def picture(found: Answers) -> Chart:
    chart, truth, singles = Chart(2.75), vaccination.HAZARD_RATIO, found.singles
    axes = chart.panel(left=2.15, top=0.3, right=0.2, height=1.75)
    axes.axvline(truth, color=MUTED, linestyle="--", linewidth=0.8)
    axes.text(truth, 2.55, f"The truth: {truth:.2f}", ha="center", color=MUTED)
    for row, (estimate, low, high), color in ((2, found.naive, ORANGE), (0, found.exact, BLUE)):
        axes.plot([low, high], [row, row], color=color, linewidth=2)
        axes.plot(estimate, row, "D", color=color)
    heights = np.linspace(0.75, 1.25, len(singles))
    axes.plot(singles, heights, "o", color=INK, markersize=2.5, markeredgewidth=0, alpha=0.6)
    labels = [
        f"Exact mean over all matchings\n{found.exact}",
        f"{len(singles)} single matchings by day\n{min(singles):.2f} to {max(singles):.2f}",
        f"Ever against never vaccinated\n{found.naive}",
    ]
    axes.set_yticks(range(len(labels)), labels)
    axes.set(ylim=(-0.5, 2.5), xlabel="Hazard ratio of infection")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    chart.describe("A synthetic vaccination campaign. Lines are 95% confidence intervals.")
    return chart


def save(found: Answers, file: str) -> None:
    with style(ignore_callers=True):
        picture(found).savefig(file, dpi=130, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="the .png to write")
    parser.add_argument("--draws", type=int, default=100, help="single matchings (default: 100)")
    arguments = parser.parse_args()
    found = answers(sail_session(), arguments.draws)
    save(found, arguments.file)
    print(f"Naive: {found.naive}. Exact: {found.exact}.")
    print(f"Single matchings: {min(found.singles):.2f} to {max(found.singles):.2f}.")


if __name__ == "__main__":
    main()
