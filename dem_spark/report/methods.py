"""A methods paragraph to paste into a paper."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from dem_spark.outcomes.time.stratified import STRATIFIED_HAZARD_RATIO
from dem_spark.report import case_control, risk_set_methods, tolerances
from dem_spark.report.shown import Shown
from dem_spark.report.wording import engine
from dem_spark.stats.conditional import CONDITIONAL_ODDS_RATIO, MH_ODDS_RATIO
from dem_spark.stats.imbalance import LIMIT
from dem_spark.study.estimands import ATC, ATE, ATM, ATT
from dem_spark.study.layout import Status
from dem_spark.study.periods import MONTHS, DateBins
from dem_spark.study.values import ARMS, EMPTY, Bins
from dem_spark.study.words import enumerated, number_text

CITATION = (
    "Bestehorn F, Bestehorn M, Kirches C. A deterministic matching method for exact matchings to "
    "compare the outcome of different interventions. arXiv:2101.07029."
)
_IN_ORDER = (
    "Each excluded patient was counted under the first criterion that they did not meet, or that "
    "a missing value left undecided."
)
_WEIGHTED = "keeping every patient who had a match. In each matched cluster, "
_ESTIMATES = {
    ATM: "which reports the exact mean over all possible 1:1 matchings in place of one drawn at "
    "random",
    ATT: _WEIGHTED + "the controls were weighted to the number of treated patients",
    ATC: _WEIGHTED + "the treated patients were weighted to the number of controls",
    ATE: _WEIGHTED + "each group was weighted to the number of patients in both",
}
_WITHIN = {
    CONDITIONAL_ODDS_RATIO: "the odds ratio from conditional logistic regression",
    MH_ODDS_RATIO: "the Mantel–Haenszel odds ratio",
    STRATIFIED_HAZARD_RATIO: "the hazard ratio from a Cox model stratified by cluster",
}


class _Design(NamedTuple):
    """The parts of the paragraph that depend on the design."""

    opening: list[str]
    follow_up: list[str]
    variance: str
    bands: str
    balance: str = ""


def _design(shown: Shown) -> _Design:
    if shown.analysis.treated_on:
        return _Design(
            list(risk_set_methods.matching(shown)),
            list(risk_set_methods.follow_up(shown)),
            f"{risk_set_methods.VARIANCE}.",
            risk_set_methods.BANDS,
            risk_set_methods.BALANCE,
        )
    if shown.analysis.case:
        balance = f"After matching, characteristics describe {shown.weighted_whom}."
        return _Design(list(case_control.matching(shown)), [], "", "", balance)
    treated, control = shown.labels.values()
    opening = f"We compared {treated} with {control} by {shown.phrases.method}"
    design = _Design(
        [f"{opening}, {_ESTIMATES[shown.estimand]}.", *_pooled(shown)],
        [],
        "a variance stratified by matched cluster. The intervals are for patients with this "
        "study's mix of covariates.",
        "a robust variance that takes the patients as independent",
    )
    if shown.analysis.tolerances:
        sentences = [f"{opening}.", *tolerances.matching(shown), *_pooled(shown)]
        return design._replace(opening=sentences, variance=tolerances.VARIANCE)
    return design


def methods(shown: Shown) -> str:
    analysis, versions = shown.analysis, shown.facts["versions"]
    design, named = _design(shown), shown.names.column
    covariates, within = (
        names and enumerated([_covariate(name, shown) for name in names])
        for names in (analysis.covariates, analysis.by)
    )
    within = f", within {within}" if within else ""
    conditions = enumerated(shown.conditions, "or")
    sentences = [
        *design.opening,
        f"{shown.phrases.chosen} by {conditions}." if conditions else "",
        _IN_ORDER if shown.patients.has_criteria else "",
        "" if shown.has_sets else f"Patients were matched on {covariates}{within}.",
        _missing_covariates(shown),
    ]
    for number, round_ in enumerate(analysis.relax, 1):
        changes = [f"without {enumerated(list(map(named, round_.drop)))}"] if round_.drop else []
        changes += [f"with {named(name)} {_bins(bins)}" for name, bins in round_.bins.items()]
        sentences.append(
            f"In round {number}, those still unmatched were matched {enumerated(changes)}."
        )
    if analysis.outcomes and analysis.case:
        sentences += case_control.estimation(shown)
    elif analysis.outcomes:
        sentences += [
            _outcomes(shown),
            *design.follow_up,
            *(text for outcome in analysis.outcomes for text in outcome.method(shown.names)),
            *_follow_up(shown, design.bands),
            f"Effects describe {shown.estimand.whom} (estimand {shown.estimand.name}), with "
            f"{shown.confidence} Wald intervals from {design.variance}",
            _sites(shown) if shown.allows_for_sites else "",
            _conditional(shown),
            "Differences between subgroups were tested by Cochran's Q." if analysis.by else "",
        ]
    differing = enumerated([*map(named, shown.imbalance)])
    sentences += [
        design.balance,
        "Balance is given as standardized mean differences, divided by the pooled standard "
        "deviation before matching.",
        f"After matching, they exceeded {LIMIT} for {differing}." if differing else "",
        _table_versions(shown),
        f"We used dem-spark {versions['dem_spark']} with {engine(shown)}, Python "
        f"{versions['python']} and SciPy {versions['scipy']}.",
    ]
    return " ".join(filter(None, sentences))


def _table_versions(shown: Shown) -> str:
    read = [f"{kind.unit} {number} of {kind.one_table}" for kind, number in shown.table_versions]
    return f"Data were read from {enumerated(read)}." if read else ""


def _pooled(shown: Shown) -> Iterator[str]:
    analysis = shown.analysis
    for arm in ARMS:
        if members := analysis.pooled.get(getattr(analysis, arm)):
            therapies = enumerated([shown.names.value(analysis.treatment, m) for m in members])
            yield f"The group {shown.labels[arm]} included {therapies}."


def _missing_covariates(shown: Shown) -> str:
    """It speaks only of missing values that the flow or Table 1 shows, so it gives none away."""
    if Status.MISSING_COVARIATE.label in shown.patients.reasons:
        return "Patients with a missing covariate were excluded."
    rows = (row for row in shown.characteristics if row.covariate in shown.analysis.covariates)
    if shown.analysis.missing == "match" and any(
        row.level == EMPTY and not row.joined_with for row in rows
    ):
        return "A missing covariate value was matched as a value of its own."
    return "No covariate value was missing." if shown.analysis.missing == "error" else ""


def _outcomes(shown: Shown) -> str:
    names = [shown.names.column(outcome.name) for outcome in shown.analysis.outcomes]
    if Status.MISSING_SOME_OUTCOMES.label in shown.patients.reasons:
        lacking = "any outcome"
    elif Status.MISSING_OUTCOMES.label in shown.patients.reasons:
        lacking = "every outcome"
    else:
        return f"The {'outcomes were' if names[1:] else 'outcome was'} {enumerated(names)}."
    lacking = lacking if names[1:] else "it"
    return f"The analysis of {enumerated(names)} excluded patients who lacked {lacking}."


def _follow_up(shown: Shown, bands: str) -> list[str]:
    """What the time outcomes have in common, as far as the result holds it."""
    timed = [outcome for outcome in shown.analysis.outcomes if outcome.has_curves]
    sentences = []
    if shown.rates:
        has_unit = any(outcome.time_unit for outcome in timed)
        sentences.append(
            "Rates are weighted events over weighted person-time"
            + (", with 365.25 days to a year" if has_unit else "")
            + ", and were compared by their ratio and difference. The median follow-up is from "
            "the weighted reverse Kaplan–Meier curve."
        )
    if any(curve.band for curves in shown.curves.values() for curve in curves.groups.values()):
        sentences.append(
            f"The curves' {shown.confidence} confidence bands are pointwise, on the log(−log) "
            f"scale, from {bands}."
        )
    if timed:
        sentences.append(
            "For follow-up time, variances are from each patient's influence on the estimate, and "
            "censoring was assumed to be independent in each group."
        )
    return sentences


def _conditional(shown: Shown) -> str:
    measures = dict.fromkeys(c.measure for finding in shown.overall for c in finding.conditional)
    if not measures:
        return ""
    return (
        "Beside these marginal effects, we give estimates within the matched clusters, from all "
        f"matchable patients with no weights: {enumerated([_WITHIN[m] for m in measures])}."
    ) + (" Their intervals do not allow for the sites." if shown.analysis.site else "")


def _sites(shown: Shown) -> str:
    return (
        f"To allow for the {shown.facts['sites']['matched']:,} sites, we took the larger of "
        "that variance and the one clustered by site, with Student's t on the effective number of "
        "sites less one."
    )


def _covariate(name: str, shown: Shown) -> str:
    analysis, title = shown.analysis, shown.names.column(name)
    if name in analysis.tolerances:
        return shown.row_names.title(name)
    if name in analysis.bins:
        return f"{title} ({_bins(analysis.bins[name])})"
    merged = [
        f"{label}: {', '.join(values)}" for label, values in analysis.groups.get(name, {}).items()
    ]
    return f"{title} (grouped as {'; '.join(merged)})" if merged else title


def _bins(bins: Bins) -> str:
    if isinstance(bins, DateBins) and bins.period:
        return (
            f"by calendar {bins.period}"
            if bins.period in MONTHS
            else f"in periods of {bins.period}"
        )
    if bins.width is not None:
        return f"in bins of width {number_text(bins.width)}"
    return f"cut at {enumerated(bins.cut_texts)}" if bins.cuts else "in one bin"
