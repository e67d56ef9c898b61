"""The page's footnotes: one for each reason, lettered in the order in which they first appear."""

from __future__ import annotations

from collections.abc import Iterator
from string import ascii_lowercase
from typing import NamedTuple

from dem_spark.report.phrases import Phrases
from dem_spark.report.reasons import Noted, Reason


class Footnote(NamedTuple):
    letter: str
    cause: str
    remedy: str


class Footnotes:
    def __init__(self, min_cell: int, phrases: Phrases) -> None:
        self._min_cell, self._phrases = min_cell, phrases
        self._letters: dict[Reason, str] = {}

    def letter(self, reason: Reason) -> str:
        return self._letters.setdefault(reason, ascii_lowercase[len(self._letters)])

    @staticmethod
    def reasons(text: str) -> list[Reason]:
        return [text.reason] if isinstance(text, Noted) else []

    def __iter__(self) -> Iterator[Footnote]:
        """Those that were asked for so far."""
        for reason, letter in self._letters.items():
            cause = reason.cause(self._min_cell, self._phrases)
            yield Footnote(letter, cause, reason.remedy(self._phrases))
