"""A status and a time that do not fit each other, and the way in which the risks are then off."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pandas as pd

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.stats.shapes import Array
from dem_spark.study.layout import CENSORED, ENDS, EVENT
from dem_spark.study.words import counted, fold

_GROUPS = ("the treated", "the controls")
# Chance can leave fewer patients than this, or a smaller share of a group, all without a time.
_SEVERAL, _SHARE = 5, 0.1
_NEARLY_ALL = 0.98
_PATTERN = 100  # So many patients can show that a status is the wrong way round.
_CENSORING = re.compile(
    r"cnsr|^(is |was )?[cz]ens(or\w*|ure|ur|iert)?\b|(?<!death )(?<!not )\b[cz]ens(or\w*|iert)?$"
)
_SURVIVING = re.compile(r"\b(alive|living|survived|survivor|event free)\b")
_DYING = re.compile(r"\b(dead|death|died|not|non)\b")


class Bias(Enum):
    HIGH = "too high"
    LOW = "too low"


@dataclass(frozen=True)
class Endings:
    """One outcome's patients. Each array has a row for each group and a column for each end."""

    status: str
    clock: str  # the columns of its time, in words
    timed: Array
    at_zero: Array  # those of `timed` whose time is 0
    untimed: Array  # those who have a status, and were left out for lack of a time
    unstated: Array  # for each group, those who were left out for lack of a status

    def problems(self) -> Iterator[str]:
        """Where no risk can be read, because one status has no time in a whole group."""
        sizes = (self.timed + self.untimed).sum(axis=1)
        blank = self.untimed * (self.timed == 0)
        useless = (self.untimed + self.at_zero) * (self.timed == self.at_zero)
        if not self.timed.any(axis=1).all():  # Nothing matches then, so no figure is wrong.
            return
        is_lost = (useless.sum(axis=1) == sizes) & (sizes >= _SEVERAL)
        if is_lost.any():
            yield (
                f"Everyone{_among(is_lost)} has a time of 0 in {self.clock}, so no risk of "
                f"'{self.status}' can be read. Every patient needs a time: that of the event, or "
                "that at which they were last seen."
            )
            return
        is_lost = useless[:, CENSORED] >= np.maximum(_SHARE * sizes, _SEVERAL)
        if is_lost.any():
            held = "a time of 0" if self.at_zero[is_lost, CENSORED].any() else "no value"
            yield (
                f"Everyone{_among(is_lost)} who is censored in '{self.status}' has {held} in "
                f"{self.clock} ({_patients(useless[is_lost, CENSORED])}). Without them the risks "
                "would be far too high, so none can be read. Give each the time at which they "
                "were last seen, or the end of the study."
            )
        is_lost = blank[:, EVENT] >= (_SEVERAL if self.timed[:, EVENT].any() else 1)
        if is_lost.any():
            yield (
                f"Everyone{_among(is_lost)} who has the event in '{self.status}' has no value in "
                f"{self.clock} ({_patients(blank[is_lost, EVENT])}). Without them the risks would "
                "be 0, which is too low, so none can be read. Give each the time of the event, in "
                "the same column as the time at which the others were last seen."
            )

    def warnings(self, absent: Collection[int] = ()) -> Iterator[Diagnostic]:
        """`absent` has the ends that nobody in some subgroup has."""
        if self.untimed.any():
            biases = [_bias(*group) for group in zip(self.untimed, self.timed, strict=True)]
            if any(biases):
                yield catalog.UNTIMED_STATUS(self.status, columns=self.clock, bias=_worded(biases))
            else:
                yield catalog.STATUS_WITHOUT_TIME(self.status, columns=self.clock)
        sizes = self.timed.sum(axis=1)
        many = self.unstated >= _SHARE * (sizes + self.unstated)
        censored, events = self.timed[:, CENSORED], self.timed[:, EVENT]
        outnumber = (events > 0) & (self.unstated > censored) & (many | (censored == 0))
        blank = absent if self.unstated.sum() >= _SEVERAL else ()
        if outnumber.any() or CENSORED in blank:
            yield catalog.ALL_END_IN_EVENT(self.status)
        if ((sizes > 0) & (events == 0) & (self.unstated >= _SEVERAL)).any() or EVENT in blank:
            yield catalog.NONE_ENDS_IN_EVENT(self.status)


def piles_up_at_zero(leaving: pd.DataFrame, end: int) -> bool:
    """Whether this end does so in any group, of the study or of a subgroup, and the others do not.

    `leaving` has `subgroup`, `time`, `ending` and `patients`.
    """
    is_end, is_zero = leaving.ending % len(ENDS) == end, leaving.time == 0
    if not (is_end & is_zero).any():
        return False
    chosen = {"all": is_end, "zero": is_end & is_zero, "one": is_end & (leaving.time == 1)}
    chosen |= {"others": ~is_end, "others_at_zero": ~is_end & is_zero}
    table = pd.DataFrame({name: leaving.patients * rows for name, rows in chosen.items()})
    group = leaving.ending // len(ENDS)
    n = pd.concat([table.groupby(keys).sum() for keys in (group, [group, leaving.subgroup])])
    # Many events at the start are ordinary in surgery, and so is a full 0 among whole years.
    share = 1 / 2 if end == EVENT else _SHARE
    drop = 3 if leaving.time.max() > 12 else 30
    is_pile = (n.zero >= 2 * _SEVERAL) & (n.zero >= share * n["all"]) & (n.zero > drop * n.one)
    return bool((is_pile & (n.others_at_zero <= _SHARE * n.others)).any())


