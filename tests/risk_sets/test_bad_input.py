"""What risk sets refuse, what they warn of, and whom they count out."""

import datetime
import shlex

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark import cli
from dem_spark.errors import TooFewPairsError
from dem_spark.result.interface import record_of
from tests.cohorts import rows

thorough = pytest.mark.thorough

ILL = {"date": "onset", "until": 100}
STUDY = {"treated_on": "dose", "covariates": ["sex"], "outcomes": {"ill": ILL}}
SPANS = {"id": "id", "eligible_from": "joined", "eligible_until": "left"}
ON_CALENDAR = {"outcomes": {"ill": {"date": "onset", "until": "2021-04-11"}}}
NEW_YEAR = pd.Timestamp("2021-01-01")


def table(columns, *records):
    return pd.DataFrame(records, columns=columns.split()).assign(sex="f")


def campaign(people=600):
    """A study with nothing to warn of. Half are treated, and a quarter fall ill."""
    random = np.random.default_rng(1)
    dose = np.where(random.random(people) < 0.5, random.integers(1, 40, people), np.nan)
    onset = np.where(random.random(people) < 0.25, random.integers(41, 99, people), np.nan)
    sex = random.choice(["f", "m"], people)
    return pd.DataFrame({"id": range(people), "sex": sex, "dose": dose, "onset": onset})


def dated(people):
    days = {name: NEW_YEAR + pd.to_timedelta(people[name], "D") for name in ("dose", "onset")}
    return people.assign(**days)


def match(spark, people, **settings):
    return dem.match(people, spark=spark, **STUDY | settings)


def refusal(spark, people, **settings):
    with pytest.raises(dem.DemError) as caught:
        match(spark, people, **settings)
    return str(caught.value)


def warned(result):
    return {warning.code: warning.text() for warning in record_of(result).diagnostics}


def removed(result):
    """The rows, the people, the treated and the controls of each step that removes any."""
    names = ["rows_removed", "patients_removed", "removed_treated", "removed_control"]
    steps = result.attrition.set_index("step")[names]
    return {step: tuple(counts) for step, counts in steps.iterrows() if counts.any()}


def assert_same_study(one, other):
    for name in ("summary", "survival", "attrition"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name))


@pytest.fixture(scope="module")
def clean(spark):
    return match(spark, campaign())


