"""What must hold between a study's settings."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from dem_spark.study import limits
from dem_spark.study.dating import date_bins_hint, may_be_dates, why_dated
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.estimands import ATM, ATT
from dem_spark.study.times import day_text
from dem_spark.study.values import ARMS, Bins
from dem_spark.study.words import enumerated, listing, name_key, suggest

_UNLABELLED = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx")
_RECODED_EXPOSURE = {
    "bins": " Cut an exposure into levels in the input, and declare it categorical.",
    "groups": " To join an exposure's values, list them as {exposed: [VALUE, VALUE]} in "
    "`exposures`, or join them in the input.",
}


def contradictions(study: Study) -> Iterator[str]:
    analysis = study.analysis
    yield from _roles(analysis)
    yield from _risk_sets(analysis) if analysis.treated_on else _without_risk_sets(analysis)
    for outcome in analysis.outcomes:
        yield from outcome.contradictions(analysis)
    yield from estimand_problems(analysis)
    yield from _shared_roles(analysis)
    yield from _sizes(analysis)
    yield from _cuts(study)
    yield from _dates(analysis)
    if analysis.covariates:
        yield from _recodings(analysis)
        yield from relax_problems(analysis)
        yield from _tolerances(analysis)


def _risk_sets(analysis: Analysis) -> Iterator[str]:
    if given := [key for key in ("treatment", *ARMS) if getattr(analysis, key)]:
        yield (
            f"`treated_on` stands in place of {listing(given, quote='`')}. Remove one or the "
            "other: whoever has a day in `treated_on` is treated on that day, and is a control "
            "before it."
        )
    if untimed := [outcome.name for outcome in analysis.outcomes if not outcome.has_curves]:
        yield (
            f"With `treated_on`, every outcome needs the day of its event, and {listing(untimed)} "
            "has none. Give it as {date: COLUMN, until: LAST_DAY}, or with the last day in `time`."
        )
    start = analysis.eligible_from
    for last in (day for day in analysis.eligible_until if type(day) is type(start)):
        if not isinstance(last, str) and last < start:  # type: ignore[operator]
            yield (
                f"`eligible_until` ({day_text(last)}) lies before `eligible_from`, so nobody can "
                "be matched. Give the earlier day as `eligible_from`."
            )
    if analysis.relax:
        yield (
            "`relax` cannot work with `treated_on`: who lacks a match differs from day to day, so "
            "no cluster is left over as a whole. Use fewer covariates, or wider `bins`."
        )
    if analysis.treated_on in (analysis.eligible_from, *analysis.keys):
        yield (
            f"Column '{analysis.treated_on}' is `treated_on`, so it can be neither matched on nor "
            "`eligible_from`: no control would be left. Name the day from which everyone could "
            "have been treated, or leave `eligible_from` out."
        )


def estimand_problems(analysis: Analysis) -> Iterator[str]:
    """Runs again for a merge, which may choose its own."""
    if (analysis.treated_on or analysis.tolerances) and analysis.estimand not in (ATM, ATT):
        setting, where = "treated_on", "on many days"
        if not analysis.treated_on:
            setting, where = "within", "in several cells"
        yield (
            f"With `{setting}`, `estimand` is atm or att, not {analysis.estimand.name}: a control "
            f"serves {where}, so the controls are no population of their own."
        )


def remedies(analysis: Analysis) -> str:
    """What gives more matches besides fewer covariates, as far as the study's design allows it."""
    ways = ["wider `bins`", "`groups`"]
    if not (analysis.relax or analysis.case):
        ways.append(f"a {'wider ' if analysis.tolerances else ''}tolerance in `within`")
    if not (analysis.treated_on or analysis.tolerances):
        ways.append("`relax`")
    return enumerated(ways, "or")


