"""The words that depend on the design, such as risk sets, a tolerance, or cases and controls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from dem_spark.study.definition import Analysis
from dem_spark.study.estimands import ATC, ATT
from dem_spark.study.rules import remedies


class Phrases(NamedTuple):
    """Each default is that of two fixed groups. An empty text is left out."""

    kicker: str = "Deterministic exact matching"
    members: str = "Patients"  # of a group
    method: str = "deterministic exact matching (DeM; Bestehorn, Bestehorn and Kirches)"
    cluster: str = "cluster"  # what `matched_clusters` counts

    # The finding. A text in braces is filled in.
    nothing_matched: str = "No patient has a match in the other group, so there is no estimate."
    matching: str = "Matching {treated} with {control}"
    among: str = "Among {who} who have {match} in the other group"
    one_group: str = "{label} patients"
    both_groups: str = "patients"
    against: str = "{treated} against {control}"
    in_groups: tuple[str, str] = ("with {treated}", "with {control}")
    has_effectiveness: bool = False
    chosen: str = "The cohort was chosen"
    estimands: Mapping[str, str] = {}  # whom each describes, where its own words do not fit
    estimated_whom: str = ""  # if the estimand does not decide that
    if_no_outcome: str = ""

    # The tables of patients and of outcomes
    who_counts: str = ""
    counts_pairs: bool = True  # whether the pairs of a 1:1 matching mean anything
    matchable_row: str = "Patients, n"
    crude_heading: str = "Crude"
    crude_events: str = "Crude events/patients"
    crude_in_short: str = "all patients"
    crude_in_full: str = "compares all patients, with no matching"
    what_events_count: str = ""
    within_clusters: str = ""
    has_matched_sets: bool = True  # Only then is the spread over the matchings known.
    bands: str = "are pointwise, and ignore clusters{sites}"

    # Table 1 and the balance
    table1_title: str = "The patients before and after matching"
    table1_before: str = ""
    not_matched_on: str = "Not matched on"
    has_counts_before: bool = True
    few_unmatched: str = (
        "the table and the balance plots leave them out, also before matching, since the "
        "difference would describe them"
    )
    balance_lead: str = ""
    balance_weights: str = "After matching: {whom}."
    unweighted: str = "The patients of both groups, unweighted."

    # The figures, and why some are masked
    counted_events: str = "weighted"
    difference: str = "treated minus control"
    event: str = "the event"
    outcome: str = "outcome"
    event_key: str = "event"
    fewer_findings: str = "fewer `by` columns, levels or times in `at`"

    looser: str = ""  # What would match more patients. `phrases_of` fills it in.


FIXED_GROUPS = Phrases()
RISK_SETS = Phrases(
    kicker="Deterministic exact matching, day by day",
    members="People",
    nothing_matched="Nobody has a match on the day of their treatment, so there is no estimate.",
    matching="Matching each day's treated with people not yet treated",
    among="Among {who} who have {match} on a day of treatment",
    one_group="the treated",
    both_groups="people",
    against="the treated against those not yet treated",
    in_groups=("in the treated", "in those not yet treated"),
    has_effectiveness=True,
    if_no_outcome=(
        "If `treated_on` is the day of a diagnosis, the treated are the cases: export "
        "pairs(long=True), and analyse that with `case: dem_arm`."
    ),
    who_counts=(
        "Each day's treated are matched with people not yet treated. A control may serve on "
        "several days and be treated later, so one person may count in both groups."
    ),
    matchable_row="People, n (one may be in both groups)",
    crude_heading="Crude, matched on the day alone",
    crude_events="Crude, with the event/people",
    crude_in_short="by day alone",
    crude_in_full="matches on the day alone, and on no covariate",
    what_events_count=(
        "Crude figures match on the day alone. Weighted figures count a person in each match; "
        "the rows that start with Matchable or Crude count them once, and give no risk."
    ),
    within_clusters=(
        "A cluster is no matched set here, so there is no estimate within clusters: `conditional` "
        "is empty, and `p_cmh` null."
    ),
    has_matched_sets=False,
    bands=(
        "are pointwise, go by person, and ignore clusters{sites}. They are computed at a few "
        "times, and interpolated between"
    ),
    table1_title="The people on the day of the match",
    table1_before=(
        "People are described as they were on the day of the match, and n counts each once in a "
        "group. Before matching means matched on the day alone, and is given in percentages. "
    ),
    has_counts_before=False,
    few_unmatched=(
        "the table and the balance plots leave them out, since the difference would describe "
        "them. Before matching, they then give that group's matchable people, unweighted"
    ),
    balance_lead=(
        "People are described on the day of the match, and before matching means matched on the "
        "day alone. "
    ),
    balance_weights="Before: by day alone. After: {whom}.",
    unweighted="Each person once in each group that they are in, unweighted.",
)
TOLERANCE = Phrases(
    kicker="Deterministic matching within a tolerance",
    method=(
        "deterministic matching within a tolerance (the δ-matching of DeM; Bestehorn, Bestehorn "
        "and Kirches)"
    ),
    cluster="cell",
    who_counts=(
        "Treated patients with the same values form a cell, and each cell draws its own pairs from "
        "the controls in its reach. So a control may serve in several cells, and the pairs can "
        "outnumber the matchable controls, who count once."
    ),
    matchable_row="Patients, n (a control counts once)",
    within_clusters=(
        "Cells share controls, so they are no matched sets. There is no range or distribution over "
        "the matchings, no chi-squared test and no estimate within clusters."
    ),
    has_matched_sets=False,
)
RISK_SETS_WITH_TOLERANCE = RISK_SETS._replace(
    kicker=f"{TOLERANCE.kicker}, day by day",
    method=TOLERANCE.method,
    cluster="pattern",
    who_counts=(
        f"{RISK_SETS.who_counts} A day's treated with the same values form a cell, which draws its "
        "own pairs from the controls in its reach. So a control may also serve in several cells "
        "on one day, and the pairs can outnumber the controls."
    ),
)
CASES_AND_CONTROLS = Phrases(
    kicker="Matched case-control study",
    nothing_matched="No case has a matching control, so there is no estimate.",
    matching="Matching cases with controls",
    estimands={ATT.name: "matchable cases", ATC.name: "matchable controls"},
    estimated_whom="all matchable cases and controls",
    chosen="Cases and controls were chosen",
    if_no_outcome="For odds ratios, name what the cases and controls had in `exposures`.",
    counts_pairs=False,
    counted_events="matchable patients",
    difference="cases minus controls",
    event="the exposure",
    outcome="exposure",
    event_key="exposed",
    fewer_findings="fewer `by` columns or levels",
)
READY_MADE_SETS = CASES_AND_CONTROLS._replace(
    cluster="matched set",
    not_matched_on="Described, whether or not the sets were matched on it",
    looser="no more `covariates` than name the sets",
)


def phrases_of(analysis: Analysis, has_sets: bool = False) -> Phrases:
    if has_sets:
        return READY_MADE_SETS
    looser = f"fewer `covariates`, {remedies(analysis)}"
    return _of_design(analysis)._replace(looser=looser)


def _of_design(analysis: Analysis) -> Phrases:
    if analysis.tolerances:
        return RISK_SETS_WITH_TOLERANCE if analysis.treated_on else TOLERANCE
    if analysis.case:
        return CASES_AND_CONTROLS
    return RISK_SETS if analysis.treated_on else FIXED_GROUPS
