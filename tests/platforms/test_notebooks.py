"""Each notebook runs, and prints what its committed outputs show."""

import copy
import re

import pytest

from tests.conftest import FEW_PARTITIONS, ROOT, needs, with_options

pytestmark = pytest.mark.platform

ON_SAIL = {"vaccination"}
NOTEBOOKS = [
    pytest.param(path, marks=[pytest.mark.on_sail] if path.stem in ON_SAIL else [])
    for path in sorted((ROOT / "notebooks").glob("*.ipynb"))
]


def printed(notebook):
    """But for the engine's version."""
    return [
        re.sub(
            r"by (Spark|Sail) [\d.]+", r"by \1", output.get("text") or output["data"]["text/plain"]
        )
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if output.get("name") != "stderr"
    ]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_the_committed_outputs_are_current(path, submitting, tmp_path):
    if path.stem in ON_SAIL:
        needs("pysail")
    committed = needs("nbformat").read(path, as_version=4)
    client = needs("nbclient").NotebookClient(copy.deepcopy(committed), timeout=900)
    executed = client.execute(cwd=str(tmp_path), env=with_options(submitting, FEW_PARTITIONS))
    assert printed(executed) == printed(committed) != []
