"""The stored records are what the engine gives today."""

import json

import pandas as pd
import pytest

import dem_spark as dem
from tests.report.records import ADVICE, compute, store


def lasting_facts(result):
    """The manifest, without what depends on the machine or on whether the result was written."""
    return json.loads(json.dumps(result.manifest | {"versions": None, "tables": None}))


@pytest.mark.thorough
def test_no_stored_record_is_stale(spark, records, tmp_path):
    studies = sorted(records.folder.iterdir())
    # Writing draws the report, which takes long, so one study tells which small tables there are.
    store(compute(spark, studies[0]), tmp_path / "out")
    names = dem.load(tmp_path / "out").manifest["tables"].keys()
    for study in studies:
        stored, fresh = dem.load(study / "result"), compute(spark, study)
        assert lasting_facts(stored) == lasting_facts(fresh), ADVICE
        assert stored.manifest["tables"].keys() == names, ADVICE
        for name in names:
            one, other = getattr(stored, name), getattr(fresh, name)
            said = f"{ADVICE} The table {name}"
            pd.testing.assert_frame_equal(one, other, rtol=1e-9, atol=1e-12, obj=said)
