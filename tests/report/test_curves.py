"""A time outcome on the card, in the report and in its figure."""

import re

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.report.figures import plot
from dem_spark.report.masking import mask
from dem_spark.report.tables import curve_tables
from dem_spark.result.interface import record_of
from tests.cohorts import row_of
from tests.conftest import FORMAT_1
from tests.report.test_report import visible

# With 200 in each group and no censoring before the end, each event adds 1/200 to the risk.
TREATED = [*range(1, 41), 101, 102, *range(150, 190, 2), 295]
CONTROL = [*range(2, 62, 2), *range(160, 180)]


@pytest.fixture(scope="module")
def result(records):
    times = [
        (arm, t) for arm, own in (("t", TREATED), ("c", CONTROL)) for t in (own + [300] * 200)[:200]
    ]
    patients = pd.DataFrame(times, columns=["arm", "<b>days"]).assign(ward=1)
    patients["died"] = patients["<b>days"] < 300
    outcome = {"time": "<b>days", "at": [70, 120, 200, 400]}
    return records.match(patients, covariates=["ward"], outcomes={"died": outcome})


def drawn(chart):
    return [np.array(line.get_data()) for line in chart.axes[0].lines]


def test_the_card_leads_with_the_risks(result):
    assert re.search(r"died\n +arm=t +arm=c\n +Risk by time 70 +20.0% +15.0%\n", repr(result))
    ratio = row_of(result.effects, measure="hazard_ratio")
    assert f"{ratio.estimate:.2f} ({ratio.ci_low:.2f} to {ratio.ci_high:.2f})" in repr(result)
    assert re.search(r"Risk by time 400 +n/a +n/a", repr(result))
    assert "For 'died at 400', the horizon lies past" in " ".join(result.warnings)


def test_the_report_has_the_curves_and_describes_the_method(result):
    page = result.report()
    assert "Cumulative incidence of died" in page and "<b>days" not in page
    assert "risk of died by time 200 was 31.0% with arm=t and 25.0% with arm=c" in page
    assert all(words in page for words in ("Kaplan–Meier", "Efron", "restricted means"))


def test_no_two_shown_risks_differ_by_a_small_count(result):
    for (times, risks), at_horizons in zip(
        drawn(result.plot("survival")), ([40, 62], [30, 50]), strict=True
    ):
        events = np.unique(np.round([*200 * risks, *at_horizons], 6))
        assert len(events) > 8 and np.diff(events).min() >= 5
        assert np.interp([70, 200], times, 200 * risks) == pytest.approx(at_horizons)
    page = visible(result.report())
    assert re.search(r"Risk by time 120 +masked", page) and "21.0%" not in page
    # The 63, less the 62 of the curve, would give the last one.
    assert "with the event about 60 50 Matchable, with censoring about 140 150" in page


def test_numbers_at_risk_are_rounded_where_few_left_between_them(result):
    texts = [text.get_text() for text in result.plot("survival").texts]
    assert {"200", "~160", "~170"} <= set(texts) and "158" not in texts


def endings(late, moved=(30, 20), alive=194, unmatched_late=0):
    """The status and time of 700 matchable treated patients, 60 unmatched ones and 700 controls."""

    def group(size, *ends):
        listed = [(end, time) for end, time, n in ends for _ in range(n)]
        return (listed + [("alive", 100)] * size)[:size]

    treated = [("dead", 10, 353), ("dead", 70, late), ("moved", 20, moved[0])]
    treated += [("moved", 80, moved[1]), ("alive", 100, alive), ("alive", 40, 700)]
    unmatched = group(60, ("dead", 10, 20), ("dead", 70, unmatched_late))
    return group(700, *treated) + unmatched + group(700, ("dead", 10, 491), ("moved", 20, 40))


# Rounding the real totals would tell each 1 from its 4.
ENDINGS = {
    **{f"late{n}": endings(n, alive=196 - n) for n in (1, 4)},
    **{f"moved{n}": endings(10, (0, n), alive=196 - n) for n in (1, 4)},
    **{f"unmatched{n}": endings(10, unmatched_late=n) for n in (1, 4)},
    "tight": endings(2, (340, 0), alive=5),
}


@pytest.fixture(scope="module")
def details(records):
    """By outcome: the rows of its totals, and its numbers at risk."""
    patients = pd.DataFrame(
        {"arm": list("t" * 760 + "c" * 700), "x": [1] * 700 + [2] * 60 + [1] * 700}
    )
    for name, ends in ENDINGS.items():
        patients[[name, f"{name}_time"]] = ends
    status = {"event": "dead", "censored": "alive", "at": [50]}
    outcomes = {name: {"time": f"{name}_time", **status} for name in ENDINGS}
    shown = record_of(records.match(patients, covariates=["x"], outcomes=outcomes)).shown()
    return {
        section.title.split()[0]: (
            [row[1:] for row in curve_tables(shown, section)[-1][-4:]],
            shown.curves[section.outcome.name].groups["treated"].at_risk,
        )
        for section in shown.sections
    }


def test_a_few_events_after_the_last_horizon_round_the_totals_and_do_not_move_them(details):
    assert details["late1"][0] == [
        ["about 360", "491"],
        ["50", "40"],
        ["about 290", "169"],
        ["about 380/760", "491/700"],
    ]
    assert details["late1"] == details["late4"]


def test_a_few_competing_events_do_not_follow_from_the_other_totals(details):
    assert [row[0] for row in details["moved1"][0]] == ["363", "<5", "about 330", "383/760"]
    assert details["moved1"] == details["moved4"]


def test_a_few_late_events_of_the_unmatched_round_only_the_crude_total(details):
    assert [row[0] for row in details["unmatched1"][0]] == ["363", "50", "287", "about 390/760"]
    assert details["unmatched1"] == details["unmatched4"]


def test_totals_stay_masked_where_rounding_would_narrow_a_count(details):
    """Of 7 patients, a rounded number would be 5 or more, and leave 1 or 2 late events."""
    assert [row[0] for row in details["tight"][0]] == ["masked"] * 4


def test_with_no_min_cell_every_step_is_drawn(result):
    (times, risks), _ = drawn(plot(record_of(result).shown(masked=False), "survival"))
    assert list(times[1:][np.diff(risks) > 0]) == TREATED


def test_a_curve_of_too_few_events_is_not_drawn(result):
    record = record_of(result)
    shown = mask(record.manifest, record.tables, record.layout.study, 51)
    assert "Masked" in plot(shown, "survival").svg()


def test_each_plot_names_the_outcome_that_it_needs(result):
    with pytest.raises(dem.DemError, match=r"use plot\('survival'\)"):
        result.plot("distribution")
    with pytest.raises(dem.DemError, match="has a `time`"):
        dem.load(FORMAT_1).plot("survival")
