"""Which engines this machine can start."""

from __future__ import annotations

import importlib
from importlib.util import find_spec

from dem_spark.engine.java import java_problem
from dem_spark.errors import EngineError
from dem_spark.study.definition import Study

_INSTALL_ALL = "pip install 'dem-spark[all]'"
_SAIL_CLIENT = (4, 2)  # the pyspark that Sail understands


def require_engine(study: Study) -> None:
    for module in ("pysail", "pyspark") if study.engine == "sail" else ("pyspark",):
        try:
            importlib.import_module(module)
        except ImportError:
            if study.engine == "auto":
                raise EngineError(
                    f"No engine is installed. Type: {_INSTALL_ALL} (in a clone: pip install "
                    "'.[all]'). It needs no Java."
                ) from None
            raise EngineError(
                f"{module} is not installed. Install it: pip install 'dem-spark[{study.engine}]'"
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


def without_spark(problem: str, study: Study) -> str:
    """The message for a run that wants a Spark which cannot start."""
    if not has_sail():
        return f"{problem}\nOr run on Sail, which needs no Java: {_INSTALL_ALL}"
    if study.table:
        return f"{problem}\nOr run on Sail, which needs no Java: give `input` for `table`."
    causes = [f"`{name}`" for name in ("master", "memory") if getattr(study, name)]
    causes += ["`engine`"] * (study.engine == "spark")
    return f"{problem}\nOr run on Sail, which needs no Java: leave out {' and '.join(causes)}."


def _pyspark() -> tuple[int, ...]:
    import pyspark

    return tuple(int(part) for part in pyspark.__version__.split(".")[:2])
