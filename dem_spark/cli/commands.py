"""The `dem-spark` command. The card goes to standard output, everything else to standard error."""

from __future__ import annotations

import argparse
import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from dem_spark import api
from dem_spark.cli import flags
from dem_spark.demo import run_demo
from dem_spark.engine.sail import ignore_pandas_warning
from dem_spark.engine.session import as_command, one_command
from dem_spark.errors import DemError
from dem_spark.export import Request, export
from dem_spark.report.card import card_text
from dem_spark.report.listings import comparison_text, diagnosis_text
from dem_spark.result import Result
from dem_spark.result.interface import record_of
from dem_spark.study.settings import ENGINE_SETTINGS
from dem_spark.study.words import counted


def main(arguments: Sequence[str] | None = None) -> None:
    """Returns on success, and exits with the documented code on failure."""
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    if threading.current_thread() is threading.main_thread() and arguments is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a stop cleans up
    try:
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
        print("error: The run was stopped.", file=sys.stderr)
        raise SystemExit(1) from None


def task(arguments: Sequence[str] | None = None) -> None:
    """For a Databricks wheel task: it returns None or raises, and leaves the session running."""
    parsed, settings = flags.parse(sys.argv[1:] if arguments is None else arguments)
    with warnings.catch_warnings():
        ignore_pandas_warning()
        as_command(lambda: _perform(parsed, dict(settings)))


def _perform(parsed: argparse.Namespace, settings: dict[str, Any]) -> None:
    if parsed.command in ("run", "demo", "merge"):
        _announce(_compute(parsed, settings))
    elif parsed.command == "show":
        _announce(api.load(parsed.result))
    elif parsed.command == "export":
        _export(parsed, settings)
    elif parsed.command == "diagnose":
        result = api.load(parsed.result, **settings)
        print(diagnosis_text(result.diagnose(), result.rounds), flush=True)
    else:
        table = api.load(parsed.result).compare(
            parsed.draws, parsed.bootstrap, parsed.seed, subgroup=parsed.subgroup
        )
        print(comparison_text(table), flush=True)


def _compute(parsed: argparse.Namespace, settings: dict[str, Any]) -> Result:
    if parsed.command == "merge":
        return api.combine(parsed.results, None, settings)
    if parsed.command == "run":
        return api.run(None, parsed.config, None, settings)
    return run_demo(parsed.rows, parsed.csv, settings)


def _export(parsed: argparse.Namespace, settings: dict[str, Any]) -> None:
    result = api.load(parsed.result, **{k: v for k, v in settings.items() if k in ENGINE_SETTINGS})
    request = Request(
        parsed.table_name, parsed.seed, parsed.ratio, parsed.long or None, parsed.masked or None
    )
    done = export(result, request, parsed.to, bool(parsed.overwrite), bool(parsed.quiet))
    for warning in done.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {counted(done.rows, 'row')} to {done.file}.", file=sys.stderr)


def _announce(result: Result) -> None:
    record = record_of(result)
    notices = record.manifest.get("notices", ())  # which change no figure
    print(card_text(record.shown(masked=False), notices), flush=True)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if result.path:
        print(f"The result is in {result.path}; open report.html there.", file=sys.stderr)
    result.release()
