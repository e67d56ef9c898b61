"""The card, the report and the figures claim only what the tables show."""

import re

import pandas as pd
import pytest

from dem_spark.report.methods import methods
from dem_spark.result.interface import record_of
from tests.cohorts import match, registry, row_of
from tests.report.test_report import counted, figure_texts, site, visible


def words(result):
    return " ".join(repr(result).split())


def frail(records, treated, control, **settings):
    """Each group's patients who are frail, and those who are not. A fifth of each die."""
    rows = [
        (arm, "yes" if place == 0 else "no", 1 - place, death, n * share // 5)
        for arm, own in (("t", treated), ("c", control))
        for place, n in enumerate(own)
        for death, share in ((1, 1), (0, 4))
    ]
    patients = pd.DataFrame(rows, columns=["arm", "frail", "score", "death", "n"]).assign(x=1)
    return records.match(patients[patients.n > 0], outcomes=["death"], count="n", **settings)


@pytest.mark.parametrize(
    ("settings", "column", "advice"),
    [
        ({"covariates": ["x"], "describe": ["frail"]}, "frail", "in covariates"),
        ({"covariates": ["score"], "bins": {"score": [5]}}, "score", "narrower bins"),
    ],
)
def test_a_column_that_still_differs_is_named_beside_the_finding(records, settings, column, advice):
    result = frail(records, (100, 100), (50, 150), **settings)
    smd = result.balance.query("covariate == @column").smd_after.abs().max()
    assert smd == pytest.approx(0.25 / ((0.25 + 0.1875) / 2 * 200 / 199) ** 0.5)
    (warning,) = (text.replace("`", "") for text in result.warnings if "still differ" in text)
    assert f"'{column}' (SMD 0.53)" in warning and advice in warning
    assert words(result).index(f"{column} (SMD 0.53)") < words(result).index("Risk difference")
    after_finding = re.search(
        r'class="finding">[^<]*</p>\s*<p class="warning">(.*)', result.report()
    )
    assert f"{column} (SMD 0.53)" in after_finding[1] and advice in after_finding[1]
    assert not re.search("confounding|no SMD", visible(result.report()))


def test_a_masked_row_that_still_differs_is_named_without_its_figure(records):
    study = {"covariates": ["x", "frail"], "relax": [{"drop": ["frail"]}], "min_cell": 11}
    result = frail(records, (200, 0), (0, 200), **study)
    assert "frail (no overlap). Try keeping 'frail' out of relax" in visible(result.report())
    result = frail(
        records, (100, 100), (10, 190), covariates=["x"], describe=["frail"], min_cell=11
    )
    assert "may bias the estimates: frail (masked). Try" in visible(result.report())
    assert "frail (SMD 1.16)" in words(result)


def test_a_balanced_study_claims_balance_for_table_1_alone(records):
    result = frail(records, (100, 100), (50, 150), covariates=["frail"])
    assert "still differ" not in words(result) + visible(result.report())
    assert "no SMD in Table 1 lies beyond ±0.1. The groups may differ in" in visible(
        result.report()
    )


def test_each_figure_says_whom_it_describes(records):
    rows = [*site("a"), *site("b", (90, 310), (10, 90))]
    result = counted(records, rows, estimand="att")
    for text in (words(result), visible(result.report())):
        assert "Matched (95% CI), att" in text
        assert "Risk (att) 21.7% 14.2% Expected events (atm) 62.50 55.00" in text
        assert "Risk in the pairs (atm) 20.8% 18.3% Events over all matchings (atm)" in text
        assert "In the 1:1 pairs (atm):" in text
    assert "(n = 600; att)" in result.report()
    forest, distribution, balance = figure_texts(result.report())
    assert "matchable treated patients (att)" in forest and "(att)" in balance
    assert "weighted as in 1:1 pairs (atm)" in distribution


def methods_of(result):
    return methods(record_of(result).shown())


def test_the_methods_describe_the_weights_of_the_estimand(records):
    result = counted(records, [*site("a"), *site("b", (90, 310), (10, 90))], estimand="att")
    assert "the controls were weighted to the number of treated" in methods_of(result)
    assert "1:1" not in methods_of(result)
    paired = methods_of(frail(records, (100, 100), (50, 150), covariates=["frail"]))
    assert "exact mean over all possible 1:1 matchings" in paired
    assert not re.search("missing|lacked|excluded", paired)


@pytest.mark.parametrize(
    ("gaps", "missing", "said"),
    [
        ([("t", None, 0, 20), ("c", None, 1, 20)], "match", ["was matched as a value of its own"]),
        ([("t", None, 0, 2)], "match", []),  # The page leaves out so few unmatched patients.
        ([("t", None, 0, 2), ("c", "f", None, 1)], "drop", ["covariate were", "who lacked it"]),
    ],
)
def test_the_methods_speak_of_the_missing_values_that_the_page_shows(spark, gaps, missing, said):
    rows = [(arm, "f", death, 50) for arm in "tc" for death in (0, 1)] + gaps
    patients = pd.DataFrame(rows, columns=["arm", "sex", "death", "n"])
    study = {"covariates": ["sex"], "outcomes": ["death"], "count": "n", "missing": missing}
    text = methods(record_of(match(spark, patients, **study, weights=False)).shown())
    assert all(part in text for part in said)
    assert len(re.findall("missing|lacked", text)) == len(said)


def test_an_estimate_with_no_interval_has_a_mark_of_its_own(records):
    patients = registry(60).assign(stay=lambda frame: (frame.arm == "t") * 2.0)
    result = records.match(patients, covariates=["sex"], outcomes={"stay": "continuous"})
    assert pd.isna(row_of(result.effects, estimand="atm").ci_low)
    chart = result.plot("forest")
    assert [text.get_text() for text in chart.legends[0].texts] == [
        "Matched, no interval",
        "Crude, no interval",
    ]
    assert [line.get_marker() for line in chart.axes[0].lines if 2 in line.get_xdata()] == ["x"] * 2


def test_the_card_says_that_its_subgroups_are_of_one_outcome(records):
    study = {"covariates": ["sex"], "by": ["year"], "describe": ["year"]}
    result = records.match(registry(), **study, outcomes={"death": "binary", "stay": "continuous"})
    assert "death, by subgroup" in words(result)
    assert "The other outcomes' subgroups are in `effects`" in words(result)
    assert list(result.balance.query("covariate == 'year'").level) == [None, "2013", "2014", "2015"]
