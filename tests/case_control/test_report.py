"""The words of a case-control study's card and report, and what the report masks."""

import re

import pandas as pd
import pytest
from matplotlib.text import Text

import dem_spark as dem
from dem_spark.result.interface import record_of
from tests.case_control.studies import OF_COHORTS, analyse, sets
from tests.report.reader import text_of

# In the first ward, three pairs have a case at a and a control at b. No other count is small.
WARDS = [
    {"a|b": 3, "b|a": 12, "a|c": 8, "c|a": 16, "a|a": 9, "b|b": 9, "c|c": 9},
    {"a|b": 7, "b|a": 14, "a|c": 6, "c|a": 18, "a|a": 9, "b|b": 9, "c|c": 9},
    {"a|b": 20, "b|a": 34, "a|c": 10, "c|a": 40, "a|a": 9, "b|b": 9, "c|c": 9},
]


@pytest.fixture(scope="module")
def result(spark):
    wards = (sets(kinds, ward=number) for number, kinds in enumerate(WARDS))
    patients = pd.concat(wards, ignore_index=True)
    patients["set"] += 1000 * patients.ward
    # The first level of `rare` has two cases, and `few` has two pairs that differ one way.
    patients["rare"] = patients.x.where(~patients["set"].isin([1, 2]) | (patients.ill == 0), "0")
    patients.loc[patients["set"].isin([4, 5, 6]) & (patients.ill == 0), "rare"] = "0"
    patients["few"] = patients["set"].between(2001, 2030) | (patients["set"] < 3) & (
        patients.ill > 0
    )
    patients["age"] = patients.index % 7 + 3 * patients.ill
    return analyse(
        spark,
        patients,
        exposures={"x": "categorical", "rare": "categorical", "few": "binary"},
        by=["ward"],
        describe=["age"],
        site="ward",
        estimand="att",
    )


def test_the_conditional_odds_ratio_leads_in_the_words_of_the_design(result):
    page = text_of(re.sub("(?s)<style>.*?</style>", "", result.report()))
    assert "the conditional odds ratio of x = b against a was 2.00 (95% CI 1.29 to 3.10)" in page
    assert "The intervals do not allow for the sites" in page
    assert "Each exposure is taken alone" in repr(result)
    collation = dem.collate({"Main": result})
    assert "2.00 (1.29 to 3.10)" in collation.text().iloc[0].tolist()
    figures = [result.plot(kind) for kind in ("forest", "balance")]
    drawn = " ".join(text.get_text() for figure in figures for text in figure.findobj(Text))
    assert "2.00\n(1.29 to 3.10)" in drawn
    tables = result.table1().to_csv(), result.table2().to_csv(), collation.text().to_csv()
    texts = page, repr(result), repr(collation), drawn, *tables, *result.warnings
    assert OF_COHORTS.findall(" ".join(texts)) == []


def test_what_needs_a_cohort_is_refused(result):
    with pytest.raises(dem.DemError, match="odds ratios in `conditional`"):
        result.compare()
    with pytest.raises(dem.DemError, match="no plot 'distribution'"):
        result.plot()


def test_few_discordant_pairs_in_a_subgroup_are_masked_with_a_companion(result):
    findings = [f for f in record_of(result).shown().findings if f.outcome.name == "x"]
    assert {(f.subgroup, f.level) for f in findings if f.masked} == {
        ("ward=0", "b"),
        ("ward=1", "b"),
    }
    assert "4.00 (1.13 to 14.17)" in repr(result)
    assert "4.00 (1.13 to 14.17)" not in text_of(result.report())


def test_a_rare_reference_masks_every_ratio_against_it(result):
    masked, plain = (result.table2(masked=hides).iloc[6:10, 1:7] for hides in (True, False))
    assert plain.iloc[0, 0].startswith("2 ")
    assert masked.iloc[0, 0] == "masked"
    assert masked.iloc[1, 0] == plain.iloc[1, 0]
    assert set(masked.iloc[1:, [2, 4, 5]].to_numpy().flat) == {"masked"}


def test_the_page_speaks_of_sets_and_not_of_a_matching(result):
    page, card = text_of(result.report()), " ".join(repr(result).split())
    assert "269 matched sets" in page
    assert "269 matched sets" in card
    assert "naming a commoner level in reference" in page.replace("`", "")
    assert "ready-made, adjust for 'age'" in card
    for words in (
        "any one matching",
        "Possible matchings",
        "Pairs",
        "Try matching on",
        "ot matched on",
    ):
        assert words not in page + card
    assert "Matched on" not in result.table1().to_csv()


@pytest.mark.thorough
def test_a_level_of_one_patient_is_not_named_and_does_not_lead(spark):
    patients = sets({"b|c": 20, "c|b": 30, "d|b": 9, "b|d": 7, "b|b": 9, "c|c": 9, "d|d": 9})
    patients.loc[len(patients)] = 1, 0, "Jones"
    patients.loc[len(patients)] = 999, 0, "Abel"
    result = analyse(spark, patients, reference={"x": "b"}, where="set > 0")
    page = text_of(result.report())
    assert "Jones" in repr(result)
    assert not re.search("Jones|Abel", page + result.table2(masked=True).to_csv())
    assert "the conditional odds ratio of x = c against b was 1.5" in page
    assert "Cases and controls were chosen by" in page
    # 93 sets beside 94 controls would tell of the one set that has two.
    assert "93 matched sets" not in page


@pytest.mark.thorough
def test_cases_that_are_coded_otherwise_point_the_same_way(spark):
    patients = sets({"a|b": 6, "b|a": 12})
    other = analyse(spark, patients.assign(ill=1 - patients.ill), treated=0)
    first = analyse(spark, patients)
    with pytest.raises(dem.DemError, match="Code the `case` column 'ill' alike"):
        dem.merge([first, other])
    said = " ".join(repr(dem.collate({"A": first, "B": other})).split())
    assert "other way" not in said
    assert "ill = 0 against ill = 1, and those of 'A' ill = 1 against ill = 0" in said


def test_a_note_that_would_count_the_discordant_pairs_is_masked(result):
    assert "same direction" in result.table2().Note.iloc[-1]
    assert "same direction" not in result.table2(masked=True).Note.iloc[-1]
