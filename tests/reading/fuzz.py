"""Feed damaged input to the parsers, under a cap on memory: python -m tests.reading.fuzz N SEED.

Anything but a result or a DemError ends the process with its traceback. No engine starts.
"""

import contextlib
import gzip
import io
import random
import resource
import sys
import tempfile
import zipfile
from collections import Counter
from pathlib import Path

from dem_spark import DemError
from dem_spark.cli import flags
from dem_spark.pipeline.config import with_config
from dem_spark.reading.listing import list_input
from dem_spark.reading.opening import FileInput
from dem_spark.reading.where.rewriting import Rewriter
from dem_spark.reading.where.syntax import parse
from dem_spark.reading.where.terms import Converter, Term
from dem_spark.settings.parsing import parse_study
from tests.reading.exported import FORMS, SETTINGS
from tests.reading.saving import saved, table
from tests.reading.test_where import CORE, FURTHER

PIECES = [*(bytes([c]) for c in b"\"'\n\r,;\t\x00\xff()[]{}:=-.e9`\\"), b"9" * 5000, b"(" * 2000]
PIECES += [
    b"1e999",
    b"31.02.2020",
    b"0001-01-01T00:00+23:59",
    "\u0663\u00b2".encode(),
    b" NOT ",
    b"NULL",
]
YAML = b"treatment: a\ntreated: t\ncovariates: [x]\nbins: {x: [1, 2]}\nna: [1, {x: [9]}]\n"
YAML += b"outcomes: {y: {event: [a, b], no_event: (missing)}}\nrelax: [{drop: [x]}]\n"
FLAGS = b"--outcomes=a (b=c),y=event:a;no_event:b\n--bins=x=1,2\n--na=x=9\n--groups=z=a:1,2;b:3"
KINDS = ["text", "integer", "real", "date", "time", "boolean", "void", None]


def damaged(data, draw):
    data = bytearray(data)
    for _ in range(draw.randint(1, 4)):
        at = draw.randrange(len(data) + 1)
        data[at : at + draw.choice([0, 0, 1, 1, 3, 20])] = draw.choice(
            [b"", draw.randbytes(1), *PIECES]
        )
    return bytes(data)


def read(path, **settings):
    study = parse_study({"input": path, **settings}, has_patients=False)
    FileInput(list_input(study.input.paths), study)


def main(rounds, seed):
    draw, folder = random.Random(seed), Path(tempfile.mkdtemp())
    patients = table(x=[1.5, 2], y=["a", "b"], day=["2020-01-01", "3 May 2021"])
    usual = {"treatment": "arm", "treated": "t", "covariates": ["x", "y", "day"]}
    stata = saved(patients, folder, "dta", value_labels={"id": {0: "zero"}}).read_bytes()
    with zipfile.ZipFile(saved(patients, folder, "xlsx")) as archive:
        book = {name: archive.read(name) for name in archive.namelist()}
    parquet = patients.to_parquet()
    (folder / "stream" / "_spark_metadata").mkdir(parents=True)
    for name in "ab":
        (folder / "stream" / f"{name}.parquet").write_bytes(parquet)

    def written(name, data):
        (folder / name).write_bytes(data)
        return folder / name

    def text():
        form = draw.choice(list(FORMS.values()))
        data = damaged(form if isinstance(form, bytes) else form.encode(), draw)
        data = gzip.compress(data) if draw.random() < 0.1 else data
        read(written("a.csv", data), **SETTINGS, where="day > '2013-01-01'")

    def excel():
        name, stream = draw.choice([*book, *["xl/worksheets/sheet1.xml"] * 9]), io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            for part, data in (book | {name: damaged(book[name], draw)}).items():
                archive.writestr(part, data)
        read(written("a.xlsx", stream.getvalue()), **usual)

    def log():
        written("stream/_spark_metadata/0", damaged(b'v1\n{"path": "file:/a.parquet"}', draw))
        read(folder / "stream", **usual)

    def where():
        condition = draw.choice([*CORE, *FURTHER]).encode()
        condition = parse(
            (damaged(condition, draw) if draw.random() < 0.8 else condition).decode(
                "utf-8", "replace"
            )
        )
        if condition.tree:
            convert = Converter(parse_study(usual))
            rewriter = Rewriter(
                condition.text, lambda n: Term("c", draw.choice(KINDS), column=n), convert, True
            )
            rewriter.condition(condition.tree)

    def command():
        words = damaged(FLAGS, draw).decode("utf-8", "replace").split("\n")
        parse_study({**usual, "covariates": ["x", "z"], **flags.parse(["run", *words])[1]})

    parsers = {
        "text": text,
        "excel": excel,
        "stata": lambda: read(written("a.dta", damaged(stata, draw)), **usual, id="id"),
        "log": log,
        "yaml": lambda: parse_study(with_config(written("a.yaml", damaged(YAML, draw)), {})),
        "where": where,
        "flags": command,
    }
    accepted = Counter()
    resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
    for name, attempt in parsers.items():
        for _ in range(rounds * (10 if name == "where" else 1)):
            with contextlib.suppress(DemError):
                attempt()
                accepted[name] += 1
        print(name, accepted[name])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
