"""Fit a study to its input: find the columns, check their types, and settle what data decide."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.engine.abilities import is_engine_failure
from dem_spark.engine.kinds import canonical, shown
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching.cohort import Patients, classified
from dem_spark.matching.quantiles import quantile_cuts
from dem_spark.reading.columns import condition_words, missing_column
from dem_spark.study.definition import Bins, Study
from dem_spark.study.layout import NUMERIC, Layout
from dem_spark.study.rules import group_overlaps, relax_problems
from dem_spark.study.words import backticked, listing, positions

_RANDOM = re.compile(r"\b(rand|randn|random|uuid|shuffle|uniform|monotonically_\w+)\s*\(", re.I)


def bind(frame: DataFrame, study: Study, *, foreign: bool, whole: bool = False) -> Patients:
    """`foreign` is for a plan that we did not build. Only `whole` needs the unused columns."""
    fields = frame.schema.fields
    names = [field.name for field in fields]
    found = {name: positions(name, names) for name in study.columns}
    problems = [missing_column(name, names, "The input") for name in found if not found[name]]
    problems += [
        f"The input has {len(places)} columns called '{name}'. Rename or drop all but one."
        for name, places in found.items()
        if len(places) > 1
    ]
    try:
        chosen = _chosen(frame, study.where)
    except DemError as problem:
        chosen = F.lit(True)
        problems.append(str(problem))
    used = {name: places[0] for name, places in found.items() if places}
    taken = list(range(len(names))) if whole else sorted(set(used.values()))
    patients = Patients(
        _renamed(frame, names, taken, chosen, foreign),
        [names[i] for i in taken],
        {name: f"c{taken.index(i)}" for name, i in used.items()},
        {name: fields[i].dataType for name, i in used.items()},
    )
    raise_problems([*problems, *_type_problems(patients, study)])
    return patients


def _renamed(
    frame: DataFrame, names: list[str], taken: list[int], chosen: Column, foreign: bool
) -> DataFrame:
    ours = [*(f"c{i}" for i in range(len(taken))), "chosen"]
    if foreign and len({name.lower() for name in names}) == len(names):
        # Spark's optimiser doubles a condition for each of its columns that is renamed, so
        # renaming after a dropna() over 30 columns would never finish. A generator's outputs
        # are new columns, of which it knows nothing.
        cells = [*(F.col(backticked(names[i])) for i in taken), chosen]
        row = F.struct(*(cell.alias(name) for cell, name in zip(cells, ours, strict=True)))
        return frame.select(F.inline(F.array(row)))
    rows = frame.select("*", chosen).toDF(*(f"i{i}" for i in range(len(names))), "chosen")
    return rows.selectExpr(*(f"i{i}" for i in taken), "chosen").toDF(*ours)


def _chosen(frame: DataFrame, where: str | None) -> Column:
    if where is None:
        return F.lit(True)
    if _RANDOM.search(where):
        raise DemError("`where` uses a random function, so no two runs would agree. Remove it.")
    try:
        condition = F.expr(where)
        types = [field.dataType for field in frame.where(condition).select(condition).schema]
    except Exception as error:
        if not is_engine_failure(error):
            raise
        reason = re.split(r"\n|; line| SQLSTATE", str(error).strip())[0][:300]
        unknown = [w for w in condition_words(where)[0] if not positions(w, frame.columns)]
        hint = f" The input's columns are {listing(frame.columns, 30)}." if unknown else ""
        raise DemError(
            f"`where` is not a valid condition: {reason} Write it as in SQL, such as "
            f"year >= 2013 AND site = 'Kiel'.{hint}"
        ) from None
    if types != [T.BooleanType()]:
        raise DemError("`where` must be true or false for each row, such as year >= 2013.")
    return F.coalesce(condition, F.lit(False))


def _type_problems(patients: Patients, study: Study) -> Iterator[str]:
    numeric = dict.fromkeys(study.binned_ever, "has `bins`")
    numeric |= {o.name: "is a continuous outcome" for o in study.outcomes if o.kind == "continuous"}
    if study.count:
        numeric[study.count] = "is the `count`"
    for name, dtype in patients.types.items():
        held = dtype.simpleString()
        if patients.kind(name) == "nested":
            yield f"Column '{name}' is of type {held}. Turn it into text or a number first."
        elif name in numeric and patients.kind(name) not in (*NUMERIC, "void"):
            yield f"Column '{name}' {numeric[name]}, but is of type {held}. Cast it to a number."


def resolve(
    patients: Patients, study: Study, spell: Callable[[str, str], str], cleaned: tuple[str, ...]
) -> Layout:
    """The layout, whose study has its values as the columns spell them and no quantiles left."""
    problems: list[str] = []

    def value(setting: str, column: str, text: str) -> str:
        known = canonical(spell(column, text), patients.kind(column))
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
    return Layout(study, kinds, cleaned=cleaned)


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
