"""Which engines this machine can start."""

from __future__ import annotations

import contextlib
import importlib
import sys
import threading
from collections.abc import Iterator
from importlib.util import find_spec

from dem_spark.engine.java import java_problem
from dem_spark.errors import EngineError
from dem_spark.muting import muted
from dem_spark.study.definition import RunSettings

_INSTALL_ALL = "pip install 'dem-spark[all]'"
_SAIL_CLIENT = (4, 2)  # the pyspark that Sail understands
_IMPORTING = threading.RLock()


def require_engine(run: RunSettings) -> None:
    for module in ("pysail", "pyspark") if run.engine == "sail" else ("pyspark",):
        try:
            with _IMPORTING:  # two threads that import pyspark at once may each see half of it
                importlib.import_module(module)
        except ImportError:
            if run.engine == "auto":
                raise EngineError(
                    f"No engine is installed. Type: {_INSTALL_ALL} (in a clone: pip install "
                    "'.[all]'). It needs no Java."
                ) from None
            raise EngineError(
                f"{module} is not installed. Install it: pip install 'dem-spark[{run.engine}]'"
            ) from None


def has_sail() -> bool:
    return bool(find_spec("pysail") and find_spec("grpc")) and _pyspark() == _SAIL_CLIENT


def spark_problem() -> str | None:
    """Why no Spark can start here, and the fix."""
    import pyspark

    if not hasattr(pyspark, "SparkContext"):
        return (
            "This pyspark is a client without Spark. Install Spark in its place: pip uninstall "
            f"pyspark-client, then {_INSTALL_ALL}"
        )
    return java_problem(17 if _pyspark() >= (4, 0) else 8)


def without_spark(problem: str, run: RunSettings, needs_catalog: bool) -> str:
    """The message for a run that wants a Spark which cannot start."""
    if not has_sail():
        return f"{problem}\nOr run on Sail, which needs no Java: {_INSTALL_ALL}"
    if needs_catalog:
        files = "leave out `publish`" if run.publish else "give `input` for `table`"
        return f"{problem}\nOr run on Sail, which needs no Java: {files}."
    causes = [f"`{name}`" for name in ("master", "memory") if getattr(run, name)]
    if run.engine == "spark":
        causes.append("`engine`")
    return f"{problem}\nOr run on Sail, which needs no Java: leave out {' and '.join(causes)}."


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """pyspark takes a program with no file, such as `python -c`, for its own tests, and exits."""
    main = sys.modules["__main__"]
    with _IMPORTING, ignoring_pandas_warning():
        nameless = not hasattr(main, "__file__")
        if nameless:
            main.__file__ = ""
        try:
            yield
        finally:
            if nameless:
                del main.__file__


def ignoring_pandas_warning() -> contextlib.AbstractContextManager[None]:
    """pyspark's warning on pandas is about parts of it that dem-spark does not use."""
    return muted("PySpark does not yet fully support pandas")


def _pyspark() -> tuple[int, ...]:
    import pyspark

    return tuple(int(part) for part in pyspark.__version__.split(".")[:2])
