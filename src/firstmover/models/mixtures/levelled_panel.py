"""A panel's likelihood over the long vector of levels.

A follower ties together all the levels that it meets, so the layout has no blocks.
"""

from typing import Any

import numpy as np

from firstmover.followers import PLAIN, OptionWeights
from firstmover.models.layout import Layout
from firstmover.models.protocol import Model, Point
from firstmover.numerics.points import Floats, Indices


class LevelledPanel:
    def __init__(self, panel: Model, layout: Layout, places: Indices) -> None:
        """`panel` has a parameter for each level, at these `places` of the long vector."""
        self.panel, self.layout, self.places, self.spec = panel, layout, places, layout.spec
        self.observations, self.size, self.linear = panel.observations, panel.size, False
        self.smooth, self.exact = panel.smooth, panel.exact

    def log_likelihood(self, theta: Floats, paths: Indices) -> Floats:
        return self.panel.log_likelihood(theta[:, self.places], paths)

    def at(self, theta: Floats, paths: Indices, weights: OptionWeights = PLAIN) -> Point:
        found, gradient = self.panel.at(theta[:, self.places], paths, weights), 0 * theta
        gradient[:, self.places] = found.gradient
        return Point(theta, found.log_likelihood, gradient, self._placed(found.information))

    def curvature(self, theta: Floats, paths: Indices) -> Floats:
        return self._placed(self.panel.curvature(theta[:, self.places], paths))

    def group_scores(self, theta: Floats, clusters: Indices | None) -> Any:
        from scipy.sparse import csr_array

        scores = self.panel.group_scores(theta[self.places], clusters)
        return csr_array(scores @ np.eye(len(theta))[self.places])

    def sample(self, size: int) -> "LevelledPanel":
        return LevelledPanel(self.panel.sample(size), self.layout, self.places)

    def rough(self) -> "LevelledPanel":
        return LevelledPanel(self.panel.rough(), self.layout, self.places)

    def _placed(self, matrices: Floats) -> Floats:
        placed = self.layout.algebra.zeros(1)
        self.layout.algebra.corner(placed)[:, self.places[:, None], self.places] = matrices
        return placed
