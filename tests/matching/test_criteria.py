"""`where` as named criteria: the table `exclusions`, the flow, the flag and the merge."""

import re

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.cli.flags import parse
from dem_spark.report.canvas import style
from dem_spark.report.flow_chart import flow_chart
from dem_spark.report.shown import Box, Stage
from dem_spark.settings.parsing import parse_study
from tests.cohorts import ARMS, assert_same_figures, match, registry, row_of, rows

STUDY = {"covariates": ["sex"], "outcomes": ["death"]}
# They are not in the order of the alphabet, and each meets patients that another would take.
CRITERIA = {"Under 85": "age < 85 -- by the protocol", "Graded": "grade >= 2", "All": "id > 0"}


def patients(size=200):
    frame = registry(size)
    return frame.assign(
        grade=frame.grade.where(frame.id % 10 > 0), arm=frame.arm.where(frame.id % 7 > 0, "x")
    )


def by_hand(frame, **met):
    """The rows of `exclusions`, and the patients who are left."""
    table = []
    for name, test in met.items():
        gone, frame = frame[~test(frame)], frame[test(frame)]
        table.append([name, sum(gone.arm == "t"), sum(gone.arm == "c"), len(gone), len(gone)])
    return table, frame


def expected(frame):
    tests = (lambda f: f.age < 85, lambda f: f.grade >= 2, lambda f: f.id > 0)
    return by_hand(frame, **dict(zip(CRITERIA, tests, strict=True)))


def flow(result):
    section = result.report().partition('<ol class="flow">')[2].partition("</ol>")[0]
    lines = re.split("</?div[^>]*>", re.sub("<sup.*?</sup>", "", section))
    return [text for line in lines if (text := " ".join(re.sub("<[^>]+>", "", line).split()))]


@pytest.mark.contract
def test_each_row_counts_under_the_first_criterion_that_it_does_not_meet(spark):
    frame = patients()
    table, left = expected(frame)
    result = match(spark, frame, **STUDY, id="id", where=CRITERIA)
    assert result.exclusions.to_numpy().tolist() == table
    assert row_of(result.attrition, step="outside_where").rows_left == len(left)
    outside = {row["id"] for row in rows(result.weights) if row["dem_status"] == "outside_where"}
    assert outside == set(frame.id.drop(left.index))
    assert list(result.settings["where"].items()) == list(CRITERIA.items())


@pytest.mark.thorough
def test_criteria_give_the_figures_of_one_condition(spark):
    frame = patients().assign(n=lambda f: f.id % 3, days=lambda f: f.id % 9 + 1)
    study = STUDY | {"count": "n", "by": "year", "describe": "stay", "site": "home"}
    study["outcomes"] = {"death": {"time": "days"}}
    named = match(spark, frame, **study, where=CRITERIA)
    plain = match(spark, frame, **study, where="age < 85 AND grade >= 2")
    assert_same_figures(named, plain)
    assert plain.exclusions.empty
    old = frame[frame.age >= 85]
    first = row_of(named.exclusions, criterion="Under 85")
    assert (first.rows_removed, first.patients_removed) == (len(old), old.n.sum())
    assert first.removed_treated == old.n[old.arm == "t"].sum()


def test_the_flow_has_a_line_for_each_criterion_and_gives_no_small_count(spark):
    steps = [("a", "t", 20), ("a", "c", 30), ("b", "t", 3), ("c", "t", 17), ("c", "c", 2)]
    steps += [("kept", "t", 40), ("kept", "c", 60)]
    frame = pd.DataFrame([(why, arm) for why, arm, n in steps for _ in range(n)])
    frame = frame.set_axis(["why", "arm"], axis=1).assign(sex="f", id=range(len(frame)))
    where = {"<b>A</b> $x_$": "why > 'a'", "B": "why > 'b'", "C": "why > 'c'", "D": "id <> 4711"}
    result = match(spark, frame, covariates="sex", id="id", where=where)
    assert flow(result)[:5] == [
        "about 170 rows read",
        "less 50 not meeting “&lt;b&gt;A&lt;/b&gt; $x_$” (arm=t: 20; arm=c: 30)",
        "less &lt;5 not meeting “B”",
        "less 19 not meeting “C”",
        "less 0 not meeting “D”",
    ]
    page = result.report()
    assert "4711" not in page
    assert "then “D” (a condition on id (values not shown))" in page
    drawn = [text.get_text() for text in result.plot("flow").axes[0].texts]
    assert "<5 not meeting “B”" in drawn