def _tolerances(analysis: Analysis) -> Iterator[str]:
    for column in (column for column in analysis.within if column not in analysis.covariates):
        hint = suggest(column, analysis.covariates) or " Add it to `covariates`, or remove it."
        yield f"`within` names '{column}', which is not a covariate.{hint}"
    for column in analysis.tolerances:
        for setting in ("bins", "groups", "verbatim"):
            if column in getattr(analysis, setting):
                yield f"Column '{column}' has both `within` and `{setting}`. Keep one of the two."
        if column in analysis.dated and analysis.tolerances[column] < 1:
            yield (
                f"The tolerance of '{column}' is under a day, but of a date only the day counts. "
                "For the same day write '0 days', and for hours give the column as a number."
            )
        if column in analysis.by:
            yield (
                f"Column '{column}' is in both `within` and `by`, but patients match only inside "
                "their subgroup. For subgroups, add a column with its bands to the input."
            )
    if analysis.tolerances and analysis.case:
        yield (
            "`within` cannot work with `case`: pools overlap, so they are no matched sets, which "
            "the conditional odds ratio needs. Use `bins`, or draw the sets first with "
            "`treated_on` and `within`, and analyse those."
        )
    if analysis.tolerances and analysis.relax:
        yield (
            "`relax` cannot work with `within`: pools overlap, so no cluster is left over as a "
            "whole. Remove `relax`, and widen the tolerance or use fewer covariates."
        )


def _without_risk_sets(analysis: Analysis) -> Iterator[str]:
    keys = ("eligible_from", "eligible_until", "censor_pairs")
    if given := [key for key in keys if getattr(analysis, key) != getattr(Analysis(), key)]:
        yield (
            f"Only risk sets have {listing(given, quote='`')}. Name the column with the day of "
            "treatment in `treated_on`, or choose the cohort with `where`."
        )


def _cuts(study: Study) -> Iterator[str]:
    """A word can be a value label, unless the input is of a kind that has none."""
    if all(path.lower().endswith(_UNLABELLED) for path in study.input.paths):
        for bins in study.analysis.binnings:
            yield from (cuts_problem(name, cuts) for name, cuts in bins.items() if cuts.named)


def _dates(analysis: Analysis) -> Iterator[str]:
    for column in analysis.dated:
        if column in analysis.measured:
            yield (
                f"Column '{column}' {analysis.measured[column]}, so it holds numbers, but it "
                f"{why_dated(column, analysis)}. Give it plain numbers there."
            )
        elif not may_be_dates(column, analysis):
            yield (
                f"Column '{column}' has the `bins` of dates in one round, and those of numbers in "
                f"another. {date_bins_hint(column)}"
            )


def _roles(analysis: Analysis) -> Iterator[str]:
    # To match on `treated_on` has a message of its own.
    treated_on = None if analysis.treated_on in analysis.keys else analysis.treated_on
    roles = [
        (analysis.terms.treatment_role, treated_on or analysis.treatment),
        ("`id`", analysis.id),
        ("`count`", analysis.count),
        *(
            ("a covariate" if key in analysis.covariates else "in `by`", key)
            for key in analysis.keys
        ),
        *((f"an {analysis.terms.outcome}", outcome.name) for outcome in analysis.outcomes),
    ]
    seen: dict[str, str] = {}
    for role, column in roles:
        if not column:
            continue
        if name_key(column) in seen:
            fix = "A column has one role: remove it from one of the two."
            if role == "an outcome" and not analysis.outcomes_in(column):
                fix = "That outcome's name is free, so give it another."
            yield f"Column '{column}' is both {seen[name_key(column)]} and {role}. {fix}"
        seen[name_key(column)] = role
    if analysis.control is not None and analysis.control == analysis.treated:
        yield f"`treated` and `control` are both '{analysis.treated}'. Give two different values."


def _shared_roles(analysis: Analysis) -> Iterator[str]:
    """A site may be matched on, and a site, a time or a `by` column may be described."""
    terms, treatment = analysis.terms, analysis.treated_on or analysis.treatment
    taken = {treatment: terms.treatment_role, analysis.count: "`count`"}
    taken |= {o.name: f"an {terms.outcome}" for o in analysis.outcomes if o.name not in o.dates}
    not_described = (
        taken | {analysis.id: "`id`"} | dict.fromkeys(analysis.covariates, "a covariate")
    )
    for setting, columns, roles in (
        ("`site`", filter(None, [analysis.site]), taken),
        ("in `describe`", analysis.describe, not_described),
    ):
        for column in columns:
            same = [other for other in analysis.columns if name_key(other) == name_key(column)]
            if role := next((roles[other] for other in same if other in roles), None):
                shown = (
                    " Covariates are described anyway."
                    if set(same) & set(analysis.covariates)
                    else ""
                )
                yield f"Column '{column}' is both {role} and {setting}. Keep it in one.{shown}"
            elif len(same) > 1:
                yield f"Column '{column}' is used in two spellings. Spell {listing(same)} alike."


