"""Checks of what a caller hands to a study, before anything is written."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.game import Game, Spec
from firstmover.game.values import Codebook, Named, Values, by_name, checked, vector
from firstmover.game.variables import Floats, Variables
from firstmover.logs.tables.spelling import fold


def policy(text: str) -> str:
    # The numerics are imported late: telling, voiding and exporting need none of them.
    from firstmover.advice import check_policy

    check_policy(text)
    return text


def check_out(out: Any, *inputs: Any, recorded: Callable[[Path], bool]) -> None:
    from firstmover.advice import plan_path

    plan_path(out, *inputs, recorded=recorded)


def check_playable(game: Game) -> None:
    from firstmover import advice

    advice.check_playable(game)


def check_grouping(spec: Spec, flag: str, column: str | None) -> None:
    if column is None:
        return
    answers = ("choice", "count", *spec.options, *spec.responses.names)
    if fold(column) in ("", *map(fold, answers)):
        raise ArgumentError(
            f"--{flag} takes the name of a column that groups the answers, such as 'household' "
            f"or 'round', not {column!r:.60}."
        )


def values(kind: str, variables: Variables, given: Values | None) -> Named:
    """The values given for the action or the context, by element."""
    return checked(variables, given, f"--{kind}", kind)


def defaults(spec: Spec) -> Named:
    return by_name(spec.context, spec.context.default)


def moving(spec: Spec) -> set[str]:
    """Name the context that `next` moves, whose default holds only at the start."""
    return {spec.setting_names[row] for row in spec.moves}


def columns_of(variables: Variables, rows: Sequence[Named], book: Codebook) -> Floats:
    """Return the values that stored rows have for these variables: (elements, rows)."""
    own = ({name: row[name] for name in variables.names if name in row} for row in rows)
    return np.array([vector(variables, x, "a trial", "value", book) for x in own]).T


def experiment_cap(value: Any) -> float | str | None:
    """As it is stored. The text "none" removes a cap."""
    if value is None or (isinstance(value, str) and value.strip().lower() == "none"):
        return None
    from firstmover.advice import check_cap

    check_cap(value)
    return value.strip() if isinstance(value, str) else float(value)
