"""Which design a study has. A new one is a `Design` in a file beside this, and is chosen here."""

from __future__ import annotations

from dem_spark.designs.base import Design
from dem_spark.designs.exact import ExactDesign
from dem_spark.designs.relaxed import RelaxedDesign
from dem_spark.designs.risk_sets import RiskSetDesign
from dem_spark.designs.tolerance import ToleranceDesign
from dem_spark.study.layout import Layout


def design_of(layout: Layout) -> Design:
    if layout.analysis.treated_on:
        return RiskSetDesign(layout)
    if layout.analysis.tolerances:
        return ToleranceDesign(layout)
    return RelaxedDesign(layout) if layout.analysis.relax else ExactDesign(layout)
