"""The warnings about a follow-up. The top of catalog.py says how to write one."""

from dem_spark.checks.diagnostic import Check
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
    "Over three quarters of the events of '{subject}' come after {columns}, and were censored. If "
    "that is a last visit, which an event prevents, the risks are far too low: give `until` the "
    "day up to which events are recorded.",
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
UNUSED_FOLLOW_UP = Check(
    "unused_follow_up",
    "`follow_up` was not used, as no outcome has a `date` or a `time`. An outcome without one "
    "ignores how long each patient was followed.",
)
