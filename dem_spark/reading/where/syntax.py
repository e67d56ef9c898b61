"""Parse a Spark SQL condition, keeping the place of each piece in the text.

The engine still evaluates the user's own text, with only some pieces replaced. A general SQL
library would write the whole condition anew, and could change what a function means on the way.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from dem_spark.reading.where.tokens import Token, name_of, tokenize, value_of, words_of
from dem_spark.study.criteria import Where

_UNIT = re.compile(r"(year|month|week|day|hour|minute|(milli|micro)?second)s?|to")

ORDERINGS = ("<", "<=", ">", ">=", "between")
EQUALITIES = ("=", "in", "<=>")
PATTERNS = ("like", "ilike", "rlike", "regexp")

_SIGNS = {"==": "=", "<>": "=", "!=": "="}
# How tightly each operator binds.
_PREDICATE = 4
_BINDS = {"->": 0, "or": 1, "and": 2}
_BINDS |= dict.fromkeys((*ORDERINGS, *EQUALITIES, *PATTERNS, *_SIGNS, "is"), _PREDICATE)
_BINDS |= {"|": 5, "^": 6, "&": 7, "<<": 8, ">>": 8, ">>>": 8, "+": 9, "-": 9, "||": 9}
_BINDS |= dict.fromkeys(("*", "/", "%", "div"), 10)
_WITH_UNIT = ("timestampdiff", "timestampadd", "dateadd", "date_add", "datediff", "date_diff")
_LONGEST_CHAIN = 100


@dataclass(frozen=True)
class Node:
    """`op` is an operator, or one of column, text, number, truth, call, cast, case and opaque."""

    op: str
    start: int
    end: int
    args: tuple[Node, ...] = ()
    text: str = ""  # a column's, function's or type's name, or a value
    negated: bool = False


@dataclass(frozen=True)
class Condition:
    text: str
    tree: Node | None  # None if there is no condition, or its syntax is not known here
    names: tuple[str, ...]  # the names in it that may be columns
    compared: tuple[str, ...]  # the names whose values count, and not only their spelling
    coded: tuple[str, ...] = ()  # the names that are compared with a code such as '250.10'


@lru_cache(64)
def parse(where: str | None) -> Condition:
    if not where:
        return Condition("", None, (), ())
    try:
        tree = _Parser(where).whole()
        uses = list(_uses(tree, where, compared=True))
    except (SyntaxError, RecursionError):
        return Condition(where, None, words_of(where), words_of(where))
    names = tuple(dict.fromkeys(name for name, _ in uses))
    return Condition(
        where, tree, names, tuple(name for name, compared in uses if compared), tuple(_coded(tree))
    )


def parse_all(where: Where) -> Condition:
    """What the criteria read together. Each one's nodes keep their places in its own text."""
    parts = [parse(criterion.condition) for criterion in where.criteria]
    trees = tuple(part.tree for part in parts if part.tree)
    return Condition(
        where.text or "",
        Node("and", 0, 0, trees) if parts and len(trees) == len(parts) else None,
        tuple(dict.fromkeys(name for part in parts for name in part.names)),
        tuple(name for part in parts for name in part.compared),
        tuple(name for part in parts for name in part.coded),
    )


def _coded(node: Node) -> Iterator[str]:
    quoted = (arg.text for arg in node.args if arg.op == "text")
    if node.op in EQUALITIES and any(re.fullmatch("[0-9]+[.,][0-9]+", text) for text in quoted):
        yield from (arg.text for arg in node.args if arg.op == "column")
    for arg in node.args:
        yield from _coded(arg)


