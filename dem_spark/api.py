"""match, load, merge and collate. Nothing here imports pyspark before it is needed."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.collation import Collation
from dem_spark.engine.installed import require_engine
from dem_spark.errors import DemError, raise_problems
from dem_spark.files.faults import UnreachableError
from dem_spark.files.location import Location, one_spelling
from dem_spark.pipeline.config import with_config
from dem_spark.reading.held import is_in_memory
from dem_spark.result import Result
from dem_spark.result.finding import result_folders
from dem_spark.result.folder import open_folder
from dem_spark.result.interface import record_of
from dem_spark.result.record import Record
from dem_spark.settings.catalog import ENGINE_SETTINGS, MERGE_SETTINGS
from dem_spark.settings.doubts import settings_warnings
from dem_spark.settings.parsing import parse_study, read_settings
from dem_spark.study.definition import RunSettings, Study

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Address = str | os.PathLike[str]


def match(
    patients: Any = None,
    *,
    config: Address | None = None,
    spark: SparkSession | None = None,
    **settings: Any,
) -> Result:
    """Match two groups exactly, and average over all possible 1:1 matchings.

    `patients` is a table of Spark, pandas, Polars, DuckDB or Arrow, or what `input` takes. The
    settings are those of docs/settings.md, and override the YAML file `config`. At least
    `treatment`, `treated` and `covariates` are needed, or `case` and `covariates`.
    With `output`, the result is also written.

        dem.match(patients, treatment="therapy", treated="TF-AVI", control="SAVR",
                  covariates=["age", "sex"], bins={"age": [60, 70, 80]}, outcomes=["death"])
    """
    return _logged(run(patients, config, spark, settings))


def run(
    patients: Any, config: Address | None, spark: SparkSession | None, settings: dict[str, Any]
) -> Result:
    if isinstance(patients, (str, os.PathLike, list, tuple)) and "input" not in settings:
        patients, settings = None, {**settings, "input": patients}
    elif patients is not None and not is_in_memory(patients):
        if type(patients).__module__.startswith("pyspark.pandas"):
            patients = patients.to_spark()
        if not hasattr(patients, "sparkSession"):
            raise DemError(
                f"The patients are a {type(patients).__name__}. Pass a Spark or pandas DataFrame, "
                "or one path. A table of Polars, DuckDB or Arrow also serves; collect() a lazy one."
            )
        spark = patients.sparkSession
    given = with_config(config, settings, has_patients=patients is not None)
    study = parse_study(given, has_patients=patients is not None)
    return match_study(study, patients, spark, settings_warnings(given, study))


def match_study(
    study: Study,
    patients: Any,
    spark: SparkSession | None = None,
    warnings: Sequence[Diagnostic] = (),
) -> Result:
    require_engine(study.run)
    from dem_spark.pipeline.run import run_match

    return run_match(study, patients, spark, warnings)


def load(path: Address, *, spark: SparkSession | None = None, **settings: Any) -> Result:
    """Open a stored result, after checking it against its manifest.

    Its small tables need no engine. `engine`, `master` and `memory` say which one to start for
    the large ones, if there is no session.
    """
    chosen, problems = read_settings(settings, ENGINE_SETTINGS)
    raise_problems(problems)
    return Result(open_folder(Location.of(path), spark, RunSettings(**chosen)))


def merge(
    results: Iterable[Address | Result] | Address,
    *,
    spark: SparkSession | None = None,
    **settings: Any,
) -> Result:
    """Combine results of one study on different rows, as though all rows had been in one run.

    Each is a `Result`, a result folder or a glob of them. The settings may be `output`,
    `overwrite`, `publish`, `estimand`, `alpha`, `seed`, `min_pairs`, `min_cell`, `labels`,
    `reference` and those of the engine.
    """
    return _logged(combine(results, spark, settings))


def combine(
    results: Iterable[Address | Result] | Address,
    spark: SparkSession | None,
    settings: dict[str, Any],
) -> Result:
    overrides, problems = read_settings(settings, MERGE_SETTINGS)
    raise_problems(problems)
    named: dict[str, Record] = {}
    output = overrides.get("output") and Location.of(overrides["output"]).place
    given = [results] if isinstance(results, (str, os.PathLike, Result)) else results
    for number, item in enumerate(given, 1):
        for record in map(record_of, _results(item)):
            folder = record.large.folder
            name = str(folder or f"result {number}")
            if one_spelling(name) in map(one_spelling, named):
                raise DemError(f"{name} is named twice, so it would count twice. Name it once.")
            if one_spelling(name) == output:
                raise DemError(
                    f"The `output` {folder} holds the input: it is among the results to merge. "
                    "Choose a folder that is not named, and that no glob matches."
                )
            named[name] = record
            if not folder:
                spark = spark or record.large.spark
    if not named:
        raise DemError("There is nothing to merge. Name the result folders.")
    require_engine(Study().changed(**overrides).run)
    from dem_spark.pipeline.merge import run_merge

    return run_merge(named, overrides, spark)


def collate(results: Mapping[str, Address | Result]) -> Collation:
    """Set results side by side, as for a table of sensitivity analyses. It starts no engine.

    Each is a `Result` or a result folder. The others are held against the first.

        dem.collate({"Main": result, "Wider bins": "out/wide"}).plot(measure="risk_ratio")
    """
    example = '{"Main": result, "Wider bins": "out/wide"}'
    if not isinstance(results, Mapping) or not results:
        raise DemError(f"collate needs results, each with its name, as in {example}.")
    records: dict[str, Record] = {}
    problems = []
    for key, item in results.items():
        name = str(key)
        if not name.strip() or name in records:
            problems.append(f"Each analysis needs a name of its own, which '{name}' is not.")
        elif isinstance(item, Result):
            records[name] = record_of(item)
        elif isinstance(item, (str, os.PathLike)):
            try:
                records[name] = record_of(load(item))
            except UnreachableError:
                raise
            except DemError as problem:
                problems.append(f"The analysis '{name}': {problem}")
        else:
            problems.append(
                f"The analysis '{name}' is a {type(item).__name__}. Pass a result or its folder."
            )
    raise_problems(problems)
    return Collation(records)


def _results(item: Address | Result) -> list[Result]:
    if isinstance(item, Result):
        return [item]
    return [load(str(folder)) for folder in result_folders(Location.of(item))] or [load(item)]


def _logged(result: Result) -> Result:
    """A script that never shows the card still gets its warnings."""
    for warning in result.warnings:
        logging.getLogger("dem_spark").warning("warning: %s", warning)
    return result
