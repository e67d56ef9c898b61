"""A later read of the patients sees the same data, or stops and names the file."""

import math
import os
import shutil

import pandas as pd
import pytest
from pyspark.sql import functions as F

import dem_spark as dem
from dem_spark.pipeline import run
from tests.cohorts import match, needs_sail, registry
from tests.conftest import as_large_text, needs

STUDY = {"covariates": ["sex"], "outcomes": ["death"], "id": "id"}
CHANGED = "The input changed.*patients"


def rewritten(file):
    """With the opposite outcomes, and as a rule the same size."""
    flipped = registry().assign(death=lambda rows: 1 - rows.death)
    flipped.to_csv(file) if file.suffix == ".csv" else flipped.to_parquet(file)


@pytest.fixture
def file(tmp_path):
    registry().to_parquet(tmp_path / "patients.parquet")
    return tmp_path / "patients.parquet"


def deaths(frame):
    return frame.agg(F.sum("death")).collect()[0][0]


def test_a_rewritten_file_stops_every_later_read_of_the_patients(spark, file, tmp_path):
    result = match(spark, file, **STUDY)
    held = result.matched.where("age > 60").select("death")
    assert len(held.collect()) == (registry().age > 60).sum()
    rewritten(file)
    for read in (lambda: result.write(tmp_path / "out"), lambda: result.weights, result.pairs):
        with pytest.raises(dem.DemError, match=f"{CHANGED}.parquet was rewritten"):
            read()
    for read in (held.collect, held.count, held.first):
        with pytest.raises(Exception, match=f"{CHANGED}.parquet was rewritten"):
            read()
    assert not (tmp_path / "out").exists()


def test_a_moved_file_is_named_and_bars_only_what_needs_the_patients(spark, file, tmp_path):
    result = match(spark, file, **STUDY, weights=False)
    clusters = result.clusters
    file.rename(tmp_path / "elsewhere.parquet")
    with pytest.raises(dem.DemError, match=f"{CHANGED}.parquet was moved or removed"):
        _ = result.unmatched
    assert clusters.count() == result.write(tmp_path / "out").clusters.count() == 2


def test_clusters_that_were_released_are_not_computed_from_another_file(spark, file):
    result = match(spark, file, **STUDY)
    held = result.clusters.select("dem_death_events_treated")
    events = sorted(result.clusters.select(held.columns).collect())
    result.release()
    rewritten(file)
    with pytest.raises(dem.DemError, match=CHANGED):
        _ = result.clusters
    try:
        assert sorted(held.collect()) == events
    except Exception as error:
        assert "The input changed" in str(error)


