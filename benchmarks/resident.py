"""The memory of a process together with its engine's. It needs Linux, and is 0 elsewhere."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path


def family(process: int) -> list[int]:
    """The process and all below it."""
    children: list[int] = []
    with contextlib.suppress(OSError):  # it has ended
        for listed in Path(f"/proc/{process}/task").glob("*/children"):
            with contextlib.suppress(OSError):
                children += map(int, listed.read_text().split())
    return [process, *(member for child in children for member in family(child))]


def resident_bytes(process: int) -> int:
    pages = 0
    for member in family(process):
        with contextlib.suppress(OSError):
            pages += int(Path(f"/proc/{member}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE")
