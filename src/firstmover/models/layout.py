"""Where each value of a parameter stands in one long vector, and which ones a row's θ reads.

A shared parameter has one value. A parameter with `by` has a *table*: a value for each level, and
their mean. The table with the most values fills the blocks of an arrow, and all else its border.
Without tables the long vector is θ itself, and the algebra is dense.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firstmover.errors import LogError
from firstmover.game import Spec, limits
from firstmover.game.calendar.dates import date_part
from firstmover.game.spec import ByLevel, Factor
from firstmover.lazy import cached_property
from firstmover.logs import Log
from firstmover.numerics.algebra import Algebra, Dense
from firstmover.numerics.arrow import Blocked
from firstmover.numerics.points import Floats, Indices, Mask

#: The most values in the border, which is dense; and the most entries that tie it to the blocks.
_BORDER, _COUPLING = 3000, 50_000_000
#: Up to this many values in the border, every block is taken to meet them all.
_NARROW = 16


class Levels(NamedTuple):
    """A factor's levels in one log. After them comes a spare one, which stands for any other."""

    factor: Factor
    labels: tuple[str, ...]
    #: What `codes_of` gives for each level, rising.
    codes: Floats
    #: How many rows of the log each level has, the spare one included.
    rows: Indices

    def level_of(self, settings: Floats, row: int) -> Indices:
        """Return the level of each setting, in one of the factor's rows."""
        codes = codes_of(self.factor, settings, row)
        found = np.searchsorted(self.codes, codes)
        return np.where(np.append(self.codes, np.nan)[found] == codes, found, len(self.codes))


@dataclass(frozen=True, eq=False)
class LevelTable:
    """The values of all the parameters that one factor has."""

    levels: Levels
    parts: tuple[ByLevel, ...]
    #: (levels + 1, parts): positions in the long vector.
    positions: Indices
    #: (parts,): the positions of their means. None for a margin, whose mean is 0.
    means: Indices | None
    #: For a factor of several categories: what each category adds to a level's prior mean, and
    #: each level's own level of that category.
    margins: tuple[tuple["LevelTable", Indices], ...] = ()

    @property
    def centres(self) -> list[Indices]:
        """The positions, each (levels + 1, parts), whose values add up to a level's prior mean."""
        own = [] if self.means is None else [np.broadcast_to(self.means, self.positions.shape)]
        return own + [margin.positions[level] for margin, level in self.margins]


