"""Where the same rows would give other patients later: in another time zone, or on another day."""

from __future__ import annotations

import re
from collections.abc import Callable

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from dem_spark.errors import DemError
from dem_spark.reading.where.syntax import parse_all
from dem_spark.reading.where.tokens import tokenize
from dem_spark.study.definition import Study
from dem_spark.study.words import positions

_NOW = re.compile("now|curdate|current_date|current_timestamp|localtimestamp|unix_timestamp")
_IN_ZONE = re.compile(".*(unix|utc|timezone|timestamp_).*")


def reads_the_clock(study: Study) -> bool:
    return _has_word(study, _NOW)


def uses_zone(frame: DataFrame, study: Study) -> bool:
    read = (*study.analysis.columns, *parse_all(study.input.where).names)
    instants = (field.name for field in frame.schema if field.dataType == T.TimestampType())
    return (
        any(positions(name, read) for name in instants)
        or _has_word(study, _IN_ZONE)
        or reads_the_clock(study)
    )


def zone_check(spark: SparkSession) -> Callable[[], None]:
    """A check that raises once the session has another time zone than it has now."""
    first = _zone(spark)

    def check() -> None:
        if (now := _zone(spark)) != first:
            raise DemError(
                f"The study read its times in the zone {first}, and the session's is now {now}, "
                "which could give other patients. Set spark.sql.session.timeZone back, or run "
                "the study again."
            )

    return check


def _zone(spark: SparkSession) -> str:
    return str(spark.conf.get("spark.sql.session.timeZone"))


def _has_word(study: Study, pattern: re.Pattern[str]) -> bool:
    tokens = (token for c in study.input.where.criteria for token in tokenize(c.condition))
    words = (token.text.lower() for token in tokens if token.kind == "word")
    return any(map(pattern.fullmatch, words))
