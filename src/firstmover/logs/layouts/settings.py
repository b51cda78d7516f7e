"""What both layouts share: absent and empty settings, and whether an answer was possible."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.reader import Cells
from firstmover.logs.tables.columns import Floats, Mask
from firstmover.results import Notice

#: How many elements of a formula's arrays are computed at once.
_BLOCK = 4_000_000


def fill_absent(
    spec: Spec, absent: list[int], settings: Floats, headers: Headers, cells: Cells, rows: Any = ...
) -> None:
    """Give the elements that have no column their default, or NaN if the follower ignores them."""
    names, actions = spec.setting_names, len(spec.actions.names)
    defaulted = {}
    for element in absent:
        default = spec.context.default[element - actions] if element >= actions else math.nan
        if element in spec.moves and not math.isnan(default):
            # The default only starts it, and the stage that derives columns moves it on.
            known = headers.known.get(names[element], math.nan)
            settings[element] = known[rows] if np.ndim(known) else known
            continue
        known = headers.known.get(names[element], default)
        settings[element] = known[rows] if np.ndim(known) else known
        if spec.follower_uses[element] and names[element] not in headers.known:
            if math.isnan(default):
                kind = "an action" if element < actions else "a context value"
                raise headers.absent(names[element], f"{kind} that the follower responds to")
            defaulted[names[element]] = shown_value(spec, element, default)
    if defaulted:
        shown = dict(list(defaulted.items())[:12])
        more = f" and {len(defaulted) - 12:,} more" if len(defaulted) > 12 else ""
        hints = "".join(dict.fromkeys(map(headers.nearest, shown)))
        message = (
            f"{cells.table.source} has no column for some of the context, so every row takes the "
            f"default: {_listed(shown)}{more}. {hints}If these varied, add their columns, or "
            "name them with --column NAME=HEADER."
        )
        cells.warnings.append(Notice("default_context", message))


def shown_value(spec: Spec, element: int, value: float) -> str:
    """An element of a setting, for a message. Only labels that the game names are known here."""
    labels = spec.labels.get(spec.variable_of(element), ())
    if spec.kinds[element] == "category":
        return labels[int(value)] if value < len(labels) else "another label"
    is_date = spec.kinds[element] == "date" and math.isfinite(value)
    return iso(value) if is_date else repr(float(value)).removesuffix(".0")


def available(spec: Spec, settings: Floats, offered: Mask | None = None) -> Mask:
    """(options, rows): by the game, and by the log if it says what was `offered`."""
    if offered is not None:
        return available(spec, settings) & offered
    formula = spec.formulas.available
    if not spec.available_uses.any():
        return np.broadcast_to(formula(settings[:, :1]), (len(spec.options), settings.shape[1]))
    parts = blocks(spec, spec.program.available, settings.shape[1])
    return np.concatenate([formula(settings[:, part]) for part in parts], axis=1)


def blocks(spec: Spec, root: int, rows: int) -> list[slice]:
    """Stretches of rows over which the formula at `root` can be computed in little memory."""
    graph = spec.program.graph
    size = sum(math.prod(graph[node].shape) for node in graph.needed([root]))
    step = max(1, _BLOCK // size)
    return [slice(at, at + step) for at in range(0, rows, step)]


def excuse_gaps(spec: Spec, settings: Floats, offered: Mask | None) -> dict[int, Mask]:
    """Fill the gaps that only unavailable options would read; return the others, by element.

    An option that was not on offer has no price to record. Any finite number will do there.
    """
    gaps = {}
    on_offer = None
    for element in np.flatnonzero(spec.follower_uses).tolist():
        values = settings[element]
        moves = element in spec.moves and np.isfinite(
            spec.context.default[element - len(spec.actions.names)]
        )
        if moves or not (empty := np.isnan(values)).any():
            continue
        if spec.options and not spec.available_uses[element]:
            on_offer = available(spec, settings, offered) if on_offer is None else on_offer
            excused = empty & ~on_offer[spec.readers(element)].any(axis=0)
            values[excused] = (
                float(spec.kinds[element] != "category") if empty.all() else values[empty.argmin()]
            )
            empty &= ~excused
        if empty.any():
            gaps[element] = empty
    return gaps


def check_chosen(
    spec: Spec,
    settings: Floats,
    offered: Mask | None,
    chosen: Floats,
    counts: Floats,
    fail: Callable[[str, int], Exception],
) -> None:
    """Refuse an answer that names an option which was not available. Arrays are (slots, rows)."""
    if not counts.size:
        return
    if offered is not None:
        wrong = (counts > 0) & ~np.take_along_axis(offered, chosen.astype(np.intp), axis=0)
        for row, slot in np.argwhere(wrong.T)[:1].tolist():
            option = spec.options[int(chosen[slot, row])]
            raise fail(f"'{option}' was chosen, but is marked as not on offer. Correct one.", row)
    offered = available(spec, settings)
    if (offered if spec.available_uses.any() else offered[:, 0]).all():
        return
    wrong = (counts > 0) & ~np.take_along_axis(offered, chosen.astype(np.intp), axis=0)
    if wrong.any():
        row = int(wrong.any(axis=0).argmax())
        option = spec.options[int(chosen[wrong[:, row].argmax(), row])]
        read = np.flatnonzero(spec.available_uses)[:8]
        where = _listed(
            {spec.setting_names[at]: shown_value(spec, at, settings[at, row]) for at in read}
        )
        raise fail(
            f"'{option}' was chosen, but the game says that it is not available"
            f"{f' at {where}' if where else ''}. "
            "Correct the row, or the game's follower.available.",
            row,
        )


def every_option(spec: Spec, rows: int) -> Floats:
    """The responses of a log with a slot for each option."""
    return np.repeat(np.arange(len(spec.options), dtype=float)[:, None, None], rows, axis=2)


def _listed(values: dict[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in values.items())
