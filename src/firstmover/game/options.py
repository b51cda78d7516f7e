"""A finite follower's options, and tables that give one value for each."""

from collections.abc import Mapping
from typing import Any

from firstmover.game import limits
from firstmover.game.place import Place, excerpt


def read_options(listed: Any, place: Place) -> tuple[str, ...]:
    if not isinstance(listed, list) or len(listed) < 2:
        raise place.error('expected a list of two or more names, such as ["buy", "leave"].')
    if len(listed) > limits.OPTIONS:
        raise place.error(
            f"{len(listed):,} options are past the limit of {limits.OPTIONS:,}. Use fewer."
        )
    options: dict[str, None] = {}
    for option in listed:
        if type(option) not in (str, int) or not (name := str(option)).strip():
            raise place.error(f"{excerpt(repr(option))} is not a name. Write each one in quotes.")
        if name in options:
            raise place.error(f"'{excerpt(name)}' is listed twice. Give each option its own name.")
        options[name] = None
    return tuple(options)


def by_option(
    table: Mapping[str, Any], options: tuple[str, ...], absent: float | None, place: Place
) -> dict[str, Any]:
    """`table` in the options' order. One left out gets `absent`, or is an error if that is None."""
    place.table(table, dict.fromkeys(options))
    if absent is None and (missing := [option for option in options if option not in table]):
        listed = excerpt(", ".join(missing))
        raise place.error(f'every option needs a cost. Add one for {listed}; "0" will do.')
    return {option: table.get(option, absent) for option in options}
