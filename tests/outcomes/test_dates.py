"""Outcomes from dates, against the same study with a time and a status worked out by hand."""

import random
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.cli.flags import parse
from dem_spark.settings.parsing import parse_study
from tests import follow_up_reference as reference
from tests.cohorts import ARMS, assert_same_figures, followed, match, row_of

START, CLOSING = date(2020, 2, 20), date(2020, 3, 10)
DAYS = ("operated", "stroke", "infarct", "died", "moved")
FOLLOW_UP = {"since": "operated", "until": ["moved", CLOSING], "at": ["1 week"]}
DATED = {
    "first": {"date": "stroke", "competing": "died"},
    "any": {"date": ["stroke", "infarct", "died"]},
    "late": {"date": "died", "window": [2, 9]},
}
STUDY = {"covariates": ["ward"], "follow_up": FOLLOW_UP, "outcomes": DATED}
TABLES = ("summary", "effects", "crude", "rates", "survival", "rounds")

thorough = pytest.mark.thorough


def registry(rows=300, seed=1, cohorts=1):
    """So few days that every kind of tie occurs."""
    draw, patients = random.Random(seed), []
    for _ in range(rows):
        start = START + timedelta(draw.randint(0, 12))
        later = [start + timedelta(draw.randint(0, 14)) for _ in DAYS[1:]]
        patient = dict(zip(DAYS[1:], (draw.choice([day, None]) for day in later), strict=True))
        patient |= {"operated": start, "arm": draw.choice("tcc"), "ward": draw.randint(1, 5)}
        patient |= {"cohort": draw.randrange(cohorts), "site": draw.choice("ABCDE")}
        patients.append(patient)
    return pd.DataFrame(patients)


def by_hand(patients):
    def ending(patient, events, competing=()):
        days = [(patient[name], 0, "event") for name in events]
        days += [(patient[name], 1, "other") for name in competing]
        days += [(patient["moved"], 2, "censored"), (CLOSING, 2, "censored")]
        day, _, status = min(one for one in days if one[0])
        return (day - patient["operated"]).days, status

    columns = {}
    for name, keys in DATED.items():
        named = (np.atleast_1d(keys.get(key, [])) for key in ("date", "competing"))
        events, competing = named
        ends = [ending(patient, events, competing) for patient in patients.to_dict("records")]
        columns[f"{name}_days"], columns[name] = zip(*ends, strict=True)
    return patients.assign(**columns)


TIMED = {
    name: {"time": f"{name}_days", "event": "event", "censored": "censored", "at": 7}
    | {"window": keys.get("window")}
    for name, keys in DATED.items()
}


def written(patients, form):
    return patients.assign(**{n: patients[n].map(form, na_action="ignore") for n in DAYS})


@pytest.fixture(scope="module")
def expected(spark):
    return match(spark, by_hand(registry()), covariates=["ward"], outcomes=TIMED)


@pytest.mark.contract
def test_dates_give_the_figures_of_a_time_and_a_status(spark, expected):
    result = match(spark, registry(), **STUDY)
    assert_same_figures(result, expected, TABLES)
    assert result.survival.n_competing.sum() and result.effects.std_error.notna().all()
    assert "Risk by 1 week" in repr(result)


@thorough
@pytest.mark.parametrize("seed", [2, 3])
def test_so_do_generated_cohorts_with_every_other_feature(spark, seed):
    patients = registry(1500, seed, cohorts=25).assign(n=lambda p: 1 + p.index % 3)
    further = {"by": ["cohort"], "count": "n", "site": "site", "relax": [{"drop": ["ward"]}]}
    timed = match(spark, by_hand(patients), covariates=["ward"], outcomes=TIMED, **further)
    assert_same_figures(match(spark, patients, **STUDY, **further), timed, TABLES)


