"""What each table holds, and each column of the small ones, in a line for the catalog.

In a name, `*` stands for each group, and in its text `{group}` for that group's name.
"""

from __future__ import annotations

from collections.abc import Mapping

from dem_spark.study.definition import Analysis
from dem_spark.study.values import ARMS

_PATIENT_DATA = "Patient data: protect it as the input."
_NOT_ANONYMOUS = "Not anonymous: protect it as the input."

TABLES = {
    name: f"dem-spark: {text} Small counts are not masked."
    for name, text in {
        "manifest": "one row while the tables of this prefix are a whole set, and none otherwise.",
        "summary": "pairs, and events over all matchings, by subgroup and outcome.",
        "effects": "effects with intervals, for each estimand and measure. Choose one estimand.",
        "crude": "the measures of effect without the matching on covariates.",
        "rates": "rates, with their ratio and difference, for outcomes with person-time.",
        "conditional": "odds and hazard ratios within clusters, with no weights.",
        "survival": f"the curve of each group, for time outcomes. {_NOT_ANONYMOUS}",
        "distribution": "the number of events in each group over all matchings.",
        "balance": "standardized differences before and after matching.",
        "levels": "the balance by value, for numbers that have one row in balance.",
        "representation": "how the matchable patients differ from the rest.",
        "attrition": "every row, from those read to those matchable.",
        "exclusions": "the patients whom each named criterion left out.",
        "days": "in risk sets, the treated, pairs and eligible controls of each day.",
        "rounds": "the pairs that each round of matching added, and the estimate so far.",
        "clusters": f"one row for each pattern of covariates. {_NOT_ANONYMOUS}",
        "weights": f"one row for each input row, with its weight. {_PATIENT_DATA}",
        "follow_up": f"patients by cluster, group, time and status. {_NOT_ANONYMOUS}",
        "sites": f"totals by cluster and site, for merging. {_NOT_ANONYMOUS}",
        "described": f"totals of the described columns, for merging. {_NOT_ANONYMOUS}",
        "spans": f"in risk sets, the days and values of each person. {_PATIENT_DATA}",
    }.items()
}

