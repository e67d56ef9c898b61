"""The same figures, whatever the row order, the file split, the partitions or the engine."""

import hashlib

import pandas as pd
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality

import dem_spark as dem
from tests.cohorts import (
    STUDY,
    TERMS,
    assert_same_figures,
    assert_terms_add_up,
    match,
    only_spark,
    registry,
    rows,
)
from tests.conftest import FORMAT_1

pytestmark = pytest.mark.contract

SETTINGS = {**STUDY, "id": "id", "by": ["year"], "relax": [{"drop": ["grade"]}]}


@pytest.fixture(scope="module")
def result(spark):
    return match(spark, registry(), **SETTINGS)


def test_every_engine_gives_the_stored_figures_and_labels(spark, result):
    stored = dem.load(FORMAT_1, spark=spark)
    # A convolution's last bit depends on the processor's vector instructions.
    shares = ["share_significant_higher", "share_significant_lower"]
    for name in ("effects", "crude", "balance", "attrition", "rounds"):
        written = pq.read_table(FORMAT_1 / name).column_names
        assert list(getattr(result, name))[: len(written)] == written
        if name == "balance":  # whose last bits were open in that release
            pd.testing.assert_frame_equal(
                result.balance[written], stored.balance[written], rtol=1e-12
            )
        else:
            assert_same_figures(result, stored, [name], set(getattr(result, name)) - set(written))
    counted = result.summary.query("outcome != 'stay'").drop(columns=[*shares, "log10_matchings"])
    assert counted.equals(stored.summary.loc[counted.index, counted.columns])
    assert list(result.distribution.probability) == pytest.approx(
        list(stored.distribution.probability), rel=1e-12
    )
    assert rows(result.weights.orderBy("id")) == rows(stored.weights.orderBy("id"))


@pytest.mark.usefixtures("distributed")
def test_shuffled_rows_in_other_files_and_partitions_change_no_bit(spark, conf, result, tmp_path):
    shuffled = registry().sample(frac=1, random_state=3)
    for number, (start, end) in enumerate([(0, 7), (7, 250), (250, 400)]):
        shuffled.iloc[start:end].to_parquet(tmp_path / f"{number}.parquet", index=False)
    conf("spark.sql.shuffle.partitions", "7")
    other = match(spark, tmp_path, **SETTINGS)
    assert_same_figures(other, result)
    assert_df_equality(
        other.weights.orderBy("id"), result.weights.orderBy("id"), ignore_nullable=True
    )
    assert rows(other.pairs(3).orderBy("dem_pair")) == rows(result.pairs(3).orderBy("dem_pair"))


@only_spark
def test_the_other_ansi_mode_and_generated_code_change_no_bit(spark, conf, result):
    conf("spark.sql.ansi.enabled", str(spark.conf.get("spark.sql.ansi.enabled") != "true"))
    conf("spark.sql.codegen.wholeStage", "true")
    conf("spark.sql.codegen.factoryMode", "CODEGEN_ONLY")
    conf("spark.sql.adaptive.enabled", "true")
    assert_same_figures(match(spark, registry(), **SETTINGS), result)


def test_the_terms_of_relaxed_clusters_add_up_to_the_summary(result):
    assert_terms_add_up(result)


@pytest.mark.thorough
def test_a_result_without_the_terms_loads_them_as_null_and_still_merges(spark, result):
    stored = dem.load(FORMAT_1, spark=spark)
    assert stored.clusters.columns == result.clusters.columns
    assert {row[f"dem_stay_{term}"] for row in rows(stored.clusters) for term in TERMS} == {None}
    later = match(spark, registry(seed=2), **SETTINGS)
    merged = dem.merge([stored, later], spark=spark)
    assert_same_figures(merged, match(spark, pd.concat([registry(), registry(seed=2)]), **SETTINGS))
    assert_terms_add_up(merged)


def test_the_label_is_the_documented_hash(result):
    row = rows(result.clusters.limit(1))[0]
    encoding = f"{row['age']}|{row['grade']}|{row['sex']}|{row['year']}"
    assert row["dem_cluster"] == hashlib.sha256(encoding.encode()).hexdigest()[:32]


@only_spark
def test_a_file_that_changed_is_not_answered_from_the_cache(spark, tmp_path):
    sizes = []
    for size in (50, 80):
        registry(size).to_parquet(tmp_path / "patients.parquet")
        result = match(spark, tmp_path / "patients.parquet", covariates=["sex"])
        sizes.append(result.manifest["rows"]["read"])
    assert sizes == [50, 80]
