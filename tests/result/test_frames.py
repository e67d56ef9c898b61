"""A frame that was handed out is whole or raises, and no temporary file outlasts its use."""

import gc
import shutil
from pathlib import Path

import pytest

import dem_spark as dem
from dem_spark.files.temporary import lasting_folder
from tests.cohorts import match, needs_sail, registry
from tests.conftest import ENGINE

STUDY = {"covariates": ["sex", "grade"], "outcomes": ["death"], "id": "id"}


@pytest.fixture
def new_files():
    """The temporary tables that have been written since the test began."""

    def tables():
        return set(Path(lasting_folder().parent.path).glob("**/*.parquet"))

    before = tables()
    return lambda: tables() - before


@pytest.fixture
def spooled(tmp_path, monkeypatch):
    """A text file that an engine on this machine reads through temporary files."""
    monkeypatch.setattr("dem_spark.reading.formats.text.DRIVER_BYTES", 0)
    registry().to_csv(tmp_path / "patients.csv")
    return tmp_path / "patients.csv"


def test_frames_stay_whole_after_write_and_after_the_result_is_dropped(spark, spooled, tmp_path):
    result = match(spark, spooled, **STUDY)
    frames = [result.matched.select("id"), result.clusters.where("grade > 3"), result.pairs()]
    whole = [400, 6, result.summary.pairs[0]]
    result.write(tmp_path / "out")
    del result
    gc.collect()
    assert [frame.count() for frame in frames] == whole


@pytest.mark.contract
@pytest.mark.skipif(ENGINE == "connect", reason="needs an engine on this machine")
def test_release_frees_the_files_and_the_tables_are_then_made_anew(spark, spooled, new_files):
    result = match(spark, spooled, **STUDY)
    assert new_files()
    result.release()
    assert not new_files()
    assert result.matched.count() == 400
    result.release()
    assert not new_files()


@needs_sail
def test_the_files_go_with_the_last_frame(spark, spooled, new_files):
    result = match(spark, spooled, **STUDY)
    derived = spark.range(1).crossJoin(result.matched.select("age"))
    result.release()
    assert derived.count() == 400
    del derived
    assert not new_files()
    match(spark, spooled, **STUDY)
    gc.collect()
    assert not new_files()


@needs_sail
def test_a_merge_is_made_anew_after_its_parts_and_itself_were_released(spark):
    parts = [match(spark, registry(seed=seed), **STUDY) for seed in (1, 2)]
    merged = dem.merge(parts, spark=spark)
    for result in (*parts, merged):
        result.release()
    assert merged.clusters.groupBy().sum("dem_pairs").first()[0] == merged.summary.pairs[0]


@needs_sail
def test_temporary_files_that_were_cleared_away_are_not_taken_for_empty(spark, new_files):
    result = match(spark, registry(), **STUDY)
    held = result.clusters
    for file in new_files():
        file.unlink()
    for read in (held.count, result.diagnose):
        with pytest.raises(dem.DemError, match="were removed"):
            read()


@needs_sail
def test_a_stored_table_whose_folder_is_gone_is_not_taken_for_empty(spark, tmp_path):
    result = match(spark, registry(), **STUDY, output=tmp_path / "out")
    held = result.weights
    assert (
        held.join(result.clusters, held.dem_cluster == result.clusters.dem_cluster).count() == 400
    )
    shutil.rmtree(tmp_path / "out")
    with pytest.raises(dem.DemError, match="moved or removed"):
        held.count()
    match(spark, registry(seed=2), **STUDY, output=tmp_path / "out")
    with pytest.raises(dem.DemError, match="was replaced"):
        _ = result.matched
