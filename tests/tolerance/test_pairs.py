"""One drawn matching within a tolerance, in the plain study and in risk sets."""

import datetime
import gc
import math
import os
from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import stats

import dem_spark as dem
from dem_spark import cli
from dem_spark.files.temporary import lasting_folder
from tests.cohorts import rows
from tests.tolerance.listed_pools import DAILY, PLAIN, cells, cohort, daily_cohort, pattern

BY_AGE = {"id": "id", "covariates": ["copy", "age"], "within": {"age": 1}}
ARMS = {"treatment": "arm", "treated": "t"}


def drawn(result, *arguments, **options):
    table = pd.DataFrame(rows(result.pairs(*arguments, **options)))
    return table.sort_values(list(table.columns)).reset_index(drop=True)


def couples(table):
    return set(zip(table.dem_pair, table.dem_id_treated, table.dem_id_control, strict=True))


def copies_of(stratum, copies):
    """A row's number in its stratum is its id modulo 100."""
    table = (
        pd.DataFrame(stratum).reset_index().merge(pd.DataFrame({"copy": range(copies)}), "cross")
    )
    return table.assign(id=100 * table["copy"] + table["index"])


def assert_is_a_matching(long, expected, ratio):
    sets = {}
    for _, members in long.groupby("dem_pair"):
        (treated,) = members[members.dem_arm == "treated"].itertuples()
        controls = list(members.id[members.dem_arm == "control"])
        cell = pattern(treated), getattr(treated, "dem_day", None)
        sets.setdefault(cell, []).append((treated.id, controls))
    assert set(sets) == set(expected)
    for cell, (treated, pool) in expected.items():
        firsts, others = zip(*sets[cell], strict=True)
        controls, sizes = [i for ids in others for i in ids], list(map(len, others))
        assert len(firsts) == len(treated.intersection(firsts)) == min(len(treated), len(pool))
        assert len(controls) == len(pool.intersection(controls))
        assert len(controls) == min(len(pool), ratio * len(treated))
        assert max(sizes) - min(sizes) <= 1


@pytest.fixture(scope="module")
def stored(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pairs") / "result"
    dem.match(cohort(), spark=spark, output=folder, **PLAIN)
    return dem.load(folder, spark=spark)


@pytest.mark.contract
@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (PLAIN, "ai bj cf dk em"),
        (DAILY | {"eligible_from": 0, "eligible_until": 9}, "af bi cf dk em hg"),
    ],
    ids=["plain", "daily"],
)
def test_a_small_study_draws_the_same_pairs_on_every_engine(spark, study, expected):
    """Each engine has its own way to write the level of e."""
    people = pd.DataFrame(
        {
            "id": list("abcdefghijklm"),
            "arm": list("tttttcccccccc"),
            "dose": [2, 2, 2, 2, 2, None, None, 3, *[None] * 5],
            "level": [1.1, 1.1, 0.5, None, 1.5e-5, 0.8, 1.4, 1.2, 1.0, 0.9, None, 1.1, 0.1],
            "seen": [datetime.date(2021, 1, d) for d in (3, 3, 3, 3, 3, 1, 5, 3, 4, 3, 4, 6, 3)],
            "sex": "f",
        }
    )
    pairs = drawn(dem.match(people, spark=spark, **study), 1).set_index("dem_id_treated")
    assert " ".join(sorted(pairs.index + pairs.dem_id_control)) == expected
    assert pairs.dem_pair["e"] == "71a9a49d7f811b9494f350bbf4514eff-1"


def test_every_set_is_drawn_from_its_cell_and_that_cells_pool(stored):
    assert_is_a_matching(drawn(stored, 5, 3, long=True), cells(cohort()), 3)


def test_in_risk_sets_every_set_is_drawn_from_the_pool_of_its_day(spark):
    result = dem.match(daily_cohort(), spark=spark, **DAILY)
    long = drawn(result, 5, 2, long=True)
    assert_is_a_matching(long, cells(daily_cohort()), 2)
    assert long.dem_pair.nunique() == result.summary.pairs[0]


