"""The report gives no small count away, and hides no more than it must."""

import random
import re
from dataclasses import replace

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.report.masking import where
from dem_spark.report.page import render
from dem_spark.result.interface import record_of
from tests.cohorts import match
from tests.report.test_report import counted, figure_texts, site, visible

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(1, 7))]
FOLLOWED = {"time": "time", "at": [30, 90]}
OUTCOMES = {"death": "binary", "home": "categorical", "stay": "continuous", "died": FOLLOWED}
SECRET = ["death", "home", "stay", "died", "time"]


def patient(draw, arm, **given):
    return {
        "arm": arm,
        "sex": draw.choice("FM"),
        "death": int(draw.random() < 0.3),
        "home": draw.choice(["alone", "care", "family"]),
        "stay": round(draw.gauss(10, 3), 1),
        "died": int(draw.random() < 0.6),
        "time": draw.randint(1, 120),
        "payer": draw.choice(["private", "public"]),
        "grade": draw.randint(1, 4),
        "smoker": draw.randint(0, 1),
        "pulse": draw.randint(50, 120),
    } | given


def large_sites(draw):
    sizes = {(name, arm): draw.randint(150, 400) for name in "ABCD" for arm in "tc"}
    return [patient(draw, arm, site=name) for (name, arm), n in sizes.items() for _ in range(n)]


def shuffled(patients, among, columns, draw):
    """Each group's totals stay as they are."""
    twin = patients.copy()
    for arm in "tc":
        rows = list(patients.index[among & (patients.arm == arm)])
        twin.loc[rows, columns] = patients.loc[draw.sample(rows, len(rows)), columns].to_numpy()
    return twin


def pages(one, other):
    """The second is given the whole-study estimates of the first, and nothing else."""
    a, b = (record_of(result).shown() for result in (one, other))

    def given(f, g):
        if f.subgroup != "all" or f.masked or g.masked:
            return g
        estimates = ("effects", "summary", "distributions", "conditional")
        return replace(g, **{name: getattr(f, name) for name in estimates})

    findings = [given(f, g) for f, g in zip(a.findings, b.findings, strict=True)]
    rates = {
        name: own._replace(finding=given(a.rates[name].finding, own.finding))
        for name, own in b.rates.items()
    }
    rounds = b.rounds[:-1] + a.rounds[-1:]
    return render(a), render(replace(b, findings=findings, rates=rates, rounds=rounds))


def assert_same(one, other):
    assert visible(one) == visible(other)
    assert figure_texts(one) == figure_texts(other)
    assert hash(one) == hash(other)  # a failure would otherwise print the images


@pytest.mark.parametrize("seed", [*SEEDS, pytest.param("within", marks=pytest.mark.thorough)])
def test_the_page_does_not_tell_who_in_the_small_sites_had_the_events(spark, seed):
    draw = random.Random(seed)
    sizes = {name: draw.randint(1, 4) for name in "wxyz"[: draw.randint(2, 4)]}
    few = [patient(draw, arm, site=name, sex="F") for name, n in sizes.items() for arm in "tc" * n]
    patients = pd.DataFrame(large_sites(draw) + few)
    twins = (shuffled(patients, patients.site.isin(sizes), SECRET, draw) for _ in range(20))
    stays = ["site", "arm"]
    twin = next(
        own
        for own in twins
        if not own.groupby(stays).stay.max().equals(patients.groupby(stays).stay.max())
    )
    study = {"covariates": ["sex"], "by": ["site"], "outcomes": OUTCOMES}
    study |= {"estimand": draw.choice(["atm", "att", "ate"]), "min_cell": draw.choice([5, 11])}
    if seed == "within":
        study |= {"covariates": ["sex", "pulse"], "within": {"pulse": 70}, "estimand": "atm"}
    one, other = (match(spark, own, **study) for own in (patients, twin))
    assert not one.effects.equals(other.effects)
    assert_same(*pages(one, other))
    assert "the risk of death was" in one.report()
    assert len(re.findall(r"site=[A-D] \d+ [-+]", visible(one.report()))) > 10


