"""What a reader must know before comparing one analysis with the others.

Each is held against the first analysis, and each outcome against the first that has it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from dem_spark.checks.diagnostic import Severity
from dem_spark.collation.named import NamedResult, time_unit
from dem_spark.outcomes.base import Outcome
from dem_spark.reading.cleaning.vocabulary import alike
from dem_spark.report import case_control, tolerances, wording
from dem_spark.report.shown import Shown
from dem_spark.stats.tables import SmallTables
from dem_spark.study.definition import Analysis, agreed_fields
from dem_spark.study.values import ARMS
from dem_spark.study.yaml_text import as_typed, differing

# A month is a twelfth of a year. Follow-ups of one study seldom differ so much.
_TIMES_APART = 10


class Caution(NamedTuple):
    text: str
    outcome: str | None = None  # With none, it concerns all of the analysis' estimates.
    changes_meaning: bool = True  # whether the figures stand for something else than the others


def cautions_of(result: NamedResult, results: Sequence[NamedResult], masked: bool) -> list[Caution]:
    earlier = results[: results.index(result)]
    cautions = list(_of_study(result, earlier[0], masked)) if earlier else []
    for outcome in result.analysis.outcomes:
        for other in earlier:
            if theirs := other.analysis.outcome(outcome.name):
                texts = _of_outcome(result, outcome, other, theirs, masked)
                cautions += [Caution(text, outcome.name) for text in texts]
                break
    remarks = [*_repeats(result, earlier), *_of_result(result.shown(masked))]
    return cautions + [Caution(text, changes_meaning=False) for text in remarks]


def concerning(cautions: Iterable[Caution], outcome: str | None) -> list[Caution]:
    return [caution for caution in cautions if caution.outcome in (None, outcome)]


def warnings_of(shown: Shown) -> list[str]:
    """Those that change how the figures read, apart from the remaining imbalance."""
    return [text for text, severity in shown.warnings if severity != Severity.NOTICE]


def _of_study(result: NamedResult, first: NamedResult, masked: bool) -> Iterator[Caution]:
    ours, theirs = result.shown(masked), first.shown(masked)
    in_risk_sets = result.analysis.treated_on or first.analysis.treated_on
    design, first_design = (one.analysis.terms.design for one in (result, first))
    if design != first_design:
        yield Caution(
            f"It is {design}, and '{first.name}' {first_design}, so they answer different "
            "questions."
        )
    elif in_risk_sets:
        yield from _of_designs(result, first)
    elif result.analysis.case:
        yield from _of_cases(result, first, masked)
    else:
        yield from _of_groups(result, first, masked)
    if bool(ours.analysis.tolerances) != bool(theirs.analysis.tolerances):
        yield _of_tolerance(ours, theirs, first.name)
    if ours.estimated_whom != theirs.estimated_whom:
        yield Caution(
            f"It describes {ours.estimated_whom}, and '{first.name}' {theirs.estimated_whom}."
        )
    if ours.confidence != theirs.confidence:
        yield Caution(
            f"Its intervals are at {ours.confidence}, and those of '{first.name}' at "
            f"{theirs.confidence}."
        )


def _of_designs(result: NamedResult, first: NamedResult) -> Iterator[Caution]:
    """At least one of the two is matched in risk sets."""
    ours, theirs = result.analysis, first.analysis
    if not (ours.treated_on and theirs.treated_on):
        yield Caution(
            f"It {_design(ours)}, and '{first.name}' {_design(theirs)}. Their controls and the "
            "starts of their clocks differ, so they answer different questions."
        )
        return
    if ours.treated_on != theirs.treated_on:
        yield Caution(
            f"Its day of treatment is in '{ours.treated_on}', and that of '{first.name}' in "
            f"'{theirs.treated_on}'."
        )
    if ours.censor_pairs != theirs.censor_pairs:
        here, there = ("is censored too" if a.censor_pairs else "stays" for a in (ours, theirs))
        yield Caution(
            f"When a control is treated, the partner {here} here, and {there} in '{first.name}'."
        )


def _of_tolerance(ours: Shown, theirs: Shown, name: str) -> Caution:
    """One of the two has a tolerance. Its att still describes the treated who have a match."""
    tolerant, this, other = ours, "It", f"'{name}'"
    if theirs.analysis.tolerances:
        tolerant, this, other = theirs, other, "this analysis"
    text = (
        f"{this} lets partners differ by up to {tolerances.distances(tolerant)}, and {other} has "
        "no tolerance. With one, a control may serve in several cells, so the numbers of pairs "
        "cannot be compared"
    )
    if tolerant.estimand.is_of_pairs:
        return Caution(f"{text}, and atm may come close to att. Use att in both to compare them.")
    return Caution(f"{text}.", changes_meaning=False)


def _design(analysis: Analysis) -> str:
    if analysis.treated_on:
        return f"matches day by day on '{analysis.treated_on}'"
    return f"compares two fixed groups in '{analysis.treatment}'"


def _of_cases(result: NamedResult, first: NamedResult, masked: bool) -> Iterator[Caution]:
    """Whatever their codes, both hold cases against controls."""
    ours, theirs = result.shown(masked), first.shown(masked)
    is_same_column = result.analysis.case == first.analysis.case
    if is_same_column and _groups(result) == _groups(first) and not _labelled_apart(ours, theirs):
        return
    here, there = (
        " against ".join(case_control.marking(shown, arm) for arm in ARMS)
        for shown in (ours, theirs)
    )
    yield Caution(
        f"Its cases and controls are {here}, and those of '{first.name}' {there}. Check that they "
        "mean the same."
    )


def _of_groups(result: NamedResult, first: NamedResult, masked: bool) -> Iterator[Caution]:
    ours, theirs = result.shown(masked), first.shown(masked)
    groups, first_groups = _groups(result), _groups(first)
    labels, first_labels = (list(shown.labels.values()) for shown in (ours, theirs))
    columns = result.analysis.treatment, first.analysis.treatment
    is_same_column = columns[0] == columns[1]
    if (is_same_column and groups == first_groups[::-1]) or labels == first_labels[::-1]:
        yield Caution(
            f"It compares {wording.title(ours)}, the reverse of '{first.name}', so its effects "
            "point the other way."
        )
    elif not is_same_column:
        yield Caution(
            f"It compares {wording.title(ours)} in the column '{columns[0]}', and '{first.name}' "
            f"{wording.title(theirs)} in '{columns[1]}'."
        )
    elif groups != first_groups or _labelled_apart(ours, theirs):
        pools = f"pools other {result.analysis.terms.therapies}"
        other = pools if labels == first_labels else wording.title(theirs)
        yield Caution(f"It compares {wording.title(ours)}, and '{first.name}' {other}.")


def _groups(result: NamedResult) -> list[set[str]]:
    """The values of the treatment that make up each group."""
    analysis = result.analysis
    pooled = analysis.groups.get(analysis.treatment, {})
    names = (str(getattr(analysis, arm)) for arm in ARMS)
    return [set(map(alike, pooled.get(name, [name]))) for name in names]


def _labelled_apart(ours: Shown, theirs: Shown) -> bool:
    """Two files may use one code for different therapies."""
    column, values = ours.analysis.treatment, (str(getattr(ours.analysis, arm)) for arm in ARMS)
    labels = ([shown.names.label_of(column, value) for shown in (ours, theirs)] for value in values)
    return any(one and other and alike(one) != alike(other) for one, other in labels)


def _of_outcome(
    result: NamedResult, outcome: Outcome, first: NamedResult, theirs: Outcome, masked: bool
) -> Iterator[str]:
    if _definition(outcome) != _definition(theirs):
        what = "defined differently" if type(outcome) is type(theirs) else "of another kind"
        here, there = map(as_typed, differing(outcome.setting(), theirs.setting()))
        noun = result.analysis.terms.outcome
        yield f"Its {noun} '{outcome.name}' is {what}: {here} here, and {there} in '{first.name}'."
    if type(outcome) is not type(theirs):
        return
    level, first_level = outcome.reference_level, theirs.reference_level
    if level and first_level and alike(level) != alike(first_level):
        level = result.shown(masked).names.withheld.get((outcome.name, level), level)
        first_level = first.shown(masked).names.withheld.get(
            (theirs.name, first_level), first_level
        )
        yield (
            f"Its reference for '{outcome.name}' is '{level}', and that of '{first.name}' "
            f"'{first_level}'."
        )
    unit, first_unit = time_unit(outcome), time_unit(theirs)
    if unit != first_unit:
        here, there = (name or "a unit that is not given" for name in (unit, first_unit))
        yield f"It counts the time of '{outcome.name}' in {here}, and '{first.name}' in {there}."
    elif not unit:
        short, long = sorted([_length(result, outcome), _length(first, theirs)])
        if 0 < _TIMES_APART * short < long:
            yield (
                f"Its follow-up of '{outcome.name}' and that of '{first.name}' differ over "
                f"{_TIMES_APART}-fold in length. Check that both count time in one unit."
            )


def _definition(outcome: Outcome) -> tuple[type, dict[str, Any]]:
    """In a form that ignores the order and the spelling of values."""
    fields = {name: getattr(outcome, name) for name in agreed_fields(outcome)}
    sides = {side: set(map(alike, fields[side])) for side in ("event", "no_event")}
    return type(outcome), fields | sides


def _length(result: NamedResult, outcome: Outcome) -> float:
    return max(outcome.follow_up_lengths(SmallTables(result.record.tables)).values(), default=0)


def _repeats(result: NamedResult, earlier: Sequence[NamedResult]) -> Iterator[str]:
    """A folder that is named twice would pass for a finding that holds up."""
    ours = result.record
    for other in earlier:
        same_tables = all(t.equals(other.record.tables[name]) for name, t in ours.tables.items())
        if same_tables and ours.manifest["settings"] == other.record.manifest["settings"]:
            yield f"It has the same settings and figures as '{other.name}'."
            return


def _of_result(shown: Shown) -> Iterator[str]:
    if shown.imbalance:
        yield wording.unbalanced(shown)
    if warnings_of(shown):
        yield "It has warnings, which its report gives."