class Layout:
    """A *slot* is a place in θ, among the parameters that are not fixed."""

    def __init__(self, spec: Spec, log: Log | None = None, blocks: bool = True) -> None:
        """Without a log, all levels share one value. Without `blocks`, all are in the border."""
        self.spec, slot_of = spec, {x: slot for slot, x in enumerate(spec.free.tolist())}
        found = [] if log is None else _factors(spec, log)
        #: The factors of which the log has one level at most. There is nothing to borrow from, so
        #: their parameters count as shared.
        self.lone = tuple(x for x in found if _is_lone(*x))
        found = sorted((x for x in found if not _is_lone(*x)), key=lambda x: -_rank(*x))
        self.size = 0
        self.tables = tuple(self._table(log, *x) for x in found) if log else ()
        #: The table that fills the blocks, if any factor has just one level in each row.
        self.blocks = self.tables[0] if blocks and found and _rank(*found[0]) else None
        self.inner = self.blocks.positions.size if self.blocks else 0

        #: For each slot: its position, unless that depends on the setting.
        self.constant = np.full(len(slot_of), -1)
        #: For each other slot: its table, its column there, and its row of the setting.
        self.varying: dict[int, tuple[LevelTable, int, int]] = {}
        for table, column, part in self.columns():
            for index, slot in enumerate(part.slots):
                if part.factor.rows:
                    self.varying[slot_of[slot]] = table, column, part.factor.rows[index]
                elif slot in slot_of:
                    self.constant[slot_of[slot]] = table.positions[index, column]
        self.shared = np.array(
            [x for x in range(len(slot_of)) if self.constant[x] < 0 and x not in self.varying], int
        )
        self.constant[self.shared] = self._new(len(self.shared))

        #: For each position: a slot that has its first guess and bounds.
        self.slots = np.zeros(self.size, int)
        self.slots[self.constant[self.shared]] = self.shared
        #: The reference levels, which stay at 0; the margins; and all that no row of the log reads.
        self.references, self.margins, self.latent = np.zeros((3, self.size), bool)
        for table, column, part in self.columns():
            self._describe(table, column, next(slot_of[x] for x in part.slots if x in slot_of))
        own, endless = spec.parameters, np.where(self.margins, np.inf, 0.0)
        self.start, self.low, self.high = (
            np.where(self.references | self.margins, other, column[spec.free][self.slots])
            for column, other in ((own.start, 0.0), (own.low, -endless), (own.high, endless))
        )
        self.algebra: Algebra = self._blocked(log) if log and self.tables else Dense(self.size)

    @property
    def arrow(self) -> Blocked:
        """The algebra of a layout that has tables."""
        assert isinstance(self.algebra, Blocked)
        return self.algebra

    @cached_property
    def by_level(self) -> Mask:
        """Whether each position belongs to a table."""
        found = np.ones(self.size, bool)
        found[self.constant[self.shared]] = False
        return found

    @cached_property
    def typical(self) -> Indices:
        """For each slot: its position, or that of its mean over the levels."""
        found = self.constant.copy()
        for slot, (table, column, _) in self.varying.items():
            found[slot] = table.centres[0][0, column]
        return found

    def columns(self) -> Iterator[tuple[LevelTable, int, ByLevel]]:
        """Yield each parameter of each table, with its column there."""
        return ((x, column, part) for x in self.tables for column, part in enumerate(x.parts))

    def positions(self, settings: Floats) -> Indices:
        """Return where θ is found for each setting: (slots, settings)."""
        positions = np.repeat(self.constant[:, None], settings.shape[1], axis=1)
        levels: dict[tuple[LevelTable, int], Indices] = {}
        for slot, (table, column, row) in self.varying.items():
            if (table, row) not in levels:
                levels[table, row] = table.levels.level_of(settings, row)
            positions[slot] = table.positions[levels[table, row], column]
        return positions

    @cached_property
    def names(self) -> dict[str, int | None]:
        """Each name that a fit reports, in the game's order, with its position if it is free."""
        spec, names = self.spec, dict[str, int | None]()
        positions = dict(zip(spec.free.tolist(), self.constant.tolist(), strict=True))
        values = {
            part: (table.levels.labels, table.positions[:-1, column].tolist())
            for table, column, part in self.columns()
        }
        values |= {
            part: (levels.labels, [positions[part.slots[0]]] * len(levels.labels))
            for levels, parts in self.lone
            for part in parts
        }
        owners = {slot: part for part in values for slot in part.slots}
        for slot, name in enumerate(spec.parameters.names):
            if (part := owners.get(slot)) is None:
                names[name] = positions.get(slot)
            elif slot == part.slots[0]:
                names |= {f"{part.name}[{x}]": at for x, at in zip(*values[part], strict=True)}
        return names

    def _new(self, *shape: int) -> Indices:
        first, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(first, self.size).reshape(shape)

    def _table(self, log: Log, levels: Levels, parts: tuple[ByLevel, ...]) -> LevelTable:
        positions, margins = self._new(len(levels.rows), len(parts)), []
        if levels.factor.margins:
            firsts = np.unique(codes_of(levels.factor, log.settings, 0), return_index=True)[1]
            examples = log.settings[:, firsts]
            examples = examples[:, np.isin(codes_of(levels.factor, examples, 0), levels.codes)]
        for factor in levels.factor.margins:
            own = _levels(self.spec, log, factor, ())
            level = np.append(own.level_of(examples, factor.rows[0]), len(own.labels))
            margin = LevelTable(own, parts, self._new(len(own.rows), len(parts)), None)
            margins.append((margin, level))
        return LevelTable(levels, parts, positions, self._new(len(parts)), tuple(margins))

    def _describe(self, table: LevelTable, column: int, slot: int) -> None:
        own, reference = table.positions[:, column], table.parts[column].reference
        for positions in own, table.centres[0][:, column]:
            self.slots[positions], self.latent[positions] = slot, True
        self.latent[own[:-1]] = False
        for margin, _ in table.margins:
            at = margin.positions[:, column]
            self.slots[at], self.latent[at], self.margins[at] = slot, True, True
        if reference is not None:
            self.references[own[table.levels.labels.index(reference)]] = True

    def _blocked(self, log: Log) -> Blocked:
        count, size = self.blocks.positions.shape if self.blocks else (0, 0)
        border = self.size - self.inner
        columns = self._columns_met(log) if self.blocks and _NARROW < border <= _BORDER else None
        arrow = Blocked(count, size, border, columns)
        if border > _BORDER or arrow.inner * arrow.width > _COUPLING:
            names = [x.levels.factor.name for x in self.tables if x is not self.blocks or x.margins]
            raise LogError(
                f"{log.source}: only one factor, with one level in each row, may be very large. "
                f"The parameters by {' and '.join(names)} have {border:,} values with the shared "
                f"ones, past the limit of {min(_BORDER, _COUPLING // max(self.inner, 1)):,}. Group "
                "some levels, or fit the log in parts."
            )
        return arrow

    def _columns_met(self, log: Log) -> Indices | None:
        """Find the border's values that each block meets, unless that is most of them."""
        assert self.blocks is not None
        (count, size), border = self.blocks.positions.shape, self.size - self.inner
        positions, every = self.positions(log.settings), np.arange(count)[:, None] * border
        block = positions[positions[:, 0] < self.inner][0] // size
        everywhere = self.constant[None, self.constant >= 0], *self.blocks.centres
        keys = [(every + at - self.inner).ravel() for at in everywhere]
        for at in (positions[x] for x in self.varying if positions[x, 0] >= self.inner):
            keys.append(np.unique(block * border + at - self.inner))
        owner, column = np.divmod(np.unique(np.concatenate(keys)), border)
        sizes = np.bincount(owner, minlength=count)
        if 3 * sizes.max() > border:
            return None
        # A block that meets fewer repeats its last column, with entries of 0.
        first = (np.cumsum(sizes) - sizes)[:, None]
        return column[first + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)]


