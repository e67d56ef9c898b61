"""What columns and values are called to a reader: by `labels`, else as their files label them."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dem_spark.reading.bands import ReadingOrder, reading_order
from dem_spark.reading.cleaning.numbers import is_plain_number
from dem_spark.reading.cleaning.vocabulary import alike, comparable
from dem_spark.study.definition import Study
from dem_spark.study.periods import in_words
from dem_spark.study.words import listing

Rank = tuple[int, int, float, ReadingOrder]


class _Values:
    """One column's value labels, and the order of its values."""

    def __init__(
        self, given: Mapping[str, str], codebooks: Sequence[Mapping[str, Any]], order: Sequence[str]
    ) -> None:
        self._order = {label: i for i, label in reversed(list(enumerate(given.values())))}
        self._declared = {comparable(value): i for i, value in reversed(list(enumerate(order)))}
        self._given = given
        self._alike = {alike(value): label for value, label in given.items()}
        labels: dict[str, str] = {}  # by code, where the column holds codes
        self._codes: dict[str, list[str]] = defaultdict(list)  # by label, where it holds labels
        for book in codebooks:
            for code, label in book["labels"].items():
                if book["as_codes"]:
                    labels.setdefault(code, label)
                else:
                    self._codes[comparable(label)].append(code)
        uses = Counter(map(comparable, labels.values()))
        self._labels = {
            code: f"{label} ({code})" if uses[comparable(label)] > 1 else label
            for code, label in labels.items()
        }

    def label(self, text: str) -> str | None:
        return self._given.get(text) or self._alike.get(alike(text)) or self._labels.get(text)

    def rank(self, text: str) -> Rank:
        """A value with no label stands by its own number among the labelled codes."""
        key = comparable(text)
        codes = self._codes.get(key) or [text]
        numbers = [float(comparable(code)) for code in codes if is_plain_number(code)]
        return (
            self._order.get(self.label(text) or "", len(self._order)),
            self._declared.get(key, len(self._declared)),
            min(numbers, default=math.inf) if self._codes else 0,
            min(map(reading_order, codes)),
        )


class Names:
    def __init__(
        self, manifest: Mapping[str, Any], study: Study, competing: Mapping[str, list[str | None]]
    ) -> None:
        """`competing` has each outcome's competing events, with None for those not to be named."""
        self._study, self._competing, books = study, competing, manifest["value_labels"]
        self._dated = study.analysis.dated
        self.withheld: dict[tuple[str, str], str] = {}  # what stands for a column's rare value
        given = {name: study.report.label(name) for name in study.analysis.titled}
        self._titles = dict(manifest["column_labels"])
        self._titles |= {name: label.text for name, label in given.items() if label.text}
        orders = manifest["value_orders"] | study.analysis.groups
        self._values = {
            name: _Values(label.values, books.get(name, ()), list(orders.get(name, ())))
            for name, label in given.items()
        }
        for outcome in study.analysis.outcomes:
            self._values[outcome.name] = self._values[outcome.value_column or outcome.name]

    def column(self, name: str) -> str:
        return str(self._titles.get(name, name))

    def value(self, column: str, text: str) -> str:
        if stand_in := self.withheld.get((column, text)):
            return stand_in
        return self.label_of(column, text) or (in_words(text) if column in self._dated else text)

    def either(self, column: str, texts: Iterable[str]) -> str:
        return " or ".join(self.value(column, text) for text in texts)

    def competing(self, outcome: str, quote: str = "'") -> str:
        """The outcome's competing events in words, or empty text if it has none."""
        values = self._competing.get(outcome, [])
        named = [listing((self.value(outcome, value) for value in values if value), 10, quote)]
        return " and ".join(filter(None, [*named, "other values"] if None in values else named))

    def label_of(self, column: str, text: str) -> str | None:
        return None if (column, text) in self.withheld else self._values[column].label(text)

    def rank(self, column: str, text: str) -> Rank:
        """The order is that of `labels`, `groups`, the file or the numbers, whichever has one."""
        return self._values[column].rank(text)

    def outcome(self, column: str, values: tuple[str, ...]) -> str:
        """An outcome's title with its event or level. Labelled values can stand for the title."""
        title, named = self.column(column), self.either(column, values)
        speak = title == column and all(_says_much(self.label_of(column, v)) for v in values)
        return title if not values else named if speak else f"{title} = {named}"

    def arm(self, arm: str) -> str:
        if self._study.analysis.treated_on:
            return "Treated" if arm == "treated" else "Not yet treated"
        if self._study.analysis.case:
            return "Cases" if arm == "treated" else "Controls"
        treatment = self._study.analysis.treatment
        text = str(getattr(self._study.analysis, arm))
        value = self.value(treatment, text)
        return value if _says_much(value) else self._pair(treatment, text)

    def subgroup(self, name: str) -> str:
        return ", ".join(self._pair(*pair) for pair in self.split(name)) or "Whole study"

    def subgroup_rank(self, name: str) -> list[Rank]:
        return [self.rank(*pair) for pair in self.split(name)]

    def split(self, subgroup: str) -> list[tuple[str, str]]:
        by = self._study.analysis.by
        match = re.fullmatch(", ".join(f"{re.escape(c)}=(.*)" for c in by), subgroup, re.DOTALL)
        return list(zip(by, match.groups(), strict=True)) if match else []

    def _pair(self, column: str, text: str) -> str:
        """column=value, or with a colon if it has labels or would misread, as Age=<60 does."""
        title, value = self.column(column), self.value(column, text)
        as_typed = (title, value) == (column, text) and not value.startswith(("<", ">"))
        return f"{title}{'=' if as_typed else ': '}{value}"


def _says_much(value: str | None) -> bool:
    """A bare 1 or Yes says little without its column's name."""
    bare = ("yes", "no", "true", "false", "ja", "nein")
    return bool(value and len(value) > 1 and value.lower() not in bare and not value.isdigit())
