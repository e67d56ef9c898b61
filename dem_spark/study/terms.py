"""The question that a study asks, and its words for the messages about settings and data.

A case-control study is matched as a cohort is. Its cases stand where the treated do, and its
exposures where the outcomes do. The words of the card and the report are in `report/phrases.py`.
"""

from __future__ import annotations

from typing import NamedTuple


class Terms(NamedTuple):
    """Each default is that of a cohort study."""

    design: str = "a cohort study"
    treatment: str = "treatment"
    treatment_role: str = "the treatment"
    therapies: str = "therapies"
    treated: str = "treated"
    members: tuple[str, str] = ("treated patient", "control patient")
    outcome: str = "outcome"
    outcomes_key: str = "outcomes"  # the setting that lists them
    # When a column that still differs between the groups is worth matching on.
    worth_matching: str = "if known before the treatment"
    # What to do about rows that have some outcomes and lack others.
    if_partly_missing: str = (
        "Leaving them out would change the cohort of the other outcomes: run this outcome on its "
        "own, or set `missing_outcomes` to drop."
    )


COHORT = Terms()
# With no outcome, risk sets may be the sample of a nested case-control study.
RISK_SET_SAMPLE = Terms(
    worth_matching="if known before the treatment, and never on an exposure that you will study"
)
CASE_CONTROL = Terms(
    design="a case-control study",
    treatment="case status",
    treatment_role="the `case`",
    therapies="values",
    treated="case",
    members=("case", "control"),
    outcome="exposure",
    outcomes_key="exposures",
    worth_matching="if it is a confounder and no exposure",
    if_partly_missing=(
        "All exposures of one run use the same patients. For each exposure to keep everyone who "
        "has it, run this one on its own. To leave those rows out of every exposure, set "
        "`missing_outcomes` to drop."
    ),
)
