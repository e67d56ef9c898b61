"""Tables that other programs write, and a study of them."""

import shutil
import uuid

import pandas as pd
import pyarrow as pa

from tests.cohorts import match, registry
from tests.conftest import needs

FIRST = registry(60)
LATER = registry(40, seed=2).assign(id=lambda rows: rows.id + 60, death=1)
BOTH = pd.concat([FIRST, LATER])


def arrow(patients):
    return pa.Table.from_pydict(patients.to_dict("list"))


def study(spark, patients=None, **settings):
    usual = {"covariates": ["sex"], "outcomes": ["death"], "id": "id"}
    return match(spark, patients, **usual | settings)


def counts(patients):
    """The rows and the deaths, of a table of pandas or of Spark."""
    if not isinstance(patients, pd.DataFrame):
        patients = pd.DataFrame(patients.select("death").collect(), columns=["death"])
    return len(patients), patients.death.sum()


def assert_is_of(result, patients):
    deaths, crude = patients.groupby("arm").death.sum(), result.crude.iloc[0]
    assert (crude.events_treated, crude.events_control) == (deaths["t"], deaths["c"])
    assert result.manifest["rows"]["read"] == len(patients)


class Table:
    def by_path(self, spark):
        return {"input": self.folder}

    def by_name(self, spark):
        name = f"patients {uuid.uuid4().hex}"
        spark.sql(f"CREATE TABLE `{name}` USING {self.format} LOCATION '{self.folder.as_uri()}'")
        return {"table": f"default.`{name}`"}


class Delta(Table):
    format, words = "delta", "version {} of a Delta table"

    def __init__(self, root):
        self.folder, self.library = root / "patients", needs("deltalake")
        self.append(FIRST)

    @property
    def table(self):
        return self.library.DeltaTable(self.folder)

    @property
    def version(self):
        return self.table.version()

    def append(self, patients):
        self.library.write_deltalake(self.folder, arrow(patients), mode="append")

    def replace_and_clear(self, patients):
        self.library.write_deltalake(self.folder, arrow(patients), mode="overwrite")
        assert self.table.vacuum(0, dry_run=False, enforce_retention_duration=False)

    def make_anew(self, patients):
        shutil.rmtree(self.folder)
        self.append(patients)


class Iceberg(Table):
    format, words = "iceberg", "snapshot {} of an Iceberg table"

    def __init__(self, root):
        self.catalog = needs("pyiceberg.catalog.sql").SqlCatalog(
            "test", uri=f"sqlite:///{root}/catalog.db", warehouse=f"file://{root}"
        )
        self.catalog.create_namespace("registry")
        self.folder = root / "patients"
        self._create(FIRST)

    def _create(self, patients):
        self.table = self.catalog.create_table(
            "registry.patients", arrow(patients).schema, location=f"file://{self.folder}"
        )
        self.append(patients)

    @property
    def version(self):
        return self.table.current_snapshot().snapshot_id

    @property
    def metadata(self):
        return self.table.metadata_location.removeprefix("file://")

    def append(self, patients):
        self.table.append(arrow(patients))

    def replace_and_clear(self, patients):
        """The snapshots stay listed, as they do when a store's lifecycle rule removes files."""
        files = list((self.folder / "data").iterdir())
        self.table.overwrite(arrow(patients))
        for file in files:
            file.unlink()

    def expire(self, snapshot):
        self.table.maintenance.expire_snapshots().by_id(snapshot).commit()

    def make_anew(self, patients):
        self.catalog.drop_table("registry.patients")
        self._create(patients)
