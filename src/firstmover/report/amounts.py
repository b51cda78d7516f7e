"""Numbers as they stand in a table's column."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from firstmover.results import exactly


def aligned(values: Sequence[Any]) -> list[str]:
    """Write values unrounded and with equal decimals, so that 2.5 stands under 2.49 as 2.50."""
    texts = ["-" if value is None else exactly(value) for value in values]
    numbers = {x for x, value in zip(texts, values, strict=True) if isinstance(value, float)}
    decimals = max((len(text.partition(".")[2]) for text in numbers), default=0)
    if decimals > 4 or any("e" in text for text in numbers):
        return texts
    return [f"{float(text):.{decimals}f}" if text in numbers else text for text in texts]


def change(share: float | None) -> str:
    return "-" if not share else f"{share:+.1%}".replace("-", "−")


def decimals_for(amounts: Sequence[float]) -> int:
    """Return none for amounts of 10 or more; else two, or as many as a typical one needs."""
    typical = statistics.median([abs(x) for x in amounts if x and math.isfinite(x)] or [10])
    return 0 if typical >= 10 else min(max(2, -math.floor(math.log10(typical))), 8)
