"""Results for the tests of the report, stored so that these tests need no engine.

The archive has a folder for each study, named by a hash of its patients and settings. It holds
both, and the result without its large tables and its page. `make records` writes it anew.
"""

import ast
import hashlib
import io
import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import match

ARCHIVE = Path(__file__).with_name("records.tar.xz")
ADVICE = "Run `make records`, and commit tests/report/records.tar.xz."


class Records:
    """Given a session, it computes the studies that it lacks."""

    def __init__(self, folder, spark=None):
        self.folder, self._spark = folder, spark

    def match(self, patients, **settings):
        described = f"{patients.to_csv(index=False)}{settings!r}"
        study = self.folder / hashlib.sha256(described.encode()).hexdigest()[:12]
        if not study.exists():
            if not self._spark:
                pytest.fail(f"This study has no stored record. {ADVICE}")
            study.mkdir()
            patients.to_parquet(study / "patients.parquet", index=False, compression=None)
            (study / "settings.txt").write_text(repr(settings), encoding="utf-8")
            store(compute(self._spark, study), study / "result")
        return dem.load(study / "result")

    def unpack(self):
        with tarfile.open(ARCHIVE) as archive:
            for member in archive:
                (self.folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (self.folder / member.name).write_bytes(archive.extractfile(member).read())

    def pack(self):
        """The archive gets no owners or times. Like files lie together, where they shrink most."""
        names = (path.relative_to(self.folder) for path in self.folder.rglob("*") if path.is_file())
        with tarfile.open(ARCHIVE, "w:xz") as archive:
            for name in sorted(names, key=lambda name: (name.parts[1:], name)):
                data, member = (self.folder / name).read_bytes(), tarfile.TarInfo(name.as_posix())
                assert str(self.folder).encode() not in data, f"{name} holds a path of this machine"
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))


def compute(spark, study):
    """The result of the patients and settings in the study's folder."""
    settings = ast.literal_eval((study / "settings.txt").read_text(encoding="utf-8"))
    patients = pd.read_parquet(study / "patients.parquet")
    return match(spark, patients, **settings, weights=False)


def store(result, output):
    """Write as much of the result as the report needs."""
    manifest = result.write(output).manifest
    for name, table in list(manifest["tables"].items()):
        if "sha256" not in table:  # Only the small tables have a checksum.
            shutil.rmtree(output / name)
            del manifest["tables"][name]
    (output / "manifest.json").write_text(json.dumps(manifest, indent=1))
    (output / "report.html").write_text("")
