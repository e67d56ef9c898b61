"""A measurement or an identifier has too many values to list.

So a large file lists each plain number as a stand-in of the same form, and all numbers of a form
are treated as spellings.py treated the stand-in.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from dem_spark.reading.cleaning.numbers import is_plain_number
from dem_spark.study.words import BLANKS

WHOLE = "-?(?:0|[1-9][0-9]{0,14})"
STAND_INS = {
    "1": WHOLE,
    "1.111": "-?[1-9][0-9]{0,2}[.][0-9]{3}",
    "1,111": "-?[1-9][0-9]{0,2},[0-9]{3}",
    "1.0": f"{WHOLE}[.]0+",
    "1,0": f"{WHOLE},0+",
    "1.5": f"(?:{WHOLE}|-?)[.][0-9]+(?:[eE][-+]?[0-9]{{1,2}})?",
    "1,5": f"(?:{WHOLE}|-?),[0-9]+(?:[eE][-+]?[0-9]{{1,2}})?",
    "1111111111111111": "-?[1-9][0-9]{15,17}",
}
ANY_TEXT = "x"


def stand_in(value: str) -> str | None:
    text = value.strip(BLANKS)
    return next((key for key, form in STAND_INS.items() if re.fullmatch(form, text)), None)


def missing_forms(words: Collection[str]) -> list[str]:
    """The other ways to write a number that means missing."""
    codes = (code.partition(".") for code in sorted(words) if is_plain_number(code))
    return [f"{whole}[.,]{fraction}0*" for whole, _, fraction in codes]
