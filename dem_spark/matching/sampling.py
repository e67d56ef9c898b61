"""A bounded second look at the cohort, for a check that has had its sign."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.failures import is_engine_failure
from dem_spark.engine.fetch import fetch
from dem_spark.engine.sql import named
from dem_spark.errors import DemError
from dem_spark.matching.cohort import classified
from dem_spark.reading.glances import SMALL_ROWS, Glance, Sizes
from dem_spark.reading.source import Patients, Source
from dem_spark.reading.stacking import union
from dem_spark.study.definition import Study
from dem_spark.study.values import ARMS

_ROWS_OF_A_GROUP = 20_000


@dataclass(frozen=True)
class Sampler:
    source: Source
    study: Study
    sizes: pd.DataFrame  # see `Tallies.sizes`

    @property
    def _input(self) -> Sizes:
        rows = "n_rows" if self.study.analysis.count else "n_patients"
        return Sizes(*(int(self.sizes[name].sum()) for name in (rows, "n_treated", "n_control")))

    @contextlib.contextmanager
    def forgiving(self) -> Iterator[None]:
        """A column that the study does not use may be unreadable, and must not stop it."""
        try:
            yield
        except Exception as error:
            if not (isinstance(error, (DemError, pa.ArrowException)) or is_engine_failure(error)):
                raise

    def glances(self) -> Iterator[Glance]:
        return self.source.glances(self._input)

    def patients_by(
        self, patients: Patients, keys: Mapping[str, str], arms: Sequence[str] = ARMS
    ) -> pd.DataFrame:
        """The sample's `patients` for each `arm` and each combination of these formulas."""
        groups = self._first_rows(patients, keys, arms).groupBy("arm", *keys)
        return fetch(groups.agg(F.expr("sum(patients) AS patients")))

    def shares(self, patients: Patients, tests: Sequence[str]) -> pd.DataFrame:
        """A row for each group, with the share of its sample that passes each test."""
        formulas = {f"passes{i}": test for i, test in enumerate(tests)}
        totals = {
            name: f"CAST(sum(IF({name}, patients, 0L)) AS DOUBLE) / sum(patients)"
            for name in formulas
        }
        groups = self._first_rows(patients, formulas, ARMS).groupBy("arm")
        return fetch(groups.agg(*map(F.expr, named(totals)))).set_index("arm").reindex(list(ARMS))

    def _first_rows(
        self, patients: Patients, formulas: Mapping[str, str], arms: Sequence[str]
    ) -> DataFrame:
        """The engine stops reading a large input once it has enough of each group."""
        cohort = classified(patients, self.study).where("status = 0")
        columns = ["arm", "patients", *named(formulas)]
        if arms == ARMS and self._input.rows <= SMALL_ROWS:
            return cohort.selectExpr(*columns)
        groups = (cohort.where(f"is_{arm}").selectExpr(*columns) for arm in arms)
        return union([group.limit(_ROWS_OF_A_GROUP) for group in groups])
