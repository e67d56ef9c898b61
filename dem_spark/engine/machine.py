"""The cores and the memory that an engine on this machine may count on."""

from __future__ import annotations

import contextlib
import ctypes
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from dem_spark.stopping import in_worker

T = TypeVar("T")
R = TypeVar("R")

_USUAL_MEMORY = 4 << 30
_THREADS_AT_MOST = 8


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return count or 1


def in_order(action: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Map the action over the items on several cores, with only a few in memory at a time."""
    threads, work = min(cores(), _THREADS_AT_MOST), in_worker(action)
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def meanwhile(action: Callable[[], R]) -> Future[R]:
    """Start the action on a thread of its own."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(action)
    finally:
        pool.shutdown(wait=False)


def reap_when_it_ends(process: subprocess.Popen[bytes]) -> None:
    """A Jupyter kernel that shuts down waits for its children, and is killed if one lingers."""
    threading.Thread(target=process.wait, daemon=True).start()


def query_bytes() -> int:
    """The memory that Sail's queries may hold."""
    return memory_bytes() // 3


def memory_bytes() -> int:
    """The memory that the machine has, or that its container allows."""
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            sizes.append(kilobytes.value << 10)
    for limit in _limit_files():
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(limit.read_text()))
    return min(sizes, default=_USUAL_MEMORY)


def _limit_files() -> list[Path]:
    """The files in which Docker, Slurm and systemd limit our control group and those above it."""
    groups = [Path("/")]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in ("", "memory"):
                groups += [Path(path), *Path(path).parents]
    return [
        Path(f"/sys/fs/cgroup{version}{group}", name)
        for group in groups
        for version, name in (("", "memory.max"), ("/memory", "memory.limit_in_bytes"))
    ]
