"""Cases that similar tools have got wrong. Each is a subgroup, so that one run serves many."""

import math

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.designs import exact
from dem_spark.matching import patterns
from tests.cohorts import STUDY, assert_same_figures, match, registry, row_of, rows
from tests.conftest import ENGINE

NAN, INF = math.nan, math.inf
APART = {
    "commas": (("p, q", "r"), ("p", "q, r")),
    "bars": (("p|q", "r"), ("p", "q|r")),
    "backslashes": (("p\\", "|r"), ("p\\|", "r")),
    "moved null": (("1", None), (None, "1")),
    "null word": ((None, "x"), ("null", "x")),
    "null mark": ((None, "x"), ("\\N", "x")),
    "empty": ((None, "x"), ("", "x")),
    "case": (("a", "x"), ("A", "x")),
    "space": (("a", "x"), ("a ", "x")),
}


@pytest.fixture(scope="module")
def cases(spark):
    data = []

    def add(case, arm, death=0, count=1, texts=("p", "q"), number=1.0):
        data.append((case, arm, death, count, *texts, number))

    for case, (treated, control) in APART.items():
        add(case, "t", texts=treated)
        add(case, "c", texts=control)
    for case, numbers in {"zeros": (0.0, -0.0), "nan": (NAN, None), "one each": (1.0, 1.0)}.items():
        add(case, "t", 1, number=numbers[0])
        add(case, "c", 0, number=numbers[1])
    for case, groups in {
        "2 and 5": [("t", 0, 2), ("c", 0, 5)],
        "4 and 2": [("t", 1, 1), ("c", 0, 2), ("t", 0, 2), ("t", 1, 1)],
        "printed": [("t", 1, 2), ("t", 0, 3), ("c", 0, 3)],
        "large": [("t", 1, 100_000), ("t", 0, 100_000), ("c", 0, 100_000)],
        "billions": [("t", 1, 4 * 10**9), ("t", 0, 4 * 10**9), ("c", 1, 4 * 10**9)],
        "others": [
            ("t", 1, 1),
            ("c", 0, 1),
            (None, 0, 2),
            ("third", 0, 3),
            ("c", 1, 0),
            ("c", None, 4),
        ],
    }.items():
        for group in groups:
            add(case, *group)
    schema = "case string, arm string, death int, n long, a string, b string, x double"
    frame = spark.createDataFrame(data, schema)
    result = match(
        spark, frame, covariates=["a", "b", "x"], by=["case"], count="n", outcomes=["death"]
    )
    return result, pd.DataFrame(rows(result.weights))


def figures(cases, case):
    return row_of(cases[0].summary, subgroup=f"case={case}")


def weights(cases, case):
    own = cases[1][cases[1].case == case]
    return dict(zip(own.dem_arm, own.dem_weight, strict=True))


@pytest.mark.contract
@pytest.mark.parametrize("case", APART)
def test_patterns_that_look_alike_do_not_match(cases, case):
    assert figures(cases, case).pairs == 0
    own = cases[1][cases[1].case == case]
    assert own.dem_cluster.nunique() == 2
    assert set(own.dem_status) == {"unmatched"}


@pytest.mark.contract
@pytest.mark.parametrize("case", ["zeros", "nan", "one each"])
def test_one_treated_and_one_control_with_equal_values_are_a_pair(cases, case):
    row = figures(cases, case)
    assert (row.pairs, row.variance_treated, row.variance_control) == (1, 0, 0)
    assert weights(cases, case) == {"treated": 1, "control": 1}


def test_weights_are_not_rescaled(cases):
    assert weights(cases, "2 and 5") == {"treated": 1, "control": 0.4}


def test_the_variance_is_hypergeometric(cases):
    row = figures(cases, "4 and 2")
    assert (row.expected_treated, row.variance_treated) == (1, pytest.approx(1 / 3))


def test_both_of_the_papers_scales_are_given(cases):
    row = figures(cases, "printed")
    found = row[
        ["expected_treated", "variance_treated", "paper_result_treated", "paper_variance_treated"]
    ]
    assert list(found) == pytest.approx([1.2, 0.36, 0.24, 0.072])


@pytest.mark.contract
def test_huge_clusters_do_not_overflow(cases):
    assert figures(cases, "large").variance_treated == pytest.approx(12_500.06, abs=0.005)
    row = figures(cases, "billions")
    assert (row.pairs, row.expected_treated, row.max_treated) == (4e9, 2e9, 4e9)
    assert row.variance_treated == pytest.approx(1e9 * 4e9 / (8e9 - 1), rel=1e-14)


