"""When two spellings are one value, which are missing, and what is known of a column's values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from dem_spark.errors import DemError
from dem_spark.reading.cleaning import numbers
from dem_spark.reading.formats.notes import Notes
from dem_spark.study.definition import Study
from dem_spark.study.values import EMPTY
from dem_spark.study.words import tidy

# A missing value, as R, pandas, Excel, SAS and Stata (the full stops) and databases write it.
MISSING = (
    *("na", "n/a", "nan", "nat", "<na>", "#n/a", "null", "(null)", "[null]", "<null>", "\\n"),
    *(".", "._", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")),
)


@dataclass(frozen=True)
class Cells:
    """One column of one file."""

    origin: str
    counts: Mapping[str, int]
    notes: Notes
    file_marks: frozenset[str]  # the decimal marks that the whole file shows
    point_is_usual: bool  # false where semicolons hint at a decimal comma


@dataclass(frozen=True)
class Labels:
    """A column's value labels, over all files."""

    pairs: tuple[tuple[str, str], ...] = ()  # each code with its label
    held_as_codes: bool = False
    clash: str = ""  # names two files, if they disagree on a code or a label

    def codes(self, label: str) -> list[str]:
        return list(
            dict.fromkeys(c for c, other in self.pairs if comparable(other) == comparable(label))
        )

    def of(self, code: str) -> list[str]:
        labels = {comparable(label): label for c, label in self.pairs if c == comparable(code)}
        return list(labels.values())

    def refuse_codes(self) -> DemError:
        return DemError(
            f"{self.clash}, so a code has no one meaning. Name the values by their labels, or "
            "save the files with the same labels."
        )


@dataclass(frozen=True)
class Vocabulary:
    """What cleaning learned about a column. For typed input it is empty."""

    merged: bool = False  # whether spellings that differ in case or spaces are one value
    spellings: Mapping[str, str] = field(default_factory=dict)  # the spelling kept for each value
    missing: frozenset[str] = frozenset()
    labels: Labels = field(default_factory=Labels)
    dates: bool = False  # whether it holds dates, which are then in ISO form
    zoned: bool = False  # whether some name their time zone, and are then in UTC
    twins: frozenset[str] = frozenset()  # the likes of 410.1 and 410.10, if a file has both
    strays: bool = False  # whether it holds numbers, and words that are no codes
    is_yes_no: bool = False  # whether all its values are words such as true, no or 1

    def spell(self, text: str) -> list[str]:
        """What the column holds where a setting names this value, code or label."""
        labels = self.labels
        if comparable(text) not in self.spellings:
            if labels.held_as_codes:
                return labels.codes(text) or [comparable(text, keep_case=True)]
            if not labels.codes(text) and labels.of(text):
                if len(labels.of(text)) > 1:
                    raise labels.refuse_codes()
                text = labels.of(text)[0]
        if not self.merged:
            return [text]
        return [self.spellings.get(comparable(text), comparable(text, keep_case=True))]


def comparable(text: str, keep_case: bool = False) -> str:
    """The form in which two spellings of one value are equal."""
    text = tidy(text)
    if numbers.is_plain_number(text):
        return numbers.number(text)
    return text if keep_case else text.casefold()


def alike(text: str) -> str:
    """The `comparable` form in which true is also 1, for a setting that only names a value."""
    return {"true": "1", "false": "0"}.get(comparable(text), comparable(text))


def given_missing(column: str, study: Study) -> set[str]:
    """What `na` makes missing in a column, in any format."""
    words = set(map(comparable, study.input.na.given(column)))
    if any(o.no_event and EMPTY in o.listed for o in study.analysis.outcomes_in(column)):
        # Here the empty cell has a meaning, and a code for unknown must not share it. Left as it
        # is, that code is in neither list, and the cohort takes it for a missing outcome.
        return words & {"", *MISSING}
    return words


def missing_words(column: str, study: Study) -> set[str]:
    """What is missing in a column that people typed."""
    usual = MISSING if study.input.na.everywhere is None else ()
    return {"", *usual, *given_missing(column, study)}


def commonest_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    best: dict[str, str] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        best.setdefault(comparable(text), text)
    return best
