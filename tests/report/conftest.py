import os

import pytest

from tests.report.records import Records


@pytest.fixture(scope="session")
def records(request, tmp_path_factory):
    """With DEM_TEST_RECORD, the studies that the tests ask for are computed and stored."""
    folder = tmp_path_factory.mktemp("records")
    if os.getenv("DEM_TEST_RECORD"):
        recording = Records(folder, request.getfixturevalue("spark"))
        yield recording
        recording.pack()
    else:
        stored = Records(folder)
        stored.unpack()
        yield stored
