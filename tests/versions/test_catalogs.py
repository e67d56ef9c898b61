"""Tables by name. A stand-in session gives the answers that Spark's connectors document."""

import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import Row

import dem_spark as dem
from dem_spark.reading.versions.named import pinned
from tests.cohorts import only_spark
from tests.versions.writers import FIRST, study

NAME = "`main`.`my ``db`.`patients`"
SNAPSHOT = 8924558786060583479


class Frame:
    schema = dtypes = ()

    def __init__(self, *rows):
        self.rows = list(rows)

    def limit(self, rows):
        return self

    def collect(self):
        return self.rows


class Session:
    def __init__(self, provider, version):
        self.conf, self.pinned = {}, Frame()
        details = [("id", "bigint"), ("# Detailed Table Information", "")]
        self.answers = {
            f"DESCRIBE TABLE EXTENDED {NAME}": Frame(*details, ("Provider", provider)),
            f"DESCRIBE HISTORY {NAME} LIMIT 1": Frame(Row(version=7)),
            f"DESCRIBE DETAIL {NAME}": Frame(Row(id="first")),
            f"SHOW TBLPROPERTIES {NAME}": Frame(("current-snapshot-id", str(SNAPSHOT))),
            f"SELECT * FROM {NAME} VERSION AS OF {version}": self.pinned,
        }

    def sql(self, statement):
        if statement not in self.answers:
            raise AnalysisException("No.")
        return self.answers[statement]

    def refuse(self, start):
        self.answers = {s: rows for s, rows in self.answers.items() if not s.startswith(start)}

    def open(self, wanted=None):
        return pinned(self, "main.`my ``db`.patients", Frame(), wanted)


@pytest.mark.parametrize(("provider", "number"), [("delta", 7), ("ICEBERG", SNAPSHOT)])
def test_the_newest_version_is_read_until_the_table_loses_it(provider, number):
    session = Session(provider, number)
    frame, version = session.open()
    assert (frame, version.number, version.change()) == (session.pinned, number, None)
    session.refuse("SELECT")
    assert "has lost" in version.change()


def test_a_delta_table_with_another_id_is_another_one():
    session = Session("delta", 7)
    version = session.open().version
    session.answers[f"DESCRIBE DETAIL {NAME}"] = Frame(Row(id="second"))
    assert "made anew" in version.change()


@pytest.mark.parametrize("refused", ["DESCRIBE TABLE", "DESCRIBE HISTORY", "SELECT"])
def test_a_table_whose_history_is_closed_is_read_as_it_is(refused):
    session = Session("delta", 7)
    session.refuse(refused)
    frame, version = session.open()
    assert frame is not session.pinned
    assert version is None


def test_a_version_that_is_asked_for_is_read_or_refused():
    session = Session("delta", 3)
    session.refuse("DESCRIBE HISTORY")
    assert session.open(3).frame is session.pinned
    with pytest.raises(dem.DemError, match="cannot read version 4"):
        session.open(4)
    with pytest.raises(dem.DemError, match="knows no versions"):
        Session("hive", 3).open(3)


def test_a_branch_is_not_pinned_to_the_main_snapshot():
    session = Session("iceberg", SNAPSHOT)
    answers = session.answers.items()
    session.answers |= {s.replace(NAME, f"{NAME}.`branch_x`"): rows for s, rows in answers}
    assert pinned(session, f"{NAME}.branch_x", Frame(), None).version is None
    session.answers |= {s.replace("`patients`", "`tag_list`"): rows for s, rows in answers}
    assert pinned(session, "main.`my ``db`.tag_list", Frame(), None).version.number == SNAPSHOT
    session.conf["spark.wap.branch"] = "x"
    assert session.open().version is None


@pytest.mark.contract
def test_a_view_has_no_versions(spark):
    spark.createDataFrame(FIRST).createOrReplaceTempView("unversioned")
    with pytest.raises(dem.DemError, match="knows no versions of 'unversioned'"):
        study(spark, table="unversioned", input_version=0)


@only_spark
def test_a_parquet_table_is_read_without_a_version_unless_its_folder_has_a_log(spark, tmp_path):
    spark.createDataFrame(FIRST).write.saveAsTable("plain", path=str(tmp_path / "plain"))
    try:
        assert study(spark, table="plain").manifest["inputs"] == [{"table": "plain"}]
        with pytest.raises(dem.DemError, match="knows no versions"):
            study(spark, table="plain", input_version=0)
        for log in ("metadata/v1.metadata.json", f"_delta_log/{0:020}.json"):
            (tmp_path / "plain" / log).parent.mkdir()
            (tmp_path / "plain" / log).write_text("{}")
            kind = "Delta" if "delta" in log else "Iceberg"
            with pytest.raises(dem.DemError, match=f"belongs to a table of {kind}"):
                study(spark, table="plain")
        year = tmp_path / "plain" / "year=2001"
        spark.createDataFrame(FIRST).write.saveAsTable("one_year", path=str(year))
        with pytest.raises(dem.DemError, match="belongs to a table of Delta"):
            study(spark, table="one_year")
    finally:
        spark.sql("DROP TABLE IF EXISTS one_year")
        spark.sql("DROP TABLE plain")


@only_spark
def test_a_name_is_not_filled_in_with_a_setting(spark):
    spark.createDataFrame(FIRST).createOrReplaceTempView("patients_2")
    with pytest.raises(dem.DemError, match="Spell the name out"):
        study(spark, table="`patients_${spark.sql.shuffle.partitions}`")
