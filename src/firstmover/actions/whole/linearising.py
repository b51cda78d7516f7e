"""A plan's cost and rules near one plan, as sums of what each choice would change alone.

A choice's effect on its own rows is exact. Through a column across rows, such as a store's price
index, its effect on the others is that column's change times their derivative. A matrix has a
column for each candidate of each choice, and then one for each group's `min` or `max`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from firstmover.actions.whole.outcomes import Outcome, PlanSpace, RowCosts
from firstmover.actions.whole.programme import Programme
from firstmover.logs.derived import evaluated, reduced
from firstmover.numerics.blocks import blocks
from firstmover.numerics.points import Floats, Indices, Mask, same_values

#: The effect on other rows' costs is worked out exactly, if that takes at most this many of them.
_EXACT = 4_000_000
_NUDGE, _ROUNDING = 1e-6, 1e-13


class _Changes(NamedTuple):
    """How a number in each row changes."""

    #: (rows, elements × candidates): with its own row's choices.
    direct: Floats
    #: By the row of the setting: its derivative by each column across rows.
    slopes: dict[int, Floats]


class Linearisation:
    @np.errstate(all="ignore")
    def __init__(self, space: PlanSpace, at: Outcome, candidates: Floats, costs: RowCosts) -> None:
        self.space, self.at, self.candidates, self._costs = space, at, candidates, costs
        choices, self._width = space.choices, candidates.size
        self._values = np.where(np.isnan(candidates), at.values[:, None], candidates)
        count = candidates.shape[1]
        self._places = (choices.of_row.T[..., None] * count + np.arange(count)).reshape(
            len(space.rows), -1
        )
        self._open = np.flatnonzero(space.counted.any(axis=1))
        self._cost, *changes = self._probed()
        inputs, self._rules = changes[: len(space.moving)], changes[len(space.moving) :]
        groups = {row: space.groups[column.per] for row, column in space.moving.items()}
        ranked = [row for row, column in space.moving.items() if column.kind in ("min", "max")]
        starts = np.cumsum([self._width, *(groups[row].max() + 1 for row in ranked)])
        self._width, self._groups = int(starts[-1]), groups
        #: For each column: how each group's value changes; and a bound on that from each side.
        self._change: dict[int, Any] = {}
        self._bounds: dict[int, tuple[Any, Any]] = {}
        self._definitions: list[tuple[Any, Floats]] = []
        for (row, column), change in zip(space.moving.items(), inputs, strict=True):
            if row in ranked:
                self._rank(row, change, int(starts[ranked.index(row)]))
            else:
                shares = 1 / np.bincount(groups[row])[groups[row]] if column.kind == "mean" else 1.0
                self._change[row] = self._through(_sparse(shares, groups[row], space.rows), change)
                self._bounds[row] = self._change[row], self._change[row]

    @np.errstate(all="ignore")
    def costs(self) -> Floats:
        """Return what each candidate adds to the plan's cost. It is infinite if not allowed."""
        space, (_, own) = self.space, self.space.blocks
        together = np.bincount(own).max()
        spills = any(slope.any() for slope in self._cost.slopes.values())
        if spills and together * self.candidates.shape[1] * len(space.rows) <= _EXACT:
            found = self._exact_costs()
        else:
            total = self._through(_sparse(1.0, 0 * space.rows, space.rows), self._cost)
            found = total.toarray()[0, : self.candidates.size].reshape(self.candidates.shape)
        return np.where(np.isfinite(found + self.candidates), found, np.inf)

    @np.errstate(all="ignore")
    def programme(self, costs: Floats, counted: Mask, margins: Floats) -> Programme:
        """Return the choice among the candidates, under the `counted` rules less `margins`."""
        from scipy import sparse

        rules, parts = self.space.rules, [(x, y, False) for x, y in self._definitions]
        for index, change in zip(self._open, self._rules, strict=True):
            rows = self._instances(change, self.at.excess[index], counted[index])
            matrix = self._through(
                _sparse(1.0, np.arange(len(rows)), rows, len(counted.T)),
                change,
                not rules.equal[index],
            )
            room = -self.at.excess[index, rows] - margins[index, rows] * (not rules.equal[index])
            # What only rounding breaks is kept.
            parts.append(
                (
                    matrix,
                    np.where(
                        self.at.breach[index, rows] + margins[index, rows] > 0, room, room.clip(0)
                    ),
                    rules.equal[index],
                )
            )
        matrix = sparse.vstack(
            [sparse.csr_array((0, self._width)), *(x for x, _, _ in parts)], "csr"
        )
        room = np.concatenate([np.zeros(0), *(x for _, x, _ in parts)])
        equal = np.concatenate([np.zeros(0, bool), *(np.full(len(x), y) for _, x, y in parts)])
        return Programme(
            costs,
            matrix,
            np.nan_to_num(room),
            equal,
            ~self.space.choices.discrete & (not rules.jump),
        )

    def _probed(self) -> list[_Changes]:
        """Return the changes of the cost, of what each column is made from, and of each rule."""
        space, moving, found, steps = self.space, [*self.space.moving], [], []
        nodes, first = [x.node for x in space.moving.values()], len(moving)
        for rows, settings, nudges in _probes(space, self.at, self._values, moving):
            costs, settings = self._costs(settings, rows), space.believed(settings, rows, True)
            excess = space.rules.measure(settings)[0][self._open]
            values = np.array([costs, *evaluated(space.spec, nodes, settings), *excess])
            changes = values - values[..., first, None]
            found.append(np.where(abs(changes) <= _ROUNDING * abs(values), 0.0, changes))
            steps.append(nudges)
        changes = np.concatenate(found, axis=1)
        slopes = np.nan_to_num(changes[..., :first] / np.hstack(steps).T)
        return [
            _Changes(x[:, first:], dict(zip(moving, y.T, strict=True)))
            for x, y in zip(changes, slopes, strict=True)
        ]

    def _through(self, weights: Any, change: _Changes, from_above: bool = False) -> Any:
        """Return the changes of some weighted sums over the rows, or a bound `from_above`."""
        from scipy.sparse import csr_array

        rows, points = np.nonzero(change.direct)
        entries = change.direct[rows, points], (rows, self._places[rows, points])
        found = weights @ csr_array(entries, shape=(len(change.direct), self._width))
        for row, slope in change.slopes.items():
            if slope.any():
                by_group = weights @ _sparse(slope, self.space.rows, self._groups[row])
                lower, upper = self._bounds[row] if from_above else (self._change[row],) * 2
                found = found + by_group.maximum(0) @ upper + by_group.minimum(0) @ lower
        return found

    def _rank(self, row: int, change: _Changes, first: int) -> None:
        """Let a max rise at least as its leading row does, and at most as any row does."""
        space, groups, column = self.space, self._groups[row], self.space.moving[row]
        sign = 1.0 if column.kind == "max" else -1.0
        gaps = sign * (
            self.at.settings[row] - evaluated(space.spec, [column.node], self.at.settings)[0]
        )
        each, order = (
            self._through(_sparse(1.0, space.rows, space.rows), change),
            np.lexsort([gaps, groups]),
        )
        self._change[row] = each[order[np.diff(groups[order], prepend=-1) > 0]]
        own = np.arange(groups.max() + 1)
        bound = _sparse(1.0, own, first + own, self._width)
        self._bounds[row] = (self._change[row], bound) if sign > 0 else (bound, self._change[row])
        self._definitions.append((sign * (each - bound[groups]), gaps))

    def _instances(self, change: _Changes, excess: Floats, counted: Mask) -> Indices:
        """Return the rows in which a rule must be kept. A group's rows may all say the same."""
        alone = np.where(change.direct.any(axis=1), self.space.rows, -1)
        groups = [self._groups[row] for row, slope in change.slopes.items() if slope.any()]
        alike = same_values(np.array([alone, excess, *groups])[:, counted])
        return np.flatnonzero(counted)[np.unique(alike, return_index=True)[1]]

    def _exact_costs(self) -> Floats:
        """Change one choice of every block at a time, and sum the cost by block."""
        space, (of_row, own), count = self.space, self.space.blocks, self.candidates.shape[1]
        order, turn = np.argsort(own, kind="stable"), np.empty(len(own), int)
        turn[order] = np.arange(len(own)) - np.searchsorted(own[order], own[order])
        found = np.zeros(self.candidates.shape)
        for index in range(turn.max() + 1):
            values = np.where(turn[:, None] == index, self._values, self.at.values[:, None])
            costs = self._costs(space.across(space.choices.settings(values)), space.rows)
            sums = reduced(
                "sum", np.nan_to_num(costs - costs[:, :1], nan=np.inf, posinf=np.inf), of_row
            )
            found[turn == index] = sums[own[turn == index]].reshape(-1, count)
        return found


