"""A panel's likelihood over the long vector of levels.

A follower ties together all the levels that it meets, so the information is dense: an arrow that
is all border.
"""

from dataclasses import dataclass

import numpy as np

from firstmover.models.levelled import Levelled, Point
from firstmover.models.mixtures.panel import Panel
from firstmover.numerics.arrow import Arrow
from firstmover.numerics.points import Floats, Indices

_PATH = np.zeros(1, int)


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelledPanel(Levelled):
    #: With a parameter for each level, and where each of its parameters is in the long vector.
    panel: Panel
    places: Indices
    clusters: Indices | None
    sums_its_clusters = True

    def log_likelihood(self, values: Floats) -> float:
        return float(self.panel.log_likelihood(values[None, self.places], _PATH)[0])

    def at(self, values: Floats) -> Point:
        found, gradient = self.panel.at(values[None, self.places], _PATH), np.zeros(len(values))
        gradient[self.places] = found.gradient[0]
        information = self._arrow(found.information[0])
        return Point(values, float(found.log_likelihood[0]), gradient, information)

    def curvature(self, values: Floats) -> Arrow:
        return self._arrow(self.panel.curvature(values[None, self.places], _PATH)[0])

    def score_products(self, values: Floats) -> Arrow:
        return self._arrow(self.panel.score_covariance(values[self.places], self.clusters))

    def _arrow(self, matrix: Floats) -> Arrow:
        arrow = self.layout.zeros()
        arrow.corner[np.ix_(self.places, self.places)] = matrix
        return arrow
