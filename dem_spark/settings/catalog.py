"""Every setting, with its reader and its line of help."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from dem_spark.settings import values
from dem_spark.study import ESTIMANDS


class Setting(NamedTuple):
    read: Callable[[Any], Any]
    help: str


SETTINGS = {
    "input": Setting(values.paths, "a file, folder or glob; repeat the flag for more"),
    "table": Setting(values.name, "a catalog table, in place of input"),
    "where": Setting(values.name, "a Spark SQL condition that picks the cohort"),
    "output": Setting(values.name, "the result folder"),
    "overwrite": Setting(values.switch, "replace an earlier result in that folder"),
    "treatment": Setting(values.name, "the column that holds the therapy"),
    "treated": Setting(values.text, "its value for the treated group"),
    "control": Setting(values.text, "its value for the control group (default: the other one)"),
    "covariates": Setting(values.names, "the columns to match on: age,sex,nyha"),
    "bins": Setting(values.bins, "age=60,70,80 or age=width:5 or age=quantiles:4; repeats"),
    "groups": Setting(values.groups, "merge categories: 'nyha=mild:1,2;severe:3,4'; repeats"),
    "outcomes": Setting(values.outcomes, "death,stay=continuous,grade=categorical,end=event:dead"),
    "missing": Setting(
        values.choice("match", "drop", "error"), "missing covariates: match (default), drop, error"
    ),
    "missing_outcomes": Setting(
        values.choice("error", "drop"), "rows that lack some outcomes: error (default) or drop"
    ),
    "by": Setting(values.names, "columns to match within and report by"),
    "id": Setting(values.name, "the column that identifies a patient"),
    "count": Setting(values.name, "a column of frequencies, for aggregated input"),
    "estimand": Setting(values.choice(*ESTIMANDS), "atm (default), att, atc or ate"),
    "weights": Setting(values.switch, "write the patient-level table (default: yes)"),
    "relax": Setting(values.relax, "a further round: '{drop: [nyha], bins: {age: [70]}}'; repeats"),
    "alpha": Setting(values.alpha, "the significance level (default: 0.05)"),
    "seed": Setting(values.whole, "the default seed of pairs and compare (default: 0)"),
    "min_pairs": Setting(values.whole, "fail with exit code 3 below this many pairs"),
    "min_cell": Setting(values.whole, "the smallest count that the report shows (default: 5)"),
    "scratch": Setting(values.name, "a folder for the clusters where the session cannot cache"),
    "source": Setting(values.name, "a name for this input, such as the hospital's"),
    "encoding": Setting(values.encoding, "of text files (default: detected)"),
    "separator": Setting(values.separator, "of text files (default: detected)"),
    "decimal": Setting(values.decimal, "the decimal mark, '.' or ',' (default: detected)"),
    "date_order": Setting(values.choice("dmy", "mdy"), "how to read 01/02/2013: dmy or mdy"),
    "sheet": Setting(values.name, "the sheet of a workbook (default: the one with the columns)"),
    "na": Setting(values.texts, "the spellings of a missing value, in place of NA, NULL, ..."),
    "verbatim": Setting(values.names, "columns that get no cleaning at all"),
    "engine": Setting(values.choice("spark", "sail"), "spark (default) or sail"),
    "master": Setting(values.name, "a Spark master or sc:// address (default: this machine)"),
    "memory": Setting(values.memory, "the heap of a local Spark, such as 4g"),
    "quiet": Setting(values.switch, "show no progress"),
}

# The settings that say how and where to run, and not what to estimate.
RUN_SETTINGS = ("output", "overwrite", "scratch", "engine", "master", "memory", "quiet")
