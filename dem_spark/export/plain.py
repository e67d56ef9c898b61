"""CSV and Parquet, written a batch at a time."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from dem_spark.export.tables import Rows
from dem_spark.export.values import long_whole_numbers, simple
from dem_spark.study.words import listing

# Text that starts with an apostrophe gets one more, so that taking one off restores any cell.
_FORMULA = r"^'*(\s*[=+@-]|[\t\r])"
_HARMLESS = r"^\s*([+-]+|[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)$"


def write_parquet(rows: Rows, path: str) -> list[str]:
    with open(path, "wb") as file, pq.ParquetWriter(file, rows.schema) as writer:
        for batch in rows.batches:
            writer.write_table(batch)
    return []


def write_csv(rows: Rows, path: str) -> list[str]:
    names, options = rows.schema.names, pyarrow.csv.WriteOptions(include_header=False)
    heading, marked = _as_text(pa.array(names))
    concerned = ["the heading"] if marked else []
    with open(path, "wb") as file:
        quoted = ('"' + name.replace('"', '""') + '"' for name in heading.to_pylist())
        file.write((",".join(quoted) + "\n").encode())
        for batch in rows.batches:
            columns = [long_whole_numbers(simple(column)) for column in batch.columns]
            for i in (i for i, values in enumerate(columns) if values.type == pa.string()):
                columns[i], marked = _as_text(columns[i])
                if marked and f"'{names[i]}'" not in concerned:
                    concerned.append(f"'{names[i]}'")
            pyarrow.csv.write_csv(pa.Table.from_arrays(columns, names), file, options)
    said = (
        f"Text that a spreadsheet would run as a formula got a leading apostrophe, in "
        f"{listing(concerned, quote='')}. A .xlsx, .parquet or .dta file keeps it as it is."
    )
    return [said] if concerned else []


def _as_text(column: Any) -> tuple[Any, bool]:
    """The column with an apostrophe before each formula, and whether any cell got one."""
    risky = pc.match_substring_regex(column, _FORMULA)
    if not pc.any(risky).as_py():
        return column, False
    risky = pc.and_not(risky, pc.match_substring_regex(column, _HARMLESS))
    marked = pc.binary_join_element_wise("'", column, "")
    return pc.if_else(risky, marked, column), bool(pc.any(risky).as_py())
