"""The EMR requests have the right shape, and their spark-submit arguments run here."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyspark
import pytest
import yaml

import dem_spark as dem
from dem_spark import demo
from tests.cohorts import assert_same_figures
from tests.conftest import FEW_PARTITIONS, ROOT, needs, with_options
from tests.processes.running import run
from tests.reading.saving import saved

pytestmark = pytest.mark.platform

STEP, SERVERLESS = (
    json.loads((ROOT / "conf" / "emr" / name).read_text())
    for name in ("step.json", "serverless.json")
)
SUBMIT = SERVERLESS["jobDriver"]["sparkSubmit"]
COMMANDS = {
    "ec2": STEP["Steps"][0]["HadoopJarStep"]["Args"],
    "serverless": [
        "spark-submit",
        *shlex.split(SUBMIT["sparkSubmitParameters"]),
        SUBMIT["entryPoint"],
        *SUBMIT["entryPointArguments"],
    ],
}


@pytest.mark.parametrize(
    ("service", "operation", "request_"),
    [
        ("emr", "AddJobFlowSteps", STEP),
        ("emr-serverless", "StartJobRun", {**SERVERLESS, "clientToken": "the CLI adds one"}),
    ],
)
def test_the_request_has_botocores_shape(service, operation, request_):
    model = needs("botocore.session").get_session().get_service_model(service)
    shape = model.operation_model(operation).input_shape
    validator = needs("botocore.validate").ParamValidator()
    assert validator.validate(request_, shape).generate_report() == ""
    assert validator.validate({**request_, "typo": 1}, shape).has_errors()


@pytest.fixture(scope="module")
def bucket(spark, environment, tmp_path_factory):
    """A folder in place of the bucket, filled as docs/deployment.md says."""
    bucket = tmp_path_factory.mktemp("bucket")
    version = "{}.{}".format(*sys.version_info)
    cpu = subprocess.check_output(["uname", "-m"], text=True).strip()
    variables = {"PYTHON": sys.executable, "EMR_PYTHON": version, "EMR_CPU": cpu}
    variables["EMR_DIR"] = bucket / "dem"
    run(["make", "emr", *(f"{k}={v}" for k, v in variables.items())], environment, ROOT)
    shutil.copy(ROOT / "conf" / "study.yaml", bucket / "dem")
    study = yaml.safe_load((bucket / "dem" / "study.yaml").read_text())
    columns = [study["id"], study["treatment"], *study["covariates"], *study["outcomes"]]
    patients = pd.DataFrame(demo.registry(spark, 3000).select(columns).collect(), columns=columns)
    # Spark reads one of these files, and the packed pyreadstat the other.
    (bucket / "patients").mkdir()
    saved(patients[:2500], bucket / "patients", "parquet")
    saved(patients[2500:], bucket / "patients", "sav")
    return bucket


@pytest.mark.parametrize("kind", COMMANDS)
@pytest.mark.in_turn
def test_the_arguments_run_with_the_packed_environment(kind, spark, bucket, submitting, tmp_path):
    command = [word.replace("s3://YOUR-BUCKET", bucket.as_uri()) for word in COMMANDS[kind]]
    command = ["client" if word == "cluster" else word for word in command]
    # What EMR does before it starts the driver: unpack the archive, and set its environment.
    archive, name = re.search(r"spark\.archives=file://(\S+)#(\S+)", " ".join(command)).groups()
    (tmp_path / name).mkdir()
    subprocess.run(["tar", "-xf", archive, "-C", tmp_path / name], check=True)
    driver = dict(re.findall(r"(?:appMasterEnv|driverEnv)\.(\w+)=(\S+)", " ".join(command)))
    home = Path(pyspark.__file__).parent
    # The node's Python is the bare one behind this environment, which has no dem-spark.
    path = f"{home / 'bin'}:{Path(sys.base_prefix) / 'bin'}:{submitting['PATH']}"
    node = {
        **with_options(submitting, FEW_PARTITIONS),
        **driver,
        "PATH": path,
        "SPARK_HOME": str(home),
    }
    where = "import dem_spark, pyreadstat; print(dem_spark.__file__, pyreadstat.__file__)"
    found = run([driver["PYSPARK_PYTHON"], "-c", where], node, tmp_path).stdout.split()
    assert [file.startswith(str(tmp_path / name)) for file in found] == [True, True]

    shutil.rmtree(bucket / "dem" / "result", ignore_errors=True)
    run([command[0], "--master", "local[2]", *command[1:]], node, tmp_path)
    config = ROOT / "conf" / "study.yaml"
    expected = dem.match(bucket / "patients", config=config, output=None, spark=spark)
    result = dem.load(bucket / "dem" / "result")
    assert result.manifest["rows"]["read"] == 3000
    assert_same_figures(result, expected)
