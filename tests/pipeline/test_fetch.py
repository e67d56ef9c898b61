"""Small tables reach the driver with the same types from every engine."""

import pandas as pd
import pytest

from dem_spark.engine.fetch import fetch, text_as_objects

PLAIN = [
    "CAST(id AS TINYINT)",
    "id + 9007199254740993",
    "CAST(id / 3 AS FLOAT)",
    "id > 0",
    "string(id)",
    "date_add(DATE '2020-01-01', int(id))",
]


@pytest.mark.contract
@pytest.mark.parametrize("values", [PLAIN, ["id", "CAST(id AS DECIMAL(5, 2))"]])
def test_a_table_is_fetched_as_its_rows_would_be(spark, values):
    forms = ("{}", "IF(id = 1, NULL, {})", "IF(id < 0, {}, NULL)")
    formulas = [form.format(value) for value in values for form in forms]
    table = spark.range(0, 3, 1, 1).selectExpr(*(f"{f} AS c{i}" for i, f in enumerate(formulas)))
    for frame in (table, table.limit(0)):
        by_rows = pd.DataFrame([tuple(row) for row in frame.collect()], columns=frame.columns)
        pd.testing.assert_frame_equal(fetch(frame), text_as_objects(by_rows), check_exact=True)
