"""The prior under which levels borrow from each other.

A level's parameters are a draw from N(μ, Σ), and μ has the game's prior. If the level combines
several categories, each of them adds its own effect to μ, which is a draw from N(0, Σₖ).
"""

from typing import NamedTuple

import numpy as np

from firstmover.inference.prior import Prior
from firstmover.models.layout import Layout, LevelTable
from firstmover.numerics.algebra import Algebra
from firstmover.numerics.points import Floats

#: Σ, for each table and each margin.
Spreads = dict[LevelTable, Floats]


class Hierarchy(NamedTuple):
    """A Gaussian prior over the long vector."""

    algebra: Algebra
    mean: Floats
    matrix: Floats

    def penalty(self, theta: Floats) -> Floats:
        return ((theta - self.mean) * self.gradient(theta)).sum(axis=-1) / 2

    def gradient(self, theta: Floats) -> Floats:
        return self.algebra.times(self.matrix, theta - self.mean)

    def precision(self, algebra: Algebra) -> Floats:
        return self.matrix


def first_spreads(layout: Layout, prior: Prior) -> Spreads:
    """Return the Σ of each table before any row is seen: the first guess's own variances."""
    tables = [x for table in layout.tables for x in (table, *(own for own, _ in table.margins))]
    return {x: np.diag(prior.sd[layout.slots[x.positions[0]]] ** 2) for x in tables}


def hierarchy(layout: Layout, prior: Prior, spreads: Spreads) -> Hierarchy:
    """Build the prior of all the values. `prior` is the game's, over θ."""
    top = np.concatenate(
        [layout.constant[layout.shared], *(x.centres[0][0] for x in layout.tables)]
    )
    own = np.zeros((1, layout.size))
    own[0, top] = prior.sd[layout.slots[top]] ** -2.0
    matrix = layout.arrow.from_diagonal(own)
    for table, spread in spreads.items():
        white = np.linalg.inv(np.linalg.cholesky(spread))
        inverse = white.T @ white
        # The penalty is ½ d'Σ⁻¹d, where d is a level's values less those of its centres.
        terms = [
            (np.ascontiguousarray(at[:, column]), column, 1 if at is table.positions else -1)
            for at in (table.positions, *table.centres)
            for column in range(len(inverse))
        ]
        for index, (first, i, sign) in enumerate(terms):
            for second, j, other in terms[index:]:
                layout.arrow.add(matrix, first, second, sign * other * inverse[i, j])
    mean = np.where(layout.margins, 0.0, prior.mean[layout.slots])
    return Hierarchy(layout.algebra, mean, matrix)


def departures(table: LevelTable, values: Floats) -> Floats:
    """Return each level's values less their prior mean: (levels + 1, parts)."""
    return values[table.positions] - sum(values[at] for at in table.centres)
