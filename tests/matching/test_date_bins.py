"""`bins` and `describe` on dates, against the same study with the periods worked out in pandas."""

from datetime import date

import pandas as pd
import pyarrow as pa
import pytest

import dem_spark as dem
from dem_spark.cli.flags import parse
from dem_spark.settings.parsing import parse_study
from tests.cohorts import ARMS, assert_same_figures, match, registry, rows
from tests.conftest import as_large_text

STUDY = {"covariates": ["sex", "day"], "outcomes": ["death"]}
YEAR, QUARTER, MONTH = ({"width": period} for period in ("year", "quarter", "month"))
CUTS = ["2000-01-01", "2001-03-15"]
EDGES = ["1999-12-31", "2000-01-01", "2000-02-29", "2000-03-31", "2000-04-01", "2000-12-31"]
EDGES += ["2001-01-01", "2001-03-14", "2001-03-15"]
thorough = pytest.mark.thorough


def patients(size=300):
    """Their days lie on both sides of 2001-01-01, from which days count. Some have none."""
    frame = registry(size)
    day = pd.Timestamp("1999-10-01") + pd.to_timedelta(frame.id * 37 % 700, unit="D")
    day[: len(EDGES)] = pd.to_datetime(EDGES)
    return frame.assign(day=day.where(frame.id % 25 > 0))


def interval(first, after):
    return "[" + first.dt.strftime("%Y-%m-%d") + ", " + after.dt.strftime("%Y-%m-%d") + ")"


def year(day):
    return day.dt.strftime("%Y")


def quarter(day):
    return year(day) + day.dt.quarter.map({q: f"-Q{q}" for q in (1, 2, 3, 4)})


def month(day):
    return day.dt.strftime("%Y-%m")


def week(day):
    monday = day - pd.to_timedelta(day.dt.day_of_week, unit="D")
    return interval(monday, monday + pd.Timedelta(days=7))


