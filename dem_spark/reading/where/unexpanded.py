"""SQL text in which Spark finds no `${...}` to fill in."""

from __future__ import annotations

from pyspark.sql import DataFrame

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.expansion import disguised
from dem_spark.reading.where.tokens import Token, tokenize


def with_plain_names(frame: DataFrame) -> DataFrame:
    """The frame under the names that `unexpanded` gives its columns."""
    names = frame.columns
    plain = list(map(disguised, names))
    return frame if plain == names or is_sail(frame.sparkSession) else frame.toDF(*plain)


def unexpanded(sql: str, frame: DataFrame) -> str:
    if disguised(sql) == sql or is_sail(frame.sparkSession):
        return sql
    pieces, at = [], 0
    for token in tokenize(sql)[:-1]:
        pieces += [sql[at : token.start], _unexpanded(token)]
        at = token.end
    return "".join(pieces) + sql[at:]


def _unexpanded(token: Token) -> str:
    if token.kind == "quoted":
        return disguised(token.text)
    if token.kind not in ("text", "raw"):
        return token.text
    # Spark joins two literals that stand side by side.
    quote, raw = token.text[-1], "r" if token.kind == "raw" else ""
    return token.text.replace("${", f"${quote} {raw}{quote}{{")
