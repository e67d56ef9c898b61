"""A large study packs its patterns into numbers, and gets what a small one gets."""

import random

import pandas as pd
import pytest

from dem_spark.reading.domains import Span
from tests.cohorts import EXACT_TABLES, assert_same_figures, match, registry, rows
from tests.conftest import above_thresholds

MIXED = {"covariates": ["flag", "yes", "level", "far", "word", "dose"]}
STUDIES = [
    pytest.param(MIXED, id="every kind, with gaps"),
    pytest.param({"covariates": [f"rare{i}" for i in range(40)] + ["letter"]}, id="two words"),
    pytest.param(
        {
            "covariates": ["age", "stay", "grade", "word"],
            "bins": {"age": [60, 70, 80], "stay": {"width": 2.5}},
            "groups": {"grade": {"low": [1, 2]}, "word": {"odd": ["a|b", "it's"]}},
            "by": ["year"],
            "where": "id > 20",
            "missing": "drop",
            "outcomes": {"death": "binary", "home": "categorical"},
        },
        id="bins, groups and subgroups",
    ),
    pytest.param(
        {**MIXED, "relax": [{"drop": ["far"]}, {"drop": ["word"]}], "estimand": "att"},
        id="relax",
        marks=pytest.mark.thorough,
    ),
]


@pytest.fixture(scope="module")
def patients():
    table, draw = registry(600), random.Random(2)

    def column(values, dtype=object):
        return pd.Series([draw.choice(values) for _ in table.index], dtype=dtype)

    return table.assign(
        flag=column([0, 1, None], "Int32"),
        yes=column([True, False, None], "boolean"),
        level=column([-2.0, 3.0, None], float),
        far=column([10**14, 10**14 + 3], "int64"),
        word=column(["a|b", "it's", "\\N", None]),
        dose=column([0.5, 1.0], float),
        **{f"rare{i}": column([0] * 60 + [1], "int8") for i in range(40)},
        letter=column([*"abcdef", None]),
    )


def assert_same_result(packed, plain):
    assert_same_figures(packed, plain, (*EXACT_TABLES, "representation"))
    for name in ("clusters", "weights"):
        assert sorted(map(repr, rows(getattr(packed, name)))) == sorted(
            map(repr, rows(getattr(plain, name)))
        )


@pytest.mark.contract
@pytest.mark.parametrize("study", STUDIES)
def test_packing_changes_no_figure_label_or_weight(spark, patients, study, monkeypatch):
    study = {"outcomes": ["death"], "id": "id", **study}
    monkeypatch.setattr("dem_spark.matching.packing.FROM_ROWS", 10**9)
    plain = match(spark, patients, **study)
    above_thresholds(monkeypatch)
    packed = match(spark, patients, **study)
    assert len(packed._record.layout.packing.digits) >= 4
    assert plain.summary.pairs[0] > 50
    assert_same_result(packed, plain)


@pytest.mark.contract
@pytest.mark.parametrize(
    "foreseen",
    [
        {"grade": Span(1, 5, True)},
        pytest.param({"dose": Span(0, 1, True)}, marks=pytest.mark.thorough),
        pytest.param({"sex": frozenset({"Male"})}, marks=pytest.mark.thorough),
        pytest.param({"sex": frozenset({"Male", *"abcd"})}, marks=pytest.mark.thorough),
    ],
    ids=["too large", "not whole", "another text", "another among many texts"],
)
def test_a_value_that_was_not_foreseen_keeps_its_own_cluster(
    spark, patients, foreseen, monkeypatch
):
    above_thresholds(monkeypatch)
    monkeypatch.setattr("dem_spark.reading.formats.frames.domains_of", lambda _: foreseen.get)
    keys = ["grade", "dose", "sex"]
    result = match(spark, patients, covariates=keys)
    sizes = patients.groupby([*keys, "arm"]).size().unstack(fill_value=0)
    assert result.summary.pairs[0] == sizes.min(axis=1).sum()
    assert result.manifest["rows"]["clusters"] == len(sizes)


def test_a_large_study_stores_the_described_totals_of_a_small_one(
    spark, patients, tmp_path, monkeypatch
):
    table = patients.rename(columns={"stay": "Stay, in `days`."})
    study = {"covariates": ["flag", "dose", "grade"], "describe": ["Stay, in `days`.", "word"]}
    monkeypatch.setattr("dem_spark.matching.packing.FROM_ROWS", 10**9)
    plain = match(spark, table, **study, output=tmp_path / "plain")
    above_thresholds(monkeypatch)
    monkeypatch.setattr("dem_spark.engine.partitions.query_bytes", lambda: 20_000)
    packed = match(spark, table, **study, output=tmp_path / "packed")
    assert_same_figures(packed, plain, ("balance", "levels", "representation"))
    one, other = (
        pd.read_parquet(tmp_path / name / "described").set_index(["dem_cluster", "dem_arm"])
        for name in ("plain", "packed")
    )
    assert one.dem_patients.sum() == len(table)
    pd.testing.assert_frame_equal(one.sort_index(), other.sort_index(), check_exact=True)


def test_an_id_that_repeats_only_in_a_row_that_is_left_out_is_no_repeat(spark, monkeypatch):
    above_thresholds(monkeypatch)
    table = pd.DataFrame({"id": [1, 2, 3, 4, 4], "arm": [*"tctc", None], "x": 1})
    assert "repeated id" not in " ".join(match(spark, table, covariates=["x"], id="id").warnings)


@pytest.mark.parametrize(
    "ids", [[-33, -1, 0, 31, 32, 2**40], [5, 5, 6, 7, 8, 9], [1, None, *"2345"]]
)
def test_repeated_and_missing_ids_are_found_among_packed_patterns(spark, ids, monkeypatch):
    above_thresholds(monkeypatch)
    ids = pd.array([value if value is None else int(value) for value in ids], "Int64")
    table = pd.DataFrame({"id": ids, "arm": list("tctctc"), "x": 1})
    said = " ".join(match(spark, table, covariates=["x"], id="id").warnings)
    assert ("repeated id" in said) == pd.Series(ids).duplicated().any()
    assert ("is empty in 1 row" in said) == ids.isna().any()
