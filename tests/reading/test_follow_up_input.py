"""The times, dates and statuses that people bring."""

import re

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.cli.shorthand import flag_value
from dem_spark.errors import DemError
from dem_spark.outcomes.time.oddities import is_odd_cause, time_warnings
from dem_spark.settings.parsing import parse_study
from dem_spark.totals.tallies import EventTable, Scopes
from tests.cohorts import ARMS, assert_same_figures, followed, match
from tests.conftest import as_large_text
from tests.reading.saving import column_of, opened, saved, table

NAMED = {"event": "Stroke", "censored": "Alive", "at": [6]}
DATED = {"time": "seen", "since": "operated", **NAMED}
thorough = pytest.mark.thorough


def patients():
    frame = followed().drop(columns="year")
    operated = pd.Timestamp("2019-03-24") + pd.to_timedelta(frame.index % 9, "D")
    return frame.assign(
        status=frame.status.map({0: "Alive", 1: "Stroke", 2: "Dead"}),
        operated=operated + pd.Timedelta("23h"),  # later in the day than the end, even of day 0
        seen=operated + pd.to_timedelta(frame.time, "D") + pd.Timedelta("30min"),
    )


def run(spark, source, outcome, **settings):
    return match(
        spark, source, covariates=["ward", "sex"], outcomes={"status": outcome}, **settings
    )


def written(frame, form):
    return frame.assign(**{name: frame[name].dt.strftime(form) for name in ("operated", "seen")})


def zoned(frame):
    return frame.assign(
        **{n: frame[n].dt.tz_localize("Europe/Berlin") for n in ("operated", "seen")}
    )


@pytest.fixture(scope="module")
def in_days(spark):
    return run(spark, patients(), {"time": "time", "unit": "days", **NAMED})


FORMS = {
    "german.csv": lambda p, path: written(p, "%d.%m.%Y").to_csv(path),
    "zoned.csv": lambda p, path: zoned(p).to_csv(path),
    "large.csv": lambda p, path: written(p, "%m/%d/%Y %I:%M %p").to_csv(path),
    "digits.csv": lambda p, path: written(p, "%Y%m%d").to_csv(path),
    "cells.xlsx": lambda p, path: p.to_excel(path),
    "days.dta": lambda p, path: p.to_stata(path, convert_dates={"operated": "tc", "seen": "tc"}),
    "zoned.parquet": lambda p, path: zoned(p).to_parquet(path),
    "text.parquet": lambda p, path: written(p, "%d%b%Y").to_parquet(path),
}


@pytest.mark.contract
@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=thorough if i else ()) for i, n in enumerate(FORMS)],
)
def test_two_dates_give_calendar_days_in_any_format(spark, in_days, tmp_path, monkeypatch, name):
    FORMS[name](patients(), tmp_path / name)
    if name == "large.csv":
        as_large_text(monkeypatch)
    result = run(
        spark,
        tmp_path / name,
        DATED,
        where="operated >= '2019-03-24'" if "german" in name else None,
    )
    assert_same_figures(result, in_days, ["effects", "survival"])
    assert result.warnings == in_days.warnings


@thorough
def test_yes_no_and_blank_statuses_say_the_same(spark, tmp_path):
    frame = patients().assign(status=lambda p: p.status == "Stroke")
    plain = run(spark, frame, {"time": "time", "at": [6]})
    flipped = run(
        spark, frame.assign(status=1 - frame.status), {"time": "time", "event": 0, "at": 6}
    )
    assert_same_figures(flipped, plain, ["effects", "survival"])
    ticked = frame.assign(status=frame.status.map({True: "x", False: ""}))
    pd.concat([ticked, ticked[:3].assign(status="Unknown")]).to_csv(tmp_path / "a.csv")
    blank = {"time": "time", "event": "x", "censored": "(missing)", "at": 6}
    result = run(spark, tmp_path / "a.csv", blank, na={"status": ["unknown"]})
    assert_same_figures(result, plain, ["effects", "survival"])


def spoilt(column, value):
    frame = written(patients(), "%Y-%m-%d").astype({column: object})
    frame.loc[[5, 6, 7], column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "outcome", "message"),
    [
        (
            spoilt("time", -1),
            {"time": "time", **NAMED},
            r"'time' .* negative .* 3 rows .*line 7.*`na`",
        ),
        (
            spoilt("time", "lost"),
            {"time": "time", **NAMED},
            r"line 7.*'time'.* text .*3 rows.*`na`",
        ),
        (
            spoilt("seen", "2019-01-01"),
            DATED,
            r"ends before it starts in 3 rows: 'seen' .*correct the dates",
        ),
        (
            patients(),
            {"time": "time", "event": "Stroke"},
            r"'status' is not 0/1.* 150 rows.*`censored`",
        ),
        *(
            pytest.param(*case, marks=thorough)
            for case in [
                (
                    spoilt("seen", "2019-02-30"),
                    DATED,
                    r"'seen' holds no clear date in 3 rows .*line 7",
                ),
                (patients().assign(seen="01/02/2020"), DATED, r"'seen'.*`date_order`"),
                (
                    patients().assign(seen=43831),
                    DATED,
                    r"'seen' holds a number that is no date in 150",
                ),
                (patients(), {"time": "seen", **NAMED}, r"'seen'.*start date in `since`"),
                (followed(), {"time": "time", "event": 1}, r"not 0/1.* 34 rows.*'0', '1', '2'"),
                (
                    patients().assign(status="no"),
                    {"time": "time", "event": "Dead"},
                    "does not say which",
                ),
            ]
        ),
    ],
)
def test_bad_input_stops_with_the_column_the_count_and_the_fix(
    spark, tmp_path, frame, outcome, message
):
    frame.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(DemError, match=message) as stopped:
        run(spark, tmp_path / "a.csv", outcome)
    assert stopped.value.exit_code == 2


