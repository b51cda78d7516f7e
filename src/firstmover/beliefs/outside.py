"""Logged actions far outside the game's bounds and all other rows, as slips in typing are."""

import numpy as np

from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.numerics.points import Floats, Mask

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


def _first_far(rising: Floats, width: float) -> float:
    """Return the first value that is far from the one before it, or infinity."""
    near, far = rising[:-1], rising[1:]
    grows = (far - near > _WIDTHS * width) & (abs(far) > _FACTOR * abs(near))
    # Towards 0, as with a price of 0.59 for 5.90, no gap can be wide.
    shrinks = (near < 0) & (_FACTOR * far > near) & (far - near > width / 20)
    return float(far[grows | shrinks].min(initial=np.inf))
