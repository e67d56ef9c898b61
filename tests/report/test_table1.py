"""How Table 1 prints its numbers and names its rows."""

import pandas as pd
import pytest

from tests.report.test_report import visible

# The 10,000 controls of the first cluster share the weight of 5 treated patients.
PATIENTS = pd.DataFrame(
    [
        ("t", 1, 2010, 1000.5, "Missing", "a", 5),
        ("c", 1, 2010, 1000.5, "Missing", "a", 9995),
        ("c", 1, 2010, 1000.5, "Missing", "b", 5),
        ("t", 2, 2010, 1000.5, None, "a", 45),
        ("t", 2, 2015, 3000.5, "Other values", "a", 50),
        ("c", 2, 2011, 2000.5, "Other values", "a", 93),
        ("c", 2, 2011, 2500.5, "x", "a", 1),
        ("c", 2, 2011, 2500.5, "y", "a", 1),
        ("c", 2, 2011, 2500.5, "z", "a", 4),
        ("c", 3, 2013, 4000.5, "Missing", "a", 20),
    ],
    columns=["arm", "x", "year", "cost", "note", "kind", "n"],
)


@pytest.fixture(scope="module")
def result(records):
    study = {"covariates": ["x"], "describe": ["year", "cost", "note", "kind"], "count": "n"}
    return records.match(PATIENTS, **study, labels={"note": "Remark", "kind": "Remark"})


def cells(result, name):
    return list(result.table1().set_index("Characteristic").loc[name])


def test_a_year_has_no_thousands_separator_and_a_cost_has(result):
    assert cells(result, "year, mean (SD)")[0] == "2012.50 (2.51)"
    assert cells(result, "cost, mean (SD)")[0] == "2,000 (1,005)"
    assert "year 2010.03 2013.00" in visible(result.report())


def test_only_none_and_all_print_as_0_and_100_percent(result):
    assert cells(result, "  a")[:2] == ["100 (100.0%)", "10,114 (>99.9%)"]
    assert cells(result, "  a")[3:5] == ["100.0 (100.0%)", "100.0 (>99.9%)"]
    assert cells(result, "  b")[3:5] == ["0.0 (0.0%)", "<0.1 (<0.1%)"]


def test_no_two_rows_have_one_name(result):
    table = result.table1(masked=True)
    names = list(table.Characteristic)
    assert len(set(names)) == len(names)
    assert {"Remark (note), n (%)", "Remark (kind), n (%)", "  Other values (pooled)"} <= set(names)
    assert {"  Missing", "  Missing (no value)", "  Other values"} <= set(names)
    assert {type(cell) for cell in table.to_numpy().flat} == {str}
