"""Case-control studies from the patients to the result."""

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark import cli
from dem_spark.engine.fetch import fetch
from tests.case_control.studies import OF_COHORTS, analyse, enumerated_fit, ratios, sets

KINDS = {"a|b": 6, "b|a": 12, "c|a": 15, "a|c": 5, "bc|aab": 4, "ac|bc": 3, "b|cca": 5, "a|a": 9}


def assert_as_enumerated(rows, patients, cluster, levels):
    groups = (members for _, members in patients.groupby(cluster))
    clusters = [(list(g.x[g.ill == 1]), list(g.x[g.ill == 0])) for g in groups]
    estimates, errors = enumerated_fit([both for both in clusters if all(both)], levels)
    assert list(rows.estimate[list(levels[1:])]) == pytest.approx(estimates, rel=1e-10)
    assert list(rows.std_error[list(levels[1:])]) == pytest.approx(errors, rel=1e-10)


@pytest.mark.contract
def test_each_subgroup_has_the_enumerated_fit_and_no_figure_of_a_cohort(spark):
    patients = sets(KINDS | {"d|": 2}, half=lambda rows: rows["set"] % 2)
    result = analyse(spark, patients, by=["half"], reference={"x": "b"})
    assert_as_enumerated(ratios(result), patients, "set", "bac")
    odd = patients[patients.half == 1]
    assert_as_enumerated(ratios(result, subgroup="half=1"), odd, "set", "bac")
    # Between a and b: 6 pairs one way and 12 the other, then b|aab, a|b and b|a.
    pooled = ratios(result, "mh_odds_ratio").estimate["a"]
    assert pooled == pytest.approx((6 / 2 + 3 / 2) / (12 / 2 + 4 * 2 / 4 + 5 / 2))
    assert ratios(result).note.dropna().index.tolist() == ["b", "d"]
    assert result.effects[["estimate", "p_value", "e_value"]].isna().all(axis=None)
    assert result.effects.note.str.contains("no meaning").all()
    crude = result.crude.query("subgroup == 'all'").dropna(subset="estimate")
    odds = patients.groupby("x").ill.agg(lambda ill: ill.sum() / max((1 - ill).sum(), 1))
    assert list(crude.estimate) == pytest.approx(list(odds[["a", "c"]] / odds["b"]))
    assert result.summary.p_chi2.isna().all()
    assert result.balance.empty
    assert len(result.warnings) == 1
    assert "'x = d'" in result.warnings[0]


@pytest.mark.contract
def test_an_exported_matching_keeps_one_dem_arm(spark):
    patients = sets({"a|bb": 2, "b|aa": 3}, id=lambda rows: rows.index % 7)
    patients = patients.assign(dem_arm=patients.ill.map({1: "treated", 0: "control"}))
    patients = patients.rename(columns={"set": "dem_pair"})
    settings = {"case": "dem_arm", "covariates": ["dem_pair"], "exposures": {"x": {"exposed": "b"}}}
    result = analyse(spark, patients, **settings, id="id")
    assert result.warnings == []
    again = fetch(result.pairs(ratio=2, long=True))
    assert sorted(zip(again.dem_input_pair, again.dem_arm, again.id, strict=True)) == sorted(
        zip(patients.dem_pair, patients.dem_arm, patients.id, strict=True)
    )


@pytest.mark.thorough
def test_a_merge_of_counts_chooses_its_reference_from_all_levels(spark):
    patients = sets({"b|c": 3, "c|b": 5} | KINDS, n=1)
    parts = [
        analyse(spark, rows.groupby(["set", "ill", "x"], as_index=False).n.sum(), count="n")
        for _, rows in patients.groupby(patients["set"] > 8)
    ]
    merged = dem.merge(parts)
    assert_as_enumerated(ratios(merged), patients, "set", "abc")
    assert merged.warnings == []
    again = analyse(spark, sets(KINDS | {"a|b": 7}))
    assert "the sources share some of its values" in dem.merge([parts[1], again]).warnings[0]
    other = dem.merge(parts, reference={"x": "c"})
    assert_as_enumerated(ratios(other), patients, "set", "cab")
    assert "Its reference for 'x' is 'c'" in repr(dem.collate({"One": parts[1], "Other": other}))
    cohort = dem.match(patients, spark=spark, treatment="ill", treated=1, covariates=["set"])
    with pytest.raises(dem.DemError, match="case-control study, but result 2 is a cohort"):
        dem.merge([parts[0], cohort])


