"""The matches that there would be without a covariate, with the other tolerances kept."""

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark import cli
from tests.tolerance.listed_pools import (
    DAILY,
    FIGURES,
    PLAIN,
    WITHIN,
    cohort,
    daily_cohort,
    figures,
)

DESIGNS = [
    pytest.param(cohort(60), PLAIN, id="plain"),
    pytest.param(daily_cohort(45), DAILY, id="daily"),
]
BY_LEVEL = {"covariates": ["sex", "level"], "within": {"level": 0.3}}


def by_covariate(table):
    return dict(zip(table.covariate, table[FIGURES].values.tolist(), strict=True))


def listed(people, covariates, within):
    return {
        name: figures(people, [other for other in covariates if other != name], within)
        for name in covariates
    }


def printed(result, capsys):
    cli.task(["diagnose", result.path])
    return capsys.readouterr().out


@pytest.mark.contract
@pytest.mark.parametrize(("people", "study"), DESIGNS)
def test_diagnose_counts_the_pairs_and_the_people_within_reach(spark, people, study):
    table = dem.match(people, spark=spark, **study | BY_LEVEL).diagnose()
    assert by_covariate(table) == listed(people, **BY_LEVEL)
    assert list(table.columns) == ["covariate", *FIGURES]
    assert table.pairs.is_monotonic_decreasing


@pytest.mark.thorough
@pytest.mark.parametrize(("people", "study"), DESIGNS)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"by": ["sex"], "count": "n", "estimand": "att"},
        {"covariates": ["level"], "within": {"level": 0.3}},
        {"covariates": ["n", "seen"], "within": {"seen": "2 days"}, "bins": {"n": [3]}},
    ],
)
def test_diagnose_agrees_with_a_run_without_the_covariate(
    spark, monkeypatch, people, study, settings
):
    people, study = people.assign(n=1 + people.id % 4, same=1), study | settings
    result = dem.match(people, spark=spark, **study)
    with monkeypatch.context() as patch:
        patch.setattr("dem_spark.engine.partitions.ROWS_AT_ONCE", 30)
        table = by_covariate(result.diagnose())
    assert set(table) == set(study["covariates"])
    for name, row in table.items():
        fewer = {"covariates": ["same", *(other for other in table if other != name)]}
        for key in ("within", "bins"):
            fewer[key] = {other: v for other, v in study.get(key, {}).items() if other != name}
        without = dem.match(people, spark=spark, **study | fewer)
        assert row == list(without.summary.loc[0, FIGURES])


@pytest.mark.thorough
@pytest.mark.parametrize(("people", "study"), DESIGNS)
def test_a_merged_result_is_diagnosed_and_draws_no_pairs(spark, people, study):
    halves = (people[people.id % 2 == half] for half in (0, 1))
    merged = dem.merge([dem.match(half, spark=spark, **study) for half in halves], spark=spark)
    assert by_covariate(merged.diagnose()) == listed(people, study["covariates"], WITHIN)
    with pytest.raises(dem.DemError, match="from each source"):
        merged.pairs()


@pytest.mark.thorough
@pytest.mark.parametrize(("people", "study"), DESIGNS)
def test_the_command_starts_from_the_study_and_advises_no_relax(
    spark, tmp_path, capsys, people, study
):
    text = printed(dem.match(people, spark=spark, output=tmp_path / "out", **study), capsys)
    now = figures(people)
    assert text.splitlines()[1].split()[2:] == [str(now[0]), "+0", *map(str, now[1:])]
    assert "a wider tolerance in `within`" in " ".join(text.split())
    assert "relax" not in text
    assert "exact" not in text


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("settings", "has_within"), [({}, True), ({"relax": [{"drop": ["sex"]}]}, False)]
)
def test_the_command_advises_within_where_it_may_be_added(
    spark, tmp_path, capsys, settings, has_within
):
    study = PLAIN | {"within": {}, "output": tmp_path / "out"} | settings
    text = printed(dem.match(cohort(30), spark=spark, **study), capsys)
    assert ("`within`" in text) == has_within
    assert "`relax`" in text


@pytest.mark.thorough
def test_a_study_that_would_be_refused_has_a_null_row_with_a_note(
    spark, tmp_path, capsys, monkeypatch
):
    people = pd.DataFrame({"id": range(200), "dose": [1, None] * 100})
    people = people.assign(ward=people.id // 2, level=people.id / 1000)
    study = {"treated_on": "dose", "covariates": ["ward", "level"], "within": {"level": 0.3}}
    monkeypatch.setattr("dem_spark.designs.reach.limits.NEIGHBOURS", 0)
    monkeypatch.setattr("dem_spark.designs.reach.limits.NEIGHBOURS_OF_EACH", 10)
    result = dem.match(people, spark=spark, output=tmp_path / "out", **study)
    table = result.diagnose().set_index("covariate")
    assert list(table.loc["level"]) == [100, 100, 100, None]
    assert table.loc["ward", FIGURES].isna().all()
    assert f"ward: {table.note['ward']}" in " ".join(printed(result, capsys).split())
