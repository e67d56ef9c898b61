"""Where Sail would compute a condition otherwise than Spark, and so pick other patients.

The usual cases are written anew so that it cannot. Any other function that is not known to agree
is named, for the run to take Spark or to warn.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from dem_spark.reading.where import functions as known
from dem_spark.reading.where.syntax import Node
from dem_spark.reading.where.terms import Term

AGREED = (
    known.RESULTS.keys()
    | known.AS_NUMBERS
    | known.CHOICES
    | {"if", "isnan", "nanvl", "nvl2", "split", "cast", "try_cast", "array"}
) - {"bround", "rint", "initcap"}

_MENDED = ("round", "weekday", "log")
_FIELDS = ("year", "quarter", "month", "week", "day", "doy", "hour", "minute", "second")
_USUAL_FORMAT = re.compile("(yyyy|[MdHms]|[^A-Za-z])+")
_CALL = re.compile(r"(\w+)\s*\(")


def mended(node: Node, terms: Sequence[Term]) -> str | None:
    """SQL to take the place of the node's own text, if Sail would compute that otherwise."""
    name, sqls = node.text if node.op == "call" else node.op, [term.sql for term in terms]
    if name == "weekday":  # Sunday is -1
        return f"pmod(weekday({', '.join(sqls)}), 7)"
    if name == "log" and len(terms) == 1:
        return f"ln({sqls[0]})"
    if name == "round" and len(terms) == 2 and terms[0].kind != "integer":
        # Spark rounds the digits that are printed, so that 1.005 becomes 1.01.
        digits = f"round(try_cast(CAST({sqls[0]} AS STRING) AS DECIMAL(38, 18)), {sqls[1]})"
        exact = f"CAST({digits} AS DOUBLE)" if terms[0].kind == "real" else digits
        return f"coalesce({exact}, round({sqls[0]}, {sqls[1]}))"
    if name == "/" and "." in (terms[1].value or "") and terms[1].kind == "decimal":
        return f"({sqls[0]} * 1.000000 / {sqls[1]})"  # it would cut the quotient at four places
    return None


def unchecked_in(text: str) -> list[str]:
    """The functions that may give another value, in SQL that is passed on as it is."""
    called = (name.lower() for name in _CALL.findall(text))
    return [name for name in called if name not in AGREED or name in _MENDED]


def unchecked(node: Node, terms: Sequence[Term]) -> list[str]:
    """The node's function, if it may give another value."""
    if node.op in ("cast", "try_cast"):
        rounds = known.TYPES.get(node.text) == "decimal" and terms[0].kind == "real"
        return [node.op] if rounds else []
    name = node.text if node.op == "call" else node.op
    values = [term.value or "" for term in terms]
    if name in known.MATCHES or name.startswith("regexp_"):
        differs = any(re.search(r"\\[wWbB]|\$[0-9]\w", text) for text in values)
    elif name in ("to_date", "to_timestamp", "date_format") and len(terms) > 1:
        differs = not _USUAL_FORMAT.fullmatch(values[1])
    elif name in ("floor", "ceil", "ceiling"):
        differs = len(terms) > 1
    elif name in ("left", "right") or (name in ("substr", "substring") and len(terms) == 3):
        differs = any(text.startswith("-") for text in values[1:])
    elif name in ("extract", "date_part", "datepart"):
        differs = not terms or terms[0].sql.strip("'\"").lower() not in _FIELDS
    elif name in ("datediff", "date_diff", "timestampdiff") and len(terms) == 3:
        differs = terms[0].sql.lower() not in ("hour", "minute", "second")
    else:
        differs = node.op == "call" and name not in AGREED
    return [name] if differs else []
