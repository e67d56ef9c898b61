"""Settle what only the data can: the spelling of values, the control group and the quantiles."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dem_spark.engine.sql import canonical, shown
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching import eligibility, fingerprint
from dem_spark.matching.case_values import with_case_value
from dem_spark.matching.cohort import classified, compared, grouped_kind
from dem_spark.matching.periods import day_number
from dem_spark.matching.quantiles import quantile_cuts
from dem_spark.matching.scan import signs
from dem_spark.reading.clock import reads_the_clock
from dem_spark.reading.source import Patients, Source
from dem_spark.study import parsers
from dem_spark.study.definition import Study
from dem_spark.study.layout import Layout
from dem_spark.study.periods import DateBins
from dem_spark.study.rules import cuts_problem, group_overlaps, pooled_arms, relax_problems
from dem_spark.study.values import ARMS, Bins, Label
from dem_spark.study.words import positions, suggest


def resolve(source: Source, study: Study) -> Layout:
    """The layout, whose study has its values as the columns spell them and no quantiles left."""
    patients, study = source.patients, with_case_value(source, study)
    problems: list[str] = []
    if study.analysis.treated_on:
        study = eligibility.on_one_axis(patients, study)

    def values(setting: str, column: str, texts: Iterable[str]) -> tuple[str, ...]:
        spellings = []
        for text in texts:
            for spelled in source.vocabulary(column).spell(text):
                known = canonical(spelled, patients.kind(column))
                if known is None:
                    labels = study.analysis.groups.get(column, ()) if setting in ARMS else ()
                    problems.append(
                        f"`{setting}` has the value '{text}', which column '{column}' cannot hold: "
                        f"it is of type {patients.dtype(column).simpleString()}. Give one of its "
                        f"values.{suggest(text, labels)}"
                    )
                spellings.append(text if known is None else known)
        return tuple(dict.fromkeys(spellings))

    def arm(setting: str, text: str) -> str:
        if text in study.analysis.pooled or study.analysis.treated_on:
            return text
        first, *others = values(setting, study.analysis.treatment, [text])
        if others:
            problems.append(f"`{setting}` names a label that several codes share. Name one code.")
        return first

    groups: dict[str, dict[str, tuple[str, ...]]] = {column: {} for column in study.analysis.groups}
    for column, grouping in study.analysis.groups.items():
        for label, members in grouping.items():
            groups[column][label] = values("groups", column, members)
        problems += group_overlaps(column, groups[column])
    study = study.changed(
        treated=arm("treated", study.analysis.treated),
        control=None if study.analysis.control is None else arm("control", study.analysis.control),
        groups=groups,
        labels={
            name: _as_held(name, label, source, study)
            for name, label in study.report.labels.items()
        },
        outcomes=tuple(
            outcome.respelled(values).settled(source) for outcome in study.analysis.outcomes
        ),
    )
    problems += [problem for outcome in study.analysis.outcomes for problem in outcome.overlaps()]
    problems += pooled_arms(study.analysis)
    if study.analysis.treated == study.analysis.control:
        problems.append("`treated` and `control` are the same value. Give two different ones.")
    raise_problems(problems)
    if study.analysis.control is None and not study.analysis.treated_on:
        study = study.changed(control=_some_other_treatment(patients, study))
    study = _with_cut_points(source, study)
    kinds = {
        name: "date"
        if name in study.analysis.dated
        else grouped_kind(patients, study.analysis, name)
        for name in study.analysis.keys
    }
    cleaned = tuple(name for name in study.analysis.columns if source.vocabulary(name).merged)
    may_change = source.may_change_unseen or reads_the_clock(study)
    totals = fingerprint.signs(patients, study.analysis) if may_change else {}
    return Layout(study, kinds, cleaned=cleaned, signs=signs(patients, study.analysis) | totals)


def _as_held(name: str, label: Label, source: Source, study: Study) -> Label:
    """A code becomes its file's label, since it may mean something else in the next file."""
    for place in positions(name, study.analysis.columns)[:1]:
        column = study.analysis.columns[place]
        if source.vocabulary(column).labels.pairs:
            spell, groups = source.vocabulary(column).spell, study.analysis.groups.get(column, {})
            values = {
                held: text
                for value, text in label.values.items()
                for held in ([value] if value in groups else spell(value))
            }
            return replace(label, values=values)
    return label


def _some_other_treatment(patients: Patients, study: Study) -> str | None:
    """A peek at one row. The main scan then proves that there is no third value."""
    others = classified(patients, study).where("chosen AND therapy IS NOT NULL AND arm IS NULL")
    kind = grouped_kind(patients, study.analysis, study.analysis.treatment)
    rows = others.selectExpr(shown("therapy", kind)).take(1)
    return rows[0][0] if rows else None


def _with_cut_points(source: Source, study: Study) -> Study:
    by_quantiles: dict[str, dict[int, Bins]] = {}
    for name in dict.fromkeys(name for bins in study.analysis.binnings for name in bins):
        wanted = {bins[name].quantiles or 0 for bins in study.analysis.binnings if name in bins}
        if wanted - {0}:
            by_quantiles[name] = _quantiles(source.patients, study, name, sorted(wanted - {0}))

    def settled(bins: dict[str, Bins]) -> dict[str, Bins]:
        return {
            name: by_quantiles[name][binning.quantiles]
            if binning.quantiles
            else _by_code(name, binning, source)
            for name, binning in bins.items()
        }

    relax = tuple(replace(round_, bins=settled(round_.bins)) for round_ in study.analysis.relax)
    study = study.changed(bins=settled(study.analysis.bins), relax=relax)
    raise_problems(list(relax_problems(study.analysis)))
    return study


def _quantiles(patients: Patients, study: Study, name: str, wanted: list[int]) -> dict[int, Bins]:
    is_date, value = name in study.analysis.dated, compared(patients, study.analysis, name)
    number = day_number(value) if is_date else f"CAST({value} AS DOUBLE)"
    kept = classified(patients, study).where("status = 0")
    cuts = quantile_cuts(kept.selectExpr(f"{number} AS value", "patients AS weight"), wanted)
    if not is_date:
        return cuts
    # Only a cohort with no date at all has no cut points, and then any bins of dates will do.
    return {q: DateBins(bins.cuts) if bins.cuts else DateBins(width=1) for q, bins in cuts.items()}


def _by_code(column: str, bins: Bins, source: Source) -> Bins:
    if not bins.named:
        return bins
    labels = source.vocabulary(column).labels
    try:
        cuts = [min(labels.codes(cut), key=int, default=cut) for cut in bins.named]
        (coded,) = parsers.bins({column: [parsers.number(cut) for cut in cuts]}).values()
    except ValueError:
        raise DemError(cuts_problem(column, bins)) from None
    return coded
