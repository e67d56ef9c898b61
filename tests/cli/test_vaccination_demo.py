"""The synthetic campaign, and the picture that docs/risk-sets.md draws of it."""

import pandas as pd
import pytest
from matplotlib.image import imread

import dem_spark as dem
from benchmarks import single_matchings
from dem_spark import cli, demo
from dem_spark.demo.vaccination import CLOSING, HAZARD_RATIO, LAST_DOSE
from dem_spark.engine.fetch import fetch
from tests.cohorts import row_of
from tests.conftest import ROOT


def test_the_command_finds_the_true_effect_with_no_warning(spark, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli.main(["demo", "vaccination", "--csv", "people.csv", "--output", "out", "--quiet"])
    card, result = capsys.readouterr().out, dem.load("out")
    assert ("synthetic vaccination" in card, result.warnings) == (True, [])
    matched, crude = (row_of(t, measure="hazard_ratio") for t in (result.effects, result.crude))
    assert matched.ci_low < HAZARD_RATIO < matched.ci_high < crude.estimate
    assert result.survival.n_competing.sum() > 0
    assert len(pd.read_csv("people.csv")) == 10_000


@pytest.mark.contract
def test_the_seed_alone_decides_the_dates_and_they_are_those_of_a_registry(spark):
    people, other = (fetch(demo.campaign(spark, 2000, seed)) for seed in (0, 1))
    assert len(people) == 2000 and not people.equals(other)
    days = people[["vaccinated", "infected", "died", "moved"]].apply(pd.to_datetime)
    assert days.count().tolist() == [1034, 446, 58, 55]
    assert days.vaccinated.max() <= pd.Timestamp(LAST_DOSE)
    assert days.max().max() <= pd.Timestamp(CLOSING)
    assert not days.gt(days[["died", "moved"]].min(axis=1), axis=0).any().any()
    assert not (days.infected <= days.vaccinated).any()


def test_an_unknown_demo_is_refused_with_the_known_ones(capsys):
    with pytest.raises(SystemExit) as stop:
        cli.main(["demo", "vaccine"])
    assert (stop.value.code, "vaccination" in capsys.readouterr().err) == (2, True)


@pytest.mark.thorough
def test_the_picture_shows_what_the_page_says(spark, tmp_path):
    found = single_matchings.answers(spark, draws=2)
    assert found.naive.ci_high < found.exact.ci_low
    assert all(found.exact.ci_low < single < found.exact.ci_high for single in found.singles)
    assert len(set(found.singles)) == 2
    page = (ROOT / "docs" / "risk-sets.md").read_text(encoding="utf-8")
    assert str(found.naive) in page and str(found.exact) in page
    single_matchings.save(found, str(tmp_path / "picture.png"))
    assert imread(tmp_path / "picture.png").shape == imread(ROOT / "docs" / "risk-sets.png").shape
