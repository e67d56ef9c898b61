"""What stays after each study of a long loop: python -m benchmarks.loop [--engine spark]."""

from __future__ import annotations

import argparse
import logging
import os
import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path

import dem_spark as dem
from benchmarks.resident import family, resident_bytes
from benchmarks.run import data
from dem_spark.demo import SETTINGS

_MEGABYTES_AT_MOST = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="sail")
    parser.add_argument("--calls", type=int, default=100)
    parser.add_argument("--warm-up", type=int, default=20)
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    options = parser.parse_args()
    source = data(options.work.resolve(), "small")
    logging.getLogger("dem_spark").setLevel(logging.ERROR)
    temporary = options.work.resolve() / "temporary"
    temporary.mkdir(exist_ok=True)
    tempfile.tempdir = str(temporary)

    results, megabytes, files = [], [], []
    for _ in range(options.warm_up + options.calls):
        result = dem.match(source, engine=options.engine, quiet=True, **SETTINGS)
        result.matched.count()
        result.release()
        results.append(result)  # as a notebook would, to compare them afterwards
        megabytes.append(_bytes_in_use(options.engine) / 1e6)
        files.append(sum(len(names) for _, _, names in os.walk(temporary)))

    growth = _slope(megabytes[options.warm_up :])
    verdict = "met" if growth < _MEGABYTES_AT_MOST else "MISSED"
    print(f"{megabytes[options.warm_up]:.0f} MB after the warm-up, {megabytes[-1]:.0f} MB at last")
    print(f"{growth:.2f} MB a call   target < {_MEGABYTES_AT_MOST}   {verdict}")
    print(f"{_slope(files[options.warm_up :]):.2f} temporary files a call")


def _bytes_in_use(engine: str) -> int:
    """Java fills its heap before it collects garbage, so of that only what is left then counts."""
    ours = resident_bytes(os.getpid())
    if engine == "sail":
        return ours
    from pyspark import SparkContext

    runtime = SparkContext._jvm.Runtime.getRuntime()  # type: ignore[union-attr]  # noqa: SLF001
    runtime.gc()
    java = sum(map(resident_bytes, family(os.getpid())[1:2]))
    return int(ours - java + runtime.totalMemory() - runtime.freeMemory())


def _slope(series: Sequence[float]) -> float:
    return statistics.linear_regression(range(len(series)), series).slope


if __name__ == "__main__":
    main()
