"""Why a row stops the run."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan


class Fault(NamedTuple):
    condition: str  # SQL that is true of such a row
    # From the scan and the number of such rows in words, a message with the cause and the fix.
    explain: Callable[[Scan, str], str]
    # Whether it also stops a row that has no whole outcome, and would simply be left out.
    even_if_lacking: bool = False
