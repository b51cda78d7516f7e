"""Checks of what a caller passes in: named values and whole numbers. None of it needs JAX."""

import math
import sys
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError, suggestion
from firstmover.game.calendar.written_dates import calendar_day, iso
from firstmover.game.labels import Codes, label_text
from firstmover.game.variables import Floats, Variables, elements

#: By name: a number, a label or a date for each element, or a list for a whole vector.
Values = Mapping[str, Any]
#: By name, as results hold them: labels and dates are text.
Named = dict[str, Any]
#: The labels of each category: the game's, then those of a log, then those that a caller brought.
Codebook = dict[str, Codes]


class Typed(str):
    """A value from the command line. Only the game can say whether it is a number or a label."""


def whole_number(value: Any, flag: str, least: int, most: int = 10**9) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        raise ArgumentError(
            f"{flag} must be a whole number from {least} to {most:,}, not {value!r:.60}."
        )
    return int(value)


def seed_of(value: Any) -> int:
    return whole_number(value, "--seed", 0, 2**63 - 1)


def spread(variables: Variables, values: Any, flag: str) -> dict[Any, Any]:
    """`values`, with a list for a whole vector turned into a value for each element."""
    found: dict[Any, Any] = {}
    for name, value in values.items():
        size, parts = variables.sizes.get(name), {name: value}
        if size is not None:
            listed = value.tolist() if hasattr(value, "tolist") else value
            if not isinstance(listed, list | tuple | range) or len(listed) != size:
                raise ArgumentError(
                    f"{flag}: '{name}' has {size} elements. "
                    f"Give each, as {name}_1=…,{name}_{size}=…."
                )
            parts = dict(zip(elements(name, size), listed, strict=True))
        if twice := found.keys() & parts.keys():
            raise ArgumentError(f"{flag} gives '{min(twice)}' twice. Keep one.")
        found |= parts
    return found


def codebook(*groups: Variables, labels: Mapping[str, Iterable[str]] | None = None) -> Codebook:
    """A fresh book for the categories among `groups`, with a log's `labels` if there are any."""
    return {
        name: Codes((labels or {}).get(name, codes), codes.closed)
        for variables in groups
        for name, codes in variables.codes.items()
    }


def vector(
    variables: Variables, values: Values | None, flag: str, kind: str, book: Codebook | None = None
) -> Floats:
    """`values` in the game's order, with NaN for those not given. `book` learns new labels."""
    found = np.full(len(variables.names), np.nan)
    if values is None:
        return found
    if not hasattr(values, "items"):
        raise ArgumentError(f"{flag} takes a dict from names to numbers, not {values!r:.60}.")
    book = codebook(variables) if book is None else book
    positions = {name: index for index, name in enumerate(variables.names)}
    for name, value in spread(variables, values, flag).items():
        if name not in positions:
            raise ArgumentError(
                f"{flag}: the game has no {kind} '{name}'. {suggestion(name, variables.names)}"
            )
        index = positions[name]
        if variables.kinds[index] == "category":
            found[index] = _code(book[variables.owners[index]], value, flag, name)
        elif variables.kinds[index] == "date":
            found[index] = _days(value, flag, name)
        else:
            found[index] = finite_number(value, flag, name)
    return found


def by_name(variables: Variables, values: Floats, book: Codebook | None = None) -> Named:
    """The elements of a `vector` that were given, with labels and dates as text."""
    book = dict(variables.codes) if book is None else book
    named: Named = {}
    columns = (variables.names, variables.kinds, variables.owners, values.tolist())
    for name, kind, owner, value in zip(*columns, strict=True):
        if math.isnan(value):
            continue
        if kind == "category":
            named[name] = book[owner].labels[int(value)]
        else:
            named[name] = iso(value) if kind == "date" else value
    return named


def checked(variables: Variables, values: Values | None, flag: str, kind: str) -> Named:
    """`values` by element, as they are stored and shown."""
    book = codebook(variables)
    return by_name(variables, vector(variables, values, flag, kind, book), book)


def finite_number(value: Any, flag: str, name: str) -> float:
    if isinstance(value, Typed):
        return typed_number(value, flag, name)
    number: Any = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(number, int | float) or not abs(number) <= sys.float_info.max:
        raise ArgumentError(f"{flag}: {name} must be a finite number, not {value!r:.60}.")
    return float(number)


def typed_number(text: str, flag: str, name: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isfinite(value):
        return value
    if "=" in text:
        remedy = "Put commas between the pairs."
    elif "," in text:
        remedy = (
            "Write decimals with a point, thousands with no separator, "
            f"and a vector by its elements, as in {name}_1=1.5,{name}_2=2000."
        )
    else:
        remedy = f"Write it as in {name}=1.5."
    raise ArgumentError(f"{flag} {name}={text}: expected a finite number. {remedy}")


def _code(codes: Codes, value: Any, flag: str, name: str) -> int:
    is_label = isinstance(value, str) or (isinstance(value, Real | np.bool_) and value == value)
    if not is_label or not (label := label_text(value)):
        raise ArgumentError(f"{flag}: {name} must be a label, not {value!r:.60}.")
    code = codes.add(label)
    if code is None:
        raise ArgumentError(
            f"{flag}: '{label:.60}' is not a level of {name}. {suggestion(label[:80], codes)}"
        )
    return code


def _days(value: Any, flag: str, name: str) -> float:
    try:
        return calendar_day(value)
    except ValueError as error:
        raise ArgumentError(f"{flag}: {name} must be a date such as 2026-01-31. {error}") from None
