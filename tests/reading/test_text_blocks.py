"""Large text on one machine, which is parsed in blocks."""

import csv
import random

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.engine.abilities import reads_temporary_files
from tests.cohorts import assert_same_figures, match, registry, rows

STUDY = {"covariates": ["sex", "grade", "ward"], "outcomes": ["death"], "id": "id", "control": None}
WARDS = ['the "old" wing', "north,\nupstairs", "Süd", '"\n"', "7 West"]


@pytest.fixture
def in_blocks(spark, monkeypatch):
    if not reads_temporary_files(spark):
        pytest.skip("needs an engine on this machine")
    monkeypatch.setattr("dem_spark.reading.formats.text.DRIVER_BYTES", 0)
    return lambda size: monkeypatch.setattr(
        "dem_spark.reading.formats.blocks.BLOCK_CHARACTERS", size
    )


@pytest.fixture(scope="module")
def patients():
    draw = random.Random(3)
    table = registry(300)
    return table.assign(ward=[draw.choice(WARDS) for _ in table.index])


@pytest.mark.contract
@pytest.mark.parametrize(
    ("size", "quoting"),
    [
        (700, csv.QUOTE_NONNUMERIC),
        pytest.param(90, csv.QUOTE_MINIMAL, marks=pytest.mark.thorough),
        pytest.param(10**6, csv.QUOTE_ALL, marks=pytest.mark.thorough),
    ],
)
def test_quoted_text_is_read_wherever_a_block_ends(
    spark, patients, in_blocks, tmp_path, size, quoting
):
    patients.to_csv(tmp_path / "a.csv", index=False, quoting=quoting, lineterminator="\r\n")
    in_blocks(size)
    result = match(spark, tmp_path / "a.csv", **STUDY)
    assert_same_figures(result, match(spark, patients, **STUDY))
    found = pd.DataFrame(rows(result.matched)).set_index("id")
    assert len(found) > 200
    for name in ("ward", "stay", "home"):
        assert found[name].to_dict() == patients.set_index("id")[name][found.index].to_dict()


@pytest.mark.contract
@pytest.mark.parametrize("fault", ['9,t,"Male,1,0,x', "9,t,Male,1,0,x,y", '9,t,"Ma"le,1,0,x'])
def test_a_fault_in_a_late_block_is_named_as_in_a_small_file(spark, tmp_path, request, fault):
    sound = [f"{i},{'tc'[i % 2]},Male,1,0,x" for i in range(400)]
    lines = ["id,arm,sex,grade,death,ward", *sound[:350], fault, *sound[350:]]
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    with pytest.raises(dem.DemError, match="352") as small:
        match(spark, tmp_path / "a.csv", **STUDY)
    request.getfixturevalue("in_blocks")(500)
    with pytest.raises(dem.DemError) as large:
        match(spark, tmp_path / "a.csv", **STUDY)
    assert str(large.value) == str(small.value)


def test_many_small_files_in_folders_are_read_as_one_table(spark, patients, in_blocks, tmp_path):
    for number in range(30):
        for year, some in patients[number::30].groupby("year"):
            (tmp_path / f"year={year}").mkdir(exist_ok=True)
            some.drop(columns="year").to_csv(tmp_path / f"year={year}/{number}.csv", index=False)
    in_blocks(10_000)
    study = {**STUDY, "by": ["year"]}
    result = match(spark, tmp_path, **study)
    assert_same_figures(result, match(spark, patients, **study))
    found = pd.DataFrame(rows(result.weights)).set_index("id")
    for name in ("ward", "year"):
        assert found[name].to_dict() == patients.set_index("id")[name].to_dict()


def test_the_next_file_does_not_close_an_open_quote(spark, in_blocks, tmp_path):
    header = "id,arm,sex,grade,death,ward\n"
    (tmp_path / "a.csv").write_text(f'{header}1,t,Male,1,0,x\n2,c,Male,1,0,"x\n')
    (tmp_path / "b.csv").write_text(f'{header}3,t,Male,1,0,x"\n4,c,Male,1,0,x\n')
    in_blocks(10**6)
    with pytest.raises(dem.DemError, match=r"a\.csv, line 3, has an unclosed"):
        match(spark, tmp_path, **STUDY)
