"""A status and a time that do not fit each other."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dem_spark.errors import DemError
from dem_spark.outcomes.time import misfits, parts
from dem_spark.study.layout import CENSORED, EVENT
from tests.cohorts import match, row_of

thorough = pytest.mark.thorough
DAYS = {"time": "days", "at": [365]}
DATES = {"time": "seen", "since": "operated", "at": [365]}


def patients():
    """In each group, 20 of 100 die on day 100, 20 are lost on day 200, and 60 reach day 400."""
    ends = [(100, 1)] * 20 + [(200, 0)] * 20 + [(400, 0)] * 60
    rows = [(arm, days, died) for arm in "tc" for days, died in ends]
    frame = pd.DataFrame(rows, columns=["arm", "days", "died"])
    operated = pd.Timestamp("2018-01-01") + pd.to_timedelta(frame.index, "D")
    return frame.assign(x=1, operated=operated, seen=operated + pd.to_timedelta(frame.days, "D"))


def without(column, rows, value=None):
    frame = patients()
    return frame.assign(**{column: frame[column].mask(frame.eval(rows), value)})


def run(spark, frame, outcome, name="died"):
    return match(spark, frame, covariates=["x"], outcomes={name: outcome})


def risk(result):
    return row_of(result.effects, measure="difference").mean_treated


@pytest.mark.contract
@pytest.mark.parametrize(
    ("frame", "outcome", "message"),
    [
        (without("seen", "died == 0"), DATES, "is censored .* no value in 'seen' .160 .* too high"),
        *(
            pytest.param(*case, marks=thorough)
            for case in [
                (without("days", "died == 0", 0), DAYS, "censored .* a time of 0 .* last seen"),
                (without("days", "died == 1"), DAYS, "has the event .*40 patients.* too low"),
                (without("days", "arm == 'c'", 0), DAYS, "controls has a time of 0 in 'days',"),
            ]
        ),
    ],
)
def test_the_run_stops_where_no_risk_can_be_read(spark, frame, outcome, message):
    with pytest.raises(DemError, match=message):
        run(spark, frame, outcome)


@pytest.mark.parametrize(
    ("frame", "bias"),
    [
        (without("days", "died == 1 and index % 2 == 0"), "too low"),
        pytest.param(without("days", "died == 0 and index % 2 == 0"), "too high", marks=thorough),
        pytest.param(
            without("days", "died == 0 and index % 2 == 0", 0), "too high", marks=thorough
        ),
    ],
)
def test_the_warning_says_in_which_direction_the_risks_are_off(spark, frame, bias):
    result = run(spark, frame, DAYS)
    assert bias == ("too low" if risk(result) < 0.2 else "too high")
    assert re.findall("too (?:high|low)", " ".join(result.warnings)) == [bias]


@thorough
def test_a_group_with_no_start_date_gives_no_pairs_and_the_column_is_named(spark):
    result = run(spark, without("operated", "arm == 'c'"), DATES)
    assert result.summary.pairs[0] == 0
    assert result.warnings[0].startswith("No control patient has a value in 'operated'")


def warnings(timed, at_zero=0, untimed=0, unstated=0):
    """Each count is of the censored, the events and the competing events, in both groups."""
    arrays = (np.broadcast_to(counts, (2, 3)) for counts in (timed, at_zero, untimed))
    endings = misfits.Endings("died", "'days'", *arrays, np.broadcast_to(unstated, 2))
    return " ".join([*endings.problems(), *(warning.text() for warning in endings.warnings())])


def test_each_group_has_its_own_direction_and_chance_has_none():
    opposite = warnings([80, 20, 0], untimed=[[9, 0, 0], [1, 9, 0]])
    assert "too high among the treated and too low among the controls" in opposite
    assert "too " not in warnings([800, 200, 0], untimed=[40, 10, 0])
    assert "none can be read" not in warnings([0, 500, 0], untimed=[6, 0, 0])


def test_blank_statuses_are_judged_in_each_group():
    assert "too high" in warnings([[80, 20, 0], [2, 20, 5]], unstated=[0, 78])
    assert "too low" in warnings([[80, 20, 0], [80, 0, 0]], unstated=[0, 20])
    assert warnings([80, 20, 0], unstated=9) == ""


@pytest.mark.parametrize(
    ("extra", "piles"),
    [
        ([(0, 0, 0, 150)], [CENSORED]),
        ([(1, 0, 3, 30), (1, 9, 4, 10)], [CENSORED]),
        ([(0, 0, 1, 300)], [EVENT]),
        ([(0, 0, 0, 20), (0, 0, 1, 40)], []),
        ([(0, 0, 0, 300), (0, 1, 0, 250)], []),
    ],
)
def test_a_pile_at_time_0_is_found_in_a_group_of_the_study_or_of_a_subgroup(extra, piles):
    usual = [(0, 9, ending, n) for ending, n in {0: 800, 1: 200, 3: 800, 4: 200}.items()]
    leaving = pd.DataFrame(usual + extra, columns=["subgroup", "time", "ending", "patients"])
    assert [end for end in (CENSORED, EVENT) if misfits.piles_up_at_zero(leaving, end)] == piles


@thorough
def test_a_flag_for_censoring_is_noticed_by_its_name_or_its_times_until_event_is_set(spark):
    frame = patients().assign(CNSR=lambda p: 1 - p.died, flag=lambda p: 1 - p.died)
    assert "its name speaks" in " ".join(run(spark, frame, DAYS, "CNSR").warnings)
    assert "followed longest" in " ".join(run(spark, frame, DAYS, "flag").warnings)
    right = run(spark, frame, DAYS | {"event": 0}, "CNSR")
    assert right.warnings == [] and risk(right) == pytest.approx(0.2)


def test_the_names_of_flags_for_censoring_are_told_from_others():
    flags = ["CNSR", "PFSCNSR", "os_censored", "Censor Flag", "isAlive", "cens", "event_free"]
    others = ["census", "death_censored_graft_loss", "dead_or_alive", "uncensored", "survival"]
    assert list(filter(misfits.speaks_of_censoring, flags + others)) == flags


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(50, 3000),
    scale=st.floats(0.3, 20),
    shape=st.floats(0.5, 3),
    entry=st.floats(0, 1),
    step=st.sampled_from([1 / 1825, 1 / 60, 1 / 5]),
)
def test_a_study_that_ends_on_a_day_does_not_look_reversed(seed, size, scale, shape, entry, step):
    draw = np.random.default_rng(seed)
    event, end = scale * draw.weibull(shape, size), 1 - entry * draw.random(size)
    end = np.minimum(end, draw.exponential(5, size))
    time = np.ceil(np.minimum(event, end) / step)
    leaving = pd.DataFrame({"time": time, "ending": (event <= end) * 1, "patients": 1})
    leaving["subgroup"] = leaving.index % 3
    assert not misfits.ends_in_events(leaving) and not parts.is_coded_apart(leaving)


@pytest.mark.parametrize(
    ("years_to_event", "reversed_in"),
    [(10, "arm >= 0"), (300, "arm >= 0"), (10, "arm == 1"), (10, "subgroup == 2")],
)
def test_a_reversed_status_is_noticed_with_a_rare_event_and_in_a_part(years_to_event, reversed_in):
    draw = np.random.default_rng(1)
    event, end = draw.exponential(years_to_event, 3000), draw.uniform(1, 5, 3000)
    leaving = pd.DataFrame({"time": np.minimum(event, end), "patients": 1})
    leaving = leaving.assign(arm=leaving.index % 2, subgroup=leaving.index % 3)
    ending = ((event <= end) ^ leaving.eval(reversed_in)) + 3 * leaving.arm
    assert misfits.ends_in_events(leaving.assign(ending=ending))


def test_a_cohort_that_dies_out_after_early_transfers_does_not_look_reversed():
    draw = np.random.default_rng(1)
    death, moved = draw.exponential(30, 3000), np.where(draw.random(3000) < 0.2, 7, 999)
    time = np.minimum(death, moved * draw.random(3000) + 999 * (moved > 7))
    leaving = pd.DataFrame({"time": time, "ending": (time == death) * 1, "patients": 1})
    assert not misfits.ends_in_events(leaving.assign(subgroup=0))


@pytest.mark.parametrize(
    ("years_to_event", "coded", "is_apart"),
    [
        ("100", "died != (subgroup == 0)", True),
        ("1.2", "died != (arm == 0)", True),
        ("5", "died + arm", True),
        ("5", "died + subgroup // 6", True),
        ("100 - 99.5 * arm", "died", False),
        ("5", "died + died * arm", False),
    ],
)
def test_a_status_that_is_coded_apart_is_told_from_a_higher_risk(years_to_event, coded, is_apart):
    draw = np.random.default_rng(1)
    leaving = pd.DataFrame({"arm": np.arange(2000) % 2, "subgroup": np.arange(2000) % 7})
    event = draw.exponential(1, 2000) * leaving.eval(years_to_event)
    end = draw.uniform(0.1, 5, 2000)
    leaving = leaving.assign(time=np.minimum(event, end), died=(event <= end) * 1, patients=1)
    ending = leaving.eval(coded) + 3 * leaving.arm
    assert parts.is_coded_apart(leaving.assign(ending=ending)) == is_apart


@thorough
@pytest.mark.parametrize(
    ("rows", "status", "words"),
    [
        ("died == 0", None, "the risks are too high"),
        ("died == 1", None, "the risks are too low"),
        ("died == 0", 2, "coded in another way"),
    ],
)
def test_a_status_that_is_amiss_in_one_subgroup_gets_a_warning(spark, rows, status, words):
    frame = pd.concat([patients().assign(ward=ward) for ward in "abc"], ignore_index=True)
    frame["died"] = frame.died.mask(frame.eval(f"ward == 'a' and {rows}"), status)
    outcome = DAYS | ({"event": 1, "censored": 0} if status else {})
    result = match(spark, frame, covariates=["x"], by=["ward"], outcomes={"died": outcome})
    assert words in " ".join(result.warnings)


@thorough
@pytest.mark.parametrize("as_file", [False, True])
def test_thousands_that_became_decimals_get_one_warning(spark, tmp_path, as_file):
    days = np.arange(10, 2010, 10)
    frame = patients().assign(days=np.where(days < 1000, days, days / 1000))
    frame = frame.assign(arm=list("tc") * 100)
    frame.to_csv(tmp_path / "a.csv", index=False)
    result = run(spark, tmp_path / "a.csv" if as_file else frame, DAYS)
    assert sum("1,000 times too small" in text for text in result.warnings) == 1
