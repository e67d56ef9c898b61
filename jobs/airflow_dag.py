"""Match one year of a registry, then merge all years so far. Copy it to your DAGs folder.

It needs Airflow 3.2+, apache-airflow-providers-apache-spark 6.2+, the connection `spark_default`,
and three Airflow Variables:

    dem_job      where spark-submit finds run_dem.py
    dem_config   the study's YAML file; give `bins` as cut points, since quantiles differ by year
    dem_results  a folder, which gets periods/2013, periods/2014, ... and all

Set TABLE and PUBLISH below to your own names, or to None if you work with files alone.
When you trigger it by hand, the parameter `year` says which year to match.
"""

from datetime import datetime, timedelta, timezone
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, CronDataIntervalTimetable, Param

# The patients are read from this table. With None, they come from the `input` in dem_config.
TABLE: str | None = "registry.patients"
# The merged result also becomes studies.valve_effects and so on. The schema must exist.
PUBLISH: str | None = "studies.valve"

# The flags below replace the file's `by` and `where`, so state both here.
PERIOD_COLUMN = "year"
COHORT = "true"

PERIOD = "{{ period(params.year, dag_run) }}"
RESULTS = "{{ var.value.dem_results }}"


def period(year: int | None, run: Any) -> int:
    """The year asked for, else the logical date's, else the last one that has ended.

    A run by hand has no logical date, or the present one. `run_after` stays the same on a retry.
    """
    ended = run.run_after.year - 1
    return year or min(run.logical_date.year if run.logical_date else ended, ended)


def submit(task_id: str, *arguments: str) -> SparkSubmitOperator:
    return SparkSubmitOperator(
        task_id=task_id,
        name=f"dem-spark {task_id}",
        application="{{ var.value.dem_job }}",
        # Each task replaces its whole result, so a retry or a backfill is safe.
        application_args=[*arguments, "--overwrite"],
        conf={"spark.yarn.maxAppAttempts": "1"},
        durable=False,
        retries=2,
        retry_delay=timedelta(minutes=5),
        max_active_tis_per_dag=1,
    )


with DAG(
    dag_id="dem_spark",
    # A run starts when its year has ended, and its logical date lies in that year.
    schedule=CronDataIntervalTimetable("0 0 1 1 *", timezone="UTC"),
    start_date=datetime(2013, 1, 1, tzinfo=timezone.utc),
    catchup=False,
    max_active_runs=1,
    params={"year": Param(None, type=["null", "integer"], minimum=1000, maximum=9999)},
    user_defined_macros={"period": period},
) as dag:
    match = submit(
        "match",
        "run",
        "--config={{ var.value.dem_config }}",
        *([f"--table={TABLE}"] if TABLE else []),
        f"--where=({COHORT}) AND {PERIOD_COLUMN} = {PERIOD}",
        f"--by={PERIOD_COLUMN}",
        f"--output={RESULTS}/periods/{PERIOD}",
    )
    merge = submit(
        "merge",
        "merge",
        f"{RESULTS}/periods/*",
        f"--output={RESULTS}/all",
        *([f"--publish={PUBLISH}"] if PUBLISH else []),
    )
    match >> merge
