"""Results side by side, held against their own tables and their own forest plots."""

import subprocess
import sys

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import match
from tests.conftest import FORMAT_1

ALL_TABLES = FORMAT_1.with_name("format-1-all-tables")
FIGURES = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]
# 60 of 240 treated patients and 80 of 160 controls die, and 7 and 8 have the rare event.
PATIENTS = pd.DataFrame(
    {
        "arm": arm,
        "sex": "fm"[i % 2],
        "death": int(i < deaths),
        "rare": int(i < rare),
        "never": int(arm == "c" and i < 30),
        "visits": i % 4,
        "years": 1 + i % 3,
        "days": 365.25 * (1 + i % 3),
    }
    for arm, n, deaths, rare in (("t", 240, 60, 7), ("c", 160, 80, 8), ("x", 100, 20, 9))
    for i in range(n)
)
OUTCOMES = {"death": "binary", "rare": "binary", "visits": {"per": "years", "unit": "years"}}


def study(spark, **changes):
    settings = {"covariates": ["sex"], "outcomes": OUTCOMES, "where": "arm != 'x'"} | changes
    return match(spark, PATIENTS, **settings, weights=False)


@pytest.fixture(scope="module")
def main(spark):
    return study(spark)


@pytest.fixture(scope="module")
def other(spark):
    """It differs from the main one in nearly every way that could mislead."""
    outcomes = {"death": "continuous", "rare": "binary", "visits": {"per": "days", "unit": "days"}}
    changes = {"treated": "c", "control": "t", "estimand": "att", "alpha": 0.1, "min_cell": 11}
    return study(spark, outcomes=outcomes, **changes)


def texts(chart):
    return [text.get_text().replace("\n", " ") for text in chart.texts]


def marks(axes):
    """Each estimate's place and marker. The first line is the one of no effect."""
    return [(line.get_xdata()[0], line.get_marker()) for line in axes.lines[1:]]


def notes(collation, name, **choice):
    return " ".join(collation.text(**choice).query("Analysis == @name").Notes)


def test_the_table_holds_each_results_own_estimates(main, other):
    old = dem.load(ALL_TABLES)
    table = dem.collate({"Main": main, "Other": other, "Old": ALL_TABLES}).table
    keys = ["outcome", "level", "time", "measure"]
    assert not table.duplicated(["analysis", *keys]).any()
    assert table.groupby("analysis").size().nunique() == 1
    for name, result in {"Main": main, "Other": other, "Old": old}.items():
        estimand, rows = result.settings["estimand"], table[table.analysis == name]
        expected = {
            (
                row["outcome"],
                row.get("level"),
                str(row.get("time", float("nan"))),
                row["measure"],
            ): [row[figure] for figure in FIGURES]
            for own in (result.effects, result.rates)
            for row in own.to_dict("records")
            if (row["subgroup"], row["estimand"]) == ("all", estimand)
        }
        for row in rows.to_dict("records"):
            key = (row["outcome"], row["level"], str(row["time"]), row["measure"])
            assert (row["note"] == "not analysed") == (key not in expected)
            wanted = expected.pop(key, [float("nan")] * len(FIGURES))
            assert [row[figure] for figure in FIGURES] == pytest.approx(wanted, nan_ok=True)
        assert not expected
        assert set(rows.pairs) == {result.summary.pairs[0]}
        assert set(zip(rows.estimand, rows.alpha, strict=True)) == {
            (estimand, result.settings["alpha"])
        }


def test_the_text_and_the_marks_are_the_estimates(main):
    both = dem.collate({"Main": main, "Old": ALL_TABLES})
    text = both.text(outcome="death", measure="risk_ratio")
    assert list(text.iloc[0][:4]) == ["death", "Risk ratio", "Main", "160"]
    assert text["Estimate (95% CI)"][0].startswith("0.50 (")
    assert text["Estimate (95% CI)"][0] in repr(main)
    (axes,) = both.plot(outcome="death").axes
    row = main.effects.query("outcome == 'death' and estimand == 'atm'").iloc[0]
    assert marks(axes)[0] == (pytest.approx(100 * (60 / 240 - 80 / 160)), "o")
    ends = axes.collections[1].get_segments()[0][:, 0]
    assert list(ends) == pytest.approx([100 * row.ci_low, 100 * row.ci_high])


