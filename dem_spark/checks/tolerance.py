"""The warnings about tolerances. The top of catalog.py says how to write one."""

from dem_spark.checks.diagnostic import Check

DATES_AS_DIGITS = Check(
    "dates_as_digits",
    "'{subject}' has a tolerance, and looks like dates written as numbers. But 20131231 and "
    "20140101 are not 1 apart, so partners across the end of a month are missed. If they are "
    "dates, write the tolerance as '{days}'.",
)
MONTHS_AS_DIGITS = Check(
    "months_as_digits",
    "'{subject}' has a tolerance, and looks like months written as numbers. But 201312 and 201401 "
    "are not 1 apart, so partners across the end of a year are missed. If they are months, give "
    "the column as 12 times the year plus the month.",
)
