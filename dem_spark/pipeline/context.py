"""What a match and a merge both hold while they run: the folder, the engine and the progress."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from pyspark.sql import SparkSession

from dem_spark.engine.bridge import check_shared
from dem_spark.engine.failures import engine_failures
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.sail import one_call
from dem_spark.engine.session import get_session, working
from dem_spark.errors import TooFewPairsError
from dem_spark.files.location import Location
from dem_spark.files.temporary import Holding
from dem_spark.pipeline.progress import Progress
from dem_spark.result.destination import Destination
from dem_spark.result.publishing.table_set import TableSet
from dem_spark.stopping import uninterrupted
from dem_spark.study.definition import Study


@dataclass
class Run:
    study: Study
    progress: Progress
    keeper: Keeper
    holding: Holding  # of the temporary files that the patients are read from
    destination: Destination | None
    inputs: list[Location]  # which no result may replace
    held: contextlib.ExitStack
    table_set: TableSet | None = None  # of `publish`, once the engine has started

    def start_engine(self, given: SparkSession | None) -> SparkSession:
        """It takes seconds, so all that can be checked without it comes first."""
        study, run = self.study, self.study.run
        spark = get_session(run, given, [name for name in (study.input.table, run.publish) if name])
        self.held.enter_context(one_call(spark, len(study.analysis.columns)))
        self.held.enter_context(working(spark))
        if self.destination:
            check_shared(spark, self.destination.staging)
        if run.publish:
            self.table_set = TableSet(spark, run.publish, run.overwrite)
            self.table_set.check(study.analysis.columns, study.input.table)
        return spark

    def protect(self, inputs: list[Location]) -> None:
        self.inputs.extend(inputs)
        if self.destination:
            self.destination.protect(inputs)
        if self.table_set:
            self.table_set.protect(inputs)


@contextlib.contextmanager
def running(study: Study, inputs: list[Location]) -> Iterator[Run]:
    """Check and lock the output folder. A failed run leaves nothing behind."""
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(Progress(study.run.quiet))
        destination = folder = None
        if study.run.output:
            folder = Location.of(study.run.output)
            destination = stack.enter_context(Destination(folder, study.run.overwrite, inputs))
        scratch = Location.of(study.run.scratch) if study.run.scratch else None
        keeper = Keeper(scratch or (destination.staging if destination else None))
        holding = Holding()
        try:
            with (
                engine_failures(folder),
                holding.in_use(),
                contextlib.ExitStack() as held,
            ):
                yield Run(study, progress, keeper, holding, destination, list(inputs), held)
        except TooFewPairsError:
            raise  # its result still reads the cluster table
        except BaseException:
            with uninterrupted():
                keeper.release()
                holding.release()
            raise
