"""The sentences that the card and the report share."""

from __future__ import annotations

from dem_spark.report import case_control, effectiveness, risk_set_methods, tolerances
from dem_spark.report.reasons import MASKED, Noted, Reason
from dem_spark.report.shown import Finding, Section, Shown
from dem_spark.stats import imbalance
from dem_spark.stats.distribution import critical_chi2
from dem_spark.stats.measure import Measure
from dem_spark.stats.summary import chi2_statistic
from dem_spark.study import formats
from dem_spark.study.estimands import ATM, Estimand
from dem_spark.study.values import ARMS
from dem_spark.study.words import counted, listing

TWO_UNCERTAINTIES = (
    "The interval is the sampling error. The range and the shares show only how much the choice "
    "of a single matching would matter."
)
_WITHIN_CLUSTERS = (
    "Estimates within clusters use every matchable patient with no weight, and are conditional "
    "where the matched ones are marginal."
)


def title(shown: Shown) -> str:
    return " against ".join(shown.labels.values())


def in_groups(shown: Shown) -> list[str]:
    """What follows each group's figure in a sentence."""
    return [phrase.format(**shown.labels) for phrase in shown.phrases.in_groups]


def engine(shown: Shown) -> str:
    versions = shown.facts["versions"]
    return f"{versions['engine'].title()} {versions[versions['engine']]}"


def whom(estimand: Estimand) -> str:
    return f"{estimand.whom} ({estimand.name})"


def context(shown: Shown) -> list[str]:
    """What a reader must know before the figures: the source, a merge, inexact matches."""
    analysis, sources = shown.analysis, shown.facts["sources"]
    names = list(dict.fromkeys(filter(None, sources)))
    lines = [f"Data: {listing(names, 4, quote='')}."] if names else []
    if len(sources) > 1:
        by = list(map(shown.names.column, analysis.by))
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
    if analysis.relax:
        lines.append(
            f"Relaxed matching: the figures cover all {len(shown.rounds)} rounds, not the exact "
            f"matches alone. Exact pairs: {shown.rounds[0].pairs}."
        )
    if analysis.tolerances:
        lines.append(tolerances.context(shown))
    if analysis.site and shown.has_pairs:
        sites = counted(shown.facts["sites"]["matched"], "site")
        lines.append(
            f"The matched patients are from {sites} ({shown.names.column(analysis.site)})."
            + (
                " The effects' intervals and p-values allow for that."
                if shown.allows_for_sites
                else ""
            )
        )
    if analysis.case:
        lines += case_control.context(shown)
    if shown.phrases.if_no_outcome and not analysis.outcomes:
        lines.append(shown.phrases.if_no_outcome)
    return lines


def unbalanced(shown: Shown) -> str:
    return imbalance.statement(shown.imbalance, shown.names.column) if shown.imbalance else ""


def imbalance_warning(shown: Shown) -> str:
    advice = imbalance.advice(shown.imbalance, shown.analysis, shown.has_sets)
    return f"{unbalanced(shown)} {advice}".strip()


def balanced(shown: Shown) -> str:
    """A claim about the balance that goes no further than Table 1 shows."""
    unknown = "The groups may differ in anything that Table 1 does not show."
    if shown.imbalance or not any(row.after for row in shown.characteristics):
        return unknown
    return f"After matching, no SMD in Table 1 lies beyond ±{imbalance.LIMIT}. {unknown}"


def of_the_pairs(shown: Shown) -> str:
    """The paper's figures know only one estimand."""
    if shown.estimand.is_of_pairs:
        return ""
    return f"Figures marked atm describe {ATM.whom}, and not those of {shown.estimand.name}."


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
    if not finding.distributions:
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
    if not shown.estimand.is_of_pairs:
        sentence = f"In the 1:1 pairs (atm): {sentence}"
    blind = ", which ignores the sites" if shown.analysis.site else ""
    return f"{sentence} The paper's chi-squared test{blind}: {formats.p_value(row['p_chi2'])}."


def interaction(shown: Shown, finding: Finding, measure: Measure | None = None) -> str:
    """The test of whether a finding on all patients differs between its subgroups."""
    p = finding.effects[measure or finding.measure]["p_interaction"]
    subgroups = shown.subgroups(finding)
    if len(subgroups) < 2 or not finding.outcome.has_estimands:
        return ""
    if any(part.masked for part in subgroups):
        return Noted(f"Interaction: {MASKED}.", Reason.INTERACTION)
    return f"Interaction: {'too few intervals' if p is None else formats.p_value(p)}."


