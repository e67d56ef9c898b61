"""Start a quiet Spark that fits this machine and listens on loopback only."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dem_spark.engine.machine import cores, memory_bytes, reap_when_it_ends
from dem_spark.engine.metastore import catalog_options
from dem_spark.engine.variables import variables
from dem_spark.errors import EngineError
from dem_spark.files.temporary import lasting_folder
from dem_spark.stopping import Undo, signals_deferred, uninterrupted

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SHORT_RUN_BYTES = 4 << 20


def local_settings(memory: str | None = None, short_run: bool = False) -> dict[str, str]:
    return {
        "spark.master": f"local[{cores()}]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": memory or os.getenv("SPARK_DRIVER_MEMORY") or _heap(),
        "spark.driver.extraJavaOptions": _java_options(short_run),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.ui.explainMode": "simple",
        # Spark keeps the history of a thousand queries for its web page, also where that is off.
        "spark.sql.ui.retainedExecutions": "20",
        "spark.ui.retainedJobs": "100",
        "spark.ui.retainedStages": "100",
        "spark.cleaner.periodicGC.interval": "5min",  # only then are a query's files removed
        "spark.sql.constraintPropagation.enabled": "false",
        "spark.local.dir": os.getenv("SPARK_LOCAL_DIRS") or lasting_folder().path,
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": str(2 * cores()),
        "spark.sql.execution.arrow.localRelationThreshold": "0",
        # With many clusters, the small first-level hash map only misses.
        "spark.sql.codegen.aggregate.map.twolevel.enabled": "false",
        "spark.sql.inMemoryColumnarStorage.compressed": "false",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
    }


def start_spark(
    master: str | None = None,
    memory: str | None = None,
    short_run: bool = False,
    tables: Sequence[str] = (),
) -> SparkSession:
    """`tables` are those that the run names in a catalog."""
    import pyspark
    from pyspark.java_gateway import launch_gateway
    from pyspark.sql import SparkSession

    settings = {"spark.app.name": "dem-spark"}
    environment = {}
    is_alone = master is None or bool(re.fullmatch(r"local(\[.*\])?", master))
    if master is None or master.startswith("local"):
        settings |= local_settings(memory, short_run)
        environment["SPARK_LOCAL_IP"] = "127.0.0.1"
        if is_alone:  # Spark then makes up a secret, without which its ports serve no one
            settings["spark.authenticate"] = "true"
        # Python workers must be this very Python, and pyspark reads only the variable.
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    if master:
        settings["spark.master"] = master
    if memory:
        settings["spark.driver.memory"] = memory
    if sys.platform == "linux" and os.getenv("LC_ALL", "C") in ("C", "POSIX"):
        environment["LC_ALL"] = "C.UTF-8"  # or Java cannot open a path with an umlaut
    debug = os.getenv("DEM_SPARK_DEBUG")
    conf = pyspark.SparkConf(loadDefaults=False).setAll(list(settings.items()))
    quiet = {} if debug else {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    try:
        with signals_deferred():  # a context that is half started bars any other
            gateway = pyspark.SparkContext._gateway  # noqa: SLF001
            if not gateway:
                with uninterrupted(), variables(environment):
                    gateway = launch_gateway(conf, quiet)
                    if is_alone and gateway.proc:
                        reap_when_it_ends(gateway.proc)
                        Undo(lambda: _kill(gateway.proc), first=True)
            context = pyspark.SparkContext._active_spark_context  # noqa: SLF001
            context = context or pyspark.SparkContext(conf=conf, gateway=gateway)
            with signals_deferred():  # again, since the context has set a handler of its own
                return SparkSession(context, options=catalog_options(context, tables))
    except Exception as error:
        raise EngineError(
            "Spark did not start. Check `master` and `memory`; DEM_SPARK_DEBUG=1 shows its log."
        ) from error


def _kill(java: Any) -> None:
    """Kill Java when a command is stopped. All that it has written lies in our own folders."""
    java.kill()
    with contextlib.suppress(subprocess.TimeoutExpired):
        java.wait(1)


def _java_options(short_run: bool) -> str:
    # Spark generates one long method for many columns, which Java would otherwise interpret.
    options = ["-XX:+UseParallelGC", "-XX:-UsePerfData", "-XX:-DontCompileHugeMethods"]
    # With less inlining, the compiler leaves more of the cores to the query.
    options += ["-XX:InlineSmallCode=800", "-XX:MaxInlineLevel=6", "-XX:FreqInlineSize=120"]
    java_folder = lasting_folder()
    java_folder.make_folder()
    options.append(f"-Djava.io.tmpdir={shlex.quote(java_folder.path)}")
    if short_run:
        options.append("-XX:TieredStopAtLevel=1")  # the run ends before optimised code pays off
    if not os.getenv("DEM_SPARK_DEBUG"):
        log = Path(__file__).with_name("quiet.properties").as_uri()
        options.append(f"-Dlog4j2.configurationFile={log}")
    return " ".join(options)


def _heap() -> str:
    """Java's heap is half of the memory, from 1 to 31 GB."""
    return f"{min(max(memory_bytes() >> 21, 1024), 31 << 10)}m"