@pytest.mark.contract
def test_other_rows_are_counted_and_never_taken_for_controls(cases):
    result, table = cases
    assert (figures(cases, "others").n_control, figures(cases, "others").pairs) == (1, 1)
    steps = result.attrition.set_index("step")
    reasons = ["missing_treatment", "other_treatment", "zero_count", "missing_outcomes"]
    assert list(steps.rows_removed[reasons]) == [1, 1, 1, 1]
    assert list(steps.patients_removed[reasons]) == [2, 3, 0, 4]
    assert steps.rows_left.iloc[0] == len(table)
    assert steps.rows_left.iloc[-1] == (table.dem_status == "matched").sum()
    assert sorted(table[table.dem_cluster.isna()].dem_status) == sorted(reasons)
    assert "for lack of every outcome: 1 row" in " ".join(result.warnings)


def test_nothing_matching_is_a_result_that_says_what_to_try(spark, tmp_path):
    patients = pd.DataFrame({"arm": ["t", "c"], "x": [1, 2], "y": [0, 1], "z": [1.5, 2.5]})
    outcomes = {"y": "binary", "z": "continuous"}
    match(spark, patients, covariates=["x"], outcomes=outcomes, output=tmp_path / "out")
    result = dem.load(tmp_path / "out", spark=spark)
    assert list(result.summary.pairs) == [0, 0]
    assert result.summary.mean_treated.isna().all() and result.effects.estimate.isna().all()
    assert "diagnose" in result.warnings[0] and "diagnose" in repr(result)
    assert list(result.diagnose().iloc[0]) == ["x", 1, 1, 1]


@pytest.mark.contract
def test_a_cohort_with_nobody_left_is_a_result_that_says_why(spark, tmp_path):
    patients = registry(20).assign(death=NAN)
    match(spark, patients, covariates=["sex"], outcomes=["death"], output=tmp_path / "out")
    result = dem.load(tmp_path / "out", spark=spark)
    assert "for lack of every outcome: 20 rows" in result.warnings[1]
    assert result.warnings[0].startswith("No patient has a value in 'death'")
    assert (result.clusters.count(), list(result.diagnose().pairs)) == (0, [0])


@pytest.fixture(scope="module")
def plain(spark):
    return match(spark, registry(), covariates=["sex", "grade"], outcomes=["death"], id="id")


@pytest.mark.contract
@pytest.mark.parametrize(("treated", "control"), [(True, False), (1, 0), (2.5, -1.0)])
def test_the_treatment_may_be_boolean_or_a_number(spark, plain, treated, control):
    patients = registry().assign(arm=lambda f: f.arm.map({"t": treated, "c": control}))
    settings = {"covariates": ["sex", "grade"], "outcomes": ["death"]}
    assert_same_figures(match(spark, patients, **settings, treated=treated, control=None), plain)


def test_swapping_the_labels_keeps_the_weights_and_turns_the_sign(spark, plain):
    settings = {"covariates": ["sex", "grade"], "outcomes": ["death"], "id": "id"}
    swapped = match(spark, registry(), **settings, treated="c", control="t")
    one, other = (
        {row["id"]: row["dem_weight"] for row in rows(r.weights)} for r in (plain, swapped)
    )
    assert one == other
    assert swapped.effects.estimate[0] == -plain.effects.estimate[0] != 0


@pytest.mark.contract
def test_bins_are_closed_below_and_open_at_the_ends(spark):
    values = [59.9, 60.0, 70.0, -INF, INF, NAN, 0.3, -0.1]
    data = [(i, "tc"[i % 2], x, x, 5.0, 0.7) for i, x in enumerate(values)]
    frame = spark.createDataFrame(
        data, "id int, arm string, cut double, wide double, same double, single float"
    )
    bins = {"cut": [60, 70], "wide": {"width": 0.1}, "same": {"quantiles": 4}, "single": [0.7]}
    result = match(spark, frame, covariates=list(bins), bins=bins, id="id")
    labels = {row["dem_cluster"]: row for row in rows(result.clusters)}
    found = [labels[row["dem_cluster"]] for row in rows(result.weights.orderBy("id"))]
    assert [row["cut"] for row in found[:6]] == [
        "[-inf, 60)",
        "[60, 70)",
        "[70, inf)",
        "[-inf, 60)",
        "[70, inf)",
        None,
    ]
    assert [row["wide"] for row in found[5:]] == [None, "[0.3, 0.4)", "[-0.1, 0)"]
    assert {(row["same"], row["single"]) for row in found} == {("[5, inf)", "[0.7, inf)")}
    assert "infinite values" in " ".join(result.warnings)
    assert row_of(result.summary, subgroup="all").outcome is None