@pytest.mark.thorough
def test_both_forms_show_one_matching_which_a_higher_ratio_keeps(stored):
    short, long = drawn(stored, 5), drawn(stored, 5, long=True)
    assert_is_a_matching(long, cells(cohort()), 1)
    ids = long.pivot(index="dem_pair", columns="dem_arm", values="id").add_prefix("dem_id_")
    assert len(short) == stored.summary.pairs[0]
    assert couples(short) == couples(ids.reset_index())
    assert couples(short) < couples(drawn(stored, 5, 2)) < couples(drawn(stored, 5, 50))
    assert couples(short) != couples(drawn(stored, 6))
    clusters = {row["id"]: row["dem_cluster"] for row in rows(stored.weights)}
    assert list(short.dem_cluster) == list(short.dem_id_treated.map(clusters))


@pytest.mark.thorough
@pytest.mark.parametrize(("people", "study"), [(cohort(), PLAIN), (daily_cohort(), DAILY)])
def test_the_seed_alone_decides_whatever_the_order_and_the_parts(spark, monkeypatch, people, study):
    expected = drawn(dem.match(people, spark=spark, **study), 5, 2)
    monkeypatch.setattr("dem_spark.engine.partitions.ROWS_PER_TASK", 1)
    monkeypatch.setattr("dem_spark.engine.partitions.ROWS_AT_ONCE", 40)
    shuffled = spark.createDataFrame(people.sample(frac=1, random_state=1)).repartition(3)
    pd.testing.assert_frame_equal(drawn(dem.match(shuffled, spark=spark, **study), 5, 2), expected)


