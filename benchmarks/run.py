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
import sysconfig
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pyarrow.csv
import pyarrow.dataset

import dem_spark as dem
from benchmarks import campaign
from benchmarks.data import COVARIATES, DESCRIBED, OUTCOMES, WIDE_COVARIATES, write_flags
from benchmarks.resident import resident_bytes
from dem_spark.engine.spark import SHORT_RUN_BYTES, local_settings

HERE = Path(__file__).parent

# Each ratio: its name, the two cases whose times are divided, and its target if it has one.
RATIOS = [
    ("MatchIt over 10M rows, no weights", "matchit", "large", ">= 18"),
    ("MatchIt over 10M rows with weights", "matchit", "weights", ">= 9"),
    ("MatchIt over the same CSV, no weights", "matchit", "csv", ""),
    ("MatchIt's best case over no weights", "rds", "large", ""),
    ("MatchIt's best case over weights", "rds", "weights", ""),
    ("One CSV over Parquet, no weights", "csv", "large", "<= 2.5"),
    ("100M over 10M rows, with weights", "huge", "weights", "<= 10"),
    ("10M rows, no weights, over DuckDB", "large", "duckdb", "<= 1.8"),
    ("Half in one cluster over the even case", "skewed", "weights", "<= 1.3"),
    ("10 outcomes over one", "outcomes", "large", "<= 2"),
    ("A time outcome over a binary one", "time", "large", "<= 2"),
    ("The same from dates, with competing events", "dates", "large", ""),
    ("Three outcomes from dates over a binary one", "dated", "large", "<= 4"),
    ("20 described columns and 500 sites, 5M rows", "paper", "half", "<= 3"),
    ("The 500 sites alone", "sites", "half", ""),
    ("The 20 described columns alone", "described", "half", ""),
    ("2,000 CSV files over one, 300,000 rows", "files", "file", "<= 3"),
    ("diagnose with 300 covariates over 30", "diagnose300", "diagnose30", "<= 10"),
    ("Spark over Sail, 17,427 rows", "spark-small", "small", ">= 3"),
    ("Spark over its floor, 17,427 rows", "spark-small", "floor-small", "<= 2"),
    ("Spark over its floor, 10M rows", "spark-large", "floor-large", "<= 1.4"),
    ("Spark over its floor, 200 covariates", "spark-wide", "floor-wide", "<= 2"),
    ("One random matching over risk sets, 1M people", "loop-campaign", "campaign", ">= 1"),
    ("The same in 200 large clusters", "loop-crowded", "crowded", ">= 1"),
    ("Risk sets of 10M over 1M people", "campaign10m", "campaign", "<= 12"),
    ("The same in 200 large clusters", "crowded10m", "crowded", "<= 12"),
    ("Age within 2 years over exact age, 10M rows", "within", "large", "<= 2"),
    ("Also a date within 30 days, 10M over 1M rows", "near10m", "near1m", "<= 12"),
    ("The same with only two exact covariates", "dense10m", "dense1m", "<= 12"),
]
# The cases whose peak memory has a target, in GB.
PEAKS = {"campaign10m": 8, "crowded10m": 8}
# Those whose time has one, in seconds.
TIMES = {"demo": 60}
CASES = list(dict.fromkeys([*(case for ratio in RATIOS for case in ratio[1:3]), *TIMES]))

_HEAP = "4g"
_SAMPLE_SECONDS = 0.25
_ONCE_FROM_SECONDS = 60  # A case that takes so long is left out of the later rounds.
_COMMAND = (sys.executable, "-m", "dem_spark")
_DIAGNOSED = {"diagnose30": 30, "diagnose300": 300}
_OUTCOMES = {
    "outcomes": ",".join(OUTCOMES),
    "time": "stroke=time:days;at:365,1825",
    "dates": "status=time:last_seen;since:operated;event:stroke;censored:alive;at:365,1825",
    "dated": "stroke=date:stroke_date;competing:death_date,died=date:death_date,"
    "either=date:stroke_date,death_date",
}
_SITE, _DESCRIBE = "--site=hospital", f"--describe={','.join(DESCRIBED)}"
_FURTHER = {
    "sites": [_SITE],
    "described": [_DESCRIBE],
    "paper": [_SITE, _DESCRIBE],
    "dated": ["--follow-up=since:operated;until:emigrated,2023-12-31;at:1 year,5 years"],
}
# The data of each case that is not named after them.
_DATA = {
    **dict.fromkeys(("weights", *_OUTCOMES, "csv", "matchit", "rds", "duckdb"), "large"),
    **dict.fromkeys(("sites", "described", "paper"), "half"),
    "file": "files",
}
_FILES = 2_000


