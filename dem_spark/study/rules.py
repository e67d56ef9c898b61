"""Turn plain settings into a study, or say everything that is wrong with them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from dem_spark.errors import raise_problems
from dem_spark.study import limits
from dem_spark.study.definition import Bins, Outcome, Study
from dem_spark.study.settings import SETTINGS
from dem_spark.study.words import listing, name_key, suggest

_UNLABELLED = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx")
_REQUIRED = {
    "treatment": "the column that holds the therapy",
    "treated": "the value of the treatment column that marks the treated group",
    "covariates": "the columns to match on",
}


def read_settings(
    given: Mapping[str, Any], known: Collection[str] = SETTINGS
) -> tuple[dict[str, Any], list[str]]:
    """The values that could be read, and a problem for each of the others."""
    parsed, problems = {}, []
    for key, value in given.items():
        if key not in known:
            hint = suggest(key, known) or f" The settings are: {', '.join(known)}."
            problems.append(f"There is no setting '{key}'.{hint}")
        elif value is not None:
            try:
                parsed[key] = SETTINGS[key].read(value)
            except ValueError as problem:
                problems.append(f"`{key}` {problem}" + ("" if str(problem)[-1] == "?" else "."))
    return parsed, problems


def parse_study(given: Mapping[str, Any], *, has_patients: bool = True) -> Study:
    parsed, problems = read_settings(given)
    for key, meaning in _REQUIRED.items():
        if given.get(key) is None or parsed.get(key) == ():
            problems.append(f"`{key}` is not set. Give {meaning}.")
    sources = has_patients + bool(parsed.get("input")) + bool(parsed.get("table"))
    if sources > 1:
        problems.append("Give the patients once: as a DataFrame, as `input` or as `table`.")
    elif not sources and not given.get("input"):
        problems.append("No patients are given. Set `input` to a file, folder or glob, or `table`.")
    study = Study(**parsed)
    problems += [
        *_roles(study),
        *_time_roles(study),
        *_shared_roles(study),
        *_sizes(study),
        *_events(study),
        *_cuts(study),
    ]
    if study.covariates:
        problems += [*_recodings(study), *relax_problems(study)]
    raise_problems(problems)
    return study


def _roles(study: Study) -> Iterator[str]:
    roles = [
        ("the treatment", study.treatment),
        ("`id`", study.id),
        ("`count`", study.count),
        *(("a covariate" if key in study.covariates else "in `by`", key) for key in study.keys),
        *(("an outcome", outcome.name) for outcome in study.outcomes),
    ]
    seen: dict[str, str] = {}
    for role, column in roles:
        if not column:
            continue
        if name_key(column) in seen:
            yield (
                f"Column '{column}' is both {seen[name_key(column)]} and {role}. "
                "A column has one role: remove it from one of the two."
            )
        seen[name_key(column)] = role
    if study.control is not None and study.control == study.treated:
        yield f"`treated` and `control` are both '{study.treated}'. Give two different values."


def _time_roles(study: Study) -> Iterator[str]:
    """Outcomes may share their times, and a start date may be matched on."""
    for outcome in (outcome for outcome in study.outcomes if outcome.time):
        taken: dict[Any, str] = {study.treatment: "the treatment", study.id: "`id`"}
        taken[study.count] = "`count`"
        for other in study.outcomes:
            if outcome.since or other.kind != "continuous":
                taken[other.name] = "its status" if other is outcome else "an outcome"
        of_time = taken | dict.fromkeys(study.keys, "matched on") | {outcome.since: "`since`"}
        of_time |= dict.fromkeys(study.durations if outcome.since else (), "a time with no `since`")
        of_since = taken | dict.fromkeys(study.durations, "a time with no `since`")
        for key, column, roles in (
            ("time", outcome.time, of_time),
            ("since", outcome.since, of_since),
        ):
            same = [c for c in study.columns if column and name_key(c) == name_key(column)]
            start = f"Column '{column}' is the `{key}` of '{outcome.name}', and also"
            if role := next((roles[c] for c in same if c in roles), None):
                yield f"{start} {role}. Name another column for one of the two."
            elif len(same) > 1:
                yield f"{start} used in another spelling. Spell {listing(same)} alike."


def _shared_roles(study: Study) -> Iterator[str]:
    """A site may be matched on, and a site, a time or a `by` column may be described."""
    taken = {study.treatment: "the treatment", study.count: "`count`"}
    taken |= {outcome.name: "an outcome" for outcome in study.outcomes}
    not_described = taken | {study.id: "`id`"} | dict.fromkeys(study.covariates, "a covariate")
    for setting, columns, roles in (
        ("`site`", filter(None, [study.site]), taken),
        ("in `describe`", study.describe, not_described),
    ):
        for column in columns:
            same = [other for other in study.columns if name_key(other) == name_key(column)]
            if role := next((roles[other] for other in same if other in roles), None):
                shown = " Covariates are described anyway." * (role == "a covariate")
                yield f"Column '{column}' is both {role} and {setting}. Keep it in one.{shown}"
            elif len(same) > 1:
                yield f"Column '{column}' is used in two spellings. Spell {listing(same)} alike."


def _events(study: Study) -> Iterator[str]:
    for outcome in study.outcomes:
        yield from event_overlaps(outcome)


def event_overlaps(outcome: Outcome) -> Iterator[str]:
    other = outcome.other_side
    for value in outcome.event:
        if value in outcome.sides[other]:
            yield f"'{value}' is both `event` and `{other}` of '{outcome.name}'. Keep it in one."


def _cuts(study: Study) -> Iterator[str]:
    """A word can be a value label, unless the input is of a kind that has none."""
    if all(path.lower().endswith(_UNLABELLED) for path in study.input):
        for bins in (study.bins, *(round_.bins for round_ in study.relax)):
            yield from (cuts_problem(name, own) for name, own in bins.items() if own.named)


def cuts_problem(column: str, bins: Bins) -> str:
    return (
        f"`bins` for '{column}' takes finite numbers with a decimal point, or the column's value "
        f"labels, in rising order, not {listing(bins.named)}. For bands, write {column}=width:5."
    )


def _sizes(study: Study) -> Iterator[str]:
    for what, size, most in (
        ("covariates", len(study.keys), limits.COVARIATES),
        ("outcomes", len(study.outcomes), limits.OUTCOMES),
        ("describe", len(study.describe), limits.DESCRIBED),
        ("relax", len(study.relax), limits.ROUNDS),
    ):
        if size > most:
            yield f"`{what}` has {size:,} entries, and the limit is {most:,}. Use fewer."


def _recodings(study: Study) -> Iterator[str]:
    for setting, columns in (("bins", study.bins), ("groups", study.groups)):
        for column in columns:
            if column not in study.keys:
                hint = suggest(column, study.keys) or " Add it to `covariates`, or remove it."
                if column in study.describe:
                    hint = " To describe it in classes, add a column with those to the input."
                yield f"`{setting}` names '{column}', which is not a covariate.{hint}"
    for column in study.bins:
        if column in study.groups:
            yield f"Column '{column}' has both `bins` and `groups`. Keep one of the two."
        if column in study.verbatim:
            yield f"Column '{column}' is `verbatim`, so it is text and cannot have `bins`."
    for column, grouping in study.groups.items():
        yield from group_overlaps(column, grouping)


def group_overlaps(column: str, grouping: Mapping[str, Collection[str]]) -> Iterator[str]:
    labels: dict[str, str] = {}
    for label, members in grouping.items():
        for member in members:
            if labels.setdefault(member, label) != label:
                yield (
                    f"`groups` puts the value '{member}' of '{column}' into both "
                    f"'{labels[member]}' and '{label}'. Keep it in one."
                )


def relax_problems(study: Study) -> Iterator[str]:
    """Runs again once quantiles are cut points, which only the data can tell."""
    left = [column for column in study.covariates if column not in study.by]
    bins = dict(study.bins)
    for number, round_ in enumerate(study.relax, 1):
        start = f"Round {number} of `relax`"
        for column in (*round_.drop, *round_.bins):
            if column not in left:
                yield (
                    f"{start} names '{column}', which is not a covariate that is still matched "
                    f"on (those in `by` always stay).{suggest(column, left) or ' Remove it.'}"
                )
            elif column in round_.drop:
                left.remove(column)
        for column, wider in round_.bins.items():
            earlier = bins.get(column)
            bins[column] = wider
            if column in study.groups:
                yield f"{start} bins '{column}', which has `groups`. Drop it instead."
            if not earlier or not (earlier.settled and wider.settled):
                continue
            if not wider.is_union_of(earlier):
                yield (
                    f"{start}: the bins {wider.setting()} of '{column}' are not unions of the "
                    f"earlier bins {earlier.setting()}. Keep some of the earlier cut points, "
                    "or use a multiple of the earlier width."
                )
