"""Each table arrives with its rows, its types and a comment on each column."""

import json

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark import cli
from dem_spark.engine.fetch import fetch
from dem_spark.result.interface import record_of
from dem_spark.result.manifest import LARGE_TABLES
from dem_spark.result.publishing.large_comments import large_comments
from dem_spark.result.publishing.small_comments import TABLES, small_comments
from dem_spark.settings.parsing import parse_study
from dem_spark.stats.schemas import SCHEMAS
from dem_spark.study.definition import Analysis
from tests.cohorts import ARMS, STUDY, match, registry
from tests.conftest import FORMAT_1
from tests.publishing.conftest import table_names
from tests.risk_sets import campaigns

ODD = "S ex.ü`; DROP"
LABEL = "It's ${spark.app.name} \\"


@pytest.mark.contract
def test_the_tables_equal_those_of_the_result(spark, schema):
    patients = registry(120).rename(columns={"sex": ODD}).assign(unknown=None)
    study = {**STUDY, "covariates": ["age", ODD, "unknown"], "labels": {"age": LABEL}, "id": "id"}
    result = match(spark, patients, **study, publish="spark_catalog.studies.Valve")

    (manifest,) = spark.table("studies.valve_manifest").collect()
    names = manifest.tables.split(", ")
    assert set(names) == {*SCHEMAS, "clusters", "weights"}
    assert table_names(spark) == {f"valve_{name}" for name in (*names, "manifest")}
    assert json.loads(manifest.manifest)["settings"] == json.loads(json.dumps(result.settings))
    assert manifest.warnings.split("\n") == result.warnings
    for name in ("effects", "summary", "days"):
        table = record_of(result).tables[name]
        published = spark.table(f"studies.valve_{name}")
        assert published.columns == table.column_names
        assert [row.asDict() for row in published.collect()] == table.to_pylist()
    weights = spark.table("studies.valve_weights")
    assert sorted(weights.collect()) == sorted(result.weights.collect())
    assert weights.schema["age"].metadata["comment"] == f"{LABEL}. A column of the input."
    assert "Patient data" in spark.catalog.getTable("studies.valve_weights").description
    marks = dict(spark.sql("SHOW TBLPROPERTIES studies.valve_effects").collect())
    assert marks["dem_spark.run"] == manifest.run


@pytest.mark.slow
def test_a_released_folder_is_published_by_the_command(spark, schema, capsys):
    cli.task(["publish", str(FORMAT_1), "--to", "studies.old"])
    assert "studies.old_effects" in capsys.readouterr().err
    result = dem.load(FORMAT_1)
    published = fetch(spark.table("studies.old_effects"))
    pd.testing.assert_series_equal(published.estimate, result.effects.estimate)
    assert spark.table("studies.old_weights").count() == result.manifest["rows"]["read"]
    assert spark.table("studies.old_manifest").first().output == str(FORMAT_1)


@pytest.mark.parametrize("case", [None, "ill"])
def test_each_small_table_and_column_has_its_comment(case):
    assert set(TABLES) == {"manifest", *SCHEMAS, *LARGE_TABLES}
    for name, schema in SCHEMAS.items():
        comments = small_comments(name, Analysis(case=case))
        assert [column for column in schema.names if column not in comments] == []
        assert not any("{" in text or len(text) > 255 for text in comments.values())
    groups = "cases" if case else "treated"
    assert f"The {groups} in" in small_comments("summary", Analysis(case=case))["n_treated"]


def test_the_columns_that_a_tolerance_leaves_null_say_so(spark):
    study = {"covariates": ["age"], "outcomes": ["death"], "within": {"age": 2}}
    result = match(spark, registry(120), **study)
    comments = small_comments("summary", record_of(result).layout.analysis)
    said = {name for name in result.summary if comments[name].startswith("Null")}
    assert said == {name for name, cells in result.summary.items() if cells.isna().all()} - {
        "level"
    }


def _cohort():
    patients = registry(120).assign(n=2, years=1.5, visits=lambda rows: rows.grade % 3)
    outcomes = {"stay": "continuous", "home": "categorical", "visits": {"per": "years"}}
    return patients, {
        **STUDY,
        "covariates": ["age", "sex"],
        "outcomes": outcomes | {"death": {"time": "grade"}},
        "describe": ["id", "ward"],
        "site": "year",
        "count": "n",
        "relax": [{"drop": ["sex"]}],
    }


def _risk_sets():
    people = campaigns.campaigns().assign(ward=lambda rows: rows.index % 3, age=70)
    study = {**campaigns.STUDY, "describe": ["ward"], "site": "hospital", "bins": {"age": [60]}}
    return people.assign(hospital="A"), study | {"covariates": [*study["covariates"], "age"]}


@pytest.mark.thorough
@pytest.mark.parametrize("made", [_cohort, _risk_sets])
def test_each_column_of_the_large_tables_has_its_comment(spark, made):
    patients, study = made()
    patients = patients.assign(ward=["a", "b"] * (len(patients) // 2) + ["a"] * (len(patients) % 2))
    record = record_of(dem.match(patients, spark=spark, **study))
    with record.large.at_work():
        for name in filter(record.large.has, LARGE_TABLES):
            comments = large_comments(name, record.layout)
            assert [c for c in record.large.table(name).columns if c not in comments] == []


@pytest.mark.parametrize(
    "prefix", ["a..b", "a.b.", "out/valve", "a.b c", "a.`b c`", "a.bä", "`${x}`.b", "a" * 101, " "]
)
def test_a_prefix_that_is_no_name_is_refused_with_the_settings(prefix):
    with pytest.raises(dem.DemError, match=r"^`publish` (must|takes)"):
        parse_study({**ARMS, "covariates": "sex", "publish": prefix})


def test_a_schema_may_have_any_name():
    study = parse_study({**ARMS, "covariates": "sex", "publish": "my-lake . `a.``b`.`valve`"})
    assert study.run.publish == "`my-lake`.`a.``b`.valve"


@pytest.mark.contract
def test_a_catalog_that_would_vanish_is_refused_before_the_scan(spark, tmp_path):
    with pytest.raises(dem.DemError, match=r"would vanish with the process.* in memory") as error:
        match(spark, registry(20), covariates=["nowhere"], publish="a.b", output=tmp_path / "out")
    assert error.value.exit_code == 2
    assert not list(tmp_path.iterdir())
    with pytest.raises(dem.DemError, match="would vanish"):
        dem.load(FORMAT_1, spark=spark).publish("valve")
