"""Delimited text as people save it, on the driver and through Spark."""

import csv
import datetime
import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dem_spark as dem
from tests.cohorts import STUDY, assert_same_figures, match, registry
from tests.conftest import as_large_text
from tests.reading.exported import FORMS, HEADER, SETTINGS, TABLE, changed, read, save, source, text

both_ways = pytest.mark.parametrize("large", [False, True], ids=["driver", "spark"])
both_ways_in_full = pytest.mark.parametrize(
    "large", [False, pytest.param(True, marks=pytest.mark.thorough)], ids=["driver", "spark"]
)


@pytest.fixture(scope="module")
def clean(spark, tmp_path_factory):
    path = save(tmp_path_factory.mktemp("clean"), text())
    return read(spark, path)


def test_the_clean_file_is_read_as_typed(clean):
    assert list(clean[3].values()) == [
        90071992547409931,
        "t",
        70,
        "Köln",
        "007",
        1.5,
        datetime.date(2013, 2, 1),
        1,
    ]
    assert list(clean[1].values()) == [4, "c", 81, "None", None, None, None, 1]
    assert (clean[0]["site"], clean[4]["code"]) == ('St. Mary\'s; "A", B|C', "7")


@pytest.mark.contract
@both_ways_in_full
@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(spark, tmp_path, clean, form, large):
    assert read(spark, save(tmp_path, FORMS[form]), large) == clean


@both_ways
def test_messy_years_give_the_clean_figures(spark, tmp_path, monkeypatch, large):
    if large:
        as_large_text(monkeypatch)
    patients = registry().assign(site=lambda f: f.grade.map(lambda g: "Kiel" if g < 5 else "Ulm"))
    words = [{1: "Y", 0: "N"}, {1: "TRUE", 0: "FALSE"}, {1: "ja", 0: "Nein"}]
    dialects = [
        {},
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        {"sep": "\t", "encoding": "utf-16"},
    ]
    for (year, rows), word, dialect in zip(patients.groupby("year"), words, dialects, strict=True):
        rows = rows.assign(death=rows.death.map(word)).drop(columns="year")
        if year == 2014:
            rows = rows.assign(sex=rows.sex.str.lower()).rename(columns=str.upper).iloc[:, ::-1]
        (tmp_path / f"year={year}").mkdir()
        rows.to_csv(tmp_path / f"year={year}" / "part.csv", index=False, **dialect)
    inputs = [tmp_path, tmp_path / "year=2013" / ".." / "year=2013" / "part.csv"]
    result = match(spark, inputs, **{**STUDY, "treated": "T"}, by=["year"], where="site = 'kiel'")
    assert_same_figures(result, match(spark, patients, **STUDY, by=["year"], where="site = 'Kiel'"))
    assert "Spellings of 'sex' that differ only in case" in " ".join(result.warnings)
    found = [
        (item["separator"], item["encoding"], item["decimal"]) for item in result.manifest["inputs"]
    ]
    assert found == [(",", "utf-8", "."), (";", "utf-8", ","), ("\t", "utf-16", ".")]
    assert result.matched.count() == result.attrition.rows_left.iloc[-1]


@both_ways
def test_trailing_zeros_get_a_warning_and_verbatim_keeps_them_apart(spark, tmp_path, large):
    path = save(tmp_path, text(changed(dose_0="410.1", dose_1="410.10", dose_2=" NA")))
    assert "`verbatim`" in source(spark, path, large).warnings[0].text()
    found = read(spark, path, large, verbatim=["dose"])
    assert [row["dose"] for row in found] == [" NA", None, "1.5", "410.1", "410.10"]


@both_ways
def test_settings_resolve_what_is_ambiguous(spark, tmp_path, large):
    rows = changed(
        age_0="1.234",
        age_1="-99,0",
        age_4="1.000,5",
        site_0="NA",
        day_0="01/02/2013",
        site_1="Київ",
        code_4="я",
    )
    path = save(tmp_path, text(rows, ":").replace("ö", "o").encode("cp1251"))
    overrides = {"decimal": ",", "na": ["-99"], "date_order": "mdy", "encoding": "cp1251"}
    *_, third, first, second = read(spark, path, large, **overrides, separator=":")
    assert (first["age"], first["site"], first["day"]) == (1234, "NA", datetime.date(2013, 1, 2))
    assert (second["age"], second["site"], third["age"]) == (None, "Київ", 1000.5)


def test_dates_that_are_all_written_alike_need_no_order(spark, tmp_path):
    rows = changed(day_0="01/02/2013", day_1="02/01/2013", day_2="01/02/2013", day_4="")
    days = [row["day"] for row in read(spark, save(tmp_path, text(rows)))]
    assert days == ["01/02/2013", None, None, "01/02/2013", "02/01/2013"]