def _uses(node: Node, text: str, compared: bool) -> Iterator[tuple[str, bool]]:
    if node.op == "column":
        yield node.text, compared
        if "." in node.text and text[node.start] != "`":  # it may be a field of a struct
            yield node.text.partition(".")[0], compared
    elif node.op == "opaque" and not node.text:
        yield from ((word, True) for word in words_of(text[node.start : node.end]))
    for arg in node.args:
        # LIKE '2021%' asks for a year, however the dates are written.
        by_year = any(re.match(r"[0-9]{4}", other.text) for other in node.args[1:])
        spelled = node.op == "is null" or (node.op in PATTERNS and not by_year)
        yield from _uses(arg, text, not spelled)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens, self._at = tokenize(text), 0

    def whole(self) -> Node:
        tree = self._expression(0)
        if self._peek().kind != "end":
            raise SyntaxError
        return tree

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def _word(self, ahead: int = 0) -> str:
        return self._peek(ahead).text.lower()

    def _next(self) -> Token:
        if self._peek().kind == "end":
            raise SyntaxError
        self._at += 1
        return self._tokens[self._at - 1]

    def _take(self, *words: str) -> bool:
        if self._word() not in words:
            return False
        self._at += 1
        return True

    def _expect(self, *words: str) -> None:
        if not self._take(*words):
            raise SyntaxError

    def _node(
        self, op: str, start: int, *args: Node, text: str = "", negated: bool = False
    ) -> Node:
        return Node(op, start, self._tokens[self._at - 1].end, args, text, negated)

    def _expression(self, least: int) -> Node:
        left = self._prefixed()
        for _ in range(_LONGEST_CHAIN):
            negated = self._word() == "not"
            ahead = 1 if negated else 0
            op = self._word(ahead)
            if _BINDS.get(op, -1) < least or (op == "in" and self._word(ahead + 1) != "("):
                return left
            self._at += ahead + 1
            left = self._infix(left, op, negated)
        raise SyntaxError

    def _infix(self, left: Node, op: str, negated: bool) -> Node:
        tighter = _BINDS[op] + 1
        if op == "is":
            negated = self._take("not")
            if self._take("distinct"):
                self._expect("from")
                return self._node("<=>", left.start, left, self._expression(tighter))
            op = "is truth" if self._word() in ("true", "false", "unknown") else "is null"
            self._expect("null", "true", "false", "unknown")
            return self._node(op, left.start, left)
        if op == "in" or (
            op in PATTERNS and self._word(1) == "(" and self._take("any", "all", "some")
        ):
            rest = self._arguments()
        else:
            rest = [self._expression(tighter)]
        if op == "between":
            self._expect("and")
            rest.append(self._expression(tighter))
        while op in ("and", "or") and self._take(op):
            rest.append(self._expression(tighter))
        if op in PATTERNS and self._take("escape"):
            self._next()
        if op == "->":
            return self._node("opaque", left.start)
        negated = negated or op in ("<>", "!=")
        return self._node(_SIGNS.get(op, op), left.start, left, *rest, negated=negated)

    def _prefixed(self) -> Node:
        start = self._peek().start
        if self._take("not", "!"):
            return self._node("not", start, self._expression(_PREDICATE))
        sign = self._word()
        if self._take("-", "+", "~"):
            inner = self._prefixed()
            if inner.op == "number" and sign != "~" and inner.text[0] not in "+-":
                return self._node("number", start, text=sign.strip("+") + inner.text)
            return self._node("sign", start, inner)
        node = self._primary()
        while True:
            if self._take("::"):
                node = self._node("cast", start, node, text=self._next().text.lower())
                if self._take("("):
                    self._skip_to_close()
                    node = self._node("cast", start, *node.args, text=node.text)
            elif self._take("["):
                self._expression(0)
                self._expect("]")
                node = self._node("opaque", start)
            elif self._take(".", "collate"):
                self._next()
                node = self._node("opaque", start)
            else:
                return node

    def _primary(self) -> Node:
        if self._word() == "(":
            start = self._peek().start
            inner = self._arguments()
            return (
                self._node("()", start, *inner) if len(inner) == 1 else self._node("opaque", start)
            )
        token = self._next()
        word, start = token.text.lower(), token.start
        if token.kind in ("text", "raw"):
            return self._node("text", start, text=value_of(token))
        if token.kind == "number":
            return self._node("number", start, text=word.rstrip("blsydf"))
        if token.kind == "bytes" or word == "null":
            return self._node("opaque", start, text=word if word == "null" else "bytes")
        if token.kind == "sign":
            raise SyntaxError
        if word in ("true", "false"):
            return self._node("truth", start, text=word)
        if word == "case" and "when" in (later.text.lower() for later in self._tokens[self._at :]):
            return self._case(start)
        if re.fullmatch("date|timestamp(_[ln]tz)?", word) and self._peek().kind == "text":
            return self._node("date", start, text=value_of(self._next()))
        signed = self._word() in ("-", "+") and _UNIT.fullmatch(self._word(2))
        if word == "interval" and (self._peek().kind in ("text", "number") or signed):
            while (
                self._peek().kind in ("text", "number") or _UNIT.fullmatch(self._word()) or signed
            ):
                self._next()
                signed = None
            return self._node("opaque", start, text="interval")
        if token.kind == "word" and self._word() == "(":
            return self._call(word, start)
        name = name_of(token)
        while token.kind == "word" and self._word() == "." and self._peek(1).kind == "word":
            name += self._next().text + self._next().text
        return self._node("column", start, text=name)

    def _call(self, name: str, start: int) -> Node:
        if name in ("cast", "try_cast"):
            self._expect("(")
            inner = self._expression(0)
            self._expect("as")
            dtype = self._word()
            self._skip_to_close()
            return self._node(name, start, inner, text=dtype)
        args = self._arguments()
        if args and (name == "extract" or (name in _WITH_UNIT and len(args) == 3)):
            args[0] = Node("opaque", args[0].start, args[0].end, text="unit")
        return self._node("call", start, *args, text=name)

    def _arguments(self) -> list[Node]:
        self._expect("(")
        start = self._peek().start
        if self._word() in ("select", "with", "values"):
            self._skip_to_close()
            return [Node("opaque", start, self._tokens[self._at - 2].end)]
        args: list[Node] = []
        self._take("both", "leading", "trailing")
        while not self._take(")"):
            if args:
                self._expect(",", "from", "for", "in", "placing")
            else:
                self._take("from")
            args.append(self._expression(0))
        return args

    def _skip_to_close(self) -> None:
        depth = 1
        while depth:
            depth += {"(": 1, ")": -1}.get(self._next().text, 0)

    def _case(self, start: int) -> Node:
        """A CASE has as arguments its subject if there is one, each test and result, and ELSE."""
        subject = [] if self._word() == "when" else [self._expression(0)]
        args = []
        while self._take("when"):
            args.append(self._expression(0))
            self._expect("then")
            args.append(self._expression(0))
        if not args:
            raise SyntaxError
        if self._take("else"):
            args.append(self._expression(0))
        self._expect("end")
        return self._node("case", start, *subject, *args, text="simple" if subject else "")