class Tolerant(NamedTuple):
    data: str
    covariates: list[str]
    within: tuple[str, ...] = ("age=2", "operated=30")


_NEAR, _DENSE = [*COVARIATES, "operated"], ["age", "sex", "nyha", "operated"]
_TOLERANT = {
    "within": Tolerant("large", COVARIATES, ("age=2",)),
    "near1m": Tolerant("million", _NEAR),
    "near10m": Tolerant("large", _NEAR),
    "dense1m": Tolerant("million", _DENSE),
    "dense10m": Tolerant("large", _DENSE),
}


class Measured(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of the process and its engine together
    pairs: int | None


def data(work: Path, name: str) -> Path:
    folder = work / name
    if not (folder / "_SUCCESS").exists():
        module = "benchmarks.campaign" if name in campaign.TIMED else "benchmarks.data"
        subprocess.run([sys.executable, "-m", module, name, folder], check=True)
    return folder


def write_csv(source: Path, target: Path) -> None:
    partial = source.with_suffix(".partial")
    used = ["patient", *COVARIATES, "therapy", "death"]
    columns = None if source.name in campaign.TIMED else used
    rows = pyarrow.dataset.dataset(source).scanner(columns=columns).to_reader()
    with pyarrow.csv.CSVWriter(partial, rows.schema) as writer:
        for batch in rows:
            writer.write_batch(batch)
    partial.rename(target)


def csv(source: Path) -> Path:
    target = source.with_suffix(".csv")
    if not target.exists():
        # Not in this process, whose peak memory every case would inherit as its own.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_csv, source, target).result()
    return target


def csv_files(source: Path) -> Path:
    """The same rows in many files, each with the header."""
    target, partial = source.with_suffix(".many"), source.with_suffix(".cut")
    if not target.exists():
        header, *lines = csv(source).read_text().splitlines(keepends=True)
        partial.mkdir(exist_ok=True)
        for number in range(_FILES):
            (partial / f"{number:04}.csv").write_text("".join([header, *lines[number::_FILES]]))
        partial.rename(target)
    return target


def rds(source: Path) -> Path:
    target = source.with_suffix(".rds")
    if not target.exists():
        subprocess.run(["Rscript", HERE / "matchit.R", "prepare", csv(source), target], check=True)
    return target


def diagnosed(work: Path, covariates: int) -> Path:
    """A stored result with so many covariates."""
    result, source = work / f"flags{covariates}", work / f"flags{covariates}.parquet"
    if not result.exists():
        with ProcessPoolExecutor(1) as pool:
            names = pool.submit(write_flags, source, covariates).result()
        study = ["--treatment=therapy", "--treated=1", f"--covariates={','.join(names)}"]
        arguments = [*_COMMAND, *study, f"--input={source}", f"--output={result}", "--no-weights"]
        subprocess.run(arguments, check=True, capture_output=True)
    return result


def data_of(case: str) -> str:
    if case in _TOLERANT:
        return _TOLERANT[case].data
    size = case.rpartition("-")[2]
    return _DATA.get(size, size)


def command(case: str, work: Path, output: Path) -> list[object]:
    if case in _DIAGNOSED:
        return [*_COMMAND, "diagnose", diagnosed(work, _DIAGNOSED[case])]
    if case == "demo":
        script = 'git clone --quiet "$1" "$2" && make -C "$2" demo'
        return ["sh", "-c", script, "sh", HERE.parent, output]
    kind, _, size = case.rpartition("-")
    source = data(work, data_of(case))
    if kind == "loop":
        return ["Rscript", HERE / "one_matching.R", csv(source)]
    if case in campaign.TIMED:
        run = [f"--input={source}", f"--output={output}", "--quiet", "--no-weights"]
        return [*_COMMAND, *run, *campaign.STUDY]
    covariates, within = ",".join(WIDE_COVARIATES if size == "wide" else COVARIATES), []
    if case in _TOLERANT:
        covariates = ",".join(_TOLERANT[case].covariates)
        within = [f"--within={tolerance}" for tolerance in _TOLERANT[case].within]
    if kind == "floor":
        input_bytes = sum(file.stat().st_size for file in source.glob("*.parquet"))
        settings = json.dumps(local_settings(_HEAP, input_bytes < SHORT_RUN_BYTES))
        return [sys.executable, HERE / "floor.py", settings, source, covariates, output]
    if case in ("matchit", "rds"):
        return ["Rscript", HERE / "matchit.R", (rds if case == "rds" else csv)(source), covariates]
    if case == "duckdb":
        return [sys.executable, HERE / "counts.py", source, covariates, output]
    if as_text := {"csv": csv, "file": csv, "files": csv_files}.get(case):
        source = as_text(source)
    return [
        *(*_COMMAND, f"--output={output}", "--quiet"),
        *(("--engine=spark", f"--memory={_HEAP}") if kind else ()),
        f"--input={source}",
        *("--treatment=therapy", "--treated=TF-AVI", "--control=SAVR", "--id=patient"),
        f"--covariates={covariates}",
        *within,
        f"--outcomes={_OUTCOMES.get(size, 'death')}",
        *_FURTHER.get(size, ()),
        f"--weights={size in ('small', 'weights', 'skewed', 'huge')}",
    ]


def warm_up(arguments: list[object]) -> None:
    """Read the libraries and the input, so that no case depends on what ran before it."""
    named = [Path(str(word).removeprefix("--input=")) for word in arguments if "/" in str(word)]
    inputs = [path for path in named if path.is_absolute() and path != HERE.parent]
    for path in (Path(sysconfig.get_path("platlib")), *inputs):
        for file in filter(Path.is_file, [path, *path.rglob("*")]):
            with file.open("rb") as stream:
                while stream.read(1 << 20):
                    pass


def measure(arguments: list[object], output: Path) -> Measured:
    shutil.rmtree(output, ignore_errors=True)
    warm_up(arguments)
    os.sync()
    ended, sizes = threading.Event(), []

    def sample(process: int) -> None:
        while not ended.wait(_SAMPLE_SECONDS):
            sizes.append(resident_bytes(process))

    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        with subprocess.Popen(list(map(str, arguments)), stdout=log, stderr=log) as process:
            sampler = threading.Thread(target=sample, args=[process.pid])
            sampler.start()
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            ended.set()
            sampler.join()
        log.seek(0)
        said = log.read()
    if status:
        raise SystemExit(f"{arguments} failed:\n{said[-3000:]}")
    gigabytes = max([*sizes, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)]) / 1e9
    if (output / "manifest.json").exists():
        return Measured(seconds, gigabytes, int(dem.load(output).summary.pairs[0]))
    printed = re.search(r"^pairs (\d+)", said, re.MULTILINE)
    return Measured(seconds, gigabytes, int(printed[1]) if printed else None)


