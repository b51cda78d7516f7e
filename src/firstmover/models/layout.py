"""Where each level's value of a `by` parameter stands, in one long vector of values.

The category with the most values fills the blocks of an arrow. Its border holds the shared
parameters, the other factors' values, and the mean of each `by` parameter over its levels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firstmover.errors import LogError
from firstmover.game import Spec, limits
from firstmover.game.calendar.dates import date_part
from firstmover.game.spec import ByLevel, Factor
from firstmover.logs import Log
from firstmover.numerics.arrow import Arrow
from firstmover.numerics.points import Floats, Indices

#: The border is a dense matrix, and so is its coupling with the blocks.
_BORDER, _COUPLING = 3000, 50_000_000


class Levels(NamedTuple):
    """A factor's levels in one log. After them comes a spare one, which stands for any other."""

    factor: Factor
    labels: tuple[str, ...]
    #: What a setting holds for each level, rising: a label's code, or a year, month or weekday.
    codes: Floats
    #: How many rows of the log each level has, the spare one included.
    rows: Indices

    def level_of(self, values: Floats) -> Indices:
        """The level of each value of the factor's variable."""
        codes = date_part(self.factor.part, values) if self.factor.part else values
        found = np.searchsorted(self.codes, codes)
        return np.where(np.append(self.codes, np.nan)[found] == codes, found, len(self.codes))


@dataclass(frozen=True, eq=False)
class Table:
    """The values of all the parameters that one factor has."""

    levels: Levels
    parts: tuple[ByLevel, ...]
    #: (levels + 1, parts): positions in the long vector. And (parts,): those of their means.
    positions: Indices
    means: Indices


