"""Table 2 for each kind of outcome, and the estimates within clusters."""

import re

import pandas as pd

import dem_spark as dem
from dem_spark.cli import main
from tests.conftest import FORMAT_1
from tests.report.test_report import visible

ALL_TABLES = FORMAT_1.with_name("format-1-all-tables")


def lines(table):
    return [" | ".join(filter(None, row)).strip() for row in table.to_numpy()]


def test_each_kind_of_outcome_has_its_rows(records):
    rows = [("t", 1, "a", 2.0, 3, 20), ("t", 0, "b", 4.5, 0, 80)]
    rows += [("c", 1, "b", 1.0, 2, 80), ("c", 0, "a", 6.0, 0, 120)]
    patients = pd.DataFrame(rows, columns=["arm", "death", "home", "stay", "visits", "n"])
    outcomes = {"death": "binary", "home": "categorical", "stay": "continuous"}
    outcomes |= {"visits": {"per": "years", "unit": "years"}}
    study = {"covariates": ["x"], "count": "n", "outcomes": outcomes, "estimand": "atc"}
    table = records.match(patients.assign(x=1, years=2), **study).table2()
    assert table.columns[3] == "Effect (95% CI), atc"
    starts = [
        "Sum of weights | 200 | 200",
        "Events, weighted | 40.0 | 80.0",
        "Risk | 20.0% | 40.0%",
        "Risk difference, in points | -20.0 (",
        "Mantel–Haenszel odds ratio, within clusters | 0.38 (",
        "home = b",
        "Events, weighted | 160.0 | 80.0",
        "Mean | 4.00 | 4.00",
        "Total, weighted | 120.00 | 160.00",
        "Person-years, weighted | 400.00 | 400.00",
        "Rate per 1,000 person-years | 300.00 | 400.00",
        "Rate ratio | 0.75 (",
    ]
    rest = iter(lines(table))
    assert [start for start in starts if not any(row.startswith(start) for row in rest)] == []


def pairs(records, only_treated):
    """Each cluster is one pair."""
    kinds = [(1, 0)] * only_treated + [(0, 1)] * 20 + [(1, 1)] * 10 + [(0, 0)] * 10
    rows = [(a, x, y) for x, kind in enumerate(kinds) for a, y in zip("tc", kind, strict=True)]
    patients = pd.DataFrame(rows, columns=["arm", "x", "death"])
    return records.match(patients, covariates=["x"], outcomes=["death"])


def test_an_odds_ratio_within_pairs_does_not_count_a_few_discordant_ones(records):
    few, enough = pairs(records, 2), pairs(records, 5)
    assert "Conditional odds ratio 0.250 (0.094 to 0.666)" in visible(enough.report())
    assert "conditional logistic regression and the Mantel–Haenszel" in visible(enough.report())
    assert "Conditional odds ratio masked Mantel–Haenszel odds ratio masked" in visible(
        few.report()
    )
    assert "Risk ratio 0.40 (" in visible(few.report())
    assert lines(few.table2(masked=True))[-1].endswith("within clusters | masked")
    assert "within clusters | 0.10" in lines(few.table2())[-1]


def test_nothing_matched_gives_no_figures(records):
    patients = pd.DataFrame({"arm": list("tc"), "x": [1, 2], "died": 1, "time": 3})
    outcomes = {"died": {"time": "time", "at": [2]}}
    rows = lines(records.match(patients, covariates=["x"], outcomes=outcomes).table2())
    assert rows[:3] == ["Patients, n | 0 | 0", "Sum of weights | 0 | 0", "died"]
    assert rows[3].startswith("Risk difference by time 2, in points | not defined")


def test_an_older_result_has_what_it_stored():
    result = dem.load(ALL_TABLES)
    text = "\n".join(lines(result.table2(masked=True)))
    assert "Hazard ratio" in text and "Events, weighted" in text
    assert not any(label in text for label in ("Rate", "Person-", "Median", "within clusters"))
    assert not result.plot("survival").axes[0].collections
    assert not re.search("confidence bands|reverse Kaplan", result.report())


def test_a_csv_file_holds_the_estimates_as_they_are(tmp_path):
    main(["export", str(FORMAT_1), "--table=table2", f"--to={tmp_path / 'a.csv'}", "--quiet"])
    written = pd.read_csv(tmp_path / "a.csv", dtype=object, keep_default_na=False)
    assert written.iloc[:, 3].str.startswith(("+", "-")).any()
    pd.testing.assert_frame_equal(written, dem.load(FORMAT_1).table2(), check_column_type=False)
