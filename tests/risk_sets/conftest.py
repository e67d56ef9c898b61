import json

import pytest

from tests.conftest import SHARED_DATA


@pytest.fixture(scope="session")
def known_studies():
    """Studies with their figures, which were computed independently."""
    file = SHARED_DATA / "designs_expected.json"
    if not file.exists():
        pytest.skip("the campaigns are not in ../shared/data; they are not part of this repository")
    return json.loads(file.read_text())