@pytest.mark.thorough
def test_each_round_has_the_fit_of_its_pools(spark):
    patients = sets(KINDS, ward=lambda rows: (rows["set"] % 3 == 0) * rows.ill)
    result = analyse(spark, patients, covariates=["set", "ward"], relax=[{"drop": ["ward"]}])
    assert_as_enumerated(ratios(result), patients, "set", "abc")
    exact = result.rounds[result.rounds["round"] == 0].set_index("level")
    assert_as_enumerated(exact, patients, ["set", "ward"], "abc")


@pytest.mark.thorough
def test_value_labels_name_the_cases_and_order_the_levels(spark, tmp_path):
    patients, file = sets(KINDS), tmp_path / "sets.dta"
    labels = {"ill": {0: "healthy", 1: "cancer"}, "x": {1: "c", 2: "a", 3: "b"}}
    coded = patients.assign(x=patients.x.map({"c": 1, "a": 2, "b": 3}))
    coded.to_stata(file, write_index=False, value_labels=labels)
    result = analyse(spark, file)
    assert_as_enumerated(ratios(result), patients, "set", "cab")
    assert "ill = cancer" in repr(result)
    assert "Its code 1, 'cancer', marks the cases" in result.warnings[0]
    assert_as_enumerated(ratios(analyse(spark, file, reference={"x": 3})), patients, "set", "bac")


@pytest.mark.parametrize(
    "labels",
    [
        ("MI case", "Population control"),
        pytest.param(("Cancer", "Controls"), marks=pytest.mark.thorough),
        pytest.param(("Cases", "Non-cases"), marks=pytest.mark.thorough),
    ],
)
def test_the_words_of_value_labels_outweigh_their_codes(spark, tmp_path, labels):
    patients, file = sets({"a|b": 6, "b|a": 12}), tmp_path / "sets.dta"
    flipped = patients.assign(ill=1 - patients.ill)
    flipped.to_stata(file, write_index=False, value_labels={"ill": dict(enumerate(labels))})
    result = analyse(spark, file)
    assert ratios(result).estimate["b"] == pytest.approx(2)
    assert result.warnings == []


@pytest.mark.thorough
def test_a_categorical_gives_the_reference_and_typed_labels_are_heeded(spark):
    patients = sets({"a|b": 6, "b|a": 12})
    patients["x"] = pd.Categorical(patients.x, ["b", "a"], ordered=True)
    result = analyse(spark, patients, labels={"ill": {"values": {0: "Case", 1: "Control"}}})
    assert ratios(result).estimate["a"] == pytest.approx(0.5)
    assert "Its code 1, 'Control', marks the cases" in result.warnings[0]


@pytest.mark.thorough
@pytest.mark.parametrize("named", [int, "set {}".format])
def test_more_sets_than_are_listed_have_no_balance_and_no_warning(spark, monkeypatch, named):
    monkeypatch.setattr("dem_spark.totals.covariates.VALUES_AT_MOST", 50)
    patients = sets({kind: 4 * count for kind, count in KINDS.items()})
    result = analyse(spark, patients.assign(set=patients["set"].map(named)))
    assert result.warnings == []
    assert result.balance.empty


def test_slips_in_the_sets_are_warned_of(spark):
    patients = sets(KINDS, id=lambda rows: np.maximum(rows.index, 1))
    patients["set"] = patients["set"].where(patients["set"] < 58)
    repeated, missing = analyse(spark, patients, id="id").warnings
    assert "repeats within a matched set, in 2 rows" in repeated
    assert "is empty for 4 patients" in missing


