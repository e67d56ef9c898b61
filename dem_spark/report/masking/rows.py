"""Which figures of an estimate's row are copied into the record."""

from __future__ import annotations

from dem_spark.stats.schemas import Row
from dem_spark.study.values import ARMS


def column_names(names: str) -> list[str]:
    """A * stands for each group."""
    return list(dict.fromkeys(name.replace("*", arm) for name in names.split() for arm in ARMS))


CRUDE_COLUMNS = column_names("estimate ci_low ci_high")
EFFECT_COLUMNS = CRUDE_COLUMNS + column_names(
    "p_value e_value e_value_limit p_interaction degrees_of_freedom note"
)


def copied(row: Row, names: list[str], hidden: object) -> Row:
    return {name: None if hidden else row.get(name) for name in names}
