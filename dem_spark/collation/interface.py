"""What `collate` returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from dem_spark.collation import text as texts
from dem_spark.collation.choice import Choice
from dem_spark.collation.named import NamedResult
from dem_spark.collation.numbers import numbers
from dem_spark.collation.panels import panels_of
from dem_spark.engine.fetch import text_as_objects
from dem_spark.result.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Collation:
    """Several results side by side. See docs/export.md."""

    def __init__(self, records: Mapping[str, Record]) -> None:
        self._results = [NamedResult(name, record) for name, record in records.items()]

    @property
    def table(self) -> pd.DataFrame:
        """Each analysis' pairs, and its whole-study estimates for its own estimand. Not masked."""
        return text_as_objects(numbers(self._results, Choice()).to_pandas())

    def text(
        self,
        *,
        outcome: str | None = None,
        level: str | None = None,
        time: float | str | None = None,
        measure: str | None = None,
        masked: bool = False,
    ) -> pd.DataFrame:
        """A paper's table, as text. If `masked`, it hides what each result's report hides."""
        panels = panels_of(self._results, Choice(outcome, level, time, measure), bool(masked))
        heading, *rows = texts.manuscript_table(panels)
        return pd.DataFrame(rows, columns=heading, dtype=object)

    def plot(
        self,
        *,
        outcome: str | None = None,
        level: str | None = None,
        time: float | str | None = None,
        measure: str | None = None,
    ) -> Figure:
        """A forest plot with a line for each analysis, masked by that analysis' `min_cell`."""
        from dem_spark.collation.forest import forest  # Matplotlib is slow to import.

        return forest(panels_of(self._results, Choice(outcome, level, time, measure), masked=True))

    def __repr__(self) -> str:
        return texts.as_text(panels_of(self._results, Choice(), masked=False))

    def _repr_html_(self) -> str:
        return texts.as_html(panels_of(self._results, Choice(), masked=False))


def results_of(collation: Collation) -> list[NamedResult]:
    """For the rest of dem-spark. It is no part of the public interface."""
    return collation._results  # noqa: SLF001
