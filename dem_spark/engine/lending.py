"""Hand a frame to the caller, who may run it at any later time: it is then whole, or it raises."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.bridge import readable
from dem_spark.files.temporary import Holding
from dem_spark.files.watching import SeenFile, Watch, input_changed

_STATE = "concat_ws('|', path, length, unix_millis(modificationTime))"


def lent(
    frame: DataFrame, holdings: Sequence[Holding], checks: Sequence[Callable[[], None]]
) -> DataFrame:
    """`holdings` are the temporary files that the frame reads. `checks` look at all else."""

    def check_all() -> None:
        for check in (*checks, *(holding.check for holding in holdings)):
            check()

    check_all()
    if not is_sail(frame.sparkSession):
        # Spark raises for a file that is gone, but cannot tell when a frame's last heir is.
        for holding in holdings:
            holding.keep_until_released()
        return frame
    from dem_spark.engine.sail.loans import marked

    for holding in holdings:
        holding.keep_while_referred_to()
    return marked(frame, check_all)


class Guard:
    """On Spark, a branch of the plan that has no rows, and raises if an input file has changed.

    The source `binaryFile` looks at a file anew each time that it runs, and reads none of it.
    """

    def __init__(self, spark: SparkSession, watch: Watch) -> None:
        self._spark, self._watch = spark, watch

    def __call__(self, frame: DataFrame) -> DataFrame:
        if self._changed_files is None:
            return frame
        fields = enumerate(frame.schema.fields)
        rows = T.ArrayType(T.StructType([T.StructField(f"c{i}", f.dataType) for i, f in fields]))
        # As a generator's outputs, the columns can be neither pruned nor filtered beforehand.
        branch = self._changed_files.select(F.inline(F.raise_error(_message()).cast(rows)))
        return branch.toDF(*frame.columns).union(frame)

    @cached_property
    def _changed_files(self) -> DataFrame | None:
        files = [item.location for item in self._watch.seen if isinstance(item, SeenFile)]
        if not files or is_sail(self._spark):
            return None
        changed = None
        # Spark is asked for the times, as it may be told other ones than we are.
        with self._watch.unchanged(), contextlib.suppress(Exception):  # a platform may refuse
            reader = self._spark.read.format("binaryFile").option("recursiveFileLookup", "true")
            now = reader.load(readable(self._spark, files)).selectExpr("path", f"{_STATE} AS state")
            changed = now.where(~F.col("state").isin([row.state for row in now.collect()]))
        return changed


def _message() -> Column:
    before, _, after = str(input_changed("\0 was rewritten")).partition("\0")
    return F.concat(F.lit(before), F.col("path"), F.lit(after))
