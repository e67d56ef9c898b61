"""In risk sets, a `where` that chooses people by what happens after a match."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from dem_spark.checks import risk_sets as catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double
from dem_spark.matching.cohort import classified
from dem_spark.reading.where.syntax import parse
from dem_spark.study.layout import UNMET, Status
from dem_spark.study.words import listing, positions

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan

_MANY = 10


def warnings(scan: Scan) -> Iterator[Diagnostic]:
    """The patients are read again only for a criterion that names `treated_on` and takes some."""
    analysis, where = scan.layout.analysis, scan.layout.study.input.where
    if not analysis.treated_on:
        return
    left_out = scan.sizes[scan.sizes.status == Status.OUTSIDE_WHERE]
    days = dict.fromkeys(name for outcome in analysis.outcomes for name in outcome.dates)
    for number, criterion in enumerate(where.criteria, 1):
        names = parse(criterion.condition).names
        taken = left_out[left_out.criterion == number] if where.named else left_out
        if not (positions(analysis.treated_on, names) and taken.n_treated.sum()):
            continue
        status = UNMET + number if where.named else int(Status.OUTSIDE_WHERE)
        if named_days := [name for name in days if positions(name, names)]:
            warning = catalog.CHOSEN_BY_THE_FUTURE(analysis.treated_on, columns=listing(named_days))
        elif _treated_after_all_others(scan, status) >= _MANY:
            warning = catalog.LATER_TREATED_LEFT_OUT(analysis.treated_on)
        else:
            continue
        yield replace(warning, criterion=criterion.name)


def _treated_after_all_others(scan: Scan, status: int) -> int:
    kept = classified(scan.source.patients, scan.layout.study).where("status = 0")
    (last,) = kept.selectExpr("max(treated_on)").collect()[0]
    if last is None:
        return 0
    later = f"status = {status} AND treated_on > {double(last)}"
    return int(scan.patients_by({"later": "true"}, later).patients.sum())