_COMMON = {
    "subgroup": "The subgroup, or all for the whole study.",
    "outcome": "The outcome, or in a case-control study the exposure.",
    "level": "The level of a categorical column, and otherwise null.",
    "estimand": "To whom the estimate applies: atm (the 1:1 pairs), att, atc or ate.",
    "measure": "What the estimate is: a difference, or which ratio.",
    "estimate": "The measure, for the {first} against the {second}.",
    "std_error": "The standard error: of the logarithm, if the measure is a ratio.",
    "ci_low": "The lower end of the confidence interval.",
    "ci_high": "The upper end of the confidence interval.",
    "p_value": "The two-sided p-value for no effect.",
    "note": "Why a figure of this row is null or doubtful.",
    "time": "The horizon of a time outcome.",
    "p_interaction": "The p-value for equal effects in all subgroups.",
    "degrees_of_freedom": "The degrees of freedom of an interval that allows for the site.",
    "arm": "The group: treated (or cases) or control.",
    "covariate": "The covariate or described column.",
    "n_*": "The {group} in the cohort.",
    "matchable_*": "The {group} who have a possible partner.",
    "mean_*": "The weighted mean, or share, of the {group}.",
    "pairs": "The pairs that each matching has.",
    "removed_*": "The {group} who are left out here.",
    "rows_removed": "The input rows that are left out here.",
    "patients_removed": "The patients who are left out here, of either group or of none.",
    "smd_before": "The standardized mean difference before matching.",
    "smd_after": "The standardized mean difference after matching.",
    "mean_*_before": "The mean, or the share of the level, of the {group} before matching.",
    "mean_*_after": "The mean, or the share of the level, of the {group} after matching.",
    "sd_*_before": "The standard deviation of the {group} before matching.",
    "sd_*_after": "The standard deviation of the {group} after matching.",
    "count_*_before": "The {group} who have the level, or a value, before matching.",
    "count_*_after": "The sum of the weights of the {group} who have the level, or a value.",
    "variance_ratio_before": "The variance of the {first} over that of the {second}, unmatched.",
    "variance_ratio_after": "The variance of the {first} over that of the {second}, matched.",
    "matched_on": "Whether the column was matched on, and not only described.",
    "mean_matchable_*": "The unweighted mean of the matchable {group}.",
    "sd_matchable_*": "The unweighted standard deviation of the matchable {group}.",
}
_BY_LEVEL = {
    "n_*": "The {group} in the cohort who have the level, or a value.",
    "matchable_*": "The matchable {group} who have the level, or a value.",
}
_OWN = {
    "manifest": {
        "run": "The mark of the run, which each table has as its property dem_spark.run.",
        "published": "When the run began to write the tables, in UTC.",
        "output": "The result folder, which has the report, if there is one.",
        "tables": "The other tables of the set, without the prefix.",
        "warnings": "The warnings, one on each line. Show them beside the figures.",
        "manifest": "The settings, inputs, row counts and versions, as JSON.",
    },
    "summary": {
        "matched_clusters": "The clusters in which there is a pair.",
        "log10_matchings": "The decimal logarithm of the number of possible matchings.",
        "expected_*": "The events, or the sum, of the matched {group}: mean over all matchings.",
        "mean_*": "The expected events, or sum, of the {group} for each pair.",
        "variance_*": "The variance of the events, or sum, of the {group} over all matchings.",
        "min_*": "The fewest events that any matching has among the {group}.",
        "max_*": "The most events that any matching has among the {group}.",
        "paper_result_*": "The result for the {group} as the paper on DeM scales it.",
        "paper_variance_*": "The variance for the {group} as the paper on DeM states it.",
        "chi2": "The chi-squared statistic of the paper on DeM, on the expected events.",
        "p_chi2": "The p-value of chi2.",
        "p_cmh": "The p-value of the Cochran-Mantel-Haenszel test over the clusters.",
        "share_significant_higher": "The share of matchings with significantly more events among "
        "the {first}.",
        "share_significant_lower": "The share of matchings with significantly fewer events among "
        "the {first}.",
        "ess_*": "The effective number of {group} after weighting.",
        "matchable_sum_*": "With a tolerance, the plain sum over the matchable {group}.",
    },
    "effects": {
        "e_value": "The E-value of a risk ratio.",
        "e_value_limit": "The E-value of the end of the interval that is nearer to 1.",
    },
    "crude": {
        "mean_*": "The mean, or share, of the {group} without the matching on covariates.",
        "events_*": "The {group} with an event, up to the horizon if there is one.",
    },
    "rates": {
        "estimand": "The estimand of the study, or crude for no matching on covariates.",
        "events_*": "The weighted events of the {group}.",
        "person_time_*": "The weighted person-time of the {group}, in the unit of the time.",
        "rate_*": "The events of the {group} for each unit of person-time.",
        "with_event_*": "The {group} with an event, unweighted.",
        "median_follow_up_*": "The weighted median follow-up of the {group}.",
    },
    "survival": {
        "time": "A time at which someone of this group leaves.",
        "at_risk": "The weight at risk just before this time.",
        "events": "The weight that leaves with the event.",
        "competing": "The weight that leaves with a competing event.",
        "censored": "The weight that is censored.",
        "risk": "The cumulative incidence up to this time.",
        "n_at_risk": "The matched patients at risk just before this time, unweighted.",
        "n_events": "The matched patients who leave with the event, unweighted.",
        "n_competing": "The matched patients who leave with a competing event, unweighted.",
        "n_censored": "The matched patients who are censored, unweighted.",
        "n_last_events": "The people with the event, at the longest time that it has.",
        "std_error": "The standard error of the risk.",
    },
    "distribution": {
        "events": "A number of events in this group.",
        "probability": "The share of all matchings that have this many events.",
    },
    "levels": _BY_LEVEL,
    "representation": _BY_LEVEL
    | {
        "mean_matchable": "The mean, or the share of the level, of the matchable patients.",
        "mean_unmatched": "The mean, or the share of the level, of the unmatched patients.",
        "smd": "The standardized difference between the matchable and the unmatched.",
        "smallest_count": "The smallest count of patients that this row gives away.",
    },
    "attrition": {
        "step": "The reason for leaving rows out. A row counts under the first that applies.",
        "rows_left": "The input rows that remain after this step.",
        "patients_left": "The patients who remain after this step.",
    },
    "exclusions": {"criterion": "The name of the criterion."},
    "days": {
        "day": "A day on which someone is treated.",
        "treated": "The people who are treated on this day.",
        "pairs": "The pairs that they form.",
        "controls": "The eligible controls of all clusters.",
    },
    "rounds": {
        "round": "The round of matching. Round 0 is exact.",
        "pairs": "The pairs that this round added.",
        "pairs_total": "The pairs up to this round.",
        "matchable_*": "The {group} who are matchable up to this round.",
        "events_*": "The matchable {group} with an event, up to this round.",
    },
}
_SUMMARY_WITH_A_TOLERANCE = {
    "pairs": "The pairs that each matching has. A control counts in each cell that draws them.",
    "matched_clusters": "The cells of treated patients that have a pool of controls.",
} | dict.fromkeys(
    (
        *("variance_*", "min_*", "max_*", "paper_result_*", "paper_variance_*", "chi2", "p_chi2"),
        *("p_cmh", "share_significant_higher", "share_significant_lower"),
    ),
    "Null, since the study has a tolerance.",
)


def small_comments(table: str, analysis: Analysis) -> dict[str, str]:
    first, second = groups = group_names(analysis)
    texts = _COMMON | _OWN.get(table, {})
    if table == "summary" and analysis.relax:
        texts["matched_clusters"] = "The clusters, or pools of them, in which there is a pair."
    if table == "summary" and analysis.within:
        texts |= _SUMMARY_WITH_A_TOLERANCE
    texts = {
        name: text.replace("{first}", first).replace("{second}", second)
        for name, text in texts.items()
    }
    return for_both_groups(texts, groups)


def group_names(analysis: Analysis) -> tuple[str, str]:
    return "cases" if analysis.case else "treated", "controls"


def for_both_groups(texts: Mapping[str, str], groups: tuple[str, str]) -> dict[str, str]:
    return {
        name.replace("*", arm): text.replace("{group}", group)
        for name, text in texts.items()
        for arm, group in zip(ARMS, groups, strict=True)
    }
