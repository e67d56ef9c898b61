"""One drawn matching in risk sets, and the matches that there would be without a covariate."""

import datetime
import math
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import stats

import dem_spark as dem
from dem_spark import cli
from tests.cohorts import rows

STUDY = {
    "id": "id",
    "treated_on": "dose",
    "eligible_from": "joined",
    "eligible_until": "left",
    "covariates": ["ward", "sex"],
    "outcomes": {"ill": {"date": "onset", "competing": ["died"], "until": 12}},
}
FIGURES = ["pairs", "matchable_treated", "matchable_control"]


def cohort(people=60, seed=1):
    """Days are small numbers, so ties are common. Every third person moves to the other ward."""
    random, records = np.random.default_rng(seed), []

    def day(chance):
        return float(random.integers(0, 12)) if random.random() < chance else np.nan

    for i in range(people):
        person = {"id": i, "sex": "fm"[i % 2], "dose": day(0.7), "onset": day(0.4)}
        person["died"] = day(0.2)
        ward, joined = int(random.integers(2)), int(random.integers(3))
        spans = [(ward, joined, 9)] if i % 3 else [(ward, joined, 4), (1 - ward, 5, 9)]
        records += [person | {"ward": w, "joined": start, "left": end} for w, start, end in spans]
    return pd.DataFrame(records)


def match(spark, people, **settings):
    return dem.match(people, spark=spark, **STUDY | settings)


def drawn(result, *arguments, **options):
    table = pd.DataFrame(rows(result.pairs(*arguments, **options)))
    return table.sort_values(list(table.columns)).reset_index(drop=True)


def end_of(row):
    return min(day for day in (row.onset, row.died, 12) if pd.notna(day))


def cells(people, keys=("ward", "sex")):
    """The ids of the treated and of the pool, for each cluster and day that has both."""
    both = {}
    for day in people.dose.dropna().unique():
        for row in people.itertuples():
            if row.joined <= day <= row.left and end_of(row) > day and not row.dose < day:
                cell = (*(getattr(row, key) for key in keys), day)
                both.setdefault(cell, (set(), set()))[int(row.dose != day)].add(row.id)
    return {cell: sides for cell, sides in both.items() if all(sides)}


def figures(people, keys):
    sides = cells(people, keys).values()
    matchable = (len(set().union(*(cell[i] for cell in sides))) for i in (0, 1))
    return [sum(min(map(len, cell)) for cell in sides), *matchable]


def assert_is_a_matching(long, people, ratio=1, censor_pairs=True):
    expected = cells(people)
    assert set(zip(long.ward, long.sex, long.dem_day, strict=True)) == set(expected)
    for cell, members in long.groupby(["ward", "sex", "dem_day"]):
        treated, pool = expected[cell]
        controls = members[members.dem_arm == "control"]
        assert members.id.is_unique
        assert set(members.id[members.dem_arm == "treated"]) <= treated
        assert set(controls.id) <= pool
        assert len(controls) == min(len(pool), ratio * len(treated))
        sizes = controls.groupby("dem_pair").size()
        assert len(sizes) == min(len(treated), len(pool))
        assert sizes.max() - sizes.min() <= 1
    for _, members in long.groupby("dem_pair"):
        assert list(members.dem_arm).count("treated") == 1
        assert len(members[["ward", "sex", "dem_day"]].drop_duplicates()) == 1
        stops = members.dose.where(members.dem_arm == "control").fillna(math.inf)
        for row, own_stop in zip(members.itertuples(), stops, strict=True):
            last = min(end_of(row), stops.min() if censor_pairs else own_stop)
            assert row.dem_ill_time == last - row.dem_day > 0
            assert row.dem_ill_status == (1 if row.onset == last else 2 if row.died == last else 0)


@pytest.fixture(scope="module")
def stored(spark, tmp_path_factory):
    return match(spark, cohort(), output=tmp_path_factory.mktemp("pairs") / "result")


@pytest.mark.contract
def test_a_small_study_draws_the_same_pairs_on_every_engine_and_is_diagnosed(spark):
    def day(number):
        return number and datetime.date(2021, 1, number)

    people = pd.DataFrame(
        {
            "id": list("abcdefgh"),
            "sex": list("ffffffmm"),
            "ward": [1, 1, 1, 1, 1, 1, 1, 2],
            "dose": map(day, [2, 2, 5, None, None, None, 3, None]),
        }
    )
    result = dem.match(people, spark=spark, id="id", treated_on="dose", covariates=["ward", "sex"])
    pairs = drawn(result, 1)[["dem_id_treated", "dem_id_control", "dem_day"]]
    assert sorted(pairs.values.tolist()) == [
        ["a", "c", day(2)],
        ["b", "f", day(2)],
        ["c", "e", day(5)],
    ]
    sets = drawn(result, 1, ratio=2, long=True).groupby("dem_pair").id.agg("".join)
    assert sorted(map(len, sets)) == [3, 3, 3]
    assert result.diagnose().values.tolist() == [["ward", 4, 4, 5], ["sex", 4, 4, 5]]


