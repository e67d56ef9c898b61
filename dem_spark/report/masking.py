"""What the report holds back: counts from 1 to below `min_cell`, and what would reveal them."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from itertools import groupby
from typing import Any, TypeVar

from dem_spark.report.content import Content, Finding, Row
from dem_spark.stats.balance import MISSING
from dem_spark.study.definition import ARMS

MASKED = "masked"

_Item = TypeVar("_Item")


class Mask:
    """With a `min_cell` of 0 it hides nothing, which is how the card uses it."""

    def __init__(self, content: Content, min_cell: int) -> None:
        self.min_cell = min_cell
        self._content = content
        findings = content.findings if min_cell > 1 else []
        self._matched = self._with_companions(findings, _matched_counts, self._matched_events)
        self._crude = self._with_companions(findings, _crude_counts, _crude_events)

    def small(self, *counts: float | None) -> bool:
        return any(count is not None and 1e-9 < count < self.min_cell - 1e-9 for count in counts)

    def count(self, count: int, blurred: bool = False) -> str:
        """A blurred count is rounded, so that no masked one follows from it by subtraction."""
        if self.small(count):
            return f"<{self.min_cell}"
        if not blurred or not count:
            return f"{count:,}"
        step = 10 * -(-self.min_cell // 5)
        return f"about {max(round(count / step), 1) * step:,}"

    def hides(self, finding: Finding) -> bool:
        return finding in self._matched

    def hides_crude(self, finding: Finding) -> bool:
        return finding in self._crude

    @property
    def blurs_groups(self) -> bool:
        """Whether a group's size, less its matchable patients, is small."""
        whole = self._content.whole
        sizes = [whole[f"n_{arm}"] for arm in ARMS]
        return self.small(*sizes, *(whole[f"n_{a}"] - whole[f"matchable_{a}"] for a in ARMS))

    @property
    def blurs_matchable(self) -> bool:
        return self.small(*(self._content.whole[f"matchable_{arm}"] for arm in ARMS))

    def text(self, sentence: str) -> str:
        """Mask the counts in a warning, which `words.counted` wrote."""

        def masked(found: re.Match[str]) -> str:
            return (
                f"fewer than {self.min_cell} {found[2]}s" if self.small(int(found[1])) else found[0]
            )

        return re.sub(r"(?<![\d,.])(\d+) (row|patient|pair|repeated id)s?\b", masked, sentence)

    def hides_row(self, row: Row) -> bool:
        """Of `balance`, `representation` or `levels`."""
        return (row["covariate"], row["level"]) in self._hidden_rows

    @cached_property
    def _hidden_rows(self) -> set[tuple[str, str | None]]:
        rows = {(row["covariate"], row["level"]): row for row in self._content.characteristics}
        hidden = {key for key, row in rows.items() if self.small(row["smallest_count"])}
        # A whole weight is as good as a count of pairs.
        weights = ((key, rows[key][f"count_{arm}_after"]) for key in rows for arm in ARMS)
        hidden |= {key for key, n in weights if key[1] is not None and n % 1 == 0 and self.small(n)}
        for _, family in groupby((key for key in rows if key[1] is not None), lambda key: key[0]):
            hidden |= self._enough_hidden({key: rows[key] for key in family}, hidden)
        # The mean and SD of a few codes would give their hidden counts away.
        hidden |= {(name, None) for name, level in hidden if level != MISSING}
        identifiers = self._content.manifest["identifiers"] if self.min_cell > 1 else []
        return hidden | {key for key in rows if key[0] in identifiers}

    def _enough_hidden(self, levels: dict[_Item, Row], hidden: set[_Item]) -> set[_Item]:
        """What the hidden levels add up to follows from the others, so it must not be small."""
        found = hidden & levels.keys()
        sizes = {key: [row[f"count_{arm}_before"] for arm in ARMS] for key, row in levels.items()}
        for key in sorted((key for key in levels if key not in found), key=lambda k: sum(sizes[k])):
            totals = map(sum, zip(*(sizes[own] for own in found), strict=True))
            if len(found) != 1 and not self.small(*totals):
                break
            found.add(key)
        return found

    def _with_companions(
        self,
        findings: list[Finding],
        counts: Callable[[Finding], list[Any]],
        events: Callable[[Finding], list[tuple[int, int]]],
    ) -> set[Finding]:
        """`events` has each group's events by a finding's horizon, and its patients."""
        hidden = {finding for finding in findings if self.small(*counts(finding))}
        shown: dict[tuple[str, str], list[int]] = {}  # the events by the last horizon shown
        for finding in (finding for finding in findings if finding.outcome.time):
            own, curve = events(finding), (finding.subgroup, finding.outcome.name)
            earlier = shown.get(curve, [0, 0]) if finding.when else [0, 0]
            new = (k - before for (k, _), before in zip(own, earlier, strict=True))
            if self.small(*new, *(n - k for k, n in own)):
                hidden.add(finding)
            else:
                shown[curve] = [k for k, _ in own]

        def size(finding: Finding) -> float:
            return min(filter(None, counts(finding)), default=float("inf"))

        levels = [finding for finding in findings if finding.variable[1] is not None]
        _add_companions(levels, hidden, lambda f: (f.subgroup, f.variable[0]), size)
        subgroups = [finding for finding in findings if finding.subgroup != "all"]
        _add_companions(subgroups, hidden, lambda f: f.variable, size)
        return hidden

    def _matched_events(self, finding: Finding) -> list[tuple[int, int]]:
        time = math.inf if finding.time is None else finding.time
        curves = (self._content.survival(finding.subgroup, finding.outcome.name, a) for a in ARMS)
        return [(own.events_by(time), sum(own.totals)) for own in curves]


def _add_companions(
    items: Iterable[_Item],
    hidden: set[_Item],
    family: Callable[[_Item], Hashable],
    size: Callable[[_Item], float],
) -> None:
    """One hidden part would follow from the total and the others, so hide the next smallest too."""
    families = defaultdict(list)
    for item in items:
        families[family(item)].append(item)
    for members in families.values():
        shown = [item for item in members if item not in hidden]
        if shown and len(shown) == len(members) - 1:
            hidden.add(min(shown, key=size))


def _matched_counts(finding: Finding) -> list[Any]:
    row = finding.summary
    counts = [row["pairs"]]
    if finding.has_distribution and row["pairs"]:
        events = [row[f"expected_{arm}"] for arm in ARMS]
        counts += [*events, *(row["pairs"] - count for count in events)]
    return counts


def _crude_events(finding: Finding) -> list[tuple[int, int]]:
    row = finding.crude[finding.measure]
    return [(row[f"events_{arm}"], finding.summary[f"n_{arm}"]) for arm in ARMS]


def _crude_counts(finding: Finding) -> list[Any]:
    counts = [finding.summary[f"n_{arm}"] for arm in ARMS]
    if finding.has_distribution:
        events = [finding.crude["difference"][f"events_{arm}"] for arm in ARMS]
        counts += [*events, *(n - count for n, count in zip(counts[:2], events, strict=True))]
    return counts
