"""Whom an effect describes. Every weight, in the engine and on the driver, comes from here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Estimand:
    name: str
    whom: str
    # The size h of a cluster, from its a treated, its b controls and its m pairs. Each patient of
    # a group of n has the weight h / n. It takes numbers, arrays and Spark's columns alike.
    size: Callable[[Any, Any, Any], Any] = field(compare=False, repr=False)
    # The groups whose patients add up to h. With none, the pairs do.
    groups: tuple[str, ...] = ()

    @property
    def is_of_pairs(self) -> bool:
        return not self.groups

    def setting(self) -> str:
        return self.name

    def __reduce__(self) -> str:
        """A function cannot be pickled, so an estimand goes by the name of its constant."""
        return self.name.upper()


ATM = Estimand("atm", "matchable patients, weighted as in 1:1 pairs", lambda a, b, m: m)
ATT = Estimand("att", "matchable treated patients", lambda a, b, m: a, ("treated",))
ATC = Estimand("atc", "matchable control patients", lambda a, b, m: b, ("control",))
ATE = Estimand("ate", "all matchable patients", lambda a, b, m: a + b, ("treated", "control"))
ESTIMANDS = {estimand.name: estimand for estimand in (ATM, ATT, ATC, ATE)}
# Under these, each matchable patient of the group has a weight of 1.
UNWEIGHTED = {"treated": ATT, "control": ATC}
CRUDE = "crude"  # It stands beside the estimands' names, and gives every patient the weight 1.