@pytest.mark.parametrize("ratio", [1, 3])
def test_every_set_is_valid_and_is_censored_with_its_first_treated_control(stored, ratio):
    assert_is_a_matching(drawn(stored, 5, ratio, long=True), cohort(), ratio)


@pytest.mark.thorough
def test_without_censor_pairs_only_the_control_is_censored(spark):
    result = match(spark, cohort(), censor_pairs=False)
    assert_is_a_matching(drawn(result, 5, 2, long=True), cohort(), 2, censor_pairs=False)


def test_both_forms_show_one_matching_which_a_higher_ratio_keeps(stored):
    def couples(table):
        return set(zip(table.dem_pair, table.dem_id_treated, table.dem_id_control, strict=True))

    short, long = drawn(stored, 5), drawn(stored, 5, long=True)
    ids = long.pivot(index="dem_pair", columns="dem_arm", values="id").add_prefix("dem_id_")
    assert len(short) == stored.summary.pairs[0]
    assert couples(short) == couples(ids.reset_index())
    assert couples(short) < couples(drawn(stored, 5, ratio=2))
    assert couples(short) != couples(drawn(stored, 6))


@pytest.mark.thorough
def test_the_seed_alone_decides_whatever_the_order_and_the_partitions(spark, stored, distributed):
    shuffled = spark.createDataFrame(cohort().sample(frac=1, random_state=1)).repartition(3)
    pd.testing.assert_frame_equal(drawn(match(spark, shuffled), 5, 2), drawn(stored, 5, 2))


def test_the_command_exports_the_pairs_of_a_stored_result(stored, tmp_path):
    file = tmp_path / "pairs.parquet"
    cli.task(["export", stored.path, "--table", "pairs", "--long", "--seed=5", "--to", str(file)])
    table = pq.read_table(file).to_pandas()
    assert list(table.columns[-3:]) == ["dem_day", "dem_ill_time", "dem_ill_status"]
    table = table.sort_values(list(table.columns)).reset_index(drop=True)
    pd.testing.assert_frame_equal(table, drawn(stored, 5, long=True), check_dtype=False)


def test_the_mean_of_many_draws_is_the_exact_curve(spark):
    copies = 300
    people = pd.concat(cohort(30).assign(copy=i) for i in range(copies))
    people["id"] += 100 * people["copy"]
    result = match(spark, people, covariates=["ward", "copy"])
    long = drawn(result, 1, long=True)
    for exact in result.survival.itertuples():
        group = long[long.dem_arm == exact.arm]
        leaves = group.dem_ill_time == exact.time
        counted = {
            "at_risk": group.dem_ill_time >= exact.time,
            "events": leaves & (group.dem_ill_status == 1),
            "competing": leaves & (group.dem_ill_status == 2),
        }
        for name, flags in counted.items():
            counts = flags.groupby(group["copy"]).sum()
            noise = counts.std() / math.sqrt(copies)
            assert abs(counts.mean() - getattr(exact, name) / copies) <= 4 * noise + 1e-9


