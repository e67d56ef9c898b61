"""What large_values.py does in Spark, done in Arrow on a block's distinct values."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.reading.cleaning.stand_ins import ANY_TEXT, STAND_INS, WHOLE, missing_forms
from dem_spark.reading.columns import Role
from dem_spark.reading.formats.blocks import constant, in_any
from dem_spark.study.words import BLANKS

_NULL = pa.scalar(None, pa.string())


def profiled(raw: pa.Array, role: Role, missing: Collection[str]) -> pa.Array:
    if role == Role.KEY:
        return raw
    if role == Role.VERBATIM or _are_serial_numbers(raw, missing):
        return constant(ANY_TEXT if role == Role.VERBATIM else "1", len(raw))
    text = trimmed(raw)
    listed = pa.repeat(ANY_TEXT, len(raw)) if role in (Role.ID, Role.OTHER) else raw
    if in_any(_has(text, "[-.,0-9eE+]+")):
        for key, form in reversed(STAND_INS.items()):
            listed = pc.if_else(_has(text, form), key, listed)
    return pc.if_else(_is_missing(text, missing), "", listed)


def cleaned(
    raw: pa.Array,
    role: Role,
    type_: str,
    values: Mapping[str, str | None],
    missing: Collection[str],
) -> pa.Array:
    """The cleaned values, as text that can be cast to the column's type."""
    if role == Role.VERBATIM:
        return pc.if_else(pc.equal(raw, ""), _NULL, raw)
    if role == Role.KEY:
        return pa.array([values[text] for text in raw.to_pylist()], pa.string())
    if _are_serial_numbers(raw, missing):
        return raw
    usual = _by_form(trimmed(raw), type_, values, missing)
    if role == Role.FILTER and type_ == "string":
        decimal = pc.and_not(_has(usual, f"{WHOLE}[.,][0-9]+"), _has(usual, STAND_INS["1,111"]))
        short = pc.replace_substring_regex(pc.replace_substring(usual, ",", "."), "[.]?0*$", "")
        usual = pc.if_else(decimal, short, usual)
    changes = {k: v for k, v in values.items() if k and k not in STAND_INS and k != v}
    if not changes:
        return usual
    places = pc.index_in(raw, pa.array(list(changes), pa.string()))
    changed = pa.array(list(changes.values()), pa.string()).take(places)
    return pc.if_else(places.is_valid(), changed, usual)


def trimmed(raw: pa.Array) -> pa.Array:
    return pc.utf8_trim(raw, BLANKS)


def _by_form(
    text: pa.Array, type_: str, values: Mapping[str, str | None], missing: Collection[str]
) -> pa.Array:
    plain = text
    if type_ == "long" and values.keys() & {"1.0", "1,0"}:
        plain = pc.replace_substring_regex(text, "[.,]0+$", "")
    elif type_ != "string" and any("," in key for key in values):
        plain = pc.replace_substring(text, ",", ".")
    for key in ("1.111", "1,111"):
        if type_ != "string" and values.get(key) == "1111":
            thousands = pc.replace_substring(text, key[1], "")
            plain = pc.if_else(_has(text, STAND_INS[key]), thousands, plain)
    return pc.if_else(_is_missing(text, missing), _NULL, plain)


def _are_serial_numbers(raw: pa.Array, missing: Collection[str]) -> bool:
    """Serial numbers need no cleaning, so no pattern need be tried on millions of values."""
    return not (
        missing_forms(missing)
        or any(word.isdigit() for word in missing)
        or in_any(pc.invert(pc.ascii_is_decimal(raw)))
        or in_any(pc.and_(pc.starts_with(raw, "0"), pc.not_equal(raw, "0")))
        or in_any(pc.greater(pc.binary_length(raw), 15))
    )


def _is_missing(text: pa.Array, words: Collection[str]) -> pa.Array:
    missing = pc.is_in(pc.utf8_lower(text), pa.array(sorted(words), pa.string()))
    for form in missing_forms(words):
        missing = pc.or_(missing, _has(text, form))
    return missing


def _has(text: pa.Array, form: str) -> pa.Array:
    return pc.match_substring_regex(text, f"^(?:{form})$")
