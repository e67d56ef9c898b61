"""Table 1, labels, and the flow by group."""

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.cli.flags import parse
from dem_spark.settings.parsing import parse_study
from tests.cohorts import ARMS, in_hospitals, match
from tests.conftest import FORMAT_1
from tests.report.test_report import HOSTILE, figure_texts, visible

# In each sex, 100 of one group meet 200 of the other.
PATIENTS = pd.DataFrame(
    [
        ("t", 0, 1, 1, 100, "a", 1, 30),
        ("t", 0, 0, 3, 120, "a", 1, 70),
        ("c", 0, 1, 2, 110, "a", 1, 40),
        ("c", 0, 0, 2, None, "b", 1, 160),
        ("t", 1, 1, 1, 100, "b", 1, 50),
        ("t", 1, 0, 3, 130.5, "b", 1, 148),
        ("t", 1, 0, 3, 130.5, "rare", 1, 2),
        ("c", 1, 1, 2, 110, "c", 1, 20),
        ("c", 1, 0, 2, 140, "c", 1, 80),
        ("t", 1, 0, 3, 100, "a", 0, 12),
        ("c", 1, 0, 3, 100, "a", 0, 34),
    ],
    columns=["arm", "sex", "death", "grade", "bp", "payer", "adult", "n"],
)
LABELS = {
    "arm": {"values": {"t": "Valve", "c": HOSTILE[1]}},
    "sex": {"label": "Sex", "values": {1: "Men", 0: HOSTILE[0]}},
    "death": "Death in hospital",
    "BP": HOSTILE[2],
}
STUDY = {"covariates": ["sex"], "by": ["sex"], "outcomes": ["death"], "count": "n"}


@pytest.fixture(scope="module")
def result(records):
    described = ["grade", "bp", "payer"]
    return records.match(PATIENTS, **STUDY, where="adult = 1", describe=described, labels=LABELS)


def test_table_1_has_the_figures_of_a_manuscript(result):
    table = result.table1().set_index("Characteristic")
    assert list(table)[:4] == ["Valve, before", "$11-$25k, before", "SMD, before", "Valve, after"]
    assert list(table.loc["Patients, n"]) == ["300", "300", "", "300", "300", ""]
    assert list(table.loc["Sum of weights"])[3:5] == ["200", "200"]
    assert list(table.loc["Effective sample size"])[3:5] == ["266.7", "266.7"]
    assert list(table.index[3:8]) == [
        "Matched on",
        "Sex, n (%)",
        "  Men",
        f"  {HOSTILE[0]}",
        "Not matched on",
    ]
    men = ["200 (66.7%)", "100 (33.3%)", "0.706", "100.0 (50.0%)", "100.0 (50.0%)", "0.000"]
    assert list(table.loc["  Men"]) == men
    assert list(table.loc["grade, mean (SD)"])[:2] == ["2.467 (0.886)", "2.000 (0.000)"]
    assert list(table.loc["  1"])[3:5] == ["55.0 (27.5%)", "0.0 (0.0%)"]
    assert list(table.loc["  Missing"])[:2] == ["0 (0.0%)", "160 (53.3%)"]
    assert table.loc["  rare"].iloc[0] == "2 (0.7%)"


def test_the_reports_table_1_hides_a_rare_value_with_enough_others(result):
    page, masked = visible(result.report()), result.table1(masked=True)
    assert "Men 200 (66.7%) 100 (33.3%)" in page
    assert "rare" not in page
    # No treated patient has c, so hiding it would not cover the 2 with the rare value.
    assert list(masked.Characteristic[-4:]) == [
        "payer, n (%)",
        "  b",
        "  c",
        "  a, or another value",
    ]
    assert list(masked.iloc[-1, 1:3]) == ["102 (34.0%)", "40 (13.3%)"]


def test_labels_stand_everywhere_and_stay_text(result):
    page, figures = result.report(), " ".join(figure_texts(result.report()))
    assert "<script" not in page + result._repr_html_()
    for text in (repr(result), visible(page), figures):
        assert (
            "Death in hospital" in text
            and f"Sex: {HOSTILE[0]}" in text
            and "Interaction: p" in text
        )
    assert HOSTILE[2] in visible(page) and HOSTILE[2] in figures
    assert set(result.effects.subgroup) == {"all", "sex=0", "sex=1"}
    assert not any("labels" in text for text in result.warnings)


