"""Continuous responses and counts: their columns, and whether the game allows each answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.game.sections.distributions import COUNTS, SALES
from firstmover.game.spec import Distribution
from firstmover.logs.cells.decimals import rounding
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.reader import Cells
from firstmover.logs.tables.columns import Column, Floats, Mask

RETURNS = (
    "If it is a return, leave such rows out with --returns drop, or take them off the sales with "
    "--returns net. If it is a code for no answer, name it with --missing."
)


class Impossible(NamedTuple):
    """An answer that the game gives no chance. `element` is None if no one response is at fault."""

    row: int
    element: int | None
    message: str


def counted_responses(spec: Spec, headers: Headers) -> list[Column | None]:
    """The columns of the responses that are whole numbers."""
    counts = [each for each in spec.distributions if each.name in COUNTS]
    return [headers.find(name) for each in counts for name in spec.responses.names[each.elements]]


def read_responses(spec: Spec, headers: Headers, cells: Cells) -> tuple[Floats, list[Column]]:
    """(response elements, rows), and the column of each element."""
    names, purpose = spec.responses.names, "for the follower's response"
    columns = [headers.require(name, purpose) for name in names]
    responses = np.empty((len(names), cells.table.rows))
    for element, column in enumerate(columns):
        responses[element] = values = cells.answers(column)
        low, high = spec.responses.low[element], spec.responses.high[element]
        if not spec.distributions:
            cells.refuse(
                column,
                (values < low) | (values > high),
                f"a response from {low:g} to {high:g}",
                "Correct the cell, or widen the response's bounds in the game.",
            )
    return responses, columns


def first_impossible(spec: Spec, settings: Floats, responses: Floats) -> Impossible | None:
    """The earliest row whose answer its distribution or the follower's constraints rule out."""
    if not responses.size or not (spec.distributions or spec.program.response_constraints):
        return None
    with np.errstate(all="ignore"):
        found = list(_off_constraints(spec, settings, responses))
        for each in spec.distributions:
            found += _outside(spec, each, settings, responses)
    return min(found, key=lambda fault: fault.row, default=None)


def _outside(
    spec: Spec, distribution: Distribution, settings: Floats, responses: Floats
) -> Iterator[Impossible]:
    name, values = distribution.name, responses[distribution.elements]
    floor, ceiling = (
        np.broadcast_to(default if node is None else _value(spec, node, settings), values.shape)
        for node, default in ((distribution.floor, -np.inf), (distribution.ceiling, np.inf))
    )

    def faults(wrong: Mask, template: str) -> Iterator[Impossible]:
        if wrong.any():
            row = int(wrong.any(axis=0).argmax())
            at = int(wrong[:, row].argmax())
            numbers = {"value": values[at, row], "floor": floor[at, row], "top": ceiling[at, row]}
            message = template.format(**{key: f"{x:.12g}" for key, x in numbers.items()})
            more = int(wrong.any(axis=0).sum()) - 1
            message += f" {more:,} more row{'s are' if more > 1 else ' is'} alike." * bool(more)
            yield Impossible(row, distribution.elements.start + at, message)

    amounts = 'For amounts such as kilos, use distribution = "lognormal".'
    if (values == 0).any():
        amounts = (
            'For amounts that can be 0, such as kilos, use distribution = "tweedie", with a '
            "'mean' and a parameter for its 'dispersion'."
        )
    if name in COUNTS:
        yield from faults(
            values < 0,
            f"{{value}} is negative, and a count cannot be. {RETURNS}",
        )
        yield from faults(
            (values % 1 > 0) & (values != ceiling) & (values != floor),
            f"{{value}} is not a whole number, as a {name} count is. Correct the cell. {amounts}",
        )
    elif name != "normal":
        remedy = RETURNS if name in SALES else "Correct the cell."
        yield from faults(
            values < 0, f"{{value}} is negative, and a {name} amount cannot be. {remedy}"
        )
    if name in ("lognormal", "dirichlet"):
        remedy = (
            'For counts such as units sold, use distribution = "negative_binomial" or "poisson".'
        )
        if name == "dirichlet":
            remedy = "If it was rounded to 0, write a small positive amount."
        elif (values % 1).any():
            remedy = amounts
        yield from faults(
            (values == 0) & (ceiling != 0), f"0 is impossible for a {name} amount. {remedy}"
        )
    margin = 1e-9 * np.abs(values)
    yield from faults(
        values > ceiling + margin,
        "{value} is above the game's ceiling for this row, {top}: more was sold than there was. "
        "Correct the answer or the stock. If more came in during the round, count it in the stock.",
    )
    yield from faults(
        values < floor - margin,
        "{value} is below the game's floor for this row, {floor}. Correct the cell, or the floor.",
    )
    if name == "dirichlet":
        total = _value(spec, distribution.arguments["total"], settings)
        allowed = sum(map(rounding, values))
        yield from _missed(
            values.sum(axis=0), total, allowed, "the amounts add up to", "their total"
        )


def _off_constraints(spec: Spec, settings: Floats, responses: Floats) -> Iterator[Impossible]:
    def sides(pair: tuple[int, int], answers: Floats) -> Floats:
        values = np.broadcast_arrays(
            *(_value(spec, x, settings, answers) for x in pair), answers[0]
        )
        return np.stack(values[:2]).reshape(2, -1, answers.shape[1])

    for pair in spec.program.response_constraints:
        left, right = sides(pair, responses)
        allowed = np.zeros_like(left)
        for element, line in enumerate(responses):
            moved = responses.copy()
            moved[element] += rounding(line)
            allowed += np.abs(np.subtract(*sides(pair, moved)) - (left - right))
        for each in zip(left, right, allowed, strict=True):
            yield from _missed(*each, "the answer gives", "follower.constraints")


def _missed(
    found: Floats, wanted: Floats, allowed: Floats | int, verb: str, rule: str
) -> Iterator[Impossible]:
    wanted = np.broadcast_to(wanted, found.shape)
    # The total may be a rounded column too.
    slack = allowed + (rounding(wanted) if np.ptp(wanted) else 0) + 1e-6 * np.abs(wanted)
    for row in np.flatnonzero(np.abs(found - wanted) > slack)[:1].tolist():
        message = (
            f"{verb} {found[row]:.10g}, but by {rule} in the game it should be {wanted[row]:.10g}. "
            "That is more than rounding. Correct the row, or make the total a context value."
        )
        yield Impossible(row, None, message)


def _value(spec: Spec, node: int, settings: Floats, responses: Floats | None = None) -> Floats:
    vectors = {"setting": settings} | ({} if responses is None else {"response": responses})
    return spec.program.graph.run([node], vectors)[0]