@thorough
@pytest.mark.parametrize(
    ("form", "closing"),
    [
        (lambda day: f"{day:%d.%m.%Y}", CLOSING),
        (lambda day: f"{day} 23:30:00", "2020-03-10"),
        (lambda day: int(f"{day:%Y%m%d}"), CLOSING),
        (lambda day: day.toordinal() - 700_000, CLOSING.toordinal() - 700_000),
    ],
    ids=["dmy", "with a time", "20200310", "numbers"],
)
def test_days_may_be_written_in_any_way(spark, expected, tmp_path, form, closing):
    written(registry(), form).to_csv(tmp_path / "a.csv", index=False)
    follow_up = FOLLOW_UP | {"until": ["moved", closing], "unit": "days"}
    result = match(spark, tmp_path / "a.csv", **STUDY | {"follow_up": follow_up})
    assert_same_figures(result, expected, TABLES)


@thorough
def test_stored_parts_merge_to_the_whole_and_keep_their_words(spark, expected, tmp_path):
    patients = registry()
    patients.loc[len(patients)] = {**patients.iloc[0], "operated": CLOSING + timedelta(1)}
    match(
        spark,
        patients[:100],
        **STUDY | {"follow_up": FOLLOW_UP | {"at": []}},
        output=tmp_path / "a",
    )
    reordered = FOLLOW_UP | {"until": [CLOSING, "moved"]}
    match(spark, patients[100:], **STUDY | {"follow_up": reordered}, output=tmp_path / "b")
    merged = dem.merge([tmp_path / "a", tmp_path / "b"], spark=spark, quiet=True)
    assert_same_figures(merged, expected, TABLES)
    assert row_of(merged.attrition, step="no_follow_up").patients_removed == 1
    assert "Risk by 1 week" in repr(merged)
    other = match(spark, patients[100:], **STUDY | {"follow_up": FOLLOW_UP | {"window": [1, None]}})
    with pytest.raises(dem.DemError, match=r"is {first: {at: null, window: null}, .*be merged"):
        dem.merge([tmp_path / "a", other], spark=spark, quiet=True)


@thorough
def test_one_status_serves_two_outcomes_and_until_cuts_a_time_short(spark, expected):
    patients = registry()
    last = patients[["stroke", "died"]].fillna(date(2021, 1, 1)).min(axis=1)
    state = np.select([last == patients.stroke, last == patients.died], ["stroke", "dead"], "well")
    keys = {"time": "last", "status": "state", "censored": "well"}
    outcomes = {"first": keys | {"event": "stroke"}, "either": keys | {"event": ["stroke", "dead"]}}
    patients = patients.assign(last=last, state=state)
    result = match(spark, patients, **STUDY | {"outcomes": outcomes})
    dated = {"first": DATED["first"], "either": {"date": ["stroke", "died"]}}
    assert_same_figures(result, match(spark, patients, **STUDY | {"outcomes": dated}), TABLES)
    stroke = {"time": "last", "competing": "died"}
    patients = patients.assign(
        first=patients.stroke.notna(), last=patients.stroke.fillna(date(2021, 1, 1))
    )
    alone = match(spark, patients, **STUDY | {"outcomes": {"first": stroke}})
    pd.testing.assert_frame_equal(alone.effects, expected.effects.query("outcome == 'first'"))


def test_a_window_leaves_the_matching_and_counts_only_its_own_time(spark):
    keys = {"time": "time", "event": 1, "censored": 0, "at": [2, 6, 10], "window": [3, 9]}
    result = match(
        spark, followed(), covariates=["ward"], outcomes={"status": keys}, estimand="att"
    )
    patients = followed().query("arm == 'c'").set_index("ward")
    sizes = followed().groupby(["ward", "arm"]).size().unstack()
    inside = patients.join((sizes.t / sizes.c).rename("w")).query("time > 3 and w > 0")
    time, w = inside.time.clip(upper=9).to_numpy(), inside.w.to_numpy()
    status = inside.status.where(inside.time <= 9, 0).to_numpy()
    rates = row_of(result.rates, estimand="att", measure="rate_ratio")
    events, person_time = w[status == 1].sum(), (w * (time - 3)).sum()
    assert (rates.events_control, rates.person_time_control) == pytest.approx((events, person_time))
    assert result.summary.pairs[0] == sizes.min(axis=1).sum()
    lost = sum(step * (6 - at) for at, step in reference.incidence(time, status, w) if at <= 6)
    mean = row_of(result.effects, measure="rmst_difference", time=6).mean_control
    assert mean == pytest.approx(3 - lost)
    outside = result.effects[result.effects.time.isin([2, 10])]
    assert outside.estimate.isna().all() and outside.note.str.contains("window").all()
    assert not any("window" in warning for warning in result.warnings)

    def risks(weights):
        return np.cumsum([step for _, step in reference.incidence(time, status, weights)])

    influence = [
        risks(w + 1j * reference.STEP * one).imag / reference.STEP for one in np.eye(len(w))
    ]
    errors = np.sqrt(((w[:, None] * influence) ** 2).sum(axis=0))
    assert list(result.survival.query("arm == 'control'").std_error) == pytest.approx(
        errors, rel=1e-12
    )


