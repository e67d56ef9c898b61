"""The commands `plot` and `collate`, on stored results."""

import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.cli import main
from tests.conftest import FORMAT_1

ALL_TABLES = FORMAT_1.with_name("format-1-all-tables")
BOTH = [f"Main={ALL_TABLES}", f"Age >= 65={FORMAT_1}"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(capsys, *words):
    with pytest.raises(SystemExit, match="2"):
        main(list(map(str, words)))
    return capsys.readouterr().err


def test_collate_writes_the_chosen_numbers_and_the_plot(capsys):
    choice = ["--outcome=death", "--measure=risk_ratio"]
    main(["collate", *BOTH, *choice, "--to=t.csv", "--plot=p.svg"])
    table, printed = pd.read_csv("t.csv"), capsys.readouterr()
    asked = (
        "subgroup == 'all' and estimand == 'atm' and outcome == 'death' and measure == 'risk_ratio'"
    )
    own = [
        dem.load(folder).effects.query(asked).estimate.item() for folder in (ALL_TABLES, FORMAT_1)
    ]
    assert list(table.analysis) == ["Main", "Age >= 65"]
    assert list(table.estimate) == pytest.approx(own)
    assert "death: Risk ratio" in printed.out and "Wrote 2 rows" in printed.err
    assert "Age &gt;= 65" in Path("p.svg").read_text(encoding="utf-8")


def test_collate_masks_its_text_on_request_and_keeps_names_from_running(capsys):
    shutil.copytree(FORMAT_1, "year=2013")
    manifest = Path("year=2013/manifest.json")
    manifest.write_text(manifest.read_text().replace('"min_cell": 5', '"min_cell": 100'))
    words = ["collate", "+SUM(A1)=year=2013", str(FORMAT_1), "--outcome=death", "--text"]
    main([*words, "--masked", "--to=masked.xlsx"])
    sheet = openpyxl.load_workbook("masked.xlsx").active
    _, first, second = sheet.rows
    for cell in second[:-1]:
        assert sheet.column_dimensions[cell.column_letter].width > len(cell.value)
    assert (first[2].value, first[2].data_type, first[4].value) == ("+SUM(A1)", "s", "masked")
    assert (second[2].value, second[4].value[:5]) == ("format-1", "+2.50")
    assert "masked" in capsys.readouterr().out
    main([*words, "--to=plain.csv"])
    assert list(pd.read_csv("plain.csv").iloc[0, [2, 4]].str[:6]) == ["'+SUM(", "+2.50 "]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["collate", *BOTH, "--to=t.csv", "--plot=p.gif"], "End its name in '.pdf'"),
        (["collate", *BOTH, "--plot=p.pdf", "--to=taken.csv"], "Add --overwrite"),
        (["collate", *BOTH, "--to=t.csv", "--masked"], "Add --text"),
        (["collate", *BOTH, "--text"], "goes only with --to"),
        (["collate", *BOTH, "--to=t.csv", "--outcome=deth"], "Did you mean 'death'"),
        (["collate", *BOTH, f"Main={FORMAT_1}"], "Two results are called 'Main'"),
        (["collate", "Main="], "lacks a name or a folder"),
        (["collate", *BOTH, "--to", FORMAT_1 / "t.csv"], "lies inside the result"),
        (["plot", FORMAT_1, "flow", "--to", FORMAT_1 / "p.pdf"], "lies inside the result"),
        (["plot", FORMAT_1, "forrest", "--to=p.pdf"], "Did you mean 'forest'"),
        (["plot", FORMAT_1, "survival", "--to=p.pdf"], "needs an outcome"),
    ],
)
def test_a_refusal_leaves_no_file(words, said, capsys):
    Path("taken.csv").write_text("mine")
    assert said in refusal(capsys, *words)
    assert {file.name: file.read_text() for file in Path().iterdir()} == {"taken.csv": "mine"}


def test_plot_takes_the_choices_and_replaces_a_file_only_if_told(capsys):
    Path("p.svg").write_text("mine")
    words = ["plot", str(ALL_TABLES), "forest", "--to=p.svg", "--outcome=home", "--level=care"]
    assert "Add --overwrite" in refusal(capsys, *words)
    main([*words, "--measure=odds_ratio", "--overwrite"])
    picture = Path("p.svg").read_text(encoding="utf-8")
    assert "home = care" in picture and "Odds ratio" in picture and "= family" not in picture


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "file", "start"),
    [
        ("flow", "p.pdf", b"%PDF"),
        ("survival", "p.PNG", b"\x89PNG"),
        ("balance", "p.tiff", b"II*"),
        ("representation", "p.tif", b"II*"),
        ("distribution", "p.svg", b"<?xml"),
    ],
)
def test_plot_writes_each_kind_and_format(kind, file, start):
    main(["plot", str(ALL_TABLES), kind, "--to", file])
    assert Path(file).read_bytes().startswith(start)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("file", "read"),
    [("t.dta", pd.read_stata), ("t.parquet", pd.read_parquet), ("t.xlsx", pd.read_excel)],
)
def test_collate_writes_each_format(file, read):
    main(["collate", *BOTH, "--to", file])
    expected = dem.collate({"Main": ALL_TABLES, "Age >= 65": FORMAT_1}).table
    assert list(read(file).estimate) == pytest.approx(list(expected.estimate), nan_ok=True)
    main(["collate", *BOTH, "--to", file, "--text", "--overwrite"])
    assert list(read(file).Analysis[:2]) == ["Main", "Age >= 65"]
