"""`groups` on the treatment, against the same study with the therapies pooled in pandas."""

import shlex

import pytest

import dem_spark as dem
from dem_spark.cli.flags import parse
from dem_spark.settings.parsing import parse_study
from tests.cohorts import assert_same_figures, match, registry, row_of, rows

STUDY = {"covariates": ["sex", "home"], "outcomes": ["death"], "id": "id"}
POOLS = {"Stent": [1, 2], "Surgery": [3, 4, 5]}
POOLED = {"treatment": "grade", "groups": {"grade": POOLS}, "treated": "Stent"}
NAMES = {1: "bare", 2: "coated", 3: "open", 4: "keyhole", 5: "robot", 6: "pills"}


def by_hand(frame):
    return frame.assign(arm=frame.grade.map({1: "t", 2: "t", 3: "c", 4: "c", 5: "c", 6: "other"}))


@pytest.mark.contract
def test_groups_pool_therapies_and_leave_a_third_out(spark):
    frame = registry(200)
    result = match(spark, frame.astype({"grade": float}), **STUDY, **POOLED, control="Surgery")
    assert_same_figures(result, match(spark, by_hand(frame), **STUDY))
    assert row_of(result.attrition, step="other_treatment").rows_removed == sum(frame.grade == 6)
    arms = {(row["grade"], row["dem_arm"]) for row in rows(result.weights)}
    assert arms == {(1, "treated"), (2, "treated"), (6, None)} | {(n, "control") for n in (3, 4, 5)}
    assert not [text for text in result.warnings if "no row has" in text]


@pytest.mark.parametrize("column", [pytest.param("grade", marks=pytest.mark.contract), "name"])
def test_a_therapy_that_no_row_has_is_named(spark, column):
    frame = registry(200).assign(name=lambda f: f.grade.map(NAMES)).astype({"grade": float})
    stents, control = ([1, 22], 3) if column == "grade" else (["bare", "Coated"], "open")
    pooled = {"treatment": column, "groups": {column: {"Stent": stents}}, "treated": "Stent"}
    said = " ".join(match(spark, frame, **STUDY, **pooled, control=control).warnings)
    assert f"`groups` lists '{stents[1]}', which no row has in '{column}'" in said


@pytest.mark.thorough
def test_the_control_may_be_a_value_in_no_group_and_need_not_be_named(spark, tmp_path):
    frame = registry(200).query("grade < 4")
    frame.assign(grade=frame.grade.map(NAMES)).to_csv(tmp_path / "in.csv", index=False)
    study = STUDY | POOLED | {"groups": {"grade": {"Stent": ["BARE", "coated"]}}, "control": None}
    labels = {"grade": {"values": {"Stent": "Any stent", "bare": "bare metal"}}}
    result = match(spark, tmp_path / "in.csv", **study, labels=labels)
    assert_same_figures(result, match(spark, by_hand(frame), **STUDY))
    assert result.settings["control"] == "open"
    assert "The group Any stent included bare metal and coated." in result.report()
    assert not [text for text in result.warnings if "`labels`" in text]
    pairs = rows(result.pairs())
    assert {pair["dem_id_control"] for pair in pairs} <= set(frame.id[frame.grade == 3])
    assert len(pairs) == result.summary.pairs[0]


@pytest.mark.thorough
def test_groups_take_the_codes_and_the_labels_of_a_stata_file(spark, tmp_path):
    frame = registry(200)
    frame.to_stata(tmp_path / "in.dta", value_labels={"grade": NAMES}, write_index=False)
    groups = {"grade": {"1": [1, "coated"], "Surgery": ["open", 4, 5]}}
    study = STUDY | POOLED | {"groups": groups, "treated": "1", "control": "Surgery"}
    result = match(spark, tmp_path / "in.dta", **study)
    assert_same_figures(result, match(spark, by_hand(frame), **STUDY))
    assert "The group grade=1 included bare and coated." in result.report()


@pytest.mark.thorough
def test_results_merge_only_if_they_pool_alike(spark):
    frame, study = registry(200), STUDY | POOLED | {"control": "Surgery"}
    early, late = frame[frame.year < 2015], frame[frame.year == 2015]
    parts = [match(spark, part, **study) for part in (early, late)]
    merged = dem.merge(parts, spark=spark, quiet=True)
    assert_same_figures(merged, match(spark, by_hand(frame), **STUDY))
    other = match(spark, late, **study | {"groups": {"grade": POOLS | {"Stent": [1]}}})
    with pytest.raises(dem.DemError, match=r"`groups` is .* cannot be merged"):
        dem.merge([parts[0], other], spark=spark, quiet=True)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"control": None}, "more than one value besides 'Stent' .* holds '6', 'Stent', 'Surgery'"),
        ({"control": "3.0"}, "`control` is '3', which `groups` pools into 'Surgery'"),
        ({"control": "surgery"}, "Did you mean 'Surgery'"),
    ],
)
def test_a_control_that_is_not_clear_stops_the_run(spark, settings, message):
    with pytest.raises(dem.DemError, match=message):
        match(spark, registry(60), **STUDY | POOLED | settings)


def test_a_pooled_value_cannot_stand_for_its_group():
    with pytest.raises(dem.DemError, match="Set `treated` to 'Stent', or take the value out"):
        parse_study(STUDY | POOLED | {"treated": 2})


@pytest.mark.parametrize(
    "therapies", [("1", "2"), ("TF-AVI", "TA AVI"), ("PCI, bare", "it's: coated")]
)
def test_the_flags_that_a_repeated_treated_suggests_pool_the_therapies(therapies):
    flags = ["--treatment", "therapy", "--covariates", "sex"]
    with pytest.raises(dem.DemError) as stopped:
        parse([*flags, "--treated", therapies[0], "--treated", therapies[1]])
    suggested = str(stopped.value).partition("type ")[2].partition(". To compare")[0]
    analysis = parse_study(parse(flags + shlex.split(suggested))[1]).analysis
    assert analysis.pooled[analysis.treated] == therapies
