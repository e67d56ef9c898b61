"""Settings that do less than they seem to, and values that look like slips."""

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.matching import quantiles
from tests.cohorts import match, registry, row_of


def counted(**columns):
    """Each column lists values with their numbers of patients, who are in both groups."""
    rows = [
        {**dict.fromkeys(columns), name: value, "n": n, "arm": arm}
        for name, counts in columns.items()
        for value, n in counts.items()
        for arm in "tc"
    ]
    return pd.DataFrame(rows).assign(x=1)


def warned(result, names):
    return [name for name in names if any(f"'{name}'" in text for text in result.warnings)]


@pytest.mark.contract
def test_slips_are_flagged_and_ordinary_categories_are_not(spark):
    odd = {
        "full stop": {"female": 50, "female.": 20, "male": 50},
        "swapped": {"female": 50, "femael": 1, "male": 50},
        "lost letter": {"elective": 50, "electve": 1},
        "among numbers": {"2": 50, "3": 50, "2?": 1},
        "unknown number": {"2": 50, "3": 50, "unknown": 40},
        "case": {"Male": 50, "male ": 50},
        "two yeses": {"Y": 50, "N": 50, "yes": 50},
        "bands": {"0": 50, "2024-01-05": 50, "6-9": 50},
        "missed": {"unknown": 50, "a": 50},
        "spelt missing": {"a": 50, "NA": 9},
    }
    fine = {
        "stage": {"Stage II": 90, "Stage III": 1, "Stage IIa": 1, "unknown": 3},
        "blood": {"A+": 90, "A-": 1, "AB+": 1},
        "icd": {"250.01": 90, "401.9": 90, "V58.67": 1, "25.001": 1},
        "stays": {"0": 90, "1": 50, "2-4": 2, "5+": 1},
        "vessel": {"LAD": 90, "RAD": 1, "male": 90, "female": 1, "nstemi": 90, "stemi": 1},
        "region": {"NA": 9, "EU": 9},
    }
    names = [*odd, *fine]
    result = match(
        spark,
        counted(**odd, **fine),
        covariates=names,
        count="n",
        verbatim=["region"],
        na={"missed": "unkown"},
    )
    assert warned(result, names) == list(odd)
    assert "femael" not in " ".join(result.warnings)


def test_bins_that_separate_nobody_are_flagged(spark):
    ages = {41: 30, 77: 30}
    columns = {"five": ages, "infants": {**ages, 3: 1}, "wide": ages, "same": {7: 9}, "fine": ages}
    columns["creatinine"] = {1.0: 90, 2.5: 1}
    bins = {"five": [5], "infants": [5], "wide": {"width": 100}, "same": [5], "fine": [60]}
    bins["creatinine"] = [2]
    result = match(spark, counted(**columns), covariates=list(bins), bins=bins, count="n")
    assert warned(result, bins) == ["five", "infants", "wide"]
    assert "five=width:5" in result.warnings[0]


@pytest.mark.parametrize(
    ("weights", "cuts"),
    [
        ({0: 80, 1: 10, 3: 10}, (0, 1)),
        ({0: 30, 1: 15, 2: 15, 3: 20, 4: 20}, (0, 1, 2, 3)),
        ({0: 10, 1: 50, 2: 10, 3: 30}, (1, 2, 3)),
        ({0: 10, 1: 10, 5: 80}, (5,)),
    ],
)
def test_a_tied_quantile_gets_a_bin_of_its_own(spark, weights, cuts):
    assert quartiles(spark, weights) == cuts


@pytest.mark.contract
def test_it_does_so_too_among_more_values_than_the_driver_takes(spark, monkeypatch):
    monkeypatch.setattr(quantiles, "COLLECT_AT_MOST", 200)
    assert quartiles(spark, {0: 1000} | dict.fromkeys(range(5, 305), 1)) == (0, 5)


def quartiles(spark, weights):
    rows = [(float(value), weight) for value, weight in weights.items()]
    values = spark.createDataFrame(rows, "value double, weight long")
    return quantiles.quantile_cuts(values, [4])[4].cuts


