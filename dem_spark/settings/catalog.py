"""Every setting, with its reader and its line of help."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from dem_spark.outcomes.catalog import KINDS, read_outcomes
from dem_spark.outcomes.exposure import read_exposures
from dem_spark.outcomes.time import keys
from dem_spark.settings.case_control import references
from dem_spark.settings.labels import labels
from dem_spark.settings.tolerances import tolerances
from dem_spark.study import parsers
from dem_spark.study.criteria import read_where
from dem_spark.study.definition import RUN_SETTINGS
from dem_spark.study.table_names import read_prefix


class Setting(NamedTuple):
    read: Callable[[Any], Any]
    help: str
    repeats: bool = False  # whether its flag takes several words, and may be given again


SETTINGS = {
    "input": Setting(parsers.paths, "the patients: a file, folder or glob; repeats", repeats=True),
    "table": Setting(parsers.name, "a catalog table, in place of input"),
    "input_version": Setting(
        parsers.version, "the Delta version or Iceberg snapshot to read (default: the newest)"
    ),
    "where": Setting(
        read_where,
        "a Spark SQL condition that picks the cohort, or a named criterion, which repeats: "
        "'{Adults: age >= 18}'",
    ),
    "output": Setting(parsers.name, "the result folder, which gets report.html"),
    "publish": Setting(read_prefix, "also save the tables in the catalog: main.studies.valve"),
    "overwrite": Setting(parsers.switch, "replace an earlier result in the folder or catalog"),
    "treatment": Setting(parsers.name, "the column that holds the therapy"),
    "treated": Setting(parsers.text, "its value for the treated group"),
    "control": Setting(parsers.text, "its value for the controls (default: the other one)"),
    "treated_on": Setting(
        parsers.name, "in place of treatment: the day of treatment, blank if there was none"
    ),
    "eligible_from": Setting(keys.day, "the first day on which one may be matched: column or day"),
    "eligible_until": Setting(
        keys.days, "the last such day; of several, the earliest: moved,2021-06-30", repeats=True
    ),
    "censor_pairs": Setting(
        parsers.switch, "censor the partner too when a control is treated (default: yes)"
    ),
    "covariates": Setting(parsers.names, "the columns to match on: age,sex,nyha", repeats=True),
    "bins": Setting(
        parsers.bins,
        "age=60,70,80 or age=width:5 or age=quantiles:4; for dates also day=width:year (or "
        "quarter, month, 30days) or day=2014-01-01,2016-01-01; repeats",
        repeats=True,
    ),
    "within": Setting(
        tolerances,
        "covariates that may differ: age=2, or operated=30 in days; repeats",
        repeats=True,
    ),
    "groups": Setting(
        parsers.groups,
        "merge categories or therapies: 'nyha=mild:1,2;severe:3,4'; repeats",
        repeats=True,
    ),
    "outcomes": Setting(
        read_outcomes,
        "yes/no columns, such as death,stroke; other kinds: "
        + " ".join(example for kind in KINDS for example in kind.examples),
        repeats=True,
    ),
    "case": Setting(parsers.name, "in place of treatment: the column that marks the cases"),
    "exposures": Setting(
        read_exposures,
        "with case, in place of outcomes: pill,smoking=categorical,'job=exposed:miner'",
        repeats=True,
    ),
    "reference": Setting(
        references, "the level to compare with: smoking=never (default: the first)", repeats=True
    ),
    "follow_up": Setting(
        keys.defaults,
        "for every time outcome: 'since:operated;until:moved,2022-12-31;at:1 year'",
        repeats=True,
    ),
    "missing": Setting(
        parsers.choice("match", "drop", "error"), "missing covariates: match (default), drop, error"
    ),
    "missing_outcomes": Setting(
        parsers.choice("error", "drop"), "rows that lack some outcomes: error (default) or drop"
    ),
    "by": Setting(parsers.names, "columns to match within and report by", repeats=True),
    "describe": Setting(
        parsers.names, "columns that are not matched on, for balance and Table 1", repeats=True
    ),
    "site": Setting(parsers.name, "the column of the hospital, for intervals that allow for it"),
    "labels": Setting(
        labels, "'age=Age in years' or 'sex={values: {1: Male}}'; repeats", repeats=True
    ),
    "id": Setting(parsers.name, "the column that identifies a patient"),
    "count": Setting(parsers.name, "a column of frequencies, for aggregated input"),
    "estimand": Setting(parsers.estimand, "atm (default), att, atc or ate"),
    "weights": Setting(parsers.switch, "write the patient-level table (default: yes)"),
    "relax": Setting(
        parsers.relax, "one more round: '{drop: [nyha], bins: {age: [70]}}'; repeats", repeats=True
    ),
    "alpha": Setting(parsers.alpha, "the significance level (default: 0.05)"),
    "seed": Setting(parsers.whole, "the default seed of pairs and compare (default: 0)"),
    "min_pairs": Setting(parsers.whole, "fail with exit code 3 below this many pairs"),
    "min_cell": Setting(parsers.whole, "the smallest count that the report shows (default: 5)"),
    "scratch": Setting(parsers.name, "a folder for the clusters where the session cannot cache"),
    "source": Setting(parsers.name, "a name for this input, such as the hospital's"),
    "encoding": Setting(parsers.encoding, "of text files (default: detected)"),
    "separator": Setting(parsers.separator, "of text files (default: detected)"),
    "decimal": Setting(parsers.decimal, "the decimal mark, '.' or ',' (default: detected)"),
    "date_order": Setting(parsers.choice("dmy", "mdy"), "how to read 01/02/2013: dmy or mdy"),
    "first_year": Setting(parsers.year, "the earliest year that two digits can mean, such as 1930"),
    "sheet": Setting(parsers.name, "the sheet of a workbook (default: the one with the columns)"),
    "na": Setting(
        parsers.na,
        "what is missing, in place of NA, NULL, ...; smoker=9 adds to one column",
        repeats=True,
    ),
    "verbatim": Setting(parsers.names, "columns that get no cleaning at all", repeats=True),
    "engine": Setting(parsers.choice("auto", "spark", "sail"), "auto (default), spark or sail"),
    "master": Setting(parsers.name, "a Spark master or sc:// address (default: this machine)"),
    "memory": Setting(parsers.memory, "the heap of a local Spark, such as 4g"),
    "quiet": Setting(parsers.switch, "show no progress"),
}

# Other tools' names for our settings, so that an error can point to ours.
CALLED_ELSEWHERE = dict.fromkeys(("strata", "exact"), "covariates")
CALLED_ELSEWHERE |= dict.fromkeys(("caliper", "tolerance"), "within")

ENGINE_SETTINGS = ("engine", "master", "memory")
MERGE_SETTINGS = (
    *RUN_SETTINGS,
    "estimand",
    "alpha",
    "seed",
    "min_pairs",
    "min_cell",
    "labels",
    "reference",
)