def treated_end_earlier(leaving: pd.DataFrame) -> bool:
    """Whether many of the never treated are followed to the last day, and hardly any treated.

    In risk sets the times are days on one axis, whose last is the same for both.
    """
    everyone = by_group_and_end(leaving)
    last = by_group_and_end(leaving[leaving.time == leaving.time.max()])[:, CENSORED]
    treated, never = last / np.maximum(everyone[:, CENSORED], 1)
    are_many = everyone[:, CENSORED].min() >= 4 * _SEVERAL
    return bool(are_many and never >= 0.3 and treated < never / 10)


def by_group_and_end(table: pd.DataFrame) -> Array:
    """From a table with `ending` and `patients`."""
    endings, patients = table.ending.to_numpy(int), table.patients.to_numpy(float)
    return np.bincount(endings, patients, len(_GROUPS) * len(ENDS)).reshape(-1, len(ENDS))


def _bias(untimed: Array, timed: Array) -> Bias | None:
    """Leaving out patients lowers a group's risks if they have the event more often."""
    lost, kept = untimed.sum(), timed.sum()
    if not lost:
        return None
    if untimed[EVENT] in (0, lost):
        return Bias.LOW if untimed[EVENT] else Bias.HIGH
    z = _z(untimed[EVENT], lost, timed[EVENT], kept)
    return Bias.LOW if z > 2 else Bias.HIGH if z < -2 else None


def _z(events: float, patients: float, other_events: float, others: float) -> float:
    """The difference of two shares, in standard errors."""
    if not patients or not others:
        return 0.0
    pooled = (events + other_events) / (patients + others)
    error = math.sqrt(pooled * (1 - pooled) * (1 / patients + 1 / others))
    return (events / patients - other_events / others) / error if error else 0.0


def _worded(biases: list[Bias | None]) -> str:
    if biases[0] and len(set(biases)) == 1:
        return biases[0].value
    parts = (f"{bias.value} among {who}" for bias, who in zip(biases, _GROUPS, strict=True) if bias)
    return " and ".join(parts)


def _among(groups: Array) -> str:
    return "" if groups.all() else f" among {_GROUPS[int(groups.argmax())]}"


def _patients(counts: Array) -> str:
    return counted(int(counts.sum()), "patient")


def speaks_of_censoring(name: str) -> bool:
    """Whether a column or value is called after those without the event, as CDISC's CNSR is."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = " ".join(re.findall(r"[^\W\d_]+", fold(spaced)))
    return bool(_CENSORING.search(words) or (_SURVIVING.search(words) and not _DYING.search(words)))


def _in_parts(leaving: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The whole study, each group, and each subgroup that is large enough to show a pattern."""
    yield leaving
    yield from (part for _, part in leaving.groupby(leaving.ending // len(ENDS)))
    if leaving.subgroup.nunique() > 1:
        large = leaving[leaving.groupby("subgroup").patients.transform("sum") >= _PATTERN]
        yield from (part for _, part in large.groupby("subgroup"))


def ends_in_events(leaving: pd.DataFrame) -> bool:
    """Whether those who are followed longest nearly all have the event, where they should not.

    The end of a study censors those who are left, so this is how a status looks the wrong way
    round. A cohort that dies out also ends in events, but it thins out first.
    """
    return any(map(_ends_in_events, _in_parts(leaving)))


def _ends_in_events(leaving: pd.DataFrame) -> bool:
    ends, patients = leaving.ending.to_numpy() % len(ENDS), leaving.patients.to_numpy(float)
    times, places = np.unique(-leaving.time.to_numpy(float), return_inverse=True)
    censored_at = len(set(places[ends == CENSORED]))
    if not censored_at:
        return False
    # Each row has a time's events and patients, from the longest time down.
    counts = np.column_stack(
        [np.bincount(places, n) for n in (patients * (ends == EVENT), patients)]
    )
    everyone, later = patients.sum(), np.cumsum(counts[:, 1]) - counts[:, 1]
    last = counts[later < max(everyone / 10, 20)].sum(axis=0)
    final = counts[times <= 0.95 * times[0]].sum(axis=0)
    stand_out = last[0] >= _NEARLY_ALL * last[1] and _z(*last, *(counts.sum(axis=0) - last)) > 4
    end_abruptly = final[0] >= _NEARLY_ALL * final[1] and final[1] >= max(everyone / 40, 20)
    return bool(end_abruptly or (stand_out and (final[1] >= everyone / 50 or censored_at == 1)))