def test_what_counts_as_no_event_is_named_or_chosen(spark):
    ends = ["Dead"] * 2 + ["Alive"] * 4 + ["Unknown"] * 2 + [None] * 2
    patients = pd.DataFrame({"arm": list("tc") * 5, "x": 1, "n": 200}).assign(
        lumped=[end or "Alive" for end in ends],
        misspelt=lambda f: f.lumped,
        two=lambda f: f.lumped.replace("Unknown", "Alive"),
        ticked=["Y"] * 2 + [""] * 2 + [None] * 6,
        listed=ends,
    )
    outcomes = {
        "lumped": {"event": "Dead"},
        "misspelt": {"event": "Daed"},
        "two": {"event": "Dead"},
        "ticked": {"event": "Y", "no_event": "(missing)"},
        "listed": {"event": ["Dead", "(missing)"], "no_event": "Alive"},
    }
    settings = {"covariates": ["x"], "count": "n", "missing_outcomes": "drop"}
    result = match(
        spark, patients, outcomes={n: outcomes[n] for n in list(outcomes)[:4]}, **settings
    )
    lumped, misspelt = (
        text for text in result.warnings if "`event`" in text or "`no_event`" in text
    )
    assert "'lumped' count as no event: 'Alive', 'Unknown'" in lumped
    assert "It holds 'Alive', 'Dead', 'Unknown'. Did you mean 'Dead'?" in misspelt
    assert row_of(result.summary, outcome="ticked").mean_treated == 0.2
    result = match(spark, patients, outcomes={"listed": outcomes["listed"]}, **settings)
    assert list(result.summary.loc[0, ["n_treated", "mean_treated"]]) == [800, 0.5]
    typo = {"listed": {"event": ["Dead", "Unkown"], "no_event": "Alive"}}
    assert (
        "Did you mean 'Unknown'?" in match(spark, patients, outcomes=typo, **settings).warnings[0]
    )
    assert "listed = Dead or (missing)" in repr(result)


def test_an_outcome_that_is_not_binary_has_its_values_listed_unless_they_are_records(spark):
    patients = pd.DataFrame({"arm": list("tc") * 15, "x": 1, "end": ["home", "dead", "lost"] * 10})
    patients["note"] = [f"Secret {i}" for i in range(30)]
    with pytest.raises(dem.DemError, match="It holds 'dead', 'home', 'lost'"):
        match(spark, patients, covariates=["x"], outcomes=["end"])
    with pytest.raises(dem.DemError, match="declared binary") as caught:
        match(spark, patients, covariates=["x"], outcomes=["note"])
    assert "Secret" not in str(caught.value)


@pytest.mark.contract
def test_an_id_in_both_groups_is_flagged(spark):
    patients = pd.DataFrame({"id": [1, 1, 2, 2, 3], "arm": list("tcttc"), "x": 1})
    result = match(spark, patients, covariates=["x"], id="id")
    assert "has 2 repeated ids, in 4 rows" in result.warnings[0]
    assert "has 1 repeated id in both groups" in result.warnings[1]


def test_a_clean_study_on_whole_years_has_no_warning(spark):
    rows = [(arm, age, y, 20 + age % 7) for arm in "tc" for age in range(18, 100) for y in (0, 1)]
    patients = pd.DataFrame(
        [*rows, ("t", 17, 1, 1), ("c", 17, 0, 5000)], columns=["arm", "age", "y", "n"]
    )
    result = match(spark, patients, covariates=["age"], outcomes=["y"], count="n")
    assert result.warnings == []
    assert result.effects.query("estimand == 'atc'").note.notna().all()


def test_a_warning_names_the_level_and_the_subgroup_that_it_holds_for(spark):
    patients = registry()
    patients.loc[patients.year == 2013, "death"] = 0
    patients.loc[patients.index[patients.arm == "t"][0], "home"] = "rare"
    outcomes = {"death": "binary", "home": "categorical"}
    result = match(spark, patients, covariates=["sex"], by=["year"], outcomes=outcomes)
    said = [
        text.split(", a group has no")[0] for text in result.warnings if "has no events" in text
    ]
    assert said == ["For 'home = rare'", "For 'death' in 'year=2013'"]


def test_a_merge_says_that_a_warning_counts_one_source_alone(spark):
    table = pd.DataFrame({"id": [1, 1, 2, 3], "arm": list("ttcc"), "x": 1})
    parts = [match(spark, some, covariates=["x"], id="id") for some in (table, table[1:])]
    (own,) = (text for text in parts[0].warnings if "1 repeated id, in 2 rows" in text)
    merged = dem.merge(parts, spark=spark)
    assert f"{own} This counts one source of the merge alone." in merged.warnings
