"""Values and tests as SQL text, which needs no Spark to write."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation

from dem_spark.study.layout import NUMERIC
from dem_spark.study.limits import MAGNITUDE
from dem_spark.study.words import NO, YES, truth


def double(value: float) -> str:
    return f"CAST('{value!r}' AS DOUBLE)".replace("inf", "Infinity")


def balanced(terms: Sequence[str], operator: str) -> str:
    """As a tree and not a chain, since hundreds of terms would overflow an engine's stack."""
    if len(terms) == 1:
        return terms[0]
    left, right = terms[: len(terms) // 2], terms[len(terms) // 2 :]
    return f"({balanced(left, operator)} {operator} {balanced(right, operator)})"


def plain_real(column: str) -> str:
    """NaN is missing, and there is one zero."""
    value = f"CAST({column} AS DOUBLE)"
    return f"CASE WHEN isnan({value}) THEN NULL WHEN abs({value}) = 0 THEN 0D ELSE {value} END"


def as_real(column: str) -> str:
    return f"CAST({column} AS DOUBLE)"


def is_finite(column: str) -> str:
    return f"abs({as_real(column)}) <= {double(MAGNITUDE)}"


def finite(column: str) -> str:
    """The number, or null in place of an infinite one."""
    return f"CASE WHEN {is_finite(column)} THEN {as_real(column)} END"


def as_text(column: str, kind: str) -> str:
    """One text for each value, the same for 70 and 70.0 and in every time zone."""
    text = f"CAST({column} AS STRING)"
    if kind == "real":
        return (
            f"CASE WHEN {column} = rint({column}) AND abs({column}) < 1e18D "
            f"THEN CAST(CAST({column} AS BIGINT) AS STRING) ELSE {text} END"
        )
    if kind == "decimal":
        trimmed = f"regexp_replace({text}, '[.]0*$|([.][0-9]*[1-9])0+$', '$1')"
        return f"CASE WHEN {column} = 0 THEN '0' ELSE {trimmed} END"
    if kind == "instant":
        return f"CAST(unix_micros({column}) AS STRING)"
    return f"hex({column})" if kind == "bytes" else text


def shown(column: str, kind: str) -> str:
    """As a person would read it in a subgroup's or a level's name."""
    return as_text(column, "time" if kind == "instant" else kind)


def canonical(text: str, kind: str) -> str | None:
    """A setting's value as a column of this kind would hold it; None if it cannot."""
    meaning = truth(text)
    if kind == "boolean":
        return None if meaning is None else str(meaning).lower()
    if kind not in NUMERIC:
        return text
    try:
        number = Decimal(text if meaning is None else int(meaning))
    except InvalidOperation:
        return None
    if not number.is_finite() or abs(number.adjusted()) > 300:
        return None
    digits = f"{number:f}" if number else "0"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def literal(text: str) -> str:
    """Users' text as SQL. In hex it means the same whether or not the session reads escapes."""
    if re.fullmatch(r"[A-Za-z0-9 .,:+%_/<>()-]*", text):
        return f"'{text}'"
    return f"CAST(X'{text.encode('utf-8', 'replace').hex()}' AS STRING)"


def is_among(column: str, kind: str, texts: Iterable[str | None]) -> str:
    """True where the value is one of these canonical texts, and null where it is missing."""
    known = [text for text in texts if text is not None]
    if not known:
        return f"CASE WHEN {column} IS NOT NULL THEN false END"
    if kind == "real":
        values = [double(float(text)) for text in known]
    elif kind == "integer" and all(text.isdigit() and len(text) < 19 for text in known):
        values = [text if len(text) < 10 else f"{text}L" for text in known]
    else:
        column, values = shown(column, kind), list(map(literal, known))
    return f"({column} IN ({', '.join(values)}))"


def is_filled(column: str, kind: str) -> str:
    return f"trim({column}) <> ''" if kind == "text" else f"{column} IS NOT NULL"


def yes_no(column: str, kind: str) -> str:
    """SQL that gives 1, 0, or null for any other value."""
    if kind in NUMERIC:
        return f"CASE WHEN {column} = 1 THEN 1 WHEN {column} = 0 THEN 0 END"
    if kind == "boolean":
        return f"CAST({column} AS INT)"
    word = f"lower(CAST({column} AS STRING))"
    return first_of([(f"{word} IN {YES}", 1), (f"{word} IN {NO}", 0)])


def cut(value: str, scale: str, *bits: int) -> list[str]:
    """Parts that add up to the value, ending this many bits below the top bit of `scale`."""
    shifts = [f"{scale} * {double(2.0 ** (53 - depth))}" for depth in bits]
    rounded = [f"(({shift} + {value}) - {shift})" for shift in shifts]
    uppers, lowers = [*rounded[1:], value], rounded
    return [rounded[0], *(f"({a} - {b})" for a, b in zip(uppers, lowers, strict=True))]


def narrow_parts(value: str) -> list[str]:
    """Two parts, of which the first is so short that many add up with no rounding."""
    return cut(value, value, 26)


def named(formulas: Mapping[str, str]) -> list[str]:
    return [f"{formula} AS {name}" for name, formula in formulas.items()]


def first_of(cases: Iterable[tuple[str, object]], otherwise: object = None) -> str:
    """The value of the first condition that holds."""
    whens = " ".join(f"WHEN {condition} THEN {value}" for condition, value in cases)
    return f"CASE {whens} END" if otherwise is None else f"CASE {whens} ELSE {otherwise} END"