def cuts_problem(column: str, bins: Bins) -> str:
    return (
        f"`bins` for '{column}' takes finite numbers with a decimal point, or the column's value "
        f"labels, in rising order, not {listing(bins.named)}. For bands, write {column}=width:5. "
        + date_bins_hint(column)
    )


def _sizes(analysis: Analysis) -> Iterator[str]:
    for what, size, most in (
        ("covariates", len(analysis.keys), limits.COVARIATES),
        (analysis.terms.outcomes_key, len(analysis.outcomes), limits.OUTCOMES),
        ("describe", len(analysis.describe), limits.DESCRIBED),
        ("relax", len(analysis.relax), limits.ROUNDS),
    ):
        if size > most:
            yield f"`{what}` has {size:,} entries, and the limit is {most:,}. Use fewer."


def _recodings(analysis: Analysis) -> Iterator[str]:
    for setting, columns, further in (
        ("bins", analysis.bins, analysis.describe),
        ("groups", analysis.groups, (analysis.treatment,)),
    ):
        for column in columns:
            if column not in (*analysis.keys, *further):
                hint = suggest(column, (*analysis.keys, *further))
                hint = hint or " Add it to `covariates`, or remove it."
                if column in analysis.describe:
                    hint = " To describe it in groups, add a column with those to the input."
                if analysis.case and analysis.outcome(column):
                    hint = _RECODED_EXPOSURE[setting]
                yield f"`{setting}` names '{column}', which is not a covariate.{hint}"
    for column in analysis.bins:
        if column in analysis.groups:
            yield f"Column '{column}' has both `bins` and `groups`. Keep one of the two."
        if column in analysis.verbatim:
            yield f"Column '{column}' is `verbatim`, so it is text and cannot have `bins`."
    for column, grouping in analysis.groups.items():
        yield from group_overlaps(column, grouping)
    yield from pooled_arms(analysis)


def pooled_arms(analysis: Analysis) -> Iterator[str]:
    """Runs again once the values are spelt as the column spells them."""
    for arm in ARMS:
        value = getattr(analysis, arm)
        for label, members in analysis.pooled.items():
            if value in members and value not in analysis.pooled:
                yield (
                    f"`{arm}` is '{value}', which `groups` pools into '{label}'. Set `{arm}` to "
                    f"'{label}', or take the value out of that group."
                )


def group_overlaps(column: str, grouping: Mapping[str, Collection[str]]) -> Iterator[str]:
    labels: dict[str, str] = {}
    for label, members in grouping.items():
        for member in members:
            if labels.setdefault(member, label) != label:
                yield (
                    f"`groups` puts the value '{member}' of '{column}' into both "
                    f"'{labels[member]}' and '{label}'. Keep it in one."
                )


def relax_problems(analysis: Analysis) -> Iterator[str]:
    """Runs again once quantiles are cut points, which only the data can tell."""
    left = [column for column in analysis.covariates if column not in analysis.by]
    bins = dict(analysis.bins)
    for number, round_ in enumerate(analysis.relax, 1):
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
            if column in analysis.groups:
                yield f"{start} bins '{column}', which has `groups`. Drop it instead."
            if not earlier or not (earlier.settled and wider.settled):
                continue
            if type(wider) is type(earlier) and not wider.is_union_of(earlier):
                yield (
                    f"{start}: the bins {wider.setting()} of '{column}' are not unions of the "
                    f"earlier bins {earlier.setting()}. Keep some of the earlier cut points, "
                    "or use a multiple of the earlier width."
                )
