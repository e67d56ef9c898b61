"""Link the rows that share an `id`, by a number that says nothing of that id."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs.spans import OPENS, UNTIL
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.sql import double, named
from dem_spark.engine.windows import numbered, sorted_together
from dem_spark.errors import raise_problems
from dem_spark.study.layout import Layout
from dem_spark.study.words import counted

NOBODY = "CAST(NULL AS BIGINT)"


def with_person(rows: DataFrame, layout: Layout, link: Sequence[str], keeper: Keeper) -> DataFrame:
    """Add `person`, which is null in a row that is all there is of someone."""
    alone = rows.selectExpr("*", f"{NOBODY} AS person")
    if not layout.analysis.id:
        return alone
    repeated = rows.where("id IS NOT NULL").groupBy("id").count().where("count > 1").select("id")
    repeated = keeper.cut_off(repeated)
    if not repeated.take(1):
        return alone
    persons = keeper.cut_off(_persons(repeated.join(rows, "id", "inner"), layout, link))
    raise_problems(list(_problems(persons, layout)))
    # The ids decide the order only among people whose rows start alike.
    numbers = numbered(persons, ["treated", "opens", *link], "person", ["id"])
    return numbers.select("id", "person").join(rows, "id", "right")


def _persons(rows: DataFrame, layout: Layout, link: Sequence[str]) -> DataFrame:
    """One row for each, which says what is wrong between their rows."""
    rows = rows.selectExpr("*", f"{OPENS} AS opens", f"{UNTIL} AS last_day")
    # A row with no eligible day overlaps nothing. Such rows are sorted after the others.
    rows = rows.selectExpr("*", "last_day < opens AS is_empty")
    before = sorted_together(["id"], ["is_empty", "opens", "last_day"])
    earlier = {name: F.lag(name).over(before) for name in ("id", "opens", "last_day")}
    reaches = ~F.col("is_empty") & (earlier["last_day"] >= F.col("opens"))
    overlaps = (earlier["id"] == F.col("id")) & (reaches | (earlier["opens"] == F.col("opens")))
    rows = rows.withColumn("overlaps", F.coalesce(overlaps, F.lit(False)))

    def differ(*values: str) -> str:
        return " OR ".join(f"min({value}) <> max({value})" for value in values)

    # On Sail the least of several infinities is finite, so a finite day stands for never.
    treated = f"coalesce(treated_on, {double(sys.float_info.max)})"
    facts = {"overlaps": "max(overlaps)", "treatment_differs": differ(treated)}
    facts["count_differs"] = differ("patients")
    for i in range(len(layout.outcomes)):
        facts[f"outcome{i}_differs"] = differ(f"end{i}", f"status{i}")
    facts |= {"treated": f"min({treated})", **{name: f"min({name})" for name in ("opens", *link)}}
    return rows.groupBy("id").agg(*map(F.expr, named(facts)))


def _problems(persons: DataFrame, layout: Layout) -> Iterator[str]:
    analysis = layout.analysis
    subjects = {"treatment_differs": f"the day in '{analysis.treated_on}'"}
    subjects["count_differs"] = f"the `count` '{analysis.count}'"
    for i, outcome in enumerate(layout.outcomes):
        subjects[f"outcome{i}_differs"] = f"when or how the follow-up of '{outcome.name}' ends"
    sums = (f"sum(CAST({name} AS INT)) AS {name}" for name in ("overlaps", *subjects))
    counts = persons.selectExpr(*sums).collect()[0]
    if counts["overlaps"]:
        yield (
            f"For {counted(counts['overlaps'], 'id')} in '{analysis.id}', the rows' spans of "
            "eligibility overlap, so one person would be in a pool twice. Give each row its own "
            "days in `eligible_from` and `eligible_until`. Both days count, so end a row on the "
            "day before the next starts. Or keep one row for each person."
        )
    for name, subject in subjects.items():
        if counts[name]:
            yield (
                f"For {counted(counts[name], 'id')} in '{analysis.id}', the rows disagree on "
                f"{subject}. Repeat a person's days of treatment and outcome in each of their "
                "rows: only covariates and eligibility may change. If the rows are different "
                "people, run without `id`."
            )
