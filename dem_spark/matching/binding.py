"""Settle what only the data can: the spelling of values, the control group and the quantiles."""

from __future__ import annotations

from dataclasses import replace

from dem_spark.engine.kinds import canonical, shown
from dem_spark.errors import raise_problems
from dem_spark.matching.cohort import classified
from dem_spark.matching.quantiles import quantile_cuts
from dem_spark.reading.source import Patients, Source
from dem_spark.study.definition import Bins, Study
from dem_spark.study.layout import Layout
from dem_spark.study.rules import group_overlaps, relax_problems


def resolve(source: Source, study: Study) -> Layout:
    """The layout, whose study has its values as the columns spell them and no quantiles left."""
    patients = source.patients
    problems: list[str] = []

    def value(setting: str, column: str, text: str) -> str:
        known = canonical(source.spell(column, text), patients.kind(column))
        if known is None:
            problems.append(
                f"`{setting}` has the value '{text}', which column '{column}' cannot hold: it is "
                f"of type {patients.types[column].simpleString()}. Give one of its values."
            )
        return text if known is None else known

    groups: dict[str, dict[str, tuple[str, ...]]] = {column: {} for column in study.groups}
    for column, grouping in study.groups.items():
        for label, members in grouping.items():
            groups[column][label] = tuple(value("groups", column, item) for item in members)
        problems += group_overlaps(column, groups[column])
    study = replace(
        study,
        treated=value("treated", study.treatment, study.treated),
        control=None if study.control is None else value("control", study.treatment, study.control),
        groups=groups,
        outcomes=tuple(
            o if o.event is None else replace(o, event=value("event", o.name, o.event))
            for o in study.outcomes
        ),
    )
    if study.treated == study.control:
        problems.append("`treated` and `control` are the same value. Give two different ones.")
    raise_problems(problems)
    if study.control is None:
        study = replace(study, control=_some_other_treatment(patients, study))
    study = _with_cut_points(patients, study)
    kinds = {name: "text" if name in groups else patients.kind(name) for name in study.keys}
    return Layout(study, kinds, cleaned=tuple(source.spellings))


def _some_other_treatment(patients: Patients, study: Study) -> str | None:
    """A peek at one row. The main scan then proves that there is no third value."""
    others = classified(patients, study).where("chosen AND therapy IS NOT NULL AND arm IS NULL")
    rows = others.selectExpr(shown("therapy", patients.kind(study.treatment))).take(1)
    return rows[0][0] if rows else None


def _with_cut_points(patients: Patients, study: Study) -> Study:
    binnings = [study.bins, *(round_.bins for round_ in study.relax)]
    found: dict[str, dict[int, Bins]] = {}
    for i, name in enumerate(study.keys):
        wanted = {bins[name].quantiles or 0 for bins in binnings if name in bins} - {0}
        if wanted:
            kept = classified(patients, study).where("status = 0")
            values = kept.selectExpr(f"CAST(v{i} AS DOUBLE) AS value", "patients AS weight")
            found[name] = quantile_cuts(values, sorted(wanted))

    def settled(bins: dict[str, Bins]) -> dict[str, Bins]:
        return {name: found[name][b.quantiles] if b.quantiles else b for name, b in bins.items()}

    relax = tuple(replace(round_, bins=settled(round_.bins)) for round_ in study.relax)
    study = replace(study, bins=settled(study.bins), relax=relax)
    raise_problems(list(relax_problems(study)))
    return study
