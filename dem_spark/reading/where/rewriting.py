"""Rewrite the condition piece by piece, so that each column is read as its place calls for."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from dem_spark.errors import DemError
from dem_spark.reading.cleaning.typed import days
from dem_spark.reading.cleaning.vocabulary import Labels, comparable
from dem_spark.reading.where import functions as known
from dem_spark.reading.where import on_sail
from dem_spark.reading.where.comparing import Comparison
from dem_spark.reading.where.syntax import EQUALITIES, ORDERINGS, PATTERNS, Node
from dem_spark.reading.where.terms import DATES, Converter, Needed, Stake, Term, number_literal
from dem_spark.study.layout import NUMERIC

_LITERALS = {"text": "text", "number": "decimal", "truth": "boolean", "date": "date"}


class Rewriter:
    def __init__(
        self, text: str, column: Callable[[str], Term | None], convert: Converter, loose: bool
    ) -> None:
        self._text, self._column, self._convert, self._loose = text, column, convert, loose

    def condition(self, node: Node, stake: Stake = Stake.EXCLUDES) -> Term:
        term = self._term(node, stake)
        return self._convert.truth(term, stake) if term.column and _bare(node) else term

    def _term(self, node: Node, stake: Stake) -> Term:
        op, typed = node.op, self._text[node.start : node.end]
        if op == "column":
            clock = {"current_date": "date", "current_timestamp": "instant"}.get(typed.lower())
            return self._column(node.text) or Term(typed, clock)
        if op in _LITERALS:
            return Term(typed, _LITERALS[op], node.text)
        if op == "opaque":
            if node.text == "interval":
                return Term(typed, "span", days=days(typed))
            if self._convert.on_sail:
                self._convert.unchecked += on_sail.unchecked_in(typed)
            return Term("NULL" if node.text == "null" else typed)
        if op == "()":
            inner = self._term(node.args[0], stake)
            needless = node.args[0].op != "opaque" and _bare(node)
            return inner if needless else replace(inner, sql=f"({inner.sql})")
        if op in ("and", "or", "not", "is truth"):
            stake = {"not": stake.turned(), "is truth": Stake.HIDDEN}.get(op, stake)
            return self._spliced(node, [self.condition(arg, stake) for arg in node.args], "boolean")
        if op in ("call", "case"):
            return self._call(node, stake) if op == "call" else self._case(node)
        if op in ("is null", "<=>"):
            stake = Stake.HIDDEN
        terms = [self._term(arg, stake) for arg in node.args]
        if op == "is null":
            return self._spliced(node, terms, "boolean")
        if op in ORDERINGS + EQUALITIES:
            return self._comparison(node, terms, stake.turned() if node.negated else stake)
        if op in PATTERNS:
            terms = known.pattern(terms, op in ("rlike", "regexp"), self._convert, self._loose)
            return self._spliced(node, terms, "boolean")
        if op in ("cast", "try_cast"):
            return self._cast(node, terms[0], stake)
        if op == "||":
            return self._spliced(node, list(map(self._convert.text, terms)), "text")
        return self._arithmetic(node, terms, stake)

    def _spliced(self, node: Node, terms: Sequence[Term], kind: str | None) -> Term:
        """The node's own text, with the terms in place of its arguments."""
        first = next((term for term in terms if term.column), Term(""))
        if self._convert.on_sail:
            self._convert.unchecked += on_sail.unchecked(node, terms)
            if sql := on_sail.mended(node, terms):
                return first.derived(sql, kind)
        pieces, at = [], node.start
        for arg, term in zip(node.args, terms, strict=True):
            pieces += [self._text[at : arg.start], " ", term.sql, " "]
            at = arg.end
        return first.derived(f"({''.join(pieces)}{self._text[at : node.end]})", kind)

    def _agreed(self, terms: list[Term], ordered: bool, stake: Stake) -> list[Term]:
        return Comparison(self._convert, terms, ordered, stake, self._loose).agreed()

    def _comparison(self, node: Node, terms: list[Term], stake: Stake) -> Term:
        if terms[0].sql.startswith('"') and all(term.value is not None for term in terms):
            raise DemError(
                f"In `where`, {terms[0].sql} is text, not a column. Put a column's name in "
                "backticks, such as `Risk Score` > 3."
            )
        subjects = [term for term in terms if term.value is None]
        negation = "NOT " if node.negated else ""
        if node.op == "in" and any(term.column for term in terms[1:]):
            # Sail can take a list of computed values for constants.
            first, *rest = self._agreed(terms, False, stake)
            either = " OR ".join(f"{first.sql} = {term.sql}" for term in rest)
            return subjects[0].derived(f"({negation}({either}))", "boolean")
        if node.op not in ("=", "in") or len(subjects) != 1 or not subjects[0].column:
            return self._spliced(node, self._agreed(terms, node.op in ORDERINGS, stake), "boolean")
        # One column among values. A missing value's spelling asks for the missing, and a label
        # may stand for several codes.
        subject, values = subjects[0], []
        tests: list[str] = []
        vocabulary = subject.vocabulary
        for term in (term for term in terms if term.value is not None):
            codes = vocabulary.labels.codes(str(term.value))
            if comparable(str(term.value)) in vocabulary.missing:
                tests.append(f"{subject.sql} IS NULL")
            elif term.kind == "text" and term.value in vocabulary.twins and subject.written:
                tests.append(f"{subject.written} = {term.sql}")
            elif len(codes) > 1 and subject.kind != "text" and not vocabulary.labels.clash:
                values += [Term(code, "decimal", code) for code in codes]
            else:
                values.append(term)
        self._convert.note_absent(subject, [str(term.value) for term in values])
        if values:
            first, *rest = self._agreed([subject, *values], False, stake)
            tests.append(f"{first.sql} IN ({', '.join(term.sql for term in rest)})")
        return subject.derived(f"({negation}({' OR '.join(tests)}))", "boolean")

    def _cast(self, node: Node, term: Term, stake: Stake) -> Term:
        kind, convert = known.TYPES.get(node.text), self._convert
        if kind == "text" and (term.written or term.kind != "real"):
            term = convert.text(term, iso=True)
        elif node.op == "cast" and term.value is None:
            if kind in NUMERIC and term.kind == "text":
                term = convert.number(term, stake) if kind == "real" else self._whole(term, stake)
            elif kind in DATES and term.kind == "text":
                term = convert.moment(term, stake)
        return self._spliced(node, [term], kind)

    def _whole(self, term: Term, stake: Stake) -> Term:
        """Text as a number, with all the digits of a long identifier."""
        number = self._convert.number(term, stake).sql
        exact = f"try_cast({term.sql} AS DECIMAL(38, 10))"
        if term.vocabulary.labels.pairs:
            return term.derived(number, "real")
        return term.derived(f"(CASE WHEN {number} IS NOT NULL THEN {exact} END)", "decimal")

    def _arithmetic(self, node: Node, terms: list[Term], stake: Stake) -> Term:
        convert = self._convert
        dated = [term.kind in DATES or term.vocabulary.dates for term in terms]
        if node.op in ("+", "-") and (any(dated) or terms[-1].kind == "span"):
            spans = [term.kind == "span" for term in terms]
            if all(spans):
                return self._spliced(node, terms, "span")
            if any(spans):
                terms = [t if t.kind == "span" else convert.moment(t, stake) for t in terms]
                return self._spliced(node, terms, next(t.kind for t in terms if t.kind != "span"))
            if node.op == "-" and all(
                d or t.kind == "text" for d, t in zip(dated, terms, strict=True)
            ):
                span = self._spliced(node, [convert.moment(term, stake) for term in terms], "span")
                ends = ", ".join(convert.day(term, stake).sql for term in terms)
                return replace(span, days=f"datediff({ends})")
            if any(term.kind is None for term in terms):
                return self._spliced(node, terms, None)
            terms = [
                convert.day(t, stake) if d else t.derived(f"CAST({t.sql} AS INT)", "integer")
                for d, t in zip(dated, terms, strict=True)
            ]
            return self._spliced(node, terms, "date")
        return self._of_numbers(node, terms, stake)

    def _of_numbers(self, node: Node, terms: list[Term], stake: Stake) -> Term:
        terms = [self._convert.number(term, stake) for term in terms]
        kinds = {term.kind for term in terms}
        if not kinds <= set(NUMERIC):
            return self._spliced(node, terms, None)
        # The square of a height would overflow 16 bits.
        terms = [
            t.derived(f"CAST({t.sql} AS BIGINT)", t.kind) if t.kind == "integer" and t.column else t
            for t in terms
        ]
        if node.op != "call":
            terms = [
                number_literal(t.value, terms) if t.value and "." in t.value else t for t in terms
            ]
        whole = node.text in ("int", "bigint", "floor", "ceil", "ceiling") or node.op == "div"
        return self._spliced(node, terms, "real" if "real" in kinds and not whole else "decimal")

    def _case(self, node: Node) -> Term:
        hidden, args = Stake.HIDDEN, node.args
        first = 1 if node.text else 0
        tests = range(first, len(args) - 1, 2)
        terms = [
            self.condition(arg, hidden) if i in tests and not first else self._term(arg, hidden)
            for i, arg in enumerate(args)
        ]
        if first:
            compared = [0, *tests]
            agreed = self._agreed([terms[i] for i in compared], False, Stake.EXCLUDES)
            for i, term in zip(compared, agreed, strict=True):
                terms[i] = term
        results = [t for i, t in enumerate(terms) if i >= first and i not in tests]
        return _one_of(self._spliced(node, terms, None), results)

    def _call(self, node: Node, stake: Stake) -> Term:
        name, convert = node.text, self._convert
        if name == "if" and node.args:
            rest = [self._term(arg, stake) for arg in node.args[1:]]
            test = self.condition(node.args[0], Stake.HIDDEN)
            return _one_of(self._spliced(node, [test, *rest], None), rest)
        passes_null = name in known.RESULTS or name in known.AS_NUMBERS
        stake = stake if passes_null and name not in ("isnull", "isnotnull") else Stake.HIDDEN
        terms = [self._term(arg, stake) for arg in node.args]
        if not terms:
            return self._spliced(node, terms, known.RESULTS.get(name))
        if name == "isnan" and terms[0].kind in (*NUMERIC, "void"):
            return terms[0].derived(f"({terms[0].sql} IS NULL)", "boolean")
        if name in known.CHOICES or name == "nanvl":
            ordered, given = name in ("greatest", "least"), terms
            labelled = any(term.vocabulary.labels.pairs for term in terms)
            if ordered or labelled or len({term.kind for term in terms if term.sql != "NULL"}) > 1:
                terms = self._agreed(terms, ordered, stake)
            kept = [replace(t, vocabulary=g.vocabulary) for t, g in zip(terms, given, strict=True)]
            chosen = _one_of(self._spliced(node, terms, None), kept)
            return replace(chosen, sql=re.sub(r"(?i)^\(nanvl", "(coalesce", chosen.sql))
        if name in known.AS_NUMBERS:
            return self._of_numbers(node, terms, stake)
        kind = known.RESULTS.get(name)
        if name in ("to_date", "to_timestamp") and len(terms) > 1:  # the user gives the form
            if terms[0].kind in DATES:
                return convert.day(terms[0], stake) if kind == "date" else terms[0]
            text = convert.text(terms[0])
            parsed = self._spliced(node, [text, *terms[1:]], kind)
            return convert.checked(text, parsed.sql, str(kind), Needed.DATE, stake)
        return self._spliced(node, known.arguments(name, terms, stake, convert, self._loose), kind)


