"""Sail's process is replaced after each call, which a program must not notice."""

import os
import sys

import pytest

from tests.cohorts import registry
from tests.conftest import ENGINE, ROOT
from tests.processes.running import run

pytestmark = pytest.mark.skipif(
    ENGINE != "sail" or sys.platform != "linux", reason="starts the default engine, and reads /proc"
)

PROGRAM = """
import os, signal, time
import dem_spark as dem
from benchmarks.resident import family
from pyspark.sql import functions as F

def study():
    settings = dict(treatment="arm", treated="t", covariates=["sex"], engine="sail")
    return dem.match(patients, **settings)

def engines():
    return family(os.getpid())[1:]

patients = os.path.abspath("a.parquet")
matched = study().matched
spark = matched.sparkSession
spark.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
study()
assert not engines()
assert spark.conf.get("spark.sql.session.timeZone") == "Asia/Tokyo"

os.mkdir("elsewhere")
os.chdir("elsewhere")
matched.select(F.udf(lambda number: number + 1, "long")("id").alias("next")).write.parquet("next/")
assert spark.read.parquet(os.path.abspath("next") + "/").groupBy().max().first()[0] == 401

os.kill(*engines(), signal.SIGTERM)
while engines():
    time.sleep(0.01)
assert matched.count() == 400

if not os.fork():
    try:
        study()
    except dem.EngineError as error:
        print("spawn" in str(error), flush=True)
    os._exit(0)
os.wait()

matched.createOrReplaceTempView("kept")
queried = spark.sql("SELECT * FROM {rows}", rows=study().matched)
del matched
study()
print(spark.table("kept").count(), queried.count())

spark.sql("CREATE OR REPLACE TEMP VIEW further AS SELECT * FROM kept")
os.remove(patients)
try:
    spark.table("further").count()
except dem.DemError as error:
    print("a.parquet was moved" in str(error))
spark.sql("CREATE OR REPLACE TEMP VIEW further AS SELECT 1")
print(spark.table("further").count())
"""


VIEWS = """
import dem_spark as dem

def study(patients):
    return dem.match(patients, treatment="arm", treated="t", covariates=["sex"], engine="sail")

def count(frame):
    try:
        return frame().count()
    except dem.DemError as error:
        return "changed" if "The input changed" in str(error) else error

def name(file, view):
    spark.read.parquet(file).createOrReplaceTempView(view)

spark = study("400.parquet").matched.sparkSession
name("400.parquet", "year")
name("400.parquet", "other")
by_parameter = spark.sql("SELECT * FROM IDENTIFIER(:name)", args={"name": "year"})
results = list(map(study, [spark.sql("SELECT * FROM year"), spark.table("year"), by_parameter]))
held = [result.matched.select("id") for result in results]
name("300.parquet", "other")
print(*(frame.count() for frame in held))

name("300.parquet", "year")
print(study(spark.table("year")).matched.count())
print(*(count(lambda: frame) for frame in held), *(count(lambda: r.weights) for r in results))

name("400.parquet", "year")
print(*(result.matched.count() for result in results))
"""


@pytest.mark.thorough
def test_a_view_that_is_replaced_gives_no_other_patients(environment, tmp_path):
    for rows in (300, 400):
        registry(rows).to_parquet(tmp_path / f"{rows}.parquet")
    done = run([sys.executable, "-c", VIEWS], environment, tmp_path)
    assert done.stdout.split() == [*["400"] * 3, "300", *["changed"] * 6, *["400"] * 3]


@pytest.mark.thorough
def test_settings_views_functions_and_the_working_folder_carry_over(environment, tmp_path):
    registry().to_parquet(tmp_path / "a.parquet")
    paths = os.pathsep.join(filter(None, [environment.get("PYTHONPATH"), str(ROOT)]))
    (tmp_path / "program.py").write_text(PROGRAM)
    done = run([sys.executable, "program.py"], {**environment, "PYTHONPATH": paths}, tmp_path)
    assert done.stdout == "True\n400 400\nTrue\n1\n"
