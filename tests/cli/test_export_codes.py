"""export --codes gives back the codes that the files had, or says why it cannot."""

import pandas as pd
import pytest

import dem_spark as dem
from tests.cli.test_export import run
from tests.conftest import needs

PATIENTS = pd.DataFrame(
    {
        "id": range(12),
        "arm": [1, 2] * 6,
        "death": [0, 0, 1] * 4,
        "stroke": [1, 2, 2] * 4,
        "grade": [1, 1, 7, 7, None, None] * 2,
        "dose": [1.5, 2] * 6,
        "source": [1, 3] * 6,
        "sex": ["m", "f"] * 6,
        "ward": [1, 2] * 6,
        "nyha": [1, 1, 2, 2] * 3,
    }
)
LABELS = {
    "arm": {1: "Új", 2: "Usual"},
    "death": {0: "No", 1: "Yes"},
    "stroke": {1: "Yes", 2: "No"},
    "grade": {1: "mild", 2: "severe"},
    "dose": {1.5: "low", 2: "high"},
    "source": {1: "other", 2: "other", 3: "clinic"},
    "sex": {"m": "Male", "f": "Female"},
    "ward": {1: "East", 2: "West"},
}
CODED = ["id", "arm", "death", "stroke", "grade", "dose", "nyha"]


@pytest.fixture(scope="module")
def labelled(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("codes")
    swapped = LABELS | {"ward": {1: "West", 2: "East"}}
    for name, rows, labels in (("a", PATIENTS[:6], LABELS), ("b", PATIENTS[6:], swapped)):
        needs("pyreadstat").write_sav(
            rows,
            str(folder / f"{name}.sav"),
            variable_value_labels=labels,
            column_labels={"death": "Died", "grade": "Grade"},
        )
    return dem.match(
        folder / "*.sav",
        spark=spark,
        id="id",
        treatment="arm",
        treated="Új",
        covariates=["grade", "nyha"],
        groups={"nyha": {"2": [1]}},
        outcomes=["death", "stroke"],
        describe=["dose", "source", "sex", "ward"],
        labels={
            "grade": {"label": "Severity", "values": {1: "Slight", 7: "Odd"}},
            "nyha": {"values": {1: "I", 2: "The name of a group"}},
        },
        output=folder / "result",
    )


def test_stata_gets_the_codes_with_their_labels(labelled, tmp_path, capsys):
    found, meta = needs("pyreadstat").read_dta(str(run(labelled, tmp_path / "a.dta", "--codes")))
    found = found.sort_values("id", ignore_index=True)
    pd.testing.assert_frame_equal(found[CODED].astype(float), PATIENTS[CODED].astype(float))
    assert meta.variable_value_labels == {
        **{name: LABELS[name] for name in ("arm", "death", "stroke")},
        "grade": {1: "Slight", 2: "severe", 7: "Odd"},
        "dose": {2: "high"},
        "nyha": {1: "I"},
    }
    assert [meta.column_names_to_labels[n] for n in ("death", "grade")] == ["Died", "Severity"]
    assert list(found.loc[0, ["source", "sex", "ward"]]) == ["other", "Male", "East"]
    assert set(pd.read_stata(tmp_path / "a.dta").arm) == {"Új", "Usual"}
    warnings = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert [line.split("'")[1] for line in warnings] == ["source", "sex", "ward", "stroke", "dose"]
    assert "inlist(VARIABLE, 1)" in warnings[3]


@pytest.mark.parametrize(
    ("file", "read", "flags"),
    [
        ("a.csv", pd.read_csv, []),
        ("a.xlsx", pd.read_excel, []),
        ("a.parquet", pd.read_parquet, ["--table", "pairs", "--long"]),
    ],
)
def test_the_other_formats_and_the_pairs_get_the_codes(labelled, tmp_path, file, read, flags):
    found = read(run(labelled, tmp_path / file, "--codes", *flags)).set_index("id").sort_index()
    assert len(found) >= 6
    expected = PATIENTS.set_index("id").loc[found.index, CODED[1:]]
    pd.testing.assert_frame_equal(found[CODED[1:]], expected, check_dtype=False)


@pytest.mark.thorough
def test_a_yes_no_outcome_in_words_gets_1_and_0(spark, tmp_path):
    words = ["True", "TRUE", "False"] * 4
    study = {"covariates": ["nyha"], "outcomes": ["death"], "output": tmp_path / "result"}
    study |= {"treatment": "arm", "treated": 1, "labels": {"death": {"values": {"true": "Dead"}}}}
    result = dem.match(PATIENTS.assign(death=words), spark=spark, id="id", **study)
    found, meta = needs("pyreadstat").read_dta(str(run(result, tmp_path / "a.dta", "--codes")))
    assert list(found.sort_values("id").death) == [1, 1, 0] * 4
    assert meta.variable_value_labels == {"death": {0: "False", 1: "Dead"}}
