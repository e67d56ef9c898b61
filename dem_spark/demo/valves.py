"""A synthetic valve registry, shaped like the paper's. No real patient is in it.

Older and sicker patients tend to get TF-AVI, and die more often whichever therapy they get.
TF-AVI itself lowers the odds of death in hospital, which the crude comparison hides. It raises the
hazard of a later stroke, with which death competes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dem_spark.demo.draws import uniform

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

# Each risk factor's share among the fittest patients, and among the frailest.
_FACTORS = {
    "diabetes": (0.16, 0.37),
    "lung_disease": (0.09, 0.28),
    "arteriopathy": (0.07, 0.32),
    "poor_mobility": (0.03, 0.30),
    "previous_surgery": (0.05, 0.25),
    "endocarditis": (0.03, 0.03),
    "critical_state": (0.02, 0.09),
    "angina_at_rest": (0.05, 0.11),
    "recent_infarction": (0.03, 0.10),
    "pulmonary_hypertension": (0.09, 0.39),
    "urgent": (0.11, 0.25),
    "atrial_fibrillation": (0.14, 0.46),
    "previous_stroke": (0.05, 0.16),
    "coronary_disease": (0.23, 0.57),
}

SETTINGS: dict[str, Any] = {
    "id": "patient",
    "treatment": "therapy",
    "treated": "TF-AVI",
    "control": "SAVR",
    "covariates": ["age", "sex", "nyha", "lv_function", "kidney_function", *_FACTORS],
    "bins": {"age": [60, 70, 80]},
    "outcomes": {
        "death": "binary",
        "status": {
            "time": "last_seen",
            "since": "operated",
            "event": "stroke",
            "censored": "alive",
            "at": [365, 1825],
        },
    },
}

ROWS = 17_427
_CLOSING = "datediff(DATE '2023-12-31', operated)"


def registry(spark: SparkSession, rows: int = ROWS, seed: int = 0) -> DataFrame:
    """Every value is a hash of the seed and the row's number, so partitioning changes none."""
    names = ["frailty", "age", "sex", "nyha", "lv", "kidney", "year", "therapy", "death", "stay"]
    draws = uniform([*names, *_FACTORS, "day", "stroke", "dead", "lost"], seed)
    covariates = (
        spark.range(rows)
        .selectExpr("id", *draws)
        .selectExpr(
            "*",
            "CAST(floor(52 + 26 * u_frailty + 16 * u_age) AS INT) AS age",
            "CASE WHEN u_sex < 0.38D + 0.18D * u_frailty THEN 'female' ELSE 'male' END AS sex",
            "CAST(floor(1.5D + 1.9D * u_nyha + 1.2D * u_frailty) AS INT) AS nyha",
            f"{_graded('u_lv', 0.20, 0.04)} AS lv_function",
            f"{_graded('u_kidney', 0.24, 0.05)} AS kidney_function",
            *(
                f"CAST(u_{name} < {fit}D + {frail - fit:.2f}D * u_frailty AS INT) AS {name}"
                for name, (fit, frail) in _FACTORS.items()
            ),
        )
    )
    burden = (
        "CAST(age >= 60 AS INT) + CAST(age >= 70 AS INT) * 2 + CAST(age >= 80 AS INT) * 2 + nyha"
        " + CAST(lv_function <> 'good' AS INT) + CAST(kidney_function <> 'good' AS INT) + "
    ) + " + ".join(_FACTORS)
    treated = covariates.selectExpr("*", f"{burden} - 8 AS burden").selectExpr(
        "*", "CAST(u_therapy < 1 / (1 + exp(0.65D - 0.50D * burden)) AS INT) AS tavi"
    )
    discharged = treated.selectExpr(
        "*",
        "CAST(2013 + floor(u_year * 10) AS INT) AS year",
        "CAST(u_death < 1 / (1 + exp(3.3D - 0.33D * burden + 0.5D * tavi)) AS INT) AS death",
        "CAST(floor(8 + 0.4D * burden - 2 * tavi + 14 * u_stay * u_stay) AS INT) AS hospital_days",
    )
    return _followed(discharged).selectExpr(
        "id + 1 AS patient",
        "year",
        "CASE WHEN tavi = 1 THEN 'TF-AVI' ELSE 'SAVR' END AS therapy",
        *SETTINGS["covariates"],
        "death",
        "hospital_days",
        "operated",
        "date_add(operated, CAST(least(to_stroke, to_death, to_last_contact) AS INT)) AS last_seen",
        "CASE least(to_stroke, to_death, to_last_contact) WHEN to_stroke THEN 'stroke' "
        "WHEN to_death THEN 'dead' ELSE 'alive' END AS status",
        _day("stroke_date", "to_stroke", "to_stroke <= least(to_death, to_last_contact)"),
        _day("death_date", "to_death", "to_death <= to_last_contact"),
        _day("emigrated", "to_last_contact", f"to_last_contact < least(to_death, {_CLOSING})"),
    )


def _followed(patients: DataFrame) -> DataFrame:
    """Add the days to each way in which follow-up can end. The registry closes with 2023."""

    def days(draw: str, yearly_hazard: str) -> str:
        return f"floor(-365D * ln(1 - {draw}) / ({yearly_hazard}))"

    operated = "date_add(make_date(year, 1, 1), CAST(floor(365 * u_day) AS INT)) AS operated"
    return patients.selectExpr("*", operated).selectExpr(
        "*",
        f"{days('u_stroke', '0.025D * exp(0.15D * burden + 0.3D * tavi)')} AS to_stroke",
        "hospital_days + (1 - death) * "
        f"(1 + {days('u_dead', '0.06D * exp(0.2D * burden)')}) AS to_death",
        f"least(hospital_days + {days('u_lost', '0.03D')}, {_CLOSING}) AS to_last_contact",
    )


def _day(name: str, days: str, happens: str) -> str:
    return f"CASE WHEN {happens} THEN date_add(operated, CAST({days} AS INT)) END AS {name}"


def _graded(draw: str, reduced: float, poor: float) -> str:
    risk = "(0.5D + u_frailty)"
    return (
        f"CASE WHEN {draw} < {poor}D * {risk} THEN 'poor' "
        f"WHEN {draw} < {reduced + poor:.2f}D * {risk} THEN 'reduced' ELSE 'good' END"
    )