def test_every_order_of_a_pool_is_as_likely_whatever_the_next_cell_drew(spark):
    """The cell of age 1 tries three times, and falls short once in 25. The others list theirs."""
    stratum = {"age": [1, 1, 3, 3, 3, 6, 6, 6, 0, 1, 2, 2, 2, 7], "arm": list("ttttttttcccccc")}
    copies = 1500
    result = dem.match(copies_of(stratum, copies), spark=spark, **BY_AGE | ARMS)
    pairs = drawn(result, 1)
    treated, controls = pairs.dem_id_treated % 100, pairs.dem_id_control % 100
    first, second = (
        controls[treated.isin(cell)].groupby(pairs.dem_id_control // 100).agg(tuple)
        for cell in ([0, 1], [2, 3, 4])
    )
    assert len(pairs) == 6 * copies
    assert set(first) == set(permutations(range(8, 13), 2))
    assert set(second) == set(permutations(range(10, 13)))
    assert set(treated[controls == 13]) == {5, 6, 7}
    for outcomes in (first, second, treated[controls == 13]):
        assert stats.chisquare(list(Counter(outcomes).values())).pvalue > 0.001
    assert stats.chi2_contingency(pd.crosstab(first.str[0], second.str[0]))[1] > 0.001


@pytest.mark.thorough
@pytest.mark.parametrize(("people", "study"), [(cohort(60), PLAIN), (daily_cohort(60), DAILY)])
def test_the_mean_of_many_draws_is_each_patients_weight(spark, people, study):
    copies, settings = 400, study | {"covariates": ["copy", *study["covariates"]]}
    people = people.merge(pd.DataFrame({"copy": range(copies)}), "cross")
    result = dem.match(people.assign(id=people.id + 100 * people["copy"]), spark=spark, **settings)
    long, weights = drawn(result, 1, long=True), pd.DataFrame(rows(result.weights))
    for arm in ("treated", "control"):
        name = f"dem_weight_{arm}"
        own = weights[name] if name in weights else weights.dem_weight * (weights.dem_arm == arm)
        expected = own.groupby(weights.id % 100).sum()
        counts = Counter(long.id[long.dem_arm == arm] % 100)
        assert expected.sum() > copies
        for person, mean in expected.items():
            assert abs(counts[person] - mean) <= 4 * math.sqrt(mean)


@pytest.mark.thorough
def test_two_cells_of_one_day_draw_independently(spark):
    stratum = {"age": [1, 3, 2, 2, 2], "dose": [1, 1, None, None, None]}
    result = dem.match(copies_of(stratum, 600), spark=spark, treated_on="dose", **BY_AGE)
    twice = int(drawn(result, 1).dem_id_control.duplicated().sum())
    assert stats.binomtest(twice, 600, 1 / 3).pvalue > 0.001


@pytest.mark.thorough
def test_a_partner_is_censored_when_the_control_from_another_pattern_is_treated(spark):
    people = pd.DataFrame({"id": [1, 2], "copy": 0, "age": [60, 61], "dose": [1, 4]})
    outcomes = {"ill": {"date": "onset", "until": 20}}
    people["onset"] = [6, 4]
    result = dem.match(people, spark=spark, treated_on="dose", outcomes=outcomes, **BY_AGE)
    long = drawn(result, long=True)[["age", "dem_day", "dem_ill_time", "dem_ill_status"]]
    assert long.values.tolist() == [[61, 1, 3, 1], [60, 1, 3, 0]]


@pytest.mark.thorough
def test_rows_with_one_id_or_none_are_drawn_as_different_patients(spark):
    people = copies_of({"age": 1, "arm": list("ttcccc")}, 60)
    people["id"] = np.where(people["copy"] % 2, "same", None)
    forth, back = (
        drawn(dem.match(table, spark=spark, describe=["index"], **BY_AGE | ARMS), 1, long=True)
        for table in (people, people[::-1])
    )
    assert len(forth.drop_duplicates(["copy", "index"])) == len(forth) == 4 * 60
    assert set(forth["index"]) == set(range(6))
    pd.testing.assert_frame_equal(forth, back)


@pytest.mark.thorough
@pytest.mark.parametrize("design", [ARMS, {"treated_on": "dose"}])
def test_where_nobody_is_within_reach_there_are_no_pairs(spark, design):
    people = copies_of({"age": [1, 5], "arm": ["t", "c"], "dose": [1, None]}, 1)
    result = dem.match(people, spark=spark, **BY_AGE | design)
    assert result.pairs().count() == result.pairs(long=True).count() == 0


@pytest.mark.thorough
def test_a_ratio_that_would_list_too_many_controls_is_refused(stored, monkeypatch):
    monkeypatch.setattr("dem_spark.designs.reach.limits.NEIGHBOURS_OF_EACH", 0)
    monkeypatch.setattr("dem_spark.designs.reach.limits.NEIGHBOURS", 150)
    listed = sum(len(pool) for _, pool in cells(cohort()).values())
    with pytest.raises(dem.DemError, match=f"would have {listed} controls.*lower `ratio`"):
        stored.pairs(ratio=1000)


@pytest.mark.thorough
def test_the_command_exports_the_pairs(stored, tmp_path):
    file = tmp_path / "pairs.parquet"
    cli.task(["export", stored.path, "--table", "pairs", "--seed=5", "--to", str(file)])
    assert couples(pq.read_table(file).to_pandas()) == couples(drawn(stored, 5))


@pytest.mark.thorough
def test_the_pairs_outlive_their_result_and_take_their_files_along(spark, stored):
    def files():
        gc.collect()
        return {os.path.join(at, name) for at, _, names in os.walk(root) for name in names}

    root = lasting_folder().parent.path
    before, pairs = files(), dem.load(stored.path, spark=spark).pairs()
    own = files() - before
    assert own
    assert pairs.count() == stored.summary.pairs[0]
    del pairs
    assert not own & files()


@pytest.mark.thorough
def test_an_exported_matching_can_be_matched_again(spark):
    people = copies_of({"age": [1, 2], "dem_arm": ["treated", "control"], "dem_pair": "x"}, 1)
    settings = {"treatment": "dem_arm", "treated": "treated", "describe": ["dem_pair"]}
    long = drawn(dem.match(people, spark=spark, **BY_AGE | settings), long=True)
    assert long[["dem_arm", "age", "dem_input_pair"]].values.tolist() == [
        ["control", 2, "x"],
        ["treated", 1, "x"],
    ]


def test_compare_says_why_it_cannot_and_points_to_the_pairs(stored):
    with pytest.raises(dem.DemError, match=r"`within`.*several cells.*pairs\(seed, long=True\)"):
        stored.compare()
