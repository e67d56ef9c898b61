"""Combine results by adding up their cluster totals, and match again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from dem_spark.engine.kinds import as_text
from dem_spark.engine.partitions import narrowed, single_if_small
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching import naming, reduction
from dem_spark.matching.clusters import add_up, check_levels, with_matches
from dem_spark.pipeline.provenance import outside_where, refuse_repeats
from dem_spark.pipeline.run import finish, running
from dem_spark.reading.cleaning.large_values import respelled
from dem_spark.reading.cleaning.spellings import commonest_spellings, comparable
from dem_spark.reading.stacking import union
from dem_spark.result import Result
from dem_spark.result.computed import ComputedTables
from dem_spark.stats.attrition import Removed
from dem_spark.study import limits
from dem_spark.study.definition import ARMS, Study
from dem_spark.study.layout import NUMERIC, Layout, Status, ordered_levels
from dem_spark.study.settings import RUN_SETTINGS

_OF_ONE_RUN = ("input", "table", "where", "source", "id", "min_pairs", *RUN_SETTINGS)


def run_merge(
    results: dict[str, Result], overrides: dict[str, Any], spark: SparkSession | None
) -> Result:
    """`results` are by name, for messages."""
    parts = list(results.values())
    raise_problems(list(_differences(results, overrides)))
    sources = [(name, s) for name, part in results.items() for s in part.manifest["sources"]]
    warnings = refuse_repeats(sources)
    left_out = _left_out(parts, [source for _, source in sources])
    layout = _merged_layout(results, overrides)
    folders = [part._large.folder for part in parts if part._large.folder]
    with running(layout.study, spark, folders) as (run, _):
        run.progress.stage("clustering")
        totals = union(
            [
                _totals(part._large.on(run.spark).table("clusters"), part._layout, layout)
                for part in parts
            ]
        )
        rows = sum(part.manifest["rows"]["clusters"] for part in parts)
        clusters = add_up(_with_one_spelling(single_if_small(totals, rows), layout), layout)
        clusters = run.keeper.keep(narrowed(with_matches(clusters, layout), rows))
        subgroups = reduction.subgroups(clusters, layout)
        large = ComputedTables(clusters, layout, reduction.sizes(clusters, layout), run.keeper)
        large.inputs = folders
        facts = {
            "inputs": [{"result": name} for name in results],
            "sources": [source for _, source in sources],
            "ids": {},
            "clusters_across_sources": _share_clusters(parts, large),
        }
        warnings += [text for part in parts for text in part.manifest["input_warnings"]]
        return finish(run, large, subgroups, left_out, list(dict.fromkeys(warnings)), facts)


def _share_clusters(parts: Sequence[Result], merged: ComputedTables) -> bool:
    """Whether any patient can match one from another source."""
    manifests = [part.manifest for part in parts]
    patterns = sum(manifest["rows"]["clusters"] for manifest in manifests)
    matchable = merged.sizes.n_patients[merged.sizes["round"] >= 0].sum()
    before = sum(part.attrition.patients_left.iloc[-1] for part in parts)
    return bool(
        merged.patterns < patterns
        or matchable != before
        or any(manifest.get("clusters_across_sources") for manifest in manifests)
    )


def _definition(layout: Layout, cleaned: set[str]) -> dict[str, Any]:
    """The settings that must agree, in a form that ignores order and cleaned spellings."""
    study = layout.study

    def value(column: str, text: str | None) -> str | None:
        return comparable(text) if text and column in cleaned else text

    settings = study.settings()
    return {
        **{key: settings[key] for key in ("treatment", "bins", "missing", "missing_outcomes")},
        **{key: sorted(settings[key]) for key in ("covariates", "by", "verbatim")},
        **{arm: value(study.treatment, settings[arm]) for arm in ARMS},
        "groups": {
            column: {
                label: sorted({str(value(column, m)) for m in members})
                for label, members in g.items()
            }
            for column, g in study.groups.items()
        },
        "outcomes": {o.name: (o.kind, value(o.name, o.event)) for o in study.outcomes},
        "relax": [{**round_, "drop": sorted(round_["drop"])} for round_ in settings["relax"]],
        **{key: settings[key] for key in ("estimand", "alpha")},
    }


def _differences(results: dict[str, Result], overrides: dict[str, Any]) -> Iterator[str]:
    cleaned = {name for part in results.values() for name in part._layout.cleaned}
    (first_name, first), *others = results.items()
    wanted = _definition(first._layout, cleaned)
    for name, part in others:
        for key, value in _definition(part._layout, cleaned).items():
            if value == wanted[key] or key in overrides:
                continue
            fix = "Run both with the same settings"
            if key == "bins":
                fix += "; quantiles differ from run to run, so give cut points"
            elif key in ("estimand", "alpha"):
                fix = f"Give the merge its own `{key}`"
            yield (
                f"`{key}` is {first.manifest['settings'][key]} in {first_name}, but "
                f"{part.manifest['settings'][key]} in {name}, so they cannot be merged. {fix}."
            )


def _merged_layout(results: dict[str, Result], overrides: dict[str, Any]) -> Layout:
    layouts = [part._layout for part in results.values()]
    cleaned = tuple(dict.fromkeys(name for layout in layouts for name in layout.cleaned))
    plain = Study()
    study = replace(
        layouts[0].study,
        **{key: getattr(plain, key) for key in _OF_ONE_RUN},
        count=next((layout.study.count for layout in layouts if layout.study.count), None),
        min_cell=max(layout.study.min_cell for layout in layouts),
        weights=False,
    )
    levels = {}
    for outcome in layouts[0].levels:
        counts: Counter[str] = Counter()
        for part in results.values():
            crude = part.crude.query("subgroup == 'all' and measure == 'difference'")
            crude = crude[crude.outcome == outcome]
            counts.update(
                dict(zip(crude.level, crude.events_treated + crude.events_control, strict=True))
            )
        names = commonest_spellings(counts).values() if outcome in cleaned else counts
        levels[outcome] = ordered_levels(set(names))
        check_levels(outcome, levels[outcome])
    kinds = {name: _merged_kind(name, results) for name in study.keys}
    return Layout(replace(study, **overrides), kinds, levels, cleaned)


def _merged_kind(column: str, results: dict[str, Result]) -> str:
    kinds = {name: part._layout.kinds[column] for name, part in results.items()}
    found = set(kinds.values()) - {"void"} or {"void"}
    if len(found) == 1:
        return found.pop()
    if found <= set(NUMERIC):
        return "real" if "real" in found else "decimal"
    # In text files, one year's stray word makes a column text; a single run would do the same.
    exported = all(column in part._layout.cleaned for part in results.values())
    if exported and found <= {*NUMERIC, "text"}:
        return "text"
    (one, kind), *rest = ((name, kind) for name, kind in kinds.items() if kind != "void")
    other, other_kind = next(item for item in rest if item[1] != kind)
    raise DemError(
        f"Column '{column}' is {kind} in {one}, but {other_kind} in {other}, so their clusters "
        "would never meet. Run both with one type for it (for dates in text, set `date_order`)."
    )


def _totals(table: DataFrame, own: Layout, merged: Layout) -> DataFrame:
    """One result's clusters, under the merged layout's names."""
    columns = ["0 AS status"]
    for name, key in merged.keys.items():
        value, kind = own.keys[name], merged.kinds[name]
        if name not in merged.study.bins and own.kinds[name] != kind:
            value = as_text(value, own.kinds[name]) if kind == "text" else value
            value = "NULL" if own.kinds[name] == "void" else value
        columns.append(f"{value} AS {key}")
    by_stored_name = {stored: name for name, stored in own.totals.items()}
    values = {name: by_stored_name.get(stored, "0L") for name, stored in merged.totals.items()}
    if "n_rows" in values and not own.study.count:
        values["n_rows"] = "n_treated + n_control"
    for slot in merged.slots:
        if slot.level is not None:
            key_of = comparable if slot.outcome in merged.cleaned else str
            same = [
                s
                for s in own.slots
                if s.outcome == slot.outcome and key_of(str(s.level)) == key_of(slot.level)
            ]
            for arm in ARMS:
                values[f"{slot.column}_{arm}"] = (
                    " + ".join(f"{s.column}_{arm}" for s in same) or "0L"
                )
    columns += [f"{value} AS {name}" for name, value in values.items()]
    return naming.adopt(table, own).selectExpr(*columns, "n_treated + n_control AS n_patients")


def _with_one_spelling(totals: DataFrame, layout: Layout) -> DataFrame:
    """One year's Male and another's MALE are one value, as they are in a single run."""
    keys = [
        key
        for name, key in layout.keys.items()
        if name in layout.cleaned and layout.kinds[name] == "text"
    ]
    if not keys:
        return totals
    values = totals.selectExpr(f"posexplode(array({', '.join(keys)}))", "n_patients")
    counted = values.where("col IS NOT NULL").groupBy("pos", "col").sum("n_patients")
    found = counted.limit(limits.TEXT_VALUES + 1).collect()
    if len(found) > limits.TEXT_VALUES:
        raise DemError(
            f"The text covariates hold over {limits.TEXT_VALUES:,} different values, the limit "
            "for comparing spellings. Run the sources with those columns in `verbatim`."
        )
    columns: dict[str, Column] = {}
    for position, key in enumerate(keys):
        counts = {text: count for place, text, count in found if place == position}
        best = commonest_spellings(counts)
        spellings: dict[str, str | None] = {text: best[comparable(text)] for text in counts}
        totals, columns[key] = respelled(totals, key, F.col(key), spellings)
    return totals.withColumns(columns)


def _left_out(parts: Sequence[Result], sources: list[dict[str, Any]]) -> Removed:
    steps = [part.attrition.set_index("step") for part in parts]
    left_out = {
        status.label: (
            sum(int(step.rows_removed[status.label]) for step in steps),
            sum(int(step.patients_removed[status.label]) for step in steps),
        )
        for status in Status
        if status != Status.KEPT
    }
    return {**left_out, Status.OUTSIDE_WHERE.label: outside_where(sources)}
