"""The labels of an axis stay apart, whatever room the text beside it leaves."""

from itertools import pairwise

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from dem_spark.report.canvas import Chart, style
from dem_spark.report.dots import Rows
from dem_spark.report.forest import as_ratios


@pytest.mark.parametrize("right", [0.2, 3.0, 3.6])
@pytest.mark.parametrize(
    ("neutral", "low", "high"), [(0, -42, 28), (0, -0.004, 0.0125), (1, 0.85, 1.3), (1, 0.1, 1.9)]
)
def test_the_neutral_value_is_marked_and_no_labels_touch(right, neutral, low, high):
    with style():
        chart = Chart(2)
        axes = Rows(["a row"], 0.3).draw(chart, 0.2, neutral, right)
        axes.plot([low, high], [0, 0])
        if neutral:
            as_ratios(axes)
        FigureCanvasAgg(chart).draw()
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert neutral in axes.get_xticks().round(12)
    assert len(boxes) >= (4 if right < 1 else 1)
    assert all(one.x1 < other.x0 for one, other in pairwise(boxes))
