"""The warnings about tolerances. The top of catalog.py says how to write one."""

from dem_spark.checks.diagnostic import Check

DATES_AS_DIGITS = Check(
    "dates_as_digits",
    "'{subject}' has a tolerance, and looks like dates written as numbers ({form}). Their "
    "difference is no number of days, so the wrong patients match. If they are dates, export them "
    "as 2013-12-31.",
)
MONTHS_AS_DIGITS = Check(
    "months_as_digits",
    "'{subject}' has a tolerance, and looks like months written as numbers. But 201312 and 201401 "
    "are not 1 apart, so partners across the end of a year are missed. If they are months, give "
    "the column as 12 times the year plus the month.",
)
DATE_FOR_UNKNOWN = Check(
    "date_for_unknown",
    "The first or the last day in '{subject}' lies far from all others. If it stands for unknown, "
    "as 1900-01-01 or 9999-12-31 may, it hides the imbalance that the tolerance leaves: list it in "
    "`na`.",
)
WIDENED_DECIMALS = Check(
    "widened_decimals",
    "The values of '{subject}' lie a hair beside round ones, as when single precision turns 33.4 "
    "into 33.400002. Partners who are exactly the tolerance apart are then missed by chance. Round "
    "the column in the input, or widen the tolerance by a tenth of its last digit.",
)
WIDER_THAN_THE_COLUMN = Check(
    "wider_than_the_column",
    "All values of '{subject}' lie within its tolerance of each other, so it keeps nobody apart. A "
    "tolerance is in the column's own unit, and for a date in days. Narrow it, or move the column "
    "to `describe`.",
)
