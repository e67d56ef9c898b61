"""The warnings about a follow-up from dates. The top of catalog.py says how to write one."""

from dem_spark.checks.diagnostic import Check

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
UNUSED_FOLLOW_UP = Check(
    "unused_follow_up",
    "`follow_up` was not used, as no outcome has a `date` or a `time`. An outcome without one "
    "ignores how long each patient was followed.",
)
