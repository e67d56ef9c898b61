"""The warning that censoring undoes the matching."""

import html

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from benchmarks import censoring as simulation
from tests.cohorts import match, row_of
from tests.conftest import above_thresholds

OPENING = "Censoring undoes the matching"
STUDY = {"covariates": ["sex", "stage"], "outcomes": {"died": {"time": "days"}}}


def cohort(lost_arm="c", rows=3000):
    """The treatment does nothing. One group's late stages are lost from day 20 on."""
    draw = np.random.default_rng(0)
    choices = {"arm": ["t", "c"], "sex": ["f", "m"], "stage": ["early", "late"], "site": [1, 2, 3]}
    table = pd.DataFrame({name: draw.choice(values, rows) for name, values in choices.items()})
    late = table.stage == "late"
    death = draw.exponential(np.where(late, 100, 900))
    lost = np.where(late & (table.arm == lost_arm), 20 + draw.exponential(30, rows), np.inf)
    seen = np.minimum(lost, draw.uniform(50, 150, rows))
    return table.assign(
        days=np.ceil(np.minimum(death, seen)),
        died=(death <= seen).astype(int),
        age=draw.integers(0, 30, rows) + 30 * late + 30,
    )


def said(result):
    return " ".join(text for text in result.warnings if text.startswith(OPENING))


@pytest.mark.contract
def test_it_names_the_covariate_and_the_direction_and_its_advice_holds(spark):
    outcomes = {"died": {"time": "days", "stratified": True}}
    result = match(spark, cohort(), **STUDY | {"outcomes": outcomes})
    assert row_of(result.effects, measure="hazard_ratio").ci_low > 1
    assert "depends on 'stage', and" in said(result) and "too high" in said(result)
    within = row_of(result.conditional)
    assert within.ci_low < 1 < within.ci_high
    assert OPENING in html.unescape(result.report())


@pytest.mark.thorough
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("settings", "column"),
    [
        ({"covariates": ["sex"], "by": ["stage"], "site": "site"}, "stage"),
        ({"covariates": ["sex", "age"], "estimand": "att"}, "age"),
        ({"covariates": ["age"], "bins": {"age": [45, 60, 75]}}, "age"),
        ({"covariates": ["sex", "site", "age"], "relax": [{"drop": ["site"]}]}, "age"),
        ({"covariates": ["stage", *(f"flag{i}" for i in range(31))]}, "stage"),
    ],
)
def test_it_finds_any_kind_of_column(spark, monkeypatch, settings, column, packed):
    if packed:
        above_thresholds(monkeypatch)
    patients = cohort("t").assign(**{f"flag{i}": np.arange(3000) % 2 for i in range(31)})
    text = said(match(spark, patients, **STUDY | settings))
    assert f"depends on '{column}', and" in text and "too low" in text


@pytest.mark.thorough
def test_counts_and_a_merge_are_warned_as_the_patients_are(spark):
    counts = cohort().groupby(["arm", "sex", "stage", "days", "died"]).size().reset_index(name="n")
    parts = [match(spark, own, **STUDY, count="n") for _, own in counts.groupby("stage")]
    assert not any(map(said, parts))
    assert "'stage'" in said(dem.merge(parts, spark=spark, quiet=True))


@pytest.mark.thorough
@pytest.mark.parametrize(("window", "warned"), [([0, 20], False), ([60, None], True)])
def test_only_censoring_before_the_windows_events_counts(spark, window, warned):
    outcomes = {"died": {"time": "days", "window": window}}
    assert bool(said(match(spark, cohort(), **STUDY | {"outcomes": outcomes}))) == warned


@pytest.mark.thorough
def test_the_report_drops_it_with_the_findings_that_it_masks(spark):
    result = match(spark, cohort(), **STUDY, min_cell=1000)
    assert said(result) and OPENING not in html.unescape(result.report())


@pytest.mark.parametrize("name", simulation.HARMLESS)
def test_a_large_study_whose_censoring_does_no_harm_is_not_warned(name):
    assert simulation.share_warned(simulation.HARMLESS[name], 50_000, runs=1) == 0


@pytest.mark.parametrize("name", simulation.HARMFUL)
def test_a_large_study_whose_censoring_does_harm_is_warned(name):
    assert simulation.share_warned(simulation.HARMFUL[name], 20_000, runs=1) == 1