def test_a_time_outcomes_rates_can_be_asked_for(spark, main):
    timed = study(spark, outcomes={"death": {"time": "years", "unit": "years"}})
    text = dem.collate({"Timed": timed, "Main": main}).text(outcome="death", measure="rate_ratio")
    # 60 deaths in 480 years, against 80 in 319.
    assert [cell[:4] for cell in text["Estimate (95% CI)"]] == ["0.50", "not "]


def test_each_analysis_is_masked_by_its_own_min_cell(main, other):
    both = dem.collate({"Main": main, "Other": other})
    assert "masked" in texts(other.plot("forest", outcome="rare"))
    assert "masked" not in texts(main.plot("forest", outcome="rare"))
    plain, masked = (both.text(outcome="rare", masked=m) for m in (False, True))
    assert plain["Estimate (CI)"][1].startswith("+2.08 (")
    assert list(masked["Estimate (CI)"]) == [plain["Estimate (CI)"][0], "masked"]
    assert (masked.p[1], "below 11" in masked.Notes[1]) == ("", True)
    chart = both.plot(outcome="rare")
    assert marks(chart.axes[0]) == [(pytest.approx(100 * (7 / 240 - 8 / 160)), "o")]
    assert "masked" in texts(chart) and "+2.08" not in chart.svg()
    # Beside a masked row, the report draws a mark to three digits.
    assert marks(both.plot(outcome="death").axes[1]) == [(0.25, "D")]
    ratio = both.plot(outcome="visits", measure="rate_difference").axes[0]
    rate = other.rates.query("estimand == 'att' and measure == 'rate_difference'").estimate.iloc[0]
    assert marks(ratio)[1][0] == pytest.approx(365_250 * float(f"{rate:.3g}"))


def test_what_changes_a_figures_meaning_is_said_beside_it(main, other):
    both = dem.collate({"Main": main, "Other": other})
    everywhere = (
        "the reverse of 'Main'",
        "(att), and 'Main'",
        "at 90%, and those of 'Main' at 95%",
    )
    views = [
        notes(both, "Other", outcome="death"),
        both.table.query("analysis == 'Other' and outcome == 'death'").caution.iloc[0],
        " ".join(texts(both.plot(outcome="death"))),
        repr(both),
    ]
    for view in views:
        for words in (*everywhere, "another kind: continuous here, and binary in 'Main'"):
            assert words in " ".join(view.split())
    assert "in days, and 'Main' in years" in notes(both, "Other", outcome="visits")
    assert "another kind" not in notes(both, "Other", outcome="rare")
    assert "'Main'" not in notes(both, "Main")


def test_a_risk_and_a_mean_of_one_name_share_no_axis(main, other):
    text = dem.collate({"Main": main, "Other": other}).text(outcome="death")
    assert list(text.Measure) == ["Risk difference, in points"] * 2 + ["Difference in means"] * 2
    assert list(text["Estimate (CI)"] == "not analysed") == [False, True, True, False]


def test_a_level_a_horizon_and_a_measure_can_be_chosen(main):
    both = dem.collate({"Main": main, "Old": ALL_TABLES})
    text = both.text(time=6, measure="risk_ratio")
    assert list(text.Analysis) == ["Main", "Old"] and text.iloc[0, 4] == "not analysed"
    assert text.equals(both.text(time="time 6", measure="risk_ratio"))
    assert set(text.Outcome) == {"status = stroke by time 6"}
    assert set(both.text(level="care").Outcome) == {"home = care"}
    for choice, hint in (
        ({"outcome": "deth"}, "Did you mean 'death'"),
        ({"outcome": "death", "level": "care"}, "Leave it out"),
        ({"time": 5}, "'3', '6'"),
        ({"outcome": "stay", "measure": "risk_ratio"}, "one of 'difference'"),
    ):
        with pytest.raises(dem.DemError, match=hint):
            both.plot(**choice)


def test_names_stay_text_and_a_repeat_and_warnings_are_noted():
    name = "<b>$1 to $2</b>"
    twice = dem.collate({name: FORMAT_1, "Again": str(FORMAT_1)})
    assert "<b>$" not in twice._repr_html_() and "&lt;b&gt;$1 to $2" in twice._repr_html_()
    assert "&lt;b&gt;$1 to $2&lt;/b&gt;" in twice.plot(outcome="death").svg()
    assert f"same settings and figures as '{name}'" in notes(twice, "Again")
    assert "It has warnings" in notes(twice, name)
    assert dem.load(FORMAT_1).warnings[0] in " ".join(repr(twice).split())


