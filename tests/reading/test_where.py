"""`where` picks the rows that a reader of the file would pick, or says why it cannot."""

import datetime

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import match
from tests.reading.saving import SHEETS, TYPED, chosen, opened, saved, table

pytestmark = pytest.mark.contract

PATIENTS = table(
    dx=["250.00", "250.01", "401.9", "V58.67", None],
    icd=[25000, 25001, 4019, 2500, 486],
    zip=["01067", "1067", "24105", "01099", None],
    age=[70, 50, np.nan, 100, 65],
    hba=np.float32([6.1, 7, 5, np.nan, 6.099]),
    site=["Kiel", "Köln", "O'Neill", None, "Kiel"],
    sas=["05MAR2021:08:30:00", "28FEB2019:17:00:00", "31DEC2020:23:59:00", None, "01JAN2020"],
    ora=["05-MAR-2021 08.30.00.000000 PM", "28-FEB-2019", "31-DEC-2020", None, "01-JAN-2020"],
    said=["March 5th, 2021", "28 February 2019", "Thu, Dec 31, 2020", None, "1 Jan 2020"],
    dmy=["15.03.2021", "28.02.2019", "31.12.2020", None, "01.01.2020"],
    seen=pd.to_datetime(
        ["2021-03-05 08:30", "2019-02-28 00:00", "2020-12-31 17:00", None, "2020-01-01 00:00"]
    ),
    ymd=[20210305, 20190228, 20201231, 20180101, 20200101],
    days=[44270, 43524, 44196, 43101, 43831],
    stray=["15.03.2021", "28.02.2019", "unknown", None, "31.12.2020"],
    ward=["7", "north", "12", None, "2"],
    smokes=["Y", "N", "Y", None, "N"],
    height=np.int16([170, 160, 185, 190, 100]),
    code=["250.1", "250.10", "V58.6", "401.9", "250"],
    zoned=[
        "2020-12-31T20:30:00-05:00",
        "2020-06-01T10:00-04:00",
        "2021-01-01T00:30+01:00",
        None,
        None,
    ],
    flag=[1, 0, 1, 0, 0],
    at=["8:05", "10:00", "20:30:00", None, "07:59"],
)
PATIENTS["Risk Score"] = [1, 2, 3, 4, 5]

