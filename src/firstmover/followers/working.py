"""Least squares on the logarithms of the answers, which is how a log-linear model is started.

Newton's step for a log mean is (y − μ) / μ, far too long from below. A heavy tail hardly punishes
that, and the way back is only 1 a step. This fit has no such trap.
"""

import numpy as np

from firstmover.followers.laws.law import Scalar
from firstmover.followers.named import Named
from firstmover.followers.protocol import Derivatives, OptionWeights
from firstmover.numerics.linear import product
from firstmover.numerics.points import Floats

#: An answer counts for its size, as in a Poisson fit, but for no more than this many of the least.
_HEAVIEST = 20.0


class Working:
    """Stands in for a follower in one step of a fit. `least` is each element's least sale."""

    def __init__(self, follower: Named, least: Floats) -> None:
        self.costs, self.footprint, self._least = follower.costs, follower.footprint, least
        self.responses = [
            x for x in follower.responses if x.kind.logarithmic and issubclass(x.kind, Scalar)
        ]

    def derivatives(
        self, settings: Floats, theta: Floats, responses: Floats, weights: OptionWeights
    ) -> Derivatives:
        logs, scores, factors = [], [], []
        for response in self.responses:
            law, (slopes, *_) = response.with_slopes(settings, self.costs.whole(theta), None)
            least = self._least[response.elements, None, None]
            raised = responses[:, response.elements] + least / 2
            weight = np.fmin(np.fmax.reduce(raised) / least, _HEAVIEST)
            gaps = np.log(raised) - law.location
            logs.append(-(weight * gaps**2).sum(axis=1) / 2)
            scores.append(product(weight * gaps, slopes))
            factors.append(np.sqrt(weight)[:, None] * slopes)
        return Derivatives(sum(logs[1:], logs[0]), sum(scores[1:], scores[0]), tuple(factors))
