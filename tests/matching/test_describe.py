"""`describe`, `balance` and `attrition` by group, against tests/weighted_reference.py."""

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from tests import weighted_reference as reference
from tests.cohorts import assert_same_figures, in_hospitals, match, registry, row_of
from tests.conftest import FORMAT_1, as_large_text

STUDY = {
    "covariates": ["age", "ward", "grade"],
    "bins": {"age": [70]},
    "by": ["sex"],
    "relax": [{"drop": ["grade"]}],
    "describe": ["creatinine", "pulse", "stage", "smoker", "payer", "sex"],
    "estimand": "att",
}
ROUNDS = ["sex", "old", "ward", "grade"], ["sex", "old", "ward"]
TABLES = ("balance", "levels", "representation", "attrition")


@pytest.fixture(scope="module")
def result(spark):
    return match(spark, in_hospitals(), **STUDY)


def assert_balance(result, patients, weight):
    for row in pd.concat([result.balance, result.levels]).itertuples():
        values = patients[row.covariate]
        if row.level == "(missing)":
            values = values.isna()
        elif row.level is not None:
            values = values == (float(row.level) if row.level.isdigit() else row.level)
        expected = reference.balance(values, patients.arm, weight)
        counted = (values.notna() if row.level is None else values) * 1
        for name, side in (("treated", "t"), ("control", "c")):
            expected[f"count_{name}_before"] = counted[patients.arm == side].sum()
            expected[f"count_{name}_after"] = (counted * weight)[patients.arm == side].sum()
        found = {name: getattr(row, name) for name in expected}
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9), row[:3]


@pytest.mark.contract
def test_every_row_equals_the_reference(result):
    patients = in_hospitals().assign(old=lambda f: f.age >= 70)
    assert_balance(result, patients, reference.weights(patients, "att", *ROUNDS))
    rows = result.balance.fillna({"level": "mean"}).groupby("covariate", sort=False)
    assert rows["level"].agg(list).to_dict() == {
        "age": ["mean"],
        "ward": ["mean", "(missing)"],
        "grade": ["mean"],
        "creatinine": ["mean", "(missing)"],
        "pulse": ["mean"],
        "stage": ["mean", "1", "2", "3", "99", "(missing)"],
        "smoker": ["mean"],
        "payer": ["<none>", 'it\'s "private"', "public", "(missing)"],
        "sex": ["Female", "Male"],
    }
    assert list(rows.matched_on.all()) == [True] * 3 + [False] * 5 + [True]
    assert result.levels.groupby("covariate").size().to_dict() == {
        "grade": 6,
        "smoker": 2,
        "ward": 8,
    }
    assert row_of(result.balance, covariate="sex", level="Male").smd_after == 0
    assert result.clusters.count() == patients.groupby(ROUNDS[0], dropna=False).ngroups


@pytest.mark.usefixtures("distributed")
def test_row_order_changes_no_bit_of_values_of_many_sizes(spark):
    draw = np.random.default_rng(1)
    patients = registry(3000).assign(
        age=draw.normal(size=3000) * draw.lognormal(0, 3, 3000), cost=draw.lognormal(0, 6, 3000)
    )
    study = {"covariates": ["age", "sex"], "bins": {"age": [0]}, "describe": ["cost"]}
    one, other = (match(spark, own, **study) for own in (patients, patients.sort_values("age")))
    assert_same_figures(one, other, TABLES)
    weight = reference.weights(patients.assign(old=patients.age >= 0), "atm", ["old", "sex"])
    assert_balance(one, patients, weight)


def test_parts_that_see_other_values_merge_to_one_run(spark, tmp_path, monkeypatch):
    """One has a few whole numbers, or none, where the other has many, and spells in capitals."""
    monkeypatch.setattr("dem_spark.engine.partitions.query_bytes", lambda: 200_000)  # so in slices
    patients = in_hospitals()
    early = patients.year == 2013
    patients.loc[early, ["creatinine", "stage", "smoker"]] = None, 4, 2
    patients.loc[early, "pulse"] = patients.pulse % 2 + 60
    patients.loc[early, "payer"] = patients.payer.str.upper()
    patients.loc[::9, "arm"] = "other"
    for name, own, further in (("a", early, []), ("b", ~early, ["stay"])):
        patients[own].to_csv(tmp_path / f"{name}.csv", index=False)
        study = {**STUDY, "estimand": "atm", "describe": [*further, *STUDY["describe"]]}
        match(spark, tmp_path / f"{name}.csv", **study, output=tmp_path / f"r{name}", weights=False)
    merged = dem.merge(tmp_path / "r*", spark=spark, quiet=True, estimand="att")
    monkeypatch.undo()
    single = match(spark, tmp_path / "*.csv", **STUDY)
    assert_same_figures(merged, single, TABLES)
    assert "Not every result describes 'stay'" in " ".join(merged.warnings)


