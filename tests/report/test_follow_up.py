"""Rates, bands, windows and units, on the card, in the report and in its figures."""

import re

import numpy as np
import pandas as pd
import pytest

from dem_spark.outcomes.time.outcome import TimeOutcome
from dem_spark.report.figures import plot
from dem_spark.report.time_axis import time_axis
from dem_spark.result.interface import record_of
from tests.report.test_report import HOSTILE, visible

START = pd.Timestamp("2016-01-01")
# The days to the stroke, or None. The controls are twice as many, so each has the weight 1/2.
STROKES = {
    "t": {20: 5, 100: 10, 1000: 15, None: 70},
    "c": {20: 20, 100: 40, 1000: 20, None: 120},
}


@pytest.fixture(scope="module")
def result(records):
    """The registry closes after four years."""
    rows = [(arm, days, n) for arm, own in STROKES.items() for days, n in own.items()]
    patients = pd.DataFrame(rows, columns=["arm", "days", "n"]).assign(x=1, operated=START)
    patients["day"] = START + pd.to_timedelta(patients.pop("days"), "D")
    return records.match(
        patients,
        covariates=["x"],
        count="n",
        follow_up={"since": "operated", "until": "2020-01-01", "at": ["1 year", "3 years"]},
        outcomes={
            "stroke": {"date": "day", "stratified": True, "at": ["1 year", "5 years"]},
            "late": {"date": "day", "window": [30, "3 years"]},
            "never": {"date": "day", "window": ["10 years", None]},
        },
        labels={"operated": HOSTILE[0]},
    )


def test_the_card_and_the_page_give_the_rates_per_1000_person_years(result):
    """The treated have 118,370 days, and the weighted controls 99,860."""
    expected = (
        "Risk by 1 year 15.0% 30.0% Risk by 5 years n/a n/a Events, weighted 30.0 40.0 "
        "Person-years, weighted 324.08 273.40 Rate per 1,000 person-years 92.57 146.30 "
        "Median follow-up 4 years 4 years"
    )
    for text in (" ".join(repr(result).split()), visible(result.report())):
        assert expected in text
        assert "Rate ratio 0.63 (" in text and "Rate difference -53.7 (" in text
        assert "RMST difference +43.8 days (" in text
        assert f"Stratified hazard ratio {result.conditional.estimate[0]:.2f} (" in text
        assert "For 'stroke by 5 years', the horizon lies past" in text
    assert "<script" not in result.report() + result._repr_html_()


def test_the_methods_say_what_was_done(result):
    methods = visible(result.report()).partition(" Methods ")[2]
    for words in (
        f"counted in days from {HOSTILE[0]} to day. Patients were censored at 2020-01-01.",
        "Only events and person-time after 30 days and up to 3 years were counted.",
        "Cox model stratified by cluster",
    ):
        assert words in methods
    assert methods.count("reverse Kaplan–Meier") == methods.count("confidence bands") == 1


def bands(chart):
    return [np.unique(band.get_paths()[0].vertices[:, 1]) for band in chart.axes[0].collections]


def test_the_bands_are_those_of_the_table(result):
    for arm, heights in zip(("treated", "control"), bands(result.plot("survival")), strict=True):
        rows = result.survival.query(f"outcome == 'stroke' and arm == '{arm}'")
        assert heights == pytest.approx(np.unique([0, *rows.ci_low, *rows.ci_high]))


def test_a_window_is_drawn_from_its_start_to_its_end_with_numbers_under_the_ticks(result):
    chart = result.plot("survival", outcome="late")
    (axes,) = chart.axes
    assert axes.get_xlim() == (30, 3 * 365.25)
    assert [label.get_text() for label in axes.get_xticklabels()][:3] == ["30 days", "6", "12"]
    assert axes.get_xlabel().startswith("Months since")
    assert tuple(axes.lines[0].get_xydata()[[0, -1]].flat) == pytest.approx(
        (30, 0, 3 * 365.25, 25 / 95)
    )
    numbers = [text for text in chart.texts if text.get_text().isdigit()][:7]
    assert [text.get_text() for text in numbers] == ["95", "85", "85", "85", "85", "85", "70"]
    ticks = axes.transData.transform([(tick, 0) for tick in axes.get_xticks()])[:, 0]
    assert [text.get_position()[0] * chart.bbox.width for text in numbers] == pytest.approx(ticks)
    page = visible(result.report())
    assert "late (after 30 days and up to 3 years)" in page
    assert "Matchable, not followed beyond 30 days 5 20" in page


@pytest.mark.parametrize(
    ("settings", "end", "unit", "labels"),
    [
        ({"unit": "days"}, 3660, "years", "0 2 4 6 8 10"),
        ({"unit": "days"}, 800, "months", "0 6 12 18 24"),
        ({"unit": "days"}, 180, "days", "0 30 60 90 120 150 180"),
        ({"unit": "days", "window": ["1 year", None]}, 1830, "years", "1 2 3 4 5"),
        ({"unit": "months"}, 62, "months", "0 12 24 36 48 60"),
        ({"unit": "years"}, 1.5, "years", "0 0.25 0.5 0.75 1 1.25 1.5"),
        ({"window": [95, None]}, 500, None, "95 200 300 400 500"),
    ],
)
def test_the_ticks_are_round_in_a_natural_unit(settings, end, unit, labels):
    axis = time_axis(TimeOutcome.parse({"time": "t", **settings}), end)
    assert (axis.unit and axis.unit.name, " ".join(axis.ticks.values())) == (unit, labels)