def test_criteria_compare_the_dates_of_a_text_file_and_the_flow_counts_no_follow_up(
    spark, tmp_path
):
    # As text, 15.01.2015 would come after 10.02.2015, and 01.03.2016 before it.
    kinds = [
        (6, 17, "15.01.2015", ""),
        (7, 50, "15.01.2015", ""),
        (8, 50, "", "09.02.2015"),
        (9, 50, "10.02.2015", ""),
        (10, 50, "01.03.2016", ""),
        (11, 50, "", ""),
    ]
    lines = [
        f"{arm},f,10.02.2015,{a},{b},{c}" for arm in "tc" for n, a, b, c in kinds for _ in range(n)
    ]
    header = "arm,sex,operated,age,stroke_date,emigrated"
    (tmp_path / "in.csv").write_text("\n".join([header, *lines]))
    result = match(
        spark,
        tmp_path / "in.csv",
        date_order="dmy",
        covariates="operated",
        bins={"operated": {"width": "quarter"}},
        follow_up={"since": "operated", "until": ["emigrated", "2022-12-31"]},
        outcomes={"stroke": {"date": "stroke_date"}},
        where={"Adults": "age >= 18", "First": "stroke_date IS NULL OR stroke_date >= operated"},
    )
    assert flow(result)[:5] == [
        "102 rows read",
        "less 12 not meeting “Adults” (arm=t: 6; arm=c: 6)",
        "less 14 not meeting “First” (arm=t: 7; arm=c: 7)",
        "less 16 with no follow-up (arm=t: 8; arm=c: 8)",
        "60 patients in the two groups (arm=t: 30; arm=c: 30)",
    ]
    assert list(result.balance.level) == ["2015-Q1"]


@pytest.mark.thorough
def test_the_report_is_the_same_whatever_the_small_counts_of_the_criteria_are(spark):
    def page(few, controls):
        steps = [("a", "t", few), ("b", "t", 20 - controls), ("b", "c", controls)]
        steps += [("c", "t", 11), ("c", "c", 12), ("kept", "t", 40), ("kept", "c", 60)]
        frame = pd.DataFrame(steps, columns=["why", "arm", "n"]).assign(sex="f")
        where = {name: f"why > '{name}'" for name in "abc"}
        return str(match(spark, frame, covariates="sex", count="n", where=where).report())

    assert page(1, 4) == page(4, 1) != page(5, 1)


def test_a_long_name_in_capitals_stays_within_its_box():
    name = "NO MYOCARDIAL INFARCTION OR CORONARY BYPASS WITHIN TWO WEEKS OF RANDOMIZATION"
    step = Box("12", f"not meeting “{name}”", [f"{name[:44]}: 5", "CABG: 7"])
    with style():
        axes = flow_chart([Stage(Box("112", "rows read"), [step] * 4)]).axes[0]
        right = max(text.get_window_extent().x1 for text in axes.texts if text.get_text())
    assert right < axes.patches[-1].get_window_extent().x1
    assert name in " ".join(text.get_text() for text in axes.texts)


@pytest.mark.thorough
def test_a_value_that_cannot_be_judged_stops_only_the_criterion_that_it_reaches(spark):
    frame = patients(60).assign(score=lambda f: f.id.astype(str).where(f.age < 85, "unknown"))
    first, second = {"Under 85": "age < 85"}, {"Scored": "score > 3"}
    result = match(spark, frame, **STUDY, where=first | second)
    assert result.exclusions.rows_removed[0] == sum(frame.age >= 85)
    with pytest.raises(dem.DemError, match="Criterion 'Scored': `where` needs a number in 'score'"):
        match(spark, frame, **STUDY, where=second | first)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("agee > 3", "is not a valid condition: The input has no column 'agee'"),
        pytest.param("age > 200", "leaves none of the 60 rows", marks=pytest.mark.thorough),
        pytest.param("age + 1", "must be true or false", marks=pytest.mark.thorough),
        pytest.param("sex RLIKE concat('(', home)", "cannot be comp", marks=pytest.mark.thorough),
    ],
)
def test_an_error_names_its_criterion(spark, condition, message):
    where = {"First": "age > 55", "Faulty": condition, "Last": "id > 2"}
    with pytest.raises(dem.DemError, match=f"^Criterion 'Faulty': `where` {message}"):
        match(spark, patients(60), **STUDY, where=where)


