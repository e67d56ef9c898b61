"""What the card, the page and Table 2 say of the exposures of a case-control study."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from dem_spark.report.reasons import MASKED, masked
from dem_spark.report.shown import Finding, Shown
from dem_spark.report.tables import EffectTable, Table, estimates, p_value
from dem_spark.stats.conditional import CONDITIONAL_ODDS_RATIO, IGNORES_SITE, MH_ODDS_RATIO
from dem_spark.stats.measure import Measure
from dem_spark.study import formats
from dem_spark.study.layout import Status
from dem_spark.study.values import ARMS
from dem_spark.study.words import CASE_WORDS, enumerated, fold

REFERENCE = "1 (reference)"
ALONE = (
    "Each exposure is taken alone: its odds ratio allows for the matching, and not for the other "
    "exposures."
)
UNWEIGHTED = (
    "The odds ratios compare each case with the controls of its own cluster, and use every "
    "matchable patient with no weight. The crude ones ignore the matching."
)

_ARM_OF_AN_EXPORT = "dem_arm"


class Exposure(NamedTuple):
    """One exposure in the whole study."""

    title: str
    tables: list[Table]
    notes: list[str]
    compared: list[Finding]  # its levels, less the reference


def context(shown: Shown) -> Iterator[str]:
    """What a reader must know before the figures."""
    if marked := _case_values(shown):
        yield f"Cases are the patients with {marked}."
    if shown.analysis.outcomes:
        yield ALONE
    if Status.MISSING_SOME_OUTCOMES.label in shown.patients.reasons:
        yield "Patients who lack one exposure are left out of all (`missing_outcomes`)."
    if shown.analysis.site and shown.analysis.outcomes:
        yield "The intervals and p-values do not allow for the sites."


def marking(shown: Shown, arm: str) -> str:
    """The column and the values that mark the cases, or the controls."""
    return f"{shown.names.column(shown.analysis.treatment)} = {_values(shown, arm)}"


def _values(shown: Shown, arm: str) -> str:
    value = str(getattr(shown.analysis, arm))
    return shown.names.either(shown.analysis.treatment, shown.analysis.pooled.get(value, [value]))


def _case_values(shown: Shown) -> str:
    """It is empty where the value speaks for itself."""
    return "" if fold(_values(shown, "treated")) in CASE_WORDS else marking(shown, "treated")


def lead(shown: Shown) -> Finding:
    """The first exposure's first level that has an estimate, or else its first."""
    first = shown.compared[0]
    return next((f for f in shown.compared if f.outcome == first.outcome and f.known), first)


def headline(shown: Shown) -> str:
    """The first exposure's finding, in one sentence."""
    cases, controls = shown.patients.matchable
    among = f"Among {cases} cases and {controls} controls who have a match"
    finding = lead(shown)
    if finding.masked:
        return (
            f"{among}, the odds ratio of {finding.name} is masked, because it would reveal a count "
            f"below {shown.min_cell}."
        )
    row = finding.effects[CONDITIONAL_ODDS_RATIO]
    if row["estimate"] is None:
        return f"{among}, there is no estimate for {finding.name}: {row['note']}."
    estimate, *limits = CONDITIONAL_ODDS_RATIO.amounts(row)
    interval = f"{shown.confidence} CI {' to '.join(limits)}" if limits else "no interval"
    return f"{among}, the conditional odds ratio of {finding.name} was {estimate} ({interval})."


def exposures(shown: Shown) -> list[Exposure]:
    parts = []
    for name, group in groupby(shown.overall, lambda finding: finding.outcome.name):
        levels = list(group)
        compared = [finding for finding in levels if not finding.is_reference]
        title = shown.names.column(name) if levels[0].outcome.has_levels else levels[0].name
        counts = [["Matchable", *shown.labels.values()], *map(_counts, levels)]
        tables = [_ratios(shown, levels), counts]
        parts.append(Exposure(title, tables, list(_notes(compared)), compared))
    return parts


def _level(finding: Finding) -> str:
    if finding.level is None:
        return "Exposed"
    return finding.names.value(finding.outcome.name, finding.level)


def _counts(finding: Finding) -> list[str]:
    if not finding.summary:
        return [_level(finding), *(finding.events or [""] * len(ARMS))]
    shares = (formats.percent(finding.summary[f"mean_{arm}"]) for arm in ARMS)
    return [_level(finding), *(f"{n} ({s})" for n, s in zip(finding.events, shares, strict=True))]


