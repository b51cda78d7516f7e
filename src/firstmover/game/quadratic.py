"""The tables of a quadratic game, from its matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firstmover.game import limits
from firstmover.game.document import plain
from firstmover.game.place import Place
from firstmover.game.variables import numbers

_PLACE = Place("Game.quadratic")


def quadratic_tables(
    matrices: Mapping[str, Any], curvature: Any, parameters: Any, action: Mapping[str, Any]
) -> dict[str, Any]:
    """Keyword arguments for `Game`. `curvature` is the follower's Q(θ)."""
    constants = {
        name: np.atleast_2d(numbers(plain(value), _PLACE / name))
        for name, value in matrices.items()
    }
    responses, actions = constants["RF"].shape
    wanted = {"QL": (actions, actions), "R1": (responses, actions), "R2": (responses, responses)}
    for name, (rows, columns) in wanted.items():
        if constants[name].shape != (rows, columns):
            raise (_PLACE / name).error(
                f"expected a {rows} by {columns} matrix, because RF has a row for each of "
                f"{responses} responses and a column for each of {actions} actions."
            )
    if curvature is None:
        curvature, unknown = _unknown_symmetric(responses)
        parameters = unknown if parameters is None else parameters
    return {
        "constants": constants,
        "parameters": parameters,
        "terms": {"QF": curvature},
        "actions": {"u": {**action, "size": actions}},
        "responses": {"v": {"size": responses}},
        "leader_cost": "0.5 * u @ QL @ u + v @ R1 @ u + 0.5 * v @ R2 @ v",
        "follower_cost": "0.5 * v @ QF @ v + v @ RF @ u",
    }


def _unknown_symmetric(size: int) -> tuple[list[list[str]], dict[str, Any]]:
    """A parameter for each element of the upper triangle, row by row, starting at the identity."""
    if size * (size + 1) // 2 > limits.PARAMETERS:
        raise _PLACE.error(
            f"a wholly unknown {size} by {size} matrix is past the limit of {limits.PARAMETERS} "
            "parameters. Give QF with fewer."
        )
    matrix = [[""] * size for _ in range(size)]
    parameters = {}
    for index, (row, column) in enumerate(zip(*np.triu_indices(size), strict=True), start=1):
        matrix[row][column] = matrix[column][row] = f"q{index}"
        parameters[f"q{index}"] = {"start": 1, "min": 0} if row == column else {"start": 0}
    return matrix, parameters
