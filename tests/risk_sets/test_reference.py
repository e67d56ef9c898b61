"""The reference itself, against every possible matching and figures computed elsewhere."""

import itertools
import math
from collections import Counter

import pandas as pd
import pytest

from tests import risk_set_reference as reference
from tests.conftest import SHARED_DATA
from tests.risk_sets.campaigns import STUDY, Kind, campaigns
from tests.risk_sets.comparing import KNOWN_STUDIES, assert_known_figures

STATUS = {"moved": 0, "infected": 1, "died": 2}


def matchings(people):
    """Every matching, as a list of its pairs: the day, the treated person and the control."""
    open_ends = {"registered": -math.inf, "left": math.inf, "vaccinated": math.inf}
    rows, choices = list(people.fillna(open_ends).itertuples()), []
    for day, district, sex in {(row.vaccinated, row.district, row.sex) for row in rows}:
        alike = [row for row in rows if (row.district, row.sex) == (district, sex)]
        present = [r for r in alike if r.registered <= day <= r.left and day < r.last_seen]
        treated = [row for row in present if row.vaccinated == day]
        waiting = [row for row in present if row.vaccinated > day]
        m = min(len(treated), len(waiting))
        choices.append(
            [
                [(day, *pair) for pair in zip(chosen, partners, strict=True)]
                for chosen in itertools.combinations(treated, m)
                for partners in itertools.permutations(waiting, m)
            ]
        )
    return [list(itertools.chain(*cells)) for cells in itertools.product(*choices)]


def endings(matching, censor_pairs):
    for day, treated, control in matching:
        for arm, row in (("treated", treated), ("control", control)):
            if row.last_seen > control.vaccinated and (censor_pairs or row is control):
                yield row.Index, arm, control.vaccinated - day, 0
            else:
                yield row.Index, arm, row.last_seen - day, STATUS[row.status]


@pytest.mark.parametrize("censor_pairs", [True, False])
def test_the_appearances_are_the_mean_over_every_matching(censor_pairs):
    counts = []
    for seed in range(20):
        people = campaigns(seed, {"tiny": Kind(12, 1, uptake=0.25, death=0.05)})
        every = matchings(people)
        seen = Counter(key for matching in every for key in endings(matching, censor_pairs))
        study = reference.Study(people, **STUDY, censor_pairs=censor_pairs)
        listed = reference.followed(study.listed(), "infection").assign(row=study.listed().row)
        weights = listed.groupby(["row", "arm", "time", "status"]).weight.sum().to_dict()
        assert weights == pytest.approx({key: n / len(every) for key, n in seen.items()}, rel=1e-12)
        assert {len(matching) for matching in every} == {study.counts()["pairs"]}
        counts.append(len(every))
    assert sum(count > 10 for count in counts) >= 5


@pytest.mark.thorough
@pytest.mark.parametrize("name", KNOWN_STUDIES)
def test_the_reference_gives_the_known_figures(known_studies, name):
    study = known_studies[name]
    people = pd.read_csv(SHARED_DATA / study["input"])
    assert_known_figures(
        reference.Study(people, **study["settings"]).tables(crude=False).get, study
    )
