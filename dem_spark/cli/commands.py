"""What each command does. The card goes to standard output, everything else to standard error."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from dem_spark import api
from dem_spark.cli import figures, flags, streams
from dem_spark.demo.running import run_demo
from dem_spark.engine.installed import ignoring_pandas_warning
from dem_spark.engine.session import as_command
from dem_spark.export import export
from dem_spark.export.tables import Request
from dem_spark.report.card import card_text
from dem_spark.report.listings import comparison_text, diagnosis_text
from dem_spark.result import Result
from dem_spark.result.interface import record_of
from dem_spark.settings.catalog import ENGINE_SETTINGS
from dem_spark.study.words import counted


def run_command(arguments: Sequence[str]) -> None:
    parsed, settings = flags.parse(arguments)
    with ignoring_pandas_warning():
        as_command(lambda: _perform(parsed, dict(settings)))


def _perform(parsed: argparse.Namespace, settings: dict[str, Any]) -> None:
    if parsed.command == "run":
        _announce(api.run(None, parsed.config, None, settings))
    elif parsed.command == "demo":
        _announce(run_demo(parsed.study, parsed.rows, parsed.csv, settings))
    elif parsed.command == "merge":
        _announce(api.combine(parsed.results, None, settings))
    elif parsed.command == "show":
        _announce(api.load(parsed.result))
    elif parsed.command == "export":
        _export(parsed, settings)
    elif parsed.command == "publish":
        overwrite = settings.pop("overwrite", False)
        api.load(parsed.result, **settings).publish(parsed.to, overwrite).release()
        _announce_tables(parsed.to)
    elif parsed.command == "plot":
        figures.plot(parsed)
    elif parsed.command == "collate":
        figures.collate(parsed)
    elif parsed.command == "diagnose":
        result = api.load(parsed.result, **settings)
        analysis = record_of(result).layout.analysis
        print(diagnosis_text(result.diagnose(), result.rounds, analysis), flush=True)
    else:
        table = api.load(parsed.result).compare(
            parsed.draws, parsed.bootstrap, parsed.seed, subgroup=parsed.subgroup
        )
        print(comparison_text(table), flush=True)


def _export(parsed: argparse.Namespace, settings: dict[str, Any]) -> None:
    result = api.load(parsed.result, **{k: v for k, v in settings.items() if k in ENGINE_SETTINGS})
    switches = {key: getattr(parsed, key) or None for key in ("long", "masked", "codes")}
    request = Request(parsed.table_name, parsed.seed, parsed.ratio, **switches)
    done = export(result, request, parsed.to, bool(parsed.overwrite), bool(parsed.quiet))
    for warning in done.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {counted(done.rows, 'row')} to {done.file}.", file=sys.stderr)


def _announce(result: Result) -> None:
    """Standard error gets every warning. The card repeats them only if it goes elsewhere."""
    shown, alone = record_of(result).shown(masked=False), not streams.are_read_together()
    print(card_text(shown, warnings=alone, notices=False), flush=True)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if result.path:
        print(f"The result is in {result.path}; open report.html there.", file=sys.stderr)
    if prefix := record_of(result).layout.study.run.publish:
        _announce_tables(prefix)
    result.release()


def _announce_tables(prefix: str) -> None:
    print(f"The tables are in the catalog, as {prefix}_effects and so on.", file=sys.stderr)
