"""A waiting list whose day of entry is not named in `eligible_from`."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dem_spark as dem
from dem_spark.result.interface import record_of

STUDY = {
    "treated_on": "kidney",
    "covariates": ["sex"],
    "outcomes": {"death": {"date": "died", "until": "2023-12-31"}},
}


def waiting_list(people=500):
    """A transplant halves the hazard. Only `listed` is a day of entry."""
    draw = np.random.default_rng(4)
    listed = draw.integers(0, 3_000, people)
    kidney, died = (listed + 1 + draw.exponential(mean, people) for mean in (900, 1_200))
    kidney = np.where(kidney < died, kidney, np.nan)
    died = np.where(np.isnan(kidney), died, 1 + kidney + 2 * (died - kidney))
    days = {
        "born": draw.integers(-25_000, -8_000, people),
        "listed": listed,
        "check_up": draw.integers(0, 4_000, people),
        "index_day": np.where(np.isnan(kidney), listed, kidney),
        "last_contact": np.minimum(died, 5_000),
        "kidney": np.where(kidney < 5_000, kidney, np.nan),
        "died": np.where(died < 5_000, died, np.nan),
    }
    start = pd.Timestamp("2010-01-01")
    dates = {name: start + pd.to_timedelta(np.floor(day), "D") for name, day in days.items()}
    return pd.DataFrame({"sex": draw.choice(["f", "m"], people), **dates})


def named(result):
    found = (one for one in record_of(result).diagnostics if one.code == "entry_not_named")
    return [name for warning in found for name in warning.words["columns"]]


def as_csv(people, spark, folder):
    people.to_csv(folder / "a.csv", index=False, sep=";", date_format="%d.%m.%Y")
    return folder / "a.csv"


def as_digits(people, spark, folder):
    """Some days of entry are blank, and some stand for none."""
    people.loc[::7, "listed"] = pd.NaT
    texts = people.iloc[:, 1:].apply(lambda days: days.dt.strftime("%Y%m%d"))
    texts.loc[::20, "listed"] = "99991231"
    texts.assign(sex=people.sex).to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


def as_parquet(people, spark, folder):
    people.to_parquet(folder / "a.parquet", coerce_timestamps="us")
    return folder / "a.parquet"


def as_stata(people, spark, folder):
    dates = dict.fromkeys(people.columns[1:], "td")
    people.to_stata(folder / "a.dta", convert_dates=dates, write_index=False)
    return folder / "a.dta"


@pytest.mark.contract
@pytest.mark.parametrize(
    "given",
    [
        as_csv,
        *(
            pytest.param(given, marks=pytest.mark.thorough, id=name)
            for name, given in {
                "parquet": as_parquet,
                "text in parquet": lambda people, *rest: as_parquet(
                    people.assign(listed=people.listed.dt.strftime("%Y-%m-%d")), *rest
                ),
                "digits": as_digits,
                "stata": as_stata,
                "pandas": lambda people, *_: people,
                "arrow": lambda people, *_: pa.table(people),
                "frame": lambda *given: given[1].read.parquet(str(as_parquet(*given))),
            }.items()
        ),
    ],
)
def test_the_day_of_entry_is_found_among_other_dates(spark, tmp_path, given):
    result = dem.match(given(waiting_list(), spark, tmp_path), spark=spark, **STUDY)
    assert named(result) == ["listed"]
    assert "name it in `eligible_from`" in " ".join(result.warnings)


@pytest.mark.thorough
@pytest.mark.parametrize("setting", [{"eligible_from": "listed"}, {"verbatim": ["listed"]}])
def test_a_day_of_entry_that_the_study_names_gets_no_warning(spark, setting):
    assert named(dem.match(waiting_list(), spark=spark, **STUDY, **setting)) == []
