"""dem-spark export, read back by other libraries."""

import csv
import datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dem_spark as dem
from dem_spark import cli, export
from dem_spark.export import excel
from dem_spark.export.formulas import as_text
from dem_spark.export.plain import write_csv
from dem_spark.export.stata import stata_names
from dem_spark.export.tables import Rows
from tests.cohorts import match, rows
from tests.conftest import FORMAT_1

TEXTS = ["=1+1", "-2+3", "@x", "#N/A", 'a, "b"\nc', "Köln", "-5", "+"]
NAME = "a very long name, of over thirty-two characters"
MOMENT = datetime.datetime(2020, 3, 29, 1, 30)


@pytest.fixture(scope="module")
def stored(spark, tmp_path_factory):
    patients = pd.DataFrame({"=text": TEXTS * 6, "arm": list("tcc") * 16}).assign(
        id=[f"{i:04}" for i in range(48)],
        nhs=[2**60 + i % 8 for i in range(48)],
        day=datetime.date(1899, 1, 1),
        moment=pd.Timestamp(MOMENT, tz="UTC"),
        dose=pd.Series([6.1] * 48, dtype="float32"),
        **{NAME: [1, None] * 24},
    )
    folder = tmp_path_factory.mktemp("export") / "result"
    covariates = [name for name in patients if name not in ("arm", "id")]
    return match(spark, patients, covariates=covariates, id="id", output=folder)


def run(result, file, *flags):
    cli.task(["export", str(getattr(result, "path", result)), "--to", str(file), *flags])
    return file


def as_lists(frame):
    return frame.astype(object).where(frame.notna(), None).sort_values("id").to_dict("list")


