"""Every warning, with its words.

A check is called where the data show it. Pass the column as the subject, each number of patients
or rows as a `Count`, each path as an `Address`, values of the data in `values` with their
patients, and the findings concerned in `places`. The report masks those, and prints all else as it
is. So a wording must also read well with no `values`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any

from dem_spark.checks.diagnostic import Check, Place, Severity
from dem_spark.study.words import listing, number_text, suggest

NOTICE = Severity.NOTICE

_IF_MEANT = "If that is meant, list the column in `verbatim`."


def _mending(effect: str) -> str:
    if effect:
        return f"{effect}: correct it."
    return "Such patients match only each other: correct it, or join the values with `groups`."


def _some(before: str, values: Collection[str], after: str, most: int = 8, quote: str = "'") -> str:
    return before + listing(values, most, quote) + after if values else ""


def _subgroups(places: Sequence[Place]) -> str:
    return listing(dict.fromkeys(place.subgroup for place in places), 3)


def _findings(places: Sequence[Place], horizons: Sequence[Sequence[Any]]) -> str:
    """The places are either all of the whole study, or all of subgroups.

    Each of `horizons` has an outcome whose unit is known, a time, and that time in words.
    """
    worded = {(outcome, time): words for outcome, time, words in horizons}

    def name(place: Place) -> str | None:
        if words := worded.get((place.outcome, place.time)):
            return f"{place.outcome} by {words}"
        if place.time is not None:
            return f"{place.outcome} at {number_text(place.time)}"
        return place.outcome if place.level is None else f"{place.outcome} = {place.level}"

    outcomes, subgroups = dict.fromkeys(map(name, places)), {place.subgroup for place in places}
    if subgroups == {"all"}:
        return listing(outcomes, 3)
    some = "one or more of " if len(outcomes) > 1 and len(subgroups) > 1 else ""
    return f"{listing(outcomes, 3)} in {some}{_subgroups(places)}"


# The files
NOT_TABLES = Check("not_tables", "Not read, because they are not tables: {files}.")
UNCOMMITTED_FILES = Check(
    "uncommitted_files", "Not read: {files} left out of the table by {by}{log}.", NOTICE
)
UNMARKED_FILES = Check(
    "unmarked_files",
    "{folder} has {files} with no _committed_ marker, which were read. That is right after a "
    "VACUUM. Otherwise give the catalog name as `table`.",
)
COLUMNS_RENAMED = Check(
    "columns_renamed",
    "Since this Iceberg snapshot was written, other columns have taken the names {names}. The "
    "newest snapshot is read with today's names and an earlier one with its own, so to repeat a "
    "study, name the `metadata` file in its manifest as `input`.",
)
FILES_OF_ONE_NAME = Check(
    "files_of_one_name", "Files of one name are told apart in `{subject}`: {names}.", NOTICE
)
WRONG_ENCODING = Check(
    "wrong_encoding",
    "The text of {file} is not in {encoding}, so letters beyond ASCII may be wrong and may not "
    "match those of other files. Set `encoding`.",
)
HIDDEN_ROWS = Check(
    "hidden_rows",
    "{file} has {rows} hidden by a filter or by hand. Hidden rows are read like all others: "
    "choose the cohort with `where`.",
)
NO_FORMAT_CATALOG = Check(
    "no_format_catalog",
    "In {file}, the formats of {columns} are in no {catalog} beside it, so the codes were read. "
    "For their labels, put the catalog there.",
    NOTICE,
)
RECOMPUTED = Check(
    "recomputed",
    "This session cannot cache, so the patients were scanned again for each table. Set `scratch` "
    "or `output` to a folder that it can write to.",
    NOTICE,
)

# How values were read
TIME_AS_DURATION = Check(
    "time_as_duration", "The duration '{subject}' was read in days, as is `at`.", NOTICE
)
DURATION_IN_DAYS = Check(
    "duration_in_days",
    "'{subject}' is a duration, and was read in days. Give its `bins` and `where` in days, or "
    "save it as a number in your own unit.",
)
TRAILING_ZEROS = Check(
    "trailing_zeros",
    "In {file}, '{subject}' has values that differ only in trailing zeros, as the codes 410.1 and "
    "410.10 do. They were read as one number. If they are different codes, list the column in "
    "`verbatim`.",
)
MERGED_SPELLINGS = Check(
    "merged_spellings",
    "Spellings of '{subject}' that differ only in case were merged, in {rows}. If they are "
    "different values, list it in `verbatim`.",
    NOTICE,
)
POINTS_LIKE_THOUSANDS = Check(
    "points_like_thousands",
    "In {file}, '{subject}' has whole numbers, and otherwise only the likes of 1.825, which were "
    "read as decimals. If the point marks thousands, set `decimal` to ',', and if not, to '.'.",
)
THOUSANDS_AS_DECIMALS = Check(
    "thousands_as_decimals",
    "'{subject}' has whole numbers up to 999 and none beyond, but many small ones such as 1.825. "
    "If a program took a thousands separator for a decimal point, those are 1,000 times too small, "
    "so that means are too low and risks too high: multiply them by 1,000.",
)
TWO_DIGIT_YEARS = Check(
    "two_digit_years",
    "The two-digit years in '{subject}' were read as 1950 to 2029. Set `first_year` to the "
    "earliest year that they can mean.",
)
HALF_SWAPPED = (
    "holds text for the days after the 12th, and dates only for those up to it. A spreadsheet "
    "that expects the other order does so, and swaps the day and month of those dates. "
    "`date_order` cannot undo that: use the file as it was before, or import it again with the "
    "right order."
)
HALF_SWAPPED_DATES = Check("half_swapped_dates", "In {file}, '{subject}' " + HALF_SWAPPED)
WEIGHT_BY = Check(
    "weight_by",
    "{file} is weighted by '{subject}' (WEIGHT BY), but each row was read without that weight. If "
    "it is a number of patients, set `count` to it. Other weights cannot be applied.",
)
LABELS_DIFFER = Check(
    "labels_differ",
    "{file} and {other} label the codes of '{subject}' differently, and were matched by their "
    "{key}. If two labels mean the same, join them with `groups`, or save the files alike.",
)
LABELS_BORROWED = Check(
    "labels_borrowed",
    "{file} has codes in '{subject}' with no labels, so those of {other} were used. If its codes "
    "mean something else, label them.",
)
ZERO_IS_EVENT = Check(
    "zero_is_event",
    "In {file}, the outcome '{subject}' has the label '{label}' for its code 0, which therefore "
    "counts as the event. Say which does with {{event: LABEL}}.",
)
ONE_IS_EVENT = Check(
    "one_is_event",
    "In {file}, the outcome '{subject}' has value labels. Its code 1, '{label}', counts as the "
    "event; {setting} says which does.",
)
CODES_AS_NUMBERS = Check(
    "codes_as_numbers",
    lambda d, file: (
        f"In {file}, '{d.subject}' has labelled codes that were taken as numbers"
        f"{_some(': ', d.values, '', most=4, quote='')}. If they mean missing, list them in `na`."
    ),
)

# `where`
WHERE_UNFOLLOWED = Check(
    "where_unfollowed",
    "`where` has syntax that dem-spark cannot follow, so it ran as plain SQL: NaN, labels, and "
    "numbers or dates in text got no care. Check the rows left in `attrition`, or simplify it.",
)
WHERE_ON_SAIL = Check(
    "where_on_sail",
    "`where` uses {functions} in a way that Sail may compute otherwise than Spark SQL. Check the "
    "rows left in `attrition`, or set `engine` to spark.",
)
WHERE_MISSPELT = Check(
    "where_misspelt",
    lambda d: (
        f"`where` names {_some('', d.values, ', which') or 'a value that'} no row has in "
        f"'{d.subject}', although one spelt nearly so occurs. Check its spelling."
    ),
)
WHERE_NAMES_NO_FILE = Check(
    "where_names_no_file",
    "`where` names the file {absent}, but `{subject}` holds {names}. Check the spelling.",
)
WHERE_NEAR_MISS = Check(
    "where_near_miss",
    "`where` would choose other rows if case and spaces did not count in {columns}, or digits "
    "were compared as numbers. Typed input keeps its text as it is: compare lower(trim(COLUMN)), "
    "or a number without quotes. If it is meant, list the column in `verbatim`.",
)
WHERE_YEAR_AND_DATES = Check(
    "where_year_and_dates",
    "`where` compares a year with numbers that look like dates, such as 20131231, in {columns}. "
    "Write a whole date in quotes, such as '2013-01-01', or year(COLUMN).",
)
RESULTS_CONDITIONS_APART = Check(
    "results_conditions_apart",
    "The results have different conditions for {names} in `where`, and `exclusions` adds up each "
    "name's patients. Check that the conditions mean the same.",
)
RESULTS_CRITERIA_APART = Check(
    "results_criteria_apart",
    "The results' criteria in `where` do not add up, so `exclusions` is empty and the flow has one "
    "step for them all. Give each run the same names in the same order. Runs on one input may "
    "differ only in the condition of the last.",
    NOTICE,
)

# Who is in the cohort
LEFT_OUT = Check("left_out", "Left out {reason}: {rows}.")
REPEATED_IDS = Check(
    "repeated_ids",
    "The `id` column '{subject}' has {ids}, in {rows}. Each row counts as a patient, so intervals "
    "are too narrow if they are the same people. Keep one row for each patient.",
)
IDS_IN_BOTH_GROUPS = Check(
    "ids_in_both_groups",
    "The `id` column '{subject}' has {ids} in both groups, so a patient can be their own control. "
    "Keep each patient's first therapy, or choose one row for each with `where`.",
)
MISSING_IDS = Check("missing_ids", "The `id` column '{subject}' is empty in {rows}.", NOTICE)

# The values of covariates, and of other columns with levels
CASE_KEEPS_APART = Check(
    "case_keeps_apart",
    "'{subject}' has values that differ only in case or spaces. Typed input keeps its text as it "
    "is, so they do not match: clean the column, or join them with `groups`. If that is meant, "
    "list the column in `verbatim`.",
)
CASE_COUNTS_APART = Check(
    "case_counts_apart",
    "'{subject}' has values that differ only in case or spaces. Typed input keeps its text as it "
    "is, so they count apart: clean the column. If that is meant, list the column in `verbatim`.",
)
BLANK_TEXT = Check(
    "blank_text",
    "'{subject}' holds the text '{blank}', which counts as a value. If it means missing, list it "
    "in `na`. If that is meant, list the column in `verbatim`.",
)
NO_VALUE = Check(
    "no_value",
    "No {who} has a value in '{subject}', so {result}. Check the export, `na` and `where`, or "
    "take the column out of the study.",
)
# In the next four, `effect` is what the slip does in the column's role. A column that is matched
# on passes none, and only there can `groups` mend it.
YES_NO_SPELLINGS = Check(
    "yes_no_spellings",
    lambda d, effect="": (
        f"'{d.subject}' spells yes or no in several ways. {_mending(effect)} {_IF_MEANT}"
    ),
)
DATES_AMONG_RANGES = Check(
    "dates_among_ranges",
    lambda d, effect="": (
        f"'{d.subject}' holds dates among ranges: a spreadsheet may have taken a range such as "
        f"1-5 for a date. {_mending(effect)} {_IF_MEANT}"
    ),
)
TEXT_AMONG_NUMBERS = Check(
    "text_among_numbers",
    lambda d, patients, effect="": (
        f"'{d.subject}' holds numbers, but other text for {patients}. {_mending(effect)} A word "
        f"for unknown belongs in `na`. {_IF_MEANT}"
    ),
)
MISSPELLING = Check(
    "misspelling",
    lambda d, patients, effect="": (
        f"'{d.subject}' has a value that looks like a misspelling of "
        f"{listing(d.values) or 'another'}, for {patients}. {_mending(effect)} {_IF_MEANT}"
    ),
)
UNKNOWN_SITE = Check(
    "unknown_site",
    "The `site` '{subject}' has a word for unknown, which counts as one site of its own and "
    "changes the intervals. Fill it in, or leave those rows out with `where`. " + _IF_MEANT,
)
MISSED_BY_NA = Check(
    "missed_by_na",
    "`na` lists '{word}', but '{subject}' has a value spelt a little differently, which is not "
    "missing. List it as `balance` spells it.",
)
MISSED_BY_GROUPS = Check(
    "missed_by_groups",
    "`groups` lists {listed}, but '{subject}' has such values in another spelling, which were not "
    "merged. List them as `balance` spells them.",
)
UNSEEN_THERAPIES = Check(
    "unseen_therapies",
    "`groups` lists {listed}, which no row has in '{subject}'. If that is misspelt, the therapy's "
    "patients are among those who were left out: check its spelling and case.",
)
EMPTY_GROUPS = Check("empty_groups", "No patient is in the `groups` {groups} of '{subject}'.")
IDLE_DATE_BINS = Check(
    "idle_date_bins",
    "The `bins` of '{subject}' put everyone into one bin, so the groups are not matched on it. "
    "Check the cut points, or write {subject}=width:year.",
)
IDLE_BINS = Check(
    "idle_bins",
    "The `bins` of '{subject}' put {who} into one bin, so the groups are not matched on it. "
    "Numbers are cut points, in the column's own unit: for bands write {subject}=width:{width}, "
    "and for quartiles {subject}=quantiles:4.",
)
THOUSANDS = Check(
    "thousands",
    "`{setting}` for '{subject}' was read as {read}. If you mean {meant}, write that, with no "
    "thousands separator. If it was read rightly, write '{plain}'.",
)
IDENTIFIER = Check(
    "identifier",
    "The covariate '{subject}' looks like an identifier: nearly every row has its own value. "
    "Remove it from `covariates`. {further}",
)
TOO_MANY_LEVELS = Check(
    "too_many_levels",
    "The covariate '{subject}' has too many levels for `balance`, which lists the commonest. If "
    "it is an identifier, remove it; otherwise give it `groups`.",
)
LOOKS_CONTINUOUS = Check(
    "looks_continuous",
    "The covariate '{subject}' looks continuous ({distinct} different values), and only equal "
    "values match. Give it `bins`, such as {subject}: {{quantiles: 4}}, or a tolerance in "
    "`within`.",
)
INFINITE_COVARIATE = Check(
    "infinite_covariate",
    "The covariate '{subject}' holds infinite values. They are matched, and `balance` leaves them "
    "out of its means.",
)
INFINITE_DESCRIBED = Check(
    "infinite_described", "'{subject}' in `describe` holds infinite values, which count as missing."
)
CODES_BY_MEAN = Check(
    "codes_by_mean",
    "'{subject}' in `describe` is shown by its mean. If its numbers are codes, list it in "
    "`verbatim`, and it is shown by level.",
)
NUMBERS_AS_TEXT = Check(
    "numbers_as_text",
    "'{subject}' in `describe` is text, although most values are numbers, so it has levels and no "
    "mean. Correct the others or list them in `na`; in typed input, cast it. If they are codes, "
    "list the column in `verbatim`.",
)
UNUSED_LABELS = Check(
    "unused_labels", "`labels` names {columns}, which the study does not use.{hint}", NOTICE
)
UNUSED_VALUE_LABELS = Check(
    "unused_value_labels",
    "No patient has the values {listed} that `labels` names for '{subject}'. Name them as the "
    "input has them.",
    NOTICE,
)
ONE_LABEL_TWICE = Check(
    "one_label_twice",
    "`labels` gives several values of '{subject}' one name, but they stay apart. Give each its "
    "own. To join a covariate's values, use `groups`.",
)

# The values of outcomes
SEVERAL_NON_EVENTS = Check(
    "several_non_events",
    lambda d: (
        f"Several values of '{d.subject}' count as no event{_some(': ', d.values, '')}. List "
        "those that do in `no_event`, and any other is then missing."
    ),
)
UNSEEN_VALUES = Check(
    "unseen_values",
    lambda d, unseen: (
        f"No row has {listing(unseen)} in '{d.subject}', and {listing(d.values) or 'others'}, in "
        f"neither `event` nor `no_event`, count as missing.{suggest(unseen[0], d.values)}"
    ),
)
NO_EVENT_SEEN = Check(
    "no_event_seen",
    lambda d, event: (
        f"No patient has the `event` value {listing(event)} in '{d.subject}'."
        + _some(" It holds ", d.values, ".", most=10)
        + (suggest(event[0], d.values) or " Check its spelling.")
    ),
)
ALL_HAVE_EVENT = Check(
    "all_have_event",
    "Every patient with a value in '{subject}' has the event. Check `no_event`; if an empty cell "
    "means no event, set `no_event` to (missing).",
)
ALL_END_IN_EVENT = Check(
    "all_end_in_event",
    "More patients were left out for lack of a status in '{subject}' than a group or subgroup has "
    "censored. If an empty cell means no event, the risks are too high: give `event`, and "
    "(missing) as `censored`.",
)
NONE_ENDS_IN_EVENT = Check(
    "none_ends_in_event",
    "In a group or subgroup, no patient with a status in '{subject}' has the event, and those with "
    "none were left out. If the events are among them, the risks are too low: fill in their "
    "status and time.",
)
STATUS_WITHOUT_TIME = Check(
    "status_without_time",
    "Some rows have a status in '{subject}' but nothing in {columns}, and were left out. The risks "
    "are off if those patients differ from the others. Each needs a time: that of the event, or "
    "that at which they were last seen.",
)
UNTIMED_STATUS = Check(
    "untimed_status",
    "Some rows have a status in '{subject}' but nothing in {columns}, and were left out. Their "
    "share of events is not that of the others, so the risks are {bias}. Each needs a time: that "
    "of the event, or that at which they were last seen.",
)
CENSORED_AT_ZERO = Check(
    "censored_at_zero",
    "Many who are censored in '{subject}' have a time of 0 in {columns}, and so are never at "
    "risk. If 0 stands for no event, the risks are too high: give them the time at which they "
    "were last seen. If they were never followed, leave them out with `where`.",
)
EVENTS_AT_ZERO = Check(
    "events_at_zero",
    "In a group, most events of '{subject}' have a time of 0 in {columns}. If 0 stands for "
    "unknown, the early risks are too high: give each the time of the event. If they did happen "
    "at the start, the figures are right.",
)
STATUS_LIKE_CENSORING = Check(
    "status_like_censoring",
    "In '{subject}', 1 or yes counts as the event, but its name speaks of those without one. If "
    "it marks the censored, as CDISC's CNSR does, these are the risks of being censored: too high "
    "if the event is rare, and too low if it is common. Then set `event` to 0. If 1 is the event, "
    "set `event` to 1.",
)
STATUS_CODED_APART = Check(
    "status_coded_apart",
    "The status '{subject}' seems to be coded in another way in one group or subgroup: what is "
    "censored elsewhere is an event there, or the reverse. The risks are then too high where the "
    "censored count as events, and too low where the events do not count. Give everyone the same "
    "codes. " + _IF_MEANT,
)
ENDS_IN_EVENTS = Check(
    "ends_in_events",
    "In '{subject}', next to none of those who are followed longest are censored, in the "
    "study or in a group or subgroup, so the late risks are probably too high. "
    "Check that `event` names the event and not the censoring (by "
    "default it is 1), and that the censored have the time at which they were last seen. "
    + _IF_MEANT,
)
EVENT_LIKE_CENSORING = Check(
    "event_like_censoring",
    "In '{subject}', {event} counts as the event, so these are the risks of being censored. Swap "
    "`event` and `censored`. If it is meant, list the column in `verbatim`.",
)
UNSEEN_STATUS = Check(
    "unseen_status",
    lambda d, unseen: (
        f"No row has {listing(unseen)} in '{d.subject}', and what is in neither `event` nor "
        f"`censored` counts as a competing event: {listing(d.values) or 'some rare values'}."
        + (suggest(unseen[0], d.values) or " Check the spelling.")
    ),
)
ODD_COMPETING_EVENT = Check(
    "odd_competing_event",
    lambda d: (
        f"In '{d.subject}', {listing(d.values) or 'a value'} counts as a competing event, after "
        "which the event cannot happen, but reads like a misspelling, a censoring or a word for "
        "unknown. If it is one of those, the risks are too low: list it in `event`, `censored` or "
        "`na`. If it does compete, list the column in `verbatim`."
    ),
)
PLACEHOLDER_DATES = Check(
    "placeholder_dates",
    "Some follow-ups of '{subject}' are over {years} years longer than all the rest. If a date "
    "such as 1900-01-01 or 2099-12-31 in '{since}' or '{time}' stands for none, the risks are "
    "too low: put in the real one. To list it in `na` would leave those patients out.",
)
TIMES_LIKE_DATES = Check(
    "times_like_dates",
    lambda d, example="20131231": (
        f"The times in '{d.subject}' look like dates, such as {example}. If they are, export them "
        "as dates, and name the column of the start date in `since`."
    ),
)
TIME_LIKE_CODE = Check(
    "time_like_code",
    lambda d: (
        f"{_some('The time ', d.values, '', quote='') or 'One time'} stands out from the others in "
        f"'{d.subject}'. If it is a code, the risks are too low: put in the time at which those "
        "patients were last seen. To list it in `na` would leave them out."
    ),
)
NUMBER_LIKE_CODE = Check(
    "number_like_code",
    lambda d: (
        f"The values {listing(d.values, quote='')} stand out from the others in '{d.subject}', and "
        "count in full. If they are codes for unknown, list them in `na`."
        if len(d.values) > 1
        else f"{_some('The value ', d.values, '', quote='') or 'One value'} stands out from the "
        f"others in '{d.subject}', and counts in full. If it is a code for unknown, list it in "
        "`na`."
    ),
)
LONGER_THAN_A_LIFE = Check(
    "longer_than_a_life",
    "'{subject}' gives some patient over {years} years of person-time, if it is in {unit}. Check "
    "`unit`, and list any code for unknown in `na`.",
)
ROUNDED_TIMES = Check(
    "rounded_times",
    "'{subject}' has too many different times to list, so they were rounded up to {digits} "
    "significant digits. None was moved past a horizon.",
    NOTICE,
)

# The findings


def _to_diagnose(finding: str) -> Callable[..., str]:
    """`remedies` are those that the study's design has."""
    return lambda d, remedies="wider `bins`, `groups` or `relax`": (
        f"{finding} `dem-spark diagnose RESULT` or result.diagnose() shows which covariate costs "
        f"the matches; then use fewer covariates, {remedies}."
    )


