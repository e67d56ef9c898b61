"""Conditions that SQL reads otherwise than a person does."""

from __future__ import annotations

import re

from dem_spark.errors import DemError
from dem_spark.reading.where.syntax import ORDERINGS, Condition, Node
from dem_spark.reading.where.tokens import tokenize

_YEAR, _DAY_OR_MONTH = "(?:19|20)[0-9]{2}", "[0-3]?[0-9]"
_BARE_DATE = re.compile(
    rf"(?:{_YEAR}([-/]){_DAY_OR_MONTH}\1{_DAY_OR_MONTH}|{_DAY_OR_MONTH}([-/]){_DAY_OR_MONTH}\2{_YEAR})"
    r"(?![0-9.])"
)
_NAMED = re.compile(r"[^'\"`:{]+: ")


def refuse_misreadings(condition: Condition) -> None:
    text = condition.text
    for token in tokenize(text):
        if token.kind == "number" and (day := _BARE_DATE.match(text, token.start)):
            raise DemError(
                f"In `where`, {day[0]} is a calculation. Write a date in quotes, as '2013-12-31'."
            )
    if condition.tree:
        _refuse_chains(condition.tree, text)
    elif _NAMED.match(text):
        raise DemError(
            "`where` is not a valid condition. To name it, make it a map: in a flag, write "
            "--where '{Adults: age >= 18}', with the braces."
        )


def _refuse_chains(node: Node, text: str) -> None:
    """SQL would compare the truth of 18 <= age with 80."""
    if node.op in ORDERINGS and node.args[0].op in (*ORDERINGS, "="):
        raise DemError(
            f"In `where`, {text[node.start : node.end]} is a chain of comparisons, which SQL does "
            "not have. Join them with AND, as in age >= 18 AND age <= 80."
        )
    for arg in node.args:
        _refuse_chains(arg, text)
