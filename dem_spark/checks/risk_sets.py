"""The warnings about risk sets. The top of catalog.py says how to write one."""

from collections.abc import Callable

from dem_spark.checks.diagnostic import Check, Severity
from dem_spark.study.words import listing

_IF_MEANT = "If that is meant, the figures are right."

EVENTS_ON_THE_DAY_OF_TREATMENT = Check(
    "events_on_the_day_of_treatment",
    "Over 1 in 20 of the treated's events of '{subject}' fall on the very day of treatment "
    "({people}). Those are not matched as treated, and count against the controls. If they "
    "followed the treatment, as operative deaths do, that favours it: move those events to the "
    "next day, or half a day on among numbers. If the never treated have their last day in "
    "`treated_on`, leave it blank. If the events came first, the figures are right.",
)
BARRED_BY_AN_OUTCOME = Check(
    "barred_by_an_outcome",
    "One is matched only while every outcome's follow-up lasts. So one outcome bars {people} on "
    "days on which another would admit them. To give each outcome all its people, run them apart.",
    Severity.NOTICE,
)
TREATED_AFTER_FOLLOW_UP = Check(
    "treated_after_follow_up",
    "Many of the days in '{subject}' come after the follow-up has ended ({people}), and "
    "are not matched. Check that each outcome has days on the same axis, and not times since the "
    f"treatment, and list a day that stands for none in `na`. {_IF_MEANT}",
)
TREATED_OUTSIDE_ELIGIBILITY = Check(
    "treated_outside_eligibility",
    "Most days in '{subject}' lie outside `eligible_from` and `eligible_until` ({people}), and are "
    f"not matched. Check those two, and list a day that stands for none in `na`. {_IF_MEANT}",
)
ROWS_WITHOUT_ID = Check(
    "rows_without_id",
    "Many rows have a day in '{subject}' outside their own span of eligibility, as where one "
    "person has several rows. Without `id` each row counts as a person, so the intervals would "
    "then be too narrow. Name the column that identifies a person in `id`.",
)
NO_CONTROL_STAYS_UNTREATED = Check(
    "no_control_stays_untreated",
    "Nearly every matched control has a later day in '{subject}'. Whoever has the event first is "
    "seldom treated, so without the never treated the controls' risk is far too low. Check that "
    "the input and `where` include them, that their day is blank, and that they have the "
    "covariates too, as they would not a vaccine's brand. If everyone was treated in the end, the "
    "figures are right.",
)
ELIGIBLE_ONCE_TREATED = Check(
    "eligible_once_treated",
    "Hardly any of the treated is a control before their treatment, as '{subject}' lets them in "
    "only then. The controls are then chosen by what happens later, which favours the treatment. "
    "Give `eligible_from` the day from which each could have been treated. If their earlier days "
    "are in other rows, name the person in `id`.",
)
ENTRY_NOT_NAMED = Check(
    "entry_not_named",
    lambda d, columns: (
        f"Hardly anyone has a day in '{d.subject}' before their day in {listing(columns)}. If that "
        "is when they entered the study, name it in `eligible_from`. They now serve as controls "
        "before they entered, when they could have no event, which counts against the treatment. "
        "If all were followed from the start, the figures are right, and listing the column in "
        "`verbatim` silences this."
    ),
)
CHOSEN_BY_THE_FUTURE = Check(
    "chosen_by_the_future",
    "`where` looks at '{subject}' together with {columns}. That chooses people by what happens "
    "after a match, and favours one group. Remove it: whoever had the event is not matched "
    "afterwards anyway, and `window` leaves out the first days for both groups.",
)
LATER_TREATED_LEFT_OUT = Check(
    "later_treated_left_out",
    "`where` leaves out those whose day in '{subject}' is late. They were controls until then, and "
    "stayed well, so without them the controls' risk is too high. Keep them, and end the matching "
    "with `eligible_until`.",
)
DAYS_LIKE_A_FLAG = Check(
    "days_like_a_flag",
    "'{subject}' holds only small whole numbers, long before the follow-ups end. If it is a flag "
    "or a count of doses, every figure is wrong: `treated_on` takes the day of treatment, on the "
    f"axis of the outcomes. {_IF_MEANT}",
)
TREATED_BY_THE_MONTH = Check(
    "treated_by_the_month",
    "All days in '{subject}' fall on one day of the month, and the outcomes' do not. If they stand "
    "for a month, a day before the real one favours the treatment. Use the real days, or round the "
    f"outcomes' days to months too. {_IF_MEANT}",
)
TIME_SINCE_TREATMENT = Check(
    "time_since_treatment",
    "In '{subject}', many of the never treated are followed to one last day, and hardly any of the "
    "treated. If it counts from the treatment for those, every figure is wrong: give everyone's "
    f"last day on the axis of `treated_on`. {_IF_MEANT}",
)
FAR_LAST_DAY = Check(
    "far_last_day",
    "Some follow-ups of '{subject}' end far later than all others. If such a day in {columns} "
    "stands for none, as 9999 or 9999-12-31 may, the rates and the curves' ends are wrong: list "
    "it in `na`, and add the end of the study to `until`.",
)
FIRST_DAY_FOR_NEVER = Check(
    "first_day_for_never",
    "The first day in '{subject}' has so many that it may stand for never treated, as 0 or "
    "1900-01-01 may. They are then taken for treated, and every figure is wrong: list it in `na`. "
    f"`treated_on` takes a day, and no yes/no. {_IF_MEANT}",
)


def _drift(fix: str) -> Callable[..., str]:
    return lambda d, columns, direction: (
        f"Censoring undoes the matching for '{d.subject}': who is still followed depends on "
        f"{listing(columns)}, and differently in the two groups. So over all patients, the risk "
        f"of the treated is probably too {direction} beside that of the controls. {fix} the "
        f"subgroups with {listing(columns)} in `by`, or end the `window` before many are censored."
    )


DRIFTING_APART = Check("drifting_apart", _drift("Read"))
PAIRS_NOT_CENSORED = Check("pairs_not_censored", _drift("Turn `censor_pairs` on, or read"))
