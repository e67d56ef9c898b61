"""The odds ratios of a case-control study: each level of an exposure against the reference."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dem_spark.stats.conditional import Fit, mantel_haenszel
from dem_spark.stats.effects import NO_PAIRS
from dem_spark.stats.level_likelihood import fit_levels
from dem_spark.stats.shapes import Array, Shapes, binary_shapes

# Why an odds ratio is null. They stand in the column `note`.
IS_REFERENCE = "this is the reference level"
NO_DISCORDANCE = (
    "no case differs in it from a control of the same cluster, so the odds ratio is not defined"
)
ONE_SIDED = (
    "wherever a case and a control differ in it, they differ in the same direction, so the odds "
    "ratio is 0 or infinite"
)
LONE_REFERENCE = (
    "the reference level is not found on both sides where a case and a control differ, so no odds "
    "ratio against it is finite: name a commoner level in `reference`"
)
UNLINKED = "no clusters link it to the reference level, so the odds ratio is not defined"
NOT_DIRECT = (
    "it does not meet the reference level in both directions within clusters, so only the "
    "conditional odds ratio is defined"
)
NO_MAXIMUM = "the counts are too far apart for the fit to settle, so there is no odds ratio"


class LevelCounts(NamedTuple):
    """Row i stands for `clusters[i]` matched clusters. The tables have a column for each level."""

    clusters: Array
    cases: Array
    controls: Array

    @classmethod
    def of_binary(cls, shapes: Shapes) -> LevelCounts:
        """The unexposed come first."""
        sides = (np.column_stack([n - shapes.sums[a], shapes.sums[a]]) for a, n in shapes.n.items())
        return cls(shapes.clusters, *sides)

    def among(self, levels: Array | list[int]) -> LevelCounts:
        """The patients with these levels, in the clusters where they still have both groups."""
        cases, controls = self.cases[:, levels], self.controls[:, levels]
        kept = cases.any(axis=1) & controls.any(axis=1)
        return LevelCounts(self.clusters[kept], cases[kept], controls[kept])

    def against(self, level: int, reference: int) -> Shapes:
        """Those of the two levels alone, as a binary exposure."""
        clusters, cases, controls = self.among([level, reference])
        sizes = cases.sum(axis=1), controls.sum(axis=1)
        return binary_shapes(clusters, *sizes, cases[:, 0], controls[:, 0])


class OddsRatios(NamedTuple):
    """In place of a fit comes the reason why there is none."""

    conditional: Fit | str
    mantel_haenszel: Fit | str


def level_odds_ratios(counts: LevelCounts, reference: int, has_pairs: bool) -> list[OddsRatios]:
    """One for each level."""
    fits = _joint_fits(counts, reference) if has_pairs else [NO_PAIRS] * counts.cases.shape[1]
    fits[reference] = IS_REFERENCE
    ratios = []
    for level, fit in enumerate(fits):
        pooled = fit if isinstance(fit, str) else mantel_haenszel(counts.against(level, reference))
        is_indirect = isinstance(fit, Fit) and isinstance(pooled, str)
        ratios.append(OddsRatios(fit, NOT_DIRECT if is_indirect else pooled))
    return ratios


def _joint_fits(counts: LevelCounts, reference: int) -> list[Fit | str]:
    """A level leads to another if one of its cases has a control with that other level.

    A ratio is finite where a path leads from the level to the reference, and one back. As the
    others go to 0 or infinity, the likelihood becomes that of the finite levels' patients alone.
    """
    from scipy.sparse.csgraph import connected_components

    leads = (counts.cases > 0).T.astype(float) @ (counts.controls > 0) > 0
    np.fill_diagonal(leads, False)
    weak, strong = (connected_components(leads, connection=how)[1] for how in ("weak", "strong"))
    finite = np.flatnonzero(strong == strong[reference])
    fits: list[Fit | str] = []
    for level in range(len(leads)):
        if not (leads[level].any() or leads[:, level].any()):
            fits.append(NO_DISCORDANCE)
        elif len(finite) == 1 and (strong == strong[level]).sum() > 1:
            fits.append(LONE_REFERENCE)
        else:
            fits.append(ONE_SIDED if weak[level] == weak[reference] else UNLINKED)
    if len(finite) > 1:
        fit = fit_levels(*counts.among(finite), int(np.searchsorted(finite, reference)))
        for i, level in enumerate(finite.tolist()):
            fits[level] = Fit(float(fit.log_ratios[i]), fit.variances[i]) if fit else NO_MAXIMUM
    return fits
