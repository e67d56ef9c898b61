"""The warnings of case-control studies, and of one that was typed as a cohort."""

from __future__ import annotations

from dataclasses import replace

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Check, Diagnostic
from dem_spark.study.words import listing, suggest

SETS_AS_COHORT = Check(
    "sets_as_cohort",
    "The matched clusters hold exactly one event of '{subject}' far more often than by chance, as "
    "the sets of a case-control study do. If the patients were chosen for having it or not, the "
    "risks and their contrasts are wrong, and so is the matched odds ratio. Then set `case` to "
    "'{subject}', and give '{treatment}' in `exposures`, in place of `treatment` and `outcomes`.",
)
REPEATED_IN_A_SET = Check(
    "repeated_in_a_set",
    "The `id` column '{subject}' repeats within a matched set, in {rows}. Each row counts as a "
    "patient, so someone may count twice, or be their own control. Keep one row for each patient "
    "in a set.",
)
MISSING_SETS = Check(
    "missing_sets",
    "'{subject}' seems to name the matched sets, but is empty for {patients}, who count as one "
    "set. Fill it in, or set `missing` to drop.",
)
MERGED_SETS = Check(
    "merged_sets",
    "'{subject}' seems to name the matched sets, but '{column}' would cut them into smaller ones "
    "that each have cases and controls. If the ids start anew in each centre, different sets count "
    "as one, and the odds ratios are wrong: add the centre's column to `covariates`. If that is "
    "meant, and the sets were drawn across '{column}', change nothing.",
)
BINNED_SETS = Check(
    "binned_sets",
    "'{subject}' seems to name the matched sets, but has `bins`. Different sets then count as one, "
    "and the odds ratios are wrong: remove its `bins`. If it is a measurement, change nothing.",
)
OUTSIZED_SET = Check(
    "outsized_set",
    "'{subject}' seems to name the matched sets, but puts {patients} into a set or a few that are "
    "far larger than all the others. If its value there is a code for no set, the odds ratios are "
    "wrong: list the code in `na`, and set `missing` to drop.",
)
SPLIT_SETS = Check(
    "split_sets",
    "'{subject}' seems to name the matched sets, but they are split by {columns}. Cases lose "
    "controls of their own set, which changes every odds ratio, the whole study's too. In `by` and "
    "`covariates`, keep only columns that are the same throughout a set. For subgroups by "
    "something of the case, give its controls the case's value.",
)
ONE_IS_CASE = Check(
    "one_is_case",
    "The `case` column '{subject}' has value labels. Its code 1, '{label}', marks the cases. If "
    "those are the controls, every odds ratio is inverted: name the cases' value in `treated`.",
)
SETS_ACROSS_SOURCES = Check(
    "sets_across_sources",
    "'{subject}' seems to name the matched sets, and the sources share some of its values. Sets "
    "with one id count as one. If they are different sets, give each source its own ids, or run "
    "each with a column for the source in `by`.",
)

NOBODY_EXPOSED = Check(
    "nobody_exposed",
    lambda d, event: (
        f"No patient has the `exposed` value {listing(event)} in '{d.subject}'."
        + (f" It holds {listing(d.values, 10)}." if d.values else "")
        + (suggest(event[0], d.values) or " Check its spelling.")
    ),
)
ALL_EXPOSED = Check(
    "all_exposed",
    "Every patient with a value in '{subject}' is exposed. Check `unexposed`; if an empty cell "
    "means unexposed, set `unexposed` to (missing).",
)

# Each of these takes the parts of the cohort's warning that it stands for.
_COUNTERPARTS = {
    catalog.NO_EVENT_SEEN.code: NOBODY_EXPOSED,
    catalog.ALL_HAVE_EVENT.code: ALL_EXPOSED,
    catalog.SEVERAL_NON_EVENTS.code: Check(
        "several_unexposed",
        lambda d: (
            f"Several values of '{d.subject}' count as unexposed"
            f"{f': {listing(d.values)}' if d.values else ''}. List those that do in `unexposed`, "
            "and any other is then missing."
        ),
    ),
    catalog.UNSEEN_VALUES.code: Check(
        "unseen_exposures",
        lambda d, unseen: (
            f"No row has {listing(unseen)} in '{d.subject}', and {listing(d.values) or 'others'}, "
            f"in neither `exposed` nor `unexposed`, count as missing.{suggest(unseen[0], d.values)}"
        ),
    ),
    catalog.ZERO_IS_EVENT.code: Check(
        "zero_is_exposed",
        "In {file}, the exposure '{subject}' has the label '{label}' for its code 0, which "
        "therefore counts as exposed. Say which does with {{exposed: LABEL}}.",
    ),
    catalog.ONE_IS_EVENT.code: Check(
        "one_is_exposed",
        "In {file}, the exposure '{subject}' has value labels. Its code 1, '{label}', counts as "
        "exposed; {setting} says which does.",
    ),
    catalog.LOOKS_CONTINUOUS.code: Check(
        "looks_continuous_for_cases",
        "The covariate '{subject}' looks continuous ({distinct} different values), and only equal "
        "values match. If it is a measurement, give it `bins`, such as {subject}: "
        "{{quantiles: 4}}. Never bin the id of a matched set.",
    ),
    catalog.IDS_IN_BOTH_GROUPS.code: Check(
        "ids_in_cases_and_controls",
        "The `id` column '{subject}' has {ids} among both the cases and the controls, so a patient "
        "can be their own control. Choose one row for each with `where`.",
    ),
    catalog.UNSEEN_THERAPIES.code: Check(
        "unseen_case_values",
        "`groups` lists {listed}, which no row has in '{subject}'. If that is misspelt, its "
        "patients are among those who were left out: check its spelling and case.",
    ),
}


def of_cases_and_controls(diagnostic: Diagnostic) -> Diagnostic:
    """The same warning in the words of a case-control study."""
    counterpart = _COUNTERPARTS.get(diagnostic.code)
    return replace(diagnostic, code=counterpart.code) if counterpart else diagnostic
