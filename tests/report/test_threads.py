"""A report neither takes nor changes the caller's settings, also while other threads run."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib

import dem_spark as dem
from tests.conftest import FORMAT_1


def test_reports_drawn_at_once_are_the_same_and_leave_the_callers_settings_alone():
    result = dem.load(FORMAT_1)
    alone, filters, seen = result.report(), list(warnings.filters), set()
    with matplotlib.rc_context({"font.size": 17, "axes.facecolor": "pink"}):
        before = dict(matplotlib.rcParams.copy())
        with ThreadPoolExecutor(3) as pool:
            reports = [pool.submit(result.report) for _ in range(3)]
            while not all(report.done() for report in reports):
                seen.add((matplotlib.rcParams["font.size"], matplotlib.rcParams["svg.fonttype"]))
                matplotlib.rcParams["lines.linewidth"] = before["lines.linewidth"] = len(seen) + 7
                time.sleep(0.01)
        assert dict(matplotlib.rcParams.copy()) == before
    assert [report.result() == alone for report in reports] == [True] * 3
    assert (seen, warnings.filters) == ({(17, "path")}, filters)
    assert type(matplotlib.rcParams) is matplotlib.RcParams
