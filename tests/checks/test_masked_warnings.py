"""A warning is whole on the card, and gives no rare value or small count away in the report."""

import html
import json

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import match
from tests.result.test_released_folder import FOLDER, STUDY, patients


def page(result):
    return html.unescape(result.report())


def cohort(**values):
    """400 patients. Each column is given as its values with their numbers; the first fills up."""
    table = pd.DataFrame({"arm": ["t", "c"] * 200, "sex": "f", "days": range(1, 401)})
    for column, counts in values.items():
        listed = [value for value, count in counts.items() for _ in range(count)]
        table[column] = [next(iter(counts))] * (400 - len(listed)) + listed
    return table


@pytest.mark.parametrize(("patients", "named"), [(6, False), (60, True)])
def test_a_misspelt_value_is_named_only_if_it_is_common(spark, tmp_path, patients, named):
    table = cohort(unit={"heart": 0, "amyloidosis": patients, "amyloidosys": 1, "lung": 30})
    result = match(spark, table, covariates=["unit"], min_cell=11, output=tmp_path / "out")
    merged = dem.merge([result], spark=spark, quiet=True)
    for one in (result, dem.load(tmp_path / "out"), merged):
        assert "misspelling of 'amyloidosis', for 1 patient" in " ".join(repr(one).split())
        assert ("amyloidosis" in page(one)) == named
        assert "a misspelling of" in page(one) and "for 1 patient" not in page(one)


def test_a_value_that_table_1_withholds_is_not_named_in_a_warning(spark):
    table = cohort(unit={"heart": 0, "lung": 100, "amyloidosis": 40, "amyloidosys": 1})
    table.loc[table.unit == "amyloidosis", "arm"] = ["t"] * 37 + ["c"] * 3
    result = match(spark, table, covariates=["unit"])
    assert "misspelling of another" in page(result) and "amyloidosis" not in page(result)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("declared", "warning"),
    [
        ({"event": "dead"}, "count as no event"),
        ({"event": "died"}, "No patient has the `event`"),
        ({"event": "dead", "no_event": ["alive", "suicid"]}, "count as missing"),
        ({"time": "days", "event": "dead", "censored": ["alive", "suicid"]}, "competing event"),
    ],
)
def test_a_rare_value_of_an_outcome_is_not_named(spark, declared, warning):
    table = cohort(end={"alive": 0, "dead": 100, "suicide": 2})
    result = match(spark, table, covariates=["sex"], outcomes={"end": declared})
    assert any(warning in text and "'suicide'" in text for text in result.warnings)
    assert warning.replace("`", "") in page(result) and "suicide" not in page(result)
    assert "suicide" in page(dem.merge([result], spark=spark, quiet=True, min_cell=0)) or (
        warning == "No patient has the `event`"
    )


@pytest.mark.thorough
def test_a_competing_event_is_named_once_the_sources_together_have_enough(spark):
    study = {"outcomes": {"end": {"time": "days", "event": "dead", "censored": "alive"}}}
    table = cohort(end={"alive": 0, "dead": 100, "transplant": 3})
    parts = [match(spark, table, covariates=["sex"], source=name, **study) for name in "AB"]
    assert "Competing events: other values" in page(parts[0])
    assert "Competing events: 'transplant'" in page(dem.merge(parts, quiet=True))


def test_crude_events_are_masked_if_few_of_the_unmatched_are_without_one(spark):
    table = cohort(died={0: 0, 1: 200}).assign(sex=["m"] * 4 + ["f"] * 376 + ["m"] * 20)
    table.loc[table.sex == "m", "arm"] = "t"
    result = match(spark, table, covariates=["sex"], outcomes={"died": {"time": "days"}})
    assert "110/212" in repr(result) and "110/212" not in page(result)


def test_the_report_of_a_released_result_counts_its_warnings_and_prints_none(spark):
    stored = json.loads((FOLDER / "manifest.json").read_text())["warnings"]
    released = dem.load(FOLDER, spark=spark)
    assert released.warnings == stored and "'amyloidosis'" in repr(released)
    assert "amyloidosis" not in page(released) and "stored 3 warnings as text" in page(released)
    assert "Competing events: 'dead'" in page(released)
    assert "amyloidosis" not in page(match(spark, patients(), **STUDY))


def test_a_time_that_one_patient_has_is_not_named(spark):
    table = cohort(died={0: 0, 1: 200}).assign(days=[*range(1, 400), 9999])
    result = match(spark, table, covariates=["sex"], outcomes={"died": {"time": "days"}})
    assert "The time 9999 stands out" in repr(result) and "One time stands out" in page(result)
