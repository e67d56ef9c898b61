"""Time whole processes side by side, and print the ratios: python -m benchmarks.run [CASE ...]."""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet

import dem_spark as dem
from benchmarks.data import COVARIATES, OUTCOMES, WIDE_COVARIATES
from dem_spark.engine.spark import SHORT_RUN_BYTES, local_settings

HERE = Path(__file__).parent

# Each target: its name, the two runs whose times are divided, and the bound on the ratio.
TARGETS = [
    ("10M rows, no weights, over the floor", "large", "floor-large", "<=", 1.5),
    ("MatchIt over 10M rows, no weights", "matchit", "large", ">=", 2.5),
    ("MatchIt over 10M rows with weights", "matchit", "weights", ">=", 2),
    ("17,427 rows over the floor", "small", "floor-small", "<=", 2),
    ("100M over 10M rows, 4 GB heap", "huge", "large", "<=", 11),
    ("Half in one cluster over the even case", "skewed", "weights", "<=", 1.3),
    ("10 outcomes over one", "outcomes", "large", "<=", 2),
    ("200 covariates over the floor", "wide", "floor-wide", "<=", 2),
    ("Sail over Spark, 17,427 rows", "sail-small", "small", "<=", 1 / 3),
    ("MatchIt over Sail, 10M rows, no weights", "matchit", "sail-large", ">=", 8),
]
CASES = [*dict.fromkeys(case for target in TARGETS for case in target[1:3]), "pandas", "duckdb"]

_HEAP = "4g"
_DATA = {
    "weights": "large",
    "outcomes": "large",
    "matchit": "large",
    "pandas": "large",
    "duckdb": "large",
}


def data(work: Path, name: str) -> Path:
    folder = work / name
    if not (folder / "_SUCCESS").exists():
        subprocess.run([sys.executable, "-m", "benchmarks.data", name, folder], check=True)
    return folder


def rds(source: Path) -> Path:
    target, csv = source.with_suffix(".rds"), source.with_suffix(".csv")
    if not target.exists():
        table = pyarrow.parquet.read_table(source, columns=[*COVARIATES, "therapy", "death"])
        pyarrow.csv.write_csv(table, csv)
        subprocess.run(["Rscript", HERE / "matchit.R", "prepare", csv, target], check=True)
        csv.unlink()
    return target


def command(case: str, work: Path, output: Path, sail_python: str) -> list[object]:
    kind, _, size = case.rpartition("-")
    source = data(work, _DATA.get(size, size))
    covariates = ",".join(WIDE_COVARIATES if size == "wide" else COVARIATES)
    if kind == "floor":
        input_bytes = sum(file.stat().st_size for file in source.glob("*.parquet"))
        settings = json.dumps(local_settings(_HEAP, input_bytes < SHORT_RUN_BYTES))
        return [sys.executable, HERE / "floor.py", settings, source, covariates, output]
    if case == "matchit":
        return ["Rscript", HERE / "matchit.R", rds(source), covariates]
    if case in ("pandas", "duckdb"):
        return [sys.executable, HERE / "counts.py", case, source, covariates]
    return [
        *(
            (sail_python, "-m", "dem_spark", "--engine=sail")
            if kind
            else (sys.executable, "-m", "dem_spark")
        ),
        *(f"--input={source}", f"--output={output}", f"--memory={_HEAP}", "--quiet"),
        *("--treatment=therapy", "--treated=TF-AVI", "--control=SAVR", "--bins=age=60,70,80"),
        f"--covariates={covariates}",
        f"--outcomes={','.join(OUTCOMES) if case == 'outcomes' else 'death'}",
        f"--weights={size in ('small', 'weights', 'skewed')}",
    ]


def measure(arguments: list[object], output: Path) -> tuple[float, int | None]:
    """The seconds from start to exit, and the pairs that the process found."""
    shutil.rmtree(output, ignore_errors=True)
    os.sync()
    began = time.perf_counter()
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    if done.returncode:
        raise SystemExit(f"{arguments} failed:\n{done.stderr[-3000:]}")
    if (output / "manifest.json").exists():
        return seconds, int(dem.load(output).summary.pairs[0])
    printed = re.search(r"^pairs (\d+)", done.stdout, re.MULTILINE)
    return seconds, int(printed[1]) if printed else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: all of {' '.join(CASES)}")
    parser.add_argument("--rounds", type=int, default=1, help="the median of each case counts")
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    parser.add_argument("--sail-python", default=".venv-sail/bin/python")
    options = parser.parse_args()
    work = options.work.resolve()
    output = work / "output"
    commands = {c: command(c, work, output, options.sail_python) for c in options.cases or CASES}
    times: dict[str, list[float]] = {case: [] for case in commands}
    pairs_in_large = set()
    # Round by round, so that a slow spell of the machine hits all cases alike.
    for _ in range(options.rounds):
        for case, arguments in commands.items():
            took, pairs = measure(arguments, output)
            times[case].append(took)
            print(f"{case:12} {took:7.1f} s   pairs: {pairs}", flush=True)
            if pairs is not None and (case in _DATA or case.endswith("large")):
                pairs_in_large.add(pairs)
    seconds = {case: statistics.median(found) for case, found in times.items()}
    if len(pairs_in_large) > 1:
        raise SystemExit("The tools disagree on the number of pairs.")
    for name, above, below, sign, bound in TARGETS:
        if above in seconds and below in seconds:
            ratio = seconds[above] / seconds[below]
            met = ratio <= bound if sign == "<=" else ratio >= bound
            print(
                f"{name:42} {ratio:5.2f}   target {sign} {bound:.3g}   {'met' if met else 'MISSED'}"
            )


if __name__ == "__main__":
    main()
