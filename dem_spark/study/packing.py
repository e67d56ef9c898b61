"""Where each covariate stands in a packed pattern. matching/packing.py says what that is for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

_BITS = 62


class Digit(NamedTuple):
    """A key as a few bits of a word: 0 for a missing value, and i + 1 for `values[i]`."""

    key: str
    values: range | tuple[str, ...]
    type: str  # of the key, in SQL
    word: str = ""
    shift: int = 0

    @property
    def bits(self) -> int:
        return len(self.values).bit_length()

    @property
    def mask(self) -> int:
        return ((1 << self.bits) - 1) << self.shift


@dataclass(frozen=True)
class Packing:
    """With no digits, nothing is packed."""

    digits: tuple[Digit, ...] = ()

    @classmethod
    def of(cls, digits: list[Digit]) -> Packing:
        placed, word, shift = [], 0, 0
        for digit in digits:
            if shift + digit.bits > _BITS:
                word, shift = word + 1, 0
            placed.append(digit._replace(word=f"p{word}", shift=shift))
            shift += digit.bits
        return cls(tuple(placed))

    @property
    def words(self) -> list[str]:
        return list(dict.fromkeys(digit.word for digit in self.digits))

    @property
    def keys(self) -> list[str]:
        return [digit.key for digit in self.digits]
