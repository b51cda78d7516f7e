"""Logged actions far outside the game's bounds and all other rows, as slips in typing are."""

from dataclasses import replace

import numpy as np

from firstmover.beliefs.levels.silence import silent_rows
from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.models.answers import answers_of
from firstmover.numerics.points import Floats, Mask, same_values

#: A gap is far if it is this many times the bounds' width, and this factor in size.
_WIDTHS, _FACTOR = 2.0, 3.0


def far_outside(spec: Spec, log: Log) -> Mask:
    """Return (action elements, rows): which lie beyond the first far gap outside their bounds.

    Where most rows are outside, the bounds are to blame, and no row is.
    """
    actions, answered = spec.actions, log.counts.any(axis=0)
    found = np.zeros((len(actions.names), log.rows), bool)
    for element in np.flatnonzero(spec.follower_uses[: len(found)]).tolist():
        low, high, values = actions.low[element], actions.high[element], log.settings[element]
        if actions.kinds[element] != "number" or ((values >= low) & (values <= high)).all():
            continue
        above = _first_far(np.append(high, np.unique(values[values > high])), high - low)
        below = _first_far(np.append(-low, np.unique(-values[values < low])), high - low)
        far = answered & ((values >= above) | (-values >= below))
        found[element] = far & (2 * far.sum() < answered.sum())
    return found


def mended(spec: Spec, log: Log, outside: Mask) -> tuple[Log, Mask]:
    """Give each such cell the nearest earlier value with the same labels, or else a later one.

    Also return the rows that then count: an export has no price where nothing was sold, and to
    leave out just those rows would overstate the sales at every price.
    """
    settings, labels = log.settings.copy(), same_values(log.settings[spec.categories])
    order, places = np.lexsort([log.rounds, labels]), np.arange(log.rows)
    for values, wrong in zip(settings, outside, strict=False):
        earlier = np.maximum.accumulate(np.where(wrong[order], 0, places))
        later = np.minimum.accumulate(np.where(wrong[order], log.rows - 1, places)[::-1])[::-1]
        found = np.full(log.rows, np.median(values[~wrong]))
        for source in order[later], order[earlier]:
            found = np.where(
                (labels[source] == labels[order]) & ~wrong[source], values[source], found
            )
        values[order] = found
    unpriced = (~outside | (log.settings[: len(outside)] == 0)).all(axis=0) & outside.any(axis=0)
    return replace(log, settings=settings), unpriced & silent_rows(answers_of(spec, log))


def _first_far(rising: Floats, width: float) -> float:
    """Return the first value that is far from the one before it, or infinity."""
    near, far = rising[:-1], rising[1:]
    grows = (far - near > _WIDTHS * width) & (abs(far) > _FACTOR * abs(near))
    # Towards 0, as with a price of 0.59 for 5.90, no gap can be wide.
    shrinks = (near < 0) & (_FACTOR * far > near) & (far - near > width / 20)
    return float(far[grows | shrinks].min(initial=np.inf))