@pytest.mark.thorough
def test_a_large_text_file_with_counts_and_a_decimal_comma(spark, tmp_path, monkeypatch):
    patients = in_hospitals(200).assign(n=lambda f: f.id % 3, pulse=lambda f: f.pulse + 1e9 + 0.5)
    repeated = patients.loc[patients.index.repeat(patients.n)].reset_index()
    patients.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    as_large_text(monkeypatch)
    result = match(spark, tmp_path, covariates=["sex"], describe=STUDY["describe"][:5], count="n")
    assert [text for text in result.warnings if "still differ" not in text] == []
    exact = repeated.assign(pulse=repeated.pulse - 1e9)
    weight = reference.weights(repeated, "atm", ["sex"])
    for column in ("pulse", "creatinine"):
        row = row_of(result.balance, covariate=column, level=None)
        expected = reference.balance(exact[column], exact.arm, weight)
        for name in ("sd_treated_before", "sd_control_after", "smd_before", "smd_after"):
            assert row[name] == pytest.approx(expected[name], rel=1e-11)


@pytest.mark.thorough
def test_a_covariate_with_too_many_values_to_list_keeps_its_figures(spark, monkeypatch):
    patients, study = in_hospitals(), {"covariates": ["pulse", "stage"], "describe": ["smoker"]}
    monkeypatch.setattr("dem_spark.totals.covariates.VALUES_AT_MOST", 20)
    result = match(spark, patients, **study)
    assert_balance(result, patients, reference.weights(patients, "atm", study["covariates"]))
    assert (result.levels.covariate == "stage").sum() == 4


def test_text_with_too_many_values_is_refused_and_none_is_named(spark):
    patients = in_hospitals(150).assign(name=lambda f: "Kim" + f.id.astype(str))
    patients["lab"] = ["<0.1", *map(str, range(149))]
    with pytest.raises(dem.DemError, match=r"(?s)'name'.*Remove it.*'lab'.*`na`") as caught:
        match(spark, patients, covariates=["sex"], describe=["name", "lab"])
    assert "Kim" not in str(caught.value)


@pytest.mark.thorough
def test_odd_columns_are_described_with_a_warning_also_if_nothing_matches(spark):
    patients = in_hospitals(150).assign(
        lab=lambda f: (f.id % 20).astype(str).replace("0", "<1"),
        ratio=lambda f: f.stay.where(f.id > 1, np.inf),
        flag=lambda f: f.smoker == 1,
        empty=None,
        own=lambda f: f.arm,
        site=lambda f: f.site.where(f.id > 9, "a "),
    )
    result = match(
        spark,
        patients,
        covariates=["own"],
        describe=["lab", "ratio", "flag", "empty"],
        site="site",
        outcomes=["death"],
    )
    said = " ".join(result.warnings)
    assert "'lab' in `describe` is text" in said and "'ratio' in `describe` holds infinite" in said
    assert "'site' has values that differ only in case or spaces" in said
    table = result.table1().set_index("Characteristic")
    assert table.loc["  true"].iloc[0].startswith(f"{patients.flag[patients.arm == 't'].sum()} (")
    assert list(table.iloc[-1, :4]) == [f"{n} (100.0%)" for n in result.summary.iloc[0, 3:5]] + [
        "0.000",
        "n/a",
    ]
    assert "Table 1" in result.report()


@pytest.mark.thorough
def test_attrition_counts_each_group_and_an_older_result_leaves_that_open(spark):
    patients = registry(seed=2)
    patients.loc[::7, "sex"], patients.loc[::11, "arm"] = None, "other"
    old = dem.load(FORMAT_1).settings | {"quiet": True}
    strict = match(spark, patients, covariates=["sex"], where="year > 2013", missing="drop")
    steps = strict.attrition.set_index("step")[["removed_treated", "removed_control"]]
    for step, gone in (
        ("outside_where", patients.year == 2013),
        ("other_treatment", patients.arm == "other"),
        ("missing_covariate", (patients.year > 2013) & patients.sex.isna()),
    ):
        assert list(steps.loc[step]) == [(gone & (patients.arm == arm)).sum() for arm in "tc"]
    merged = dem.merge([FORMAT_1, dem.match(patients, spark=spark, **old)], spark=spark, quiet=True)
    single = dem.match(pd.concat([registry(), patients]), spark=spark, **old)
    assert_same_figures(merged, single)
    assert dem.load(FORMAT_1).attrition.removed_treated.isna().all()
