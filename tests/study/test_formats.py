"""The digits of estimates and shares."""

import pytest

from dem_spark.outcomes.binary import RISK_DIFFERENCE, RISK_RATIO
from dem_spark.outcomes.continuous import MEAN_DIFFERENCE
from dem_spark.study import formats


@pytest.mark.parametrize(
    ("measure", "figures", "text"),
    [
        (MEAN_DIFFERENCE, (1.91, -7.33, 11.16), "+1.91 (-7.33 to +11.16)"),
        (MEAN_DIFFERENCE, (1500.21, 1500.1, 1500.32), "+1,500.21 (+1,500.10 to +1,500.32)"),
        (MEAN_DIFFERENCE, (5.5, 0.004, 10.996), "+5.500 (+0.004 to +10.996)"),
        (MEAN_DIFFERENCE, (5.5, 0, 11), "+5.50 (0.00 to +11.00)"),
        (MEAN_DIFFERENCE, (0.4, -120, 120.8), "+0.4 (-120.0 to +120.8)"),
        (MEAN_DIFFERENCE, (-1e-17, -2, 2), "0.00 (-2.00 to +2.00)"),
        (MEAN_DIFFERENCE, (2e-9, -1e-9, 5e-9), "+2.00e-09 (-1.00e-09 to +5.00e-09)"),
        (MEAN_DIFFERENCE, (2, None, None), "+2.00 (no interval)"),
        (RISK_DIFFERENCE, (-0.00041, -0.0449, 0.0441), "-0.04 points (-4.49 to +4.41)"),
        (RISK_RATIO, (0.67, 0.45, 0.9996), "0.6700 (0.4500 to 0.9996)"),
        (RISK_RATIO, (0.2, 0.031, 1.29), "0.200 (0.031 to 1.290)"),
        (RISK_RATIO, (30, 4.5, 200), "30.00 (4.50 to 200.00)"),
        (RISK_RATIO, (1.002, 0.81, 1.23), "1.00 (0.81 to 1.23)"),
    ],
)
def test_an_estimate_and_its_limits_have_the_same_digits(measure, figures, text):
    assert measure.text(dict(zip(("estimate", "ci_low", "ci_high"), figures, strict=True))) == text


def test_a_share_reads_as_none_or_all_only_if_it_is():
    shares = [0, 4e-7, 0.5, 0.9994, 0.9996, 0.9999996, 1 - 2e-16, 1]
    texts = ["0.0%", "0.000040%", "50.0%", "99.9%", "99.96%", "99.99996%", "100.0%", "100.0%"]
    assert list(map(formats.percent, shares)) == texts
