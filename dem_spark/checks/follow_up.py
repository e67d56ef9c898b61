"""The warnings about a follow-up. The top of catalog.py says how to write one."""

from dem_spark.checks.diagnostic import Check, Severity
from dem_spark.study.words import listing

NO_LAST_DAY = Check(
    "no_last_day",
    "Left out for lack of any date in '{subject}': {patients}. They had no event, so the risks "
    "are too high without them: add the end of the study to `until`.",
)
EVENTS_ON_THE_FIRST_DAY = Check(
    "events_on_the_first_day",
    "In a group, most events of '{subject}' fall on the first day. If that day in {columns} "
    "stands for none or for unknown, the risks are too high: leave it blank. If they did happen "
    "at the start, the figures are right.",
)
CENSORED_ON_THE_FIRST_DAY = Check(
    "censored_on_the_first_day",
    "Many are censored in '{subject}' on the first day, and so are never at risk. If that day in "
    "`until` stands for none, the risks are too high: leave it blank. If they were never "
    "followed, leave them out with `where`.",
)
EVENTS_AFTER_UNTIL = Check(
    "events_after_until",
    "The event of '{subject}' comes after {columns} for {patients}, who were censored. If that is "
    "a last visit, which an event prevents, the risks are too low: give `until` the day up to "
    "which events are recorded. If that censoring is planned, the figures are right.",
)
EVENTS_AFTER_COMPETING = Check(
    "events_after_competing",
    "The event of '{subject}' comes after the competing {columns} for {patients}, and does not "
    "count. If it cannot come after that, as after death, check those dates.",
    Severity.NOTICE,
)
BLANK_IN_A_GROUP = Check(
    "blank_in_a_group",
    "No {group} patient has a day in '{subject}', although many of the other group do. A blank "
    "means no event. If it was not recorded for them, the groups cannot be compared: check the "
    "export.",
)
BLANK_IN_A_FILE = Check(
    "blank_in_a_file",
    "'{subject}' is blank throughout {file}, although the other files have many days there. A "
    "blank means no event. If it was not recorded in that file, the risks are too low: leave the "
    "file out.",
)
NEVER_BLANK = Check(
    "never_blank",
    "In a group, nearly every patient has a day in '{subject}'. If those without the event have "
    "their last day there, the risks are far too high: leave it blank, or give the column as "
    "`time`, with a status. If they all had the event, the figures are right.",
)
PLACEHOLDERS_LEFT_OUT = Check(
    "placeholders_left_out",
    "Many whom `where` left out have one and the same day in '{subject}', before their start. If "
    "it stands for no event, as 1900-01-01 or 0 may, the risks are far too high without them: "
    "list it in `na`.",
)
PLACEHOLDERS_AND_BLANKS = Check(
    "placeholders_and_blanks",
    "'{subject}' has blanks, and also a far day such as 9999-12-31. If that stands for an event "
    "whose day is not known, the risks are too low: fill it in. If it stands for none, list it in "
    "`na`.",
)
RECORDS_END_EARLY = Check(
    "records_end_early",
    "The days in '{subject}' stop abruptly in {month}, long before the follow-up ends. If it was "
    "recorded only up to then, the risks and rates are too low: give `until` the last day of its "
    "records.",
)
FOLLOWED_PAST_THE_END = Check(
    "followed_past_the_end",
    "No event of '{subject}' ever comes after '{column}', yet patients stay at risk after that "
    "day. If it ends a follow-up, as death does, the person-time is too long and the rates too "
    "low: add it to this outcome's `competing`.",
)
CENSORING_UNDOES_MATCHING = Check(
    "censoring_undoes_matching",
    lambda d, columns, direction: (
        f"Censoring undoes the matching for '{d.subject}': who is censored depends on "
        f"{listing(columns)}, and differently in the two groups. So over all patients, the risk "
        f"of the treated is probably too {direction} beside that of the controls. Read the "
        f"subgroups with {listing(columns)} in `by`, or the hazard ratio in `conditional` with "
        "`stratified: true`, or end the `window` before many are censored."
    ),
)
IMMORTAL_TIME = Check(
    "immortal_time",
    lambda d, columns: (
        f"The treated have a day in {listing(columns)} that the controls lack. It mostly comes "
        f"after the start, and the events of '{d.subject}' hardly ever precede it. If they "
        "were treated then, they had to stay without the event until that day, and this immortal "
        "time flatters the treatment. Give the day of treatment as `treated_on`, in place of "
        "`treatment`. If the therapy was known at the start, list "
        f"{'these columns' if len(columns) > 1 else 'the column'} in `verbatim`."
    ),
)
CONTROLS_START_ON_ONE_DAY = Check(
    "controls_start_on_one_day",
    "In '{subject}', the treated start on days of their own, and nearly all controls on one day. "
    "If the treated start when they were treated, everyone whose event came first counts as a "
    "control, and this immortal time flatters the treatment. Give the day of treatment as "
    "`treated_on`, in place of `treatment`. If the therapy was known on the controls' day, list "
    "the column in `verbatim`.",
)
UNUSED_FOLLOW_UP = Check(
    "unused_follow_up",
    "`follow_up` was not used, as no outcome has a `date` or a `time`. An outcome without one "
    "ignores how long each patient was followed.",
)
