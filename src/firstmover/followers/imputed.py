"""Followers of a population whose types and tastes are, for some rows, given with the setting.

Those rows end in the type, or −1 if it is not given, the standard tastes z, and an offset for each
of one follower's parameters. Only the derivatives and the information read them.
"""

import numpy as np

from firstmover.followers.mixture import Mixture
from firstmover.followers.protocol import PLAIN, Derivatives, OptionWeights, joined
from firstmover.numerics.linear import gram, product
from firstmover.numerics.points import Floats


class Imputed(Mixture):
    def derivatives(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Derivatives:
        beta, slopes, given = self.tastes(settings, theta)
        logs, scores, factors = self.one.derivatives(settings, beta, responses, weights, tilt)

        def chained(by_taste: Floats) -> Floats:
            by_theta = product(by_taste[:, : len(beta)], slopes)
            return np.where(given, joined([by_theta, by_taste[:, len(beta) :]], axis=1), 0.0)

        found = Derivatives(logs, chained(scores), tuple(map(chained, factors)))
        if given.all():
            return found
        logs, scores, factors = super().derivatives(settings, theta, responses, weights, tilt)
        return Derivatives(
            np.where(given, found.log_density, logs),
            np.where(given, found.scores, scores),
            (*found.factors, *(np.where(given, 0.0, factor) for factor in factors)),
        )

    def information(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Floats:
        size = len(self.spec.responses.names) or 1
        anything = np.ones((1, size, *[1] * (theta.ndim - 1))) * (not self.spec.options)
        factors = self.derivatives(settings, theta, anything, weights, tilt).factors
        return np.sum(np.broadcast_arrays(*map(gram, factors)), axis=0)

    def tastes(self, settings: Floats, theta: Floats) -> tuple[Floats, Floats, np.ndarray]:
        """Each row's β (m, *batch), its derivatives (m, θ, *batch), and where they are given."""
        size, which = len(self.spec.individual.free), self.types.which
        kind, z, offsets = np.split(settings[-1 - self.spreads - size :], [1, 1 + self.spreads])
        member = np.equal.outer(np.arange(self.types.count), np.maximum(kind[0], 0)) * 1.0
        by_type = np.moveaxis(self.types.split(np.moveaxis(theta, 0, -1))[0], (-2, -1), (0, 1))
        x = (by_type * member[:, None]).sum(axis=0)
        slopes = np.tensordot(self.types.slopes, member, axes=(0, 0))
        beta = x[:size] + offsets
        beta[which] += x[size:] * z
        slopes[which] += slopes[size:] * z[:, None]
        return beta, slopes[:size], kind[0] >= 0
