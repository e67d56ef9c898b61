"""`site` through the whole pipeline, against tests/weighted_reference.py."""

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.stats.variance import FEW_SITES
from tests import follow_up_reference
from tests import weighted_reference as reference
from tests.cohorts import assert_same_figures, in_hospitals, match, row_of
from tests.conftest import FORMAT_1

STUDY = {
    "covariates": ["ward", "grade"],
    "by": ["sex"],
    "relax": [{"drop": ["grade"]}],
    "outcomes": {"death": "binary", "stay": "continuous", "home": "categorical"},
}
ROUNDS = ["sex", "ward", "grade"], ["sex", "ward"]
TIMED = {"covariates": ["grade"], "by": ["sex"], "outcomes": {"death": {"time": "time", "at": [5]}}}


@pytest.fixture(scope="module")
def result(spark):
    return match(spark, in_hospitals(), **STUDY, site="site")


def assert_allows_for_sites(row, plain, patients, weight):
    level, measure = row.level, row.measure or "difference"
    y = patients[row.outcome] if level is None else patients[row.outcome] == level
    value, z = reference.influences(y.astype(float), patients.arm, weight, measure)
    expected = reference.with_sites(
        value, z, patients.site, weight, plain.std_error, measure != "difference"
    )
    assert row.estimate == plain.estimate
    assert {name: getattr(row, name) for name in expected} == pytest.approx(expected, rel=1e-8)


@pytest.mark.contract
def test_every_estimand_subgroup_round_and_crude_figure_equals_the_reference(spark, result):
    patients, plain = in_hospitals(), match(spark, in_hospitals(), **STUDY)
    parts = {"all": patients, **{f"sex={sex}": own for sex, own in patients.groupby("sex")}}
    weights = {e: reference.weights(patients, e, *ROUNDS) for e in ("atm", "att", "atc", "ate")}

    def both(table):
        return zip(*(getattr(own, table).itertuples() for own in (result, plain)), strict=True)

    for row, other in both("effects"):
        own = parts[row.subgroup]
        assert_allows_for_sites(row, other, own, weights[row.estimand][own.index])
    for row, other in both("crude"):
        own = parts[row.subgroup]
        assert_allows_for_sites(row, other, own, pd.Series(1.0, own.index))
    for row, other in both("rounds"):
        weight = reference.weights(patients, "atm", *ROUNDS[: row.round + 1])
        assert_allows_for_sites(row, other, patients, weight)
    wider = result.effects.std_error > plain.effects.std_error
    assert 0.1 < wider.mean() < 0.9
    assert_same_figures(result, plain, ["summary", "balance", "attrition"])
    assert "from 7 sites (site). The effects' intervals" in repr(result)


def test_a_time_outcome_equals_the_reference_also_in_a_merge(spark, tmp_path):
    patients = in_hospitals(240)
    for year, own in patients.groupby(patients.year > 2013):
        spelt = own.assign(site=own.site.str.lower()) if year else own
        spelt.to_csv(tmp_path / f"{year}.csv", index=False)
        match(spark, tmp_path / f"{year}.csv", **TIMED, site="site", output=tmp_path / f"r{year}")
    merged = dem.merge(tmp_path / "r*", spark=spark, quiet=True)
    patients = patients.assign(status=patients.death, cluster=patients.grade)
    men = patients[patients.sex == "Male"]
    whole = patients.assign(cluster=patients.sex + patients.grade.astype(str))
    for name, own in (("all", whole), ("sex=Male", men)):
        for table, expected in (
            (merged.effects, follow_up_reference.effects(own, "atm", 5, reference.with_sites)),
            (merged.crude, follow_up_reference.crude(own, 5, reference.with_sites)),
        ):
            for measure, figures in expected.items():
                row = row_of(table, subgroup=name, measure=measure)
                assert dict(row[list(figures)]) == pytest.approx(figures, rel=1e-8), measure
    assert {row.site for row in merged.follow_up.collect()} == set("abcdefg")


@pytest.mark.thorough
def test_hospitals_that_run_apart_merge_to_one_run_with_another_estimand(spark, result):
    patients = in_hospitals()
    alone = match(spark, patients[patients.site == "A"], **STUDY, site="site")
    assert FEW_SITES in " ".join(alone.warnings)
    assert "allow for that" not in repr(alone)
    assert alone.effects.degrees_of_freedom.isna().all()
    others = patients.query("site != 'A' and home != 'alone'").sample(frac=1, random_state=1)
    rest = patients.query("site != 'A' and home == 'alone'")
    parts = [alone, *(match(spark, own, **STUDY, site="site") for own in (others, rest))]
    merged = dem.merge(parts, spark=spark, quiet=True, estimand="att")
    assert_same_figures(merged, result, ["effects", "crude"])


@pytest.mark.thorough
def test_a_count_stands_for_its_patients_and_an_offset_changes_no_error(spark):
    patients = in_hospitals(200).assign(n=lambda f: f.id % 3, stay=lambda f: f.stay.round())
    study = {"covariates": ["site", "sex"], "outcomes": STUDY["outcomes"], "site": "site"}
    counted = match(spark, patients.assign(stay=patients.stay + 1e9), **study, count="n")
    repeated = match(spark, patients.loc[patients.index.repeat(patients.n)], **study)
    assert_same_figures(counted, repeated, ["effects"], ["mean_treated", "mean_control"])


def test_a_missing_site_stops_the_run_with_its_count(spark):
    patients = in_hospitals(50)
    patients.loc[:3, "site"] = [None, " ", None, None]
    patients.loc[3, "arm"] = None
    with pytest.raises(dem.DemError, match="`site` 'site' is missing in 3 rows"):
        match(spark, patients, covariates=["sex"], site="site")


def test_a_result_with_no_site_does_not_merge_with_one_that_has_it(spark, result):
    with pytest.raises(dem.DemError, match=r"`site` is not set in .* but site in"):
        dem.merge([FORMAT_1, result], spark=spark)