NO_MATCH = Check(
    "no_match", _to_diagnose("No patient has a match, so there are 0 pairs and no estimates.")
)
FEW_MATCHES = Check(
    "few_matches",
    _to_diagnose(
        "Few patients have a match: under a quarter of each group. The groups may differ "
        "systematically, and the result describes only the matchable."
    ),
)
EMPTY_SUBGROUPS = Check(
    "empty_subgroups",
    lambda d: f"There are no pairs, and so no estimates, in {_subgroups(d.places)}.",
)
DOUBTFUL_FINDINGS = Check(
    "doubtful_findings",
    lambda d, note, horizons=(): f"For {_findings(d.places, horizons)}, {note}.",
)
# The card and the report say this one themselves, from the rows of Table 1 that they show.
IMBALANCE = Check("imbalance", "{text}")

# A merge
RESULTS_ALIKE = Check(
    "results_alike",
    "{result} and {other} have identical clusters. If one input is a copy of the other, its "
    "patients count twice.",
)
RESULTS_OF_TWO_VERSIONS = Check(
    "results_of_two_versions",
    "{result} and {other} read different versions of one table. A patient whom both hold counts "
    "twice. Unless the versions hold different patients, run both with the same `input_version`.",
)
RESULTS_LABEL_APART = Check(
    "results_label_apart",
    "{result} and {other} label the codes of '{subject}' differently. If two labels mean the "
    "same, run both with `groups`.",
)
RESULTS_NAME_APART = Check(
    "results_name_apart",
    "The results' `labels` give a value of {columns} different names. Check that it means the "
    "same in all.",
)
RESULTS_DESCRIBE_APART = Check(
    "results_describe_apart",
    "Not every result describes {columns}, so the merge does not. Run them all with the same "
    "`describe`, and the same `bins` for it.",
)
RESULTS_TIME_APART = Check(
    "results_time_apart",
    "'{subject}' runs over 20 times as far in one source as in another. Check that all give it in "
    "the same unit.",
)

# A warning that a result holds only as text. It cannot be masked, so a report only counts it.
OPAQUE = Check("opaque", "{text}")
