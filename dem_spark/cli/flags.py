"""The command line's grammar. Each flag is the setting of the same name."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from dem_spark.cli.criteria import where_value
from dem_spark.cli.help import METAVARS, RUN_DESCRIPTION, RUN_GROUPS, RUN_USAGE, Formatter
from dem_spark.cli.repeats import Single, Switch, conflicts
from dem_spark.cli.shorthand import flag_value
from dem_spark.demo.running import DEMOS
from dem_spark.errors import DemError, raise_problems
from dem_spark.settings.catalog import CALLED_ELSEWHERE, ENGINE_SETTINGS, MERGE_SETTINGS, SETTINGS
from dem_spark.study import parsers
from dem_spark.study.definition import RUN_SETTINGS
from dem_spark.study.words import suggest
from dem_spark.version import __version__

_SWITCHES = [key for key, setting in SETTINGS.items() if setting.read is parsers.switch]
_EXPORT_SWITCHES = ("long", "masked", "codes", "text")
_PICTURE = "a .pdf, .svg, .png or .tiff file"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=Formatter, **options)
        self.register("action", None, Single)  # so that no flag can drop a value

    def error(self, message: str) -> NoReturn:
        raise DemError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _parser() -> _Parser:
    parser = _Parser(
        prog="dem-spark",
        description="Deterministic exact matching: the exact mean over all possible matchings.",
        epilog="Exit codes: 0 done, 2 bad settings or input, 3 too few pairs, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"dem-spark {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, help_: str, settings: Iterable[str]) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=help_, description=help_, allow_abbrev=False)
        for key in settings:
            _add_setting(sub, key)
        return sub

    run = commands.add_parser(
        "run",
        help="match the patients of a study",
        usage=RUN_USAGE,
        description=RUN_DESCRIPTION,
        allow_abbrev=False,
        add_help=False,
    )
    _add_run_flags(run)
    _add_demo_flags(command("demo", "match a synthetic study", (*RUN_SETTINGS, "seed", "weights")))
    merge = command("merge", "combine the results of several years or sites", MERGE_SETTINGS)
    merge.add_argument("results", nargs="+", metavar="RESULT", help="result folders, or globs")
    compare = command("compare", "set single matchings beside DeM, as the paper does", [])
    compare.add_argument("--seed", type=int, help="of the draws (default: the study's)")
    compare.add_argument("--draws", type=int, default=7, help="random matchings (default: 7)")
    compare.add_argument("--bootstrap", type=int, default=10_000, help="samples (default: 10000)")
    compare.add_argument("--subgroup", default="all", help="such as year=2013 (default: all)")
    diagnose = command("diagnose", "show which covariate costs the matches", ENGINE_SETTINGS)
    export = command("export", "write a table as one file", ("quiet", *ENGINE_SETTINGS))
    _add_export_flags(export)
    publish = command(
        "publish", "save a stored result's tables in the catalog", ("master", "memory")
    )
    publish.add_argument("--to", required=True, metavar="PREFIX", help="as in main.studies.valve")
    publish.add_argument("--overwrite", action=Switch, help="replace the tables of an earlier run")
    plot = command("plot", "write a figure of the report as one file", [])
    show = command("show", "print a stored result's card", [])
    for sub in (compare, diagnose, export, publish, plot, show):
        sub.add_argument("result", metavar="RESULT", help="a result folder")
    _add_plot_flags(plot)
    _add_collate_flags(command("collate", "set several results side by side", []))
    return parser


def _add_run_flags(run: argparse.ArgumentParser) -> None:
    for title, keys in RUN_GROUPS.items():
        group = run.add_argument_group(title)
        for key in keys:
            if key == "config":
                said = "a YAML file of settings, which flags override"
                group.add_argument("--config", metavar=METAVARS[key], help=said)
            else:
                _add_setting(group, key)
    run.add_argument_group("help").add_argument("-h", "--help", action="help", help="show this")


def _add_demo_flags(demo: argparse.ArgumentParser) -> None:
    add = demo.add_argument
    kinds = "a registry with two therapies (the default), or a campaign, matched day by day"
    add("study", nargs="?", choices=list(DEMOS), default="valves", help=kinds)
    sizes = ", ".join(f"{one.rows:,} for {name}" for name, one in DEMOS.items())
    add("--rows", type=int, help=f"its size (default: {sizes})")
    add("--csv", metavar="FILE", help="also save its patients, to try `run` on")


def _add_export_flags(export: argparse.ArgumentParser) -> None:
    add, switch = export.add_argument, Switch
    add("--to", required=True, metavar="FILE", help="a .csv, .xlsx, .parquet or .dta file")
    tables = "any of the result's, pairs, table1 or table2 (default: weights)"
    add("--table", dest="table_name", default="weights", metavar="NAME", help=tables)
    add("--overwrite", action=switch, help="replace the file if it exists")
    add("--seed", type=int, help="of the pairs (default: the study's)")
    add("--ratio", type=int, metavar="K", help="of the pairs: up to K controls each (default: 1)")
    add("--long", action=switch, help="the pairs as one row for each patient")
    add("--codes", action=switch, help="codes in place of labels; a .dta file gets value labels")
    add(
        "--masked",
        action=switch,
        help="table1 or table2 with small counts hidden, as in the report",
    )


def _add_plot_flags(plot: argparse.ArgumentParser) -> None:
    kinds = "flow, days, survival, forest, balance, representation or distribution"
    plot.add_argument("kind", metavar="KIND", help=kinds)
    plot.add_argument("--to", required=True, metavar="FILE", help=_PICTURE)
    plot.add_argument("--overwrite", action=Switch, help="replace the file if it exists")
    _add_choices(plot)


def _add_collate_flags(collate: argparse.ArgumentParser) -> None:
    add = collate.add_argument
    add("results", nargs="+", metavar="NAME=RESULT", help="result folders, the main one first")
    add("--to", metavar="FILE", help="for the table: a .csv, .xlsx, .parquet or .dta file")
    add("--text", action=Switch, help="that table as text for a manuscript, and not as numbers")
    add("--masked", action=Switch, help="the text with small counts hidden, as the plot always is")
    add("--plot", metavar="FILE", help=f"for the forest plot: {_PICTURE}")
    add("--overwrite", action=Switch, help="replace the files if they exist")
    _add_choices(collate)
    add("--time", metavar="T", help="only this horizon of `at`")


def _add_choices(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--outcome", metavar="NAME", help="only this outcome")
    add("--level", metavar="VALUE", help="only this level of a categorical outcome")
    add("--measure", metavar="NAME", help="such as risk_ratio (default: each outcome's first)")


def _add_setting(parser: argparse._ActionsContainer, key: str) -> None:
    flag, help_ = "--" + key.replace("_", "-"), SETTINGS[key].help
    if key in _SWITCHES:
        parser.add_argument(flag, action=Switch, help=help_)
    elif key == "where":
        parser.add_argument(flag, action="append", metavar=METAVARS[key], help=help_)
    elif SETTINGS[key].repeats:
        parser.add_argument(flag, action="extend", nargs="+", metavar=METAVARS[key], help=help_)
    else:
        parser.add_argument(flag, metavar=METAVARS[key], help=help_)


def parse(arguments: Sequence[str]) -> tuple[argparse.Namespace, dict[str, Any]]:
    """The command with its own arguments, and the settings. With no command, it is `run`."""
    arguments = [_switch(argument) for argument in arguments] or ["--help"]
    if arguments[0].startswith("--") and arguments[0] not in ("--help", "--version"):
        arguments.insert(0, "run")
    parsed, unknown = _parser().parse_known_args(arguments)
    problems = conflicts(parsed)
    if unknown:
        flags = ["--" + key.removesuffix("_name").replace("_", "-") for key in vars(parsed)]
        named = [word.partition("=")[0] for word in unknown if word.startswith("-")] or unknown[:1]
        hints = " ".join(f"`{parsed.command}` has no '{w}'.{_hint(w, flags)}" for w in named)
        raise DemError(f"{hints} See `dem-spark {parsed.command} --help`.")
    settings = {k: v for k, v in vars(parsed).items() if k in SETTINGS and v is not None}
    for key in (key for key in settings if SETTINGS[key].repeats or key == "where"):
        try:
            typed = settings[key]
            settings[key] = where_value(typed) if key == "where" else flag_value(key, typed)
        except DemError as problem:
            problems.append(str(problem))
    raise_problems(problems)
    return parsed, settings


def _hint(flag: str, flags: Sequence[str]) -> str:
    ours = "--" + CALLED_ELSEWHERE.get(flag.removeprefix("--"), "")
    return suggest(ours if ours in flags else flag, flags)


def _switch(argument: str) -> str:
    """Databricks passes every parameter as --key=value, often with the YAML key's underscores."""
    flag, equals, value = argument.partition("=")
    if not flag.startswith("--"):
        return argument
    flag = flag.replace("_", "-")
    key = flag[2:].removeprefix("no-")
    if not equals or key not in (*_SWITCHES, *_EXPORT_SWITCHES):
        return flag + equals + value
    try:
        on = parsers.switch(value) != flag.startswith("--no-")
    except ValueError as problem:
        raise DemError(f"`{key}` {problem}.") from None
    return f"--{key}" if on else f"--no-{key}"