CORE = {
    "dx LIKE '250.%'": [0, 1],
    "substr(icd, 1, 3) = 250": [0, 1, 3],
    "age >= 65": [0, 3, 4],
    "hba >= 6.1": [0, 1],
    "sas >= '2020-01-01'": [0, 2, 4],
    "seen BETWEEN '2020-01-01' AND '2020-12-31'": [2, 4],
    "stray >= '2020-01-01'": {"stray"},
    "ward > 3": {"ward"},
}
FURTHER = {
    "dx = '250.00'": [0],
    "dx IN ('401.9', 'V58.67')": [2, 3],
    "dx NOT LIKE '%.00'": [1, 2, 3],
    "dx RLIKE '^(V|4)'": [2, 3],
    "dx >= '250' AND dx < '251'": [0, 1],
    "left(dx, 3) IN ('250', 'V58')": [0, 1, 3],
    "length(dx) = 6": [0, 1, 3],
    "icd LIKE '250%'": [0, 1, 3],
    "startswith(icd, '40') OR icd || '' = '486'": [2, 4],
    "icd IN ('4019', 'V5867')": [2],
    "zip LIKE '0%'": [0, 3],
    "zip = '01067'": [0],
    "zip < 2000": [0, 1, 3],
    "NOT age < 65": [0, 3, 4],
    "age IS NULL": [2],
    "NOT isnan(age)": [0, 1, 3, 4],
    "age <> 70": [1, 3, 4],
    "age >= '65'": [0, 3, 4],
    "coalesce(age, 0) < 60": [1, 2],
    "abs(age - 60) / 2 <= 2.5": [4],
    "CASE WHEN age > 60 THEN 'old' ELSE 'other' END = 'old'": [0, 3, 4],
    "hba = 6.1": [0],
    "hba IN (5, 6.1) OR hba * 10 > 69.5": [0, 1, 2],
    "site = 'Köln' OR site = 'O\\'Neill' -- a comment": [1, 2],
    "upper(site) = 'KIEL'": [0, 4],
    "site <> 'Kiel'": [1, 2],
    "year(sas) = 2020": [2, 4],
    "sas > '2021-03-05 08:00'": [0],
    "sas <= '31DEC2020'": [1, 2, 4],
    "ora >= DATE '2020-01-01'": [0, 2, 4],
    "ora > '2021-03-05 20:00'": [0],
    "said < '2020-12-31'": [1, 4],
    "dmy >= '13.01.2020'": [0, 2],
    "dmy LIKE '%.2020'": [2, 4],
    "substr(dmy, 7, 4) = '2019'": [1],
    "to_date(dmy, 'dd.MM.yyyy') < '2020-01-01'": [1],
    "dmy > seen": [0],
    "dmy > said": [0],
    "datediff(dmy, seen) = 10": [0],
    "dmy - seen > 5": [0],
    "dmy > seen + INTERVAL 9 DAYS": [0],
    "seen = '2020-12-31'": [2],
    "seen <= 2020": [1, 2, 4],
    "seen <= '2020-12'": [1, 2, 4],
    "seen LIKE '2020%'": [2, 4],
    "extract(month FROM seen) = 12": [2],
    "date_format(seen, 'yyyy') = '2019'": [1],
    "ymd >= '2020-01-01'": [0, 2, 4],
    "days >= '2020-01-01'": {"days"},
    "stray <> 'unknown' AND stray >= '2021-01-01'": [0],
    "ward = 7": [0],
    "ward <> 7": {"ward"},
    "ward <> 'north' AND ward > 3": [0, 2],
    "coalesce(ward, 0) > 3": {"ward"},
    "cast(ward AS int) > 3": {"ward"},
    "try_cast(ward AS int) > 3": [0, 2],
    "smokes": [0, 2],
    "smokes = true AND flag": [0, 2],
    "seen BETWEEN '2019' AND '2020' AND dmy <= '2020' AND sas <= '2020-12'": [1, 2, 4],
    "dmy = '2020'": [2, 4],
    "ymd >= '2020-01'": [0, 2, 4],
    "height * height * 1000000 > 3e10": [2, 3],
    "code = '250.10'": [1],
    "code IN ('250.1', '401.9')": [0, 3],
    "zoned <= '2020-12-31'": [0, 1],
    "zoned > '2020-12-31 20:00' AND year(zoned) = 2020": [0],
    "hour(at) < 10": [0, 4],
    "NOT flag": [1, 3, 4],
    "at >= '8:00'": [0, 1, 2],
    "risk_score > 3": [3, 4],
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("where")
    as_shown = PATIENTS.assign(hba=PATIENTS.hba.astype(str).astype(float))  # Excel has only doubles
    tables = {"xlsx": as_shown, "dta": PATIENTS.rename(columns={"Risk Score": "Risk_Score"})}
    return {f: saved(tables.get(f, PATIENTS), folder, f) for f in SHEETS + TYPED}


def cases(conditions, formats, *marks):
    return [pytest.param(where, f, marks=marks) for where in conditions for f in formats]


@pytest.mark.parametrize(
    ("where", "format_"),
    cases(CORE, ["csv", "parquet"])
    + cases(CORE, ["large", "xlsx", "dta", "frame"], pytest.mark.thorough)
    + cases(FURTHER, ["csv", "large", "parquet"], pytest.mark.thorough),
)
def test_every_format_gives_the_readers_rows(spark, inputs, where, format_):
    assert chosen(opened(spark, inputs[format_], format_, where=where)) == (CORE | FURTHER)[where]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("ward > 3", r"needs a number in 'ward'.* 1 row \(first at .*line 3\).*`na`"),
        ("days > '2020-01-01'", r"needs a date in 'days'.*spreadsheet"),
        ("seen > 44000", r"'seen', which holds dates"),
        ("seen > '01/02/2020'", r"'seen'.*`date_order`"),
        ("age > 'old'", r"'age', which holds numbers"),
        ('"site" <> 1', "backticks"),
        ("site = Kiel", "no column 'Kiel'.*quotes"),
        ("age >", "syntax is wrong"),
        ("18 <= age <= 80", "chain of comparisons.*AND"),
        ("site = 'a' OR NOT 0.5 < age < 10", "0.5 < age < 10 is a chain"),
        ("seen IS NULL OR seen > 2016-01-01", "2016-01-01 is a calculation.*quotes"),
        ("seen - 1/2/2016 > 30", "1/2/2016 is a calculation"),
        ("seen IS NULL OR seen > 2016-01", "'seen', which holds dates, with a computed number"),
        ("Adults: age >= 18", "with the braces"),
        ("elder(age)", "no function 'elder'"),
        ("age + 1", "true or false"),
        ("site RLIKE '('", "`where`.*'site'"),
    ],
)
def test_what_cannot_be_judged_names_the_column_and_the_fix(spark, inputs, where, message):
    with pytest.raises(dem.DemError, match=message) as caught:
        match(spark, inputs["csv"], covariates=["x"], where=where)
    assert (caught.value.exit_code, "north" in str(caught.value)) == (2, False)


@pytest.mark.parametrize("format_", ["csv", pytest.param("parquet", marks=pytest.mark.thorough)])
def test_settings_resolve_what_is_open(spark, tmp_path, format_):
    path = saved(table(day=["01/02/20", "03/01/45", "?"]), tmp_path, format_)
    settings = {"where": "day >= '2020-01-15'", "date_order": "dmy", "first_year": 1930}
    assert chosen(opened(spark, path, **settings, na={"day": ["?"]})) == [0]
    for lacking in ("date_order", "first_year"):
        with pytest.raises(dem.DemError, match=f"'day'.*`{lacking}`"):
            match(spark, path, covariates=["x"], **{**settings, lacking: None}, na=["?"])


