"""The columns of the small tables. docs/results.md describes them."""

from __future__ import annotations

from typing import Any

import pyarrow as pa

from dem_spark.study.values import ARMS

Row = dict[str, Any]


def _schema(*groups: tuple[pa.DataType, str]) -> pa.Schema:
    fields = []
    for dtype, names in groups:
        for name in names.split():
            arms = ARMS if "*" in name else ("",)
            fields += [(name.replace("*", arm), dtype) for arm in arms]
    return pa.schema(fields)


_TEXT, _COUNT, _REAL = pa.string(), pa.int64(), pa.float64()
_EFFECT = (_REAL, "estimate std_error ci_low ci_high p_value")
_BALANCE = (
    (_TEXT, "covariate level"),
    (_REAL, "smd_before smd_after mean_*_before mean_*_after"),
    (pa.bool_(), "matched_on"),
    (_REAL, "sd_*_before sd_*_after count_*_before count_*_after"),
    (_REAL, "variance_ratio_before variance_ratio_after"),
)
_MATCHABLE = (_REAL, "mean_matchable_* sd_matchable_*")

SCHEMAS = {
    "summary": _schema(
        (_TEXT, "subgroup outcome level"),
        (_COUNT, "n_* matchable_* matched_clusters pairs"),
        (_REAL, "log10_matchings expected_* mean_* variance_*"),
        (_COUNT, "min_* max_*"),
        (_REAL, "paper_result_* paper_variance_* chi2 p_chi2 p_cmh"),
        (_REAL, "share_significant_higher share_significant_lower ess_*"),
        (_REAL, "matchable_sum_*"),
        (_TEXT, "note"),
    ),
    "attrition": _schema(
        (_TEXT, "step"), (_COUNT, "rows_removed rows_left patients_removed patients_left removed_*")
    ),
    "exclusions": _schema(
        (_TEXT, "criterion"), (_COUNT, "removed_* patients_removed rows_removed")
    ),
    "effects": _schema(
        (_TEXT, "subgroup outcome level estimand measure"),
        _EFFECT,
        (_REAL, "e_value mean_*"),
        (_TEXT, "note"),
        (_REAL, "time e_value_limit p_interaction degrees_of_freedom"),
    ),
    "crude": _schema(
        (_TEXT, "subgroup outcome level measure"),
        _EFFECT,
        (_REAL, "mean_*"),
        (_COUNT, "events_*"),
        (_REAL, "time"),
    ),
    "rates": _schema(
        (_TEXT, "subgroup outcome estimand measure"),
        _EFFECT,
        (_TEXT, "note"),
        (_REAL, "events_* person_time_* rate_*"),
        (_COUNT, "with_event_*"),
        (_REAL, "p_interaction degrees_of_freedom median_follow_up_*"),
    ),
    "conditional": _schema((_TEXT, "subgroup outcome level measure"), _EFFECT, (_TEXT, "note")),
    "survival": _schema(
        (_TEXT, "subgroup outcome arm"),
        (_REAL, "time at_risk events competing censored risk"),
        (_COUNT, "n_at_risk n_events n_competing n_censored"),
        (_REAL, "std_error ci_low ci_high"),
        (_COUNT, "n_last_events"),
    ),
    "distribution": _schema(
        (_TEXT, "subgroup outcome level arm"), (_COUNT, "events"), (_REAL, "probability")
    ),
    "balance": _schema(*_BALANCE),
    "levels": _schema(*_BALANCE, (_COUNT, "n_* matchable_*"), _MATCHABLE),
    "representation": _schema(
        (_TEXT, "covariate level"),
        (_COUNT, "n_* matchable_*"),
        (_REAL, "mean_matchable mean_unmatched smd"),
        (_COUNT, "smallest_count"),
        _MATCHABLE,
    ),
    "days": _schema((_REAL, "day"), (_COUNT, "treated pairs controls")),
    "rounds": _schema(
        (_COUNT, "round pairs pairs_total matchable_*"),
        (_TEXT, "outcome level"),
        _EFFECT,
        (_REAL, "mean_*"),
        (_TEXT, "measure"),
        (_REAL, "time"),
        (_COUNT, "events_*"),
    ),
}


def table(name: str, rows: list[Row]) -> pa.Table:
    """A figure that a row lacks is null."""
    schema = SCHEMAS[name]
    columns = [
        pa.array([row.get(f.name) for row in rows], f.type, from_pandas=True) for f in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)
