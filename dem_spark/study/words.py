"""How names and typed values are compared, and how messages put them."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

YES = ("1", "true", "t", "yes", "y", "ja", "j", "wahr")
NO = ("0", "false", "f", "no", "n", "nein", "falsch")
# Words that often mean missing, but are not taken so unless `na` lists them.
_UNKNOWN = re.compile(
    r"[-–—?*/]+|n[./ ]?[adk]\.?|k\.? ?a\.?|unk|(status )?unknown( status)?|unbekannt|missing"
    r"|refused|pending|undetermined|un(available|specified)|no (data|information)|keine angabe"
    r"|(don.?t|do not) know|not[ -](known|asked|done|measured|recorded|available|applicable|stated"
    r"|reported|evaluated|assessed|collected|specified)"
)

NINES = tuple(10.0**digits - 1 for digits in range(2, 9))  # Numbers that often mean missing.
# With those that tell kinds of missing apart, such as 998 and 888, or fill a field, as 999.9 does.
LIKE_CODES = tuple(
    code for n in NINES for code in (n, n - 1, n - 2, n // 9 * 8, n // 9 * 7, float(f"{n:.0f}.9"))
)

# Besides white space: the NULs of fixed-width exports, zero-width spaces and stray BOMs.
BLANKS = (
    "\x00\t\n\x0b\x0c\r \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007"
    "\u2008\u2009\u200a\u200b\u2028\u2029\u202f\u205f\u2060\u3000\ufeff"
)
BLANK = "".join(f"\\u{ord(blank):04x}" for blank in BLANKS)  # for a regular expression
_PLAIN_FORMS = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width ASCII
    **dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), 0x20),
    0x2212: 0x2D,
}


def tidy(text: str) -> str:
    """Trim and normalise. NFC and not NFKC, which would read 10² as 102."""
    text = text.strip(BLANKS)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.translate(_PLAIN_FORMS))


def fold(text: str) -> str:
    """The form in which two spellings of one word are equal."""
    return tidy(text).casefold()


# Besides yes and no, the words of `dem_arm` and of the design itself mark cases and controls.
CASE_WORDS, CONTROL_WORDS = (*YES, "treated", "case", "cases"), (*NO, "control", "controls")


def truth(text: str) -> bool | None:
    """What a yes/no word means, or None for any other text."""
    word = fold(text)
    return True if word in YES else False if word in NO else None


def means_unknown(text: str) -> bool:
    """Whether it often stands for a missing value, also in brackets: [Not Available]."""
    word = fold(text).replace("_", " ").strip("[](){}<>'\" ")
    return any(_UNKNOWN.fullmatch(form) for form in (word, word.rstrip(".")))


def number_text(value: float) -> str:
    """The shortest text that reads back as the number: 70, not 70.0."""
    value = float(value)
    return str(int(value)) if value.is_integer() and abs(value) < 1e18 else repr(value)


def positions(name: str, names: Sequence[str]) -> list[int]:
    """Where a column is: as typed, or else whatever its case, or else whatever joins its words."""
    for key in (str, name_key, loose_key):
        wanted = key(name)
        places = [i for i, other in enumerate(names) if key(other) == wanted]
        if places:
            break
    return places


@lru_cache(1 << 14)
def loose_key(name: str) -> str:
    """One for Risk Score, risk_score and Risk.Score. CD4+ and CD4-, or 1_1 and 11, stay apart."""
    spaced = re.sub(r"[\s_.:/()\[\]]+|(?<=[^\W_])-(?=[^\W_])", " ", fold(name)).strip()
    return re.sub(r"(?<!\d) | (?!\d)", "", spaced) or name


def name_key(name: str) -> str:
    return " ".join(fold(name).split())


def backticked(name: str) -> str:
    """A column's name as Spark takes it whole, with its dots and backticks."""
    return "`" + name.replace("`", "``") + "`"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or nothing."""
    by_key = {name_key(other): other for other in known}
    near = difflib.get_close_matches(name_key(name), by_key, n=1)
    return f" Did you mean '{by_key[near[0]]}'?" if near else ""


def listing(names: Iterable[object], most: int = 8, quote: str = "'") -> str:
    shown = [f"{quote}{name}{quote}" for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def is_identifier(distinct: int, rows: int) -> bool:
    return distinct >= 20 and distinct >= 0.9 * rows


def is_slip(common: str, other: str) -> bool:
    """One letter added, lost, changed or swapped, in a word that is no code or numeral."""
    pairs = list(zip(common.split(), other.split(), strict=False))
    differing = [(a, b) for a, b in pairs if a != b]
    if len(common.split()) != len(other.split()) or len(differing) != 1:
        return False
    a, b = differing[0]
    if len(a) < 3 or not (a + b).isalpha() or re.fullmatch("[ivx]+[abc]?", a):
        return False
    if {a, b} in ({short, prefix + short} for short in (a, b) for prefix in "an"):  # NSTEMI, STEMI
        return False
    if len(a) == 3 and sorted(a) != sorted(b) and set(a) != set(b):  # LAD and RAD are both meant
        return False
    while a and b and a[0] == b[0]:
        a, b = a[1:], b[1:]
    while a and b and a[-1] == b[-1]:
        a, b = a[:-1], b[:-1]
    return max(len(a), len(b)) == 1 or (len(a) == 2 and a == b[::-1])


def enumerated(items: Sequence[str], last: str = "and") -> str:
    """As a sentence lists them: a, b and c."""
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
