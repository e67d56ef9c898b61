"""How the follow-ups ended: in the event, in a competing one, censored, or before the window.

The events that the curve and the horizons leave over may be few, and so may the other endings. A
total that holds so few is rounded from the counts that are shown, so it is the same whether they
are 1 or 4. The totals add up to the matchable patients, so a second one is rounded with it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.reasons import Noted, Reason, masked
from dem_spark.report.shown import Finding

WITH_EVENT, COMPETING, CENSORED, BEFORE_WINDOW = range(4)  # the order of the totals
_COMPANIONS = (CENSORED, COMPETING, BEFORE_WINDOW, WITH_EVENT)  # The rates need the events.


class Total(NamedTuple):
    number: float | None  # None if it is masked
    is_exact: bool = False

    def text(self, rule: Rule, after: str = "") -> str:
        if self.number is None:
            return masked(Reason.ENDINGS)
        if self.is_exact:
            return f"{self.number:,.0f}{after}"
        if self.number < rule.min_cell:
            return Noted(f"<{rule.min_cell}{after}", Reason.ENDINGS)
        return Noted(f"about {rule.rounded(self.number):,}{after}", Reason.ENDINGS)


def totals(rule: Rule, counts: Sequence[int], drawn: int) -> list[Total]:
    """One group's matchable patients by their ending. The curve gives `drawn` of the events."""
    parts = [counts[0] - drawn, *counts[1:]]
    told = [Total(count, is_exact=True) for count in counts]
    few = [ending for ending, part in enumerate(parts) if rule.small(part)]
    if not few:
        return told
    companion = [ending for ending in _COMPANIONS if parts[ending] and ending not in few][:1]
    together = sum(parts[ending] for ending in few + companion)
    if not companion or not _leaves_room(rule, together, len(few)):
        return [Total(None)] * len(counts)
    guesses = dict.fromkeys(few, rule.min_cell / 2)
    guesses[companion[0]] = together - sum(guesses.values())
    for ending, guess in guesses.items():
        told[ending] = Total(counts[ending] - parts[ending] + guess)
    return told


def _leaves_room(rule: Rule, together: int, few: int) -> bool:
    """Whether each small part of a known sum could be any small count, beside one that is not."""
    return together >= rule.min_cell + few * (rule.min_cell - 1)


def crude_events(
    content: Content, rule: Rule, findings: list[Finding], matched: Sequence[Total] | None
) -> list[str]:
    """Each group's events and patients, where neither count is small.

    `findings` are the whole study's on one outcome, and `matched` its matchable patients' events,
    if the page has them.
    """
    outcome, sizes = findings[0].outcome, content.both("n")
    row = next(row for row in content.summary if row["outcome"] == outcome.name)
    horizons = [f.time for f in findings[:-1] if f.crude[f.measure]["estimate"] is not None]
    matchable, everyone = outcome.events(content.tables, row, None)
    so_far = outcome.events(content.tables, row, horizons[-1]) if horizons else None
    texts = []
    for arm, (size, unmatched) in enumerate(
        zip(sizes, sizes - content.both("matchable"), strict=True)
    ):
        told = matched[arm] if matched else Total(matchable[arm], is_exact=True)
        others = everyone[arm] - matchable[arm]
        early, others_early = (
            (so_far[1][arm], so_far[1][arm] - so_far[0][arm]) if so_far else (0, 0)
        )
        if told.number is None:
            total = told
        elif matched and rule.small(others - others_early):
            has_room = _leaves_room(rule, unmatched - others_early, 1)
            total = Total(told.number + others_early + rule.min_cell / 2 if has_room else None)
        elif told.is_exact and rule.small(everyone[arm] - early):
            has_room = _leaves_room(rule, size - early, 1)
            total = Total(early + rule.min_cell / 2 if has_room else None)
        else:
            total = Total(told.number + others, told.is_exact)
        texts.append(total.text(rule, f"/{size:,}"))
    return texts
