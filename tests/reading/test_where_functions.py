"""A function in `where` picks the same rows on every engine, or the run says that it may not."""

import pandas as pd
import pytest

from tests.conftest import ENGINE
from tests.reading.saving import chosen, opened, table

PATIENTS = table(
    crea=[1.005, 1.2, 0.285, -1.005, 1e30],
    days=[23742, 23741, 1, 2, 3],
    seen=pd.to_datetime(["2021-01-03", "2021-01-02", "2021-01-04", "2021-01-08", None]),
    ward=["Süd", "nord", "Ost", "a b", None],
)


@pytest.mark.contract
@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("round(crea, 2) >= 1.01", [0, 1, 4]),
        ("round(crea, 2) IN (0.29, -1.01)", [2, 3]),
        ("round((days + 1003) / 1000, 2) = 1.01", [3, 4]),
        ("weekday(seen) >= 5", [0, 1]),
        ("log(crea) < 0", [2]),
        ("days / 365.25 > 65.00205", [0]),
    ],
)
def test_the_usual_functions_give_sparks_values(spark, where, expected):
    source = opened(spark, PATIENTS, where=where)
    assert (chosen(source), source.warnings) == (expected, [])


@pytest.mark.parametrize(
    "where",
    [
        "rint(days / 2) = 0",
        "floor(days / 7, 1) > 1",
        "extract(dow FROM seen) = 1",
        "datediff(day, seen, seen) = 0",
        "CAST(crea AS DECIMAL(38, 2)) > 1",
        "ward RLIKE '^\\\\w+$'",
        "to_date('01.02.75', 'dd.MM.yy') < seen",
        "left(ward, -1) = ''",
        "array(initcap(ward))[0] = 'Nord'",
        "levenshtein(ward, 'Nord') < 2",
    ],
)
def test_sail_warns_of_what_it_may_compute_otherwise(spark, where):
    said = " ".join(warning.text() for warning in opened(spark, PATIENTS, where=where).warnings)
    assert ("Sail may compute otherwise" in said) == (ENGINE == "sail")