def two_years(day):
    first = pd.to_datetime((day.dt.year // 2 * 2).astype("Int64").astype(str), errors="coerce")
    return interval(first, first + pd.DateOffset(years=2))


def cut(day, cuts=CUTS):
    edges = ["-inf", *cuts, "inf"]
    place = sum(day >= edge for edge in cuts)
    return place.map(lambda i: f"[{edges[i]}, {edges[i + 1]})").where(day.notna())


def assert_as_by_hand(spark, given, bins, period, frame=None, **settings):
    frame = patients() if frame is None else frame
    result = match(spark, given, **STUDY | settings, bins={"day": bins})
    by_hand = match(spark, frame.assign(day=period(frame.day)), **STUDY | settings)
    assert_same_figures(result, by_hand)
    return result


@pytest.mark.contract
def test_a_date_is_matched_by_quarter_and_another_described_by_year(spark):
    frame = patients().assign(born=lambda f: f.day - pd.to_timedelta(20_000 + f.id, unit="D"))
    study = STUDY | {"describe": "born"}
    late = frame.assign(day=frame.day + pd.Timedelta("23:59:59"))
    result = match(spark, late, **study, bins={"day": QUARTER, "born": YEAR})
    by_hand = frame.assign(day=quarter(frame.day), born=year(frame.born))
    assert_same_figures(result, match(spark, by_hand, **study))
    assert {row["day"] for row in rows(result.clusters)} == {None, *by_hand.day.dropna()}
    names = [name.strip() for name in result.table1().reset_index().Characteristic]
    assert names[names.index("day, n (%)") + 1 :][:2] == ["1999-Q4", "2000-Q1"]


@thorough
@pytest.mark.parametrize(
    ("bins", "period"),
    [
        (YEAR, year),
        (MONTH, month),
        ({"width": "7 days"}, week),
        ({"width": 7}, week),
        ({"width": "2 years"}, two_years),
        (CUTS, cut),
        ([date(2000, 1, 1), pd.Timestamp("2001-03-15")], cut),
    ],
)
def test_each_kind_of_bin_gives_the_periods_of_pandas(spark, bins, period):
    assert_as_by_hand(spark, patients(), bins, period)


@thorough
@pytest.mark.parametrize(
    "form", ["dmy.csv", "large.csv", "zoned.csv", "dta", "xlsx", "parquet", "integers", "stream"]
)
def test_dates_are_read_from_any_input(spark, tmp_path, monkeypatch, form):
    frame, bins = patients(), {"width": 7}
    given = tmp_path / f"in.{form}"
    if form == "large.csv":
        as_large_text(monkeypatch)
    if form.endswith("csv"):
        spelling = "%Y-%m-%dT00:30:00+02:00" if form == "zoned.csv" else "%d/%m/%Y"
        frame.to_csv(given, index=False, date_format=spelling)
    elif form == "dta":
        frame.to_stata(given, convert_dates={"day": "td"})
    elif form == "xlsx":
        frame.to_excel(given, index=False)
    elif form == "parquet":
        frame.assign(day=frame.day.dt.strftime("%d %b %Y")).to_parquet(given)
        bins = {"width": "week"}
    elif form == "integers":
        given = frame.assign(day=frame.day.dt.strftime("%Y%m%d").astype(float))
        bins = {"width": "7 days"}
    else:
        given = pa.Table.from_pandas(frame).to_reader()
    assert_as_by_hand(spark, given, bins, week)


@thorough
def test_numbers_that_look_like_dates_keep_the_bins_of_numbers(spark):
    frame = patients().assign(day=lambda f: f.day.dt.strftime("%Y%m%d").astype(float))
    result = match(spark, frame, **STUDY, bins={"day": {"width": 10_000}})
    assert "[20000000, 20010000)" in {row["day"] for row in rows(result.clusters)}


@thorough
def test_quantiles_of_dates_become_dates(spark):
    days = patients().day.dropna().sort_values()
    cuts = [str(days.iloc[-(-len(days) * i // 3) - 1].date()) for i in (1, 2)]
    result = assert_as_by_hand(spark, patients(), {"quantiles": 3}, lambda day: cut(day, cuts))
    assert result.settings["bins"] == {"day": cuts}


@thorough
@pytest.mark.contract
@pytest.mark.parametrize(
    ("first", "rounds"),
    [
        (MONTH, [(QUARTER, quarter), (YEAR, year), (CUTS[:1], lambda day: cut(day, CUTS[:1]))]),
        (None, [({"width": 7}, week), (["2001-01-08"], lambda day: cut(day, ["2001-01-08"]))]),
        (CUTS, [(CUTS[1:], lambda day: cut(day, CUTS[1:]))]),
    ],
)
def test_relax_widens_the_periods(spark, first, rounds):
    frame, covariates = patients(), ["grade", "home", "year"]
    relax = [{"bins": {"day": bins}} for bins, _ in rounds]
    study = STUDY | {"covariates": [*covariates, "day"], "bins": {"day": first} if first else {}}
    result = match(spark, frame, **study, relax=relax)
    finest = month if first == MONTH else cut if first else lambda day: day
    periods = {f"p{i}": p(frame.day) for i, p in enumerate([finest, *(p for _, p in rounds)])}
    study = STUDY | {"covariates": [*covariates, *periods]}
    dropping = [{"drop": name} for name in list(periods)[:-1]]
    by_hand = match(spark, frame.assign(**periods), **study, relax=dropping)
    assert_same_figures(result, by_hand, ("summary", "effects", "rounds"))
    assert result.rounds.pairs.iloc[1:].all()


@thorough
def test_the_start_of_follow_up_gives_the_subgroups_and_merges(spark, tmp_path):
    frame = patients().dropna().assign(end=lambda f: f.day + pd.to_timedelta(f.id, unit="D"))
    outcomes = {"death": {"time": "end", "since": "day"}}
    study = {"covariates": "sex", "by": "day", "describe": "day", "outcomes": outcomes}
    study["bins"] = {"day": YEAR}
    for name, part in frame.groupby(frame.id % 2):
        part.to_csv(tmp_path / f"{name}.csv", index=False, date_format="%d.%m.%Y")
        match(spark, tmp_path / f"{name}.csv", **study, output=tmp_path / f"out{name}")
    dem.merge(str(tmp_path / "out?"), spark=spark, quiet=True, output=tmp_path / "all")
    merged = dem.load(tmp_path / "all")
    study |= {"outcomes": {"death": {"time": "id"}}, "bins": None}
    assert_same_figures(merged, match(spark, frame.assign(day=year(frame.day)), **study))
    assert list(merged.summary.subgroup) == ["all", "day=1999", "day=2000", "day=2001"]
    assert "within day (by calendar year)" in merged.report()


@thorough
def test_a_reader_sees_each_period_with_its_last_day(spark):
    frame = patients().assign(seen=lambda f: f.day)
    bins = {"day": CUTS, "seen": {"width": "2 years"}}
    labels = {"day": {"values": {"[2001-03-15, inf)": "Late"}}}
    table = match(spark, frame, **STUDY, describe="seen", bins=bins).table1()
    treated = dict(zip(table.Characteristic.str.strip(), table.iloc[:, 1], strict=True))
    day = frame.day[frame.arm == "t"]
    expected = {
        "Before 2000-01-01": day < "2000-01-01",
        "2000-01-01 to 2001-03-14": day.between("2000-01-01", "2001-03-14"),
        "2001-03-15 or later": day >= "2001-03-15",
        "1998-01-01 to 1999-12-31": day.dt.year < 2000,
        "2000-01-01 to 2001-12-31": day.dt.year >= 2000,
    }
    assert [name for name in treated if name in expected] == list(expected)
    assert [int(treated[name].split()[0]) for name in expected] == list(map(sum, expected.values()))
    study = STUDY | {"covariates": "sex", "by": "day", "min_cell": 0}
    page = match(spark, frame, **study, bins={"day": CUTS}, labels=labels).report()
    assert "day: Before 2000-01-01" in page
    assert "day: Late" in page


@thorough
def test_a_quantile_on_the_first_day_of_the_calendar_can_be_stored_and_widened(spark, tmp_path):
    frame = patients()
    text = frame.day.dt.strftime("%Y-%m-%d").where(frame.id % 2 > 0).fillna("0001-01-01")
    given = pa.Table.from_pandas(frame.drop(columns="day"))
    given = given.append_column("day", pa.array(map(date.fromisoformat, text)))
    relax = [{"bins": {"day": ["0001-01-01"]}}]
    match(spark, given, **STUDY, bins={"day": {"quantiles": 3}}, relax=relax, output=tmp_path / "o")
    assert dem.load(tmp_path / "o").settings["bins"]["day"][0] == "0001-01-01"


@thorough
def test_a_described_number_has_a_row_for_each_bin_and_merges_if_those_agree(spark):
    frame, study = patients(), {"covariates": "sex", "describe": ["stay", "grade"]}
    one, other, unlike = (
        match(spark, frame[frame.year == year], **study, bins={"stay": cuts})
        for year, cuts in ((2013, [8, 12]), (2014, [8, 12]), (2015, {"quantiles": 2}))
    )
    stay = dem.merge([one, other], spark=spark, quiet=True).balance.query("covariate == 'stay'")
    treated = frame.query("year < 2015 and arm == 't'").stay
    assert list(stay.level) == ["[-inf, 8)", "[8, 12)", "[12, inf)"]
    counts = [sum(treated < 8), sum(treated.between(8, 12, "left")), sum(treated >= 12)]
    assert list(stay.count_treated_before) == counts
    mixed = dem.merge([one, unlike], spark=spark, quiet=True)
    assert set(mixed.balance.covariate) == {"sex", "grade"}
    assert mixed.settings["bins"] == {}
    assert any("Not every result describes 'stay'" in text for text in mixed.warnings)


@thorough
@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (None, {"covariates": "sex", "describe": "day"}, "--bins 'day=width:year'"),
        (None, {"covariates": "sex", "describe": "day", "bins": {"day": {"width": 2}}}, "wider"),
        (None, {"bins": {"day": [2000, 2001]}}, "For dates, write `bins` as day=width:year"),
        (lambda f: f.year, {"bins": {"day": YEAR}}, "a number that is no date in 300 rows"),
        (lambda f: "01/02/2013", {"bins": {"day": YEAR}}, "no clear date in 300 rows.*date_order"),
        (lambda f: f.id > 3, {"bins": {"day": YEAR}}, "but is of type boolean"),
    ],
)
def test_what_is_no_date_or_too_fine_stops_the_run(spark, change, settings, message):
    frame = patients().assign(day=change) if change else patients()
    with pytest.raises(dem.DemError, match=message):
        match(spark, frame, **STUDY | settings)


@thorough
def test_cut_points_outside_the_dates_get_a_warning(spark):
    result = match(spark, patients(), **STUDY, bins={"day": ["2020-01-01"]})
    assert any("'day' put everyone into one bin" in text for text in result.warnings)


def study_of(bins, wider=None):
    relax = [{"bins": {"day": wider}}] if wider else None
    return parse_study(ARMS | STUDY | {"bins": {"day": bins}, "relax": relax})


@pytest.mark.parametrize(
    ("bins", "wider", "message"),
    [
        (["2013-02-30"], None, "written as 2013-12-31, not '2013-02-30'"),
        (["01.02.2013"], None, "written as 2013-12-31"),
        (["2013-01-01 12:00:00"], None, "whole days"),
        (["2013-01-01", 2014], None, "not '2014'"),
        (CUTS[::-1], None, "rising order"),
        ({"width": "fortnight"}, None, "year, quarter, month"),
        ("year", None, "day=width:year"),
        (YEAR, [2014], "those of numbers in another"),
        (YEAR, QUARTER, "not unions"),
        (QUARTER, ["2013-02-01"], "not unions"),
        (MONTH, ["2013-02-02"], "not unions"),
        (MONTH, {"width": 365}, "not unions"),
        ({"width": 7}, MONTH, "not unions"),
        ({"width": "7 days"}, ["2013-01-01"], "not unions"),
        (CUTS, YEAR, "not unions"),
    ],
)
def test_bad_bins_are_refused_with_the_settings(bins, wider, message):
    with pytest.raises(dem.DemError, match=message):
        study_of(bins, wider)


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ("width:Years", YEAR),
        ("width:3months", QUARTER),
        ("width:18months", {"width": "18 months"}),
        ("width:1000 days", {"width": "1000 days"}),
        (",".join(CUTS), CUTS),
    ],
)
def test_the_flag_gives_bins_that_a_result_can_store(typed, stored):
    study = study_of(parse(["--bins", f"day={typed}"])[1]["bins"]["day"])
    assert study.settings()["bins"]["day"] == stored
    assert study_of(stored) == study
