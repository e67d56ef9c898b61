"""The layout of `--help`."""

from __future__ import annotations

import argparse
import textwrap

RUN_USAGE = "%(prog)s [--config FILE] [FLAGS]"
RUN_DESCRIPTION = (
    "Match the patients of a study. If the treatment starts on different days, see --treated-on. "
    "For cases and controls see --case, for close values --within, and if too few match --relax."
)

# The sections of `run --help`, with each flag and the name of its value. A switch has none.
# The first section must fit on a screen of 24 lines.
RUN_GROUPS: dict[str, dict[str, str | None]] = {
    "a first study, of two groups that are known at the start": {
        "input": "FILE",
        "output": "DIR",
        "treatment": "COLUMN",
        "treated": "VALUE",
        "control": "VALUE",
        "covariates": "COLUMNS",
        "bins": "COLUMN=...",
        "outcomes": "COLUMNS",
        "config": "FILE",
    },
    "a treatment that starts on different days (risk sets)": {
        "treated_on": "COLUMN",
        "eligible_from": "DAY",
        "eligible_until": "DAYS",
        "censor_pairs": None,
    },
    "cases and controls": {"case": "COLUMN", "exposures": "COLUMNS", "reference": "COLUMN=..."},
    "looser matching": {"within": "COLUMN=...", "groups": "COLUMN=...", "relax": "ROUND"},
    "the patients": {
        "where": "CONDITION",
        "id": "COLUMN",
        "count": "COLUMN",
        "missing": "RULE",
        "missing_outcomes": "RULE",
        "source": "NAME",
    },
    "the analysis": {
        "follow_up": "KEYS",
        "by": "COLUMNS",
        "site": "COLUMN",
        "estimand": "NAME",
        "alpha": "LEVEL",
        "seed": "N",
        "min_pairs": "N",
    },
    "the report and the result": {
        "describe": "COLUMNS",
        "labels": "COLUMN=...",
        "min_cell": "N",
        "weights": None,
        "overwrite": None,
    },
    "reading a file": {
        "na": "VALUES",
        "verbatim": "COLUMNS",
        "encoding": "NAME",
        "separator": "CHAR",
        "decimal": "CHAR",
        "date_order": "ORDER",
        "first_year": "YEAR",
        "sheet": "NAME",
    },
    "tables in a catalog": {"table": "NAME", "input_version": "N", "publish": "PREFIX"},
    "the engine": {
        "engine": "NAME",
        "master": "ADDRESS",
        "memory": "SIZE",
        "scratch": "DIR",
        "quiet": None,
    },
}
METAVARS = {key: value for group in RUN_GROUPS.values() for key, value in group.items()}


class Formatter(argparse.HelpFormatter):
    def _format_args(self, action: argparse.Action, default_metavar: str) -> str:
        """Name a flag's value once, where argparse would write `FILE [FILE ...]`."""
        if action.option_strings and action.nargs == "+":
            return str(action.metavar)
        return super()._format_args(action, default_metavar)

    def _split_lines(self, text: str, width: int) -> list[str]:
        """Break lines only at spaces, so that an example or a flag can be copied."""
        return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return "\n".join(indent + line for line in self._split_lines(text, width - len(indent)))
