"""Curves, the Cox model and their notes, with no engine."""

import math

import numpy as np
import pytest

from benchmarks import censored
from dem_spark.outcomes.time import contrasts
from dem_spark.outcomes.time.cox import log_hazard_ratio
from dem_spark.stats import effects, variance
from tests import follow_up_reference as reference


def compared(treated, control, at=(2,), copies=20):
    """Each group is a list of (time, status). Every copy of both is a cluster."""
    time, status = np.array([*treated, *control] * copies).T
    is_control = np.array(([0] * len(treated) + [1] * len(control)) * copies)
    cluster = np.repeat(np.arange(copies), len(treated) + len(control))
    rows = censored.estimates(
        cluster, is_control, time.astype(float), status.astype(int), "atm", at
    )
    figures = [value for row in rows for value in row.values() if isinstance(value, float)]
    assert all(map(math.isfinite, figures))
    return {row["measure"]: row for row in rows}


def test_a_curve_worked_by_hand():
    # 1/5 at time 0. Of 3 at risk at time 2, one more has the event: 1/5 + 3/5 * 1/3.
    rows = compared([(0, 1), (1, 2), (2, 1), (2, 0), (3, 0)], [(1, 0), (2, 1), (3, 0)], at=[3])
    assert (rows["difference"]["mean_treated"], rows["difference"]["mean_control"]) == (
        pytest.approx(0.4),
        pytest.approx(0.5),
    )
    assert rows["rmst_difference"]["mean_treated"] == pytest.approx(3 - 3 / 5 - 1 / 5)
    assert rows["rmst_difference"]["estimate"] == pytest.approx(2.2 - 2.5)


@pytest.mark.parametrize(
    ("treated", "control", "undefined", "note"),
    [
        ([(3, 0), (4, 0)], [(1, 1), (4, 0)], "risk_ratio hazard_ratio", effects.NO_EVENTS),
        ([(3, 0), (4, 0)], [(1, 0), (4, 0)], "risk_ratio hazard_ratio", effects.NO_EVENTS),
        (
            [(0, 1), (1, 0)],
            [(1, 1), (4, 0)],
            "difference risk_ratio rmst_difference",
            contrasts.PAST_FOLLOW_UP,
        ),
        ([(0, 1), (1, 1)], [(2, 1), (4, 0)], "hazard_ratio", contrasts.NO_OVERLAP),
        (
            [(0, 0), (0, 1)],
            [(0, 1), (0, 0)],
            "difference risk_ratio rmst_difference",
            contrasts.PAST_FOLLOW_UP,
        ),
    ],
    ids=["no events", "all censored", "past follow-up", "no overlap", "all at time 0"],
)
def test_what_is_not_defined_is_null_with_a_note(treated, control, undefined, note):
    rows = compared(treated, control)
    assert {
        name: "; ".join(row["notes"]) for name, row in rows.items() if "estimate" not in row
    } == (dict.fromkeys(undefined.split(), note))


def test_a_curve_that_has_ended_goes_on_and_has_no_variance():
    row = compared([(0.1, 1), (0.7, 1), (1, 1)], [(0.3, 1), (1.1, 1), (1.3, 1)], at=[9])[
        "difference"
    ]
    assert (row["estimate"], row["mean_treated"], "; ".join(row["notes"])) == (
        0,
        1,
        variance.NO_VARIANCE,
    )


def test_times_that_differ_by_a_rounding_error_are_tied():
    control = [(0.3, 1), (1, 0), (1, 1)]
    noisy, exact = (compared([(t, 1), (1, 0)], control, [0.3]) for t in (0.1 + 0.2, 0.3))
    assert noisy == exact


@pytest.mark.parametrize(("late", "noted"), [(9, True), (10, False)])
def test_few_at_risk_are_noted(late, noted):
    treated = [(1, 0)] * (30 - late) + [(1, 1)] * 10 + [(3, 0)] * late
    notes = compared(treated, [(1, 1)] * 10 + [(3, 0)] * 30, copies=1)["difference"]["notes"]
    assert (contrasts.FEW_AT_RISK in notes) == noted


@pytest.mark.parametrize(("copies", "noted"), [(3, False), (20, True)])
def test_curves_cross_only_by_more_than_their_noise(copies, noted):
    early = [(1, 1), (1, 1), (5, 0), (5, 0), (5, 0)]
    late = [(1, 1), (3, 1), (3, 1), (3, 1), (5, 0)]
    notes = compared(early, late, copies=copies * 2)["hazard_ratio"]["notes"]
    assert (contrasts.CROSSING in notes) == noted


@pytest.mark.parametrize("ties", [15, 16, 17, 33, 700])
def test_many_ties_are_efrons_to_the_last_digits(ties):
    counts = np.array([[[3, 0], [ties - 5, 40], [2, 0]], [[1, 0], [5, 1], [0, 0]]])
    weights = np.array([0.25, 1])[:, None, None] * np.ones(counts.shape)
    group, status, time, each = (
        np.repeat(c.ravel(), counts.ravel()) for c in (*np.indices(counts.shape), weights)
    )
    expected = reference.log_hazard_ratio(group == 0, time, status, each, steps=9)
    assert log_hazard_ratio(weights * counts, counts[:, 1].sum(axis=0))[0] == pytest.approx(
        expected, rel=1e-12
    )


def test_a_million_million_ties_and_a_huge_ratio_come_to_an_end():
    counts = np.array([[[0, 10**12], [1, 0], [0, 0]], [[0, 1], [10**12, 0], [0, 0]]])
    beta, influence = log_hazard_ratio(counts.astype(float), counts[:, 1].sum(axis=0))
    assert -40 < beta < -27 and np.isfinite(influence).all()


@pytest.mark.thorough
def test_intervals_cover_and_groups_that_are_alike_do_not_cross():
    alike = censored.Scenario(400, 3, 0.15, 0.1, 0.15, 12, effect=0)
    found = censored.coverage(alike, runs=300, estimands=["atm"])
    assert all(0.915 < found["atm", measure] < 0.985 for measure in censored.MEASURES)
    assert found["atm", "crossing"] == 0
