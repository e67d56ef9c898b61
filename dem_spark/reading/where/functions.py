"""What Spark SQL's functions take and give, as far as a condition needs to know."""

from __future__ import annotations


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# What the arguments are read as.
FIRST_AS_TEXT = _words(
    "substr substring left right length len char_length character_length upper ucase lower lcase "
    "trim ltrim rtrim btrim lpad rpad replace translate split split_part substring_index reverse "
    "initcap regexp_extract regexp_replace regexp_substr regexp_count string"
)
SEARCHES = _words("startswith endswith contains instr locate position find_in_set")
MATCHES = _words("rlike regexp regexp_like")
ALL_AS_TEXT = _words("concat concat_ws") | SEARCHES | MATCHES
AS_NUMBERS = _words(
    "abs round bround rint floor ceil ceiling sign sqrt exp ln log log10 log2 pow power mod pmod "
    "try_divide int bigint double float"
)
FIRST_AS_DAY = _words(
    "year quarter month day dayofmonth dayofweek dayofyear weekday weekofyear date to_date "
    "date_add date_sub add_months last_day trunc"
)
ALL_AS_DAYS = _words("datediff date_diff")
FIRST_AS_MOMENT = _words("date_format to_timestamp timestamp")
ALL_AS_MOMENTS = _words("months_between timestampdiff")
LAST_AS_MOMENT = _words("extract date_part datepart date_trunc dateadd timestampadd")
CLOCK_PARTS = _words("hour minute second")
# These give one of their arguments.
CHOICES = _words("coalesce nvl ifnull nullif greatest least")

RESULTS = {
    **dict.fromkeys(FIRST_AS_TEXT - {"split"} | _words("concat concat_ws date_format"), "text"),
    **dict.fromkeys(FIRST_AS_DAY | ALL_AS_DAYS | CLOCK_PARTS | SEARCHES, "integer"),
    **dict.fromkeys(_words("length len char_length character_length regexp_count"), "integer"),
    **dict.fromkeys(_words("timestampdiff extract date_part datepart size"), "integer"),
    **dict.fromkeys(_words("startswith endswith contains isnull isnotnull") | MATCHES, "boolean"),
    **dict.fromkeys(
        _words("date to_date date_add date_sub add_months last_day trunc make_date current_date"),
        "date",
    ),
    **dict.fromkeys(_words("to_timestamp timestamp date_trunc now current_timestamp"), "instant"),
    **dict.fromkeys(_words("dateadd timestampadd"), "time"),
    "months_between": "real",
}
TYPES = {
    **dict.fromkeys(_words("int integer bigint long smallint short tinyint byte"), "integer"),
    **dict.fromkeys(_words("double float real"), "real"),
    **dict.fromkeys(_words("decimal dec numeric"), "decimal"),
    **dict.fromkeys(_words("string varchar char"), "text"),
    **dict.fromkeys(_words("timestamp timestamp_ltz"), "instant"),
    "timestamp_ntz": "time",
    "date": "date",
    "boolean": "boolean",
}
# The year, the month, the day and the like of 2013-12-31, by start and length.
ISO_SLICES = (
    ["1", "4"],
    ["1", "7"],
    ["1", "10"],
    ["6", "2"],
    ["9", "2"],
    ["0", "4"],
    ["4"],
    ["7"],
    ["10"],
)
