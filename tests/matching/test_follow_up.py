"""Time outcomes through the whole pipeline, against tests/follow_up_reference.py."""

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from tests import follow_up_reference as reference
from tests.cohorts import assert_same_figures, followed, match, row_of, rows
from tests.conftest import FORMAT_1, above_thresholds

TIMED = {"time": "time", "event": 1, "censored": 0, "at": [6]}
STUDY = {"covariates": ["ward", "sex"], "outcomes": {"status": TIMED}}
TABLES = ("summary", "effects", "crude", "survival", "rounds", "attrition")


def clustered(patients, *columns):
    return patients.assign(cluster=patients.groupby(list(columns), dropna=False).ngroup())


def assert_figures(table, expected, **where):
    for measure, figures in expected.items():
        row = row_of(table, measure=measure, **where)
        assert dict(row[list(figures)]) == pytest.approx(figures, rel=1e-10), measure


@pytest.fixture(scope="module")
def by_year(spark):
    return match(spark, followed(), **STUDY, by=["year"], relax=[{"drop": ["sex"]}])


@pytest.mark.contract
def test_subgroups_rounds_and_the_crude_figures_equal_the_reference(by_year):
    patients = clustered(followed(), "year", "ward", "sex")
    alone = patients.groupby("cluster").arm.transform("nunique") == 1
    pools = clustered(patients, "year", "ward").cluster + 1000
    relaxed = patients.assign(cluster=patients.cluster.where(~alone, pools))
    parts = {"all": relaxed, "year=2013": relaxed[relaxed.year == 2013]}
    parts["year=(missing)"] = relaxed[relaxed.year.isna()]
    for name, part in parts.items():
        assert_figures(by_year.effects, reference.effects(part, "atm", 6), subgroup=name)
        assert_figures(by_year.crude, reference.crude(part, 6), subgroup=name)
    assert (by_year.rounds.pairs > 0).all()
    for number, part in enumerate((patients, relaxed)):
        expected = {"difference": reference.effects(part, "atm", 6)["difference"]}
        assert_figures(by_year.rounds, expected, round=number, time=6)


@pytest.mark.contract
def test_the_tables_hold_the_curves_and_every_patient(by_year):
    patients = pd.DataFrame(rows(by_year.matched)).query("arm == 'c' and year == 2014")
    curve = by_year.survival.query("subgroup == 'year=2014' and arm == 'control'")
    steps = reference.incidence(*(patients[c].to_numpy() for c in ("time", "status", "dem_weight")))
    assert list(curve.time) == [time for time, _ in steps]
    assert list(curve.risk) == pytest.approx(np.cumsum([step for _, step in steps]), rel=1e-12)
    for status, name in enumerate(("censored", "events", "competing")):
        own = patients[patients.status == status]
        assert curve[name].sum() == pytest.approx(own.dem_weight.sum(), rel=1e-12)
        assert curve[f"n_{name}"].sum() == len(own)
    assert curve.at_risk.iloc[0] == pytest.approx(
        row_of(by_year.summary, subgroup="year=2014").pairs
    )
    everyone = pd.DataFrame(rows(by_year.weights))
    everyone["status"] = everyone.status.map({0: "censored", 1: "event", 2: "competing"})
    counts = everyone.groupby(["dem_cluster", "dem_arm", "time", "status"]).size()
    stored = sorted(
        (r.dem_cluster, r.arm, r.time, r.status, r.patients) for r in by_year.follow_up.collect()
    )
    assert stored == [(*key, count) for key, count in counts.items()]


def test_summary_counts_the_events_and_tests_nothing(by_year):
    row = row_of(by_year.summary, subgroup="all")
    events = by_year.survival.query("subgroup == 'all' and arm == 'treated'").events.sum()
    assert row.expected_treated == pytest.approx(events)
    assert row[["chi2", "p_chi2", "p_cmh", "share_significant_lower"]].isna().all()
    assert by_year.distribution.empty and set(by_year.effects.estimand) == {"atm"}
    with pytest.raises(dem.DemError, match="binary or categorical"):
        by_year.compare()


@pytest.mark.thorough
@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_each_estimand_equals_the_reference(spark, estimand):
    result = match(spark, followed(), **STUDY, estimand=estimand)
    expected = reference.effects(clustered(followed(), "ward", "sex"), estimand, 6)
    assert_figures(result.effects, expected, estimand=estimand)


