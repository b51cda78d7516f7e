"""What a fit climbs: a likelihood and a prior, on the parameters' region."""

import jax.numpy as jnp
from jax import Array

from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.game.structure import structure
from firstmover.inference.answers import Answers
from firstmover.inference.likelihood import Likelihood
from firstmover.inference.prior import Prior
from firstmover.inference.region import Region
from firstmover.numerics.linear import finite_or


class Objective:
    def __init__(
        self, spec: Spec, answers: Answers, prior: Prior, accuracy: Accuracy = Accuracy.FINE
    ) -> None:
        self.likelihood = Likelihood(follower_of(spec, accuracy), answers, len(prior.mean))
        self.prior, self.region = prior, Region(spec)
        #: Then the likelihood is concave, and its Hessian is the expected information.
        self.linear = spec.parameter_degree <= 1
        marked = {"theta": spec.parameters.low < spec.parameters.high}
        self.smooth = structure(spec.program.graph, [spec.program.follower_cost], marked).smooth
        self.exact = self.likelihood.follower.exact_density

    def penalty(self, theta: Array) -> Array:
        """Minus the log of the prior's density, up to a constant."""
        return (((theta - self.prior.mean) / self.prior.sd) ** 2).sum(axis=-1) / 2

    def height(self, theta: Array) -> Array:
        """The log-likelihood, and −∞ outside the region or where there is none."""
        value = finite_or(self.likelihood.value(theta), -jnp.inf)
        return jnp.where(self.region.holds(theta), value, -jnp.inf)