@pytest.mark.contract
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treated": "T"}, "`treated` value 'T' in column 'arm'.*Did you mean 't'"),
        (
            {"outcomes": ["grade"], "covariates": ["sex"]},
            "'grade' is declared binary.*Declare it categorical",
        ),
        ({"outcomes": ["sex"]}, "'sex' is both a covariate and an outcome.*remove it"),
    ],
)
def test_a_wrong_value_or_role_is_an_error_that_names_the_fix(spark, settings, message):
    with pytest.raises(dem.DemError, match=message):
        match(spark, registry(), **{"covariates": ["sex", "grade"], **settings})


@pytest.mark.contract
def test_a_name_or_value_that_looks_like_a_variable_of_spark_stays_text(spark, tmp_path):
    name, value = "c ${spark.app.name}", "${user.name}"
    plain = registry().assign(home=lambda rows: rows.home.replace("care", value))
    plain.rename(columns={"grade": name}).to_parquet(tmp_path / "a.parquet")
    result = match(
        spark,
        tmp_path / "a.parquet",
        covariates=[name],
        where=f"`{name}` > 2 AND home = '{value}'",
        output=tmp_path / "out",
    )
    chosen = plain[(plain.grade > 2) & (plain.home == value)]
    sizes = chosen.groupby("grade").arm.value_counts().unstack()
    assert (result.summary.pairs[0], len(sizes)) == (sizes.min(axis=1).sum(), 4)
    assert sorted(pd.read_parquet(tmp_path / "out" / "weights")[name]) == sorted(plain.grade)
    if ENGINE == "connect":  # which counts as a cluster, and has no place for a renamed copy
        with pytest.raises(dem.DemError, match="Spark takes the name of column"):
            _ = result.clusters
        return
    assert sorted(row[name] for row in result.clusters.collect()) == [3, 4, 5, 6]


@pytest.mark.contract
def test_awkward_column_names_work_everywhere(spark, tmp_path):
    names = {
        "id": "Fall-Nr.",
        "arm": "a.b",
        "age": "Größe (cm)",
        "sex": "back`tick",
        "grade": "weight",
    }
    names |= {"death": "dem Tod'", "stay": "pairs", "home": "k0", "year": "status"}
    outcomes = {names[name]: kind for name, kind in STUDY["outcomes"].items()}
    result = match(
        spark,
        registry().rename(columns=names),
        treatment="a.b",
        id="Fall-Nr.",
        covariates=["Größe (cm)", "back`tick", "weight"],
        bins={"Größe (cm)": [60, 70, 80]},
        outcomes=outcomes,
        by=["status"],
        where="`Größe (cm)` > 0 AND `back``tick` <> ''",
        relax=[{"drop": ["back`tick"]}],
        output=tmp_path / "a b [1] ü%20",
    )
    usual = match(spark, registry(), **STUDY, by=["year"], relax=[{"drop": ["sex"]}])
    assert list(result.summary.expected_control) == pytest.approx(
        list(usual.summary.expected_control)
    )
    assert result.matched.columns[:9] == [names[name] for name in registry().columns]
    assert set(names.values()) < set(result.weights.columns)
    assert result.pairs().count() == usual.summary.pairs[0]
    assert len(result.diagnose()) == 3


@pytest.mark.contract
@pytest.mark.usefixtures("distributed")
def test_a_hash_never_decides_a_match(spark, conf, plain, monkeypatch):
    """Every row gets the same partition, and every cluster the same label."""
    conf("spark.sql.shuffle.partitions", "1")
    for module in (patterns, exact):
        monkeypatch.setattr(module, "label", lambda encoded: f"substring({encoded}, 1, 0)")
    weak = match(spark, registry(), covariates=["sex", "grade"], outcomes=["death"], id="id")
    assert_same_figures(weak, plain)
    found = rows(weak.weights)
    assert {row["dem_cluster"] for row in found} == {""}
    assert len(found) == 400
    assert sum(row["dem_weight"] for row in found) == pytest.approx(2 * plain.summary.pairs[0])
