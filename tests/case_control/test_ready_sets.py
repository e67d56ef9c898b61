"""Ready-made sets that are merged, pooled or split are warned of, and clean ones are not."""

import numpy as np
import pandas as pd
import pytest

from dem_spark.stats import set_signs
from dem_spark.stats.shapes import Sizes
from tests.case_control.studies import analyse, ratios, sets

thorough = pytest.mark.thorough


def centres(size=70):
    """Three centres each number their pairs from 1."""
    kinds = {"a|b": size, "b|a": 2 * size}
    return pd.concat((sets(kinds, centre=name) for name in "ABC"), ignore_index=True)


def shapes(sizes):
    counts = pd.DataFrame(sizes, columns=["n_treated", "n_control"]).value_counts()
    return counts.rename("alike").reset_index()


@pytest.mark.contract
def test_an_id_names_the_sets_together_with_the_centre(spark):
    result = analyse(spark, centres(), covariates=["centre", "set"])
    assert ratios(result).estimate["b"] == pytest.approx(2)
    assert result.warnings == []
    assert set(result.balance.covariate) == {"centre"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"site": "centre"}, "'centre' would cut them"),
        pytest.param({"describe": ["centre"]}, "'centre' would cut them", marks=thorough),
        pytest.param(
            {"covariates": ["centre", "set"], "bins": {"set": {"quantiles": 4}}},
            "remove its `bins`",
            marks=thorough,
        ),
    ],
)
def test_merged_sets_are_warned_of(spark, settings, message):
    assert message in analyse(spark, centres(10), **settings).warnings[0]


@thorough
@pytest.mark.parametrize(
    ("code", "message"), [(None, "is empty for 60 patients"), (9999, "puts 60 patients into a set")]
)
def test_patients_with_no_set_are_warned_of(spark, code, message):
    patients = centres(20)
    patients["set"] = patients["set"].where(patients["set"] > 10, code).astype("Int64")
    (warning,) = analyse(spark, patients, covariates=["centre", "set"]).warnings
    assert message in warning


@pytest.mark.parametrize(
    "settings",
    [
        {"covariates": ["set", "ward"]},
        pytest.param({"by": ["ward"]}, marks=thorough),
        pytest.param({"by": ["stage"]}, marks=thorough),
    ],
)
def test_a_column_that_splits_the_sets_is_named(spark, settings):
    patients = sets({"a|bb": 20, "b|aa": 30}, stage=lambda rows: rows.ill.map({1: "II"}))
    patients["ward"] = np.random.default_rng(0).integers(2, size=len(patients))
    warnings = analyse(spark, patients, **settings).warnings
    assert f"split by '{next(iter(settings.values()))[-1]}'" in warnings[0]
    assert "`bins`" not in " ".join(warnings)


@thorough
def test_larger_sets_with_controls_from_other_hospitals_are_clean(spark):
    patients = sets({"ab|aabb": 40, "bb|aaab": 40, "a|ab": 20}, half=lambda rows: rows["set"] % 2)
    patients["hospital"] = np.random.default_rng(0).choice(list("AB"), len(patients))
    assert analyse(spark, patients, site="hospital", by=["half"]).warnings == []


@thorough
def test_a_registry_matched_by_practice_has_no_sets(spark):
    draw = np.random.default_rng(0)
    highs = {"practice": 130, "sex": 2, "ill": 5, "x": 2}
    patients = pd.DataFrame({name: draw.integers(high, size=2000) for name, high in highs.items()})
    patients["ill"] = patients.ill == 0
    result = analyse(spark, patients, covariates=["practice", "sex"])
    (warning,) = result.warnings
    assert "looks continuous" in warning
    assert "`within`" not in warning
    assert set(result.balance.covariate) == {"practice", "sex"}


@thorough
def test_one_large_practice_is_no_code_for_no_set(spark):
    draw = np.random.default_rng(0)
    highs = {"set": 150, "ill": 30, "x": 2}
    patients = pd.DataFrame({name: draw.integers(high, size=6000) for name, high in highs.items()})
    patients = patients.assign(
        ill=patients.ill == 0, set=patients.set.mask(patients.index < 900, 7)
    )
    result = analyse(spark, patients, covariates=["set"])
    assert (result.manifest["set_ids"], result.warnings) == (["set"], [])


@pytest.mark.parametrize("groups", [20, 60, 1000])
def test_chance_does_not_look_designed(groups):
    draw = np.random.default_rng(0)
    for cases, controls in [(0.7, 1), (0.7, 20), (1, 4), (3, 3), (5, 50)] * 5:
        assert not set_signs.is_designed(shapes(draw.poisson([cases, controls], (groups, 2))))
    assert set_signs.is_designed(shapes([(1, 1 + n % 4) for n in range(groups)]))


@pytest.mark.parametrize("size", [(2, 2), (2, 4), (5, 20)])
def test_hospitals_by_chance_cut_no_whole_sets(size):
    here = np.random.default_rng(0).binomial(size, 0.5, (500, 2))
    here = here[(here.sum(axis=1) > 0) & (here.sum(axis=1) < sum(size))]
    assert not set_signs.are_whole_sets(shapes([*here, *(size - here)]))
    assert set_signs.are_whole_sets(shapes([size] * 20))


@pytest.mark.parametrize(("controls", "patients"), [([1, 4, 10, 30], 0), ([1, 2, 4, 39], 40)])
def test_only_a_set_far_larger_than_all_others_stands_out(controls, patients):
    n = {"treated": np.ones(4), "control": np.array(controls, float)}
    assert set_signs.outsized_patients(Sizes(np.array([50.0, 20, 5, 1]), n)) == patients
