"""The two ways into the command. Nothing slow is imported before it can be stopped."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Sequence

from dem_spark.cli.signals import STOPPED, ending_on_signals
from dem_spark.cli.tuning import tune_process
from dem_spark.errors import DemError
from dem_spark.stopping import on_main_thread


def main(arguments: Sequence[str] | None = None) -> None:
    """Returns on success, and exits with the documented code on failure."""
    is_the_process = arguments is None and on_main_thread()
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with ending_on_signals() if is_the_process else contextlib.nullcontext():
            if is_the_process:
                tune_process()
            from dem_spark.engine.session import one_command

            with one_command():
                task(arguments)
    except DemError as error:
        if os.getenv("DEM_SPARK_DEBUG"):
            raise
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(error.exit_code) from None
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        print(STOPPED, file=sys.stderr)
        raise SystemExit(130) from None


def task(arguments: Sequence[str] | None = None) -> None:
    """For a Databricks wheel task: it returns None or raises, and leaves the session running."""
    from dem_spark.cli.commands import run_command

    run_command(sys.argv[1:] if arguments is None else arguments)
