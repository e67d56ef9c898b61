"""In risk sets, no small count of people follows from the flow, the days or the curves."""

import itertools
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.days import days
from dem_spark.report.masking.flow import patients
from dem_spark.result.interface import record_of
from dem_spark.stats.tables import SmallTables
from tests.report.reader import Unknowns, number, tables, text_of
from tests.report.studies import campaign
from tests.report.test_risk_sets import STUDY

# A person is in a group or not, and if so with a match or without. Their treatment may be lost.
ROLES, IN = ("no", "alone", "matched"), ("alone", "matched")
LOST = {
    "treated_after_follow_up": "treated after their follow-up ended",
    "treated_on_last_day": "treated on their last day of follow-up",
    "treated_outside_eligibility": "treated while not eligible",
}
KINDS = pd.MultiIndex.from_tuples(
    [*itertools.product(ROLES, ROLES, [""]), *itertools.product(["no"], ROLES, LOST)],
    names=["treated", "control", "lost"],
)
COUNT = r"((?:about |<)?[\d,]+|some)"


def small_counts(flow, counts, min_cell):
    """The sets of people that are small, and whose size follows from the flow's text."""
    people = Unknowns(counts)
    out = people.sum_of(treated="no", control="no")
    everyone = people.sum_of()
    by_group = rf"or both \(Treated: {COUNT}; Not yet treated: {COUNT}\)"
    sums = {
        f"^{COUNT} rows read": [everyone],
        f"{COUNT} people in one group": [everyone - out],
        f"people in one group {by_group}": [people.sum_of(treated=IN), people.sum_of(control=IN)],
        f"{COUNT} treated with no match": [people.sum_of(treated="alone")],
        f"{COUNT} controls with no match": [people.sum_of(control="alone")],
        f"Matchable people, in one group {by_group}": [
            people.sum_of(treated="matched"),
            people.sum_of(control="matched"),
        ],
    }
    steps = {f"{COUNT} untreated, and not": [out * people.sum_of(lost="")]}
    for step, words in LOST.items():
        steps[f"{COUNT} (?:of those )?{words}"] = [people.sum_of(lost=step, control="no")]
        steps[rf"{words} \((?:and )?{COUNT} "] = [people.sum_of(lost=step, control=IN)]
    for pattern, rows in (sums | steps).items():
        said = re.search(pattern, flow)
        assert said or pattern in steps
        for cell, row in zip(said.groups() if said else ["0"], rows, strict=True):
            if number(cell) is not None:
                assert number(cell) == row @ people.counts, (pattern, flow)
                people.equations.append(row)
    roles = [*ROLES, IN, ROLES]
    kinds = itertools.product(roles, roles, ["", *LOST, tuple(LOST), ("", *LOST)])
    return people.solved((dict(zip(KINDS.names, k, strict=True)) for k in kinds), min_cell)


@pytest.fixture(scope="module")
def record(records):
    return record_of(records.match(campaign(), **STUDY))


def content_with(record, rule, whole, **rows):
    """The stored result, with other figures in its summary and other rows in some tables."""
    rows["summary"] = [row | whole for row in record.tables["summary"].to_pylist()]
    replaced = record.tables | {name: pa.Table.from_pylist(own) for name, own in rows.items()}
    return Content(record.manifest, SmallTables(replaced), record.layout.study, rule)


def flow_of(record, counts, min_cell):
    people = Unknowns(counts)

    def count(**kind):
        return int(people.sum_of(**kind) @ people.counts)

    def step(name, removed=0, treated=0):
        left = count() - count(treated="no", control="no")
        figures = {"removed_treated": treated, "removed_control": 0, "patients_left": left}
        return {"step": name, "patients_removed": removed, **figures}

    whole = {"pairs": min(count(treated="matched"), count(control="matched"))}
    for arm in ("treated", "control"):
        whole |= {f"n_{arm}": count(**{arm: IN}), f"matchable_{arm}": count(**{arm: "matched"})}
    attrition = [
        step("read"),
        *(step(why, count(lost=why, control="no"), count(lost=why)) for why in LOST),
        step("never_eligible", count(treated="no", control="no", lost="")),
        step("unmatched"),
    ]
    rule = Rule(min_cell)
    flow = patients(content_with(record, rule, whole, attrition=attrition), rule).flow
    boxes = (box for stage in flow for box in (stage.box, *stage.removed))
    return " ".join(f"{box.number} {box.label} ({'; '.join(box.groups)})" for box in boxes)


