"""What all levels went through together, as a random effect of each round on θ.

It stands for shocks, drift, jumps and bad rounds alike. It only keeps them out of the levels' own
values: to tell them apart, and to forecast, is left to the filters.
"""

from itertools import product

import numpy as np

from firstmover.numerics.arrow import whitened
from firstmover.numerics.linear import diagonals, times
from firstmover.numerics.points import Floats

#: The variances that are tried, as multiples of one round's sampling variance: for the level of
#: the answers, and for all other directions.
_LEVEL, _OTHERS = np.append(0.0, np.geomspace(0.3, 1e6, 9)), np.array([0, 0.5, 4, 30, 300])
#: The log Bayes factor that each of the two must earn.
_PENALTY = 3.0


def round_effects(information: Floats, scores: Floats, levels: Floats) -> tuple[Floats, float]:
    """Return each round's posterior mean effect (rounds, r), and their degrees of freedom.

    A round has an information (r, r) and a score. `levels` (d, r) are the directions that raise all
    answers alike, each one standard error long. The variances maximise the marginal likelihood.
    """
    ways = np.vstack([levels, _other_directions(information.mean(axis=0), levels)])
    gram, along = ways @ information @ ways.T, scores @ ways.T
    best, effects, freedom = 0.0, np.zeros(scores.shape), 0.0
    for variances in product(_LEVEL, _OTHERS[: 1 + 4 * (len(ways) > len(levels))]):
        sd = np.sqrt(np.repeat(variances, [len(levels), len(ways) - len(levels)]))
        white = whitened(np.eye(len(sd)) + gram * sd * sd[:, None])
        half = times(white, along * sd)
        evidence = (half**2).sum() / 2 + np.log(diagonals(white)).sum()
        if (evidence := evidence - _PENALTY * np.count_nonzero(variances)) > best:
            best, effects = evidence, (times(white.mT, half) * sd) @ ways
            freedom = float(half.size - (white**2).sum())
    return effects, freedom


def _other_directions(information: Floats, directions: Floats) -> Floats:
    """Return those that a round tells apart from `directions`, each one standard error long."""
    shared, diagonal = directions @ information, np.diag(information)
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    rest = information - shared.T @ np.linalg.solve(shared @ directions.T, shared)
    sizes, axes = np.linalg.eigh(rest * scale * scale[:, None])
    others = (axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])).T * scale
    return others - others @ shared.T @ np.linalg.solve(shared @ directions.T, directions)