@pytest.fixture
def command(spark, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(people, *flags):
        people.to_csv("people.csv", index=False)
        start = ["run", "--input=people.csv", "--output=out", "--covariates=sex", "--engine=sail"]
        try:
            code = cli.main([*start, *flags])
        except SystemExit as stop:
            code = stop.code
        return code or 0, capsys.readouterr().err

    return run


# Settings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treatment": "arm"}, "stands in place of `treatment`. Remove one"),
        ({"treated": "a", "control": "b"}, "stands in place of `treated`, `control`"),
        ({"outcomes": ["died"]}, "needs the day of its event, and 'died' has none"),
        ({"outcomes": {"cost": "continuous"}}, "'cost' has none. Give it as {date: COLUMN"),
        ({"outcomes": {"falls": {"per": "years"}}}, "'falls' has none"),
        (
            {"covariates": ["sex", "age"], "relax": [{"drop": ["age"]}]},
            "`relax` cannot work with `treated_on`",
        ),
        ({"estimand": "ate"}, "`estimand` is atm or att, not ate"),
        ({"estimand": "atc"}, "`estimand` is atm or att, not atc"),
        ({"covariates": ["dose"]}, "'dose' is `treated_on`, so it can be neither matched on"),
        ({"by": ["dose"]}, "'dose' is `treated_on`, so it can be neither matched on"),
        ({"eligible_from": "dose"}, "no control would be left"),
        ({"outcomes": {"ill": ILL | {"since": "joined"}}}, "Remove `since`"),
        ({"follow_up": {"since": "joined"}}, "Remove `since`"),
        ({"outcomes": {"ill": ILL | {"stratified": True}}}, "Remove `stratified`"),
        ({"outcomes": {"ill": ILL | {"until": ["dose", 9]}}}, "'dose' is in `until` of 'ill'"),
        ({"outcomes": {"ill": ILL | {"date": "dose"}}}, "'dose'"),
        ({"outcomes": {"ill": ILL | {"competing": ["dose"]}}}, "'dose'"),
        ({"id": "dose"}, "'dose' is both the treatment and `id`"),
        ({"count": "dose"}, "'dose' is both the treatment and `count`"),
        ({"site": "dose"}, "'dose' is both the treatment and `site`"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_any_file_is_opened(settings, message):
    assert message in refusal(None, "absent.csv", **settings)


@pytest.mark.parametrize(
    "setting", [{"eligible_from": "joined"}, {"eligible_until": 9}, {"censor_pairs": False}]
)
def test_the_settings_of_risk_sets_need_treated_on(setting):
    with pytest.raises(dem.DemError, match=f"Only risk sets have `{next(iter(setting))}`"):
        dem.match("absent.csv", treatment="arm", treated="a", covariates=["sex"], **setting)


def test_all_problems_with_the_settings_come_at_once():
    message = refusal(None, "absent.csv", treatment="arm", estimand="ate", outcomes=["died"])
    assert all(part in message for part in ("in place of", "not ate", "'died' has none"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--treated-on=dose --treatment=arm", "stands in place of `treatment`"),
        ("--treated-on=dose --outcomes=died", "'died' has none"),
        ("--treated-on=dose --covariates=age --relax='{drop: [age]}'", "`relax` cannot work"),
        ("--treated-on=dose --outcomes=ill=date:onset;since:dose", "Remove `since`"),
        ("--treatment=arm --treated=a --no-censor-pairs", "Only risk sets have `censor_pairs`"),
    ],
)
def test_the_command_refuses_them_too(command, flags, message):
    code, err = command(campaign(4), *shlex.split(flags))
    assert code == 2
    assert message in err


# Who is counted out


def test_each_lost_treatment_has_its_step_and_leaves_a_control_on_earlier_days(spark):
    people = table(
        "id joined left dose onset",
        ("paired", 0, 50, 5, None),
        ("after follow-up", 0, 50, 20, 10),
        ("after follow-up, and never a control", 0, 50, 20, 3),
        ("on the last day", 0, 50, 10, 10),
        ("after eligibility", 0, 50, 51, None),
        ("before eligibility", 4, 50, 3, None),
        ("gone before anyone is treated", 0, 4, None, None),
        ("span ends before it starts", 9, 2, None, None),
        ("on the last eligible day, alone", 0, 60, 60, None),
        ("moves", 0, 2, None, None),
        ("moves", 3, 50, None, None),
    )
    result = match(spark, people, **SPANS)
    assert removed(result) == {
        "further_rows": (0, 1, 0, 0),
        "treated_after_follow_up": (1, 1, 2, 0),
        "treated_on_last_day": (0, 0, 1, 0),
        "treated_outside_eligibility": (1, 1, 2, 0),
        "never_eligible": (2, 2, 0, 2),
        "unmatched": (0, 0, 1, 0),
    }
    controls = {row["id"] for row in rows(result.weights) if row["dem_weight_control"]}
    assert controls == {*people.id[[1, 3, 4, 8]], "moves"}
    assert result.days.values.tolist() == [[5, 1, 1, 5], [60, 1, 0, 0]]


@thorough
def test_a_row_with_a_count_is_counted_out_as_so_many_people(spark):
    people = table("dose onset n", (5, None, 2), (None, None, 3), (9, 2, 7), (4, 4, 11))
    assert removed(match(spark, people, count="n")) == {
        "treated_after_follow_up": (1, 7, 7, 0),
        "treated_on_last_day": (1, 11, 11, 0),
    }


# Rows of one person


def test_rows_of_one_id_that_overlap_or_disagree_stop_with_the_counts_and_no_id(spark):
    people = table(
        "id joined left dose onset",
        *[("Ann", 0, 5, 3, None), ("Ann", 5, 9, 3, None)],
        *[("Bob", 0, None, None, None), ("Bob", 20, 30, None, None)],
        *[("Cem", 0, 4, 3, None), ("Cem", 5, 9, None, None)],
        *[("Dee", 0, 4, None, 7), ("Dee", 5, 9, None, 8)],
        *[("Eve", 0, 4, None, None), ("Eve", 5, 9, None, None)],
    )
    message = refusal(spark, people, **SPANS)
    assert "For 2 ids in 'id', the rows' spans of eligibility overlap" in message
    assert "For 1 id in 'id', the rows disagree on the day in 'dose'" in message
    assert "For 1 id in 'id', the rows disagree on when or how the follow-up of 'ill'" in message
    assert not any(name in message for name in people.id)


@thorough
def test_rows_of_one_id_must_agree_on_the_count_and_on_how_the_follow_up_ends(spark):
    people = table("id joined left dose onset n", (1, 0, 4, 3, 100, 1), (1, 5, 9, 3, None, 2))
    message = refusal(spark, people, **SPANS, count="n")
    assert "disagree on the `count` 'n'" in message
    assert "disagree on when or how" in message


@thorough
def test_a_repeated_row_overlaps_where_eligibility_is_open(command):
    code, err = command(campaign(9).iloc[[*range(9), 0]], "--treated-on=dose", "--id=id")
    assert code == 2
    assert "For 1 id in 'id', the rows' spans of eligibility overlap" in err


@thorough
def test_several_rows_with_no_id_are_warned_of(spark):
    people = pd.concat(
        [campaign().assign(joined=0, left=19), campaign().assign(joined=20, left=50)]
    )
    assert (
        "Name the column" in warned(match(spark, people, **SPANS | {"id": None}))["rows_without_id"]
    )
    assert not match(spark, people, **SPANS).warnings


# Days


@thorough
def test_times_of_day_count_as_their_day(spark, clean):
    people = dated(campaign())
    hours = pd.to_timedelta(people.id % 24, "h")
    people = people.assign(dose=people.dose + hours, onset=people.onset + hours[::-1].to_numpy())
    assert_same_study(match(spark, people, **ON_CALENDAR), clean)


@thorough
def test_an_event_later_on_the_day_of_treatment_is_on_the_last_day(spark):
    people = table(
        "dose onset",
        ("2021-01-05 08:00", "2021-01-05 20:00"),
        ("2021-01-05 23:59", "2021-01-06 00:01"),
        (None, None),
    )
    result = match(spark, people, **ON_CALENDAR)
    assert removed(result) == {"treated_on_last_day": (1, 1, 1, 0)}
    assert result.survival.query("arm == 'treated'").time.tolist() == [1]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", *(pytest.param(form, marks=thorough) for form in ("%d.%m.%Y", "%Y%m%d"))]
)
def test_flags_and_text_dates_in_a_csv_give_the_same_study(command, clean, form):
    people = dated(campaign()).assign(joined=NEW_YEAR)
    people = people.assign(**{n: people[n].dt.strftime(form) for n in ("dose", "onset", "joined")})
    flags = "--treated-on=dose --eligible-from=joined --eligible-until=2021-03-01"
    code, err = command(people, *flags.split(), "--outcomes=ill=date:onset;until:2021-04-11")
    assert (code, "warning" in err) == (0, False)
    assert_same_study(dem.load("out"), clean)
    assert dem.load("out").days.day[0] == datetime.date(2021, 1, 2)


@thorough
def test_numbers_are_taken_as_they_are(spark):
    people = table("dose onset", (-0.25, 0.5), (-0.125, None), (None, -0.2))
    result = match(spark, people)
    assert result.days.values.tolist() == [[-0.25, 1, 1, 2], [-0.125, 1, 0, 0]]
    assert result.survival.query("events > 0").time.tolist() == pytest.approx([0.75, 0.05])


@thorough
def test_too_many_days_of_treatment_are_refused(spark):
    people = pd.DataFrame({"sex": "f", "dose": np.arange(20_001) / 400, "onset": 99})
    assert "over 20,000 different days of treatment, which is the limit. Round" in refusal(
        spark, people
    )


@thorough
@pytest.mark.parametrize(
    ("dose", "settings", "message"),
    [
        ([None, None], {}, "Nobody has a day in column 'dose'"),
        ([1, None], {"where": "dose IS NULL"}, "Nobody has a day in column 'dose' (within"),
        (["yes", "no"], {}, "needs dates or numbers, and 'dose' holds neither"),
        ([True, False], {}, "needs dates or numbers, and 'dose' holds neither"),
        ([1, np.inf], {}, "The day in `treated_on` is infinite in 1 row"),
        ([202101, 202102], {}, "read as a year and a month"),
        (["2021-01-05", None], {}, "mixes dates ('dose') with numbers"),
        ([1, None], ON_CALENDAR, "with numbers ('dose')"),
        ([1, None], {"eligible_until": "2021-03-01"}, "mixes dates"),
        (["2021-01-05", "refused"], ON_CALENDAR, "'dose' holds no clear date in 1 row"),
        (["2021-01-05", "2021-02-30"], ON_CALENDAR, "'dose' holds no clear date in 1 row"),
        ([1, None], {"eligible_from": "joind"}, "'joind'"),
    ],
)
def test_days_that_cannot_be_read_stop_the_run(spark, dose, settings, message):
    people = pd.DataFrame({"sex": "f", "dose": dose, "onset": np.nan})
    assert message in refusal(spark, people, **settings)


# Warnings


def test_a_clean_study_has_no_warning(clean):
    assert not clean.warnings


@thorough
@pytest.mark.parametrize(("others", "is_warned"), [(18, True), (19, False)])
def test_over_1_in_20_events_on_the_day_of_treatment_are_warned_of(spark, others, is_warned):
    people = table("dose onset n", (5, 5, 1), (5, 9, others), (None, 50, 30))
    text = warned(match(spark, people, count="n")).get("events_on_the_day_of_treatment", "")
    assert ("of 'ill' fall on the very day of treatment (1 patient)" in text) == is_warned


@thorough
def test_those_whom_one_outcome_bars_are_counted(spark):
    people = table("dose onset fell", (5, None, None), (None, None, 2), (7, 3, None), (None, 1, 1))
    people = pd.concat([people, table("dose onset fell", (None, 50, 50))])
    result = match(spark, people, outcomes={"ill": ILL, "fall": {"date": "fell", "until": 100}})
    assert "one outcome bars 2 patients" in warned(result)["barred_by_an_outcome"]


@thorough
@pytest.mark.parametrize(
    ("code", "never", "settings", "words"),
    [
        ("treated_outside_eligibility", -9, {"eligible_from": 0}, "_until` ({} patients)"),
        ("first_day_for_never", 0, {}, "The first day in 'dose' has so many"),
    ],
)
def test_a_day_that_stands_for_never_is_warned_of(spark, code, never, settings, words):
    people = campaign()
    people["dose"] = people.dose.where(people.id % 3 > 0).fillna(never)
    text = warned(match(spark, people, **settings))[code]
    assert words.format((people.dose == never).sum()) in text
    assert not match(spark, people, **settings, na={"dose": [never]}).warnings
    assert code not in warned(match(spark, people, **settings, verbatim=["dose"]))


@thorough
def test_a_date_long_before_all_others_may_stand_for_never(spark):
    people = dated(campaign())
    people.loc[:29, "dose"] = pd.Timestamp("1900-01-01")
    assert "first_day_for_never" in warned(match(spark, people, **ON_CALENDAR))


@thorough
def test_a_last_day_long_after_all_others_is_warned_of(spark):
    people = campaign().fillna({"onset": 9999})
    result = match(spark, people, outcomes={"ill": {"date": "onset"}})
    assert "such a day in 'onset'" in warned(result)["far_last_day"]


@thorough
@pytest.mark.parametrize("code", ["pairs_not_censored", "drifting_apart"])
def test_groups_that_drift_apart_are_warned_of(spark, code):
    """The men are at high risk. Their controls leave early, by a treatment or by moving away."""
    random, size = np.random.default_rng(1), 6000
    is_man, is_first = np.arange(size) % 2 == 0, np.arange(size) % 4 < 2
    leaves = np.where(is_man & ~is_first, random.integers(2, 30, size), np.nan)
    people = pd.DataFrame({"sex": np.where(is_man, "m", "f"), "moved": np.nan})
    people["onset"] = 1 + np.ceil(random.exponential(np.where(is_man, 60, 900)))
    people["dose"] = np.where(is_first, 1, np.nan)
    if code == "pairs_not_censored":
        people["dose"] = people.dose.fillna(pd.Series(leaves))
    else:
        people["moved"] = leaves
    outcomes = {"ill": {"date": "onset", "until": ["moved", 100]}}
    result = match(
        spark, people, outcomes=outcomes, eligible_until=1, censor_pairs=code == "drifting_apart"
    )
    assert "depends on 'sex'" in warned(result)[code]
    assert "too high" in warned(result)[code]


# Little or nothing to estimate


@pytest.mark.parametrize(
    "people",
    [
        table("id dose onset", (1, 5, 9), (2, None, None)).assign(sex=["f", "m"]),
        pytest.param(table("id dose onset", (1, 5, 9), (2, 5, None)), marks=thorough),
        pytest.param(table("id dose onset", (1, 5, 2), (2, None, None)), marks=thorough),
    ],
    ids=["apart", "all on one day", "all too late"],
)
def test_with_no_pairs_everything_still_answers(spark, people, tmp_path):
    result = match(spark, people, id="id", output=tmp_path / "out")
    assert result.summary.pairs.tolist() == [0]
    assert result.effects.estimate.isna().all()
    assert "`groups` or a tolerance in `within`." in warned(result)["no_match"]
    assert "relax" not in " ".join(dem.load(result.path).warnings)
    assert result.diagnose().pairs.tolist() == [people.sex.nunique() - 1]
    assert result.pairs(long=True).count() == 0
    assert "0 pairs" in repr(result)


@thorough
def test_the_advice_on_few_pairs_does_without_relax(spark):
    people = campaign(200).assign(town=lambda table: table.id.clip(lower=9))
    with pytest.raises(TooFewPairsError, match="`groups` or a tolerance in `within`;") as caught:
        match(spark, people, covariates=["town"], min_pairs=50)
    assert "relax" not in str(caught.value)
    assert "relax" not in warned(match(spark, people, covariates=["town"]))["few_matches"]


@thorough
def test_a_cohort_that_is_all_left_out_has_no_pairs(spark):
    people = table("id dose onset", (1, 5, 9), (2, None, 7)).assign(sex=None)
    result = match(spark, people, id="id", missing="drop")
    assert removed(result) == {"missing_covariate": (2, 2, 1, 1)}
    assert result.diagnose().pairs.tolist() == [0]
    assert result.pairs().count() == 0


@thorough
def test_with_no_outcome_the_pairs_are_a_nested_case_control_sample(spark, clean, tmp_path):
    result = match(spark, campaign(), id="id", outcomes=None, output=tmp_path / "out")
    assert not result.warnings
    assert (result.effects.empty, result.survival.empty, result.follow_up.count()) == (
        True,
        True,
        0,
    )
    assert result.summary.pairs[0] == clean.summary.pairs[0]
    sample = result.pairs(ratio=2, long=True)
    assert sample.columns == ["dem_pair", "dem_arm", "id", "dose", "sex", "dem_day"]
    assert sample.count() == 3 * result.summary.pairs[0]


def by_the_month(people):
    people = dated(people.assign(dose=people.dose * 2))
    return people.assign(dose=people.dose.dt.to_period("M").dt.to_timestamp())


def since_the_treatment(people):
    last = people.onset.fillna(100) - people.dose.fillna(0)
    return people.assign(last=last, ill=people.onset.notna())


SLIPS = {
    "no_control_stays_untreated": (lambda people: people.dropna(subset="dose"), {}),
    "days_like_a_flag": (lambda people: people.assign(dose=people.dose * 0 + 1), {}),
    "treated_by_the_month": (by_the_month, ON_CALENDAR),
    "time_since_treatment": (since_the_treatment, {"outcomes": {"ill": {"time": "last"}}}),
    "eligible_once_treated": (lambda p: p.assign(joined=p.dose), {"eligible_from": "joined"}),
    "chosen_by_the_future": (
        lambda people: people,
        {"where": "dose IS NULL OR onset IS NULL OR onset > dose + 14"},
    ),
    "later_treated_left_out": (lambda p: p, {"where": {"Early": "dose IS NULL OR dose < 20"}}),
}


@thorough
@pytest.mark.parametrize("code", SLIPS)
def test_a_slip_that_would_give_a_wrong_figure_is_warned_of(spark, code):
    slip, settings = SLIPS[code]
    assert code in warned(match(spark, slip(campaign()), **settings))


@thorough
def test_treatments_after_the_studys_last_day_are_ordinary(spark):
    people = campaign(1500)
    people["dose"] = people.dose.where(people.id % 2 == 0, people.dose + 100)
    assert warned(match(spark, people)) == {}


@thorough
def test_a_day_that_stands_for_no_event_leaves_the_treatments_too_late(spark):
    people = campaign().fillna({"onset": 0})
    late = (people.dose.notna() & (people.onset == 0)).sum()
    assert f"has ended ({late} patients)" in warned(match(spark, people))["treated_after_follow_up"]


def test_days_in_two_columns_whose_names_differ_in_case_are_refused(spark):
    assert "'onset', 'Onset', whose names differ" in refusal(spark, campaign().assign(Onset=1))


@thorough
@pytest.mark.parametrize(
    "settings",
    [
        {"eligible_until": 14},
        {"where": "dose IS NULL OR dose > 3"},
        {"where": "dose IS NULL OR onset IS NULL OR onset >= dose"},
    ],
)
def test_choices_that_do_not_look_ahead_have_no_warning(spark, settings):
    assert warned(match(spark, campaign(1500), **settings)) == {}


@thorough
def test_everyone_may_be_treated_unless_they_have_the_event_first(spark):
    people = campaign(1500)
    early = people.dose.isna() & people.onset.notna()
    people = people[people.dose.notna() | early].assign(onset=people.onset.mask(early, 20))
    assert "never_blank" not in warned(match(spark, people))


@thorough
def test_a_merge_knows_that_its_sources_had_an_id(spark):
    people = campaign().assign(joined=0, left=25)
    parts = [match(spark, people, **SPANS, source=name) for name in "ab"]
    assert "rows_without_id" not in warned(dem.merge(parts, spark=spark))


def test_a_merge_refuses_the_estimands_that_a_run_does(spark, clean):
    with pytest.raises(dem.DemError, match="`estimand` is atm or att, not ate"):
        dem.merge([clean], estimand="ate", spark=spark)


def test_limits_of_eligibility_in_the_wrong_order_are_refused(spark):
    message = refusal(spark, campaign(), eligible_from=90, eligible_until=10)
    assert "`eligible_until` (10) lies before `eligible_from`" in message
