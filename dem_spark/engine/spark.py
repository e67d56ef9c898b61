"""Start a quiet Spark that fits this machine and listens on loopback only."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from dem_spark.errors import EngineError
from dem_spark.files.temporary import temporary_folder

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SHORT_RUN_BYTES = 4 << 20
_INSTALL_JAVA = (
    "Install it: sudo apt-get install openjdk-17-jre-headless (macOS: brew install openjdk@17)"
)


def local_settings(memory: str | None = None, short_run: bool = False) -> dict[str, str]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    return {
        "spark.master": f"local[{cores}]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": memory or os.getenv("SPARK_DRIVER_MEMORY") or _heap(),
        "spark.driver.extraJavaOptions": _java_options(short_run),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.ui.explainMode": "simple",
        "spark.sql.constraintPropagation.enabled": "false",
        "spark.local.dir": os.getenv("SPARK_LOCAL_DIRS") or temporary_folder().path,
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": str(2 * cores),
        "spark.sql.execution.arrow.localRelationThreshold": "0",
        # With many clusters, the small first-level hash map only misses.
        "spark.sql.codegen.aggregate.map.twolevel.enabled": "false",
        "spark.sql.inMemoryColumnarStorage.compressed": "false",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
    }


def start_spark(
    master: str | None = None, memory: str | None = None, short_run: bool = False
) -> SparkSession:
    import pyspark

    if not hasattr(pyspark, "SparkContext"):
        raise EngineError(
            "This pyspark is a client without Spark. Use --engine sail, or install Spark: "
            "pip install 'dem-spark[spark]'"
        )
    from pyspark.java_gateway import launch_gateway
    from pyspark.sql import SparkSession

    check_java(17 if int(pyspark.__version__.split(".")[0]) >= 4 else 8)
    settings = {"spark.app.name": "dem-spark"}
    environment = {}
    if master is None or master.startswith("local"):
        settings |= local_settings(memory, short_run)
        environment["SPARK_LOCAL_IP"] = "127.0.0.1"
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
        with _environment(environment):
            gateway = pyspark.SparkContext._gateway or launch_gateway(conf, quiet)  # noqa: SLF001
        return SparkSession(pyspark.SparkContext(conf=conf, gateway=gateway))
    except Exception as error:
        raise EngineError(
            "Spark did not start. Check `master` and `memory`; DEM_SPARK_DEBUG=1 shows its log."
        ) from error


@contextlib.contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """pyspark hands Java this process's environment and accepts no other."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _java_options(short_run: bool) -> str:
    # Spark generates one long method for many columns, which Java would otherwise interpret.
    options = ["-XX:+UseParallelGC", "-XX:-UsePerfData", "-XX:-DontCompileHugeMethods"]
    # With less inlining, the compiler leaves more of the cores to the query.
    options += ["-XX:InlineSmallCode=800", "-XX:MaxInlineLevel=6", "-XX:FreqInlineSize=120"]
    if short_run:
        options.append("-XX:TieredStopAtLevel=1")  # the run ends before optimised code pays off
    if not os.getenv("DEM_SPARK_DEBUG"):
        log = Path(__file__).with_name("quiet.properties").as_uri()
        options.append(f"-Dlog4j2.configurationFile={log}")
    return " ".join(options)


def check_java(needed: int) -> None:
    home = os.getenv("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    banner = ""
    if java:
        with contextlib.suppress(OSError):
            done = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
            banner = done.stderr + done.stdout
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if not version:
        place = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise EngineError(f"Spark needs Java {needed}+, and none is {place}. {_INSTALL_JAVA}")
    if int(version[1]) < needed:
        raise EngineError(f"Spark needs Java {needed}+, not Java {version[1]}. {_INSTALL_JAVA}")


def _heap() -> str:
    """Half of the memory that the machine, or its container, allows."""
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(limit).read_text()))
    return f"{min(max(min(sizes, default=4 << 30) >> 21, 1024), 31 << 10)}m"