@np.errstate(all="ignore")
def costs_by_case(space: PlanSpace, at: Outcome, candidates: Floats, costs: RowCosts) -> Floats:
    """Return what each candidate adds to `costs` that have an axis of cases after the rows.

    The result is (choices, cases, candidates). Only sums and means carry effects to other rows.
    """
    choices, count, spills = space.choices, candidates.shape[1], dict[int, Floats]()
    moving = {
        row: x for row, x in space.moving.items() if x.kind in ("sum", "mean") and space.felt[row]
    }
    nodes, found, inputs = (
        [x.node for x in moving.values()],
        None,
        np.zeros((len(moving), *choices.of_row.shape, count)),
    )
    for rows, settings, nudges in _probes(space, at, candidates, [*moving], 16):
        values, first = costs(settings, rows), len(moving)
        values = values - values[..., first, None]
        found = np.zeros((choices.count, values.shape[1], count)) if found is None else found
        for element, own in enumerate(choices.of_row[:, rows]):
            np.add.at(found, own, values[..., first + element * count :][..., :count])
        for index, ((row, column), x) in enumerate(
            zip(moving.items(), evaluated(space.spec, nodes, settings), strict=True)
        ):
            groups = space.groups[column.per]
            total = spills.setdefault(row, np.zeros((groups.max() + 1, values.shape[1])))
            np.add.at(total, groups[rows], values[..., index] / nudges[index, :, None])
            inputs[index][:, rows] = (
                (x[:, first:] - x[:, first, None]).reshape(len(rows), -1, count).swapaxes(0, 1)
            )
    assert found is not None
    for (row, column), changes in zip(moving.items(), inputs, strict=True):
        groups = space.groups[column.per]
        slopes = spills[row] / (np.bincount(groups)[:, None] if column.kind == "mean" else 1)
        for own, change in zip(choices.of_row, changes, strict=True):
            for part in blocks(len(own), found[0].size):
                np.add.at(found, own[part], slopes[groups[part], :, None] * change[part, None])
    return found


def _probes(
    space: PlanSpace, at: Outcome, values: Floats, columns: list[int], cases: int = 1
) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Yield some rows at a time, their settings at several points, and the columns' nudges.

    The points nudge each of the `columns`, and then give each element each of its candidates.
    """
    base, count, first = at.settings, values.shape[1], len(columns)
    points, nudges = first + len(space.choices.of_row) * count, _NUDGE * (abs(base[columns]) + 1e-3)
    for part in blocks(len(space.rows), max(len(base) // 8, cases) * points):
        settings = base[:, part, None].repeat(points, axis=2)
        settings[columns, :, np.arange(first)] += nudges[:, part]
        for element, own in enumerate(space.choices.of_row[:, part]):
            settings[element, :, first + element * count :][:, :count] = values[own]
        yield space.rows[part], settings, nudges[:, part]


def _sparse(
    values: Floats | float, rows: Indices, columns: Indices, width: int | None = None
) -> Any:
    from scipy.sparse import csr_array

    shape = int(rows.max(initial=-1)) + 1, width or int(columns.max()) + 1
    return csr_array((values * np.ones(len(rows)), (rows, columns)), shape=shape)
