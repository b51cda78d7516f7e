"""Clocks and verdicts."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any, TypeVar

from benchmarks.cases import ROOT

Output = TypeVar("Output")


def timed(work: Callable[[], Output], repeats: int = 1) -> tuple[float, Output]:
    """The median time in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return median(seconds), result


def python(*arguments: Any) -> str:
    """The output of a fresh Python process."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT).stdout


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def verdict(ratio: float, *, least: float = 0, most: float = float("inf")) -> str:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    return f"{ratio:.3g} (target: {target}; {'met' if least <= ratio <= most else 'MISSED'})"


def agree(condition: Any, what: str) -> None:
    if not condition:
        sys.exit(f"The answers disagree: {what}.")
