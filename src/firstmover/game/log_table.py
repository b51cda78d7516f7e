"""A game's `[log]` table, which says how its logs are read. The flags share its checks."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from firstmover.game.calendar.written_dates import ORDERS
from firstmover.game.place import Place


def column_name(value: Any) -> str:
    """Check the name of a column. A list of names is the key that is made of them all."""
    names = value if isinstance(value, list | tuple) and 0 < len(value) < 9 else [value]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"takes the name of a column, not a {type(value).__name__}.")
    return "+".join(names)


def _one_of(*choices: str) -> Callable[[Any], str]:
    shown = [choice if choice.isalpha() else f"'{choice}'" for choice in choices]

    def check(value: Any) -> str:
        if (word := str(value).strip().lower()) not in choices:
            raise ValueError(f"must be {', '.join(shown[:-1])} or {shown[-1]}, not {value!r:.60}.")
        return word

    return check


def _columns(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ValueError("must map the game's names to the log's headers, as price to 'Cost'.")
    return {
        name: "+".join(map(str, header)) if isinstance(header, list | tuple) else str(header)
        for name, header in value.items()
    }


def _codes(value: Any) -> tuple[Any, ...]:
    return (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)


def _values_by_header(value: Any) -> dict[str, list[Any]]:
    if not isinstance(value, Mapping):
        raise ValueError("must map headers to lists of values, as Status to ['void'].")
    found = {str(header): list(_codes(values)) for header, values in value.items()}
    for values in found.values():
        if not all(isinstance(x, str) or (type(x) in (int, float) and x == x) for x in values):
            raise ValueError("takes labels and numbers, such as ['POST', 0].")
    return found


def _count(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise ValueError(f"must be a whole number, 0 or more, not {value!r:.60}.")
    return value


def _names(value: Any) -> tuple[str, ...]:
    parts = [value] if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or not all(isinstance(x, str) for x in parts):
        raise ValueError(f"takes the names of columns, not {value!r:.60}.")
    return tuple(dict.fromkeys(x.strip() for part in parts for x in part.split(",") if x.strip()))


def _switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"must be true or false, not {value!r:.60}.")
    return bool(value)


def _name(value: Any) -> str:
    if not isinstance(value, str | int):
        raise ValueError(f"takes a name in quotes, not a {type(value).__name__}.")
    return str(value)


#: For each key, a function that returns its value in one form, or raises ValueError with the rest
#: of a sentence that starts with the key.
CHECKS: Mapping[str, Callable[[Any], Any]] = {
    "columns": _columns,
    "weights": column_name,
    "total": column_name,
    "panel": column_name,
    "missing": _codes,
    "skip_incomplete": _switch,
    "decimal": _one_of(".", ","),
    "date_order": _one_of(*ORDERS),
    "encoding": _name,
    "sheet": _name,
    "per": _one_of("day", "week", "none"),
    "revenue": column_name,
    "zeros": _one_of("fill", "infer", "ignore"),
    "returns": _one_of("drop", "net"),
    "partial_round": _one_of("drop", "keep"),
    "cost": column_name,
    "prices": _one_of("mean", "typical"),
    "exclude": _values_by_header,
    "order": column_name,
    "min_rounds": _count,
    "past": _one_of("observed", "random"),
    "instruments": _names,
}


def read_log_table(table: Any, place: Place) -> dict[str, Any]:
    """Check the table, and return its settings as the keywords of the same names take them."""
    settings = {}
    for key, value in place.table(table, CHECKS).items():
        try:
            settings[key] = CHECKS[key](value)
        except ValueError as error:
            raise (place / key).error(f"this {error}") from None
    # The game's text must be able to hold what a caller in Python gave.
    for name, header in (place / "columns").table(table.get("columns", {})).items():
        if not all(isinstance(x, str) for x in (header if isinstance(header, list) else [header])):
            raise (place / "columns" / name).error("expected the log's header, in quotes.")
    if not all(isinstance(code, str | int | float) for code in settings.get("missing", ())):
        raise (place / "missing").error('expected a list of codes, such as [-1, "refused"].')
    return settings
