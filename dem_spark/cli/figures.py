"""The commands `plot` and `collate`, which read stored results and start no engine."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence

import pyarrow as pa

from dem_spark import api
from dem_spark.collation import text
from dem_spark.collation.choice import Choice
from dem_spark.collation.interface import results_of
from dem_spark.collation.numbers import numbers
from dem_spark.collation.panels import panels_of
from dem_spark.errors import DemError
from dem_spark.export import WRITERS, write_table
from dem_spark.export.pictures import PICTURES, write_picture
from dem_spark.export.target import free_target
from dem_spark.files.location import Location
from dem_spark.result.interface import record_of
from dem_spark.study.formats import printable
from dem_spark.study.words import counted

# A name may hold a comparison, as in "Age >= 65" or "NYHA = 4", and a folder any equals sign.
_END_OF_NAME = re.compile(r"(?<![<>! ])=")


def plot(parsed: argparse.Namespace) -> None:
    result = api.load(parsed.result)
    target = free_target(parsed.to, PICTURES, [record_of(result)], bool(parsed.overwrite))
    options = {key: getattr(parsed, key) for key in ("outcome", "level", "measure")}
    write_picture(result.plot(parsed.kind, **options), target)
    print(f"Wrote the plot to {target.file}.", file=sys.stderr)


def collate(parsed: argparse.Namespace) -> None:
    """Whatever can be refused is refused before the first file is written."""
    if parsed.text and parsed.to is None:
        raise DemError("--text goes only with --to FILE. Add that, or leave it out.")
    if parsed.masked and parsed.to is not None and not parsed.text:
        raise DemError("The numbers cannot be masked. Add --text, or leave out --masked.")
    collation = api.collate(_named(parsed.results))
    results, choice = results_of(collation), Choice(*(getattr(parsed, k) for k in Choice._fields))
    records, overwrite = [result.record for result in results], bool(parsed.overwrite)
    table_file, plot_file = (
        None if to is None else free_target(to, endings, records, overwrite)
        for to, endings in ((parsed.to, WRITERS), (parsed.plot, PICTURES))
    )
    panels = panels_of(results, choice, bool(parsed.masked))
    warnings, written = text.warnings(panels), []
    if plot_file:
        write_picture(collation.plot(**choice._asdict()), plot_file)
        written.append(f"Wrote the plot to {plot_file.file}.")
    if table_file:
        table = _texts(text.manuscript_table(panels)) if parsed.text else numbers(results, choice)
        warnings += write_table("sensitivity", table, table_file)
        written.append(f"Wrote {counted(len(table), 'row')} to {table_file.file}.")
    print(text.as_text(panels, with_warnings=False), flush=True)
    for line in (*(f"warning: {printable(warning, 2000)}" for warning in warnings), *written):
        print(line, file=sys.stderr)


def _named(arguments: Sequence[str]) -> dict[str, str]:
    """A folder with no name before it goes by its own."""
    folders: dict[str, str] = {}
    for argument in arguments:
        parts = _END_OF_NAME.split(argument, maxsplit=1)
        *given, folder = parts if len(parts) > 1 else argument.split("=", 1)
        if not folder or not all(name.strip() for name in given):
            raise DemError(f"'{argument}' lacks a name or a folder. Write it as Main=out/main.")
        name = given[0] if given else Location.of(folder).name
        if name in folders:
            raise DemError(
                f"Two results are called '{name}'. Give each its own name, as in Main=out/main."
            )
        folders[name] = folder
    return folders


def _texts(table: list[list[str]]) -> pa.Table:
    heading, *rows = table
    columns = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
    return pa.Table.from_arrays(columns, heading)
