"""Whose tables are replaced, and what a run leaves when it fails or is stopped."""

import pytest

import dem_spark as dem
from dem_spark.engine.catalog import Catalog
from dem_spark.result.publishing import table_set
from dem_spark.study.table_names import TableName
from tests.cohorts import match, registry
from tests.publishing.conftest import table_names

pytestmark = pytest.mark.slow

FEW = ("summary", "weights")


@pytest.fixture
def publish(spark, schema, monkeypatch):
    """Each statement takes its time, so the set has only two tables and the manifest."""
    every = table_set.contents
    monkeypatch.setattr(
        table_set, "contents", lambda *given: {n: c for n, c in every(*given).items() if n in FEW}
    )

    def run(patients, **settings):
        patients = registry(patients) if isinstance(patients, int) else patients
        study = {"covariates": ["sex"], "publish": "studies.v"}
        return match(spark, patients, **study | settings)

    return run


def sizes(spark):
    """The patients by each table of the set, and None for one that is empty."""
    queries = {"summary": "max(n_treated + n_control)", "weights": "nullif(count(*), 0)"}
    queries["manifest"] = "max(int(get_json_object(manifest, '$.rows.read')))"
    return {
        name: spark.sql(f"SELECT {query} FROM studies.v_{name}").first()[0]
        for name, query in queries.items()
        if spark.catalog.tableExists(f"studies.v_{name}")
    }


def whole(patients):
    return dict.fromkeys((*FEW, "manifest"), patients)


def test_only_overwrite_replaces_a_set_and_never_its_own_input(spark, publish):
    publish(40)
    spark.sql("ALTER TABLE studies.v_summary SET TBLPROPERTIES ('granted' = 'to a dashboard')")
    with pytest.raises(dem.DemError, match=r"studies.v_\* hold an earlier result. Set `overwrite`"):
        publish(50)
    for patients, table in ((None, "STUDIES.V_WEIGHTS"), (spark.table("studies.v_weights"), None)):
        with pytest.raises(dem.DemError, match=r"studies\.v_weights is the input"):
            publish(patients, table=table, overwrite=True)
    assert sizes(spark) == whole(40)

    publish(50, overwrite=True, weights=False)
    assert sizes(spark) == {"summary": 50, "manifest": 50}
    assert table_names(spark) == {"v_summary", "v_manifest"}
    assert "granted" in Catalog(spark).properties(TableName(("studies", "v_summary")))

    spark.sql("ALTER TABLE studies.v_summary RENAME TO studies.kept_summary")
    with pytest.raises(dem.DemError, match=r"did not write 'studies\.kept_summary'"):
        publish(50, publish="studies.kept", overwrite=True)


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("before", "settings", "message"),
    [
        ("CREATE TABLE studies.v_rates (a INT) USING parquet", {}, "not write 'studies.v_rates'"),
        ("CREATE VIEW studies.v_dem_probe AS SELECT 1 AS a", {}, "not even `overwrite`"),
        ("SELECT 1", {"publish": "study.v"}, "CREATE SCHEMA study$"),
        ("SELECT 1", {"publish": "main.studies.v"}, "schema main.studies .* does not exist"),
        ("SELECT 1", {"describe": ["a${user}"]}, "Rename the column"),
    ],
)
def test_what_stops_a_run_before_the_scan(spark, publish, tmp_path, before, settings, message):
    spark.sql(before)
    theirs = table_names(spark)
    with pytest.raises(dem.DemError, match=message) as error:
        publish(20, covariates=["nowhere"], overwrite=True, output=tmp_path / "out", **settings)
    assert error.value.exit_code == 2
    assert table_names(spark) == theirs
    assert not (tmp_path / "out").exists()


def test_a_schema_that_takes_no_table_stops_a_run_before_the_scan(spark, publish, schema):
    schema.rmdir()
    schema.write_text("A file is in the folder's way.")
    with pytest.raises(dem.DemError, match=r"Cannot write the tables studies.v_\*: .* right to"):
        publish(20, covariates=["nowhere"])
    assert table_names(spark) == set()


class Killed(BaseException):
    pass


@pytest.mark.parametrize("step", range(1, 11))
def test_a_stop_at_any_step_leaves_no_mix_and_the_retry_a_whole_set(
    spark, publish, monkeypatch, step
):
    """The new set has other columns in `weights`, so that table is dropped and made anew."""
    publish(40)
    new, steps = match(spark, registry(50), covariates=["grade"]), []

    def counted(change):
        def run(self, what):
            if "dem_probe" not in what and not what.startswith("SHOW"):
                steps.append(what)
                if len(steps) == step + 1:
                    raise Killed
            return change(self, what)

        return run

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Catalog, "_run", counted(Catalog._run))
        writer = type(spark.range(1).write)
        patch.setattr(writer, "insertInto", counted(writer.insertInto))
        new.publish("studies.v", overwrite=True)
        pytest.fail(f"There are only {len(steps)} steps.")
    left = sizes(spark)
    is_untouched = left == whole(40)
    assert is_untouched or (left["manifest"] is None and not {40, 50} <= set(left.values()))
    new.publish("studies.v", overwrite=is_untouched)
    assert sizes(spark) == whole(50)


def test_a_run_stops_if_another_takes_over_and_still_stores_its_folder(
    spark, publish, monkeypatch, tmp_path
):
    other, fill = match(spark, registry(50), covariates=["sex"]), table_set.TableSet._fill

    def overtaken(self, name, content):
        if name == "weights":
            monkeypatch.setattr(table_set.TableSet, "_fill", fill)
            other.publish("studies.v")
        fill(self, name, content)

    monkeypatch.setattr(table_set.TableSet, "_fill", overtaken)
    with pytest.raises(dem.DemError, match=r"Another run .* is stored.*dem-spark publish"):
        publish(40, output=tmp_path / "out")
    assert sizes(spark) == whole(50)
    assert dem.load(tmp_path / "out").manifest["rows"]["read"] == 40


def test_a_table_that_has_changed_leaves_no_weights_or_the_old_set(spark, publish, monkeypatch):
    def save(patients):
        spark.createDataFrame(patients, "arm string, sex string").write.insertInto(
            "studies.p", True
        )

    spark.sql("CREATE TABLE studies.p (arm STRING, sex STRING) USING parquet")
    save([("t", "f"), ("c", "f"), ("c", "m")])
    fill = table_set.TableSet._fill

    def late(self, name, content):
        if name == "summary":
            save([("t", "f"), ("c", "f"), ("c", "f")])
        fill(self, name, content)

    monkeypatch.setattr(table_set.TableSet, "_fill", late)
    with pytest.raises(dem.DemError, match=r"changed .* not be a whole set"):
        publish(None, table="studies.p")
    assert sizes(spark) == {"summary": 3, "weights": None, "manifest": None}

    monkeypatch.setattr(table_set.TableSet, "_fill", fill)
    result = publish(None, table="studies.p")
    save([("t", "m"), ("c", "m"), ("c", "m")])
    with pytest.raises(dem.DemError, match=r"stands still\.$"):
        result.publish("studies.v", overwrite=True)
    assert sizes(spark) == whole(3)