@pytest.mark.thorough
def test_a_warning_names_its_criterion(spark):
    where = {"Sexes": "sex IN ('Male', 'Female')", "At home": "home IN ('alone', 'Family')"}
    result = match(spark, patients(), **STUDY, where=where)
    (warning,) = (text for text in result.warnings if "`where`" in text)
    assert warning.startswith("Criterion 'At home': `where` would choose other rows")


@pytest.mark.thorough
def test_a_merge_adds_up_the_criteria_of_different_inputs(spark, tmp_path):
    frame = patients()
    one, other = frame[frame.year < 2015], frame[frame.year == 2015]
    match(spark, one, **STUDY, where=CRITERIA, output=tmp_path / "one")
    assert list(dem.load(tmp_path / "one").settings["where"]) == list(CRITERIA)
    parts = [tmp_path / "one", match(spark, other, **STUDY, where=CRITERIA)]
    merged = dem.merge(parts, spark=spark, quiet=True)
    assert merged.exclusions.to_numpy().tolist() == expected(frame)[0]
    assert not any("different conditions" in text for text in merged.warnings)
    name = next(iter(CRITERIA))
    older = match(spark, other, **STUDY, where=CRITERIA | {name: "age >= 65"})
    said = " ".join(dem.merge([parts[0], older], spark=spark, quiet=True).warnings)
    assert f"different conditions for '{name}' in" in said
    plain = match(spark, other, **STUDY, where="age < 85")
    mixed = dem.merge([parts[0], plain], spark=spark, quiet=True)
    assert mixed.exclusions.empty
    assert any("`exclusions` is empty" in text for text in mixed.warnings)
    assert "outside the chosen cohort" in flow(mixed)[1]


@pytest.mark.thorough
def test_a_merge_counts_the_rows_of_one_input_once(spark, tmp_path):
    frame, age = patients(), {"Age": "age < 85"}
    frame.to_csv(tmp_path / "in.csv", index=False)

    def merged(where):
        years = ({"Year": f"year = {year}"} for year in (2013, 2014))
        parts = [match(spark, tmp_path / "in.csv", **STUDY, where=where(year)) for year in years]
        return dem.merge(parts, spark=spark, quiet=True).exclusions.to_numpy().tolist()

    table, _ = by_hand(frame, Age=lambda f: f.age < 85, Year=lambda f: f.year < 2015)
    assert merged(lambda year: age | year) == table
    assert merged(lambda year: year | age) == []


def where_of(*typed):
    return parse([word for text in typed for word in ("--where", text)])[1]["where"]


def test_the_flag_takes_criteria_in_braces_and_repeats():
    where = where_of("{B: age >= 18, A: x = 'a'}", "{Codes: dx IN (1, 2)}", "{R: `Risk Score` > 3}")
    assert list(where.items()) == [
        ("B", "age >= 18"),
        ("A", "x = 'a'"),
        ("Codes", "dx IN (1, 2)"),
        ("R", "`Risk Score` > 3"),
    ]
    assert where_of("clock = '12: 00'", "clock = '12: 00'") == "clock = '12: 00'"


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        (["{A: x > 1}", "y > 1"], "give each a name"),
        (["{A: x > 1}", "{A: x > 2}"], "two criteria called 'A'"),
        (["{x > 1}"], "{NAME: CONDITION}"),
    ],
)
def test_the_flag_drops_no_condition(typed, message):
    with pytest.raises(dem.DemError, match=re.escape(message)):
        where_of(*typed)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({}, "takes 1 to 50 named criteria"),
        ({"Codes": "dx IN (1", "2)": None}, "a comma starts the next criterion"),
        ({"A": " "}, "needs one condition for 'A'"),
        ({" ": "x > 1"}, "whose name must not be blank"),
        ({"A": "x > 1", "a": "x > 2"}, "two criteria of one name"),
        ([{"A": "x > 1"}], "no dash"),
    ],
)
def test_bad_criteria_are_refused_with_the_settings(where, message):
    with pytest.raises(dem.DemError, match=message):
        parse_study(ARMS | STUDY | {"where": where})
