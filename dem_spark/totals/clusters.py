"""The table `clusters`: each pattern's totals, with the weights and terms that follow from them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs import formulas
from dem_spark.designs.base import Design
from dem_spark.designs.catalog import design_of
from dem_spark.designs.pairs import input_arm
from dem_spark.designs.weights import ADDED
from dem_spark.engine.sql import as_text, named, yes_no
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching import patterns
from dem_spark.matching.sums import with_centred_moments
from dem_spark.reading.stacking import common_type, union
from dem_spark.study.estimands import ATM
from dem_spark.study.layout import Indicator, Layout
from dem_spark.study.values import ARMS
from dem_spark.totals.base import Stored, Totals, of_level


class _Column(NamedTuple):
    stored: str
    ours: str  # its name after `adopted`
    formula: str


class ClusterTotals(Totals):
    name = "clusters"

    @property
    def keys(self) -> list[str]:
        return self.layout.grouping

    @property
    def columns(self) -> list[str]:
        return [*self.layout.totals, "n_patients"]

    def loaded(self, stored: DataFrame, theirs: Layout) -> DataFrame:
        layout, columns = self.layout, {"status": "0", "dem_cluster": "dem_cluster"}
        for name, key in layout.keys.items():
            value, kind = theirs.keys[name], layout.kinds[name]
            if name not in layout.analysis.bins and theirs.kinds[name] != kind:
                value = as_text(value, theirs.kinds[name]) if kind == "text" else value
                if kind == "boolean":
                    value = f"({yes_no(value, theirs.kinds[name])} = 1)"
                value = "NULL" if theirs.kinds[name] == "void" else value
            columns[key] = value
        columns |= in_merge(theirs, layout) | {"n_patients": "n_treated + n_control"}
        return ClusterTotals(theirs).adopted(stored).selectExpr(*named(columns))

    def stacked(self, parts: Sequence[Stored]) -> DataFrame:
        """Every result's clusters in this layout's terms, with the number of their `part`."""
        for part in parts:
            self._check_booleans(part)
        frames = [
            self.loaded(part.tables[self.name], part.layout).selectExpr("*", f"{number} AS part")
            for number, part in enumerate(parts)
        ]
        # Sail takes a union's types from its first part, so all are widened first.
        schemas, widened = [frame.schema for frame in frames], {}
        for name, key in self.layout.keys.items():
            types = {f"result {i}": schema[key].dataType for i, schema in enumerate(schemas, 1)}
            if len(set(types.values())) > 1:
                widened[key] = F.col(key).cast(common_type(name, types, needed=True))
        return union([frame.withColumns(widened) if widened else frame for frame in frames])

    def _check_booleans(self, part: Stored) -> None:
        """Another result's boolean takes in this one's column only if that holds yes and no."""
        theirs = part.layout
        for name, key in theirs.keys.items():
            kind = theirs.kinds[name]
            if self.layout.kinds[name] == "boolean" and kind not in ("boolean", "void"):
                rows = ClusterTotals(theirs).adopted(part.tables[self.name])
                if rows.where(f"{key} IS NOT NULL AND {yes_no(key, kind)} IS NULL").take(1):
                    raise DemError(
                        f"Column '{name}' is boolean in one result, and has values other than "
                        "true and false in another, so their clusters would never meet. List a "
                        "word for unknown in `na`, or run both with one type for it."
                    )

    def have_common_patterns(self, parts: Sequence[Stored]) -> bool:
        """If they have none, some `by` column or covariate keeps their patients apart."""
        counts = self.stacked(parts).groupBy(*self.layout.keys.values()).count()
        return bool(counts.where("count > 1").take(1))

    def published(self, matched: DataFrame) -> DataFrame:
        columns, design = self._stored_columns, design_of(self.layout)
        weights = (design.weight(arm).alias(f"weight_{arm}") for arm in ARMS)
        table = self._with_terms(matched.where("status = 0").select("*", *weights), design)
        table = table.selectExpr(*named({column.ours: column.formula for column in columns}))
        return table.toDF(*(column.stored for column in columns))

    def adopted(self, stored: DataFrame) -> DataFrame:
        """A stored table under our own names, so that no user's name is ever parsed as SQL."""
        names = {column.stored: column.ours for column in self._stored_columns}
        return stored.toDF(*(names.get(c, f"unknown{i}") for i, c in enumerate(stored.columns)))

    def check_names(self) -> None:
        stored = Counter(column.stored.lower() for column in self._stored_columns)
        own_arm = input_arm(self.layout.analysis)
        clashes = [
            f"Column '{name}' has the name of a column that the result adds. Rename it."
            for name in self.layout.analysis.columns
            if (name.lower() in ADDED and name != own_arm) or stored[name.lower()] > 1
        ]
        raise_problems(clashes)
        if twice := [name for name, count in stored.items() if count > 1]:
            raise DemError(
                f"Two columns of the study would both be stored as '{twice[0]}'. Rename the one "
                "whose name is in that."
            )

    @property
    def _stored_columns(self) -> list[_Column]:
        layout, design = self.layout, design_of(self.layout)
        bins = {name: key for name, key in layout.keys.items() if name in layout.analysis.bins}
        totals = {name: _Column(stored, name, name) for name, stored in layout.totals.items()}
        sizes = [totals.pop(f"n_{arm}") for arm in ARMS]
        finest = [totals.pop(name) for name in layout.finest_totals]
        derived = {
            "dem_pairs": f"CASE WHEN {design.stands_for_cluster} THEN {design.pairs} ELSE 0L END",
            **{
                f"dem_weight_{arm}": f"weight_{arm}" if design.weighs_clusters else "double(NULL)"
                for arm in ARMS
            },
            **design.added_columns,
        }
        return [
            *(
                _Column(name, f"{key}_label", patterns.readable(layout, name))
                if name in bins
                else _Column(name, key, key)
                for name, key in layout.keys.items()
            ),
            _Column("dem_cluster", "dem_cluster", "label"),
            *sizes,
            *(_Column(name, name, formula) for name, formula in derived.items()),
            *(
                _Column(f"dem_{q.name}_sum_{arm}", f"{q.column}_sum_{arm}", q.total(arm))
                for q in layout.quantities
                if not q.auxiliary
                for arm in ARMS
            ),
            *totals.values(),
            *(_Column(f"dem_{name}_bin", key, key) for name, key in bins.items()),
            *(_Column(stored, name, name) for name, stored in layout.terms.items()),
            *finest,
        ]

    def _with_terms(self, table: DataFrame, design: Design) -> DataFrame:
        """Add the columns of `Layout.terms`."""
        table = with_centred_moments(table, self.layout.averaged, design.pool_prefix)
        sizes = {arm: F.col(f"pool_{arm}").cast("double") for arm in ARMS}
        m, terms, absent = formulas.size(ATM, *sizes.values()), {}, []
        for outcome, (arm, n) in product(self.layout.outcomes, sizes.items()):
            if isinstance(outcome.variable, Indicator):
                k = F.col(f"{design.pool_prefix}{outcome.variable.column}_{arm}").cast("double")
                deviations = formulas.binary_deviations(n, k)
            elif outcome.variable:
                k, deviations = (F.col(f"{outcome.column}_{arm}_{x}") for x in ("high", "ss"))
            else:
                continue
            expected, variance = formulas.expectation(m, n, k), formulas.variance(m, n, deviations)
            if design.pools_overlap:
                expected = k * F.col(f"paired_{arm}")
                absent.append(f"{outcome.column}_variance_{arm}")
            terms[f"{outcome.column}_expected_{arm}"] = expected
            terms[f"{outcome.column}_variance_{arm}"] = variance
        counts = F.expr(f"round IS NOT NULL AND {design.stands_for_cluster}")
        terms = {name: F.when(counts, term).otherwise(0.0) for name, term in terms.items()}
        terms |= dict.fromkeys(absent, F.lit(None).cast("double"))
        return table.select("*", *(term.alias(name) for name, term in terms.items()))


def in_merge(theirs: Layout, merged: Layout) -> dict[str, str]:
    """Each total of the merge, as a formula in those of one result."""
    by_stored_name = {stored: name for name, stored in theirs.totals.items()}
    values = {name: by_stored_name.get(stored, "0L") for name, stored in merged.totals.items()}
    if "n_rows" in values and not theirs.analysis.count:
        values["n_rows"] = "n_treated + n_control"
    for (outcome, level, column, *_), arm in product(merged.indicators, ARMS):
        if level is not None:
            same = (other for other in theirs.indicators if other.outcome == outcome)
            levels = {str(other.level): f"{other.column}_{arm}" for other in same}
            values[f"{column}_{arm}"] = of_level(level, levels, outcome in merged.cleaned)
    return values
