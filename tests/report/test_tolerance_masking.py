"""With a tolerance, weights are no counts and pairs no bound, and still no small count follows."""

import pandas as pd
import pytest

from dem_spark.result.interface import record_of
from tests.report.studies import BY_DAY
from tests.report.test_masking import assert_same


def graded(records, treated, control, **settings):
    """Each group's patients by grade. A third of them die."""
    rows = [
        (arm, grade, death, n // 3 if death else n - n // 3)
        for arm, counts in (("t", treated), ("c", control))
        for grade, n in counts.items()
        for death in (0, 1)
    ]
    patients = pd.DataFrame(rows, columns=["arm", "grade", "death", "n"]).query("n > 0")
    study = {"covariates": ["grade"], "within": {"grade": 1}, "outcomes": ["death"], "count": "n"}
    return records.match(patients, **study | settings)


def test_the_controls_weights_do_not_count_the_treated_at_a_masked_value(records):
    control = {1: 90, 2: 90, 3: 90, 4: 60, 5: 60}
    one, other = (
        graded(records, {1: 60, 2: 60, 3: 60, 4: 30 - few, 5: few}, control) for few in (1, 4)
    )
    assert one.table1().iloc[-3, 5] != other.table1().iloc[-3, 5]  # the controls of grade 3
    table, twin = (result.table1(masked=True)[3:] for result in (one, other))  # below the sizes
    assert table.equals(twin)
    assert list(table.set_index("Characteristic").loc["  3"])[:2] == ["60 (28.6%)", "90 (23.1%)"]


def test_a_few_controls_in_many_pairs_are_not_counted(records):
    """The other controls are out of reach, and the 3 or 4 are in the pool of each of 12 cells."""
    treated = dict.fromkeys(range(12), 1)
    one, other = (
        graded(records, treated, {5: few, 90: 40 - few}, within={"grade": 20}) for few in (3, 4)
    )
    assert one.summary.pairs[0] == 12 and one.summary.ess_control[0] == pytest.approx(3)
    assert_same(one.report(), other.report())


def test_real_events_decide_though_their_weights_are_many(records):
    """Each control stands for 10 treated. A rate and a mean count events as a risk does."""
    rows = [("t", 1, 1, 100), ("t", 1, 0, 300), ("c", 2, 1, 3), ("c", 2, 0, 37)]
    rows += [("c", 9, 1, 30), ("c", 9, 0, 30)]
    patients = pd.DataFrame(rows, columns=["arm", "grade", "death", "n"]).assign(
        **dict.fromkeys(("kind", "stays", "visits", "died"), lambda f: f.death), time=9
    )
    outcomes = {"death": "binary", "kind": "categorical", "stays": "continuous"}
    outcomes |= {"visits": {"per": "time"}, "died": {"time": "time"}}
    study = {"covariates": ["grade"], "within": {"grade": 1}, "count": "n", "estimand": "att"}
    hidden, shown = (
        record_of(records.match(patients, **study, outcomes=outcomes, min_cell=least)).shown()
        for least in (5, 3)
    )
    assert [finding.masked for finding in hidden.findings] == [True] * 6
    assert [list(finding.events) for finding in shown.findings[:1]] == [["100.0", "30.0"]]
    for finding in shown.findings:
        assert not finding.masked and finding.summary
        assert not any(name.startswith("matchable_sum") for name in finding.summary)


@pytest.mark.parametrize(("few", "is_masked"), [(2, True), (20, False)])
def test_the_mean_of_two_dates_is_masked_as_their_counts_would_be(records, few, is_masked):
    rows = [("t", "2020-03-01", 80), ("t", "2020-09-21", few)]
    rows += [("c", "2020-03-01", 50), ("c", "2020-09-21", 70)]
    patients = pd.DataFrame(rows, columns=["arm", "day", "n"]).astype({"day": "datetime64[ns]"})
    result = records.match(patients, covariates=["day"], within={"day": 365}, count="n")
    assert (result.table1(masked=True).iloc[-1, 1] == "masked") == is_masked


def test_in_risk_sets_the_few_pairs_of_a_value_are_masked(records):
    """The 49 treated of grade 1 find one control. Their weights add up to just under 1."""
    rows = [("F", 1, 2, 49), ("F", 2, None, 1)]
    rows += [("M", grade, day, 30) for grade in (2, 5, 7) for day in (2, None)]
    people = pd.DataFrame(rows, columns=["sex", "grade", "vaccinated", "n"])
    study = BY_DAY | {"covariates": ["sex", "grade"], "within": {"grade": 1}, "count": "n"}
    result = records.match(people, **study)
    told, hidden = (
        list(result.table1(masked=masked)["Treated, after"]) for masked in (False, True)
    )
    assert "1.0 (1.1%)" in told and "1.0 (1.1%)" not in hidden
