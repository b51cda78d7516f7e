"""What every result shares: its JSON, its warnings and the way it prints."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from firstmover.errors import for_caller


@dataclass(frozen=True, repr=False)
class Result:
    """A frozen result. Subclasses write `__str__`; fields that start with `_` stay out of JSON."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that the matching command prints."""
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        return {name: plain(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, repr=False)
class Notice(Result):
    """A warning: something that limits how far a result can be trusted, and what to do."""

    code: str
    message: str
    parameters: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", for_caller(self.message))

    def __str__(self) -> str:
        return f"Warning ({self.code}): {self.message}"


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with None for a number that is not finite."""
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def number(value: float | None, digits: int = 4) -> str:
    """A measured number, rounded for a person."""
    if value is None or not math.isfinite(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def money(unit: str, value: float, digits: int = 4) -> str:
    """An amount: after a sign such as $, and before a word such as EUR."""
    amount = number(abs(value), digits)
    amount = f"{amount} {unit}" if unit[-1:].isalpha() else f"{unit}{amount}"
    return f"-{amount}" if value < 0 else amount


def fixed_money(unit: str, value: float, decimals: int) -> str:
    """For a column of amounts, which all have the same decimals."""
    amount = f"{abs(value):,.{decimals}f}"
    sign = "-" * (value < 0 and bool(amount.strip("0.")))
    return f"{sign}{amount} {unit}" if unit[-1:].isalpha() else f"{sign}{unit}{amount}"


def counted(count: int, noun: str) -> str:
    """The noun may be a user's, such as "branch" or "city"."""
    if count != 1 and re.search(r"[^aeiou]y$", noun):
        return f"{count:,} {noun[:-1]}ies"
    ending = "es" if noun.endswith(("s", "x", "ch", "sh")) else "s"
    return f"{count:,} {noun}{ending * (count != 1)}"


def assignments(values: Mapping[str, float | str]) -> str:
    """`name=value, name=value`, unrounded, so that an action is feasible as printed."""
    return ", ".join(f"{name}={exactly(value)}" for name, value in values.items())


def exactly(value: float | str) -> str:
    """A label, a date, or a number with all of its digits."""
    return value if isinstance(value, str) else repr(float(value)).removesuffix(".0")


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Plain-text columns: the first flush left, the others flush right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = []
    for first, *rest in [header, *rows]:
        cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        lines.append("  ".join(["", first.ljust(widths[0]), *cells]).rstrip())
    return "\n".join(lines)