def _ratios(shown: Shown, levels: list[Finding]) -> Table:
    rows = EffectTable([["", f"Matched ({shown.confidence} CI)", "", "Crude"]])
    for measure in (CONDITIONAL_ODDS_RATIO, MH_ODDS_RATIO):
        if levels[0].outcome.has_levels:
            rows.append([measure.label, "", "", ""])
            rows += [[f"  {_level(finding)}", *_cells(finding, measure)] for finding in levels]
        else:
            rows.append([measure.label, *_cells(levels[0], measure)])
    return rows


def _cells(finding: Finding, measure: Measure) -> list[str]:
    if finding.is_reference:
        return [REFERENCE, "", ""]
    matched, crude = estimates(finding, measure)
    return [matched, p_value(finding.effects[measure]), crude if measure == finding.measure else ""]


def _notes(compared: list[Finding]) -> Iterator[str]:
    for finding in compared:
        notes = dict.fromkeys(row["note"] for row in finding.effects.values())
        yield from (f"For {finding.name}, {n}." for n in notes if n not in (None, IGNORES_SITE))


def table2(shown: Shown) -> Table:
    """A row for each binary exposure and each level, with its note."""
    interval = f"({shown.confidence} CI)"
    table = [
        [
            "Exposure",
            *(f"{label}, matchable" for label in shown.labels.values()),
            f"{CONDITIONAL_ODDS_RATIO.label} {interval}",
            "p",
            f"{MH_ODDS_RATIO.label} {interval}",
            f"Crude odds ratio {interval}",
            "Note",
        ],
        [shown.phrases.matchable_row, *shown.patients.matchable, *[""] * 4, ALONE],
    ]
    for name, levels in groupby(shown.overall, lambda finding: finding.outcome.name):
        for number, finding in enumerate(levels):
            if finding.outcome.has_levels and not number:
                table.append([shown.names.column(name)])
            level, *counts = _counts(finding)
            label = f"  {level}" if finding.outcome.has_levels else finding.name
            table.append([label, *counts, *_in_table2(finding)])
    return [[*map(str, row), *[""] * (len(table[0]) - len(row))] for row in table]


def _in_table2(finding: Finding) -> list[str]:
    if finding.is_reference:
        return [REFERENCE, "", REFERENCE, REFERENCE]
    conditional, pooled = (
        masked(finding.masked_for) if finding.masked_for else measure.text(row)
        for measure, row in finding.effects.items()
    )
    measure = finding.measure
    crude = MASKED if finding.crude_masked else measure.text(finding.crude[measure])
    notes = dict.fromkeys(filter(None, (row["note"] for row in finding.effects.values())))
    return [conditional, p_value(finding.effects[measure]), pooled, crude, "; ".join(notes)]


def matching(shown: Shown) -> Iterator[str]:
    """The opening of the methods paragraph."""
    yield (
        "In this matched case-control study, we compared each case with all the controls of its "
        "cluster, and left out the clusters that lacked a case or a control."
    )
    if marked := _case_values(shown):
        yield f"Cases were the patients with {marked}."
    if shown.has_sets:
        columns = enumerated(list(map(shown.names.column, shown.analysis.keys)))
        yield f"A matched set was the patients with one value of {columns}."
    if shown.analysis.case == _ARM_OF_AN_EXPORT:
        yield (
            "The sets came from a drawn matching, in which a person may recur: as a control in "
            "several sets, or also as a case. Each appearance counts as a patient."
        )


def estimation(shown: Shown) -> Iterator[str]:
    """What the methods paragraph says of the exposures."""
    outcomes, reasons = shown.analysis.outcomes, shown.patients.reasons
    names = [shown.names.column(exposure.name) for exposure in outcomes]
    yield f"The {'exposures were' if names[1:] else 'exposure was'} {enumerated(names)}."
    if Status.MISSING_SOME_OUTCOMES.label in reasons:
        yield "Patients who lacked any exposure were excluded from the analysis of all."
    elif Status.MISSING_OUTCOMES.label in reasons:
        yield f"Patients who lacked {'every exposure' if names[1:] else 'it'} were excluded."
    yield (
        "Odds ratios are from conditional logistic regression with the exact conditional "
        "likelihood and a stratum for each cluster, using all matchable patients with no weights, "
        f"with {shown.confidence} Wald intervals. Each exposure was taken alone, with no "
        "adjustment for any other. Beside them we give the Mantel–Haenszel odds ratio, with the "
        "variance of Robins, Breslow and Greenland, and the crude one, which ignores the matching."
    )
    for exposure in outcomes:
        yield from exposure.method(shown.names)
    if shown.analysis.site:
        yield "The intervals do not allow for the sites."
    if shown.analysis.by:
        yield "Each subgroup was fitted on its own."