def test_a_registry_keeps_its_balance_and_its_warning_of_repeated_ids(spark):
    ages = np.arange(400) % 40 + 40
    patients = pd.DataFrame({"age": ages, "id": np.arange(400) % 399, "x": np.arange(400) // 7 % 2})
    patients["ill"] = np.random.default_rng(0).choice(["yes", "no"], 400, p=[0.2, 0.8])
    result = analyse(spark, patients, covariates=["age"], exposures=["x"], id="id")
    assert list(result.balance.covariate) == ["age"]
    assert "1 repeated id" in result.warnings[0]


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"ill": lambda rows: rows.ill + 1}, {}, "Name the cases' value in `treated`"),
        ({}, {"reference": {"x": "z"}}, "Name one of its levels: 'a', 'b', 'c'"),
        pytest.param(
            {"ill": lambda rows: rows.ill.map({1: "yes"})},
            {},
            "write 0 or no there",
            marks=pytest.mark.thorough,
        ),
        pytest.param({"ill": 0}, {}, "Nobody is a case", marks=pytest.mark.thorough),
        pytest.param({}, {"exposures": ["x"]}, "Declare it categ", marks=pytest.mark.thorough),
        pytest.param(
            {"y": lambda rows: rows.ill.where(rows.index > 0)},
            {"exposures": {"x": "categorical", "y": "binary"}},
            "missing in 1 row with another exposure.*run this one on its own",
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_bad_data_stop_in_the_words_of_the_design(spark, columns, settings, message):
    with pytest.raises(dem.DemError, match=message) as caught:
        analyse(spark, sets(KINDS, **columns), **settings)
    assert not OF_COHORTS.search(str(caught.value).replace("`treated`", ""))


@pytest.mark.parametrize(
    ("kinds", "is_warned"),
    [
        ({"a|b": 14, "b|ab": 6, "b|a": 7}, True),
        ({"a|b": 3, "b|a": 2}, False),
        pytest.param({"a|b": 60, "b|a": 1}, False, marks=pytest.mark.thorough),
    ],
    ids=["sets", "tiny cohort", "strong effect"],
)
def test_a_cohort_with_one_event_in_each_cluster_is_told_of_case(spark, kinds, is_warned):
    settings = {"treatment": "x", "treated": "a", "covariates": ["set"], "outcomes": ["ill"]}
    warnings = dem.match(sets(kinds), spark=spark, **settings).warnings
    assert any("set `case` to 'ill'" in warning for warning in warnings) == is_warned


@pytest.mark.thorough
def test_a_nested_study_is_drawn_exported_and_analysed(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    draw = np.random.default_rng(1)
    people = pd.DataFrame({"id": range(60), "sex": draw.integers(2, size=60)})
    people = people.assign(day=np.where(people.id < 30, people.id + 1, np.nan))
    people["x"] = draw.choice(list("ab"), 60)
    common = {"spark": spark, "id": "id", "covariates": ["sex"]}
    first = dem.match(people, **common, treated_on="day", describe=["x"])
    assert "`case: dem_arm`" in " ".join(repr(first).split())
    sample = fetch(first.pairs(seed=1, ratio=2, long=True))
    assert sample.id.duplicated().any()

    result = analyse(spark, sample, case="dem_arm", covariates=["dem_pair"], id="id", output="out")
    marked = sample.assign(ill=sample.dem_arm == "treated")
    assert_as_enumerated(ratios(result), marked, "dem_pair", "ab")
    assert result.warnings == []
    assert result.balance.empty
    assert sorted(fetch(result.matched).dem_arm) == sorted(sample.dem_arm)
    assert not OF_COHORTS.search(repr(dem.load("out")))
    assert "in which a person may recur" in result.report()
    cli.main(["export", "out", "--to", "weights.csv", "--codes"])
    assert sorted(pd.read_csv("weights.csv").dem_arm) == sorted(sample.dem_arm)
    cli.main(["export", "out", "--to", "pairs.csv", "--table", "pairs", "--long", "--codes"])
    assert set(pd.read_csv("pairs.csv").dem_input_pair) == set(sample.dem_pair)