@pytest.mark.thorough
def test_counts_packing_and_other_outcomes_change_no_figure(spark, monkeypatch):
    plain = match(spark, followed(), **STUDY)
    above_thresholds(monkeypatch)
    counts = (
        followed().groupby(["ward", "sex", "arm", "time", "status"]).size().reset_index(name="n")
    )
    assert_same_figures(match(spark, counts[::-1], **STUDY, count="n"), plain, TABLES[:-1])
    patients = followed().assign(any=lambda p: p.status > 0, later=lambda p: p.time + p.index % 3)
    patients["status"] += (patients.status == 2) * (patients.index % 2)
    others = {"any": {"time": "later"}, "year": "categorical", "time": "continuous"}
    crowded = match(
        spark, patients.fillna(0), covariates=["ward", "sex"], outcomes={**others, "status": TIMED}
    )
    for name in TABLES[1:4]:
        own = getattr(crowded, name).query("outcome == 'status'").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, getattr(plain, name), rtol=1e-12, check_dtype=False)
    cells = pd.DataFrame(rows(crowded.follow_up))
    assert not cells.drop(columns="patients").duplicated().any()
    assert "Competing events: '2', '3'" in " ".join(repr(crowded).split())


def test_a_merge_gives_the_figures_of_one_run(spark, by_year, tmp_path):
    settings = {**STUDY, "by": ["year"], "relax": [{"drop": ["sex"]}], "estimand": "att"}
    first, second = followed()[:100], followed()[100:].astype({"ward": float})
    match(spark, first, **settings, output=tmp_path / "a", weights=False)
    unstored = match(spark, second, **{**settings, "outcomes": {"status": {**TIMED, "at": []}}})
    merged = dem.merge([unstored, tmp_path / "a"], spark=spark, estimand="atm", quiet=True)
    assert_same_figures(dem.load(merged.write(tmp_path / "all").path), by_year, TABLES)
    assert merged.follow_up.count() == by_year.follow_up.count()
    assert "Competing events: '2'" in repr(merged)


@pytest.mark.thorough
def test_a_merge_joins_spellings_and_refuses_another_time(spark, tmp_path):
    patients = followed().assign(other=1)
    patients[:100].to_csv(tmp_path / "a.csv")
    patients[100:].assign(sex=lambda p: p.sex.str.upper()).to_csv(tmp_path / "b.csv")
    parts = [match(spark, tmp_path / name, **STUDY) for name in ("a.csv", "b.csv")]
    merged = dem.merge(parts, spark=spark, quiet=True)
    assert_figures(merged.effects, reference.effects(clustered(patients, "ward", "sex"), "atm", 6))
    timed = {"status": {**TIMED, "time": "other"}}
    other = match(spark, tmp_path / "b.csv", **{**STUDY, "outcomes": timed})
    with pytest.raises(dem.DemError, match=r"`outcomes` is .* cannot be merged"):
        dem.merge([parts[0], other], spark=spark)


@pytest.mark.contract
def test_too_many_times_are_rounded_up_but_not_past_a_horizon(spark, monkeypatch):
    monkeypatch.setattr("dem_spark.totals.rounding.TIMES_AT_MOST", 40)
    patients = followed().assign(time=lambda p: 100 * p.time * (1 + p.index / 1e5))
    horizon = 601.0
    result = match(spark, patients, **{**STUDY, "outcomes": {"status": {**TIMED, "at": horizon}}})
    assert any("rounded up to 3 significant digits" in text for text in result.manifest["notices"])
    step = np.where(patients.time > 1000, 10, 1)
    rounded = clustered(patients.assign(time=np.ceil(patients.time / step) * step), "ward", "sex")
    assert_figures(result.effects, reference.effects(rounded, "atm", horizon))
    assert {row.time for row in result.follow_up.collect()} == set(patients.time)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "change", [{"ward": lambda p: p.arm}, {"time": np.nan}], ids=["no pairs", "no times"]
)
def test_with_nothing_matched_every_figure_is_null(spark, tmp_path, change):
    result = match(spark, followed().assign(**change), **STUDY, output=tmp_path / "out")
    assert set(result.effects.note) == {"there are no pairs"} and len(result.effects) == 4
    assert result.survival.empty and result.effects.estimate.isna().all()
    assert "no curves" in result.plot("survival").svg()


def test_an_older_result_has_the_new_tables_empty(spark, by_year):
    old = dem.load(FORMAT_1, spark=spark)
    assert old.effects.time.isna().all() and old.crude.time.isna().all()
    assert old.survival.empty and list(old.survival) == list(by_year.survival)
    assert old.follow_up.count() == 0 and old.follow_up.dtypes == by_year.follow_up.dtypes