def test_no_small_count_follows_from_any_flow(record):
    draw = np.random.default_rng(1)
    for _ in range(100):
        shares = draw.dirichlet([2, 1, 1])
        sizes = [0, draw.integers(1, 5, len(KINDS)), draw.integers(5, 90, len(KINDS))]
        counts = pd.Series(np.choose(draw.choice(3, len(KINDS), p=shares), sizes), KINDS)
        flow = flow_of(record, counts, 5)
        assert small_counts(flow, counts, 5) == [], flow


def test_the_search_finds_a_small_count_that_is_not_masked(record):
    counts = pd.Series(0, KINDS)
    counts["matched", "matched", ""], counts["matched", "no", ""] = 40, 2
    counts["no", "matched", ""] = 70
    assert small_counts(flow_of(record, counts, 0), counts, 5)
    assert not small_counts(flow_of(record, counts, 5), counts, 5)


def test_no_period_of_the_days_holds_a_small_count(record):
    draw = np.random.default_rng(2)
    for _ in range(200):
        rule, size = Rule(int(draw.choice([5, 11]))), draw.integers(1, 30)
        times = np.sort(draw.choice(60, size, replace=False)) * draw.choice([1, 0.1, 37.5])
        pairs, alone = (draw.poisson(draw.choice([0.2, 2, 20]), size) for _ in range(2))
        rows = [
            {"day": day, "treated": m + a, "pairs": m}
            for day, m, a in zip(times, pairs, alone, strict=True)
        ]
        unmatched = draw.integers(0, alone.sum() + 1)
        whole = {"pairs": pairs.sum(), "n_treated": pairs.sum() + alone.sum()}
        whole["matchable_treated"] = whole["n_treated"] - unmatched
        drawn = days(content_with(record, rule, whole, days=rows), rule)
        if drawn is None:
            assert pairs.sum() < rule.min_cell
            continue
        assert (drawn.unpaired is None) == rule.small(unmatched, alone.sum())
        for periods, counts in ((drawn.paired, pairs), (drawn.unpaired, alone)):
            if periods:
                real, _ = np.histogram(times + 1e-7, periods.edges, weights=counts)
                assert list(periods.counts) == list(real) and real.sum() == counts.sum()
                assert not rule.small(*real)


def roles_of(people):
    """Each person's kind, by going through the days."""
    people = people.assign(treated="no", control="no", lost="")
    for day in people.vaccinated.dropna().unique():
        eligible = people[(people.entered <= day) & (day <= 50) & (people.last_day > day)]
        new, waiting = (
            eligible[eligible.vaccinated == day],
            eligible[~(eligible.vaccinated <= day)],
        )
        for arm, own, others in (("treated", new, waiting), ("control", waiting, new)):
            has_match = (own.district + own.sex).isin(others.district + others.sex)
            if len(new):
                people.loc[own.index[own[arm] == "no"], arm] = "alone"
                people.loc[own.index[has_match], arm] = "matched"
    lost = people[people.vaccinated.notna() & (people.treated == "no")]
    in_span = (lost.entered <= lost.vaccinated) & (lost.vaccinated <= 50)
    tests = [lost.last_day < lost.vaccinated, in_span, ~in_span]
    people.loc[lost.index, "lost"] = np.select(tests, list(LOST), "")
    return people


@pytest.mark.parametrize(("size", "seed", "min_cell"), [(150, 1, 5), (500, 2, 11), (900, 3, 5)])
def test_a_page_gives_no_small_count_of_people(records, size, seed, min_cell):
    people = campaign(size, seed)
    result = records.match(people, **STUDY, min_cell=min_cell)
    page, people, rule = result.report(), roles_of(people), Rule(min_cell)
    counts = people.groupby(KINDS.names).size().reindex(KINDS, fill_value=0)
    flow = text_of(re.search('<ol class="flow">.*?</ol>', page, re.S)[0])
    assert small_counts(flow, counts, min_cell) == []

    table1 = next(table for table in tables(page) if table[0][0] == "Characteristic")
    for district, *cells in (row for row in table1 if row[0] in set(people.district)):
        own = people[people.district == district]
        for arm in ("treated", "control"):
            assert cells[0] == "masked" or not rule.small((own[arm] != "no").sum())
            assert cells[3] == "masked" or not rule.small((own[arm] == "matched").sum())

    for arm, curve in record_of(result).shown().curves["ill"].groups.items():
        steps = result.survival[result.survival.arm == arm]
        behind = [steps.n_events[steps.time <= at].sum() for at in curve.times[1:]]
        has_risen = np.diff(curve.risks) > 0
        assert not rule.small(*np.diff(np.compress(has_risen, behind), prepend=0))
