"""Gaps in a registry's records of events, each of which would pass for good health."""

import numpy as np
import pandas as pd
import pytest

from dem_spark import DemError
from tests.cohorts import match

CLOSING = pd.Timestamp("2022-12-31")
OUTCOMES = {"bled": {"date": "bleed", "competing": "died"}, "either": {"date": ["bleed", "died"]}}
CODES = {
    "no_value",
    "blank_in_a_group",
    "blank_in_a_file",
    "never_blank",
    "placeholders_left_out",
    "placeholders_and_blanks",
    "records_end_early",
    "events_after_until",
    "events_after_competing",
}

thorough = pytest.mark.thorough


def registry(rows=1500):
    draw = np.random.default_rng(1)
    start = pd.Timestamp("2015-01-01") + pd.to_timedelta(draw.integers(0, 2500, rows), "D")
    days = {
        name: start + pd.to_timedelta(draw.exponential(mean, rows).round().clip(0, 9999), "D")
        for name, mean in {"bleed": 6000, "died": 4000, "moved": 40_000}.items()
    }
    patients = pd.DataFrame({"start": start, **days})
    recorded = patients[["died", "moved"]].min(axis=1).clip(upper=CLOSING)
    patients = patients.where(patients.le(recorded, axis=0))
    return patients.assign(arm=draw.choice(["t", "c"], rows), ward=draw.integers(0, 3, rows))


def doubts(spark, source, until=CLOSING, **settings):
    follow_up = {"since": "start", "until": ["moved", f"{until:%Y-%m-%d}"]}
    study = {"covariates": ["ward"], "follow_up": follow_up, "outcomes": OUTCOMES} | settings
    stored = match(spark, source, **study).manifest["diagnostics"]
    return {(one["code"], one["subject"]) for one in stored if one["code"] in CODES}


@pytest.mark.contract
def test_records_that_end_early_or_lack_a_group_are_named(spark):
    patients = registry().assign(
        died=lambda p: p.died.where(p.died < "2021-01-01"),
        bleed=lambda p: p.bleed.where(p.arm == "t"),
    )
    assert doubts(spark, patients) == {("records_end_early", "died"), ("blank_in_a_group", "bleed")}


def only_early(p):
    return p.assign(bleed=(p.start + pd.Timedelta(days=3)).where(p.bleed.notna()))


@thorough
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda p: p, set()),
        (lambda p: p[:60], set()),
        (only_early, set()),
        (lambda p: p.assign(died=p.died.dt.strftime("%F").fillna("9999-12-31")), set()),
        (lambda p: p.assign(died=pd.NaT), {("no_value", "died")}),
        (lambda p: p.assign(moved=None), {("no_value", "moved")}),
        (lambda p: p[p.bleed.notna()], {("never_blank", "bleed")}),
        (
            lambda p: p.assign(
                died=p.died.fillna(CLOSING).where((p.arm == "t") & (p.index > 5), p.died)
            ),
            {("never_blank", "died")},
        ),
        (
            lambda p: p.assign(died=p.died.dt.strftime("%F").mask(p.index < 9, "9999-12-31")),
            {("placeholders_and_blanks", "died")},
        ),
        (
            lambda p: p.assign(moved=(p.died - pd.Timedelta(days=1)).where(p.index % 3 == 0)),
            {("events_after_until", "either")},
        ),
        (
            lambda p: p.assign(bleed=p.bleed.fillna(p.died + pd.Timedelta(days=1))),
            {("events_after_competing", "bled")},
        ),
    ],
)
def test_each_gap_has_its_warning_and_whole_records_have_none(spark, change, expected):
    assert doubts(spark, change(registry())) == expected


@thorough
def test_a_closing_day_past_the_records_is_noticed(spark):
    found = doubts(spark, registry(), until=pd.Timestamp("2032-12-31"))
    assert found == {("records_end_early", "bleed"), ("records_end_early", "died")}


@thorough
@pytest.mark.parametrize("as_numbers", [False, True])
def test_a_placeholder_before_the_start_is_not_taken_for_an_earlier_event(spark, as_numbers):
    patients, study = registry(), {"outcomes": {"bled": {"date": "bleed"}}}
    days = patients.select_dtypes("datetime")
    patients["bleed"] = days.bleed.mask(days.bleed.isna() & (days.index % 2 == 0), "1960-01-01")
    days = days.assign(bleed=pd.to_datetime(patients.bleed))
    if as_numbers:
        days = days.apply(lambda column: (column - pd.Timestamp("1960-01-01")).dt.days)
        study["follow_up"] = {"since": "start", "until": ["moved", 23010]}
    patients = patients.assign(**days)
    with pytest.raises(
        DemError, match=r"have (0|1960-01-01 00:00:00)\. If that stands for no event"
    ):
        doubts(spark, patients, **study)
    study["where"] = "bleed IS NULL OR bleed >= start"
    assert doubts(spark, patients, **study) == {("placeholders_left_out", "bleed")}
    patients["bleed"] = days.bleed.mask(
        days.bleed < days.start, days.start.min() - (days.start - days.start.min())
    )
    assert doubts(spark, patients, **study) == set()


@thorough
def test_a_time_and_a_status_have_their_competing_column_checked(spark):
    patients = registry().assign(last=lambda p: p.bleed.fillna(CLOSING), died=None)
    outcomes = {"bled": {"time": "last", "competing": "died"}}
    found = doubts(spark, patients.assign(bled=patients.bleed.notna()), outcomes=outcomes)
    assert found == {("no_value", "died")}


@thorough
@pytest.mark.parametrize(("rows", "expected"), [(5, set()), (500, {("blank_in_a_file", "died")})])
def test_a_file_without_any_event_is_named_unless_it_is_small(spark, tmp_path, rows, expected):
    registry()[:rows].assign(died=None).to_csv(tmp_path / "a.csv", index=False)
    registry()[rows:].to_csv(tmp_path / "b.csv", index=False)
    assert doubts(spark, tmp_path / "*.csv") == expected