@pytest.mark.thorough
def test_a_large_pool_gives_each_control_the_same_chance_on_each_day(spark):
    """Here the lots are thinned, and in about one cell of 100 too few of them pass."""
    copies, size = 1500, 32
    people = pd.DataFrame({"id": range(copies * size)})
    people = people.assign(copy=people.id // size, dose=(people.id % size).map({0: 1, 1: 2}))
    result = dem.match(people, spark=spark, id="id", treated_on="dose", covariates=["copy"])
    pairs = drawn(result, 1)
    assert len(pairs) == 2 * copies
    for day in (1, 2):
        chosen = Counter(pairs.dem_id_control[pairs.dem_day == day] % size)
        assert set(chosen) == set(range(day, size))
        assert stats.chisquare(list(chosen.values())).pvalue > 0.001
    twice = int(pairs.dem_id_control.duplicated().sum())
    assert stats.binomtest(twice, copies, 1 / (size - 1)).pvalue > 0.001


@pytest.mark.thorough
def test_rows_with_no_id_are_drawn_as_different_people(spark):
    people = pd.DataFrame(
        {"id": ["a", *[None] * 3], "dose": [1, None, None, None], "age": range(4)}
    )
    people = pd.concat(people.assign(copy=i, id=people.id + str(i)) for i in range(60))
    settings = {"id": "id", "treated_on": "dose", "covariates": ["copy"], "describe": ["age"]}
    forth, back = (
        drawn(dem.match(table, spark=spark, **settings), 1, long=True)
        for table in (people, people[::-1])
    )
    assert set(forth.age[forth.dem_arm == "control"]) == {1, 2, 3}
    pd.testing.assert_frame_equal(forth, back)


@pytest.mark.thorough
def test_each_outcome_has_its_own_time_and_status_whatever_its_form_or_window(spark):
    people = pd.DataFrame(
        {"id": [1, 2], "x": 1, "dose": [0.5, 4], "last": [9, 4], "state": ["dead", "ill"]}
    ).assign(fell=[2.25, None])
    outcomes = {
        "state": {"time": "last", "event": "ill", "censored": "well", "window": [1, 2]},
        "a fall": {"date": "fell", "until": 20},
    }
    settings = {"id": "id", "treated_on": "dose", "covariates": ["x"], "outcomes": outcomes}
    long = drawn(dem.match(people, spark=spark, **settings), long=True)
    assert long.loc[:, "dem_day":].values.tolist() == [
        [0.5, 3.5, 1, 3.5, 0],
        [0.5, 3.5, 0, 1.75, 1],
    ]
    assert long.columns[-1] == "dem_a fall_status"


def test_diagnose_counts_the_pairs_and_the_people_without_each_covariate(stored):
    table = dem.load(stored.path, spark=stored.clusters.sparkSession).diagnose()
    expected = {"ward": figures(cohort(), ["sex"]), "sex": figures(cohort(), ["ward"])}
    assert dict(zip(table.covariate, table[FIGURES].values.tolist(), strict=True)) == expected
    assert table.pairs.is_monotonic_decreasing


@pytest.mark.thorough
@pytest.mark.parametrize(
    "settings", [{}, {"by": ["sex"]}, {"count": "n", "estimand": "att"}, {"covariates": ["ward"]}]
)
def test_diagnose_agrees_with_a_run_without_the_covariate(spark, monkeypatch, settings):
    people = cohort(30).assign(n=lambda table: 1 + table.id % 4, same=1)
    result = match(spark, people, **settings)
    with monkeypatch.context() as patch:
        patch.setattr("dem_spark.engine.partitions.ROWS_AT_ONCE", 25)
        table = result.diagnose().set_index("covariate")
    for name in table.index:
        others = ["same", *table.index.drop(name)]
        without = match(spark, people, **settings | {"covariates": others})
        assert list(table.loc[name]) == list(without.summary.loc[0, FIGURES])


@pytest.mark.thorough
def test_a_merged_result_is_diagnosed_and_draws_no_pairs(spark, stored):
    people = cohort()
    merged = dem.merge(
        [match(spark, people[people.id % 5 == 0]), match(spark, people[people.id % 5 > 0])],
        spark=spark,
    )
    pd.testing.assert_frame_equal(merged.diagnose(), stored.diagnose())
    with pytest.raises(dem.DemError, match="Draw them from each source"):
        merged.pairs()


def test_the_command_diagnoses_without_advising_relax(stored, capsys):
    cli.task(["diagnose", stored.path])
    text = capsys.readouterr().out
    now = figures(cohort(), ["ward", "sex"])
    assert text.splitlines()[1].split()[2:] == [str(now[0]), "+0", *map(str, now[1:])]
    assert "relax" not in text


def test_matched_and_unmatched_share_out_the_rows(stored):
    people, matched = cohort(), pd.DataFrame(rows(stored.matched))
    assert list(matched.columns[-3:]) == ["dem_cluster", "dem_weight_treated", "dem_weight_control"]
    assert set(matched.id) == {i for cell in cells(people).values() for side in cell for i in side}
    assert len(matched) + stored.unmatched.count() == len(people)


def test_what_has_no_meaning_in_risk_sets_points_to_the_pairs(stored):
    for ask in (stored.compare, lambda: stored.follow_up):
        with pytest.raises(dem.DemError, match=r"`treated_on`.*long=True"):
            ask()


@pytest.mark.thorough
@pytest.mark.parametrize("settings", [{"id": None}, {"count": "n"}])
def test_pairs_need_ids_and_no_count(spark, settings):
    result = match(spark, cohort().drop_duplicates("id").assign(n=2), **settings)
    with pytest.raises(dem.DemError, match="Run with `id`, and without `count`"):
        result.pairs()
