"""The sentences that the card and the report share."""

from __future__ import annotations

from dem_spark.report import formats
from dem_spark.report.shown import MASKED, Finding, Row, Shown
from dem_spark.stats import imbalance
from dem_spark.stats.distribution import critical_chi2
from dem_spark.stats.summary import chi2_statistic
from dem_spark.study.words import counted, listing

WHOM = {
    "atm": "matchable patients, weighted as in 1:1 pairs",
    "att": "matchable treated patients",
    "atc": "matchable control patients",
    "ate": "all matchable patients",
}
TWO_UNCERTAINTIES = (
    "The interval is the sampling error. The range and the shares show only how much the choice "
    "of a single matching would matter."
)
MEASURES = {
    "difference": "Risk difference",
    "risk_ratio": "Risk ratio",
    "odds_ratio": "Odds ratio",
    "rmst_difference": "RMST difference",
    "hazard_ratio": "Hazard ratio",
}


def title(shown: Shown) -> str:
    return " against ".join(shown.labels.values())


def engine(shown: Shown) -> str:
    versions = shown.facts["versions"]
    return f"{versions['engine'].title()} {versions[versions['engine']]}"


def whom(estimand: str) -> str:
    return f"{WHOM[estimand]} ({estimand})"


def context(shown: Shown) -> list[str]:
    """What a reader must know before the figures: the source, a merge, relaxed rounds."""
    study, sources = shown.study, shown.facts["sources"]
    names = list(dict.fromkeys(filter(None, sources)))
    lines = [f"Data: {listing(names, 4, quote='')}."] if names else []
    if len(sources) > 1:
        by = list(map(shown.names.column, study.analysis.by))
        within = f" within {' and '.join(by)}" if by else ""
        apart = " or ".join(by) if by else "their covariates"
        lines.append(
            f"Merged from {len(sources)} sources. "
            + (
                f"Patients match across the sources{within}."
                if shown.facts["clusters_across_sources"]
                else f"Patients match only within their own source, kept apart by {apart}."
            )
        )
    if shown.facts.get("may_share_patients"):
        lines.append(
            "Some sources read one input under different `where` conditions, and no `by` column "
            "or covariate keeps them apart, so shared patients cannot be ruled out. Make sure "
            "that the conditions exclude each other."
        )
    if study.analysis.relax:
        lines.append(
            f"Relaxed matching: the figures cover all {len(shown.rounds)} rounds, not the exact "
            f"matches alone. Exact pairs: {shown.rounds[0].pairs}."
        )
    if study.analysis.site and shown.has_pairs:
        sites = counted(shown.facts["sites"]["matched"], "site")
        lines.append(
            f"The matched patients are from {sites} ({shown.names.column(study.analysis.site)})."
            + " The effects' intervals and p-values allow for that." * shown.allows_for_sites
        )
    return lines


def unbalanced(shown: Shown) -> str:
    return imbalance.statement(shown.imbalance, shown.names.column) if shown.imbalance else ""


def imbalance_warning(shown: Shown) -> str:
    advice = imbalance.advice(shown.imbalance, shown.analysis)
    return f"{unbalanced(shown)} {advice}".strip()


def balanced(shown: Shown) -> str:
    """No more than Table 1 shows."""
    unknown = "The groups may differ in anything that Table 1 does not show."
    if shown.imbalance or not any(row.after for row in shown.characteristics):
        return unknown
    return f"After matching, no SMD in Table 1 lies beyond ±{imbalance.LIMIT}. {unknown}"


def of_the_pairs(shown: Shown) -> str:
    """The paper's figures know only one estimand."""
    estimand = shown.analysis.estimand
    said = f"Figures marked atm describe {WHOM['atm']}, and not those of {estimand}."
    return said * (estimand != "atm")


def amount(value: float, measure: str, binary: bool) -> str:
    if measure.endswith("ratio"):
        return f"{value:.2f}" if 0.1 <= value < 100 else formats.significant(value)
    if binary and measure == "difference":
        return formats.significant(100 * value, 2 if abs(value) < 0.01 else 3, "+")
    return formats.significant(value, 3, "+")


def estimate(row: Row, binary: bool, interval: bool = True) -> str:
    measure = row.get("measure") or "difference"
    if row["estimate"] is None:
        return "not defined"
    text = amount(row["estimate"], measure, binary)
    text += " points" if binary and measure == "difference" else ""
    if not interval:
        return text
    if row["ci_low"] is None or row["ci_high"] is None:
        return f"{text} (no interval)"
    low, high = (amount(row[end], measure, binary) for end in ("ci_low", "ci_high"))
    return f"{text} ({low} to {high})"


