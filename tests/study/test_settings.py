"""Settings as keyword arguments, YAML and flags. No Spark is started."""

from types import SimpleNamespace

import pytest

import dem_spark as dem
from dem_spark.cli import flags
from dem_spark.outcomes.binary import BinaryOutcome
from dem_spark.pipeline.agreement import differences
from dem_spark.pipeline.config import with_config
from dem_spark.settings.catalog import SETTINGS
from dem_spark.settings.parsing import parse_study
from dem_spark.study.definition import Study
from dem_spark.study.estimands import ESTIMANDS
from dem_spark.study.layout import Layout
from dem_spark.study.times import Length
from dem_spark.study.values import Bins, Round

BASE = {"treatment": "arm", "treated": "t", "covariates": ["age", "sex"]}
YAML = """\
treatment: arm  # Größe
treated: Yes
control: 007
covariates: [age, sex]
bins:
  age: [60, 70.5]
groups:
  sex: {other: [No, 1.10]}
outcomes:
  death: binary
  end: {event: Off}
relax:
  - drop: [sex]
  - bins: {age: [60]}
weights: no
min_pairs: 3
where:
"""
EXPECTED = Study().changed(
    treatment="arm",
    treated="Yes",
    control="007",
    covariates=("age", "sex"),
    bins={"age": Bins((60, 70.5))},
    groups={"sex": {"other": ("No", "1.10")}},
    outcomes=(BinaryOutcome("death"), BinaryOutcome("end", 1, event=("Off",))),
    relax=(Round(("sex",)), Round((), {"age": Bins((60,))})),
    weights=False,
    min_pairs=3,
)


def from_file(tmp_path, data, **overrides):
    (tmp_path / "study.yaml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return parse_study(with_config(tmp_path / "study.yaml", overrides))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_yaml_means_the_text_as_typed(tmp_path, encoding, end):
    assert from_file(tmp_path, YAML.replace("\n", end).encode(encoding)) == EXPECTED


def test_flags_say_the_same():
    words = "--treatment arm --treated=Yes --control 007 --covariates age,sex --bins age=60,70.5"
    words += (
        " --groups sex=other:No,1.10 --outcomes death,end=event:Off --weights=false --min_pairs=3"
    )
    relax = ["--relax", "{drop: [sex]}", "--relax", "bins: {age: [60]}"]
    parsed, settings = flags.parse([*words.split(), *relax])
    assert (parsed.command, parse_study(settings)) == ("run", EXPECTED)
    _, settings = flags.parse(
        ["run", "--bins", "a=width:5", "--bins", "b={quantiles: 4}", "--no-weights"]
    )
    assert settings == {"bins": {"a": {"width": "5"}, "b": {"quantiles": "4"}}, "weights": False}


@pytest.mark.parametrize(
    ("flag", "text", "expected"),
    [
        ("outcomes", "Event (choice=A, B),a=b", ["Event (choice=A, B)", "a=b"]),
        ("outcomes", "Event (x=1)=continuous", [{"Event (x=1)": "continuous"}]),
        ("outcomes", "a=b=event:c=d", [{"a=b": {"event": "c=d"}}]),
        (
            "outcomes",
            "y=event:a;event:b;no_event:(missing)",
            [{"y": {"event": ["a", "b"], "no_event": "(missing)"}}],
        ),
        ("outcomes", "y={event: [a, b]},z", [{"y": {"event": ["a", "b"]}}, "z"]),
        ("covariates", "Weight (kg, dry),sex", ["Weight (kg, dry)", "sex"]),
        ("bins", "Age (t=0)=60,70", {"Age (t=0)": "60,70"}),
        ("groups", "n=>=3:3,4", {"n": {">=3": ["3", "4"]}}),
        ("na", "smoker=9,99", [{"smoker": ["9", "99"]}]),
        ("na", "?,<=5", ["?", "<=5"]),
    ],
)
def test_a_flag_keeps_names_and_values_whole(flag, text, expected):
    assert flags.parse([f"--{flag}={text}"])[1] == {flag: expected}


@pytest.mark.parametrize("na", [[], ["x"], {"age": [9]}, ["x", {"age": [9]}]])
def test_na_and_events_survive_the_manifest(na):
    outcomes = {"y": {"event": [1, 2], "no_event": "a, b"}}
    study = parse_study({**BASE, "na": na, "outcomes": outcomes})
    assert parse_study(study.settings()) == study
    assert study.analysis.outcomes == (BinaryOutcome("y", event=("1", "2"), no_event=("a, b",)),)


def test_a_study_survives_its_manifest():
    assert parse_study(EXPECTED.settings()) == EXPECTED
    assert sorted(SETTINGS) == sorted(EXPECTED.settings())


def test_overrides_win_and_retire_the_bins_of_a_dropped_covariate(tmp_path):
    study = from_file(tmp_path, YAML, covariates=["sex"], relax=[], treated="x")
    analysis = study.analysis
    assert (analysis.covariates, analysis.bins, analysis.treated) == (("sex",), {}, "x")


def test_a_relative_input_is_also_found_beside_the_config(tmp_path):
    (tmp_path / "beside.csv").touch()
    (tmp_path / "study.yaml").write_text("input: beside.csv")
    assert with_config(tmp_path / "study.yaml", {}) == {"input": [str(tmp_path / "beside.csv")]}


def test_all_problems_come_together():
    with pytest.raises(dem.DemError) as caught:
        dem.match("x.csv", covariats=["a"], treatment="t", alpha=2, estimand="atx")
    for part in (
        "5 problems",
        "Did you mean 'covariates'",
        "`alpha`",
        "`estimand`",
        "`treated` is not set",
    ):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bins": {"age": [70, 60]}}, "rising order"),
        ({"bins": {"age": {"width": 0}}}, "W above 0"),
        ({"bins": {"age": ["nan"]}}, "finite numbers"),
        ({"bins": {"agee": [1]}}, "Did you mean 'age'"),
        ({"bins": [60]}, "map each column"),
        ({"groups": {"sex": {"a": [1], "b": [1]}}}, "into both"),
        ({"covariates": ["age", "AGE"]}, "twice"),
        ({"covariates": [f"c{i}" for i in range(1001)]}, "limit is 1,000"),
        ({"outcomes": {"y": "count"}}, "binary, categorical, continuous"),
        ({"outcomes": {"y": {"event": 1, "no_event": [0, 1]}}}, "both `event` and `no_event`"),
        ({"outcomes": {"y": {"no_event": 0}}}, "event: VALUE, no_event"),
        ({"bins": {"age": ["sixty"]}}, "finite numbers"),
        ({"control": "t"}, "two different values"),
        ({"id": "age"}, "one role"),
        ({"table": "x"}, "patients once"),
        ({"encoding": "klingon"}, "unknown"),
        ({"relax": [{"drop": ["sex"]}, {"drop": ["sex"]}]}, "Round 2"),
        ({"relax": [{"drop": ["sex"]}], "by": ["sex"]}, "always stay"),
        ({"relax": [{"dorp": ["sex"]}]}, "Did you mean 'drop'"),
        ({"bins": {"age": [60, 70]}, "relax": [{"bins": {"age": [65]}}]}, "not unions"),
        (
            {"bins": {"age": {"width": 10}}, "relax": [{"bins": {"age": {"width": 15}}}]},
            "not unions",
        ),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(dem.DemError, match=message):
        parse_study({**BASE, **settings})


BOMB = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{', '.join(['*' + a] * 9)}]\n" for a, b in zip("abcdefg", "bcdefgh", strict=True)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no settings"),
        ("a: 1\n\tb: 2", "line 2 is not valid YAML"),
        ("treated: a\ntreated: b", "line 2 sets 'treated' a second time"),
        ("#" * (1 << 21), "over 1 MB"),
        (BOMB, "over 100,000 values"),
    ],
    ids=["empty", "tab", "twice", "large", "aliases"],
)
def test_a_bad_config_is_named(tmp_path, text, message):
    with pytest.raises(dem.DemError, match=message):
        from_file(tmp_path, text)


