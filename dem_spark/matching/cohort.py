"""From input rows to the cohort: each row's status, arm, pattern and outcomes."""

from __future__ import annotations

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.abilities import infers_constraints
from dem_spark.engine.kinds import is_among, plain_real, shown
from dem_spark.matching import outcomes
from dem_spark.matching.bins import bin_index
from dem_spark.matching.packing import with_words
from dem_spark.reading.columns import is_verbatim
from dem_spark.reading.source import Patients
from dem_spark.study import layout as codes
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.layout import NUMERIC, Layout, Status
from dem_spark.study.values import ARMS

# Spark's optimiser would push a filter on the status down to the columns that it is made of, and
# then double it for each that is renamed. Past this many, a generator bars the way.
_WIDE = 6


def classified(patients: Patients, study: Study) -> DataFrame:
    """Add `status`, `arm`, `patients` and `site`.

    The covariates become v0, v1, ..., the outcomes y0, y1, ... and `describe` d0, d1, ...
    """
    values = [f"{patients.value(name)} AS v{i}" for i, name in enumerate(study.analysis.keys)]
    values.append(f"{patients.value(study.analysis.treatment)} AS therapy")
    values.append(
        f"{plain_real(patients.column(study.analysis.count)) if study.analysis.count else '1D'} AS size"
    )
    values += outcomes.as_given(patients, study)
    values += [f"{patients.value(study.analysis.site)} AS site"] if study.analysis.site else []
    for i, name in enumerate(study.analysis.describe):
        value, is_number = patients.value(name), described_kind(patients, study, name) in NUMERIC
        values.append(f"{value if is_number else shown(value, patients.kind(name))} AS d{i}")
    kind = patients.kind(study.analysis.treatment)
    arms = {arm: is_among("therapy", kind, [getattr(study.analysis, arm)]) for arm in ARMS}
    whole = f"size BETWEEN 0 AND {limits.COUNT} AND size = rint(size)"
    rows = patients.rows.selectExpr("*", *values).select(
        "*",
        F.when(arms["treated"], "treated").when(arms["control"], "control").alias("arm"),
        *(test.alias(f"is_{arm}") for arm, test in arms.items()),  # quicker than the text
        F.expr(f"CASE WHEN {whole} THEN CAST(size AS BIGINT) END AS patients"),
        *outcomes.as_meant(patients, study),
    )
    status = _status(patients, study)
    width = len(study.analysis.outcomes) + len(study.analysis.covariates) * (
        study.analysis.missing != "match"
    )
    if width > _WIDE and infers_constraints(rows.sparkSession):
        status = f"explode(array({status}))"
    return rows.selectExpr("*", f"{status} AS status")


def described_kind(patients: Patients, study: Study, name: str) -> str:
    """Numbers that are `verbatim` are codes."""
    kind = patients.kind(name)
    return "text" if kind in NUMERIC and is_verbatim(name, study) else kind


def cohort(patients: Patients, layout: Layout) -> DataFrame:
    """Add the pattern k0, k1, ... and its words. Rows that are left out share one grouping."""
    study = layout.study
    keys: list[Column] = []
    for i, name in enumerate(study.analysis.keys):
        packed = f"k{i}" in layout.packing.keys
        if name in study.analysis.groups:
            key = _grouped(f"v{i}", patients.kind(name), study, name)
            keys.append((key if packed else F.when(F.col("status") == 0, key)).alias(f"k{i}"))
        else:
            value = (
                bin_index(f"v{i}", study.analysis.bins[name])
                if name in study.analysis.bins
                else f"v{i}"
            )
            value = value if packed else f"CASE WHEN status = 0 THEN {value} END"
            keys.append(F.expr(f"{value} AS k{i}"))
    return with_words(classified(patients, study).select("*", *keys), layout.packing)


def _status(patients: Patients, study: Study) -> str:
    reasons: list[tuple[str, int]] = [
        *((f"doubt = {i + 1}", codes.DOUBTFUL + i) for i in range(len(patients.doubts))),
        ("NOT chosen", Status.OUTSIDE_WHERE),
        ("patients IS NULL", codes.BAD_COUNT),
        ("therapy IS NULL", Status.MISSING_TREATMENT),
        ("NOT (is_treated OR is_control)", Status.OTHER_TREATMENT),
        ("patients = 0", Status.ZERO_COUNT),
    ]
    if study.analysis.missing != "match":
        for i, name in enumerate(study.analysis.keys):
            if name in study.analysis.covariates:
                dropped = study.analysis.missing == "drop"
                status = Status.MISSING_COVARIATE if dropped else codes.LACKS_COVARIATE + i
                reasons.append((f"v{i} IS NULL", status))
    reasons += outcomes.reasons(patients, study)
    if study.analysis.site:
        blank = " OR trim(site) = ''" * (patients.kind(study.analysis.site) == "text")
        reasons.append((f"site IS NULL{blank}", codes.LACKS_SITE))
    cases = " ".join(f"WHEN {condition} THEN {int(status)}" for condition, status in reasons)
    return f"CASE {cases} ELSE 0 END"


def _grouped(column: str, kind: str, study: Study, name: str) -> Column:
    labels = [
        F.when(is_among(column, kind, members), F.lit(label))
        for label, members in study.analysis.groups[name].items()
    ]
    return F.coalesce(*labels, F.expr(shown(column, kind)))
