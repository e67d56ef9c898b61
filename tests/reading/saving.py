"""One table of patients, saved in each format."""

import os

import pandas as pd
import pytest

from dem_spark.reading.listing import list_input
from dem_spark.reading.opening import FileInput, open_source
from dem_spark.settings.parsing import parse_study
from tests.conftest import as_large_text, needs

SHEETS = ("csv", "large", "xlsx", "dta")
TYPED = ("parquet", "frame")


def saved(table, folder, format_, name="patients", **options):
    """What to hand to dem.match. `large` is a CSV file, for `like_large` to send to the engine."""
    if format_ == "frame":
        return table
    path = folder / f"{name}.{'csv' if format_ == 'large' else format_}"
    texts = {column: "" for column in table if table[column].dtype == object}
    if format_ in ("sav", "xpt"):
        write = getattr(needs("pyreadstat"), {"sav": "write_sav", "xpt": "write_xport"}[format_])
        write(table, str(path), **options)
    elif format_ == "dta":
        table.fillna(texts).to_stata(path, write_index=False, **{"version": 118, **options})
    else:
        writer = {"xlsx": table.to_excel, "parquet": table.to_parquet}.get(format_, table.to_csv)
        writer(path, index=False, **options)
    return path


def like_large(patch, format_):
    if format_ == "large":
        as_large_text(patch)


def opened(spark, patients, format_=None, **settings):
    is_frame = not isinstance(patients, (str, list, os.PathLike))
    given = {"treatment": "arm", "treated": "t", "covariates": ["x"], "id": "id", **settings}
    study = parse_study(given if is_frame else {**given, "input": patients}, has_patients=is_frame)
    with pytest.MonkeyPatch.context() as patch:
        like_large(patch, format_)
        return open_source(spark, FileInput(list_input(study.input.paths), study), patients, study)


def column_of(source, name):
    """Its values, in the order of the ids."""
    patients = source.patients
    rows = patients.rows.select(patients.column("id"), patients.column(name)).collect()
    return [value for _, value in sorted(rows, key=lambda row: row[0])]


def chosen(source):
    """The ids that `where` picks, or the columns in which it finds a value that it cannot judge."""
    patients = source.patients
    rows = patients.rows.select(patients.column("id"), "chosen", "doubt").collect()
    doubts = {patients.doubts[row.doubt - 1].column for row in rows if row.doubt > 0}
    return doubts or sorted(row[0] for row in rows if row.chosen)


def table(**columns):
    """With ids from 0, both arms and a constant covariate."""
    size = len(next(iter(columns.values())))
    usual = {"id": range(size), "arm": ["tc"[i % 2] for i in range(size)], "x": 1}
    return pd.DataFrame({**usual, **columns})
