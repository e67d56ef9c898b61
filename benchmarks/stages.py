"""Where a Spark case spends its time, from the event log: python -m benchmarks.stages CASE."""

import json
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.run import command, measure

_SHUFFLE = "internal.metrics.shuffle.write."


def main(case: str, work: str = "build/bench") -> None:
    folder = Path(work).resolve()
    arguments = command(case, folder, folder / "output")
    with tempfile.TemporaryDirectory() as logs:
        options = {"enabled": "true", "dir": logs, "compress": "false", "rolling.enabled": "false"}
        os.environ["SPARK_SUBMIT_OPTS"] = " ".join(
            f"-Dspark.eventLog.{key}={value}" for key, value in options.items()
        )
        seconds = measure(arguments, folder / "output").seconds
        (log,) = Path(logs).glob("local-*")
        events = [json.loads(line) for line in log.read_text().splitlines()]
    print("stage  seconds  shuffled rows  shuffled bytes")
    for event in events:
        if event["Event"] == "SparkListenerStageCompleted":
            stage = event["Stage Info"]
            metrics = {item["Name"]: item["Value"] for item in stage["Accumulables"]}
            took = (stage["Completion Time"] - stage["Submission Time"]) / 1000
            rows, size = (metrics.get(_SHUFFLE + k, 0) for k in ("recordsWritten", "bytesWritten"))
            print(f"{stage['Stage ID']:5} {took:8.1f} {rows:14,} {size:15,}")
    print(f"whole {seconds:8.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
