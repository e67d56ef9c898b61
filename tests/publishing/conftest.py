import pytest

from dem_spark.engine.catalog import Catalog
from tests.conftest import ENGINE


@pytest.fixture
def schema(spark, tmp_path, monkeypatch):
    """The schema `studies`, in the session's catalog, which here passes for a lasting one."""
    if ENGINE == "sail":
        pytest.skip("needs Spark's catalog")
    monkeypatch.setattr(Catalog, "why_it_vanishes", lambda self, table: None)
    folder = tmp_path / "studies"
    spark.sql(f"CREATE SCHEMA studies LOCATION '{folder.as_uri()}'")
    yield folder
    spark.sql("DROP SCHEMA studies CASCADE")


def table_names(spark):
    """Spark also lists the temporary views of other tests, under whichever schema."""
    rows = spark.sql("SHOW TABLES IN studies").collect()
    return {row.tableName for row in rows if not row.isTemporary}
