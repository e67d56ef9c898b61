"""Lengths of follow-up: their units, and the window in which an outcome counts."""

from __future__ import annotations

import math
from typing import NamedTuple


class Window(NamedTuple):
    """Only those who are followed beyond `start` count, and they are censored at `end`.

    With a start of 0 everyone counts, also those whose time is 0.
    """

    start: float = 0.0
    end: float = math.inf

    @property
    def is_whole(self) -> bool:
        return self == Window()
