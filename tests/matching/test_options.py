"""What each setting does to a run."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.matching import quantiles
from dem_spark.totals import covariates
from tests.cohorts import STUDY, assert_same_figures, match, only_spark, registry, row_of, rows


def with_gaps():
    patients = registry().astype({"death": float})
    patients.loc[:9, "sex"] = None
    patients.loc[10:14, "age"] = np.nan
    patients.loc[20:22, "death"] = np.nan
    return patients


@pytest.mark.contract
def test_where_groups_events_and_dropping_equal_doing_it_by_hand(spark):
    patients = with_gaps()
    result = match(
        spark,
        patients,
        covariates=["sex", "grade"],
        groups={"grade": {"mild": [1, 2], "severe": ["5", 6.0]}},
        outcomes={"death": "binary", "home": {"event": "care"}},
        where="year > 2013",
        missing="drop",
        missing_outcomes="drop",
    )
    chosen = patients[patients.year > 2013]
    by_hand = chosen.dropna(subset=["sex", "death"]).assign(
        grade=lambda f: f.grade.map(
            {1: "mild", 2: "mild", 3: "3", 4: "4", 5: "severe", 6: "severe"}
        ),
        home=lambda f: np.where(f.home == "care", "Yes", "no"),
    )
    plain = match(spark, by_hand, covariates=["sex", "grade"], outcomes=["death", "home"])
    assert_same_figures(result, plain, ["summary", "effects", "balance"])
    removed = result.attrition.set_index("step").rows_removed
    assert removed["outside_where"] == len(patients) - len(chosen)
    assert removed["missing_covariate"] == chosen.sex.isna().sum() > 0
    assert removed["missing_some_outcomes"] == chosen.death.isna().sum() > 0


def test_a_misspelt_value_in_groups_gets_a_warning(spark):
    groups = {"home": {"helped": ["Care", "family"], "abroad": ["hotel"]}}
    first, second = match(spark, registry(), covariates=["home"], groups=groups).warnings
    assert "lists 'Care', but 'home' has such values in another spelling" in first
    assert "No patient is in the `groups` 'abroad'" in second


@pytest.mark.contract
def test_every_fault_in_the_rows_is_reported_at_once_and_without_a_record(spark):
    patients = with_gaps().assign(n=1)
    patients.loc[30, "stay"], patients.loc[40, "arm"] = np.inf, "x"
    with pytest.raises(dem.DemError) as caught:
        match(spark, patients, **{**STUDY, "control": None}, missing="error")
    for part in (
        "'sex' is missing in 10 rows",
        "'age' is missing in 5 rows",
        "'death' is missing in 3 rows",
        "'stay' is infinite",
        "Set `control`",
    ):
        assert part in str(caught.value)


def test_columns_and_their_types_are_checked_together_before_the_scan(spark):
    with pytest.raises(dem.DemError) as caught:
        match(spark, registry(), covariates=["sexx", "home"], bins={"home": [1]}, where="yaer > 1")
    for part in (
        "no column 'sexx'. Did you mean 'sex'",
        "'home' has `bins`, but is of type string",
        "`where` is not a valid",
    ):
        assert part in str(caught.value)


@pytest.mark.contract
@pytest.mark.parametrize("count", [-1, 1.5, np.nan])
def test_a_count_must_be_a_whole_number(spark, count):
    patients = pd.DataFrame({"arm": list("tcc"), "x": 1, "n": [1, 1, count]})
    with pytest.raises(dem.DemError, match=r"`count` column 'n'.*in 1 row"):
        match(spark, patients, covariates=["x"], count="n")


@pytest.mark.contract
def test_counted_rows_equal_the_rows_written_out_and_quantiles_are_type_1(spark):
    counted = registry(150).assign(n=lambda f: f.id % 4)
    expanded = counted.loc[counted.index.repeat(counted.n)]
    settings = {**STUDY, "bins": {"age": {"quantiles": 5}}}
    result = match(spark, counted, **settings, count="n")
    assert_same_figures(
        result, match(spark, expanded, **settings), ["summary", "effects", "balance"]
    )
    truth = np.quantile(expanded.age, [0.2, 0.4, 0.6, 0.8], method="inverted_cdf")
    assert result.settings["bins"] == {"age": list(truth)}


@pytest.mark.contract
def test_quantiles_of_more_values_than_the_driver_takes_are_exact(spark, monkeypatch):
    monkeypatch.setattr(quantiles, "COLLECT_AT_MOST", 200)
    values = spark.range(3000).selectExpr(
        "CAST(id * id % 2999 AS DOUBLE) AS value", "id % 3 + 1 AS weight"
    )
    ids = np.arange(3000)
    truth = np.quantile(
        np.repeat(ids * ids % 2999, ids % 3 + 1), [0.25, 0.5, 0.75], method="inverted_cdf"
    )
    assert quantiles.quantile_cuts(values, [4])[4].cuts == tuple(truth)


@pytest.fixture(scope="module")
def att(spark):
    settings = {"covariates": ["age", "sex", "grade"], "bins": {"age": {"width": 10}}}
    patients = with_gaps().assign(id=lambda f: f.id.clip(upper=398))
    return match(spark, patients, **settings, id="id", estimand="att")


@pytest.mark.contract
def test_balance_and_ess_equal_those_of_the_weighted_patients(att):
    patients = pd.DataFrame(rows(att.weights))
    treated, control = (patients[patients.dem_arm == arm] for arm in ("treated", "control"))
    assert set(treated.dem_weight) == {0, 1}
    ess = control.dem_weight.sum() ** 2 / (control.dem_weight**2).sum()
    assert att.summary.ess_control[0] == pytest.approx(ess)
    for covariate, level, value in [
        ("age", None, patients.age),
        ("age", "(missing)", patients.age.isna()),
        ("sex", "Male", patients.sex == "Male"),
        ("grade", None, patients.grade),
    ]:
        t, c = (value[group.index].astype(float).dropna() for group in (treated, control))
        after = [np.average(x, weights=patients.dem_weight[x.index]) for x in (t, c)]
        spread = np.sqrt((t.var() + c.var()) / 2)
        row = row_of(att.balance, covariate=covariate, level=level)
        assert row.smd_before == pytest.approx((t.mean() - c.mean()) / spread)
        assert row.smd_after == pytest.approx((after[0] - after[1]) / spread, abs=1e-12)
        assert (row.smd_after != 0) == ((covariate, level) == ("age", None))
        assert (row.mean_control_before, row.mean_control_after) == pytest.approx(
            (c.mean(), after[1])
        )
        rest = value[patients.dem_status == "unmatched"].astype(float).mean()
        assert row_of(
            att.representation, covariate=covariate, level=level
        ).mean_unmatched == pytest.approx(rest)


def test_counting_the_zeros_last_changes_no_figure(spark, monkeypatch):
    patients = with_gaps().assign(flag=lambda f: f.id % 2, never=0, always=1)
    settings = {"covariates": ["flag", "sex", "never", "always", "death"]}
    usual = match(spark, patients, **settings, relax=[{"drop": ["flag"]}])
    monkeypatch.setattr(covariates, "MANY_NUMBERS", 0)
    quick = match(spark, patients, **settings, relax=[{"drop": ["flag"]}])
    assert_same_figures(quick, usual, ["balance", "representation"])


@pytest.mark.contract
def test_a_repeated_id_gets_a_warning_with_the_count(att):
    assert "has 1 repeated id, in 3 rows" in att.warnings[0]


@pytest.mark.contract
def test_the_patient_tables_hold_the_columns_that_they_should(att):
    ours = ["dem_cluster", "dem_arm", "dem_weight"]
    assert att.weights.columns == ["id", "arm", "age", "sex", "grade", *ours, "dem_status"]
    assert att.matched.columns == [*registry().columns, *ours]
    assert att.unmatched.columns == list(registry().columns)
    assert att.unmatched.count() == att.attrition.rows_removed.iloc[-1] > 0


def test_odd_covariates_get_warnings_and_no_identifier_is_listed(spark, monkeypatch):
    patients = registry().assign(name=lambda f: "Patient " + f.id.astype(str))
    patients.loc[:1, ["name", "id", "age"]], patients.loc[:1, "arm"] = (
        ["Patient 1", 1, 60],
        ["t", "c"],
    )
    result = match(spark, patients, covariates=["age", "name", "id"])
    text = " ".join(result.warnings)
    for part in (
        "'age' looks continuous",
        "'name' looks like an identifier",
        "'id' looks like an identifier",
        "Few patients",
    ):
        assert part in text
    assert "Patient 1" not in text + result.report() + result.balance.to_string()
    monkeypatch.setattr(covariates, "VALUES_AT_MOST", 500)
    assert_same_figures(
        match(spark, patients, covariates=["age", "name", "id"]), result, ["balance"]
    )


@pytest.mark.contract
def test_dates_times_decimals_and_categories_are_matched_and_named(spark):
    patients = pd.DataFrame(
        {
            "arm": pd.Categorical(list("tctc")),
            "day": [datetime.date(2013, 1, 2)] * 2 + [None] * 2,
            "moment": pd.to_datetime(["2013-01-02 03:04:05"] * 4),
            "zoned": pd.to_datetime(["2013-10-27 00:30"] * 4, utc=True),
            "dose": [decimal.Decimal("1234567890123456.50")] * 4,
            "band": pd.cut([1, 1, 9, 9], [0, 5, 10]),
            "flag": pd.array([True, True, None, None], "boolean"),
            "nothing": None,
        }
    )
    by = ["day", "dose", "band", "flag"]
    result = match(spark, patients, covariates=["moment", "zoned", "nothing"], by=by)
    assert dict(zip(result.summary.subgroup, result.summary.pairs, strict=True)) == {
        "all": 2,
        "day=2013-01-02, dose=1234567890123456.5, band=(0, 5], flag=true": 1,
        "day=(missing), dose=1234567890123456.5, band=(5, 10], flag=(missing)": 1,
    }
    assert [row["dem_weight"] for row in rows(result.weights)] == [1] * 4


@pytest.mark.contract
def test_a_catalog_table_is_read_and_too_few_pairs_write_nothing(spark, tmp_path):
    spark.createDataFrame([("t", 1), ("c", 1)], "arm string, x int").createOrReplaceTempView(
        "cohort"
    )
    with pytest.raises(dem.TooFewPairsError, match="found 1 pair") as caught:
        match(
            spark, None, table="cohort", covariates=["x"], min_pairs=2, output=tmp_path / "a" / "b"
        )
    assert (caught.value.exit_code, caught.value.result.summary.pairs[0]) == (3, 1)
    assert not list(tmp_path.iterdir())
    with pytest.raises(dem.DemError, match="Cannot open the table 'nowhere'"):
        match(spark, None, table="nowhere", covariates=["x"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"by": ["id"]}, "over 10,000 subgroups"),
        ({"outcomes": {"id": "categorical"}}, "over 100 levels"),
    ],
)
def test_too_many_subgroups_or_levels_are_refused(spark, settings, message):
    patients = spark.range(10_001).selectExpr("id", "IF(id % 2 = 0, 't', 'c') AS arm", "1 AS x")
    with pytest.raises(dem.DemError, match=message):
        match(spark, patients, covariates=["x"], **settings)


@only_spark
def test_sparks_own_errors_do_not_pass_on_a_patients_value(spark, conf, capfd):
    conf("spark.sql.ansi.enabled", "true")
    patients = pd.DataFrame({"arm": ["t", "c"], "x": 1, "name": "Secret Name"})
    with pytest.raises(dem.DemError, match="CAST_INVALID_INPUT") as caught:
        match(spark, patients, covariates=["x"], where="array(name)[0] > 1")
    assert "Secret" not in str(caught.value) + "".join(capfd.readouterr())
