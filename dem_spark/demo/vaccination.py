"""A synthetic vaccination campaign, as the dates that a registry would hold.

The old and the chronically ill are vaccinated sooner, and are infected and die more often. From
the day after it is given, the vaccine prevents 60% of infections. Nobody is vaccinated once they
are infected, so the vaccinated had to stay well until their day: their wait is immortal time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dem_spark.demo.draws import uniform

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

ROWS = 10_000
HAZARD_RATIO = 0.4
# The records open on the first of these days. Vaccination ends on the second, and they on the last.
OPENING, LAST_DOSE, CLOSING = "2021-01-01", "2021-06-30", "2021-09-30"

SETTINGS: dict[str, Any] = {
    "id": "person",
    "treated_on": "vaccinated",
    "covariates": ["age", "sex", "region", "chronic_illness"],
    "bins": {"age": [50, 60, 70, 80]},
    "outcomes": {
        "infection": {
            "date": "infected",
            "competing": ["died"],
            "until": ["moved", CLOSING],
            "at": [28, 90],
        },
    },
}


def campaign(spark: SparkSession, rows: int = ROWS, seed: int = 0) -> DataFrame:
    """Every value is a hash of the seed and the row's number, so partitioning changes none."""
    names = ["age", "sex", "region", "illness", "dose", "infection", "death", "move"]
    people = spark.range(rows).selectExpr("id", *uniform(names, seed))
    people = people.selectExpr(
        "*",
        "CAST(floor(40 + 50 * u_age) AS INT) AS age",
        "CAST(floor(5 * u_age) AS INT) AS decade",
        "CAST(u_sex < 0.48D AS INT) AS male",
        "CAST(floor(4 * u_region) AS INT) AS area",
        "CAST(u_illness < 0.1D + 0.3D * u_age AS INT) AS ill",
    )
    is_given = f"dose < least(infection, death, move) AND dose <= {_number(LAST_DOSE)}"
    return _with_days(people).selectExpr(
        "id + 1 AS person",
        "age",
        "IF(male = 1, 'male', 'female') AS sex",
        "CASE area WHEN 0 THEN 'north' WHEN 1 THEN 'east' WHEN 2 THEN 'south' ELSE 'west' END "
        "AS region",
        "ill AS chronic_illness",
        _date("vaccinated", "dose", is_given),
        _date("infected", "infection"),
        _date("died", "death"),
        _date("moved", "move"),
    )


def _with_days(people: DataFrame) -> DataFrame:
    """Add the day of each thing that can happen, counted from the opening."""
    hazard = "0.0006D * exp(0.2D * decade + 0.5D * ill + 0.1D * male + 0.1D * area)"
    uptake = "0.003D * exp(0.3D * decade + 0.4D * ill - 0.1D * male)"
    people = people.selectExpr(
        "*",
        f"3 + 10 * (4 - decade) + floor({_wait('u_dose', uptake)}) AS dose",
        f"{_wait('u_infection', hazard)} AS unprotected",
        f"ceil({_wait('u_death', '0.00002D * exp(0.6D * decade + 0.7D * ill)')}) AS death",
        f"ceil({_wait('u_move', '0.0001D')}) AS move",
    )
    # A lower hazard stretches what is left of the wait for an infection.
    protected = f"dose < unprotected AND dose <= {_number(LAST_DOSE)}"
    stretched = f"dose + (unprotected - dose) / {HAZARD_RATIO}D"
    return people.selectExpr("*", f"ceil(IF({protected}, {stretched}, unprotected)) AS infection")


def _wait(draw: str, daily_hazard: str) -> str:
    return f"(-ln(1 - {draw}) / ({daily_hazard}))"


def _number(date: str) -> str:
    return f"datediff(DATE '{date}', DATE '{OPENING}')"


def _date(name: str, day: str, happens: str = "true") -> str:
    """It is blank unless it comes while the registry follows the person."""
    is_recorded = f"{happens} AND {day} <= least(death, move, {_number(CLOSING)})"
    return f"IF({is_recorded}, date_add(DATE '{OPENING}', CAST({day} AS INT)), NULL) AS {name}"
