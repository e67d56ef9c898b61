"""What the methods paragraph says of risk sets alone."""

from __future__ import annotations

from collections.abc import Iterator

from dem_spark.outcomes.time.wording import columns, first_of
from dem_spark.report import tolerances
from dem_spark.report.shown import Shown
from dem_spark.stats.risk_sets import FURTHER_ROWS
from dem_spark.study.layout import Lost
from dem_spark.study.words import enumerated

_LOST = {
    Lost.AFTER_FOLLOW_UP: "after the end of follow-up",
    Lost.ON_LAST_DAY: "on the last day of follow-up",
    Lost.OUTSIDE_ELIGIBILITY: "outside the span of eligibility",
}
VARIANCE = (
    "a robust variance by person, which sums each person's influence over all their matches, in "
    "both groups"
)
BANDS = (
    "a robust variance by person. They were computed at each horizon and at up to eight further "
    "times, and interpolated between"
)
BALANCE = (
    "Characteristics are those on the day of the match, and figures before matching are from "
    "matching on the day alone."
)


def matching(shown: Shown) -> Iterator[str]:
    """The paragraph's opening."""
    analysis = shown.analysis
    yield (
        f"We compared treated people with people not yet treated by {shown.phrases.method} in "
        "daily risk sets. On each day of treatment "
        f"({shown.names.column(str(analysis.treated_on))}), those treated on that day were matched "
        "with eligible people who were treated later or never."
    )
    if analysis.tolerances:
        yield from tolerances.matching(shown)
        yield "A control could also serve on several days, and be treated later."
    elif shown.estimand.is_of_pairs:
        yield (
            "In place of one matching drawn at random, events and numbers at risk are exact means "
            "over all 1:1 matchings in which a control is used at most once on a day, but may "
            "serve on several days and be treated later."
        )
    else:
        yield (
            "Every treated person who had a match was kept, and each day's controls in a cluster "
            "were weighted to the number of its treated. A control could serve on several days, "
            "and be treated later."
        )
    yield from _eligibility(shown)
    if FURTHER_ROWS in shown.patients.reasons:
        yield "Where a person had several rows, the one for the day of the match was used."


def _eligibility(shown: Shown) -> Iterator[str]:
    analysis, names, limits = shown.analysis, shown.names, []
    if analysis.eligible_from is not None:
        limits.append(f"from {columns([analysis.eligible_from], names, '')}")
    if analysis.eligible_until:
        limits.append(f"up to and including {first_of(analysis.eligible_until, names, '')}")
    clauses = [" ".join(limits)] if limits else []
    if analysis.outcomes:
        whose = "every outcome's" if analysis.outcomes[1:] else "their"
        clauses.append(f"only if {whose} follow-up went on beyond that day")
    if clauses:
        yield f"People could be matched {'on any day ' * bool(limits)}{', and '.join(clauses)}."
    if lost := [words for why, words in _LOST.items() if why.label in shown.patients.reasons]:
        yield (
            f"People treated {enumerated(lost, 'or')} were not matched as treated, but could be "
            "controls on the days on which they were eligible and untreated."
        )


def censoring(shown: Shown) -> str:
    partner = "and so is" if shown.analysis.censor_pairs else "but not"
    return f"A control is censored when treated, {partner} the partner."


def follow_up(shown: Shown) -> Iterator[str]:
    partner = "and so was" if shown.analysis.censor_pairs else "but not"
    yield (
        "Follow-up started on the day of the match. A control was censored on the day of their own "
        f"treatment, {partner} their treated partner; an event on that day still counted."
    )
    yield "Crude estimates are from matching on the day alone."
