"""Delimited text: held if it is small, and otherwise spooled here or split by a cluster."""

from __future__ import annotations

import gzip
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

from pyspark.sql import SparkSession

from dem_spark.engine.abilities import reads_temporary_files
from dem_spark.reading.formats.decoded import Decoded
from dem_spark.reading.formats.dialect import detect
from dem_spark.reading.formats.grammar import Dialect, open_bytes
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.sheets import HeldSheet, Listed, Sheet, text_sheet
from dem_spark.reading.formats.split_text import split_sheets
from dem_spark.reading.formats.spooled_text import spooled_sheets
from dem_spark.study.definition import Study

# Text up to this size, all files together, is parsed on the driver, which saves a Spark job.
DRIVER_BYTES = 16 << 20


def text_files(files: Sequence[InputFile], study: Study) -> Decoded:
    small = sum(map(_unpacked_size, files)) <= DRIVER_BYTES
    dialects = {file: detect(file, study, thorough=small) for file in files}
    if small:
        return Decoded([text_sheet(file, dialect, study) for file, dialect in dialects.items()])
    alike: dict[tuple[Dialect, Any], list[InputFile]] = defaultdict(list)
    for file, dialect in dialects.items():
        HeldSheet(file, dialect.header, [], study)  # which checks the columns
        alike[dialect, tuple(file.partitions.items())].append(file)

    def sheets(spark: SparkSession, listed: Listed) -> list[Sheet]:
        large = spooled_sheets if reads_temporary_files(spark) else partial(split_sheets, spark)
        return [
            sheet
            for (dialect, _), group in alike.items()
            for sheet in large(group, dialect, study, listed)
        ]

    return Decoded(large_sheets=sheets)


def _unpacked_size(file: InputFile) -> int:
    if file.size > DRIVER_BYTES:
        return file.size
    with open_bytes(file.location) as stream:
        gzipped = isinstance(stream, gzip.GzipFile)
        return len(stream.read(DRIVER_BYTES + 1)) if gzipped else file.size
