"""Sets a result's tables beside those that are expected, and names every figure that differs."""

import numpy as np
import pandas as pd
import pytest

from tests import risk_set_reference as reference
from tests.cohorts import row_of, rows

KNOWN_STUDIES = (
    "risk_sets",
    "risk_sets_window",
    "risk_sets_alone",
    "risk_sets_scarce",
    "risk_sets_att",
)
KEYS = ("subgroup", "outcome", "level", "estimand", "measure", "arm", "time", "day")
BAND = ["std_error", "ci_low", "ci_high"]


def assert_known_figures(table_of, study):
    for expected in study["rows"]:
        row = row_of(table_of(expected["table"]), **expected["keys"])
        assert dict(row[list(expected["figures"])]) == pytest.approx(expected["figures"], rel=1e-8)


def differences(name, table, expected, optional=(), rel=1e-9):
    """The columns in `optional` may be null where a figure is expected."""
    keys = [key for key in KEYS if key in expected]
    table, expected = (
        frame.round({"time": 9, "day": 9}).fillna({"time": -1, "level": ""}).set_index(keys)
        for frame in (table, expected)
    )
    lines = [f"{name} lacks {key}" for key in expected.index.difference(table.index)]
    lines += [f"{name} has a surplus {key}" for key in table.index.difference(expected.index)]
    lines += [f"{name} repeats {key}" for key in table.index[table.index.duplicated()]]
    shared = expected.index.intersection(table.index)
    for column in expected:
        got, wanted = (
            frame[column][~frame.index.duplicated()].loc[shared].to_numpy(float, na_value=np.nan)
            for frame in (table, expected)
        )
        same = np.isclose(got, wanted, rtol=rel, atol=1e-12, equal_nan=True)
        same |= np.isnan(got) & (column in optional)
        lines += [
            f"{name}.{column} at {shared[i]} is {got[i]}, not {wanted[i]}"
            for i in np.flatnonzero(~same)
        ]
    return lines


def missing_bands(survival, expected, outcomes):
    """A curve must have its band at the last step at or before each horizon."""
    curves, lines = ["subgroup", "outcome", "arm"], []
    banded = survival[survival.std_error.notna()].round({"time": 9})
    banded = banded.set_index([*curves, "time"])
    for key, curve in expected[expected.events > 0].groupby(curves):
        for horizon in outcomes[key[1]].get("at", []):
            for step in curve[curve.time <= horizon].tail(1).itertuples():
                row = (*key, step.time)
                if row not in banded.index or (step.ci_low > 0) != pd.notna(banded.ci_low[row]):
                    lines.append(f"survival has no band at {row}")
    return lines


def assert_equals_reference(result, people, settings):
    study, lines = reference.Study(people, **settings), []
    tables = study.tables()
    for name, expected in tables.items():
        optional = BAND if name == "survival" else ()
        lines += differences(name, getattr(result, name), expected, optional)
    lines += missing_bands(result.survival, tables["survival"], study.outcomes)
    days = result.days.assign(day=reference.days_of(result.days, "day"))
    lines += differences("days", days, study.days())
    assert not lines, "\n".join([f"{len(lines)} figures differ", *lines])
    return study


def assert_weights(result, study, keys):
    """`keys` are the columns that tell the input's rows apart, unless they are alike."""
    totals = ["dem_weight_treated", "dem_weight_control"]
    tables = []
    for table in (pd.DataFrame(rows(result.weights)), study.weights()):
        spans = {key: reference.days_of(table, key) for key in keys if key in ("registered",)}
        table = table.assign(**spans).sort_values(keys)
        tables.append(table[[*keys, *totals]].reset_index(drop=True))
    pd.testing.assert_frame_equal(*tables, check_dtype=False, rtol=1e-10, atol=1e-13)


def assert_balance(result, study, numbers=(), categories=()):
    variables = {(name, None): study.data[name] for name in numbers}
    for name in categories:
        variables |= {(name, level): study.data[name] == level for level in set(study.data[name])}
    for (name, level), values in variables.items():
        expected, row = study.balance(values), row_of(result.balance, covariate=name, level=level)
        assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-9, abs=1e-12), name


def assert_same_tables(one, other):
    """To 12 digits. Figures that cancel to nothing, such as an exact balance, are only rounding."""
    for name in (
        "summary",
        "effects",
        "crude",
        "rates",
        "survival",
        "days",
        "balance",
        "attrition",
    ):
        tables = getattr(one, name), getattr(other, name)
        pd.testing.assert_frame_equal(*tables, rtol=1e-12, atol=1e-14, obj=name)
