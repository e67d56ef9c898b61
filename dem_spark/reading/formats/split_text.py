"""Large text files, for a cluster.

Spark splits them line by line, in parallel, with the patterns of grammar.py. Only if a line does
not fit does the file stream through the driver's parser, which either names the fault or finds
line breaks inside quotes. Such a file, or one in UTF-16, cannot be split, and takes one task.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from dem_spark.engine.bridge import readable
from dem_spark.engine.failures import is_engine_failure
from dem_spark.errors import DemError
from dem_spark.reading.formats.dialect import detect
from dem_spark.reading.formats.grammar import Dialect, grammar, records
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.sheets import LargeSheet, Listed
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import BLANK

_DATA, _PREAMBLE, _IRREGULAR = "data", "preamble", "irregular"


class IrregularLinesError(Exception):
    """Some line is not one well-formed row."""


class SplitSheet(LargeSheet):
    def __init__(
        self,
        spark: SparkSession,
        files: Sequence[InputFile],
        dialect: Dialect,
        study: Study,
        listed: Listed,
        checked_rows: int | None = None,
    ) -> None:
        super().__init__(files, dialect, study, listed)
        self._spark, self._checked_rows = spark, checked_rows

    def raw(self, columns: dict[str, int]) -> DataFrame:
        """The wanted cells as r0, r1, ..."""
        return self._cells(columns).where(F.col("kind") == _DATA).drop("kind")

    @cached_property
    def _rows(self) -> DataFrame:
        """Each row's `fields` and `kind`."""
        return self._by_line() if self._checked_rows is None else self._by_file()

    def _cells(self, columns: dict[str, int]) -> DataFrame:
        rows = self._rows
        cells = [
            F.expr(f"coalesce(try_element_at(fields, {position + 1}), '')")
            if position < self.width
            else F.lit(self.constants[position - self.width])
            for position in columns.values()
        ]
        return rows.select("kind", *(cell.alias(f"r{i}") for i, cell in enumerate(cells)))

    def _profile(self, whole: bool) -> dict[str, Counter[str]]:
        columns = self.columns(whole)
        cells = [self._listed(name, F.col(f"r{i}")) for i, name in enumerate(columns)]
        array = F.when(F.col("kind") == _DATA, F.array(F.col("kind"), *cells)).otherwise(
            F.array("kind")
        )
        values = self._cells(columns).select(F.posexplode(array).alias("position", "value"))
        tally = values.groupBy("position", "value").count()
        tallied = tally.limit(limits.TEXT_VALUES + 1).collect()
        if len(tallied) > limits.TEXT_VALUES:
            sizes = tally.groupBy("position").count().collect()
            raise self._too_many_values(list(columns)[max(sizes, key=lambda row: row[1])[0] - 1])
        counts: list[Counter[str]] = [Counter() for _ in range(len(columns) + 1)]
        for position, value, count in tallied:
            counts[position][value] = count
        kinds = counts[0]
        self.rows = kinds[_DATA]
        if self._checked_rows is None:
            preamble = sum(not self._is_blank(line) for line in self.dialect.preamble)
            if kinds[_IRREGULAR] or kinds[_PREAMBLE] != preamble * len(self.files):
                raise IrregularLinesError
        elif self.rows != self._checked_rows:
            raise DemError(
                f"Spark finds {self.rows:,} rows in {self.origin}, which has "
                f"{self._checked_rows:,}. Save it with one kind of line end and no title rows, "
                "or as Parquet."
            )
        return dict(zip(columns, counts[1:], strict=True))

    def _is_blank(self, line: str) -> bool:
        return bool(re.match(self._blank_line, line))

    @property
    def _blank_line(self) -> str:
        return f'^(?:[{BLANK}\x1a\\x{ord(self.dialect.separator):02x}]|"")*$'

    def _addresses(self) -> list[str]:
        for file in self.files:
            if self.dialect.gzipped != file.location.name.lower().endswith(".gz"):
                raise DemError(
                    f"Spark goes by a large file's ending, and that of {file.location} misleads "
                    "it. Let the name end in .gz if, and only if, the file is gzipped."
                )
        return readable(self._spark, [file.location for file in self.files])

    def _by_line(self) -> DataFrame:
        dialect = self.dialect
        line = F.col("value")
        if dialect.encoding != "utf-8":
            if not _is_single_byte(dialect.encoding):
                raise IrregularLinesError
            line = _from_latin1(F.decode(line.cast("binary"), "ISO-8859-1"), dialect.encoding)
        text = self._spark.read.option("recursiveFileLookup", "true").text(self._addresses())
        lines = text.select(line.alias("line"))
        line, mark = F.col("line"), dialect.separator
        quoted = line.contains('"')
        ended = F.concat(line, F.lit(mark))
        # The backslash form keeps Java's split on its quick path, which uses no regex.
        plain = F.split(line, mark if mark in ",;\t" else "\\" + mark)
        written = F.regexp_extract_all(ended, F.lit(grammar(mark).field), 1)
        parts = lines.select("line", F.when(quoted, written).otherwise(plain).alias("parts"))
        fewest, most = dialect.widths
        surplus = F.array_join(F.slice("fields", self.width + 1, most), "")
        regular = (
            F.size("parts").between(fewest, most)
            & (~quoted | (F.array_join("parts", mark) == line))
            & (F.lit(most == self.width) | surplus.rlike(f"^[{BLANK}]*$"))
            & ~line.startswith("\ufeff")
            & ~line.rlike("\ufffd")  # unlike `contains`, this decodes, and so sees invalid bytes
        )
        preamble = [*dialect.preamble, "\ufeff" + dialect.preamble[0]]
        kind = F.when(line.rlike(self._blank_line), "blank").when(line.isin(preamble), _PREAMBLE)
        fields = F.when(quoted, F.transform("parts", _unquoted)).otherwise(F.col("parts"))
        rows = parts.withColumn("fields", fields)
        return rows.select("fields", kind.when(regular, _DATA).otherwise(_IRREGULAR).alias("kind"))

    def _by_file(self) -> DataFrame:
        dialect = self.dialect
        single = dialect.encoding != "utf-8" and _is_single_byte(dialect.encoding)
        if not single and not dialect.encoding.startswith(("utf-8", "utf-16")):
            raise DemError(
                f"{self.origin} is large and in {dialect.encoding}, which Spark cannot read. "
                "Convert it to UTF-8, with iconv for one."
            )
        names = [f"f{i}" for i in range(dialect.widths[1])]
        cells = self._spark.read.csv(
            self._addresses(),
            schema=", ".join(f"{name} STRING" for name in names),
            sep=dialect.separator,
            encoding="iso-8859-1" if single else re.sub("-([lb]e)", r"\1", dialect.encoding),
            escape='"',
            multiLine=True,
            ignoreLeadingWhiteSpace=True,
            recursiveFileLookup=True,
        )
        texts = [F.coalesce(F.col(name), F.lit("")) for name in names]
        if single:
            texts = [_from_latin1(text, dialect.encoding) for text in texts]
        rows = cells.select(F.array(*texts).alias("fields"))
        # The title rows and the header are known by their letters, whatever the spacing.
        noise = f'[{BLANK}\x1a"\\x{ord(dialect.separator):02x}]'
        letters = F.regexp_replace(F.array_join("fields", ""), noise, "")
        above = [
            re.sub(noise, "", text) for text in ("", *dialect.preamble, "".join(dialect.header))
        ]
        return rows.select(
            "fields", F.when(letters.isin(above), _PREAMBLE).otherwise(_DATA).alias("kind")
        )