def codes_of(factor: Factor, settings: Floats, row: int) -> Floats:
    """Return a number for each setting's level: a label's code, a part of a date, or several."""
    if factor.margins:
        codes = np.zeros(settings.shape[1:])
        for margin in factor.margins:
            codes = codes * _base(factor) + codes_of(margin, settings, margin.rows[0])
        return codes
    return date_part(factor.part, settings[row]) if factor.part else settings[row]


def _base(factor: Factor) -> int:
    """Combinations are numbered in this base, which keeps them exact as floats."""
    return 2 ** (52 // len(factor.margins))


def _factors(spec: Spec, log: Log) -> list[tuple[Levels, tuple[ByLevel, ...]]]:
    parts: dict[Factor, tuple[ByLevel, ...]] = {}
    for part in spec.by_level:
        if np.isin(part.slots, spec.free).any():
            parts[part.factor] = (*parts.get(part.factor, ()), part)
    return [(_levels(spec, log, factor, own), own) for factor, own in parts.items()]


def _is_lone(levels: Levels, parts: tuple[ByLevel, ...]) -> bool:
    alone = len(levels.labels) <= 1 and len(levels.factor.rows) == 1
    return alone and all(part.reference is None for part in parts)


def _rank(levels: Levels, parts: tuple[ByLevel, ...]) -> int:
    """Only a factor with one level in each row can fill the blocks, and the largest saves most."""
    return len(levels.rows) * len(parts) * (len(levels.factor.rows) == 1)


def _levels(spec: Spec, log: Log, factor: Factor, parts: tuple[ByLevel, ...]) -> Levels:
    """Find those in the log, those that the game lists as all there are, and the references."""
    rows = factor.rows or [
        row for row, owner in enumerate(spec.actions.owners) if owner == factor.variable
    ]
    answered = log.counts.any(axis=0)
    values = np.concatenate([codes_of(factor, log.settings, row)[answered] for row in rows])
    seen, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    references = [part.reference for part in parts if part.reference is not None]
    if factor.part:
        listed = [int(reference) for reference in references]
    elif factor.variable in spec.closed and not factor.margins:
        listed = list(range(len(spec.labels[factor.variable])))
    else:
        listed = [_known(spec, log, factor).index(reference) for reference in references]
    codes = np.union1d(seen, listed)
    if len(codes) > (most := limits.COMBINATIONS if factor.margins else limits.LEVELS):
        raise LogError(
            f"{log.source}: {factor.name} has {len(codes):,} levels, past the limit of {most:,}. "
            "Group some of them, or fit the log in parts."
        )
    sizes = np.zeros(len(codes) + 1, int)
    sizes[np.searchsorted(codes, seen)] = counts
    return Levels(factor, tuple(_labels(spec, log, factor, codes.astype(int))), codes, sizes)


def _known(spec: Spec, log: Log, factor: Factor) -> tuple[str, ...]:
    return log.labels.get(factor.variable, spec.labels[factor.variable])


def _labels(spec: Spec, log: Log, factor: Factor, codes: Indices) -> list[str]:
    if factor.margins:
        each = np.unravel_index(codes, [_base(factor)] * len(factor.margins))
        labels = (_labels(spec, log, *pair) for pair in zip(factor.margins, each, strict=True))
        return [",".join(parts) for parts in zip(*labels, strict=True)]
    known = () if factor.part else _known(spec, log, factor)
    return [str(code) if factor.part else known[code] for code in codes.tolist()]