@pytest.mark.parametrize("data", ["# 凡\n".encode("gbk") * 3, "# ü".encode() + b"\xeb\n"])
def test_a_file_in_another_encoding_or_in_two_is_refused(tmp_path, data):
    (tmp_path / "study.yaml").write_bytes(data + b"treatment: arm\n")
    with pytest.raises(dem.DemError, match="Save it as UTF-8"):
        with_config(tmp_path / "study.yaml", {})


def test_a_merge_compares_every_setting_of_the_analysis_that_is_not_free():
    def record(**settings):
        return SimpleNamespace(layout=Layout(EXPECTED.changed(**settings), {}))

    changes = {
        "reference": {"other": "a"},
        "treatment": "other",
        "treated": "other",
        "control": "other",
        "covariates": ("other",),
        "bins": {},
        "groups": {"other": {"a": ("b",)}},
        "outcomes": (),
        "missing": "drop",
        "missing_outcomes": "drop",
        "by": ("other",),
        "site": "other",
        "estimand": ESTIMANDS["ate"],
        "relax": (),
        "alpha": 0.5,
        "verbatim": ("other",),
        "treated_on": "other",
        "eligible_from": "other",
        "eligible_until": ("other",),
        "censor_pairs": False,
        "within": {"other": Length(2.0)},
    }
    free = {"describe": ("other",), "id": "other", "count": "other", "on_calendar": True}
    assert {*changes, *free, "case"} == set(vars(EXPECTED.analysis))
    (problem,) = differences({"a": record(case="one"), "b": record(case="other")}, {})
    assert problem.startswith("`case` is one")
    problems = differences({"a": record(), "b": record(**changes, **free)}, {})
    assert [problem.split("`")[1] for problem in problems] == list(changes)
