"""Turn an engine's errors into ours, without the values that they quote."""

from __future__ import annotations

import contextlib
import errno
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from typing import TypeVar

from dem_spark.engine.installed import spark_problem
from dem_spark.engine.turns import on_sail
from dem_spark.errors import DemError, EngineError, RefusedError
from dem_spark.files.location import Location

T = TypeVar("T")

_BAD_INPUT = re.compile(
    r"CAST_\w+|CANNOT_PARSE_\w+|DIVIDE_BY_ZERO|ARITHMETIC_OVERFLOW|INVALID_ARRAY_INDEX\w*"
    r"|FAILED_READ_FILE[.\w]*|MALFORMED_\w+|PARQUET_\w+|EOFException|ZipException"
)
_OUT_OF_MEMORY = "OutOfMemory|Resources exhausted|Failed to allocate additional"
_MISSING_FILE = re.compile(
    r"FILE_NOT_EXIST|FileNotFoundException|iceberg\.exceptions\.NotFoundException"
    r"|DELTA_FILE_NOT_FOUND|Object at location .* not found|\(os error 2\)"
)
# Why a disk takes no more. Java gives the system's words for it, and Sail also its number.
_DISK_FAULTS = {
    errno.ENOSPC: "No space left on device",
    errno.EDQUOT: "Disk quota exceeded",
    errno.EFBIG: "File too large",
    errno.EROFS: "Read-only file system",
}


def is_engine_failure(error: BaseException) -> bool:
    return type(error).__module__.split(".")[0] in ("pyspark", "py4j", "grpc")


def unless_engine_fails(action: Callable[[], T]) -> T | None:
    """For what not every session can do, or lets every user do."""
    try:
        return action()
    except Exception as error:
        if not is_engine_failure(error):
            raise
        return None


def missed_a_file(error: BaseException) -> bool:
    return is_engine_failure(error) and bool(_MISSING_FILE.search(str(error)))


def missed_a_table(error: BaseException) -> bool:
    return is_engine_failure(error) and "TABLE_OR_VIEW_NOT_FOUND" in str(error)


def is_about_resources(error: BaseException) -> bool:
    """Whether a file, the memory or the disk failed, and no computation."""
    signs = f"FILE|PARQUET|Parquet|EOF|Zip|{_OUT_OF_MEMORY}"
    return bool(re.search(signs, str(error)) or _disk_fault(str(error)))


def sail_failed_on_parquet(error: BaseException) -> bool:
    text = str(error)
    return (
        is_engine_failure(error) and on_sail() and "Parquet error" in text and not _disk_fault(text)
    )


def _disk_fault(text: str) -> str | None:
    faults = _DISK_FAULTS.items()
    return next((why for code, why in faults if why in text or f"(os error {code})" in text), None)


def refusal(message: str, reason: str) -> DemError:
    """The error for what the engine turned down. If that engine is Sail, Spark may still do it."""
    return RefusedError(f"{message} {_or_spark()}", reason) if on_sail() else DemError(message)


def _or_spark() -> str:
    problem = spark_problem()
    return "This ran on Sail, and Spark may be able to do it" + (
        f". {problem}" if problem else ": set `engine` to spark."
    )


def failure_kind(error: BaseException) -> str:
    bad_input = _BAD_INPUT.search(str(error))
    return bad_input[0] if bad_input else type(error).__name__


@contextlib.contextmanager
def engine_failures(output: Location | None = None) -> Iterator[None]:
    """Spark's messages quote the values that it choked on, so only their kind is passed on."""
    # pyspark 4 also logs each failed query, message and all, to standard error.
    logs, drop = _query_logs(), _Drop()
    for log in logs:
        log.addFilter(drop)
    try:
        yield
    except Exception as error:
        if not is_engine_failure(error):
            raise
        raise _explain(error, output) from (error if os.getenv("DEM_SPARK_DEBUG") else None)
    finally:
        for log in logs:
            log.removeFilter(drop)


class _Drop(logging.Filter):
    """Drops every record. Each block has its own filter, so it removes no other thread's."""

    def filter(self, record: logging.LogRecord) -> bool:
        return False


def _query_logs() -> list[logging.Logger]:
    try:
        from pyspark.logger import PySparkLogger
    except ImportError:
        return []
    return [PySparkLogger.getLogger(f"{kind}QueryContextLogger") for kind in ("SQL", "DataFrame")]


def _explain(error: Exception, output: Location | None) -> DemError:
    text = str(error)
    if fault := _disk_fault(text):  # a disk's fault is no engine's, and both would meet it
        temporary = f"the temporary folder {tempfile.gettempdir()}, which TMPDIR moves"
        places = f"the `output` {output}, or to {temporary}" if output else temporary
        return DemError(
            f"Cannot write to {places}: {fault}. Free some space, or choose a larger disk. With "
            "`weights` off, a result is far smaller."
        )
    if "NO_ACTIVE_SESSION" in text:
        return EngineError(
            "This result's session was stopped. Run the study again or, if it was stored, load it."
        )
    bad_input = _BAD_INPUT.search(text)
    if bad_input and re.search("FILE|PARQUET|EOF|Zip", bad_input[0]):
        file = re.search(r"reading file (\S+?)\.?\s", text)
        return DemError(
            f"Spark could not read {file[1] if file else 'an input file'} ({bad_input[0]}). "
            "It is damaged, cut short or was changed during the run. Export it again."
        )
    if "Brotli" in text:
        return DemError(
            "An input file is compressed with Brotli, which this Spark lacks. Save it with snappy "
            "or zstd, or run on one machine."
        )
    if bad_input:
        return DemError(
            f"A value could not be converted or computed ({bad_input[0]}), in `where` or in the "
            "query behind the input. Compare text with text, or use try_cast and try_divide."
        )
    if re.search(_OUT_OF_MEMORY, text):
        if not on_sail():
            return EngineError("Spark ran out of memory. Raise `memory`, or the cluster's.")
        return EngineError(
            "Sail ran out of memory. Run each year or site apart and merge the results, or turn "
            f"`weights` off. {_or_spark()}",
            "it needs more memory than this machine has",
        )
    if sail_failed_on_parquet(error):
        return refusal(
            "Sail could not read a Parquet file. It is damaged, cut short or was changed during "
            "the run. Export it again.",
            "it cannot read a Parquet file",
        )
    kinds = re.findall(r"\[([A-Z][A-Z_.]{5,})\]|\b([A-Z]\w+(?:Exception|Error))\b", text)
    names = dict.fromkeys([type(error).__name__, *(code or name for code, name in kinds)])
    failed = (
        f"failed ({', '.join(list(names)[:5])}). Its message may quote patients' values, "
        "so it is held back:"
    )
    if on_sail():
        return EngineError(f"Sail {failed} DEM_SPARK_DEBUG=1 shows it. {_or_spark()}")
    return EngineError(f"Spark {failed} see Spark's log, or set DEM_SPARK_DEBUG=1.")
