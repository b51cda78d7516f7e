"""Positive amounts with a fixed total: amounts / total is Dirichlet, with α = precision × share.

The location is the logarithm of the shares before they are scaled to sum to 1, and the scale is the
precision. The density is that of all the amounts but the last, which the total then gives.
"""

import numpy as np

from firstmover.followers.laws.law import Integrand, Law, Moments, counted, sandwiched
from firstmover.followers.normal_rules import NormalRule
from firstmover.followers.protocol import Accuracy
from firstmover.lazy import cached_property
from firstmover.numerics.points import Floats
from firstmover.numerics.special import trigamma

_STRETCH = 1.7


class Dirichlet(Law):
    logarithmic = True

    @cached_property
    def shares(self) -> Floats:
        weights = np.exp(self.location - self.location.max(axis=0))
        return weights / weights.sum(axis=0)

    @cached_property
    def precision(self) -> Floats:
        assert self.scale is not None
        return np.where(self.scale > 0, self.scale, np.nan)

    @cached_property
    def whole(self) -> Floats:
        assert self.total is not None
        return np.where(self.total > 0, self.total, np.nan)

    @cached_property
    def alpha(self) -> Floats:
        return self.precision * self.shares

    def terms(self, answers: Floats, order: int) -> list[Floats]:
        from scipy.special import gammaln

        logs, size = _log_parts(answers), answers.shape[1]
        constant = (gammaln(self.precision) - (size - 1) * np.log(self.whole)) / size
        found = [(self.alpha - 1) * logs + (constant - gammaln(self.alpha))]
        if order > 0:
            surplus = self._surplus(logs)
            mean = (self.shares * surplus).sum(axis=1, keepdims=True)
            found += [self.alpha * (surplus - mean), mean]
        return found

    def factors(self, slopes: list[Floats], exact: bool) -> list[Floats]:
        """The information on α is diag(ψ'(α)) − ψ'(Σα) 11', whose square root is as simple."""
        moves = self.alpha[:, None] * self._centred(slopes[0]) + self.shares[:, None] * slopes[1]
        own, joint = trigamma(self.alpha)[:, None], trigamma(self.precision)[:, None]
        left = np.sqrt(np.maximum(1 - joint * (1 / own).sum(axis=0), 0.0))
        root = np.sqrt(own)
        return [root * moves - (joint / (1 + left) / root) * slopes[1]]

    def curvature(self, answers: Floats, counts: Floats, slopes: list[Floats]) -> Floats:
        surplus = counted(counts, self._surplus(_log_parts(answers)))
        weights = self.shares * (surplus - (self.shares * surplus).sum(axis=0))
        centred = self._centred(slopes[0])
        both = (weights[:, None] * centred).sum(axis=0)[:, None] * slopes[1]
        return -sandwiched(centred, self.precision * weights, centred) - both - both.swapaxes(0, 1)

    def moments(self) -> Moments:
        mean, unit = self.whole * self.shares + 0 * self.precision, 1 / (self.precision + 1)
        return Moments(mean, mean * (self.whole * unit), mean * np.sqrt(unit))

    def quantiles(self, shares: Floats) -> Floats:
        from scipy.special import gammaincinv

        return self._scaled(gammaincinv(self.alpha, shares))

    def from_normal(self, z: Floats, accuracy: Accuracy) -> tuple[Floats, Floats]:
        """Gamma variables as cubes of normal ones, weighted as by Marsaglia and Tsang (2000)."""
        shape = self.alpha - 1 / 3
        root = np.maximum(1 + z / np.sqrt(9 * shape), 0.0)
        cube = root * root * root
        amounts, logs = shape * cube, z * z / 2 + shape * (1 - cube + 3 * np.log(root))
        if (self.alpha < 2).any():
            from scipy.special import gammaincinv, ndtr

            alpha, shares = np.broadcast_arrays(self.alpha, ndtr(z))
            skewed = alpha < 2
            amounts[skewed], logs[skewed] = gammaincinv(alpha[skewed], shares[skewed]), 0.0
        return self._scaled(amounts), np.exp(logs.sum(axis=1))

    def mean_of(self, function: Integrand, element: int, rule: NormalRule) -> Floats:
        """One share is beta. Its log odds are smooth, and stretched to reach their long tails."""
        from scipy.special import betaln

        own = self.alpha[element]
        rest = self.precision[0] - own
        centre, width, constant = np.log(own / rest), np.sqrt(1 / own + 1 / rest), betaln(own, rest)

        def integrand(z: Floats) -> Floats:
            odds = centre + 2 * width * np.sinh(z / _STRETCH)
            log_share = -np.logaddexp(0.0, -odds)
            density = np.exp(self.precision[0] * log_share - rest * odds - constant)
            values = function(self.whole[0] * np.exp(np.maximum(log_share, -690)))
            speed = 2 * width / _STRETCH * np.cosh(z / _STRETCH)
            return np.where(density == 0, 0.0, density * speed * values)

        return rule.integral(integrand, self.location.ndim)

    def _surplus(self, logs: Floats) -> Floats:
        """The derivative by α: each log share less its mean."""
        from scipy.special import digamma

        return logs - (digamma(self.alpha) - digamma(self.precision))

    def _centred(self, slopes: Floats) -> Floats:
        return slopes - np.einsum("e...,em...->m...", self.shares, slopes)

    def _scaled(self, amounts: Floats) -> Floats:
        amounts = np.maximum(amounts, 1e-300)
        return amounts * (self.whole / amounts.sum(axis=1, keepdims=True))


def _log_parts(answers: Floats) -> Floats:
    """Of each answer's own sum, which may miss the total by rounding."""
    return np.log(answers / answers.sum(axis=1, keepdims=True))