def test_a_file_that_changes_during_a_run_leaves_no_result(spark, file, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "check_scan", lambda *arguments, **options: rewritten(file))
    with pytest.raises(dem.DemError, match=CHANGED):
        match(spark, file, **STUDY, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("large", [False, True])
def test_text_is_served_from_its_copy_or_stops(spark, tmp_path, monkeypatch, large):
    if large:
        as_large_text(monkeypatch)
    registry().to_csv(tmp_path / "patients.csv")
    result = match(spark, tmp_path / "patients.csv", **STUDY)
    rewritten(tmp_path / "patients.csv")
    if large:
        with pytest.raises(dem.DemError, match=f"{CHANGED}.csv was rewritten"):
            _ = result.matched
    else:
        assert deaths(result.matched) == deaths(result.weights) == registry().death.sum()


@needs_sail
def test_a_commit_to_a_delta_table_does_not_reach_the_weights(spark, tmp_path):
    table, rows = str(tmp_path / "patients"), spark.createDataFrame(registry())
    rows.write.format("delta").save(table)
    result = match(spark, table, **STUDY)
    rows.withColumn("death", F.lit(0).cast("long")).write.format("delta").mode("overwrite").save(
        table
    )
    assert deaths(result.weights) == registry().death.sum()
    assert result.manifest["inputs"][0]["version"] == 0


@needs_sail
def test_a_delta_table_that_is_built_anew_is_another_one(spark, tmp_path):
    table = tmp_path / "patients"
    spark.createDataFrame(registry()).write.format("delta").save(str(table))
    result = match(spark, table, **STUDY)
    shutil.rmtree(table)
    flipped = registry().assign(death=lambda rows: 1 - rows.death)
    spark.createDataFrame(flipped).write.format("delta").save(str(table))
    with pytest.raises(dem.DemError, match=f"{CHANGED} was removed or made anew"):
        _ = result.matched


@pytest.mark.contract
@pytest.mark.parametrize("released", [False, True])
def test_the_patients_are_not_read_again_in_another_time_zone(spark, conf, tmp_path, released):
    start = pd.Timestamp("2020-12-31", tz="UTC")
    patients = registry().assign(seen=lambda rows: start + pd.to_timedelta(rows.id % 48, unit="h"))
    conf("spark.sql.session.timeZone", "UTC")
    result = match(spark, patients, **STUDY, where="seen <= '2020-12-31'")
    if released:
        result.release()
    conf("spark.sql.session.timeZone", "Asia/Tokyo")
    for read in (lambda: result.write(tmp_path / "out"), lambda: result.matched, result.pairs):
        with pytest.raises(dem.DemError, match="zone UTC, and the session's is now Asia/Tokyo"):
            read()
    conf("spark.sql.session.timeZone", "UTC")
    chosen = (patients.id % 48 < 24).sum()
    assert result.matched.count() == result.weights.where("dem_weight > 0").count() == chosen


def test_a_condition_on_the_clock_must_choose_the_same_rows_for_the_weights(spark, file, tmp_path):
    coin = "pmod(xxhash64(id, unix_micros(current_timestamp())), 2) = 0"
    with pytest.raises(dem.DemError, match="depends on chance or on the clock"):
        match(spark, file, **STUDY, where=coin).write(tmp_path / "out")


def test_an_spss_file_is_not_read_again_after_a_change(spark, tmp_path):
    write = needs("pyreadstat").write_sav
    write(registry(), str(tmp_path / "patients.sav"))
    result = match(spark, tmp_path / "patients.sav", **STUDY)
    write(registry(seed=2), str(tmp_path / "patients.sav"))
    with pytest.raises(dem.DemError, match=f"{CHANGED}.sav was rewritten"):
        _ = result.matched


def in_place(file, patients):
    """So that no engine can tell by its size or time."""
    before = file.stat() if file.exists() else None
    patients.to_parquet(file, compression=None, use_dictionary=False, write_statistics=False)
    if before:
        assert file.stat().st_size == before.st_size
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def swapped(patients, column):
    """Two patients of one cluster and arm trade values, so that the clusters' totals stay."""
    alike = patients[(patients.arm == "t") & (patients.sex == "Male")].drop_duplicates(column)
    changed = patients.copy()
    changed.loc[alike.index[:2], column] = alike[column].to_numpy()[1::-1]
    return changed


@pytest.mark.parametrize("column", ["death", "stay", "year"])
def test_a_callers_frame_that_gives_other_patients_is_not_stored(spark, tmp_path, column):
    in_place(tmp_path / "a.parquet", registry())
    study = {**STUDY, "outcomes": {"death": "binary", "stay": "continuous"}, "describe": ["year"]}
    result = match(spark, spark.read.parquet(str(tmp_path / "a.parquet")), **study)
    in_place(tmp_path / "a.parquet", swapped(registry(), column))
    with pytest.raises(dem.DemError, match=r"The input changed.*a second scan"):
        result.write(tmp_path / "out")
    assert not (tmp_path / "out").exists()
    for take in (lambda: result.matched, lambda: result.weights, result.pairs):
        with pytest.raises(dem.DemError, match=r"The input changed.*a second scan"):
            take()


@pytest.mark.contract
@pytest.mark.parametrize("bins", [{}, {"age": [70]}, {"age": {"width": 10}}], ids=str)
def test_the_last_bit_counts_where_it_moves_a_patient_to_another_cluster(spark, tmp_path, bins):
    def with_first_age(age):
        return registry().assign(age=lambda rows: [age, *rows.age[1:].round(-1)])

    in_place(tmp_path / "a.parquet", with_first_age(70.0))
    patients = spark.read.parquet(str(tmp_path / "a.parquet"))
    result = match(spark, patients, covariates=["age"], bins=bins)
    assert result.weights.count() == 400
    in_place(tmp_path / "a.parquet", with_first_age(math.nextafter(70, 0)))
    with pytest.raises(dem.DemError, match=r"The input changed.*a second scan"):
        result.write(tmp_path / "out")


def test_made_up_ids_and_the_last_bits_of_a_sum_are_no_change(spark, tmp_path):
    in_place(tmp_path / "a.parquet", registry())
    patients = spark.read.parquet(str(tmp_path / "a.parquet")).selectExpr(
        *("id", "arm", "sex", "stay", "CAST(age AS FLOAT) AS age", "death = 1 AS died"),
        "CAST(grade AS DECIMAL(20, 2)) AS price",
        "make_date(CAST(year AS INT), 1, 1) AS day",
        "CAST(make_date(CAST(year AS INT), 1, 1) AS TIMESTAMP) AS moment",
    )
    study = {"covariates": ["sex", "day", "moment", "price", "age"], "bins": {"age": [70]}}
    outcomes = {"died": "binary", "stay": "continuous"}
    result = match(spark, patients, **study, outcomes=outcomes, id="id", where="stay > 5.005")
    rounded = registry().assign(id=lambda r: r.id + 7, stay=lambda r: r.stay * (1 + 1e-15))
    in_place(tmp_path / "a.parquet", rounded)
    assert result.write(tmp_path / "out").manifest["tables"]["weights"]["rows"] == 400
    assert result.matched.count() + result.unmatched.count() == (registry().stay > 5.005).sum()
