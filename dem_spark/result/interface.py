"""What a match, a merge and a load all return."""

from __future__ import annotations

import copy
import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from dem_spark.engine.bridge import check_shared
from dem_spark.engine.fetch import text_as_objects
from dem_spark.errors import DemError, raise_problems
from dem_spark.files.location import Location
from dem_spark.report.card import card_html, card_text
from dem_spark.report.table1 import table1
from dem_spark.report.table2 import table2
from dem_spark.result.answers import answers_of
from dem_spark.result.destination import Destination
from dem_spark.result.folder import report_of, store
from dem_spark.result.record import Record
from dem_spark.result.stored import LargeTables
from dem_spark.settings.parsing import read_settings
from dem_spark.stats.compare import comparison
from dem_spark.study import limits
from dem_spark.study.words import listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyspark.sql import DataFrame

    from dem_spark.report.page import Report


_NO_FOLLOW_UP = (
    *(f"'' AS {name}" for name in ("dem_cluster", "outcome", "arm")),
    *("0D AS time", "'' AS status", "0L AS patients"),
)


def _small(name: str, doc: str) -> Any:
    return property(lambda self: text_as_objects(self._record.tables[name].to_pandas()), doc=doc)


class Result:
    """Small tables are pandas DataFrames and large ones Spark DataFrames. See docs/results.md."""

    summary = _small("summary", "The paper's figures, for each subgroup, outcome and level.")
    effects = _small("effects", "Effects with intervals, for each estimand and measure.")
    crude = _small("crude", "The same measures without any matching.")
    rates = _small("rates", "Rates and their ratio, for each outcome with person-time.")
    conditional = _small("conditional", "Odds and hazard ratios within clusters, with no weights.")
    survival = _small("survival", "Each group's curve, for each follow-up outcome.")
    distribution = _small("distribution", "Each group's event count over all matchings.")
    balance = _small("balance", "Standardized differences before and after matching.")
    levels = _small("levels", "The same by level, for numbers that have one row in `balance`.")
    representation = _small("representation", "How matchable patients differ from the rest.")
    attrition = _small("attrition", "Every row, from those read to those matchable.")
    exclusions = _small("exclusions", "The patients whom each named criterion of `where` left out.")
    days = _small("days", "In risk sets, each day's treated, pairs and eligible controls.")
    rounds = _small("rounds", "The pairs that each round added, and the difference so far.")

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def manifest(self) -> dict[str, Any]:
        """The settings, inputs, row counts, warnings and versions."""
        return copy.deepcopy(self._record.manifest)

    @property
    def settings(self) -> dict[str, Any]:
        """As resolved: with the control's value, and cut points in place of quantiles."""
        return dict(self.manifest["settings"])

    @property
    def warnings(self) -> list[str]:
        return list(self._record.manifest["warnings"])

    @property
    def path(self) -> str | None:
        """The folder that it is stored in, if any."""
        return str(self._large.folder) if self._large.folder else None

    @property
    def clusters(self) -> DataFrame:
        """One row for each covariate pattern, matched or not."""
        return self._large.lend("clusters")

    @property
    def weights(self) -> DataFrame:
        """One row for each input row, with its cluster, weight and status."""
        if not self._large.has("weights"):
            raise DemError(
                "This result has no `weights` table: it was merged, or run with `weights` off "
                "(--no-weights). Run dem.match on the patients with `weights` on."
            )
        return self._large.lend("weights")

    @property
    def follow_up(self) -> DataFrame:
        """The patients by cluster, arm, time and status. Empty without a follow-up outcome."""
        if reason := answers_of(self._record).no_follow_up:
            raise DemError(reason)
        if not self._large.has("follow_up"):
            with self._large.at_work() as spark:
                return spark.range(0).selectExpr(*_NO_FOLLOW_UP)
        return self._large.lend("follow_up")

    @property
    def matched(self) -> DataFrame:
        """The matched input rows, whole, with `dem_weight`."""
        return self._large.patients(matched=True)

    @property
    def unmatched(self) -> DataFrame:
        """The cohort's input rows that found no match, whole."""
        return self._large.patients(matched=False)

    def pairs(self, seed: int | None = None, ratio: int = 1, long: bool = False) -> DataFrame:
        """One matching, uniform over all of them. `seed` defaults to the study's.

        Each treated patient gets up to `ratio` controls. There is one row for each control or,
        if `long`, one for each patient, with the study's columns. In risk sets each row has
        its `dem_day`, and a long one each outcome's time since then and its status. With `within`,
        a control may be in several sets, and `dem_cluster` is the pattern of the treated patient.
        """
        study, answers = self._record.layout.study, answers_of(self._record)
        seed = _whole("seed", study.report.seed if seed is None else seed)
        ratio = _whole("ratio", ratio, limits.RATIO, least=1)
        if not self._large.has("weights") and len(self._record.manifest["sources"]) > 1:
            fix = answers.pairs_of_a_merge
            raise DemError(f"pairs needs the patients, and a merged result has none. {fix}")
        if study.analysis.count or not study.analysis.id:
            rows = answers.rows_for_pairs
            raise DemError(
                f"pairs needs {rows}, and their identifiers. Run with `id`, and without `count`."
            )
        patients = self._large.for_pairs()
        from dem_spark.designs.pairs import Draw
        from dem_spark.result.drawing import drawn

        ids_repeat = any(self._record.manifest["ids"].values())
        return drawn(self._record, patients, Draw(seed, ratio, bool(long), ids_repeat))

    def compare(
        self,
        draws: int = 7,
        bootstrap: int = 10_000,
        seed: int | None = None,
        *,
        subgroup: str = "all",
    ) -> pd.DataFrame:
        """The paper's Table 1: random matchings, the extremes, the bootstrap mean and DeM."""
        if reason := answers_of(self._record).no_comparison:
            raise DemError(reason)
        summary, distribution = self.summary, self.distribution
        if subgroup not in set(summary.subgroup):
            names = listing(summary.subgroup.unique())
            raise DemError(f"There is no subgroup '{subgroup}'. Choose one of {names}.")
        rows = summary[(summary.subgroup == subgroup) & summary.share_significant_lower.notna()]
        if rows.empty:
            raise DemError(
                "compare needs pairs, and a binary or categorical outcome. Add such an outcome "
                "or, if nothing matched, try diagnose."
            )
        table = comparison(
            rows,
            distribution[distribution.subgroup == subgroup],
            _whole("draws", draws, limits.DRAWS),
            _whole("bootstrap", bootstrap, limits.BOOTSTRAP),
            _whole("seed", self._record.layout.study.report.seed if seed is None else seed),
        )
        return text_as_objects(table)

    def diagnose(self) -> pd.DataFrame:
        """The matches without each covariate, the costliest first. No round of `relax` counts."""
        with self._large.computing(), self._large.unchanged():
            return answers_of(self._record).diagnosis()

    def table1(self, *, masked: bool = False) -> pd.DataFrame:
        """A paper's Table 1, as text. If `masked`, it hides small counts as the report does."""
        heading, *rows = table1(self._record.shown(masked))
        return pd.DataFrame(rows, columns=heading, dtype=object)

    def table2(self, *, masked: bool = False) -> pd.DataFrame:
        """A paper's table of outcomes, as text. If `masked`, it hides what the report does."""
        heading, *rows = table2(self._record.shown(masked))
        return pd.DataFrame(rows, columns=heading, dtype=object)

    def report(self) -> Report:
        """The text of report.html, which a notebook shows as a page."""
        return report_of(self._record)

    def plot(
        self,
        kind: str = "distribution",
        *,
        outcome: str | None = None,
        level: str | None = None,
        measure: str | None = None,
    ) -> Figure:
        """A figure of the report: distribution, survival, forest, balance, representation, flow."""
        from dem_spark.report.figures import plot

        return plot(self._record.shown(), kind, outcome, level, measure)

    def write(self, output: str | os.PathLike[str], overwrite: bool = False) -> Result:
        """Store the result in a folder, whole or not at all."""
        inputs = [*self._large.inputs, *filter(None, [self._large.folder])]
        folder = Location.of(output)
        if folder == self._large.folder:
            raise DemError(
                f"This result is already stored in {folder}, and reads its tables from there, so "
                "not even `overwrite` replaces it. Choose another folder."
            )
        with (
            Destination(folder, overwrite, inputs) as destination,
            self._large.computing(folder) as spark,
        ):
            check_shared(spark, destination.staging)
            store(self._record, destination)
        return self

    def publish(self, prefix: str, overwrite: bool = False) -> Result:
        """Save each table in the session's catalog, as `prefix`_effects and so on."""
        settings, problems = read_settings({"publish": prefix or "", "overwrite": overwrite})
        raise_problems(problems)
        large = self._large.with_catalog(settings["publish"])
        from dem_spark.result.publishing.table_set import TableSet

        with large.computing() as spark:
            table_set = TableSet(spark, settings["publish"], settings.get("overwrite", False))
            table_set.check(self._record.layout.analysis.columns)
            table_set.protect(self._large.inputs)
            table_set.write(self._record, large, large.folder)
        return self

    def release(self) -> None:
        """Free the cache and the temporary files. A large table is then computed anew."""
        self._large.release()

    @property
    def _large(self) -> LargeTables:
        return self._record.large

    def __repr__(self) -> str:
        return card_text(self._record.shown(masked=False))

    def _repr_html_(self) -> str:
        return card_html(self._record.shown(masked=False))


def record_of(result: Result) -> Record:
    """For the rest of dem-spark. It is no part of the public interface."""
    return result._record  # noqa: SLF001


def _whole(name: str, value: Any, most: int = 2**63 - 1, least: int = 0) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise DemError(f"`{name}` must be a whole number from {least} to {most:,}.")
    return int(value)