def _bare(node: Node) -> bool:
    """Whether the node is one column or value, in any number of brackets."""
    return _bare(node.args[0]) if node.op == "()" else not node.args


def _one_of(whole: Term, choices: Sequence[Term]) -> Term:
    """A term that gives one of its choices keeps their kind and their labels."""
    first = next((term for term in choices if term.column), whole)
    chosen = first.derived(whole.sql, _common_kind(choices))
    tables = list(dict.fromkeys(t.vocabulary.labels for t in choices if t.vocabulary.labels.pairs))
    if not tables:
        return chosen
    pairs = tuple(dict.fromkeys(pair for labels in tables for pair in labels.pairs))
    clash = next((labels.clash for labels in tables if labels.clash), "")
    if len(dict(pairs)) < len(pairs):
        clash = clash or f"`where` mixes '{first.column}' with a column that has other labels"
    labels = Labels(pairs, chosen.kind != "text", clash)
    return replace(chosen, vocabulary=replace(first.vocabulary, labels=labels, missing=frozenset()))


def _common_kind(terms: Sequence[Term]) -> str | None:
    kinds = {term.kind for term in terms if term.sql != "NULL"}
    if kinds and kinds <= set(NUMERIC):
        return "real" if "real" in kinds else "decimal"
    return kinds.pop() if len(kinds) == 1 else None
