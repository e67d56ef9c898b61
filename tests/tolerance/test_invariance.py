"""Neither the order of the rows, nor how they are split, counted or stored, changes a figure."""

import math

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.stats.schemas import SCHEMAS
from tests.cohorts import rows
from tests.risk_sets.comparing import assert_balance
from tests.tolerance.comparing import assert_equals_reference, match
from tests.tolerance.registries import KINDS, OUTCOMES, STUDY, registries, with_gaps

SETTINGS = STUDY | {
    "covariates": ["ward", "score", "operated"],
    "within": {"score": 0.3, "operated": 30},
    "outcomes": {"death": "binary", "cost": "continuous"},
    "by": [],
}
FURTHER = {
    "outcomes": {name: OUTCOMES[name] for name in ("admissions", "stroke")},
    "describe": ["pulse"],
    "site": "clinic",
}
PATIENTS = with_gaps(
    registries(30, {name: KINDS[name] for name in ("plenty", "scarce")}), score=[math.nan]
).assign(operated=lambda patients: patients.operated.dt.date)


def assert_same_tables(one, other):
    """To 12 digits. Figures that cancel to nothing, such as an exact balance, are only rounding."""
    for name in SCHEMAS:
        tables = getattr(one, name), getattr(other, name)
        pd.testing.assert_frame_equal(*tables, rtol=1e-12, atol=1e-13, obj=name)


@pytest.fixture(scope="module")
def whole(spark):
    return match(spark, PATIENTS, SETTINGS)


def test_a_merge_matches_across_its_sources_as_one_run_does(spark, whole, tmp_path):
    first = match(spark, PATIENTS[::2], SETTINGS, weights=False)
    match(spark, PATIENTS[1::2], SETTINGS, weights=False, output=tmp_path / "second")
    assert_same_tables(dem.merge([first, tmp_path / "second"], spark=spark, quiet=True), whole)


def test_a_tolerance_of_0_is_the_plain_study_to_the_bit(spark):
    settings = STUDY | {"covariates": ["age", "score"], "by": [], "site": "clinic"}
    del settings["within"]
    plain = match(spark, PATIENTS, settings)
    zero = match(spark, PATIENTS, settings, within={"age": 0, "score": 0.0})
    assert len(plain.distribution) and len(plain.conditional)
    for name in SCHEMAS:
        tables = getattr(zero, name), getattr(plain, name)
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)
    assert zero.warnings == plain.warnings


@pytest.mark.thorough
def test_row_order_and_partitions_change_nothing(spark, whole, distributed, conf):
    conf("spark.sql.shuffle.partitions", "5")
    shuffled = match(spark, PATIENTS.sample(frac=1, random_state=0), SETTINGS)
    assert_same_tables(shuffled, whole)
    weights = [{row["id"]: row["dem_weight"] for row in rows(r.weights)} for r in (shuffled, whole)]
    assert weights[0] == pytest.approx(weights[1], rel=1e-12, abs=0)


@pytest.mark.thorough
def test_a_file_and_a_frame_merge_with_every_option_and_another_estimand(spark, tmp_path):
    PATIENTS[::2].to_csv(tmp_path / "first.csv", index=False)
    parts = [
        match(spark, source, SETTINGS | FURTHER, weights=False)
        for source in (tmp_path / "first.csv", PATIENTS[1::2])
    ]
    dem.merge(parts, spark=spark, quiet=True, estimand="att", output=tmp_path / "both")
    merged, settings = dem.load(tmp_path / "both"), SETTINGS | FURTHER | {"estimand": "att"}
    assert_balance(merged, assert_equals_reference(merged, PATIENTS, settings), ["score", "pulse"])


@pytest.mark.thorough
def test_results_with_different_tolerances_do_not_merge(spark):
    parts = [
        match(spark, PATIENTS[part::3], STUDY, within={"age": most}, outcomes=[], weights=False)
        for part, most in enumerate((2, 3, 0))
    ]
    for other in parts[1:]:
        with pytest.raises(dem.DemError, match="`within`"):
            dem.merge([parts[0], other], spark=spark, quiet=True)