@pytest.mark.parametrize("seed", SEEDS)
def test_the_page_does_not_tell_the_rare_values_apart(spark, seed):
    draw = random.Random(seed)
    common = large_sites(draw)

    def with_rare(draw):
        values = [("rare", 8, "hostel"), ("rarer", 9, "street")]
        found = [dict(own) for own in common]
        for arm in "tc":
            first = [own for own in found if (own["arm"], own["sex"]) == (arm, "F")][:4]
            for own, (payer, grade, home) in zip(
                first, values + draw.choices(values, k=2), strict=True
            ):
                own |= {"payer": payer, "grade": grade, "home": home}
        return pd.DataFrame(found)

    patients = with_rare(draw)
    twins = (with_rare(draw) for _ in range(20))
    twin = next(own for own in twins if not own.equals(patients))
    study = {
        "covariates": ["sex"],
        "describe": ["payer", "grade"],
        "outcomes": {"home": "categorical"},
    }
    one, other = (match(spark, own, **study) for own in (patients, twin))
    assert_same(one.report(), other.report())
    assert "rare" not in visible(one.report())


@pytest.mark.parametrize("seed", SEEDS)
def test_the_page_tells_nothing_of_a_few_unmatched_or_excluded_patients(spark, seed):
    draw = random.Random(seed)
    common = [own for own in large_sites(draw) if own["arm"] == "c" or draw.random() < 0.3]
    common += [patient(draw, "c", site="E") for _ in range(draw.choice([0, 60]))]

    def with_few():
        alone = [patient(draw, "t", site="F") for _ in range(draw.randint(1, 4))]
        others = [patient(draw, "other", site="A") for _ in range(draw.randint(1, 4))]
        arms = "tc" + "".join(draw.choices("tc", k=3))
        lacking = [patient(draw, arm, site="A", **dict.fromkeys(SECRET)) for arm in arms]
        return pd.DataFrame(common + alone + others + lacking)

    outcomes = {name: OUTCOMES[name] for name in ("death", "home", "stay")}
    study = {"covariates": ["sex", "smoker"], "by": [], "describe": ["payer", "grade", "pulse"]}
    study["covariates"].append("ward")
    frames = [
        with_few().assign(ward=lambda f: f.site.str.replace("[B-D]", "A", regex=True)) for _ in "ab"
    ]
    one, other = (match(spark, own, **study, outcomes=outcomes) for own in frames)
    assert not one.balance.equals(other.balance)
    assert_same(one.report(), other.report())
    assert "Before matching After matching" in " ".join(figure_texts(one.report()))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_study_with_no_small_count_has_nothing_masked(spark, seed):
    """Each row stands for `min_cell` patients or more, however little weight they get."""
    draw = random.Random(seed)
    rows = [
        patient(draw, arm, site=draw.choice("ABC"), time=draw.choice([10, 30, 50, 90, 100]))
        | {"n": draw.choice([5, 5, 6, 7, 400 if arm == "c" else 9])}
        for arm in "tc" * 40
    ]
    study = {"covariates": ["sex", "grade"], "by": ["site"], "describe": ["payer", "smoker"]}
    study |= {"outcomes": OUTCOMES, "count": "n", "relax": [{"drop": ["grade"]}]}
    result = match(spark, pd.DataFrame(rows), **study, estimand=draw.choice(["atm", "atc"]))
    text = visible(result.report()) + " ".join(figure_texts(result.report()))
    assert not re.findall(r"mask|<5|about \d+\b(?! \d)|~|Other values|fewer than 5", text)
    assert result.table1(masked=True).equals(result.table1())
    assert result.table2(masked=True).equals(result.table2())


def test_two_sites_of_one_pair_do_not_show_who_died(records):
    def result(first, second):
        pairs = [*site("x", first, (0, 1)), *site("y", second, (0, 1))]
        rows = [row for row in [*site("a"), *site("b"), *site("c"), *pairs] if row[3]]
        return counted(records, rows, by=["site"], covariates=["x"])

    one, other = result((1, 0), (0, 1)), result((0, 1), (1, 0))
    assert_same(one.report(), other.report())
    text = visible(one.report())
    assert re.findall(r"site=(\w) masked masked masked", text) == ["a", "x", "y"]
    assert "site=y" in " ".join(one.warnings) and not re.search(r"For [^.]*site=[xy]", text)