class Layout:
    def __init__(self, spec: Spec, log: Log, blocks: bool = True) -> None:
        """Without `blocks`, all values are in the border."""
        self.spec, free = spec, set(spec.free.tolist())
        parts: dict[Factor, list[ByLevel]] = {}
        for part in spec.by_level:
            if free.intersection(part.slots):
                parts.setdefault(part.factor, []).append(part)
        found = [_levels(spec, log, factor, own) for factor, own in parts.items()]
        found.sort(key=lambda levels: -_rank(levels, len(parts[levels.factor])))
        tables, size = [], 0
        for levels in found:
            own = tuple(parts[levels.factor])
            positions = size + np.arange(len(levels.rows) * len(own)).reshape(-1, len(own))
            tables.append(Table(levels, own, positions, np.zeros(len(own), int)))
            size += positions.size
        self.tables = tuple(tables)
        #: The table that fills the blocks, if any factor has just one level in each row.
        blocks = blocks and bool(tables) and len(tables[0].levels.factor.rows) == 1
        self.blocks = tables[0] if blocks else None

        # From here on, a slot is a position among the parameters that are not fixed.
        slot_of = {slot: index for index, slot in enumerate(spec.free.tolist())}
        #: For each slot: its position, unless that depends on the setting.
        self.constant = np.full(len(free), -1)
        #: For each other slot: its table, its column there, and its row of the setting.
        self.varying: dict[int, tuple[Table, int, int]] = {}
        for table in tables:
            table.means[:] = size + np.arange(len(table.parts))
            size += len(table.parts)
            for column, part in enumerate(table.parts):
                for index, slot in enumerate(part.slots):
                    if part.factor.rows:
                        self.varying[slot_of[slot]] = table, column, part.factor.rows[index]
                    elif slot in free:
                        self.constant[slot_of[slot]] = table.positions[index, column]
        levelled = {slot for part in spec.by_level for slot in part.slots}
        self.shared = np.array([slot_of[slot] for slot in sorted(free - levelled)], int)
        self.constant[self.shared] = size + np.arange(len(self.shared))
        self.size = size + len(self.shared)

        #: For each position: a slot that has its first guess and bounds.
        self.slots = np.zeros(self.size, int)
        self.slots[self.constant[self.shared]] = self.shared
        #: The reference levels, which stay at 0.
        self.references = np.zeros(self.size, bool)
        for table in tables:
            for column, part in enumerate(table.parts):
                slot = next(slot_of[slot] for slot in part.slots if slot in free)
                self.slots[table.positions[:, column]] = self.slots[table.means[column]] = slot
                if part.reference is not None:
                    level = table.levels.labels.index(part.reference)
                    self.references[table.positions[level, column]] = True
        self.start, self.low, self.high = (
            np.where(self.references, 0.0, column[spec.free][self.slots])
            for column in (spec.parameters.start, spec.parameters.low, spec.parameters.high)
        )
        #: The blocks' number and size.
        self.shape = self.blocks.positions.shape if self.blocks else (0, 0)
        self.inner = self.shape[0] * self.shape[1]
        self._check_size(log)

    def zeros(self) -> Arrow:
        return Arrow.zeros(self.shape[0], self.shape[1], self.size - self.inner)

    def positions(self, settings: Floats) -> Indices:
        """(slots, points): where θ is found for each setting."""
        positions = np.repeat(self.constant[:, None], settings.shape[1], axis=1)
        levels: dict[tuple[Table, int], Indices] = {}
        for slot, (table, column, row) in self.varying.items():
            if (table, row) not in levels:
                levels[table, row] = table.levels.level_of(settings[row])
            positions[slot] = table.positions[levels[table, row], column]
        return positions

    def names(self) -> dict[str, int | None]:
        """Each name that a fit reports, in the game's order, with its position if it is free."""
        spec, names = self.spec, {}
        positions = dict(zip(spec.free.tolist(), self.constant.tolist(), strict=True))
        owners = {
            slot: (table, column)
            for table in self.tables
            for column, part in enumerate(table.parts)
            for slot in part.slots
        }
        for slot, name in enumerate(spec.parameters.names):
            if slot not in owners:
                names[name] = positions.get(slot)
                continue
            table, column = owners[slot]
            part = table.parts[column]
            if slot == part.slots[0]:
                for label, position in zip(
                    table.levels.labels, table.positions[:-1, column].tolist(), strict=True
                ):
                    names[f"{part.name}[{label}]"] = position
        return names

    def _check_size(self, log: Log) -> None:
        for table in self.tables:
            if (count := len(table.levels.labels)) > limits.LEVELS:
                raise LogError(
                    f"{log.source}: {table.levels.factor.name} has {count:,} levels, past the "
                    f"limit of {limits.LEVELS:,}. Group some of them, or fit the log in parts."
                )
        border = self.size - self.inner
        if border > (most := min(_BORDER, _COUPLING // max(self.inner, 1))):
            names = [t.levels.factor.name for t in self.tables if t is not self.blocks]
            raise LogError(
                f"{log.source}: only one factor, with one level in each row, may be very large. "
                f"The parameters by {' and '.join(names)} have {border:,} values with the shared "
                f"ones, past the limit of {most:,}. Group some levels, or fit the log in parts."
            )


def _rank(levels: Levels, parts: int) -> int:
    """Only a factor with one level in each row can fill the blocks, and the largest saves most."""
    return len(levels.rows) * parts * (len(levels.factor.rows) == 1)


def _levels(spec: Spec, log: Log, factor: Factor, parts: list[ByLevel]) -> Levels:
    """Those in the log, those that the game lists as all there are, and the references."""
    rows = factor.rows or [
        row for row, owner in enumerate(spec.actions.owners) if owner == factor.variable
    ]
    values = log.settings[list(rows)][:, log.counts.any(axis=0)].ravel()
    values = date_part(factor.part, values) if factor.part else values
    seen = values[np.isfinite(values)].astype(int)
    references = [part.reference for part in parts if part.reference is not None]
    if factor.part:
        listed = [int(reference) for reference in references]
    else:
        known = log.labels.get(factor.variable, spec.labels[factor.variable])
        closed = factor.variable in spec.closed
        listed = list(range(len(known))) if closed else [known.index(x) for x in references]
    counts = np.bincount(seen, minlength=max(listed, default=0) + 1)
    codes = np.union1d(np.flatnonzero(counts), np.array(listed, int))
    labels = tuple(str(code) if factor.part else known[code] for code in codes.tolist())
    return Levels(factor, labels, codes.astype(float), np.append(counts[codes], 0))
