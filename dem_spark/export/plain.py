"""CSV and Parquet, written a batch at a time."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.export.formulas import as_text
from dem_spark.export.tables import Rows
from dem_spark.export.values import long_whole_numbers, simple, spelled
from dem_spark.files.parquet import portable_writer
from dem_spark.study.words import listing

_LINES_AT_ONCE = 4096  # Arrow holds at most 2 GB of text in one array.


def write_parquet(rows: Rows, path: str) -> list[str]:
    with open(path, "wb") as file, portable_writer(file, rows.schema) as writer:
        for batch in rows.batches:
            writer.write_table(batch)
    return []


def write_csv(rows: Rows, path: str) -> list[str]:
    names = rows.schema.names
    heading, marked = as_text(pa.array(names))
    concerned = ["the heading"] if marked else []
    with open(path, "wb") as file:
        file.write((",".join(_cells(heading).to_pylist()) + "\n").encode())
        for batch in rows.batches:
            columns = [long_whole_numbers(simple(column)) for column in batch.columns]
            for i in (i for i, values in enumerate(columns) if values.type == pa.string()):
                columns[i], marked = as_text(columns[i])
                if marked and f"'{names[i]}'" not in concerned:
                    concerned.append(f"'{names[i]}'")
            cells = [_cells(c, n in rows.yes_no) for c, n in zip(columns, names, strict=True)]
            for start in range(0, len(batch), _LINES_AT_ONCE):
                some = (column.slice(start, _LINES_AT_ONCE) for column in cells)
                lines = pc.binary_join_element_wise(*some, ",", null_handling="replace")
                file.write(("\n".join(lines.to_pylist()) + "\n").encode())
    said = (
        f"Text that a spreadsheet would run as a formula got a leading apostrophe, in "
        f"{listing(concerned, quote='')}. A .xlsx, .parquet or .dta file keeps it as it is."
    )
    return [said] if concerned else []


def _cells(column: Any, is_yes_no: bool = False) -> Any:
    """As the file spells them. R takes only TRUE and FALSE for such, which Arrow cannot write."""
    if column.type == pa.bool_():
        return pc.if_else(column, "TRUE", "FALSE")
    if column.type != pa.string():
        return spelled(column)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(column, '"', '""'), '"', "")
    if not is_yes_no:
        return quoted
    upper = pc.ascii_upper(column)
    return pc.if_else(pc.is_in(upper, pa.array(["TRUE", "FALSE"])), upper, quoted)
