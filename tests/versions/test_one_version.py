"""A study keeps to one version of a table that deltalake or pyiceberg writes."""

import json

import pytest

import dem_spark as dem
from dem_spark.pipeline import run
from dem_spark.reading.formats import tables
from dem_spark.study.dating import HoldsDatesError
from tests.cohorts import needs_sail
from tests.versions.writers import BOTH, FIRST, LATER, Delta, Iceberg, assert_is_of, counts, study

pytestmark = [pytest.mark.platform, pytest.mark.on_sail, pytest.mark.every_case, needs_sail]


@pytest.fixture(params=[Delta, Iceberg])
def table(request, tmp_path):
    return request.param(tmp_path)


@pytest.fixture(params=["by_path", "by_name"])
def given(request, spark, table):
    return getattr(table, request.param)(spark)


def before(monkeypatch, step, action):
    """The action is taken once, just before that step of a run."""
    original = getattr(run, step)

    def once(*arguments, **options):
        monkeypatch.setattr(run, step, original)
        action()
        return original(*arguments, **options)

    monkeypatch.setattr(run, step, once)


def test_commits_reach_no_scan_of_a_study_even_if_it_starts_again(spark, table, given, monkeypatch):
    def commit_and_start_again():
        table.append(LATER)
        raise HoldsDatesError("year")

    version = table.version
    monkeypatch.setattr(run, "with_dates", lambda study, column: study)
    before(monkeypatch, "resolve", commit_and_start_again)
    result = study(spark, **given)
    assert_is_of(result, FIRST)
    assert result.manifest["inputs"][0]["version"] == version != table.version
    held = result.matched
    result.release()
    table.append(LATER)
    assert counts(held) == counts(result.weights) == counts(FIRST)


def test_the_recorded_version_repeats_the_study(spark, table, given, tmp_path):
    version = table.version
    table.append(LATER)
    (tmp_path / "study.yaml").write_text(f"input_version: {version}")
    study(spark, **given, config=tmp_path / "study.yaml", output=tmp_path / "out")
    result = dem.load(tmp_path / "out", spark=spark)
    assert_is_of(result, FIRST)
    assert counts(result.weights) == counts(FIRST)
    stored = json.loads((tmp_path / "out" / "manifest.json").read_text())
    assert stored["inputs"][0]["version"] == result.settings["input_version"] == version
    report = (tmp_path / "out" / "report.html").read_text()
    assert f"Data were read from {table.words.format(version)}." in report