def test_the_flow_and_the_card_count_each_group(result):
    flow = [text.get_text() for text in result.plot("flow").axes[0].texts if text.get_text()]
    assert flow[:4] == [
        "646 patients in the rows read",
        "46 outside the chosen cohort",
        "Valve: 12",
        "$11-$25k: 34",
    ]
    for text in (" ".join(repr(result).split()), visible(result.report())):
        assert "Crude events/patients 80/300 60/300" in text
        assert "Effective sample size 266.7 266.7" in text
    assert "Left out before 12 34" in " ".join(repr(result).split())


def test_small_counts_do_not_show_by_group_or_through_a_mean_of_codes(records):
    patients = PATIENTS.assign(n=PATIENTS.n.replace(12, 3), grade=[1, 3, 2, 2, 1, 3, 7, 2, 2, 3, 3])
    result = records.match(patients, **STUDY, where="adult = 1", describe=["grade"])
    page = visible(result.report())
    assert "37 outside the chosen cohort 600 patients" in page
    assert "grade, mean (SD) masked masked" in page


def test_a_stata_file_brings_its_labels_and_the_setting_outranks_them(spark, tmp_path):
    PATIENTS.assign(arm=(PATIENTS.arm == "t") * 1).to_stata(
        tmp_path / "a.dta",
        write_index=False,
        version=118,
        variable_labels={"sex": "Geschlecht", "grade": "Größe", "death": "Tod"},
        value_labels={"arm": {0: "Surgery", 1: "Valve"}, "grade": {1: "low", 2: "mid", 3: "high"}},
    )
    labels = {"death": "Death", "grade": {"values": {1: "Low"}}, "grad": "Grade"}
    study = {**STUDY, "treated": 1, "control": 0, "describe": ["grade"], "labels": labels}
    result = match(spark, tmp_path / "a.dta", **study)
    assert repr(result).startswith("DeM: Valve against Surgery\n") and "\nDeath\n" in repr(result)
    names = ["Geschlecht, n (%)", "Not matched on", "Größe, n (%)", "  Low", "  mid", "  high"]
    assert list(result.table1().Characteristic[4:]) == names
    assert (
        "`labels` names 'grad', which the study does not use. Did you mean 'grade'?"
        in result.warnings
    )


def test_an_older_result_has_a_table_1_and_takes_labels_in_a_merge(spark):
    old = dem.load(FORMAT_1).table1().set_index("Characteristic")
    merged = dem.merge(FORMAT_1, spark=spark, quiet=True, labels={"age": "Age"}).table1()
    new = merged.set_index("Characteristic")
    assert list(old.loc["  Male"]) == list(new.loc["  Male"])
    assert old.loc["age, mean (SD)"].iloc[0] == "72.88 (n/a)"
    assert new.loc["Age, mean (SD)"].iloc[0].startswith("72.9 (1")


def test_flags_give_the_settings_and_these_read_back():
    words = [
        "--describe=a,b",
        "--site=h",
        "--labels",
        "a=Age: years, at entry",
        "b={values: {1: x=y}}",
    ]
    study = parse_study({**ARMS, **STUDY, **parse(words)[1]})
    assert (study.analysis.describe, study.analysis.site) == (("a", "b"), "h")
    assert study.settings()["labels"] == {
        "a": "Age: years, at entry",
        "b": {"values": {"1": "x=y"}},
    }
    assert parse_study(study.settings()) == study


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"describe": ["sex"]}, "both a covariate and in `describe`.*described anyway"),
        ({"site": "death"}, "both an outcome and `site`"),
        ({"site": "Sex"}, "two spellings"),
        ({"labels": {"sex": {1: "Men"}}}, "for 'sex' takes a text, or"),
        ({"labels": {"sex": {"values": {1: None}}}}, "needs a text for each"),
        ({"labels": ["sex"]}, "must map each column"),
    ],
)
def test_bad_settings_say_what_to_type(settings, said):
    with pytest.raises(dem.DemError, match=said):
        parse_study({**ARMS, **STUDY, **settings})


