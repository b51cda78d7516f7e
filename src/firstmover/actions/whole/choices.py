"""What a plan has to choose, and the values that each choice may take on its own.

A *choice* is one action element in one row, or in all rows that share it. Values are
(choices, candidates), with NaN where a choice has fewer than the others.
"""

import numpy as np

from firstmover.actions.lattice import Lattice
from firstmover.actions.whole.rules import comparisons_of
from firstmover.game.spec import Spec
from firstmover.logs.derived import reduced
from firstmover.numerics.blocks import blocks
from firstmover.numerics.points import Floats, Indices, Mask, same_values

#: Candidates lie at these shares of the way to each end of a choice's range.
_STEPS = np.append(np.arange(8, 0, -1) / 8, [1 / 16, 1 / 32, 1 / 64])
#: A list of up to this many values is tried in full.
_LISTED = 32
_HALVINGS, _NARROWINGS = 40, 12


class Choices:
    def __init__(
        self, spec: Spec, contexts: Floats, last: Floats, held: Floats | None = None
    ) -> None:
        """`last` and `held` are (elements, rows). A row plays what it is `held` to, unless NaN."""
        self.spec, self.contexts, self.lattice = spec, contexts, Lattice(spec)
        size, rows = last.shape
        held = np.full(last.shape, np.nan) if held is None else held
        #: (elements, rows): the choice that sets each action.
        self.of_row, self.count = np.empty(last.shape, np.intp), 0
        for element, per in enumerate(spec.shared_by):
            keys = np.arange(rows)[None] if per is None else contexts[[row - size for row in per]]
            alone = np.where(np.isnan(held[element]), -1, np.arange(rows))
            self.of_row[element] = self.count + same_values(np.vstack([keys, alone]))
            self.count = int(self.of_row[element].max()) + 1
        #: For each choice: its element, and its first row.
        self.element, self.row = np.divmod(np.unique(self.of_row, return_index=True)[1], rows)
        self._own = [np.flatnonzero(self.element == element) for element in range(size)]
        self.discrete = self.lattice.discrete[self.element, 0]
        self._last, forced = last[self.element, self.row], held[self.element, self.row]
        self.held = ~np.isnan(forced)
        self._kept = np.where(
            spec.keeps[self.element], self._last, self.snapped(self._last[:, None])[:, 0]
        )
        self.low, self.high, self.start = self._range()
        #: The choices for which no value is allowed. They stay as they were.
        self.stuck = np.isnan(self.start) & ~self.held
        middle = (self.lattice.low + self.lattice.width / 2)[self.element]
        self._fixed = self.held | self.stuck
        otherwise = np.where(np.isnan(self._last), self.snapped(middle)[:, 0], self._last)
        self.start = np.where(self.held, forced, np.where(self.stuck, otherwise, self.start))

    @property
    def fixed(self) -> Mask:
        """Whether each choice has just one value."""
        return self._fixed | ~(self.low < self.high) & (
            (self.low == self._kept) | ~self.spec.keeps[self.element]
        )

    def settings(self, values: Floats) -> Floats:
        """Return (elements, rows, points) for values (choices, points)."""
        contexts = np.broadcast_to(
            self.contexts[..., None], (*self.contexts.shape, values.shape[1])
        )
        return np.concatenate([values[self.of_row], contexts])

    def unit(self, values: Floats) -> Floats:
        """Return what a move is measured against: an amount's own size, or else its range."""
        low, width = self.lattice.low[self.element, 0], self.lattice.width[self.element, 0]
        return np.where(low > 0, np.minimum(abs(values), 4 * width), width)

    def snapped(self, values: Floats, ticks: int = 0) -> Floats:
        """Return the nearest values within the bounds and on the steps, then `ticks` further."""
        packed = np.zeros((len(self._own), max(map(len, self._own)), values.shape[1]))
        places = np.arange(self.count) - np.array([own[0] for own in self._own])[self.element]
        packed[self.element, places] = np.nan_to_num(values)
        return np.where(
            np.isnan(values), np.nan, self.lattice.snap(packed, ticks)[self.element, places]
        )

    def around(self, values: Floats, radius: Floats) -> Floats:
        """Return each value, then candidates within `radius` of it, and its last one."""
        now, low, high = values[:, None], self.low[:, None], self.high[:, None]
        ends = np.maximum(low, now - radius[:, None]), np.minimum(high, now + radius[:, None])
        near = [self.snapped(now + (end - now) * _STEPS) for end in ends]
        near += [self.snapped(now, ticks) for ticks in (-2, -1, 1, 2)] + [self._lists()]
        found = np.hstack(near)
        found[abs(found - now) > radius[:, None] * (1 + 1e-9)] = np.nan
        found = _distinct(np.hstack([found, self._kept[:, None]]), now)
        found[~self.allows(found) | self._fixed[:, None]] = np.nan
        return np.hstack([now, _distinct(found, now)])

    def nearest(self, targets: Floats, otherwise: Floats) -> Floats:
        """Return allowed values near the targets, or `otherwise` where there is none."""
        found = self.snapped(targets.clip(self.low[:, None], self.high[:, None]))
        return np.where(self.allows(found) & ~self._fixed[:, None], found, otherwise[:, None])

    def allows(self, values: Floats) -> Mask:
        """Return whether each value keeps the rules that speak of it alone, in all of its rows."""
        return self._breach(values) == 0

    @np.errstate(all="ignore")
    def _breach(self, values: Floats) -> Floats:
        """Return by how much each value breaks those rules."""
        rules, total = comparisons_of(self.spec), np.where(np.isnan(values), np.inf, 0.0)
        for part in blocks(values.shape[1], self.contexts.size // 32) if rules.simple.any() else ():
            breach = rules.breach(*rules.measure(self.settings(values[:, part])))
            for element in np.unique(rules.element[rules.simple]):
                in_rows = breach[rules.simple & (rules.element == element)].sum(axis=0)
                sums = reduced("sum", in_rows.clip(max=1e300), self.of_row[element])
                total[: len(sums), part] += sums
        return total

    def _closed_in(self, values: Floats) -> Floats:
        """Return the value that breaks its rules least, by narrowing in on the best of `values`.

        The allowed range may be so narrow, and so far from the last value, that all those miss it.
        """
        rows = np.arange(self.count)
        for _ in range(_NARROWINGS):
            breach = self._breach(values)
            best = values[rows, breach.argmin(axis=1)][:, None]
            if not breach.min(axis=1).any():
                break
            below = np.fmax.reduce(np.where(values < best, values, np.nan), axis=1, keepdims=True)
            above = np.fmin.reduce(np.where(values > best, values, np.nan), axis=1, keepdims=True)
            steps = np.hstack([x * _STEPS[:8:2] for x in (below - best, above - best)])
            values = np.hstack([best, self.snapped(best + steps)])
        return best

    def _lists(self) -> Floats:
        lists = [x if x is not None and len(x) <= _LISTED else () for x in self.lattice.values]
        found = np.full((len(lists), max(map(len, lists))), np.nan)
        for row, values in zip(found, lists, strict=True):
            row[: len(values)] = values
        return found[self.element]

    def _range(self) -> tuple[Floats, Floats, Floats]:
        """Return each choice's least and greatest allowed value, and that nearest its last."""
        low, width = self.lattice.low[self.element], self.lattice.width[self.element]
        centre = np.where(np.isnan(self._last[:, None]), low + width / 2, self._last[:, None])
        ladder = width * np.geomspace(1e-4, 0.3, 10)
        tried = [
            low + width * np.linspace(0, 1, 25),
            centre,
            centre - ladder,
            centre + ladder,
            self._lists(),
        ]
        values = _distinct(self.snapped(np.hstack(tried)), np.nan * centre)
        if not (allowed := self.allows(values)).any(axis=1).all():
            values = np.hstack([values, self._closed_in(values)])
            allowed = self.allows(values)
        inside = np.where(allowed, values, np.nan)
        ends = np.stack([np.fmin.reduce(inside, axis=1), np.fmax.reduce(inside, axis=1)], axis=1)
        below, above = (
            np.where(x, values, np.nan) for x in (values < ends[:, :1], values > ends[:, 1:])
        )
        beyond = np.stack([np.fmax.reduce(below, axis=1), np.fmin.reduce(above, axis=1)], axis=1)
        for _ in range(_HALVINGS):
            middle = self.snapped((ends + beyond) / 2)
            if not (open := (middle - ends) * (beyond - middle) > 0).any():
                break
            fine = self.allows(middle)
            ends, beyond = (
                np.where(open & fine, middle, ends),
                np.where(open & ~fine, middle, beyond),
            )
        inside = np.hstack([inside, ends])
        nearest = inside[
            np.arange(self.count), np.nan_to_num(abs(inside - centre), nan=np.inf).argmin(axis=1)
        ]
        return (
            ends[:, 0],
            ends[:, 1],
            np.where(self.allows(self._kept[:, None])[:, 0], self._kept, nearest),
        )


def _distinct(values: Floats, without: Floats) -> Floats:
    """Sort each row, with repeats and `without` left out, and no column that is all NaN."""
    values = np.sort(np.where(values == without, np.nan, values), axis=1)
    values[:, 1:][np.diff(values, axis=1) == 0] = np.nan
    values = np.sort(values, axis=1)
    return values[:, : max(int((~np.isnan(values)).sum(axis=1).max()), 1)]


def blocks_of(choices: Choices, groups: list[Indices]) -> tuple[Indices, Indices]:
    """Return each row's and each choice's block: the rows that choices and groups connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rows = first = len(choices.of_row.T)
    others = []
    for group in (choices.of_row.ravel(), *groups):
        others.append(first + group)
        first += int(group.max()) + 1
    ends = np.concatenate(others)
    links = coo_array(
        (np.ones(len(ends)), (np.arange(len(ends)) % rows, ends)), shape=(first, first)
    )
    labels = connected_components(links, directed=False)[1][:rows]
    return labels, labels[choices.row]