@thorough
@pytest.mark.parametrize("last_day", [{"window": [0, 365]}, {"until": "day_365"}])
def test_a_year_ends_with_day_365(spark, last_day):
    patients = registry().assign(day_365=lambda p: p.operated + timedelta(365))
    follow_up = {"since": "operated", "until": "2030-01-01", "at": ["1 year", 365, 366]}
    outcomes = {"death": {"date": "died", **last_day}}
    outcomes["later"] = {"date": "died", "window": [365, None]}
    result = match(spark, patients, covariates=["ward"], follow_up=follow_up, outcomes=outcomes)
    risks = result.effects.query("measure == 'difference'").set_index(["outcome", "time"])
    figures = risks[["estimate", "std_error", "mean_treated"]]
    assert list(figures.loc["death", 365.25]) == list(figures.loc["death", 365])
    assert list(figures.estimate.notna()) == [True, True, False, False, False, True]
    rows = [label.strip() for label in result.table2().Outcome if "Risk by" in label]
    assert rows[:2] == ["Risk by 365 days", "Risk by 1 year"] and rows.count(rows[1]) == 1
    assert "At 366 days, we compared" in result.report()


@thorough
@pytest.mark.parametrize("window", [[50, None], [12, 13]])
def test_a_window_that_nobody_reaches_gives_null_and_says_so(spark, window):
    keys = {"time": "time", "event": 1, "censored": 0, "at": 60, "window": window}
    result = match(spark, followed(), covariates=["ward"], outcomes={"status": keys}, by=["sex"])
    assert result.effects.estimate.isna().all() and result.rates.estimate.isna().all()
    assert any("followed into the `window`" in warning for warning in result.warnings)


@thorough
@pytest.mark.parametrize("form", ["dates", "with a clock", "as text"])
def test_an_earlier_event_stops_with_the_where_that_leaves_it_out(spark, form):
    patients = registry()
    patients.loc[:2, "stroke"] = START - timedelta(1)
    if form != "dates":  # A stroke on the day of the operation then lies at midnight, before it.
        patients["stroke"] = pd.to_datetime(patients.stroke)
        patients["operated"] = pd.to_datetime(patients.operated) + pd.Timedelta(hours=10)
    if form == "as text":
        patients = written(patients, str)
    with pytest.raises(dem.DemError, match="In 3 rows, 'stroke' lies before") as stopped:
        match(spark, patients, **STUDY)
    where = str(stopped.value).rpartition("add to `where`: ")[2]
    result = match(spark, patients, **STUDY, where=where)
    assert row_of(result.attrition, step="outside_where").patients_removed == 3


def changed(**columns):
    return lambda patients: patients.assign(**columns)


@thorough
@pytest.mark.parametrize(
    ("change", "follow_up", "message"),
    [
        (changed(stroke="yes"), {}, "'stroke' holds neither"),
        (changed(stroke=True), {}, "'stroke' holds neither"),
        (changed(stroke=1), {}, r"mixes dates .* with numbers \('stroke'\)"),
        (changed(), {"until": 365}, r"with numbers \('365'\)"),
        (changed(), {"since": None}, "no start"),
        (changed(), {"unit": "years"}, "takes no other `unit`"),
        (changed(), {"until": None}, "add the end of the study to `until`"),
        (changed(**dict.fromkeys(DAYS, 1)), {"until": 9}, "Set `unit`"),
        (
            changed(**dict.fromkeys(DAYS, 201312)),
            {"until": 9, "unit": "months"},
            "and a month",
        ),
        (changed(stroke=date(1900, 1, 1)), {}, "have 1900-01-01. If that stands for no event"),
    ],
)
def test_days_that_cannot_be_read_stop_with_the_fix(spark, change, follow_up, message):
    with pytest.raises(dem.DemError, match=message):
        match(spark, change(registry()), **STUDY | {"follow_up": FOLLOW_UP | follow_up})


