"""The estimates as numbers, copied from each result's own tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from dem_spark.collation.cautions import cautions_of, concerning
from dem_spark.collation.choice import Choice
from dem_spark.collation.named import NamedResult, time_unit
from dem_spark.collation.panels import NOT_ANALYSED
from dem_spark.stats.schemas import Row

_TEXT, _REAL = pa.string(), pa.float64()
_FIGURES = ("estimate", "std_error", "ci_low", "ci_high", "p_value")
_SCHEMA = pa.schema(
    [
        ("analysis", _TEXT),
        ("pairs", pa.int64()),
        ("outcome", _TEXT),
        ("level", _TEXT),
        ("time", _REAL),
        ("measure", _TEXT),
        *((name, _REAL) for name in _FIGURES),
        *((name, _TEXT) for name in ("estimand", "treated", "control")),
        ("alpha", _REAL),
        *((name, _TEXT) for name in ("time_unit", "note", "caution")),
    ]
)


class _Key(NamedTuple):
    outcome: str | None = None
    level: str | None = None
    time: float | None = None
    measure: str | None = None


def numbers(results: Sequence[NamedResult], choice: Choice) -> pa.Table:
    """Each analysis has a row for every estimate that any of them has."""
    estimates = {result: _estimates(result) for result in results}
    keys = list(dict.fromkeys(key for rows in estimates.values() for key in rows))
    if choice != Choice():
        findings = [one for result in results for one in choice.offered(result.shown(False))]
        chosen = {finding.variable for finding in choice.among(findings)}
        keys = [key for key in keys if key[:3] in chosen and choice.measure in (None, key.measure)]
    rows = []
    for result in results:
        cautions, study = cautions_of(result, results, masked=False), _study(result)
        for key in keys or [_Key()]:
            outcome = result.analysis.outcome(key.outcome or "")
            said = " ".join(caution.text for caution in concerning(cautions, key.outcome))
            context = {"time_unit": outcome and time_unit(outcome), "caution": said or None}
            estimate = estimates[result].get(key, {"note": NOT_ANALYSED})
            rows.append(estimate | study | key._asdict() | context)
    return pa.Table.from_pylist(rows, _SCHEMA)


def _estimates(result: NamedResult) -> dict[_Key, Row]:
    """Those of a case-control study are within clusters, and have no estimand."""
    tables = ("conditional",) if result.analysis.case else ("effects", "rates")
    return {
        _Key(*map(row.get, _Key._fields)): row
        for table in tables
        for row in result.record.tables[table].to_pylist()
        if row["subgroup"] == "all" and row.get("estimand") == _estimand(result)
    }


def _estimand(result: NamedResult) -> str | None:
    return None if result.analysis.case else result.analysis.estimand.name


def _study(result: NamedResult) -> Row:
    analysis, summary = result.analysis, result.record.tables["summary"].to_pylist()
    # Risk sets have no values of a treatment, so their groups go by their names.
    groups = result.shown(False).labels if analysis.treated_on else {}
    return {
        "analysis": result.name,
        "pairs": next(row["pairs"] for row in summary if row["subgroup"] == "all"),
        "estimand": _estimand(result),
        "treated": groups.get("treated", analysis.treated),
        "control": groups.get("control", analysis.control),
        "alpha": analysis.alpha,
    }
