"""A slip is noticed in every role that a column can have, and a clean study has no warning."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dem_spark as dem
from tests.cohorts import match

thorough = pytest.mark.thorough
ROLES = ("covariate", "by", "described", "site", "levels", "event", "listed")
SLIPS = {
    "misspelling": ("North", "South", "Nroth"),
    "other text": ("1", "2", "2?"),
    "case or spaces": ("North", "South", "north "),
    "holds the text": ("North", "South", "NA"),
}


def codes(result):
    return {(d["code"], d.get("subject")) for d in result.manifest["diagnostics"]}


@pytest.mark.parametrize(
    "words", [pytest.param(w, marks=thorough if i else ()) for i, w in enumerate(SLIPS)]
)
def test_a_slip_gets_the_same_warning_in_every_role(spark, words):
    one, other, slip = SLIPS[words]
    values = [one] * 100 + [other] * 100 + [slip] * 2
    patients = pd.DataFrame({"arm": list("tc") * 101} | dict.fromkeys(ROLES, values))
    result = match(
        spark,
        patients,
        covariates=["covariate"],
        by=["by"],
        describe=["described"],
        site="site",
        outcomes={"levels": "categorical", "event": {"event": one}},
    )
    named = {"listed": {"event": one, "no_event": other}}
    said = result.warnings + match(spark, patients, covariates=["by"], outcomes=named).warnings
    warned = [r for r in ROLES if any(t.startswith(f"'{r}'") and words in t for t in said)]
    # Where both sides are listed, a blank is missing, as it should be.
    assert warned == list(ROLES[:-1] if slip == "NA" else ROLES)
    assert [t for t in said if "`groups`" in t and t.startswith(("'site'", "'described'"))] == []


@pytest.mark.contract
def test_a_column_with_no_value_is_named_in_every_role(spark):
    blank = dict.fromkeys(["covariate", "binned", "by", "described"], np.nan)
    patients = pd.DataFrame({"arm": list("tc") * 5, "x": 1, "y": 1.0, **blank})
    result = match(
        spark,
        patients,
        covariates=["x", "covariate", "binned"],
        bins={"binned": [1]},
        by=["by"],
        describe=["described", "y"],
    )
    assert codes(result) == {("no_value", name) for name in blank}


@thorough
def test_so_is_one_for_lack_of_which_a_group_is_left_out(spark):
    patients = pd.DataFrame({"arm": list("tc") * 5, "x": 1, "y": [1, None] * 5, "z": np.nan})
    result = match(spark, patients, covariates=["x"], outcomes=["y"])
    assert any(text.startswith("No control patient has a value in 'y'") for text in result.warnings)
    assert ("no_value", "z") in codes(match(spark, patients, covariates=["x", "z"], missing="drop"))


def test_a_word_in_a_described_number_is_placed(spark, tmp_path):
    weights = [50 + i / 10 for i in range(119)] + ["about 62"]
    pd.DataFrame({"arm": list("tc") * 60, "x": 1, "kg": weights}).to_csv(tmp_path / "a.csv")
    with pytest.raises(dem.DemError, match=r"'kg' in `describe` .*a.csv, line 121"):
        match(spark, tmp_path / "a.csv", covariates=["x"], describe=["kg"])


def clean_registry(seed, hazard, entry):
    draw, size = np.random.default_rng(seed), 4000
    stroke, death = draw.exponential(1825 / hazard, size), draw.exponential(9000, size)
    end = np.minimum(1825 - entry * draw.random(size), draw.exponential(9000, size))
    days = np.minimum.reduce([stroke, death, end])
    operated = pd.Timestamp("2015-01-01") + pd.to_timedelta(draw.integers(0, 900, size), "D")
    towns = ["Kiel", "Bonn", "Jena", "Ulm", "Gera", "Trier", "Essen", "Hagen", "Mainz", "Halle"]
    columns = {
        "arm": list("tc"),
        "sex": ["female", "male"],
        "band": ["<60", "60-69", "70+"],
        "hospital": [f"{town} {kind}" for town in towns for kind in ("General", "Heart", "Nord")],
        "smoker": ["never", "former", "current", "unknown"],
        "home": ["alone", "care", "family"],
        "end": ["discharged", "transferred"],
    }
    return pd.DataFrame({name: draw.choice(v, size) for name, v in columns.items()}).assign(
        operated=operated,
        seen=operated + pd.to_timedelta(days.round(), "D"),
        days=days.round(),
        status=np.select([days == stroke, days == death], ["stroke", "dead"], "alive"),
        died=(days == death) * 1,
        weight=draw.normal(80, 12, size).round(1),
    )


@thorough
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.floats(0.3, 1.5), st.floats(0, 900))
def test_a_clean_study_has_no_warning_in_any_role(spark, tmp_path_factory, seed, hazard, entry):
    path = tmp_path_factory.mktemp("clean") / "a.csv"
    clean_registry(seed, hazard, entry).to_csv(path, index=False, date_format="%d/%m/%Y")
    named = {"event": "stroke", "censored": "alive", "at": [365]}
    outcomes = {
        "status": {"time": "seen", "since": "operated", **named},
        "died": {"time": "days", "at": [365]},
        "home": "categorical",
        "end": {"event": "transferred"},
    }
    study = {"covariates": ["band"], "by": ["sex"], "describe": ["smoker", "weight"]}
    assert match(spark, path, site="hospital", outcomes=outcomes, **study).warnings == []


@pytest.mark.contract
def test_a_code_for_unknown_stands_out_in_a_continuous_outcome(spark):
    coded = {"one": [999], "low": [-99], "kinds": [888, 998, 999], "filled": [999.9]}
    coded |= {"lows": [-98, -99], "least": [-1, -1], "pile": [99] * 5}
    meant = {"top": [99], "near": [90, *[99] * 5], "scale": [-1, -1, 0], "high": [88] * 9}
    columns = {name: [*range(10 + len(last), 70), *last] for name, last in (coded | meant).items()}
    patients = pd.DataFrame(columns, dtype=float).assign(arm=list("tc") * 30, x=1)
    result = match(spark, patients, covariates=["x"], outcomes=dict.fromkeys(columns, "continuous"))
    assert {name for code, name in codes(result) if code == "number_like_code"} == set(coded)
    assert "The values 888, 998, 999 stand out" in " ".join(result.warnings)
