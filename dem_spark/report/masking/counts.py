"""Totals of patients that may hold a small count, and are then rounded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from dem_spark.report.masking.cells import Rule
from dem_spark.report.reasons import Noted, Reason


@dataclass(frozen=True)
class Count:
    """A known number, with some small ones added or taken away. Their sizes are forgotten."""

    known: int = 0
    added: int = 0
    taken: int = 0

    def __add__(self, other: Count) -> Count:
        return Count(self.known + other.known, self.added + other.added, self.taken + other.taken)

    @property
    def is_exact(self) -> bool:
        return not self.added + self.taken

    def text(self, rule: Rule) -> str:
        if self.is_exact:
            return f"{self.known:,}"
        if not self.known:
            return Noted(f"<{self.added * rule.min_cell}", Reason.FEW_PATIENTS)
        guess = self.known + (self.added - self.taken) * rule.min_cell / 2
        rounded = rule.rounded(guess, least=0 if self.taken else self.known)
        return Noted(f"about {rounded:,}", Reason.FEW_PATIENTS)


def counted(number: int, rule: Rule) -> Count:
    return Count(added=1) if rule.small(number) else Count(int(number))


class Group(NamedTuple):
    cohort: Count
    alone: Count  # with no match
    matchable: Count

    @classmethod
    def of(cls, size: int, matchable: int, rule: Rule) -> Group:
        without, with_ = counted(size - matchable, rule), counted(matchable, rule)
        if with_.added and without.known:  # Table 1 needs the group's size
            return cls(Count(size), Count(size, taken=1), with_)
        return cls(without + with_, without, with_)
