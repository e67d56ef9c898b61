"""In risk sets, a column with the day of entry that `eligible_from` does not name.

People then serve as controls before they entered, when they could have no event. The sign is a
date that most people have, that often lies among the treatments, and that none precedes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dem_spark.checks import risk_sets as catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.matching.unused_days import as_held, places_of, written_days
from dem_spark.reading.where.terms import DATES
from dem_spark.study.times import columns_among

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan

_READ_AT_MOST = 10  # columns
_MOST = 0.7  # of the treated, and of the others
_PLAUSIBLE_DAYS = 36_525  # A later day stands for none, as 9999-12-31 does.
# Of treatments before the day, were the two unrelated: how many, and what share of all.
_EXPECTED_AT_LEAST, _SHARE_AT_LEAST = 10, 0.05
_SLIPS = 0.05  # of those expected


def warnings(scan: Scan) -> Iterator[Diagnostic]:
    analysis = scan.layout.analysis
    is_named = columns_among((analysis.eligible_from,))
    if analysis.treated_on and analysis.on_calendar and not is_named:
        with scan.sampler.forgiving():
            if names := list(_days_of_entry(scan)):
                yield catalog.ENTRY_NOT_NAMED(analysis.treated_on, columns=names)


def _days_of_entry(scan: Scan) -> Iterator[str]:
    analysis = scan.layout.analysis
    known = [*analysis.dates, *analysis.durations, *analysis.verbatim, *analysis.equal_keys]
    for glance in scan.sampler.glances():
        patients, places = glance.patients, list(places_of(glance, known).items())[:_READ_AT_MOST]
        known += glance.names
        if not places:
            continue
        keys = {f"held{place}": as_held(patients, place) for _, place in places}
        sample = scan.sampler.patients_by(patients, {"day": "treated_on", **keys})
        for name, place in places:
            cells, kind = sample[f"held{place}"], patients.kind_at(place)
            settings = scan.layout.study.input
            readings = [cells] if kind in DATES else written_days(cells, kind, settings)
            if any(_bars_treatment(sample.assign(entry=days.astype(float))) for days in readings):
                yield name


def _bars_treatment(sample: pd.DataFrame) -> bool:
    """Each row has so many `patients`, their `entry`, and their `day` of treatment, if any."""
    is_known = sample.entry < sample.day.astype(float).median() + _PLAUSIBLE_DAYS
    patients = sample.patients.groupby(sample.day.notna())
    shares = (sample.patients * is_known).groupby(sample.day.notna()).sum() / patients.sum()
    if (shares < _MOST).any():
        return False
    known = sample[is_known].sort_values("entry")
    treated = known[known.day.notna()]
    entered = np.concatenate([[0], known.patients.to_numpy(float).cumsum()])
    later = 1 - entered[np.searchsorted(known.entry, treated.day, "right")] / entered[-1]
    expected = float(treated.patients @ later)
    if expected < max(_EXPECTED_AT_LEAST, _SHARE_AT_LEAST * treated.patients.sum()):
        return False
    # A last contact or an index date is the very day of treatment for many of the treated.
    waited = treated.patients[treated.day > treated.entry].sum() > treated.patients.sum() / 2
    return bool(waited and treated.patients[treated.day < treated.entry].sum() <= _SLIPS * expected)
