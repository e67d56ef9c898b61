"""Sets a result beside tests/tolerance_reference.py."""

import math

import pandas as pd
import pytest

import dem_spark as dem
from tests import tolerance_reference as reference
from tests.appearance_reference import ARMS
from tests.cohorts import row_of, rows
from tests.risk_set_reference import days_of
from tests.risk_sets.comparing import differences

KNOWN_STUDIES = ("tolerance", "tolerance_scarce", "tolerance_att", "risk_sets_tolerance")


def match(spark, patients, settings, **more):
    return dem.match(patients, spark=spark, quiet=True, **settings | more)


def checked(spark, patients, settings, source=None):
    """`source` holds the same patients in another form, such as a file."""
    result = match(spark, patients if source is None else source, settings)
    study = assert_equals_reference(result, patients, settings)
    assert_weights_and_clusters(result, study)
    return result, study


def assert_equals_reference(result, patients, settings):
    study, lines = reference.Study(patients, **settings), []
    for name, expected in study.tables().items():
        lines += differences(name, getattr(result, name), expected)
    assert not lines, "\n".join([f"{len(lines)} figures differ", *lines])
    return study


def assert_weights_and_clusters(result, study):
    expected = study.weights().set_index("id").dem_weight
    weights = pd.DataFrame(rows(result.weights)).set_index("id").sort_index()
    assert weights.dem_weight.to_dict() == pytest.approx(expected.to_dict(), rel=1e-12, abs=0)
    assert list(weights.dem_status == "matched") == list(expected.sort_index() > 0)

    patterns = study.clusters()
    patterns.index = weights.dem_cluster[study.patients.id[patterns.pop("line")]]
    clusters = pd.DataFrame(rows(result.clusters)).set_index("dem_cluster")[list(patterns)]
    for arm in ARMS:
        # The weight of a group that has nobody in the pattern means nothing.
        clusters.loc[clusters[f"dem_n_{arm}"] == 0, f"dem_weight_{arm}"] = 0
    pd.testing.assert_frame_equal(
        clusters.sort_index(), patterns.sort_index(), check_dtype=False, rtol=1e-12, atol=0
    )


def assert_date_balance(result, study, name):
    expected = study.balance(days_of(study.data, name, blank=math.nan))
    row = row_of(result.balance, covariate=name, level=None)
    assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def assert_representation(result, study, name):
    """The matchable of a covariate, who are not whole patterns of the exact ones here."""
    x, matchable = study.patients[name], study.rows[study.estimand] > 0
    expected = {"mean_matchable": x[matchable].mean(), "mean_unmatched": x[~matchable].mean()}
    for arm in ARMS:
        group = x[matchable & (study.rows.arm == arm)]
        expected |= {f"matchable_{arm}": group.count(), f"mean_matchable_{arm}": group.mean()}
    row = row_of(result.representation, covariate=name, level=None)
    assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-9)