def test_oracles_two_digit_years_are_read_with_a_warning_unless_they_could_be_births(
    spark, tmp_path
):
    where = "day >= '2020-01-01'"
    source = opened(
        spark, saved(table(day=["05-MAR-21", "28-FEB-99"]), tmp_path, "csv"), where=where
    )
    assert (chosen(source), "`first_year`" in source.warnings[0].text()) == ([0], True)
    with pytest.raises(dem.DemError, match=r"line 3, column 'day'.*`first_year`"):
        opened(spark, saved(table(day=["05-MAR-21", "28-FEB-41"]), tmp_path, "csv"), where=where)


def test_case_counts_only_in_typed_input_and_there_gets_a_warning(spark, tmp_path):
    patients = table(site=["Kiel", "Kiel", "KIEL ", "Ulm"], dx=["I21.0", "i21.9", "I21", "NA"])
    path = saved(patients, tmp_path, "csv")
    for where in ("site = 'kiel'", "dx LIKE 'I21%'", "substr(dx, 1, 3) = 'I21'", "dx <> 'NA'"):
        assert chosen(opened(spark, path, where=where)) == [0, 1, 2]
    result = match(spark, patients, covariates=["x"], where="site = 'Kiel'")
    assert result.manifest["rows"]["cohort"] == 2
    assert "if case and spaces did not count in 'site'" in result.warnings[0]


def test_a_nan_that_is_stored_as_such_is_missing(spark):
    rows = [(0, "t", 1, float("nan")), (1, "c", 1, 70.0), (2, "c", 1, float("inf"))]
    frame = spark.createDataFrame(rows, "id int, arm string, x int, age double")
    assert chosen(opened(spark, frame, where="age >= 64.5")) == [1, 2]
    assert chosen(opened(spark, frame, where="age IS NULL")) == [0]


@pytest.mark.parametrize(
    "where",
    [
        "p.x = 1 AND id = 1",
        "box.size = 2",
        "(id = 0) IS NOT TRUE AND date_add(day, id + 1) = '2021-01-03'",
        "exists(codes, code -> code = 'b')",
        "array_contains(codes, 'b') AND codes[0] IS NOT NULL",
        "stay > INTERVAL 3 DAYS AND stay > 3",
        "CASE id WHEN 1 THEN true ELSE false END",
        "position('c' IN arm) = 1 AND trim(BOTH 'z' FROM arm) = 'c'",
        "id IS NOT DISTINCT FROM 1 AND - -id = 1",
        "day < current_date AND year(day) = 2021 AND timestampdiff(DAY, day, day) = 0",
    ],
)
@pytest.mark.thorough
def test_the_rest_of_spark_sql_still_works(spark, where):
    day, stay = datetime.date, datetime.timedelta
    frame = spark.createDataFrame(
        [
            (0, "t", 1, (1,), ["a"], stay(2), day(2020, 1, 1)),
            (1, "c", 1, (2,), ["b"], stay(4), day(2021, 1, 1)),
        ],
        "id int, arm string, x int, box struct<size: int>, codes array<string>, "
        "stay interval day to second, day date",
    ).alias("p")
    assert chosen(opened(spark, frame, where=where)) == [1]


@pytest.mark.parametrize("format_", TYPED)
def test_a_column_with_a_zone_is_read_on_its_own_clock(spark, tmp_path, format_):
    times = pd.to_datetime(["2020-12-31 20:30", "2021-01-01 01:00"]).tz_localize("America/New_York")
    patients = saved(table(seen=times), tmp_path, format_)
    assert chosen(opened(spark, patients, where="seen <= '2020-12-31'")) == [0]
    assert chosen(opened(spark, patients, where="seen < '2021-01-01 02:00Z'")) == [0]


@pytest.mark.parametrize(
    ("format_", "where", "warning"),
    [
        ("csv", "site IN ('Kiel', 'Hamburgh')", "names 'Hamburgh', which no row has in 'site'"),
        ("frame", "day >= 2020", "numbers that look like dates"),
        ("frame", "age >= '10'", None),
        ("frame", "age <= '70'", "compared as numbers"),
        ("frame", "year >= 2013", None),
    ],
)
@pytest.mark.thorough
def test_a_condition_that_probably_means_something_else_is_flagged(
    spark, tmp_path, format_, where, warning
):
    patients = table(
        site=["Kiel", "Kiel", "Hamburg"],
        day=[20191231, 20200101, None],
        age=["15", "70", "100"],
        year=[2013, 2014, 2012],
    )
    result = match(spark, saved(patients, tmp_path, format_), covariates=["x"], where=where)
    assert [warning in text for text in result.warnings] == [True] * bool(warning)