def test_the_crude_figures_do_not_give_the_unmatched_events_away(records):
    def rows(name, events):
        alone = [(name, "t", 1, events, 2), (name, "t", 0, 50 - events, 2)]
        return [(*row, 1) for row in site(name)] + alone

    def result(*events):
        cells = [row for name, k in zip("abc", events, strict=True) for row in rows(name, k)]
        patients = pd.DataFrame(cells, columns=["site", "arm", "death", "n", "x"])
        return records.match(patients, covariates=["x"], by=["site"], outcomes=["death"], count="n")

    one, other = result(2, 20, 30), result(3, 19, 30)
    assert_same(one.report(), other.report())
    crude = re.findall(r"site=\w 200 \S+ points \(.*?\) (\S+)", visible(one.report()))
    assert crude == ["masked", "masked", "+5.50"]
    whole = visible(result(1, 1, 0).report())
    assert "Crude events/patients masked masked Expected events 120.00" in whole
    assert "-6.23" not in whole


def test_real_counts_decide_and_not_expected_ones(records):
    result = counted(records, site("a", (20, 80), (6, 994)))
    assert "Expected events 20.00 0.60" in visible(result.report())
    assert "mask" not in visible(result.report())


def test_a_round_that_adds_few_events_is_not_told(records):
    def result(exact, relaxed):
        rows = [(*row, 0) for row in site("a", (exact, 200 - exact))]
        rows += [(*row, 1 + (row[1] == "t")) for row in site("a", (relaxed, 50 - relaxed))]
        patients = pd.DataFrame(rows, columns=["site", "arm", "death", "n", "x"])
        relax = [{"drop": ["x"]}]
        study = {"covariates": ["site", "x"], "outcomes": ["death"], "count": "n"}
        return records.match(patients, **study, relax=relax)

    one, other = result(40, 2), result(39, 3)
    assert_same(*pages(one, other))
    assert "0 (exact) 200 masked 1 50 -5.70 points" in visible(one.report())
    assert list(one.rounds.events_treated) == [40, 42]


def test_a_curve_does_not_tell_when_its_first_few_died(records):
    def result(early):
        times = {"t": [*early, *[50] * 20, *[80] * 30], "c": [*[40] * 10, *[80] * 40]}
        rows = [(arm, time) for arm, own in times.items() for time in own + [100] * 150]
        patients = pd.DataFrame(rows, columns=["arm", "time"]).assign(x=1)
        patients["died"] = patients.time < 100
        return records.match(patients, covariates=["x"], outcomes={"died": {"time": "time"}})

    one, other = (result(early).plot("survival").svg() for early in ([3, 7, 22], [15, 31, 38]))
    assert one == other and "~200" in one


def test_a_count_in_a_warning_does_not_tell_a_masked_level(records):
    rows = [*site("Berlin", (400, 1600)), ("Berlni", "t", 0, 7), ("Bonn", "t", 0, 2)]
    result = counted(records, rows)
    assert "for 7 patients" in " ".join(result.warnings)
    assert "for some patients" in visible(result.report())


@pytest.mark.parametrize(
    ("condition", "outside", "shown"),
    [
        ("id NOT IN (1017, 2044)", 2, "a condition on id (values not shown)"),
        ("ID > 1017 and sex <> 'X'", 500, "a condition on ID (values not shown) AND sex <> 'X'"),
        ("nhs <> 17 AND (year >= 2015 AND nhs <> 18)", 500, "? AND year >= 2015"),
        ("NOT (nhs = 'P17' OR nhs LIKE 'P18%')", 2, "?"),
        ("nhs = 17 OR year = 2015", 500, "a condition on nhs, year (values not shown)"),
        ("instr(nhs, 'P17') = 0", 1, "?"),
        ("nhs IN (" + "77, " * 300 + "78)", 500, "?"),
        (
            "age >= 18 /* not P17 */ AND ward IN ('A', 'B') -- nor P18",
            3,
            "age >= 18 AND ward IN ('A', 'B')",
        ),
        ("status <> 'withdrawn'", 40, "status <> 'withdrawn'"),
        ("id IS NOT NULL AND adult = 1", 3, "id IS NOT NULL AND adult = 1"),
        ("instr(nhs, 'P17') < 1", 1, "?"),
        (
            "substr(icd, 1, 3) = 'I21' AND day >= '2015-01-01'",
            9,
            "substr(icd, 1, 3) = 'I21' AND day >= '2015-01-01'",
        ),
        ("nhs <> 17 ?", 1, "a condition that is not shown"),
    ],
)
def test_where_shows_only_the_values_that_cannot_name_a_patient(condition, outside, shown):
    judge = where.Judge(identifiers={"id"}, described={"sex"})
    expected = shown.replace("?", "a condition on nhs (values not shown)")
    assert judge.shown(condition, 1000, outside) == expected