@thorough
def test_likely_mistakes_get_a_warning(spark):
    frame = spoilt("seen", "9999-12-31").replace("Alive", "alive")
    frame.loc[10:12, "seen"] = None
    said = " ".join(run(spark, frame, DATED).warnings)
    for words in (
        "over 15 years longer",
        "'alive' counts as a competing event",
        "No row has 'Alive' in 'status'",
        "a status in 'status' but nothing in 'seen'",
        "for lack of every outcome: 3 rows",
    ):
        assert words in said


@thorough
def test_a_listed_value_that_no_row_has_is_named_and_again_in_a_merge(spark):
    either = {"time": "time", "event": ["Stroke", "Death"], "censored": "Alive"}
    first = run(spark, patients(), either)
    in_hours = patients().replace("Dead", "Death").assign(time=lambda p: 24 * p.time)
    second = run(spark, in_hours, either)
    assert not any("No row has" in text for text in second.warnings)
    said = " ".join(dem.merge([first, second], spark=spark, quiet=True).warnings)
    assert re.search("No row has 'Death' .* Did you mean 'Dead'.* the same unit", said)


@thorough
def test_a_status_that_is_one_or_blank_gets_a_warning(spark):
    frame = patients().assign(status=lambda p: p.status.map({"Stroke": 1}))
    assert "(missing) as `censored`" in " ".join(run(spark, frame, {"time": "time"}).warnings)


@pytest.mark.parametrize(
    ("cause", "warned"),
    [
        *(
            (odd, True)
            for odd in (
                "Y",
                "yes.",
                "end of study",
                "no stroke",
                "9999",
                "[Not Available]",
                "not_reported",
                "n/a",
                "-9",
            )
        ),
        ("dead", False),
        ("0", False),
        ("9", True),
        ("Discharged alive", False),
    ],
)
def test_a_competing_event_that_does_not_read_like_one_gets_a_warning(cause, warned):
    assert is_odd_cause(cause, ["yes", "no"]) == warned


@pytest.mark.parametrize(
    ("odd", "since", "words"),
    [
        ({}, None, None),
        ({3650: 5000}, "start", None),
        ({9999: 1}, None, "time 9999 stands out"),
        ({9998: 4, 9999: 4}, None, "time 9999 stands out"),
        ({999: 200}, None, "time 999 stands out"),
        ({16_000: 1}, "start", "15 years longer"),
    ],
)
def test_placeholders_among_the_times_get_a_warning(odd, since, words):
    leaving = dict.fromkeys(range(3000), 3) | odd
    table = pd.DataFrame(leaving.items(), columns=["time", "patients"])
    (outcome,) = study({"s": {"time": "t", "since": since}}).analysis.outcomes
    said = [one.text() for one in time_warnings(EventTable(table, Scopes(0, 0)), outcome)]
    assert [words in text for text in said] == [True] * bool(words)


@pytest.mark.parametrize("flag", ["s=time:t;event:a,b;censored:c", "s=time:t,at:30"])
def test_a_comma_inside_a_flag_is_explained(flag):
    with pytest.raises(DemError, match="repeat a key"):
        flag_value("outcomes", [flag])


def study(outcomes, **settings):
    return parse_study(
        {**ARMS, "covariates": "sex", "outcomes": outcomes, **settings}, has_patients=True
    )


def test_flags_and_settings_say_the_same():
    flags = flag_value(
        "outcomes", ["a,b=time:t;at:365,30.5;event:x;event:y;censored:z,t=continuous"]
    )
    timed = {"time": "t", "at": [30.5, 365], "event": ["x", "y"], "censored": "z"}
    expected = {"a": "binary", "b": timed, "t": "continuous"}
    assert study(flags).settings()["outcomes"] == expected
    assert study(expected) == study(flags)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ({"at": 30}, "needs `time`"),
        ({"time": "t", "at": [-1]}, "`at` takes times from 0 up"),
        ({"time": "t", "at": "1y"}, "Set `unit`"),
        ({"time": "t", "at": "soon"}, "`at` takes finite numbers"),
        ({"time": "t", "censor": 0}, "Did you mean 'censored'"),
        ({"time": "t", "event": 1, "no_event": 0}, "in `censored`"),
        ({"time": "t", "event": 1, "censored": [0, 1]}, "both `event` and `censored`"),
        ({"time": "died"}, "also its status"),
        ({"time": "sex"}, "also matched on"),
        ({"time": "t", "since": "t"}, "also `since`"),
        ({"time": "t", "since": "arm"}, "also the treatment"),
    ],
)
def test_settings_that_cannot_be_meant_are_refused(outcome, message):
    with pytest.raises(DemError, match=message):
        study({"died": outcome})


@pytest.mark.parametrize("format_", ["csv", "large"])
def test_points_that_may_mark_thousands_get_a_warning_until_decimal_is_set(
    spark, tmp_path, format_
):
    days = [f"{day:,}".replace(",", ".") for day in range(900, 1900, 20)]
    path = saved(table(days=days, y=1), tmp_path, format_)
    timed = {"outcomes": {"y": {"time": "days"}}}
    (warning,) = opened(spark, path, format_, **timed).warnings
    assert "set `decimal` to ','" in warning.text()
    source = opened(spark, path, format_, decimal=",", **timed)
    assert not source.warnings and column_of(source, "days")[-1] == 1880