def test_csv_keeps_every_digit_and_defuses_formulas(stored, tmp_path, capsys):
    with run(stored, tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        found = sorted(csv.DictReader(file), key=lambda row: row["id"])
    assert [row["'=text"] for row in found[:8]] == ["'=1+1", "'-2+3", "'@x", *TEXTS[3:]]
    assert [found[1][name] for name in ("id", "nhs", "dose", NAME)] == [
        "0001",
        str(2**60 + 1),
        "6.1",
        "",
    ]
    weights = {row["id"]: row["dem_weight"] for row in rows(stored.weights)}
    assert {row["id"]: float(row["dem_weight"]) for row in found} == weights
    assert "apostrophe, in the heading, '=text'" in capsys.readouterr().err


def test_a_formula_is_defused_wherever_a_cell_may_start():
    marked = ["'＝1+1", "' ＋a", "'－a", "'＠a", "a;'=1+1;b", "a;' -b", "a;'\"=1", "a;''=1"]
    marked += ["a\t'@b", "a\r\n'+b", "a;'-1\t*b", "a,'=1", "a|'@SUM(1)", "'-1 (2)+b", "'\tb"]
    plain = [None, "a;b", "-", "a;-", "1;-2;3", "a=b", "x@y", "[-inf, -1.5)", "-1,200.50 (0.300)"]
    marked, plain = [*marked, "'+1 (2 to a)"], [*plain, "+1.5 (-2 to +3)", "-1 (no interval)"]
    texts = [text.replace("'", "", 1) for text in marked]
    found, any_marked = as_text(pa.chunked_array([texts, plain]))
    assert (found.to_pylist(), any_marked) == (marked + plain, True)
    assert not as_text(pa.array(plain))[1]


def test_csv_spells_true_and_false_as_r_reads_them(tmp_path):
    words = ["true", "False", None]
    table = pa.table({"flag": [True, False, None], "death": words, "word": words})
    write_csv(Rows("", table.schema, iter([table]), 3, yes_no=["death"]), tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert lines[1:] == ['TRUE,TRUE,"true"', 'FALSE,FALSE,"False"', ",,"]


def test_a_workbook_holds_text_as_text(stored, tmp_path):
    heading, *body = openpyxl.load_workbook(run(stored, tmp_path / "a.XLSX")).active.iter_rows()
    assert not any(cell.data_type in "fe" for row in (heading, *body) for cell in row)
    cells = pd.DataFrame(
        [[c.value for c in row] for row in body], columns=[c.value for c in heading]
    )
    found = as_lists(cells)
    assert found["=text"][:8] == TEXTS
    firsts = [found[name][1] for name in ("id", "nhs", "dose", "day", "moment", NAME)]
    assert firsts == ["0001", str(2**60 + 1), 6.1, "1899-01-01", MOMENT, None]


def test_stata_gets_names_that_it_can_hold_and_the_others_as_labels(stored, tmp_path, capsys):
    with pd.io.stata.StataReader(run(stored, tmp_path / "a.dta")) as reader:
        found, labels = as_lists(reader.read()), reader.variable_labels()
    short = "a_very_long_nam_y_two_characters"
    assert (labels[short], labels["_text"], found["_text"][:8]) == (NAME, "=text", TEXTS)
    firsts = [found[name][1] for name in ("id", "nhs", "dose", "day", "moment", short)]
    assert firsts == ["0001", str(2**60 + 1), 6.1, pd.Timestamp("1899-01-01"), MOMENT, None]
    assert f"'{NAME}' is {short}" in capsys.readouterr().err


def test_stata_names_stay_apart():
    names = ["a b", "a_b", "a.b", "1st", "if", "Größe", "x" * 40, "x" * 41]
    long = "x" * 15 + "_" + "x" * 16
    assert stata_names(names) == [
        "a_b_2",
        "a_b",
        "a_b_3",
        "_1st",
        "_if",
        "Größe",
        long,
        long[:30] + "_2",
    ]


def test_parquet_and_the_long_pairs_keep_their_types(stored, tmp_path):
    flags = ["--table", "pairs", "--ratio", "2", "--long=true", "--seed", "3"]
    found = pq.read_table(run(stored, tmp_path / "pairs.parquet", *flags)).to_pylist()
    weights = {
        row["id"]: row for row in pq.read_table(run(stored, tmp_path / "w.parquet")).to_pylist()
    }
    expected = sorted(
        rows(stored.pairs(3, 2, True)), key=lambda r: (r["dem_pair"], r["arm"] != "t", r["id"])
    )
    assert [(r["dem_pair"], r["id"]) for r in found] == [(r["dem_pair"], r["id"]) for r in expected]
    assert all(row[k] == weights[row["id"]][k] for row in found for k in row if k != "dem_pair")
    assert found[0]["moment"] == MOMENT.replace(tzinfo=datetime.timezone.utc)


@pytest.mark.parametrize("ending", export.WRITERS)
def test_every_table_of_an_older_result_needs_no_engine(tmp_path, monkeypatch, ending):
    monkeypatch.setattr("dem_spark.result.stored.get_session", None)
    result = dem.load(FORMAT_1)
    read = {".csv": pd.read_csv, ".xlsx": pd.read_excel, ".dta": pd.read_stata}.get(
        ending, pd.read_parquet
    )
    sizes = {name: own["rows"] for name, own in result.manifest["tables"].items()}
    sizes |= {"survival": 0, "table1": len(result.table1()), "table2": len(result.table2())}
    for name, size in sizes.items():
        assert len(read(run(FORMAT_1, tmp_path / f"{name}{ending}", "--table", name))) == size
    found = read(tmp_path / f"effects{ending}").estimate
    assert list(found) == pytest.approx(list(result.effects.estimate), rel=1e-12)


def test_a_failed_export_leaves_what_was_there(tmp_path, monkeypatch):
    file = tmp_path / "a.xlsx"
    file.write_text("mine")
    with pytest.raises(dem.DemError, match="Add --overwrite"):
        run(FORMAT_1, file)
    monkeypatch.setattr(excel, "ROWS", 399)
    with pytest.raises(dem.DemError, match=r"over 399 rows, Excel's limit. Export it as \.csv"):
        run(FORMAT_1, file, "--overwrite")

    def full_disk(rows, path):
        open(path, "w").close()
        raise OSError(28, "")

    monkeypatch.setitem(export.WRITERS, ".csv", full_disk)
    with pytest.raises(dem.DemError, match="No space left"):
        run(FORMAT_1, tmp_path / "b.csv")
    assert [(own.name, own.read_text()) for own in tmp_path.iterdir()] == [("a.xlsx", "mine")]
    monkeypatch.setattr(excel, "ROWS", 400)
    assert len(pd.read_excel(run(FORMAT_1, file, "--overwrite"))) == 400


@pytest.mark.parametrize(
    ("file", "flags", "said"),
    [
        ("a.sav", [], "End its name in '.csv'"),
        ("a.csv", ["--table", "weight"], "Did you mean 'weights'"),
        ("a.csv", ["--table", "sites"], "the study has no `site`"),
        ("a.csv", ["--seed", "0"], "--seed goes only with --table pairs"),
        ("a.dta", ["--table", "effects", "--codes"], "--codes goes only with the patients"),
        (FORMAT_1 / "a.csv", [], "inside the result"),
    ],
)
def test_a_wrong_request_says_what_to_type(tmp_path, file, flags, said):
    with pytest.raises(dem.DemError, match=said):
        run(FORMAT_1, tmp_path / file, *flags)
