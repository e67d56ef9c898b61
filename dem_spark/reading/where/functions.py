"""What Spark SQL's functions take and give, as far as a condition needs to know."""

from __future__ import annotations

import re
from dataclasses import replace

from dem_spark.reading.where.comparing import caseless
from dem_spark.reading.where.terms import Converter, Stake, Term
from dem_spark.study.layout import NUMERIC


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
# These functions give one of their arguments.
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


def arguments(
    name: str, terms: list[Term], stake: Stake, convert: Converter, loose: bool
) -> list[Term]:
    """The arguments, each converted to what the function takes."""
    first, *rest = terms
    if name in MATCHES:
        return pattern(terms, True, convert, loose)
    if name in SEARCHES:
        return caseless(list(map(convert.text, terms[:2])), loose) + terms[2:]
    if name in ALL_AS_TEXT:
        return list(map(convert.text, terms))
    if name in FIRST_AS_TEXT:
        iso = name != "right" and [term.value for term in rest] in ISO_SLICES
        return [convert.text(first, iso), *rest]
    with_unit = len(terms) == 3 and first.kind is None
    if name in LAST_AS_MOMENT or (name == "date_add" and with_unit):
        return [*terms[:-1], convert.moment(terms[-1], stake)]
    if name in ALL_AS_MOMENTS or (name in ALL_AS_DAYS and with_unit):
        return [convert.moment(term, stake) for term in terms]
    if name in ALL_AS_DAYS:
        return [convert.day(term, stake) for term in terms]
    if name in ("date_add", "date_sub", "add_months"):
        rest = [term.derived(f"CAST({term.sql} AS INT)", "integer") for term in rest]
    if name in FIRST_AS_DAY:
        return [convert.day(first, stake, years=name == "year"), *rest]
    if name in CLOCK_PARTS and first.kind == "text" and not first.vocabulary.dates:
        is_clock = f"{first.sql} RLIKE '^[0-9]{{1,2}}:'"
        first = first.derived(f"concat(IF({is_clock}, '2000-01-01 ', ''), {first.sql})", "text")
    if name in FIRST_AS_MOMENT | CLOCK_PARTS:
        return [first if first.kind in NUMERIC else convert.moment(first, stake), *rest]
    return terms


def pattern(terms: list[Term], is_regex: bool, convert: Converter, loose: bool) -> list[Term]:
    """The text, and the patterns that it is matched against."""
    subject, *patterns = terms
    texts = [(term.value or "").lstrip("^") for term in patterns]
    labels = subject.vocabulary.labels.pairs
    in_words = labels and not any(label[:1].isdigit() for _, label in labels)
    if in_words and all(text[:1].isdigit() for text in texts):  # so the pattern means codes
        subject = convert.number(replace(subject, written=None), Stake.HIDDEN)
    text = convert.text(subject, iso=any(re.match("[0-9]{4}", text) for text in texts))
    if subject.kind == "real" and not subject.written and any("." in text for text in texts):
        text = text.derived(f"regexp_replace({text.sql}, '^(-?[0-9]+)$', '$1.0')", "text")
    if not is_regex:
        return caseless([text, *patterns], loose)
    if text.exact or not (text.caseless or loose):
        return [text, *patterns]
    return [text, *(_ignoring_case(term) for term in patterns)]


def _ignoring_case(pattern: Term) -> Term:
    if pattern.value is None:
        return pattern
    return replace(pattern, sql=re.sub("['\"]", r"\g<0>(?iu)", pattern.sql, count=1))
