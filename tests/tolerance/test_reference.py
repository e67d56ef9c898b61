"""The reference itself, against every possible matching and figures computed elsewhere."""

import itertools
import math
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from tests import follow_up_reference, rate_reference, risk_set_reference, weighted_reference
from tests import tolerance_reference as reference
from tests.cohorts import row_of
from tests.conftest import SHARED_DATA
from tests.distance_reference import exact, in_reach
from tests.risk_sets.comparing import assert_known_figures
from tests.tolerance.comparing import KNOWN_STUDIES
from tests.tolerance.registries import OUTCOMES, STUDY, Kind, registries


def matchings(patients):
    """Every matching within 3 years of age, as the list of the patients in its pairs."""
    choices, controls = [], patients[patients.arm == "c"]
    for (ward, age), cell in patients[patients.arm == "t"].groupby(["ward", "age"]):
        pool = controls[(controls.ward == ward) & controls.age.between(age - 3, age + 3)]
        m = min(len(cell), len(pool))
        sides = (itertools.combinations(side.index, m) for side in (cell, pool))
        choices.append([treated + control for treated, control in itertools.product(*sides)])
    return [list(itertools.chain(*cells)) for cells in itertools.product(*choices)]


def test_the_weights_and_expected_events_are_the_means_over_every_matching():
    reused = short = False
    for seed in range(8):
        patients = registries(seed, {"tiny": Kind(16, wards=2, treated=0.55)})
        patients["age"] -= patients.age % 3
        every = matchings(patients)
        drawn = Counter(itertools.chain(*every))
        study = reference.Study(patients, **STUDY | {"within": {"age": 3}, "by": []})
        weights = reference.weights(study.cells, "atm")
        assert weights == {line: Fraction(times, len(every)) for line, times in drawn.items()}
        summary = row_of(study.tables(crude=False)["summary"], outcome="death")
        assert {len(matching) for matching in every} == {2 * summary.pairs}
        assert summary.log10_matchings == pytest.approx(math.log10(len(every)))
        deaths = sum(times * patients.death[line] for line, times in drawn.items()) / len(every)
        assert summary.expected_treated + summary.expected_control == pytest.approx(deaths)
        reused |= max(weights.values()) > 1
        short |= any(len(cell) > len(pool) for cell, pool in study.cells)
    assert reused and short


def test_a_distance_is_that_of_the_decimals():
    def near(one, other):
        return in_reach([exact(one)], [exact(other)], {"score": exact(0.3)})

    assert near(1.1, 0.8) and near(np.float32(1.1), np.float32(0.8)) and near(Decimal("-0.1"), 0.2)
    assert near(None, math.nan) and near(math.inf, math.inf)
    assert not any([near(1.1, 0.7999999999), near(None, 0), near(math.inf, -math.inf)])


def test_with_no_tolerance_it_gives_the_figures_of_the_references_for_exact_matching():
    patients = registries(1, {"one": Kind(120, wards=20, treated=0.45)})
    settings = STUDY | {"covariates": ["ward"], "within": {}, "by": [], "site": "clinic"}
    tables = reference.Study(patients, **settings | {"outcomes": OUTCOMES}).tables(crude=False)
    status = patients.status.map({"alive": 0, "stroke": 1, "dead": 2})
    patients = patients.assign(cluster=patients.ward, site=patients.clinic, status=status)
    timed = follow_up_reference.effects(patients, "atm", 4, weighted_reference.with_sites)
    for measure, figures in timed.items():
        horizon = None if measure == "hazard_ratio" else 4
        row = row_of(tables["effects"], outcome="stroke", measure=measure, time=horizon)
        assert dict(row[list(figures)]) == pytest.approx(figures, rel=1e-9)
    counted = patients.assign(y=patients.admissions, t=patients.years).to_dict("records")
    for measure, figures in rate_reference.rates(counted, "atm").items():
        row = row_of(tables["rates"], outcome="admissions", measure=measure)
        expected = figures["estimate"], figures["site_error"]
        assert (row.estimate, row.std_error) == pytest.approx(expected, rel=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("name", KNOWN_STUDIES)
def test_the_reference_gives_the_known_figures(known_studies, name):
    study = known_studies[name]
    design = risk_set_reference if "treated_on" in study["settings"] else reference
    patients = pd.read_csv(SHARED_DATA / study["input"])
    assert_known_figures(design.Study(patients, **study["settings"]).tables(crude=False).get, study)
