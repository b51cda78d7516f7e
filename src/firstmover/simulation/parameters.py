"""The parameters that a simulation puts in play: each level's own, where a game has levels."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.game.calendar.dates import date_part
from firstmover.game.labels import label_key
from firstmover.game.values import Codebook
from firstmover.numerics.points import Floats, Indices, Mask

_LEVELLED = re.compile(r"([^\[\]]+)\[(.*)\]", re.DOTALL)


class InPlay(NamedTuple):
    names: tuple[str, ...]
    #: For each name: the slot of the game's θ that it fills, and whether it is a reference level.
    slots: Indices
    references: Mask
    #: For each name: whether it is unknown to the leader.
    free: Mask
    #: (slots, cycle, rows): the name that fills each slot, in each context.
    positions: Indices


def in_play(spec: Spec, contexts: Floats, book: Codebook) -> InPlay:
    """For contexts (elements, cycle, rows)."""
    parts = {slot: part for part in spec.by_level if part.factor.rows for slot in part.slots}
    positions = np.empty((len(spec.parameters.names), *contexts.shape[1:]), dtype=np.intp)
    found: list[tuple[str, int, bool]] = []
    for slot, name in enumerate(spec.parameters.names):
        if slot not in parts:
            positions[slot] = len(found)
            found.append((name, slot, False))
        elif slot == (part := parts[slot]).slots[0]:
            factor = part.factor
            values = contexts[np.array(factor.rows) - len(spec.actions.names)]
            codes = date_part(factor.part, values) if factor.part else values
            levels, which = np.unique(codes.astype(int), return_inverse=True)
            positions[list(part.slots)] = len(found) + which.reshape(codes.shape)
            for code in levels.tolist():
                label = str(code) if factor.part else book[factor.variable].labels[code]
                found.append((f"{part.name}[{label}]", slot, label == part.reference))
    slots = np.array([slot for _, slot, _ in found], dtype=np.intp)
    references = np.array([held for *_, held in found], dtype=bool)
    free = np.isin(slots, spec.free) & ~references
    return InPlay(tuple(name for name, *_ in found), slots, references, free, positions)


def split(name: object) -> tuple[object, str | None]:
    """`base[Glenview]` is ("base", "Glenview"), and `base` is ("base", None)."""
    match = _LEVELLED.fullmatch(name.strip()) if isinstance(name, str) else None
    return (match[1].strip(), match[2]) if match else (name, None)


def key(name: object) -> tuple[object, str | None]:
    """Equal for two spellings of one level's parameter."""
    stem, label = split(name)
    return stem, None if label is None else label_key(label)


def levels_named(spec: Spec, variable: str, names: Iterable[object]) -> list[str]:
    """The levels of a category for which `names` has a parameter."""
    stems = {part.name for part in spec.by_level if part.factor.name == variable}
    return [label for stem, label in map(split, names) if label is not None and stem in stems]
