"""A methods paragraph to paste into a paper."""

from __future__ import annotations

from dem_spark.report import follow_up
from dem_spark.report.shown import Shown
from dem_spark.report.wording import WHOM, engine
from dem_spark.stats.imbalance import LIMIT
from dem_spark.study.values import Bins
from dem_spark.study.words import number_text

CITATION = (
    "Bestehorn F, Bestehorn M, Kirches C. A deterministic matching method for exact matchings to "
    "compare the outcome of different interventions. arXiv:2101.07029."
)
_MISSING = {
    "match": "A missing covariate value was matched as a value of its own.",
    "drop": "Patients with a missing covariate were excluded.",
    "error": "No covariate value was missing.",
}


def methods(shown: Shown) -> str:
    study, versions = shown.study, shown.facts["versions"]
    (treated, control), named = shown.labels.values(), shown.names.column
    covariates, within = (
        names and _joined([_covariate(name, shown) for name in names])
        for names in (study.analysis.covariates, study.analysis.by)
    )
    sentences = [
        f"We compared {treated} with {control} by deterministic exact matching (DeM; Bestehorn, "
        "Bestehorn and Kirches), which reports the exact mean over all possible 1:1 matchings in "
        "place of one drawn at random.",
        f"The cohort was chosen by {_joined(shown.conditions, 'or')}." if shown.conditions else "",
        f"Patients were matched on {covariates}{f', within {within}' if within else ''}.",
        _MISSING[study.analysis.missing],
    ]
    for number, round_ in enumerate(study.analysis.relax, 1):
        changes = [f"without {_joined(list(map(named, round_.drop)))}"] if round_.drop else []
        changes += [f"with {named(name)} {_bins(bins)}" for name, bins in round_.bins.items()]
        sentences.append(
            f"In round {number}, those still unmatched were matched {_joined(changes)}."
        )
    if study.analysis.outcomes:
        lacking = "any outcome" if study.analysis.missing_outcomes == "drop" else "every outcome"
        lacking = lacking if len(study.analysis.outcomes) > 1 else "it"
        sentences += [
            f"The analysis of {_joined([named(o.name) for o in study.analysis.outcomes])} excluded "
            f"patients who lacked {lacking}.",
            *(
                f"For {named(o.name)}, {_values(shown, o.name, o.event)} was the event, "
                f"{_values(shown, o.name, o.no_event)} was none, and any other value was missing."
                for o in study.analysis.outcomes
                if o.no_event
            ),
            *(
                text
                for o in study.analysis.outcomes
                if o.time
                for text in follow_up.method(shown, o)
            ),
            f"Effects describe {WHOM[study.analysis.estimand]} (estimand {study.analysis.estimand}), with "
            f"{shown.confidence} Wald intervals from a variance stratified by matched cluster.",
            "The intervals are for patients with this study's mix of covariates.",
            _sites(shown) if shown.allows_for_sites else "",
            "Differences between subgroups were tested by Cochran's Q."
            if study.analysis.by
            else "",
        ]
    differing = _joined([*map(named, shown.imbalance)] or [""])
    remaining = f"After matching, they exceeded {LIMIT} for {differing}. "
    sentences.append(
        "Balance is given as standardized mean differences, divided by the pooled standard "
        f"deviation before matching. {remaining * bool(shown.imbalance)}We used dem-spark "
        f"{versions['dem_spark']} with {engine(shown)}, Python {versions['python']} and SciPy "
        f"{versions['scipy']}."
    )
    return " ".join(filter(None, sentences))


def _sites(shown: Shown) -> str:
    return (
        f"To allow for the {shown.facts['sites']['matched']:,} sites, we took the larger of "
        "that variance and the one clustered by site, with Student's t on the effective number of "
        "sites less one."
    )


def _values(shown: Shown, column: str, values: tuple[str, ...]) -> str:
    return _joined([shown.names.value(column, value) for value in values], "or")


def _covariate(name: str, shown: Shown) -> str:
    study, title = shown.study, shown.names.column(name)
    if name in study.analysis.bins:
        return f"{title} ({_bins(study.analysis.bins[name])})"
    merged = [
        f"{label}: {', '.join(values)}"
        for label, values in study.analysis.groups.get(name, {}).items()
    ]
    return f"{title} (grouped as {'; '.join(merged)})" if merged else title


def _bins(bins: Bins) -> str:
    if bins.width is not None:
        return f"in bins of width {number_text(bins.width)}"
    return f"cut at {_joined(list(map(number_text, bins.cuts)))}" if bins.cuts else "in one bin"


def _joined(items: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