def test_table_1_leaves_out_a_groups_few_unmatched_patients(records):
    counts = [("t", "I", 30), ("t", "II", 40), ("t", "III", 33), ("t", "IV", 2)]
    counts += [("c", "I", 50), ("c", "II", 60), ("c", "III", 70), ("c", "V", 40)]
    patients = pd.DataFrame(counts, columns=["arm", "x", "n"])
    table = records.match(patients, covariates=["x"], count="n").table1(masked=True)
    assert list(table.iloc[:2, 1]) == ["103", "<5"]
    assert list(table.iloc[5:, 1]) == ["30 (29.1%)", "40 (38.8%)", "33 (32.0%)", "0 (0.0%)"]
    without = records.match(patients[patients.x != "IV"], covariates=["x"], count="n").table1()
    assert table.drop(1).to_numpy().tolist() == without.to_numpy().tolist()


def test_the_forest_plot_draws_a_ratio_in_the_order_of_the_labels(result):
    chart = result.plot("forest", measure="risk_ratio")
    ratios = result.effects.query("estimand == 'atm' and measure == 'risk_ratio'")
    texts = [text.get_text() for text in chart.texts]
    assert [text for text in texts if text.startswith(("Inter", "Whole", "Sex"))][:3] == [
        f"Interaction: p = {ratios.p_interaction.iloc[0]:.2f}",
        "Whole study",
        "Sex: Men",
    ]
    assert (chart.axes[0].get_xlabel(), chart.axes[0].get_xscale()) == ("Risk ratio", "log")
    assert list(chart.axes[0].lines[-1].get_xdata()) == pytest.approx([0.275 / 0.2, 1.25, 1.5])
    with pytest.raises(dem.DemError, match=r"no measure 'hazard_ratio'.*'odds_ratio'"):
        result.plot("forest", measure="hazard_ratio")


def test_labels_never_give_a_code_the_meaning_that_it_has_in_another_source(spark, tmp_path):
    for name, codes in (("a", {0: "F", 1: "M"}), ("b", {0: "M", 1: "F"})):
        PATIENTS.to_stata(tmp_path / f"{name}.dta", write_index=False, value_labels={"sex": codes})
    by_code = {"sex": {"values": {0: "Women", 1: "Men"}}}
    with pytest.raises(dem.DemError, match="a code has no one meaning"):
        match(spark, tmp_path, **STUDY, labels=by_code)
    a, b = (match(spark, tmp_path / f"{name}.dta", **STUDY, labels=by_code) for name in "ab")
    with pytest.raises(
        dem.DemError, match="differ for 'sex', so their codes may not mean the same"
    ):
        dem.merge([a, b], spark=spark)
    with pytest.raises(dem.DemError, match="label the code 0 of 'sex' differently"):
        dem.merge([a, b], spark=spark, labels=by_code)


def test_codes_and_labels_that_would_mislead_get_a_warning(spark, tmp_path):
    patients = in_hospitals(200).assign(ward=lambda f: f.id % 12, unit=lambda f: f.id % 12)
    patients.loc[:5, "pulse"] = 999
    patients.to_stata(tmp_path / "a.dta", value_labels={"pulse": {999: "Not measured"}})
    labels = {name: {"values": {1: "A", 2: "B", 3: "C"}} for name in ("ward", "unit")}
    labels |= {"sex": {"values": {"M": "Men"}}, "smoker": {"values": {0: "No", 1: "No"}}}
    described = ["pulse", "ward", "unit", "smoker", "year"]
    study = {"covariates": ["sex"], "by": ["year"], "describe": described, "verbatim": ["unit"]}
    result = match(spark, tmp_path, **study, labels=labels)
    said, names = " ".join(result.warnings), list(result.table1().Characteristic)
    for part in (
        "999 ('Not measured')",
        "'ward' in `describe` is shown by its mean",
        "the values 'M'",
        "of 'smoker' one name",
    ):
        assert part in said
    assert "'unit' in" not in said.replace("'unit' in `covariates`", "")
    assert "In a.dta, 'pulse'" in visible(result.report())
    assert {"pulse, mean (SD)", "unit, n (%)", "  A", "  11"} <= set(names)
    assert names.index("year, n (%)") < names.index("Not matched on")