def report(runs: dict[str, list[Measured]]) -> None:
    seconds = {case: statistics.median(run.seconds for run in own) for case, own in runs.items()}
    print("\ncase           median   peak")
    for case, own in runs.items():
        peak, verdict = max(run.gigabytes for run in own), ""
        if case in PEAKS:
            verdict = f"   target < {PEAKS[case]} GB   {'met' if peak < PEAKS[case] else 'MISSED'}"
        if case in TIMES:
            met = seconds[case] < TIMES[case]
            verdict = f"   target < {TIMES[case]} s   {'met' if met else 'MISSED'}"
        print(f"{case:13} {seconds[case]:5.1f} s {peak:5.1f} GB{verdict}")
    for name, above, below, target in RATIOS:
        if above in seconds and below in seconds:
            ratio, verdict = seconds[above] / seconds[below], ""
            if target:
                sign, bound = target.split()
                met = ratio <= float(bound) if sign == "<=" else ratio >= float(bound)
                verdict = f"   target {target}   {'met' if met else 'MISSED'}"
            print(f"{name:48} {ratio:5.2f}{verdict}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: all of {' '.join(CASES)}")
    parser.add_argument("--rounds", type=int, default=3, help="the median of each case counts")
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    options = parser.parse_args()
    work = options.work.resolve()
    output = work / "output"
    commands = {case: command(case, work, output) for case in options.cases or CASES}
    runs: dict[str, list[Measured]] = {case: [] for case in commands}
    pairs: dict[str, int] = {}
    # Round by round, so that a slow spell of the machine hits all cases alike.
    for _ in range(options.rounds):
        for case, arguments in commands.items():
            if runs[case] and runs[case][0].seconds >= _ONCE_FROM_SECONDS:
                continue
            run = measure(arguments, output)
            runs[case].append(run)
            print(f"{case:13} {run.seconds:7.1f} s   pairs: {run.pairs}", flush=True)
            study = case if case in _TOLERANT else data_of(case)
            if run.pairs is not None and pairs.setdefault(study, run.pairs) != run.pairs:
                raise SystemExit("The tools disagree on the number of pairs.")
    report(runs)


if __name__ == "__main__":
    main()
