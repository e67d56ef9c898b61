"""From input rows to the cohort: each row's status, arm, pattern and outcomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame

from dem_spark.engine.abilities import infers_constraints
from dem_spark.engine.sql import first_of, is_among, literal, named, plain_real, shown
from dem_spark.matching import eligibility
from dem_spark.matching.bins import bin_index, bin_label
from dem_spark.matching.faults import Fault
from dem_spark.matching.packing import with_words
from dem_spark.matching.periods import IN_CALENDAR
from dem_spark.matching.screening import screening
from dem_spark.reading.columns import is_verbatim
from dem_spark.reading.source import Patients
from dem_spark.study import limits
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.layout import BINNED, FIRST_FAULT, NUMERIC, Layout
from dem_spark.study.values import ARMS

# Spark's optimiser would push a filter on the status down to the columns that it is made of, and
# then double it for each that is renamed. Past this many, a generator bars the way.
_WIDE = 6


def classified(patients: Patients, study: Study) -> DataFrame:
    """Add `status`, `arm`, `patients` and `site`.

    The covariates become v0, v1, ... and `describe` d0, d1, ... Each outcome names its own columns.
    """
    analysis = study.analysis
    given = {f"v{i}": compared(patients, analysis, name) for i, name in enumerate(analysis.keys)}
    treatment, arms = _treatment(patients, analysis)
    given |= treatment
    if analysis.count:
        given["size"] = plain_real(patients.column(analysis.count))
    for outcome in analysis.outcomes:
        given |= outcome.as_given(patients)
    if analysis.site:
        given["site"] = patients.value(analysis.site)
    for i, name in enumerate(analysis.describe):
        given[f"d{i}"] = _described(patients, study, name)
    whole = f"size BETWEEN 0 AND {limits.COUNT} AND size = rint(size)"
    meant = {
        "arm": first_of((test, f"'{arm}'") for arm, test in arms.items()),
        **{f"is_{arm}": test for arm, test in arms.items()},  # quicker than the text
        "patients": f"CASE WHEN {whole} THEN CAST(size AS BIGINT) END" if analysis.count else "1L",
        **{outcome.column: outcome.as_meant(patients, study) for outcome in analysis.outcomes},
    }
    rows = patients.rows.selectExpr("*", *named(given)).selectExpr("*", *named(meant))
    cases = enumerate(screening(patients, study), FIRST_FAULT)
    status = first_of(
        (
            (why.condition, i) if isinstance(why, Fault) else (why[0], int(why[1]))
            for i, why in cases
        ),
        otherwise=0,
    )
    width = len(analysis.outcomes) + (
        len(analysis.covariates) if analysis.missing != "match" else 0
    )
    if width > _WIDE and infers_constraints(rows.sparkSession):
        status = f"explode(array({status}))"
    return rows.selectExpr("*", f"{status} AS status")


def _treatment(patients: Patients, analysis: Analysis) -> tuple[dict[str, str], dict[str, str]]:
    """The columns that tell a row's treatment, and each group's test in those.

    In risk sets, the scan's two groups are those who are ever treated and the others.
    """
    if analysis.treated_on:
        given = eligibility.as_given(patients, analysis)
        given |= {"id": patients.value(analysis.id)} if analysis.id else {}
        return given, {"treated": "treated_on IS NOT NULL", "control": "treated_on IS NULL"}
    therapy = patients.value(analysis.treatment)
    if analysis.pooled:
        therapy = _grouped(therapy, patients.kind(analysis.treatment), analysis.pooled)
    kind = grouped_kind(patients, analysis, analysis.treatment)
    tests = {arm: is_among("therapy", kind, [getattr(analysis, arm)]) for arm in ARMS}
    return {"therapy": therapy}, tests


def compared(patients: Patients, analysis: Analysis, name: str) -> str:
    """A column's value, or its day if it has the bins or the tolerance of a date."""
    if name not in analysis.dated:
        if grouped_kind(patients, analysis, name) == "real" != patients.kind(name):
            return plain_real(patients.column(name))
        return patients.value(name)
    return f"CASE WHEN {patients.days[name]} {IN_CALENDAR} THEN {patients.days[name]} END"


def _described(patients: Patients, study: Study, name: str) -> str:
    value = compared(patients, study.analysis, name)
    if bins := study.analysis.described_bins.get(name):
        return bin_label(bin_index(value, bins), bins)
    is_number = described_kind(patients, study, name) in NUMERIC
    return value if is_number else shown(value, patients.kind(name))


def _grouped(value: str, kind: str, groups: Mapping[str, Sequence[str]]) -> str:
    labels = ((is_among(value, kind, members), literal(label)) for label, members in groups.items())
    return first_of(labels, otherwise=shown(value, kind))


def grouped_kind(patients: Patients, analysis: Analysis, name: str) -> str:
    """The names of `groups` make a column text, and distances are taken between doubles."""
    if name in analysis.tolerances and patients.kind(name) == "decimal":
        return "real"
    return "text" if name in analysis.groups else patients.kind(name)


def described_kind(patients: Patients, study: Study, name: str) -> str:
    """Numbers that are `verbatim` are codes."""
    if name in study.analysis.described_bins:
        return BINNED
    kind = patients.kind(name)
    return "text" if kind in NUMERIC and is_verbatim(name, study) else kind


def cohort(patients: Patients, layout: Layout) -> DataFrame:
    """Add the pattern k0, k1, ... and its words. Rows that are left out share one grouping."""
    analysis, keys = layout.analysis, {}
    for i, (name, key) in enumerate(layout.keys.items()):
        value, kind = f"v{i}", patients.kind(name)
        if name in analysis.groups:
            value = _grouped(value, kind, analysis.groups[name])
        elif name in analysis.bins:
            value = bin_index(value, analysis.bins[name])
        keys[key] = (
            value if key in layout.packing.keys else f"CASE WHEN status = 0 THEN {value} END"
        )
    rows = classified(patients, layout.study).selectExpr("*", *named(keys))
    return with_words(rows, layout.packing)
