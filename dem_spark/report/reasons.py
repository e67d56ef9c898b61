"""Why a figure is masked or rounded, and what would bring it back.

A reason goes by the kind of figure and by what else the page shows, and never by a count that is
hidden. So a small cell and its companion have the same one, whichever of their counts is small.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum

from dem_spark.report.phrases import FIXED_GROUPS, Phrases

MASKED = "masked"

_FEWER_SUBGROUPS = "fewer `by` columns, or joining their values with `groups` or wider `bins`"
_MORE_MATCHES = "matching more patients with {looser}"


class Reason(Enum):
    """Each has its cause, in which {small} stands for the rule, and its remedy."""

    FEW_PATIENTS = (
        "There is {small} among the pairs, or a group's patients with or without a match. Totals "
        "that hold it are rounded, and figures that rest on it are masked.",
        f"{_MORE_MATCHES}, or leaving out those with no match with `where`",
    )
    OUTCOME = (
        "The figure would reveal {small}: of patients, or of those with or without {event}.",
        f"a wider cohort in `where`, or {_MORE_MATCHES}",
    )
    LEVEL = (
        "This level of the {outcome}, or another, would reveal {small}. The levels add up to all "
        "patients, so several are masked together.",
        "joining levels into one binary {outcome} with `{event_key}`",
    )
    REFERENCE = (
        "The reference level is masked, and an odds ratio against it would reveal {small}.",
        "naming a commoner level in `reference`, or joining rare levels in the input",
    )
    HORIZON = (
        "The figure would reveal {small}: of the patients with or without the event by this time, "
        "or of the events since an earlier one.",
        "another `at`, with times that lie further apart",
    )
    CRUDE = (
        "A crude figure, here or in another row, would reveal {small}: among all patients or, "
        "beside the matched figure, among those with no match.",
        f"{_MORE_MATCHES}, leaving out those with no match with `where`, or {{fewer_findings}}",
    )
    SUBGROUP_SIZE = (
        "The size of this subgroup, or of another, would reveal {small}, of patients or pairs. "
        "Subgroups add up to the whole study, and to the rows of a `by` column among the "
        "characteristics, so several are masked together.",
        _FEWER_SUBGROUPS,
    )
    SUBGROUP_OUTCOME = (
        "In this subgroup, or in another, the estimate would reveal {small}, of patients with or "
        "without {event}. Subgroups add up to the whole study, so several are masked together.",
        _FEWER_SUBGROUPS,
    )
    SUBGROUP_HORIZON = (
        "In this subgroup, or in another, the estimate would reveal {small}: of the patients with "
        "or without the event by this time, or of the events since an earlier one. Subgroups add "
        "up to the whole study, so several are masked together.",
        f"another `at`, {_FEWER_SUBGROUPS}",
    )
    INTERACTION = (
        "The test of interaction would tell of the masked subgroups, and so reveal {small}.",
        _FEWER_SUBGROUPS,
    )
    ENDINGS = (
        "Exact figures would reveal {small}: of the follow-ups that ended in one way, in all, "
        "between two times on this page, or after the last. The endings add up to all patients, "
        "so several figures are rounded or masked together.",
        "another `at`, such as one that ends earlier or with the follow-up",
    )
    DISCORDANT = (
        "The estimate and its interval would reveal {small}: of the pairs in which one patient "
        "had {event}, or both, or neither.",
        f"a wider cohort in `where`, or {_MORE_MATCHES}",
    )
    ROUND = (
        "What this round adds, or another, would reveal {small}. The rounds add up to the whole "
        "study, so their figures are masked together.",
        "fewer rounds in `relax`, each of which relaxes more",
    )
    CHARACTERISTIC = (
        "A row of this column would reveal {small}: of its patients, those with or without a "
        "match, or its pairs. The rows add up to all patients, so several are masked or joined, "
        "with any mean or SMD that would give them away.",
        "joining values with `groups` or `bins` (for `describe`, in the input), leaving those "
        "patients out with `where` or `missing: drop`, or matching more of them with {looser}",
    )
    TOLERANT_COLUMN = (
        "A row of this column would reveal {small}: of its patients, those with or without a "
        "match, or its pairs. The rows add up to all patients, and the controls' weights at one "
        "value come from the treated at others, so several are masked or joined, with any mean or "
        "SMD.",
        "joining rare values in the input, leaving those patients out with `where` or "
        f"`missing: drop`, or {_MORE_MATCHES}",
    )
    BY_COLUMN = (
        "The rows of this column are sums of subgroups. Alone, or less other rows and subgroups, "
        "they would reveal {small}, so several are masked or joined, with any mean or SMD.",
        _FEWER_SUBGROUPS,
    )
    IDENTIFIER = (
        "The column has so many values that it may name patients, each with {small}.",
        "joining its values with `groups`, or leaving it out of `covariates`",
    )
    EARLIER_RELEASE = (
        "The figure may reveal {small}. An earlier release stored this result, with too little "
        "detail to mask less.",
        "running the study again, or joining values with `groups` or `bins`",
    )

    def cause(self, min_cell: int, phrases: Phrases = FIXED_GROUPS) -> str:
        return self.value[0].format(small=f"a count below {min_cell}", **phrases._asdict())

    def advice(self, phrases: Phrases) -> str:
        return self.value[1].format(**phrases._asdict())

    def remedy(self, phrases: Phrases) -> str:
        lower = "A lower `min_cell` masks less, if the data's owner allows it."
        return f"Try {self.advice(phrases)}. {lower}"


class Noted(str):
    """A cell's text, which the page marks with a footnote."""

    reason: Reason

    def __new__(cls, text: str, reason: Reason) -> Noted:
        noted = super().__new__(cls, text)
        noted.reason = reason
        return noted


def masked(reason: Reason) -> Noted:
    return Noted(MASKED, reason)


def caption(reasons: Iterable[Reason], min_cell: int, phrases: Phrases) -> str:
    """For a figure, which must stand alone. It is empty if nothing is masked."""
    remedies = dict.fromkeys(reason.advice(phrases) for reason in reasons)
    if not remedies:
        return ""
    return (
        f"Masked: what would reveal a count below {min_cell} (`min_cell`), alone or by "
        f"subtraction. Try {'; or '.join(remedies)}."
    ).replace("`", "")
