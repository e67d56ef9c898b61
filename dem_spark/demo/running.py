"""The command `demo`: generate a study's rows, save them if asked, and match them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from dem_spark.api import match_study
from dem_spark.demo import vaccination, valves
from dem_spark.engine.fetch import fetch
from dem_spark.engine.partitions import single_if_small
from dem_spark.engine.session import expect_bytes
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.replacing import replacing
from dem_spark.result import Result
from dem_spark.settings.parsing import parse_study

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_CSV_ROWS_AT_MOST = 2_000_000


class Demo(NamedTuple):
    generate: Callable[[SparkSession, int, int], DataFrame]  # from the rows and the seed
    rows: int
    settings: Mapping[str, Any]
    source: str


DEMOS = {
    "valves": Demo(
        valves.registry,
        valves.ROWS,
        valves.SETTINGS,
        "a synthetic valve registry (no real patients)",
    ),
    "vaccination": Demo(
        vaccination.campaign,
        vaccination.ROWS,
        vaccination.SETTINGS,
        "a synthetic vaccination campaign (no real people)",
    ),
}


def run_demo(name: str, rows: int | None, csv: str | None, settings: dict[str, Any]) -> Result:
    demo = DEMOS[name]
    size = demo.rows if rows is None else rows
    if not 100 <= size <= 10**12:
        raise DemError("--rows must be at least 100, and at most a million million.")
    if csv and size > _CSV_ROWS_AT_MOST:
        raise DemError(f"--csv saves up to {_CSV_ROWS_AT_MOST:,} rows. Lower --rows.")
    study = parse_study({**demo.settings, "source": demo.source, **settings})
    if csv and Location.of(csv).exists() and not study.run.overwrite:
        raise DemError(f"{csv} exists. Name another file, or add --overwrite.")

    def patients(spark: SparkSession) -> DataFrame:
        frame = single_if_small(demo.generate(spark, size, study.report.seed), size)
        if csv:
            rows_held = fetch(frame)
            with replacing(Location.of(csv), overwrite=True) as path:
                rows_held.to_csv(path, index=False)
        return frame

    expect_bytes(10 * size)
    return match_study(study, patients)
