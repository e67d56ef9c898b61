"""A time outcome on the card, in the report and in its figure."""

import re

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.report.figures import plot
from dem_spark.report.masking import mask
from dem_spark.result.interface import record_of
from tests.cohorts import row_of
from tests.conftest import FORMAT_1

# With 200 in each group and no censoring before the end, each event adds 1/200 to the risk.
TREATED = [*range(1, 41), 101, 102, *range(150, 190, 2), 295]
CONTROL = [*range(2, 62, 2), *range(160, 180)]


@pytest.fixture(scope="module")
def result(records):
    times = [
        (arm, t) for arm, own in (("t", TREATED), ("c", CONTROL)) for t in (own + [300] * 200)[:200]
    ]
    patients = pd.DataFrame(times, columns=["arm", "<b>days"]).assign(ward=1)
    patients["died"] = patients["<b>days"] < 300
    outcome = {"time": "<b>days", "at": [70, 120, 200, 400]}
    return records.match(patients, covariates=["ward"], outcomes={"died": outcome})


def drawn(chart):
    return [np.array(line.get_data()) for line in chart.axes[0].lines]


def test_the_card_leads_with_the_risks(result):
    assert re.search(r"died\n +arm=t +arm=c\n +Risk by time 70 +20.0% +15.0%\n", repr(result))
    ratio = row_of(result.effects, measure="hazard_ratio")
    assert f"{ratio.estimate:.2f} ({ratio.ci_low:.2f} to {ratio.ci_high:.2f})" in repr(result)
    assert re.search(r"Risk by time 400 +n/a +n/a", repr(result))
    assert "For 'died at 400', the horizon lies past" in " ".join(result.warnings)


def test_the_report_has_the_curves_and_describes_the_method(result):
    page = result.report()
    assert "Cumulative incidence of died" in page and "<b>days" not in page
    assert "risk of died by time 200 was 31.0% with arm=t and 25.0% with arm=c" in page
    assert all(words in page for words in ("Kaplan–Meier", "Efron", "restricted means"))


def test_no_two_shown_risks_differ_by_a_small_count(result):
    for (times, risks), at_horizons in zip(
        drawn(result.plot("survival")), ([40, 62], [30, 50]), strict=True
    ):
        events = np.unique(np.round([*200 * risks, *at_horizons], 6))
        assert len(events) > 8 and np.diff(events).min() >= 5
        assert np.interp([70, 200], times, 200 * risks) == pytest.approx(at_horizons)
    page = re.sub("<[^>]+>", " ", result.report())
    assert re.search(r"Risk by time 120 +masked", page) and "21.0%" not in page
    assert re.search(r"with the event +masked", page)  # 63, less the 62 of the curve


def test_numbers_at_risk_are_rounded_where_few_left_between_them(result):
    texts = [text.get_text() for text in result.plot("survival").texts]
    assert {"200", "~160", "~170"} <= set(texts) and "158" not in texts


def test_with_no_min_cell_every_step_is_drawn(result):
    (times, risks), _ = drawn(plot(record_of(result).shown(masked=False), "survival"))
    assert list(times[1:][np.diff(risks) > 0]) == TREATED


def test_a_curve_of_too_few_events_is_not_drawn(result):
    record = record_of(result)
    shown = mask(record.manifest, record.tables, record.layout.study, 51)
    assert "Masked" in plot(shown, "survival").svg()


def test_each_plot_names_the_outcome_that_it_needs(result):
    with pytest.raises(dem.DemError, match=r"use plot\('survival'\)"):
        result.plot("distribution")
    with pytest.raises(dem.DemError, match="has a `time`"):
        dem.load(FORMAT_1).plot("survival")
