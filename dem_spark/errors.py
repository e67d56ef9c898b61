"""The failures that callers can expect."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class DemError(Exception):
    """An expected failure. The message names the cause and the fix."""

    exit_code = 2


class EngineError(DemError):
    """The engine is missing or failed; the settings and the input may well be right."""

    exit_code = 1

    def __init__(self, message: str = "", reason: str = "it failed") -> None:
        super().__init__(message)
        self.reason = reason


class RefusedError(DemError):
    """One engine takes the settings or the input for wrong, and the other might not."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class TooFewPairsError(DemError):
    """Fewer pairs than `min_pairs`. Nothing was written; `result` holds the figures."""

    exit_code = 3

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def raise_problems(problems: Sequence[str]) -> None:
    """Report every problem at once, so that one round of fixing is enough."""
    unique = list(dict.fromkeys(problems))
    if len(unique) == 1:
        raise DemError(unique[0])
    if unique:
        raise DemError(f"{len(unique)} problems:\n" + "\n".join(f"  - {p}" for p in unique))