def split_sheets(
    spark: SparkSession, files: Sequence[InputFile], dialect: Dialect, study: Study, listed: Listed
) -> list[SplitSheet]:
    """The files as one profiled sheet or, where they turn out to differ, as several."""
    try:
        sheet = SplitSheet(spark, files, dialect, study, listed)
        sheet.counts(whole=False)
    except Exception as error:
        # The driver's parser can say where a gzip stream is cut.
        refused = is_engine_failure(error) and "EOFException" in str(error)
        if not (refused or isinstance(error, IrregularLinesError)):
            raise
    else:
        return [sheet]
    if len(files) > 1:
        return [s for file in files for s in split_sheets(spark, [file], dialect, study, listed)]
    thorough = detect(files[0], study, thorough=True)
    if thorough != dialect:
        return split_sheets(spark, files, thorough, study, listed)
    rows = sum(1 for _ in records(files[0].location, dialect))
    sheet = SplitSheet(spark, files, dialect, study, listed, checked_rows=rows)
    sheet.counts(whole=False)
    return [sheet]


def _unquoted(field: Column) -> Column:
    trimmed = F.trim(field)
    inside = F.replace(trimmed.substr(F.lit(2), F.length(trimmed) - 2), F.lit('""'), F.lit('"'))
    return F.when(trimmed.startswith('"'), inside).otherwise(field)


def _is_single_byte(encoding: str) -> bool:
    table = bytes(range(256)).decode(encoding, "replace")
    return len(table) == 256 and table[:128] == bytes(range(128)).decode()


def _from_latin1(text: Column, encoding: str) -> Column:
    """Spark 4 knows few encodings, but Latin-1 keeps every byte, and the rest is a table."""
    table = bytes(range(256)).decode(encoding, "replace")
    changed = {chr(byte): letter for byte, letter in enumerate(table) if letter != chr(byte)}
    return F.translate(text, "".join(changed), "".join(changed.values())) if changed else text