def headline(shown: Shown) -> str:
    """The first outcome's finding, in one sentence, and in a second any effectiveness."""
    said = _finding(shown)
    if shown.has_pairs and shown.overall:
        return f"{said} {effectiveness.sentence(shown, shown.sections[0].lead)}".rstrip()
    return said


def _finding(shown: Shown) -> str:
    phrases, pairs = shown.phrases, shown.patients.pairs_in_words
    if not shown.has_pairs:
        return phrases.nothing_matched
    if not shown.compared:
        matching = phrases.matching.format(**shown.labels)
        if not phrases.counts_pairs:
            pairs = "{} cases and {} controls who have a match".format(*shown.patients.matchable)
        return f"{matching} gives {pairs}; no {phrases.outcome} was analysed."
    if shown.analysis.case:
        return case_control.headline(shown)
    finding = shown.sections[0].lead
    if finding.masked:
        return (
            f"Matching gives {pairs}, but the finding for {finding.title} is masked, because it "
            f"would reveal a count below {shown.min_cell}."
        )
    known = (measure for measure, row in finding.effects.items() if row["estimate"] is not None)
    measure = next(known, finding.measure)
    row = finding.effects[measure]
    if row["estimate"] is None:
        return f"Matching gives {pairs}, but no estimate for {finding.name}: {row['note']}."
    ends = measure.amounts(row)
    interval = f"{shown.confidence} CI {ends[1]} to {ends[2]}" if len(ends) == 3 else "no interval"
    among, figure = _among(shown), measure.compares
    if not figure:
        return (
            f"{among}, the {measure.label.lower()} of {finding.name}, "
            f"{phrases.against.format(**shown.labels)}, was {ends[0]} ({interval})."
        )
    first, second = (figure.text(row[f"{figure.column}_{arm}"]) for arm in ARMS)
    treated, control = in_groups(shown)
    what = finding.title if finding.when else finding.name
    contrast = "ratio" if measure.is_ratio else "difference"
    return (
        f"{among}, the {figure.noun} of {what} was {first}{figure.unit} {treated} and "
        f"{second} {control}: a {contrast} of {ends[0]}{measure.unit.long} ({interval})."
    )


def _among(shown: Shown) -> str:
    analysis, estimand, patients = shown.analysis, shown.estimand, shown.patients
    who = shown.phrases.both_groups
    if len(estimand.groups) == 1:
        who = shown.phrases.one_group.format(label=shown.labels[estimand.groups[0]])
    is_coarsened = any(name in analysis.bins or name in analysis.groups for name in analysis.keys)
    kind = "a match" if is_coarsened else "an exact match"
    kind = "a match, exact or relaxed," if analysis.relax else kind
    kind = "a match within the tolerance" if analysis.tolerances else kind
    size = (
        patients.pairs_in_words
        if estimand.is_of_pairs
        else f"n = {patients.weight}; {estimand.name}"
    )
    return f"{shown.phrases.among.format(who=who, match=kind)} ({size})"


def notes(shown: Shown, section: Section) -> list[str]:
    """Those of an outcome that is given in full."""
    texts = section.outcome.notes(shown.names)
    if shown.analysis.treated_on:
        texts += [risk_set_methods.censoring(shown), shown.phrases.what_events_count]
    if below_zero := effectiveness.note(shown, section):
        texts.append(below_zero)
    if rates := shown.rates.get(section.outcome.name):
        *_, difference = rates.finding.effects
        texts.append(f"The rate difference is{difference.unit.long}.")
    rows = [estimate.row for estimate in section.findings[-1].conditional]
    if any(row["estimate"] is not None for row in rows):
        texts.append(_WITHIN_CLUSTERS)
    remarks = dict.fromkeys(row["note"] for row in rows if row["note"])
    return [*texts, *(f"Within clusters, {remark}." for remark in remarks)]


def further_notes(shown: Shown, sections: list[Section]) -> list[str]:
    """The notes of the outcomes that get only a row each."""
    outcomes, names = dict.fromkeys(section.outcome for section in sections), shown.names
    texts = [f"{names.column(o.name)}: {note}" for o in outcomes for note in o.notes(names)]
    if any(outcome.name in shown.rates for outcome in outcomes):
        texts.append("Their events and rates are in the result's `table2()`.")
    return texts


def mentions_pairs(shown: Shown, sections: list[Section]) -> bool:
    """Whether any of their tables has a figure of the 1:1 pairs."""
    return any(line.of_pairs for s in sections for line in s.outcome.lines(shown.estimand))
