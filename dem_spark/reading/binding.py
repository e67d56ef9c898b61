"""Find the study's columns in the input, check their types, and apply `where`."""

from __future__ import annotations

import re
from collections.abc import Iterator

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.engine.failures import is_engine_failure
from dem_spark.errors import DemError, raise_problems
from dem_spark.reading.columns import condition_words, missing_column
from dem_spark.reading.source import Patients
from dem_spark.study.definition import Study
from dem_spark.study.layout import NUMERIC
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
