"""How many processor cores this process may use."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path


def cores() -> int:
    """Follow `PYTHON_CPU_COUNT`, or else the lesser of the affinity and a container's quota."""
    given = os.environ.get("PYTHON_CPU_COUNT", "").strip()
    if given.isdecimal() and int(given):
        return int(given)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, quota(Path("/"))))


@cache
def quota(root: Path) -> float:
    """Return the least share of processor time, in cores, among this process's control groups."""
    top, groups, least = root / "sys/fs/cgroup", {Path()}, math.inf
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {own, *own.parents}
    for group in groups:
        second = [top / group / "cpu.max"]
        first = [top / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in second, first:
            # No limit is "max" in the second version of control groups, and -1 in the first.
            with suppress(OSError, ValueError):
                time, period = map(int, " ".join(file.read_text() for file in files).split())
                least = min(least, time / period) if time > 0 < period else least
    return least
