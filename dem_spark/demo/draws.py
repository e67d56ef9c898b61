"""Random numbers that are the same on each engine, and in any partitioning."""

from __future__ import annotations

from collections.abc import Sequence


def uniform(names: Sequence[str], seed: int) -> list[str]:
    """SQL for a column u_<name> in [0, 1) for each name, from the row's number `id`."""
    return [
        f"pmod(xxhash64({int(seed)}L, {i}L, id), 1000000L) / 1000000D AS u_{name}"
        for i, name in enumerate(names)
    ]