LONG = [HEADER, *TABLE * 3]
FAULTS = {
    "short row": (text([*LONG, TABLE[0][:5], TABLE[1]]), "line 17, has 5 fields where 8"),
    "long row": (text([*LONG, [*TABLE[0], "x"]]), "line 17, has 9 fields where 8"),
    "long row ending empty": (text([*LONG, [*TABLE[0], ""]]), "line 17, has 9 fields where 8"),
    "cut short": (text()[:-12], "line 6, has 7 fields"),
    "unclosed quote": (text().replace("2013-12-31,0", '2013-12-31,"0'), "line 6, has an unclosed"),
    "stray quote": (text().replace("Köln", '"Köln', 1), "line 2, has an unclosed"),
    "truncated gzip": (gzip.compress(text(LONG).encode())[:-20], "truncated"),
    "truncated utf-16": (text().encode("utf-16")[:-1], "cut short"),
    "two tables": (text() + text(), "line 7, starts a second table"),
    "empty": ("\n", "is empty"),
    "no header": (text(TABLE), "none of the columns"),
    "missing column": (text([row[:-1] for row in LONG]), "has no column 'death'"),
    "column twice": (text([[*row, row[2]] for row in LONG]), "2 columns called 'age'"),
    "text in a number": (text(changed(age_3="Secret")), "line 5, column 'age', holds text.*`na`"),
    "thousands": (text(changed(age_3="1,234")), "line 5, column 'age'.*`decimal`"),
    "point among semicolons": (
        text(changed(age_1="1.234", age_4="1", dose_0="", dose_4=""), ";"),
        "line 3, column 'age'.*`decimal`",
    ),
    "day or month": (text(changed(day_0="01/02/2013")), "line 2, column 'day'.*`date_order`"),
    "both orders": (
        text(changed(day_0="13/02/2013", day_1="02/13/2013")),
        "column 'day'.*`date_order`",
    ),
    "two encodings": (
        text().encode().replace("ö".encode(), b"\xf6", 1),
        "line 2, is not UTF-8.*`encoding`",
    ),
    "another script": (text().replace("Köln", "Київ").encode("cp1251"), "`encoding`"),
}


@pytest.mark.contract
@both_ways_in_full
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_stops_the_run_and_says_where(spark, tmp_path, fault, large):
    content, message = FAULTS[fault]
    with pytest.raises(dem.DemError, match=rf"patients\.csv.*{message}") as caught:
        read(spark, save(tmp_path, content), large)
    assert not any(value in str(caught.value) for value in ("Secret", "Köln", "9007199"))


def test_a_third_value_in_a_binary_outcome_is_placed(spark, tmp_path):
    path = save(tmp_path, text(changed(death_2="unknown")))
    with pytest.raises(dem.DemError, match=r"'death' is declared binary.*patients\.csv, line 4"):
        dem.match(path, spark=spark, **SETTINGS)


@pytest.mark.contract
def test_a_fault_or_an_encoding_far_into_a_large_file_is_found(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("dem_spark.reading.formats.dialect._HEAD_BYTES", 200)
    plain = [HEADER, *[TABLE[3]] * 30]
    path = save(tmp_path, text([*plain, TABLE[0]]).encode("cp1252"))
    assert read(spark, path, large=True)[-1]["site"] == "Köln"
    path = save(
        tmp_path,
        gzip.compress(text([HEADER, *([i, *TABLE[3][1:]] for i in range(30_000))]).encode())[:-50],
    )
    with pytest.raises(dem.DemError, match="truncated"):
        read(spark, path, large=True)


words = st.text('ab ,;|\t"\n\\äß', min_size=1, max_size=6).map(lambda word: f"x{word}x")
tables = st.lists(
    st.tuples(words, st.integers(-999, 999).map(lambda n: n / 4)), min_size=1, max_size=5
)
dialects = st.tuples(
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Title\n", "a;b\n\n"]),
    st.booleans(),
)


@both_ways
def test_generated_tables_survive_random_dialects(spark, tmp_path_factory, large):
    @settings(max_examples=15 if large else 60)
    @given(tables, dialects)
    def check(table, dialect):
        separator, end, quoting, encoding, title, gzipped = dialect
        rows = [["id", "arm", "site", "age"], *([i, "t", *row] for i, row in enumerate(table))]
        data = (title.replace("\n", end) + text(rows, separator, end, quoting=quoting)).encode(
            encoding
        )
        path = save(tmp_path_factory.mktemp("generated"), gzip.compress(data) if gzipped else data)
        found = read(spark, path, large, covariates=["site", "age"], outcomes=[])
        assert [(row["site"], row["age"]) for row in found] == table

    check()
