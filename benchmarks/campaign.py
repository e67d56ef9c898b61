"""A vaccination campaign, for the speed and the coverage of risk sets.

python -m benchmarks.campaign NAME DIR writes one of the inputs that benchmarks/run.py times.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from scipy.optimize import brentq
from scipy.special import ndtri

from dem_spark.stats.shapes import Array


class Campaign(NamedTuple):
    people: int
    clusters: int
    days: int  # of vaccination
    uptake: float  # the share who would be vaccinated in these days
    event: float  # the hazards of a typical unvaccinated person, over these days
    competing: float
    ratio: float  # of the event's hazards, within a cluster
    lost: float = 0.05


def people(campaign: Campaign, draw: np.random.Generator) -> pd.DataFrame:
    """Days count from 1. Frail clusters are vaccinated sooner, and have more events."""
    n, days = campaign.people, campaign.days
    frailties = ndtri((np.arange(campaign.clusters) + 0.5) / campaign.clusters)
    cluster = draw.integers(campaign.clusters, size=n)
    frailty = frailties[cluster]

    def waiting(hazard: float, slope: float) -> Array:
        with np.errstate(divide="ignore"):
            return draw.exponential(size=n) * days / (hazard * np.exp(slope * frailty))

    def missed(hazard: float) -> float:
        return float(np.exp(-hazard * np.exp(0.4 * frailties)).mean()) - (1 - campaign.uptake)

    vaccinated = np.ceil(waiting(brentq(missed, 0, 100), 0.4))
    vaccinated[vaccinated > days] = np.inf
    onset = waiting(campaign.event, 0.5)
    # The vaccine acts from the end of its day.
    protected = np.maximum(onset - vaccinated, 0)
    infected = np.ceil(onset + protected * (1 / campaign.ratio - 1))
    died = np.ceil(waiting(campaign.competing, 0.4))
    last_seen = np.minimum(np.ceil(waiting(campaign.lost, 0)), days + days // 6)
    known = np.minimum(died, last_seen)
    return pd.DataFrame(
        {
            "cluster": cluster,
            "vaccinated": np.where(vaccinated < np.minimum(infected, known), vaccinated, np.nan),
            "infected": np.where(infected <= known, infected, np.nan),
            "died": np.where(died <= last_seen, died, np.nan),
            "last_seen": last_seen,
        }
    )


# With this uptake, 60% are vaccinated before their follow-up ends.
_NATIONAL = Campaign(10**6, 20_000, days=180, uptake=0.64, event=0.08, competing=0.01, ratio=0.4)
TIMED = {
    "campaign": _NATIONAL,
    "campaign10m": _NATIONAL._replace(people=10**7),
    "crowded": _NATIONAL._replace(clusters=200),
    "crowded10m": _NATIONAL._replace(people=10**7, clusters=200),
}
STUDY = [
    *("--id=person", "--treated-on=vaccinated", "--covariates=birth_year,sex,region"),
    "--outcomes=infection=date:infected;competing:died;until:last_seen;at:28,90",
]


def write(campaign: Campaign, folder: Path) -> None:
    """As a registry holds it, with dates and three covariates."""
    drawn = people(campaign, np.random.default_rng(0))
    cluster = drawn.pop("cluster").to_numpy()
    regions = campaign.clusters // 100
    columns = {
        "person": np.arange(len(cluster)),
        "birth_year": 1980 - cluster // (2 * regions),
        "sex": pa.array(["female", "male"]).take(cluster // regions % 2),
        "region": cluster % regions,
    }
    first = np.datetime64("2020-12-31").astype(int)
    for name, days in drawn.items():
        columns[name] = pa.array(first + days, from_pandas=True).cast(pa.int32()).cast(pa.date32())
    folder.mkdir(parents=True, exist_ok=True)
    pyarrow.parquet.write_table(pa.table(columns), folder / "people.parquet", 250_000)
    (folder / "_SUCCESS").touch()


if __name__ == "__main__":
    write(TIMED[sys.argv[1]], Path(sys.argv[2]))
