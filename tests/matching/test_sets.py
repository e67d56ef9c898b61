"""1:k sets, against a deal by hand."""

import hashlib
from collections import defaultdict

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import match, rows

SIZES = [(1, 1), (2, 3), (2, 7), (3, 8), (5, 2), (1, 9), (4, 0)]


@pytest.fixture(scope="module")
def patients():
    arms = [(x, arm) for x, (a, b) in enumerate(SIZES) for arm in "t" * a + "c" * b]
    return pd.DataFrame(arms, columns=["x", "arm"]).assign(
        id=lambda f: [f"{i:03}" for i in f.index]
    )


@pytest.fixture(scope="module")
def result(spark, patients):
    return match(spark, patients.sample(frac=1, random_state=1), covariates=["x"], id="id")


def dealt(result, seed, ratio):
    """Each set's treated patient and controls, with the lots that release 0.1 drew."""
    clusters = defaultdict(lambda: {"treated": [], "control": []})
    for row in rows(result.weights.where("dem_status = 'matched'")):
        lot = "|".join([str(seed), row["dem_cluster"], row["dem_arm"], "1", row["id"]])
        digest = hashlib.sha256(lot.encode()).hexdigest()
        clusters[row["dem_cluster"]][row["dem_arm"]].append((digest, row["id"]))
    for label, groups in clusters.items():
        treated, control = ([own for _, own in sorted(lots)] for lots in groups.values())
        m = min(len(treated), len(control))
        for place in range(m):
            yield f"{label}-{place + 1}", treated[place], control[: ratio * m][place::m]


@pytest.mark.contract
@pytest.mark.parametrize("ratio", [3, 1])
def test_controls_are_dealt_evenly_and_none_twice(result, ratio):
    sets = list(dealt(result, 7, ratio))
    wide = [
        (r.dem_pair, r.dem_id_treated, r.dem_id_control) for r in result.pairs(7, ratio).collect()
    ]
    assert sorted(wide) == sorted((pair, t, c) for pair, t, controls in sets for c in controls)
    assert len({c for *_, c in wide}) == sum(min(b, ratio * min(a, b)) for a, b in SIZES)
    long = result.pairs(seed=7, ratio=ratio, long=True)
    assert long.columns == ["dem_pair", "dem_arm", "id", "arm", "x"]
    expected = [(pair, "treated", t, "t") for pair, t, _ in sets]
    expected += [(pair, "control", c, "c") for pair, _, controls in sets for c in controls]
    assert sorted(tuple(row)[:4] for row in long.collect()) == sorted(expected)


def test_rows_that_share_an_id_are_dealt_alike_in_any_order(spark, patients):
    repeated = patients.assign(id="same", death=patients.index % 2)
    one, other = (
        sorted(
            match(spark, own, covariates=["x"], outcomes=["death"], id="id")
            .pairs(long=True)
            .collect()
        )
        for own in (repeated, repeated[::-1])
    )
    assert one == other and len(one) == 2 * sum(map(min, SIZES))


@pytest.mark.parametrize("ratio", [0, 1.5, True, "2"])
def test_a_ratio_is_a_whole_number(result, ratio):
    with pytest.raises(dem.DemError, match="`ratio` must be a whole number from 1"):
        result.pairs(ratio=ratio)