def test_an_id_in_where_is_not_printed_even_with_no_min_cell(spark, tmp_path):
    patients = pd.DataFrame(large_sites(random.Random(1))).assign(nhs=lambda f: f.index + 770_000)
    study = {"covariates": ["sex"], "where": "pulse > 55 AND nhs <> 770123", "min_cell": 0}
    match(spark, patients, **study, output=tmp_path / "out")
    for page in ((tmp_path / "out/report.html").read_text(), dem.load(tmp_path / "out").report()):
        assert "770123" not in visible(page) and "pulse > 55 AND a condition on nhs" in visible(
            page
        )


def cells(records, rows, **settings):
    patients = pd.DataFrame(rows, columns=["arm", "x", "z", "death", "n"])
    return records.match(patients, **{"covariates": ["x"], "count": "n", **settings})


def test_weights_for_all_matchable_patients_do_not_give_the_unmatched_away(records):
    matched = [
        ("t", 1, "F", 0, 50),
        ("c", 1, "F", 0, 80),
        ("t", 1, "M", 0, 70),
        ("c", 1, "M", 0, 99),
    ]
    alone = [("t", 2, "F", 0, 2), ("t", 2, "M", 0, 30), ("c", 3, "M", 0, 30)]
    result = cells(records, matched + alone, covariates=["x", "z"], estimand="ate")
    assert "F masked masked 130.0 (43.5%)" in visible(result.report())


@pytest.mark.parametrize(
    ("values", "settings", "row"),
    [
        ((0, 1), {"covariates": ["x", "z"], "bins": {"z": [1]}}, "z, mean (SD) masked"),
        ((2, 1), {"covariates": ["x", "z"], "bins": {"z": [2]}}, "z, mean (SD) masked"),
        ((0, 12.5), {"describe": ["z"]}, "z, mean (SD) masked"),
        ((0, 1), {"outcomes": {"z": "continuous"}}, "the finding for z is masked"),
    ],
)
def test_the_mean_of_two_values_is_a_count(records, values, settings, row):
    usual, rare = values
    rows = [
        ("t", 1, usual, 0, 98),
        ("t", 1, rare, 0, 2),
        ("c", 1, usual, 0, 90),
        ("c", 1, rare, 0, 30),
    ]
    assert row in visible(cells(records, rows, **settings).report())


def test_one_missing_value_does_not_cost_a_category(records):
    rows = [(arm, 1, sex, 0, n) for arm in "tc" for sex, n in (("F", 399), ("M", 600), (None, 1))]
    page = visible(cells(records, rows, describe=["z"]).report())
    assert "M 600 (60.0%)" in page and "F, or missing 400 (40.0%) 400 (40.0%) 0.000" in page


def test_the_claim_of_balance_goes_by_the_table_that_is_shown(records):
    rows = [("t", 1, z, 0, 50) for z in (0.5, 1.5, 2.5)] + [("t", 2, 90.5, 0, 2)]
    rows += [("c", 1, z, 0, 50) for z in (0.3, 1.3, 2.3)]
    result = cells(records, rows, describe=["z"], outcomes=["death"])
    assert abs(result.balance.smd_after).max() < 0.1
    assert "z (SMD 0.24)" in visible(result.report()) and "no SMD" not in result.report()