@pytest.mark.parametrize(
    ("change", "words"), [("make_anew", "made anew"), ("replace_and_clear", "are gone")]
)
def test_a_table_that_loses_its_version_in_mid_run_stops_it(
    spark, table, given, change, words, tmp_path, monkeypatch
):
    before(monkeypatch, "cluster_patients", lambda: getattr(table, change)(LATER))
    with pytest.raises(dem.DemError, match=f"The input changed.*{words}"):
        study(spark, **given, where="age > 0", output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_name_that_is_dropped_stops_the_weights(spark, tmp_path):
    name = Iceberg(tmp_path).by_name(spark)["table"]
    result = study(spark, table=name)
    spark.sql(f"DROP TABLE {name}")
    with pytest.raises(dem.DemError, match=r"The input changed.*dropped from its catalog"):
        _ = result.weights


def test_a_name_that_is_given_to_another_table_does_not_reach_the_weights(spark, tmp_path):
    name = Delta(tmp_path).by_name(spark)["table"]
    result = study(spark, table=name)
    spark.sql(f"DROP TABLE {name}")
    other = Delta(tmp_path / "other")
    other.make_anew(FIRST.assign(death=0))
    spark.sql(f"CREATE TABLE {name} USING delta LOCATION '{other.folder.as_uri()}'")
    assert counts(result.weights) == counts(FIRST)


@pytest.mark.parametrize("way", ["by_path", "by_name"])
def test_a_later_checkpoint_leaves_a_version_readable(spark, tmp_path, way):
    table = Delta(tmp_path)
    table.append(LATER.head(20))
    table.append(LATER.tail(20))
    given = getattr(table, way)(spark)
    begun = study(spark, **given)
    table.append(FIRST)
    table.table.create_checkpoint()
    assert counts(begun.weights) == counts(BOTH)
    assert_is_of(study(spark, **given, input_version=2), BOTH)


def test_a_version_that_is_not_there_is_refused(spark, table, given, tmp_path):
    version = table.version
    table.replace_and_clear(LATER)
    for wanted, words in {77: "has no (version|snapshot) 77", version: "are gone"}.items():
        with pytest.raises(dem.DemError, match=f"{words}.*leave `input_version` out") as caught:
            study(spark, **given, input_version=wanted, output=tmp_path / "out")
        assert caught.value.exit_code == 2
    assert not (tmp_path / "out").exists()


def test_a_vacuum_after_the_run_stops_the_patients(spark, tmp_path):
    table = Delta(tmp_path)
    result = study(spark, table.folder)
    table.append(LATER)
    assert {patient.id for patient in result.pairs(long=True).collect()} <= set(FIRST.id)
    held = result.matched
    table.replace_and_clear(LATER)
    with pytest.raises(dem.DemError, match=r"files of version 0 .* are gone, as after VACUUM"):
        result.write(tmp_path / "out")
    with pytest.raises(Exception, match="not found"):
        held.collect()


def test_a_log_that_was_cleaned_tells_which_versions_are_left(spark, tmp_path):
    table = Delta(tmp_path)
    table.append(LATER.head(20))
    table.append(LATER.tail(20))
    table.table.create_checkpoint()
    (table.folder / "_delta_log" / f"{0:020}.json").unlink()
    with pytest.raises(dem.DemError, match="no version 1: its log holds only version 2"):
        study(spark, table.folder, input_version=1)
    assert_is_of(study(spark, table.folder), BOTH)


def test_an_engine_that_ignores_the_version_is_found_out(spark, tmp_path, monkeypatch):
    load, table = tables._load, Delta(tmp_path)
    monkeypatch.setattr(tables, "_load", lambda s, t, asked: load(s, t, asked._replace(as_of=None)))
    before(monkeypatch, "cluster_patients", lambda: table.append(LATER))
    with pytest.raises(dem.DemError, match=r"The input changed.*has a new version"):
        study(spark, table.folder)
    with pytest.raises(dem.DemError, match="cannot read version 0"):
        study(spark, table.folder, input_version=0)


def test_a_merge_of_two_versions_is_refused_or_flagged(spark, tmp_path):
    table = Iceberg(tmp_path)
    old, file = table.version, table.metadata
    table.append(LATER)
    one, other = study(spark, file), study(spark, table.folder, source="B")
    with pytest.raises(dem.DemError, match="would count twice"):
        dem.merge([one, other])
    merged = dem.merge([study(spark, table.folder, input_version=old, source="A"), other])
    assert "results_of_two_versions" in [d["code"] for d in merged.manifest["diagnostics"]]
    assert merged.settings["input_version"] is None
    read = [source["versions"][0]["version"] for source in merged.manifest["sources"]]
    assert read == [old, table.version]


def test_a_dropped_iceberg_table_is_not_read_in_place_of_the_new_one(spark, tmp_path):
    table = Iceberg(tmp_path)
    table.append(FIRST)
    dropped = table.metadata
    table.make_anew(LATER)
    for given in (table.by_path(spark), table.by_name(spark)):
        with pytest.raises(dem.DemError, match=f"2 tables.*`table`.*is {table.metadata}"):
            study(spark, **given)
    with pytest.raises(dem.DemError, match="in two states"):
        study(spark, [dropped, table.metadata])
    result = study(spark, table.metadata)
    assert_is_of(result, LATER)
    assert counts(result.matched) == counts(LATER)
    assert result.manifest["inputs"][0]["metadata"] == table.metadata


def test_a_snapshot_that_expires_stops_the_weights(spark, tmp_path):
    table = Iceberg(tmp_path)
    result, version = study(spark, table.folder), table.version
    table.append(LATER)
    table.expire(version)
    with pytest.raises(dem.DemError, match=f"snapshot {version} of .* has expired"):
        _ = result.weights


@pytest.mark.parametrize("way", ["by_path", "by_name"])
def test_columns_that_were_renamed_since_the_last_snapshot_have_their_new_names(
    spark, tmp_path, way
):
    table = Iceberg(tmp_path)
    table.table.update_schema().rename_column("death", "died").commit()
    assert_is_of(study(spark, **getattr(table, way)(spark), outcomes=["died"]), FIRST)


def test_an_iceberg_table_is_pinned_through_its_folder_too(spark, tmp_path, monkeypatch):
    """That is Sail's way on an object store, and where it cannot open the temporary folder."""
    nowhere = "dem_spark.reading.versions.iceberg._folder_with_only"
    monkeypatch.setattr(nowhere, lambda metadata: metadata.folder / "nowhere")
    table = Iceberg(tmp_path)
    before(monkeypatch, "cluster_patients", lambda: table.append(LATER))
    assert_is_of(study(spark, table.folder), FIRST)


def test_a_path_with_a_blank_is_read_or_named_as_the_cause(spark, tmp_path):
    (tmp_path / "my täbles").mkdir()
    delta = Delta(tmp_path / "my täbles")
    result = study(spark, input=delta.folder)
    delta.append(LATER)
    result.release()
    assert counts(result.weights) == counts(FIRST)
    assert delta.table.version() == 1
    (tmp_path / "my lake").mkdir()
    with pytest.raises(dem.DemError, match="a path with no blank"):
        study(spark, input=Iceberg(tmp_path / "my lake").folder)


def test_nan_beside_one_number_in_a_file_is_missing(spark, table, given):
    table.append(LATER.assign(stay=[7.0, float("nan")] * 20))
    settings = {"covariates": ["sex", "stay"], "bins": {"stay": [9]}, "missing": "drop"}
    result = study(spark, **given, **settings, where="id > 2")
    assert result.manifest["rows"]["cohort"] == 100 - 20 - 2
    assert result.weights.where("dem_status = 'missing_covariate' AND id > 60").count() == 20
    assert result.matched.where("id > 60").count() == 20


def test_a_delta_table_that_is_made_anew_has_another_identity(spark, tmp_path):
    delta = Delta(tmp_path)
    old = study(spark, input=delta.folder, where="id < 30", output=tmp_path / "old")
    delta.make_anew(BOTH)
    new = study(spark, input=delta.folder, where="id >= 30", input_version=0)
    assert old.manifest["inputs"][0]["identity"] != new.manifest["inputs"][0]["identity"]
    assert any("different versions" in warning for warning in dem.merge([old, new]).warnings)


def test_iceberg_columns_that_have_swapped_their_names_get_a_warning(spark, tmp_path):
    iceberg = Iceberg(tmp_path)
    for old, new in (("sex", "spare"), ("home", "sex")):
        assert not any("taken the names" in w for w in study(spark, **_by_year(iceberg)).warnings)
        iceberg.table.update_schema().rename_column(old, new).commit()
    assert any("taken the names 'sex'" in w for w in study(spark, **_by_year(iceberg)).warnings)


def _by_year(table):
    return {"input": table.folder, "covariates": ["year"]}
