"""What columns and values are called to a reader: by `labels`, else as their files label them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.study.definition import Label, Study
from dem_spark.study.words import positions, truth


class Names:
    def __init__(self, manifest: Mapping[str, Any], study: Study) -> None:
        self._study = study
        self._titles: dict[str, str] = manifest.get("column_labels", {})
        self._codebooks: dict[str, list[Any]] = manifest.get("value_labels", {})
        self._given: dict[str, Label] = {
            study.columns[place]: label
            for name, label in study.labels.items()
            for place in positions(name, study.columns)
        }

    def column(self, name: str) -> str:
        return self._given.get(name, Label()).text or self._titles.get(name, name)

    def value(self, column: str, text: str) -> str:
        return self.label_of(column, text) or text

    def label_of(self, column: str, text: str) -> str | None:
        """A labelled file's value may be named by its code or by its label."""
        given = self._given.get(column, Label()).values
        spellings, own = [text], None
        for book in self._codebooks.get(column, ()):
            if book["as_codes"] and text in book["labels"]:
                own = own or book["labels"][text]
                spellings.append(own)
            elif not book["as_codes"]:
                spellings += _codes(book["labels"], text)
        for alike in (str, comparable, _yes_or_no):
            for spelling in spellings:
                for key, label in given.items():
                    if alike(key) == alike(spelling):
                        return label
        return own

    def rank(self, column: str, text: str) -> tuple[int, float]:
        """Values stand in the order of `labels`, or of their file's codes."""
        given, label = self._given.get(column, Label()).values, self.label_of(column, text)
        place = next((i for i, own in enumerate(given.values()) if own == label), len(given))
        books = (book for book in self._codebooks.get(column, ()) if not book["as_codes"])
        codes = [float(code) for book in books for code in _codes(book["labels"], text)]
        return place, min(codes, default=float("inf"))

    def outcome(self, column: str, values: tuple[str, ...]) -> str:
        """With its event or level. Values with labels speak for a column that has none."""
        title, named = self.column(column), " or ".join(self.value(column, v) for v in values)
        speak = title == column and all(_says_much(self.label_of(column, v)) for v in values)
        return title if not values else named if speak else f"{title} = {named}"

    def arm(self, arm: str) -> str:
        treatment = self._study.treatment
        value = self.value(treatment, str(getattr(self._study, arm)))
        return value if _says_much(value) else f"{self.column(treatment)}={value}"

    def subgroup(self, name: str) -> str:
        by = self._study.by
        found = re.fullmatch(", ".join(f"{re.escape(c)}=(.*)" for c in by), name, re.DOTALL)
        if not found:
            return name
        pairs = zip(by, found.groups(), strict=True)
        return ", ".join(f"{self.column(c)}={self.value(c, value)}" for c, value in pairs)

    def characteristic(self, row: Mapping[str, Any]) -> str:
        """Of a row of `balance`."""
        name, level = row["covariate"], row["level"]
        return self.column(name) + ("" if level is None else f": {self.value(name, level)}")


def _codes(labels: Mapping[str, str], text: str) -> list[str]:
    return [code for code, label in labels.items() if comparable(label) == comparable(text)]


def _yes_or_no(text: str) -> str:
    """A boolean column's true is the 1 of a setting."""
    return str(truth(text)) if text in ("0", "1", "true", "false") else text


def _says_much(value: str | None) -> bool:
    """A bare 1 or Yes says little without its column's name."""
    bare = ("yes", "no", "true", "false", "ja", "nein")
    return bool(value and len(value) > 1 and value.lower() not in bare and not value.isdigit())