def test_table_2_has_the_groups_figures_and_then_the_effects(result):
    table = result.table2()
    assert list(table.columns[:4]) == [
        "Outcome",
        "arm=t, matched",
        "arm=c, matched",
        "Effect (95% CI)",
    ]
    rows = [" ".join(filter(None, row)).strip() for row in table.to_numpy()]
    assert rows[:8] == [
        "Patients, n 100 200",
        "Sum of weights 100 100",
        "stroke",
        "Events, weighted 30.0 40.0",
        "Person-years, weighted 324.08 273.40",
        "Rate per 1,000 person-years 92.57 146.30",
        "Median follow-up 4 years 4 years",
        "Risk by 1 year 15.0% 30.0%",
    ]
    assert rows[11].startswith("Risk difference by 1 year, in points -15.0 (")
    assert rows[14].startswith("Risk difference by 5 years, in points not defined not defined the")
    assert "At risk after 30 days, weighted 95 90" in rows
    assert any(row.startswith("Rate difference per 1,000 person-years -53.7 (") for row in rows)
    assert {type(cell) for cell in table.to_numpy().flat} == {str}


def followed(records, treated, outcome, **settings):
    """`treated` has the patients by site, time and status. No control's count is small."""
    sites = dict.fromkeys(site for site, _, _ in treated)
    controls = {(site, *end): 50 for site in sites for end in ((10, 1), (70, 1), (100, 0))}
    rows = [(a, *key, n) for a, own in (("t", treated), ("c", controls)) for key, n in own.items()]
    patients = pd.DataFrame(rows, columns=["arm", "site", "time", "died", "n"]).assign(x=1)
    outcomes = {"died": {"time": "time", "unit": "days", **outcome}}
    return records.match(patients, covariates=["x"], count="n", outcomes=outcomes, **settings)


def cells(result, label):
    table = result.table2(masked=True)
    return list(table[table.Outcome.str.strip() == label].iloc[0, 1:])


def test_a_few_who_leave_before_the_window_do_not_follow_from_the_rest(records):
    def page(early):
        treated = {("a", 3, 0): early, ("a", 7, 0): 9, ("a", 10, 1): 40, ("a", 100, 0): 98 - early}
        result = followed(records, treated, {"window": [5, None]})
        at_risk = record_of(result).shown().curves["died"].groups["treated"].at_risk
        return re.search("Matchable, not followed.*?Crude", visible(result.report()))[0], at_risk

    totals, at_risk = page(1)
    assert "beyond 5 days <5 0 Matchable, with the event 40 100" in totals
    assert "with censoring about 100 50" in totals and at_risk[5].text() == "about 150"
    assert page(4) == (totals, at_risk)


def test_nor_do_they_follow_from_dividing_the_events_by_the_risk(records):
    treated = {("a", 3, 0): 2, ("a", 10, 1): 40, ("a", 100, 0): 108}
    result = followed(records, treated, {"window": [5, None], "at": [50]}, by=["site"])
    page = visible(result.report())
    assert "Risk by 50 days 27.0% 33.3% Events, weighted masked masked" in page
    assert "Matchable, with the event masked 100" in page
    assert not any("40.0" in text.get_text() for text in result.plot("forest").texts)


def test_a_risk_in_a_window_is_masked_if_few_of_those_in_it_are_spared(records):
    treated = {("a", 3, 0): 60, ("a", 10, 1): 40, ("a", 100, 0): 2}
    result = followed(records, treated, {"window": [5, None], "at": [50]})
    assert cells(result, "Risk by 50 days")[:2] == ["masked"] * 2
    assert cells(result, "Median follow-up")[:2] == ["masked", "100 days"]


def test_rates_do_not_give_a_few_late_events_away(records):
    treated = {("a", 10, 1): 40, ("a", 70, 1): 2, ("a", 100, 0): 108}
    result = followed(records, treated, {"at": [50]})
    assert cells(result, "Risk by 50 days")[:2] == ["26.7%", "33.3%"]
    for label in ("Events, weighted", "Person-years, weighted", "Rate per 1,000 person-years"):
        assert cells(result, label)[:2] == ["masked"] * 2
    assert cells(result, "Rate ratio")[2:5] == ["masked", "", "masked"]
    assert "Events, weighted masked masked" in visible(result.report())
    assert "42.0" in result.table2().to_csv()

    # The curve pools events, so the band's distance from it has only two digits.
    unmasked = plot(record_of(result).shown(masked=False), "survival")
    assert bands(unmasked)[0][1] == pytest.approx(0.2032, abs=1e-4)
    assert bands(result.plot("survival"))[0] == pytest.approx([0, 0.267 - 0.063, 0.267 + 0.078])


def test_the_forest_plot_has_each_subgroups_events_unless_few_of_them_are_late(records):
    sites = {"a": (30, 2), "b": (30, 10), "c": (40, 20)}
    treated = {
        (site, *end): n
        for site, (early, late) in sites.items()
        for end, n in (((10, 1), early), ((70, 1), late), ((100, 0), 100))
    }
    result = followed(records, treated, {"at": [50]}, by=["site"], estimand="att")
    texts = [text.get_text() for text in result.plot("forest").texts]
    columns = [texts[i + 1 : i + 5] for i, text in enumerate(texts) if text in ("Pairs", "Events")]
    assert columns == [
        ["422", "132", "140", "150"],
        ["100.0 v 144.0", "30.0 v 44.0", "30.0 v 46.7", "40.0 v 53.3"],
        ["422", "132", "140", "150"],
        ["132.0 v 288.0", "masked", "masked", "60.0 v 106.7"],
    ]
