"""The belief of someone who takes the game to be right: a Gaussian round the posterior mode."""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.protocol import LevelEffects, RoundEffects
from firstmover.followers import Follower
from firstmover.game import Spec
from firstmover.inference.estimation import Estimates
from firstmover.inference.newton.region import region_of
from firstmover.inference.prior import Prior
from firstmover.inference.sampling import Possible, gaussian_draws
from firstmover.inference.sandwich import widened
from firstmover.numerics.linear import inverses
from firstmover.numerics.points import Floats, Indices, Mask
from firstmover.numerics.streams import Streams

#: The precision of a parameter that is known.
_SURE = 1e200


class Trusting(NamedTuple):
    """Its state is θ. Every array has a leading axis of problems."""

    spec: Spec
    #: The maximum of the likelihood where it exists, else the mode.
    estimate: Floats
    #: The posterior mode.
    mean: Floats
    precision: Floats
    prior_sd: Floats
    #: How far the latest round moved the estimate; infinite until there are two fits.
    change: Floats

    @property
    def plain(self) -> "Trusting":
        return self

    @property
    def drift(self) -> None:
        return None

    def take(self, problems: Indices) -> "Trusting":
        return Trusting(self.spec, *(part[problems] for part in self[1:]))

    @property
    def centre(self) -> Floats:
        return self.mean

    def with_levels(self, effects: LevelEffects) -> "Trusting":
        """Add each problem's level effects to a belief about what they share."""
        precision = inverses(inverses(self.precision) + effects.covariance, 1e-10)
        moved = {name: getattr(self, name) + effects.offsets for name in ("estimate", "mean")}
        return self._replace(**moved, precision=precision)

    def given(self, theta: Floats, known: Mask) -> "Trusting":
        """Centre it on `theta`, and make it sure of the parameters that are `known`."""
        precision = self.precision * np.outer(~known, ~known) + np.diag(_SURE * known)
        return self._replace(estimate=theta, mean=theta, precision=precision)

    def damped(self) -> "Trusting":
        return self

    def draws(self, streams: Streams, count: int, possible: Possible) -> Floats:
        region = region_of(self.spec)
        return gaussian_draws(region, streams, self.mean, self.precision, count, possible)

    def round_effects(self, streams: Streams, count: int) -> RoundEffects:
        return RoundEffects()

    def parameters(self, settings: Floats, states: Floats, which: Indices) -> tuple[Floats, None]:
        return states, None

    def factors(
        self, follower: Follower, settings: Floats, followers: int, which: Indices
    ) -> tuple[Floats, ...]:
        factors = follower.factors(settings, self.mean[which].T[..., None])
        return tuple(np.sqrt(followers) * factor for factor in factors)


def trusting(spec: Spec, fit: Estimates, prior: Prior, excess: Floats) -> Trusting:
    """Return the belief of a fit without tables. `excess` is what a sandwich adds to its errors."""
    sd, changes = prior.sd + 0 * fit.mode, np.full(len(fit.mode), np.inf)
    return Trusting(spec, fit.estimate, fit.mode, widened(fit.precision, excess), sd, changes)


def certain(spec: Spec, theta: Floats) -> Trusting:
    """Return the belief of someone who knows θ, (problems, parameters)."""
    precision = np.tile(_SURE * np.eye(theta.shape[1]), (len(theta), 1, 1))
    return Trusting(spec, theta, theta, precision, np.ones(theta.shape), np.zeros(len(theta)))
