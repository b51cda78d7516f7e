"""What a fit maximises: a log-likelihood, perhaps with a prior, on the parameters' region."""

from typing import Any, NamedTuple

import numpy as np

from firstmover.followers import OptionWeights
from firstmover.inference.newton.region import Region
from firstmover.inference.prior import Penalty
from firstmover.models.protocol import Model, Point
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Indices

#: No option counts as less likely than this in a step, so that a saturated start still moves.
_FLOOR = OptionWeights(floor=1e-14)


class Objective(NamedTuple):
    """One objective for each of several points."""

    model: Model
    prior: Penalty
    region: Region
    #: Whose log each point is for.
    paths: Indices
    #: 1 for the posterior, 0 for the likelihood alone.
    prior_weight: Floats

    def take(self, points: Any) -> "Objective":
        return self._replace(paths=self.paths[points], prior_weight=self.prior_weight[points])

    def at(self, theta: Floats) -> Point:
        return self.model.at(theta, self.paths, _FLOOR)

    def log_likelihood(self, theta: Floats) -> Floats:
        """Return it, or −∞ outside the region and where the follower has no density."""
        value = finite_or(self.model.log_likelihood(theta, self.paths), -np.inf)
        return np.where(self.region.holds(theta), value, -np.inf)

    def penalty(self, theta: Floats) -> Floats:
        return self.prior_weight * self.prior.penalty(theta)

    @property
    def observations(self) -> Floats:
        return self.model.observations[self.paths]
