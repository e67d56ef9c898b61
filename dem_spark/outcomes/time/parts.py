"""A status that is blank, or coded in another way, in one group or subgroup alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from dem_spark.study.layout import CENSORED, COMPETING, ENDS, EVENT

_MANY = 10
_PATTERN = 50  # So many patients can show that two parts have the same times.
_MOSTLY = 0.75
_ALIKE = 0.88  # The least ratio of two mean times that are alike.


class _Part(NamedTuple):
    """Each row is a group or a subgroup, or else everyone outside it."""

    ends: pd.DataFrame  # the patients, with a column for each end
    person_time: pd.Series

    @property
    def patients(self) -> pd.Series:
        return self.ends.sum(axis=1)

    def share(self, end: int) -> pd.Series:
        return self.ends[end] / self.patients

    @property
    def mean_time(self) -> pd.Series:
        return self.person_time / self.patients


def _beside_the_rest(leaving: pd.DataFrame, key: pd.Series) -> tuple[_Part, _Part]:
    """`leaving` has `subgroup`, `time`, `ending` and `patients`."""
    end = leaving.ending % len(ENDS)
    ends = pd.DataFrame({i: leaving.patients * (end == i) for i in range(len(ENDS))}, dtype=float)
    ends, time = ends.groupby(key).sum(), (leaving.time * leaving.patients).groupby(key).sum()
    return _Part(ends, time), _Part(ends.sum() - ends, time.sum() - time)


def _splits(leaving: pd.DataFrame) -> Iterator[tuple[_Part, _Part]]:
    for key in (leaving.ending // len(ENDS), leaving.subgroup):
        yield _beside_the_rest(leaving, key)


def ends_that_a_subgroup_lacks(leaving: pd.DataFrame) -> set[int]:
    """Of censoring and the event, those that nobody in some subgroup has, where many should."""
    part, rest = _beside_the_rest(leaving, leaving.subgroup)
    expected = {CENSORED: part.ends[EVENT], EVENT: part.patients * rest.share(EVENT)}
    return {end for end, n in expected.items() if ((part.ends[end] == 0) & (n >= _MANY)).any()}


def is_coded_apart(leaving: pd.DataFrame) -> bool:
    return any(_is_mirrored(*split) or _is_shifted(*split) for split in _splits(leaving))


def _is_mirrored(part: _Part, rest: _Part) -> bool:
    """One side has mostly events and the other is mostly censored, with the same times.

    A risk that is truly so much higher would also shorten the times.
    """
    are_large = (part.patients >= _PATTERN) & (rest.patients >= _PATTERN)
    are_alike = (part.mean_time / rest.mean_time).between(_ALIKE, 1 / _ALIKE)
    upward, downward = (
        (one.share(EVENT) >= _MOSTLY) & (other.share(CENSORED) >= _MOSTLY)
        for one, other in ((part, rest), (rest, part))
    )
    return bool((are_large & are_alike & (upward | downward)).any())


def _is_shifted(part: _Part, rest: _Part) -> bool:
    """One side has all the competing events and nobody censored, as 1/2 has beside 0/1."""
    has_only_competing = (part.ends[CENSORED] == 0) & (part.ends[COMPETING] >= _MANY)
    has_only_censored = (rest.ends[COMPETING] == 0) & (rest.ends[CENSORED] >= _MANY)
    return bool((has_only_competing & has_only_censored).any())
