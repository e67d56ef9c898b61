"""`where`, without the values that may name a patient."""

from __future__ import annotations

import re
from collections.abc import Iterator

from dem_spark.reading.where.syntax import EQUALITIES, ORDERINGS, PATTERNS, Node, parse
from dem_spark.reading.where.tokens import tokenize
from dem_spark.report.masking.content import Content
from dem_spark.report.shown import Characteristic
from dem_spark.stats.attrition import Counts
from dem_spark.stats.schemas import Row
from dem_spark.study.words import fold, listing

_PATIENTS_FOR_EACH = 5  # a value that so many have is no identifier, whatever `min_cell` is
_LITERALS = ("text", "number", "date")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_HARMLESS = ("", "0", "1")


def conditions(content: Content, rows: list[Characteristic]) -> list[str]:
    """What is shown of the sources' conditions, each once."""
    sources = [source for source in content.manifest["sources"] if source["where"]]
    analysis, identifiers = (
        content.analysis,
        {content.analysis.id, *content.manifest["identifiers"]},
    )
    known = {row.covariate for row in rows} | {
        analysis.treatment,
        analysis.site,
        *analysis.by,
    }
    known |= {outcome.value_column for outcome in analysis.outcomes}
    judge = Judge(_folded(identifiers), _folded(known - identifiers))
    texts: dict[str, str] = {}
    for source in sources:
        texts.setdefault(source["where"], ", then ".join(_criteria(source, judge)))
    return list(dict.fromkeys(texts.values()))


def _criteria(source: Row, judge: Judge) -> Iterator[str]:
    """Each is judged by the patients whom it left out, and those whom it passed on."""
    left, outside = source["read"][1], source["outside_where"][1]
    if "criteria" not in source:
        yield judge.shown(source["where"], left - outside, outside)
    for criterion in source.get("criteria", ()):
        removed = Counts(*criterion["removed"]).patients
        left -= removed
        yield f"“{criterion['name']}” ({judge.shown(criterion['condition'], left, removed)})"


def _folded(names: set[str | None]) -> set[str]:
    return {fold(name) for name in names if name}


class Judge:
    def __init__(self, identifiers: set[str], described: set[str]) -> None:
        self._identifiers, self._described = identifiers, described

    def shown(self, where: str, chosen: int, outside: int) -> str:
        condition = parse(where)
        if not condition.tree:
            return "a condition that is not shown"
        parts = list(_conjuncts(condition.tree))
        # Who was left out by one criterion of several is not known.
        counts = chosen, outside if len(parts) == 1 else 0
        texts = []
        for part in parts:
            columns = [node.text for node in _walk(part) if node.op == "column"]
            if self._is_safe(part, _folded(set(columns)), *counts):
                texts.append(_without_comments(where[part.start : part.end]))
            else:
                on = listing(dict.fromkeys(columns), quote="") or "a column"
                texts.append(f"a condition on {on} (values not shown)")
        return " AND ".join(dict.fromkeys(texts))

    def _is_safe(self, part: Node, columns: set[str], chosen: int, outside: int) -> bool:
        opaque = [n for n in _walk(part) if n.op == "opaque" and n.text in ("", "bytes")]
        typed = any(node.op in _LITERALS for node in _walk(part))
        if opaque or (typed and columns & self._identifiers):
            return False
        if columns <= self._described:
            return True
        picks = list(_picks(part, excluding=False))
        taken, left = (
            sum(n for excludes, n in picks if excludes == side) for side in (False, True)
        )
        # In `year = 2015 OR patient = 17`, the many chosen prove nothing about the 17.
        proven = len(columns) == 1 and not (taken and left)
        if not taken + left:
            return True
        return proven and (chosen if taken else outside) >= _PATIENTS_FOR_EACH * (taken + left)


def _conjuncts(node: Node) -> Iterator[Node]:
    inner = node.args[0] if node.op == "()" else node
    if inner.op == "and":
        yield from (part for arg in inner.args for part in _conjuncts(arg))
    else:
        yield node


def _walk(node: Node) -> Iterator[Node]:
    yield node
    for arg in node.args:
        yield from _walk(arg)


def _values(node: Node) -> Iterator[Node]:
    return (inner for inner in _walk(node) if inner.op in _LITERALS and inner.text not in _HARMLESS)


def _picks(node: Node, excluding: bool) -> Iterator[tuple[bool, int]]:
    """Of each test that picks by value: whether it excludes, and how many values it lists."""
    if node.op in ("and", "or", "not", "()"):
        for arg in node.args:
            yield from _picks(arg, excluding != (node.op == "not"))
    elif node.op in (*EQUALITIES[:2], *PATTERNS) and _is_plain(node.args[0]):
        yield excluding != node.negated, sum(len(list(_values(arg))) for arg in node.args[1:])
    elif node.op not in ORDERINGS or not all(map(_is_bound, node.args)):
        # What it does with its values is not known, so it counts as both.
        yield from ((side, len(list(_values(node)))) for side in (False, True))


def _is_plain(node: Node) -> bool:
    """A column, or a function of one such as substr(code, 1, 3)."""
    return all(inner.op == "number" and node.op == "call" for inner in _values(node))


def _is_bound(node: Node) -> bool:
    """Not a search such as instr(name, 'Smith'), which an ordering can also test."""
    searches = any(inner.op == "text" and not _DAY.match(inner.text) for inner in _values(node))
    return node.op in _LITERALS or not (searches or any(n.op == "case" for n in _walk(node)))


def _without_comments(text: str) -> str:
    tokens, shown, end = tokenize(text)[:-1], "", 0
    for token in tokens:
        shown += (" " if token.start > end else "") + token.text
        end = token.end
    return shown
