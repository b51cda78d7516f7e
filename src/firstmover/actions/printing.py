"""Actions with the fewest digits that keep the search's precision and break no constraint."""

import numpy as np

from firstmover.actions.constraints import Constraints
from firstmover.numerics.points import Floats


def printed(rules: Constraints, actions: Floats, precision: float) -> Floats:
    """For actions (elements, points)."""
    lattice = rules.lattice
    if lattice.discrete.all():
        return actions + 0.0
    decimals = np.ceil(-np.log10(precision * lattice.unit(actions)))
    fluid = ~lattice.discrete & (actions > lattice.low) & (actions < lattice.high)
    if not rules.count:
        return lattice.clip(np.where(fluid, _rounded(actions, decimals), actions)) + 0.0
    best, left = actions.copy(), np.ones(actions.shape[1], dtype=bool)
    for more in (0, 2, 5):
        # Rounding the running sum keeps a budget exact, and rounding down keeps under a cap.
        common = np.where(fluid, decimals, -300).max(axis=0) + more
        sums = _rounded(np.cumsum(np.where(fluid, actions, 0.0), axis=0), common)
        half = 0.5 * 10.0 ** -(decimals + more)
        shortened = [_rounded(actions + lean * half, decimals + more) for lean in (0, -1, 1)]
        shortened.insert(1, _rounded(np.diff(sums, axis=0, prepend=0), common))
        for short in shortened:
            short = lattice.clip(np.where(fluid, short, actions))
            taken = left & rules.holds(short, slack=2)
            best[:, taken], left = short[:, taken], left & ~taken
            if not left.any():
                return best + 0.0
    return best + 0.0


def _rounded(values: Floats, decimals: Floats) -> Floats:
    """Exactly the float that the rounded decimal would be read as, where a float can hold it."""
    power = 10.0 ** np.minimum(abs(decimals), 22)
    scaled = np.where(decimals >= 0, values * power, values / power)
    rounded = np.where(decimals >= 0, np.rint(scaled) / power, np.rint(scaled) * power)
    return np.where((decimals > 22) | (abs(scaled) > 1e15), values, rounded)
