"""A folder that commit dd50d60 wrote, with every table of its release. Never regenerate it."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dem_spark as dem
from tests.cohorts import ARMS, EXACT_TABLES, assert_same_figures, in_hospitals
from tests.conftest import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "format-1-all-tables"
SMALL_TABLES = (*EXACT_TABLES, "survival", "levels", "representation")
STUDY = {
    **ARMS,
    "id": "id",
    "covariates": ["age", "sex", "unit"],
    "bins": {"age": [70]},
    "outcomes": {
        "death": "binary",
        "stay": "continuous",
        "home": "categorical",
        "status": {"time": "time", "event": "stroke", "censored": "alive", "at": [3, 6]},
    },
    "by": ["year"],
    "describe": ["creatinine", "stage", "smoker", "payer"],
    "site": "site",
    "labels": {"age": "Age in years", "sex": {"label": "Sex", "values": {"Female": "Women"}}},
    "min_cell": 11,
}


def patients(seed=1):
    """Those of seed 1 are in the folder. A rare value of `unit` is misspelt, for a warning."""
    table = in_hospitals(300, seed)
    return table.assign(
        id=table.id + 1000 * seed,
        unit=["cardiology"] * 293 + ["amyloidosis"] * 6 + ["amyloidosys"],
        status=(table.pulse % 3).map({0: "alive", 1: "stroke", 2: "dead"}),
    )


@pytest.fixture(scope="module")
def released(spark):
    if int(pa.__version__.split(".")[0]) < 10:
        pytest.skip("this pyarrow lacks the folder's booleans; test_oldest.py checks the message")
    return dem.load(FOLDER, spark=spark)


def assert_holds_the_stored_rows(result, tolerance):
    for name in SMALL_TABLES:
        stored = pq.read_table(FOLDER / name)
        table = getattr(result, name)[stored.column_names]
        table = pa.Table.from_pandas(table, stored.schema, preserve_index=False)
        assert len(stored) > 0
        pd.testing.assert_frame_equal(
            table.to_pandas(ignore_metadata=True),
            stored.to_pandas(ignore_metadata=True),
            rtol=tolerance,
            atol=tolerance,
            obj=name,
        )


def test_every_small_table_opens_as_it_was_stored(released):
    assert_holds_the_stored_rows(released, tolerance=0)


@pytest.mark.contract
def test_every_large_table_opens_whole(released):
    for name in ("clusters", "follow_up", "weights"):
        stored, frame = pd.read_parquet(FOLDER / name), getattr(released, name)
        assert frame.count() == len(stored) > 0
        assert set(stored) <= set(frame.columns)
    assert released.pairs().count() == released.summary.pairs[0]


def test_it_shows_its_labels_and_keeps_its_warnings(released):
    for text in (released.report(), released.table1().to_csv()):
        assert "Age in years" in text and "Women" in text
    assert any("misspelling" in warning for warning in released.warnings)


def test_the_same_study_gives_the_same_figures_today(spark, released):
    today = dem.match(patients(), spark=spark, **STUDY)
    assert_holds_the_stored_rows(today, tolerance=1e-10)
    pd.testing.assert_frame_equal(today.table1(), released.table1())


def test_it_merges_with_a_result_of_today(spark, released):
    later = dem.match(patients(2), spark=spark, **STUDY)
    together = dem.match(pd.concat([patients(1), patients(2)]), spark=spark, **STUDY)
    assert_same_figures(dem.merge([released, later], spark=spark), together, SMALL_TABLES)