@pytest.mark.parametrize(
    ("results", "words"),
    [
        ([FORMAT_1], "each with its name"),
        ({}, "each with its name"),
        ({1: FORMAT_1, "1": FORMAT_1}, "a name of its own"),
        ({"A": 3, "B": FORMAT_1 / "absent"}, "(?s)'A' is a int.*'B': There is no complete"),
    ],
)
def test_what_is_no_named_result_is_refused(results, words):
    with pytest.raises(dem.DemError, match=words):
        dem.collate(results)


@pytest.mark.thorough
def test_analyses_with_no_pairs_few_pairs_or_no_outcome_keep_their_lines(spark, main):
    bare = study(spark, outcomes={})
    results = {
        "Main": main,
        "Apart": study(spark, where="(arm = 't' AND sex = 'f') OR (arm = 'c' AND sex = 'm')"),
        "Few": match(spark, PATIENTS[237:243], covariates=["sex"], outcomes=["death"]),
        "Bare": bare,
    }
    collation = dem.collate(results)
    text = collation.text(outcome="death", masked=True)
    assert list(text.Pairs) == ["160", "0", "<5", "160"]
    assert list(text.iloc[1:, 4]) == ["no pairs", "masked", "not analysed"]
    chart = collation.plot(outcome="death")
    assert "<5" in texts(chart) and len(marks(chart.axes[0])) == 1
    assert "(no interval)" in collation.text(outcome="death").iloc[2, 4]
    alone = dem.collate({"Bare": bare})
    assert list(alone.table.pairs) == [160] and "160" in texts(alone.plot())


@pytest.mark.thorough
def test_other_therapies_events_and_notes_are_named(spark, main):
    outcomes = {"death": {"event": 0}, "never": "binary"}
    third = study(spark, treated="x", where="arm != 't'", outcomes=outcomes)
    both = dem.collate({"Main": main, "Third": third})
    said = notes(both, "Third", outcome="death")
    assert "It compares arm=x against arm=c, and 'Main' arm=t against arm=c." in said
    assert "defined differently" in said
    assert "A group has no events" in notes(both, "Third", outcome="never", measure="risk_ratio")


@pytest.mark.thorough
def test_one_code_with_two_labels_is_noted(spark):
    one, two = (study(spark, labels={"arm": {"values": {"t": drug}}}) for drug in ("ASA", "DOAC"))
    assert "It compares DOAC" in notes(dem.collate({"One": one, "Two": two}), "Two")


@pytest.mark.thorough
def test_horizons_in_other_units_are_noted(spark):
    patients = PATIENTS.assign(
        start="2020-01-01", end=[f"2020-01-0{y + 1}" for y in PATIENTS.years]
    )
    years, days, dates = (
        match(spark, patients, covariates=["sex"], outcomes={"death": {**timing, "at": [2]}})
        for timing in ({"time": "years"}, {"time": "days"}, {"time": "end", "since": "start"})
    )
    collation = dem.collate({"Years": years, "Days": days, "Dates": dates})
    assert "differ over 10-fold in length" in notes(collation, "Days")
    assert "in days, and 'Years' in a unit that is not given" in notes(collation, "Dates")
    text = collation.text(time=2)
    assert list(text.iloc[:, 4] == "not analysed") == [False, False, True, True, True, False]


@pytest.mark.thorough
def test_a_plot_says_what_it_has_no_room_for():
    old = dem.load(ALL_TABLES)
    chart = dem.collate({f"Analysis {i}": old for i in range(50)}).plot()
    assert len(chart.axes) == 2 and "Not drawn: 6 further panels" in " ".join(texts(chart))


@pytest.mark.slow
def test_no_engine_is_imported(environment):
    code = (
        "import sys, dem_spark as dem; c = dem.collate({'Old': sys.argv[1]}); "
        "c.table, c.text(), c.plot(), repr(c); assert not {'pyspark', 'pysail'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, ALL_TABLES], env=environment, check=True)