@thorough
def test_those_without_a_last_day_are_never_lost_in_silence(spark):
    study = {"covariates": ["ward"], "outcomes": {"death": {"date": "died", "since": "operated"}}}
    with pytest.raises(dem.DemError, match="no event and no last day"):
        match(spark, registry(), **study)
    patients = registry().assign(seen=lambda p: p.died.fillna(CLOSING).mask(p.index < 8, p.died))
    result = match(spark, patients, **study, follow_up={"until": "seen"})
    lacking = patients.seen.isna().sum()
    assert row_of(result.attrition, step="missing_outcomes").patients_removed == lacking > 0
    assert any("too high without them" in warning for warning in result.warnings)


@thorough
def test_a_death_that_ends_no_follow_up_and_a_last_visit_are_noticed(spark):
    patients = registry().assign(
        died=lambda p: p.died.mask(p.died.fillna(CLOSING) < p.stroke.fillna(START))
    )
    outcomes = {"first": {"date": "stroke"}, "death": {"date": "died"}}
    warnings = match(spark, patients, **STUDY | {"outcomes": outcomes}).warnings
    assert [text[:40] for text in warnings if "ever comes" in text] == [
        "No event of 'first' ever comes after 'di"
    ]
    patients["moved"] = patients.died.map(lambda day: day - timedelta(1), na_action="ignore")
    warnings = match(spark, patients, **STUDY | {"outcomes": {"death": {"date": "died"}}}).warnings
    assert any("last visit" in text for text in warnings)


def outcomes_of(**settings):
    return parse_study({**ARMS, "covariates": "ward", **settings}).analysis.outcomes


def test_flags_say_what_python_does_and_a_study_parses_back():
    _, settings = parse(
        [
            "--follow-up=since:operated;until:moved,2020-03-10",
            "--follow-up=at:1 week",
            "--outcomes=first=date:stroke;competing:died,any=date:stroke,infarct;date:died",
            "--outcomes=late=date:died;window:2,9",
        ]
    )
    outcomes = outcomes_of(**STUDY)
    assert outcomes_of(**settings) == outcomes
    assert outcomes_of(outcomes={o.name: o.setting() for o in outcomes}) == outcomes
    _, settings = parse(["--outcomes=a=date:b;window:30 days,null;at:1 year,5 years,death"])
    late, death = outcomes_of(**settings)
    assert (late.window, late.at, death.name) == ((30, np.inf), (365.25, 1826.25), "death")


def test_times_are_converted_to_the_unit_and_worded_as_typed():
    (outcome,) = outcomes_of(
        outcomes={"y": {"time": "t", "unit": "years", "at": ["6 months", 1, 2]}}
    )
    assert outcome.at == (0.5, 1, 2)
    assert list(map(outcome.moment, outcome.at)) == ["6 months", "1 year", "2 years"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"date": "a", "time": "b"}, "both `date` and `time`"),
        ({"date": "a", "window": [9, 3]}, "holds no time"),
        ({"date": "a", "window": ["1 year", "12 months"]}, "holds no time"),
        ({"date": "a", "window": 30}, r"takes \[from, to\]"),
        ({"date": "a", "until": "31.12.2022"}, "in the form 2022-12-31"),
        ({"date": "a", "until": "2022-02-30"}, "no day of the calendar"),
        ({"date": "a", "until": "5 years"}, r"window: \[0, 5 years\]"),
        ({"date": "a", "competing": "2022-12-31"}, "belongs in `until`"),
        ({"date": "a", "since": "a"}, "also `since`"),
        ({"date": "ward"}, "also matched on"),
        ({"date": "a", "at": "5 m"}, "such as 30 days"),
        ({"time": "a", "at": "1 year"}, "Set `unit`"),
        ({"time": "a", "status": "ward"}, "also matched on"),
    ],
)
def test_settings_that_cannot_be_meant_are_refused(keys, message):
    with pytest.raises(dem.DemError, match=message):
        outcomes_of(outcomes={"y": keys})
