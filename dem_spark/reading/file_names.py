"""The column `dem_file`, which the files get only if the study names it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.listing import Listing
from dem_spark.reading.where.syntax import EQUALITIES, Node, parse, parse_all
from dem_spark.study.definition import Study
from dem_spark.study.values import FILE_COLUMN
from dem_spark.study.words import listing, positions


def with_names(listed: Listing, study: Study) -> Listing:
    """Files of one name are told apart by as many of their folders as it takes."""
    if not positions(FILE_COLUMN, (*study.analysis.columns, *parse_all(study.input.where).names)):
        return listed
    alike = defaultdict(list)
    for file in listed.files:
        alike[file.location.name].append(file)
    names: dict[InputFile, str] = {}
    for namesakes in alike.values():
        depth = 1
        while len({_end(file, depth) for file in namesakes}) < len(namesakes):
            depth += 1
        names |= {file: _end(file, depth) for file in namesakes}
    files = [replace(file, name=names[file]) for file in listed.files]
    return Listing(files, [*listed.warnings, *_warnings(sorted(names.values()), study)])


def _warnings(names: list[str], study: Study) -> Iterator[Diagnostic]:
    """A second file of one name changes what a condition on that name means."""
    longer = [name for name in names if "/" in name]
    for criterion in study.input.where.criteria:
        condition = parse(criterion.condition)
        if absent := [name for name in _named(condition.tree) if name not in names]:
            warning = catalog.WHERE_NAMES_NO_FILE(
                FILE_COLUMN, absent=listing(absent), names=listing(names)
            )
        elif longer and positions(FILE_COLUMN, condition.names):
            warning = catalog.FILES_OF_ONE_NAME(FILE_COLUMN, names=listing(longer))
        else:
            continue
        yield replace(warning, criterion=criterion.name)


def _named(node: Node | None) -> Iterator[str]:
    for arg in node.args if node else ():
        yield from _named(arg)
    if node and node.op in EQUALITIES:
        columns = [arg.text for arg in node.args if arg.op == "column"]
        yield from (a.text for a in node.args if a.op == "text" and positions(FILE_COLUMN, columns))


def _end(file: InputFile, depth: int) -> str:
    return "/".join(str(file.location).split("/")[-depth:])
