"""All the numbers of a page together give no small count, and each masked one has its reason."""

import re

import numpy as np
import pandas as pd
import pytest

from dem_spark.result.interface import record_of
from tests.cohorts import match
from tests.report.reader import HORIZONS, MARKER, Reader, text_of
from tests.report.test_report import figure_texts

# Each gives `by`, and those of its columns that Table 1 describes.
LAYOUTS = {
    "crossed": (["region", "band"], ["region", "band"]),
    "one described": (["region", "band"], ["band"]),
    "three": (["region", "urgent", "payer"], ["region", "urgent", "payer"]),
    "nested": (["region", "hospital"], ["region", "hospital"]),
    "by its mean": (["year"], ["year"]),
}


def generated(layout, seed, tolerance=0):
    """The patients and their study. Few follow-ups end after the last horizon in an event."""
    draw, size = np.random.default_rng(seed), 1500

    def column(values, evenness=4):
        return draw.choice(list(values), size, p=draw.dirichlet([evenness] * len(values)))

    patients = pd.DataFrame(
        {
            "arm": column("tc", 30),
            "sex": column("FM"),
            "grade": column("uvwxyz"[: draw.choice([1, 3, 6])]),
            "region": column("ABCDEF"),
            "band": column("KLMNO"),
            "urgent": column("GH"),
            "payer": column("PQR"),
            "year": column(range(2005, 2020), 2),
            "end": draw.choice(["dead", "moved", "alive"], size, p=[0.5, 0.15, 0.35]),
            "time": draw.integers(1, 61, size),
        }
    )
    patients["hospital"] = patients.region + column("123", 1.5).astype(object)
    for _, rows in patients[patients.end != "alive"].groupby(["arm", "end"]):
        late = rows.index[: draw.choice([0, 1, 2, 3, 4, 25])]
        patients.loc[late, "time"] = draw.integers(61, 100, len(late))
    patients.loc[patients.end == "alive", "time"] = 100
    by, described = LAYOUTS[layout]
    outcome = {"time": "time", "event": "dead", "censored": "alive", "at": HORIZONS}
    study = {"covariates": ["sex", "grade"], "by": by, "describe": described}
    study |= {"outcomes": {"end": outcome}, "estimand": str(draw.choice(["atm", "atm", "att"]))}
    study |= {"min_cell": int(draw.choice([5, 5, 11]))}
    if tolerance:
        patients["age"] = column(range(40, 70), 2)
        return patients, study | {"covariates": ["sex", "age"], "within": {"age": tolerance}}
    return patients, study | ({"relax": [{"drop": ["grade"]}]} if draw.random() < 0.3 else {})


def with_matches(patients, study):
    names = (f"{column}=" + patients[column].astype(str) for column in study["by"])
    patients = patients.assign(subgroup=pd.concat(names, axis=1).agg(", ".join, axis=1), round=-1)
    if "within" in study:
        return with_pools(patients, study["within"]["age"])
    rounds = [patients.sex + patients.grade, patients.sex][: 1 + ("relax" in study)]
    for number, pattern in enumerate(rounds):
        left = patients[patients["round"] < 0].assign(cluster=pattern)
        matched = left[left.groupby(["subgroup", "cluster"]).arm.transform("nunique") == 2]
        patients.loc[matched.index, "round"] = number
        patients.loc[matched.index, "cluster"] = matched.cluster
    return patients


def with_pools(patients, tolerance):
    both = patients.reset_index().merge(patients, on=["subgroup", "sex"])
    near = both[(both.arm_x != both.arm_y) & ((both.age_x - both.age_y).abs() <= tolerance)]
    pool = near.groupby("index").size().reindex(patients.index, fill_value=0)
    cell = patients.sex + patients.age.astype(str)
    return patients.assign(pool=pool, round=np.where(pool, 0, -1), cluster=cell)


@pytest.fixture(
    scope="module",
    params=[
        ("crossed", 26),
        pytest.param(("three", 2), marks=pytest.mark.thorough),
        ("nested", 0),
        ("by its mean", 3),
        pytest.param(("one described", 1, 4), marks=pytest.mark.thorough),
    ],
    ids=str,
)
def case(request, spark):
    patients, study = generated(*request.param)
    result = match(spark, patients, **study, weights=False)
    return result.report(), patients, study, record_of(result).shown().findings


def test_no_small_count_follows_from_all_the_numbers_on_a_page(case):
    page, patients, study, findings = case
    reader = Reader(page, with_matches(patients, study), study)
    reader.forest(findings)
    assert 0 < len(reader.masked) < len(patients.groupby(study["by"])) * 0.75
    assert reader.small_counts(study["min_cell"]) == []
    assert reader.masked_sizes(study["min_cell"]) == []


def test_each_masked_cell_leads_to_a_reason_and_a_remedy(case):
    page, _, study, _ = case
    notes = dict(re.findall(r'id="note-(\w)">(.*?)</p>', page))
    cells = re.findall(r"<td>((?:masked|about |&lt;).*?)</td>", page, re.S)
    assert cells and all(re.search(MARKER, cell) for cell in cells)
    assert set(re.findall(r'href="#note-(\w)"', page)) == notes.keys()
    for note in notes.values():
        assert "Try " in note and set(re.findall(r"\d+", text_of(note))) == {str(study["min_cell"])}
    assert any("fewer by columns" in text for text in figure_texts(page))
    # The small subgroups and their companions have one footnote.
    sizes = re.findall(r'<th scope="row">\w+=[^<]*</th><td>(masked.*?)</td>', page, re.S)
    assert len(sizes) > 1 and len(set(sizes)) == 1


def test_a_value_does_not_follow_from_the_subgroup_that_pools_it(records):
    """Table 1 has the wards, and the subgroups have their sums."""
    counts = {1: 2, 2: 90, 3: 20, 4: 50, 5: 60}
    rows = [(arm, ward, n) for arm in "tc" for ward, n in counts.items()]
    patients = pd.DataFrame(rows, columns=["arm", "ward", "n"]).assign(x=1)
    patients["unit"] = "u" + patients.ward.astype(str)
    poolings = {
        "ward": {"bins": {"ward": [3, 4]}},
        "unit": {"groups": {"unit": {"u": ["u1", "u2"]}}},
    }
    for column, pooling in poolings.items():
        study = {"covariates": ["x"], "by": [column], "describe": [column], "count": "n"}
        table = records.match(patients, **study, **pooling).table1(masked=True)
        levels = [name.strip(" u") for name in table.Characteristic if name.startswith("  ")]
        assert levels == ["3", "4", "5", "2, or another value"]
