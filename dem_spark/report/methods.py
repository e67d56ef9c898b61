"""A methods paragraph to paste into a paper."""

from __future__ import annotations

from dem_spark.report import follow_up
from dem_spark.report.content import Content
from dem_spark.report.wording import WHOM, engine
from dem_spark.study.definition import Bins, Study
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


def methods(content: Content) -> str:
    study, versions = content.study, content.manifest["versions"]
    treated, control = content.labels.values()
    conditions = dict.fromkeys(s["where"] for s in content.manifest["sources"] if s["where"])
    covariates, within = (
        names and _joined([_covariate(name, study) for name in names])
        for names in (study.covariates, study.by)
    )
    sentences = [
        f"We compared {treated} with {control} by deterministic exact matching (DeM; Bestehorn, "
        "Bestehorn and Kirches), which reports the exact mean over all possible 1:1 matchings in "
        "place of one drawn at random.",
        f"The cohort was chosen by {_joined(list(conditions), 'or')}." if conditions else "",
        f"Patients were matched on {covariates}{f', within {within}' if within else ''}.",
        _MISSING[study.missing],
    ]
    for number, round_ in enumerate(study.relax, 1):
        changes = [f"without {_joined(list(round_.drop))}"] if round_.drop else []
        changes += [f"with {name} {_bins(bins)}" for name, bins in round_.bins.items()]
        sentences.append(
            f"In round {number}, those still unmatched were matched {_joined(changes)}."
        )
    if study.outcomes:
        lacking = "any outcome" if study.missing_outcomes == "drop" else "every outcome"
        lacking = lacking if len(study.outcomes) > 1 else "it"
        sentences += [
            f"The analysis of {_joined([outcome.name for outcome in study.outcomes])} excluded "
            f"patients who lacked {lacking}.",
            *(
                f"For {o.name}, {_joined(list(o.event), 'or')} was the event, "
                f"{_joined(list(o.no_event), 'or')} was none, and any other value was missing."
                for o in study.outcomes
                if o.no_event
            ),
            *(text for o in study.outcomes if o.time for text in follow_up.method(content, o)),
            f"Effects describe {WHOM[study.estimand]} (estimand {study.estimand}), with "
            f"{content.confidence} Wald intervals from a variance stratified by matched cluster.",
        ]
    sentences.append(
        "Balance is given as standardized mean differences, divided by the pooled standard "
        f"deviation before matching. We used dem-spark {versions['dem_spark']} with "
        f"{engine(content)}, Python {versions['python']} and SciPy "
        f"{versions['scipy']}."
    )
    return " ".join(filter(None, sentences))


def _covariate(name: str, study: Study) -> str:
    if name in study.bins:
        return f"{name} ({_bins(study.bins[name])})"
    merged = [
        f"{label}: {', '.join(values)}" for label, values in study.groups.get(name, {}).items()
    ]
    return f"{name} (grouped as {'; '.join(merged)})" if merged else name


def _bins(bins: Bins) -> str:
    if bins.width is not None:
        return f"in bins of width {number_text(bins.width)}"
    return f"cut at {_joined(list(map(number_text, bins.cuts)))}" if bins.cuts else "in one bin"


def _joined(items: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