def shares(finding: Finding, alpha: float) -> tuple[str, str]:
    """How many matchings find a significantly lower risk, and a higher one."""
    row = finding.summary

    def above(x: int, y: int) -> bool:
        chi2 = chi2_statistic(float(x), float(y), float(row["pairs"]))
        return x > y and bool(chi2 > critical_chi2(alpha))

    def share(key: str, high: str, low: str) -> str:
        some = above(row[f"max_{high}"], row[f"min_{low}"])
        return formats.share_of_matchings(
            row[key], some, above(row[f"min_{high}"], row[f"max_{low}"])
        )

    return (
        share("share_significant_lower", "control", "treated"),
        share("share_significant_higher", "treated", "control"),
    )


def luck(shown: Shown, finding: Finding) -> str:
    """What single matchings would have said."""
    row = finding.summary
    if not finding.has_distribution or not row:
        return ""
    lower, higher = shares(finding, shown.analysis.alpha)
    order = [(lower, "lower"), (higher, "higher")]
    if row["share_significant_higher"] > row["share_significant_lower"] or lower == "none":
        order.reverse()
    (most, way), (fewer, other) = order
    subject = "All matchings" if most == "all" else f"{most.capitalize()} of all matchings"
    sentence = (
        f"{subject} find a significantly {way} risk, and {fewer} a significantly {other} one."
    )
    if most == fewer == "none":
        sentence = "No matching finds a significant difference."
    if shown.analysis.estimand != "atm":
        sentence = f"In the 1:1 pairs (atm): {sentence}"
    blind = ", which ignores the sites" * bool(shown.analysis.site)
    return f"{sentence} The paper's chi-squared test{blind}: {formats.p_value(row['p_chi2'])}."


def interaction(shown: Shown, finding: Finding, measure: str = "") -> str:
    """Of a finding on all patients."""
    p = finding.effects[measure or finding.measure]["p_interaction"]
    subgroups = shown.subgroups(finding)
    if len(subgroups) < 2:
        return ""
    if any(own.masked for own in subgroups):
        return f"Interaction: {MASKED}."
    return f"Interaction: {'too few intervals' if p is None else formats.p_value(p)}."


def headline(shown: Shown) -> str:
    """The first outcome's finding, in one sentence."""
    (treated, control), count = shown.labels.values(), shown.patients.pairs
    if not shown.has_pairs:
        return "No patient has a match in the other group, so there is no estimate."
    pairs = f"{count} pair{'s' * (count != '1')}"
    if not shown.overall:
        return f"Matching {treated} with {control} gives {pairs}; no outcome was analysed."
    finding = shown.sections[0].lead
    if finding.masked:
        return (
            f"Matching gives {pairs}, but the finding for {finding.title} is masked, because it "
            f"would reveal a count below {shown.min_cell}."
        )
    row = finding.effects[finding.measure]
    if not finding.known:
        return f"Matching gives {pairs}, but no estimate for {finding.name}: {row['note']}."
    show = formats.percent if finding.binary else formats.mean
    unit = " percentage points" if finding.binary else ""
    ends = [
        amount(row[k], finding.measure, finding.binary)
        for k in ("estimate", "ci_low", "ci_high")
        if row[k] is not None
    ]
    interval = f"{shown.confidence} CI {ends[1]} to {ends[2]}" if len(ends) == 3 else "no interval"
    among = _among(shown, pairs)
    if finding.measure == "hazard_ratio":
        return (
            f"{among}, the hazard ratio of {finding.name}, {treated} against {control}, was "
            f"{ends[0]} ({interval})."
        )
    return (
        f"{among}, the {'risk of' if finding.binary else 'mean of'} {finding.title} was "
        f"{show(row['mean_treated'])} with {treated} and {show(row['mean_control'])} with "
        f"{control}: a difference of {ends[0]}{unit} ({interval})."
    )


def _among(shown: Shown, pairs: str) -> str:
    study, (treated, control) = shown.study, shown.labels.values()
    who = {"att": f"{treated} patients", "atc": f"{control} patients"}.get(study.analysis.estimand)
    kind = "a match" if study.analysis.bins or study.analysis.groups else "an exact match"
    kind = "a match, exact or relaxed," if study.analysis.relax else kind
    size = (
        pairs
        if study.analysis.estimand == "atm"
        else f"n = {shown.patients.weight}; {study.analysis.estimand}"
    )
    return f"Among {who or 'patients'} who have {kind} in the other group ({size})"
