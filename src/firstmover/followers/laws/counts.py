"""The Poisson and the negative binomial distribution, censored or not.

The location is η = log μ. The scale is the dispersion α, with variance μ + α μ²; a Poisson count
has none. Every formula holds down to α = 0, where the two distributions meet.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from firstmover.followers.laws.law import Integrand, Moments, Scalar
from firstmover.followers.normal_rules import NormalRule
from firstmover.followers.protocol import Accuracy
from firstmover.lazy import cached_property
from firstmover.numerics.panels import invert, whole_number_nodes
from firstmover.numerics.points import Floats
from firstmover.numerics.special import log1p_ratio, log_factorial, stirling_remainder

#: By accuracy. A range of up to three times as many counts is summed exactly.
PANELS = (16, 128, 2048)
#: A mean that is written as 0 is given this value, so that it has a logarithm.
LEAST_MEAN = 1e-150
_REACH = 7.5
#: Quantiles above this count are approximate.
_EXACT, _NEWTON_STEPS, _MOST_STEPS = 1e10, 6, 80
#: Nodes and weights for ∫ f(s) exp(−s) ds over s > 0.
_FEW_NODES = np.polynomial.laguerre.laggauss(4)
_STEPS = np.exp(np.arange(-14, 3.8, 0.3))
_MANY_NODES = _STEPS, 0.3 * _STEPS * np.exp(-_STEPS)


@dataclass(frozen=True)
class Count(Scalar):
    logarithmic = True

    def __post_init__(self) -> None:
        """A count within its limits is a whole number, so they are rounded inwards."""
        if self.floor is not None:
            object.__setattr__(self, "floor", np.maximum(np.ceil(self.floor - 1e-9), 0.0))
        if self.ceiling is not None:
            object.__setattr__(self, "ceiling", np.clip(np.floor(self.ceiling + 1e-9), 0.0, 1e18))

    @cached_property
    def mean(self) -> Floats:
        return np.exp(self.location) + 0 * self.dispersion

    @cached_property
    def dispersion(self) -> Floats:
        if self.scale is None:
            return np.zeros((1,) * self.location.ndim)
        return np.where(self.scale >= 0, self.scale, np.nan)

    def inside(self, answers: Floats, order: int) -> list[Floats]:
        y, mu = answers, self.mean
        value = y * self.location - log_factorial(y)
        if (never := mu < 1.5 * LEAST_MEAN).any():
            value = np.where(never & (y > 0), -np.inf, value)
        if self.scale is None:
            return [value - mu, y - mu, -mu + 0 * y][: order + 1]
        # log Γ(y + 1/α) − log Γ(1/α) by Stirling's formula, in which 1/α cancels.
        alpha = self.dispersion
        x, w = alpha * y, alpha * mu
        of_x, of_w = log1p_ratio(x, order), log1p_ratio(w, order)
        p, q = 1 / (1 + x), 1 / (1 + w)
        late, early = stirling_remainder(alpha * p, order), stirling_remainder(alpha, order)
        value = value - y + (y + (y - 0.5) * x) * of_x[0] - (mu + y * w) * of_w[0]
        found = [value + late[0] - early[0]]
        if order > 0:
            by_scale = y * (y * of_x[1] + (y - 0.5) * p - mu * q) - mu * mu * of_w[1]
            found += [(y - mu) * q, by_scale + late[1] * p * p - early[1]]
        if order > 1:
            share = mu * q
            twice = y * (y * (y * of_x[2] - (y - 0.5) * p * p) + share**2) - mu * mu * mu * of_w[2]
            twice += (late[2] * p - 2 * y * late[1]) * p * p * p - early[2]
            found += [-share * q * (1 + x), (mu - y) * share * q, twice]
        return found

    def beyond(self, limit: Floats, side: int, order: int) -> list[Floats]:
        value = self._log_tail(limit, side)
        if order == 0:
            return [value]
        # d P(Y ≥ c) / dη = c P(Y = c)
        edge = limit + (side < 0)
        at_edge = self.inside(edge, 1)
        slope = side * edge * np.exp(at_edge[0] - value)
        if self.scale is None:
            return [value, slope, slope * (at_edge[1] - slope)][: order + 1]
        # By the dispersion there is no closed form. Differences go upwards, since α may be 0.
        step = 1e-3 * (self.dispersion + 1 / np.maximum(np.maximum(self.mean, limit), 1))
        a, b, c = (
            replace(self, scale=self.dispersion + k * step)._log_tail(limit, side) - value
            for k in (1, 2, 3)
        )
        by_scale, twice = (3 * a - 1.5 * b + c / 3) / step, (4 * b - 5 * a - c) / step**2
        seconds = [slope * (at_edge[1] - slope), slope * (at_edge[2] - by_scale), twice]
        return [value, slope, by_scale, *seconds[: 3 * (order - 1)]]

    def information(self, exact: bool) -> list[Floats]:
        if exact and self.limits and self.scale is not None:
            values, weights = self.nodes(PANELS[Accuracy.FINE])
            _, a, b = (np.where(weights > 0, x, 0.0) for x in self.terms(values, 1))
            return [(weights * x).sum(axis=0) for x in (a * a, a * b, b * b)]
        ratio = 1 + self.dispersion * self.mean
        own, inside = self.mean / ratio, np.ones(1)
        for limit, side in self.limits:
            mass, first, second = self._tail_moments(limit, side)
            own = own + (np.where(mass > 0, first**2 / mass, 0.0) - second) / ratio**2
            inside = inside - mass
        if self.floor is not None and self.ceiling is not None:
            own = own * (self.floor < self.ceiling)
        if self.scale is None:
            return [own]
        by_scale = self._dispersion_information(*(_MANY_NODES if exact else _FEW_NODES))
        return [own, np.zeros((1,) * own.ndim), np.maximum(inside, 0.0) * by_scale]

    def moments(self) -> Moments:
        mu = self.mean
        shift, square = np.zeros(1), mu + self.dispersion * mu**2
        for limit, side in self.limits:
            # Values on a limit are their own censored values, so only those past it count here.
            mass, first, second = self._tail_moments(limit + side, side)
            shift = shift + mass * (limit - mu) - first
            square = square + mass * (limit - mu) ** 2 - second
        return Moments(self.censored(mu + shift), np.maximum(square - shift**2, 0.0))

    def quantiles(self, shares: Floats) -> Floats:
        low, high = self._range()
        width = np.nan_to_num(high - low).max()
        if width <= 16 * len(shares) + 100:
            return invert(*self.nodes(math.ceil(width / 3) + 1), shares)
        shares, location, alpha = np.broadcast_arrays(shares, self.location, self.dispersion)
        flat = Count(location.ravel(), None if self.scale is None else alpha.ravel())
        return self.censored(flat._inverted(shares.ravel()).reshape(shares.shape))

    def _inverted(self, shares: Floats) -> Floats:
        """Invert the distribution function by Newton's method, inside a shrinking bracket.

        It starts at Wilson and Hilferty's approximation, which is seldom a count off.
        """
        from scipy.special import ndtri

        mu, alpha, z = self.mean, self.dispersion, ndtri(shares.clip(1e-300, 1 - 1e-16))
        spread = np.sqrt(1 / mu + alpha) / 3
        skewed = mu * np.maximum(1 + z * spread - spread**2, 0) ** 3
        found = np.rint(np.maximum(skewed - (z**2 - 1) / (6 + 6 * alpha * mu), 0.0))
        rest = np.flatnonzero(found < _EXACT)
        low, high = np.full(len(rest), -1.0), np.full(len(rest), np.inf)
        for step in range(_MOST_STEPS):
            law = Count(self.location[rest], None if self.scale is None else alpha[rest])
            at = found[rest]
            short, mass = shares[rest] - law._tail(at, -1), np.exp(law.inside(at, 0)[0])
            low, high = np.where(short > 0, at, low), np.where(short > 0, high, at)
            moved = at + np.ceil(short / mass)
            inside = (moved > low) & (moved < np.minimum(high, 4 * at + 4)) & (step < _NEWTON_STEPS)
            halved = np.where(high < np.inf, np.floor((low + high) / 2), 2 * at + 1)
            going = (moved != at) & (high - low > 1) & (at < _EXACT)
            ended = np.where(high < np.inf, high, at)
            found[rest] = np.where(going, np.where(inside, moved, halved), ended)
            if not going.any():
                break
            rest, low, high = rest[going], low[going], high[going]
        return found

    def from_normal(self, z: Floats, accuracy: Accuracy) -> tuple[Floats, float]:
        from scipy.special import ndtr

        return invert(*self.nodes(PANELS[accuracy]), ndtr(z)), 1.0

    def mean_of(self, function: Integrand, element: int, rule: NormalRule) -> Floats:
        own = self.mapped(lambda x: x[min(element, len(x) - 1)])
        values, weights = own.nodes(PANELS[rule.accuracy])
        return (weights * np.where(weights > 0, function(values), 0.0)).sum(axis=0)

    def nodes(self, panels: int) -> tuple[Floats, Floats]:
        """Rising values, the limits among them, and probabilities that sum to 1."""
        values, widths = whole_number_nodes(*self._range(), panels)
        parts = [(values, np.where(widths > 0, widths * np.exp(self.inside(values, 0)[0]), 0.0))]
        for limit, side in self.limits:
            mass = self._tail(limit, side) + np.zeros_like(values[:1])
            parts.insert(0 if side < 0 else len(parts), (limit + 0 * mass, mass))
        values, weights = (np.concatenate(x) for x in zip(*parts, strict=True))
        return self.censored(values), weights / weights.sum(axis=0)

    def _range(self) -> tuple[Floats, Floats]:
        """The counts between the limits that have any mass. A count's cube root is near normal."""
        mu = np.maximum(self.mean, 1.0)
        reach = _REACH / 3 * np.sqrt(1 / mu + self.dispersion)
        low = np.floor(mu * np.maximum(1 - reach, 0.0) ** 3)
        high = np.ceil(mu * (1 + reach) ** 3)
        low = low if self.floor is None else np.maximum(low, self.floor + 1)
        high = high if self.ceiling is None else np.minimum(high, self.ceiling - 1)
        return low + 0 * high, np.maximum(high, low - 1)

    def _tail(self, limit: Floats, side: int) -> Floats:
        """The chance of a count at or beyond the limit."""
        from scipy import special

        edge, mu, alpha = np.broadcast_arrays(limit + (side < 0), self.mean, self.dispersion)
        shape, w, mass = np.maximum(edge, 1.0), alpha * mu, np.empty(mu.shape)
        at = plain = alpha * np.maximum(mu, edge) < 1e-11
        mass[at] = (special.gammainc if side > 0 else special.gammaincc)(shape[at], mu[at])
        # SciPy's complement is slow, and needed only where 1 / (1 + w) would lose w's digits.
        at = mirrored = ~plain & (side < 0) & (w > 1e-4)
        mass[at] = special.betainc(1 / alpha[at], shape[at], 1 / (1 + w[at]))
        at, beta = ~plain & ~mirrored, special.betainc if side > 0 else special.betaincc
        mass[at] = beta(shape[at], 1 / alpha[at], w[at] / (1 + w[at]))
        return np.where(edge > 0, mass, float(side > 0))

    def _log_tail(self, limit: Floats, side: int) -> Floats:
        mass = self._tail(limit, side)
        if not (mass < 1e-250).any():
            return np.log(mass)
        # Too small for a float, the tail is all but a geometric series.
        first, second = (self.inside(limit + step, 0)[0] for step in (0, side))
        ratio = np.where((limit + side >= 0) & (first > -np.inf), np.exp(second - first), 0.0)
        return np.where(mass < 1e-250, first - np.log1p(-ratio), np.log(mass))

    def _tail_moments(self, limit: Floats, side: int) -> tuple[Floats, Floats, Floats]:
        """The sums of p, p (y − μ) and p (y − μ)² over the counts at or beyond the limit."""
        edge, mu, alpha = np.maximum(limit + (side < 0), 0.0), self.mean, self.dispersion
        mass, ratio = self._tail(limit, side), 1 + alpha * mu
        first = side * ratio * edge * np.exp(self.inside(edge, 0)[0])
        return mass, first, first * (edge - mu) + mu * (ratio * mass + alpha * first)

    def _dispersion_information(self, nodes: Floats, weights: Floats) -> Floats:
        """Fisher's series (1941), summed under an integral so that its length does not matter."""
        alpha = np.maximum(self.dispersion, 1e-100)
        share, total = self.mean / (1 + alpha * self.mean), np.zeros(1)
        for node, weight in zip(nodes, weights, strict=True):
            t = -np.expm1(-alpha * node)
            x = np.minimum(share * (alpha * t), 1 - 1e-16)
            ratio = np.where(x < 1e-5, 0.5 + x / 3, (-np.log1p(-x) - x) / (x * x))
            total = total + (weight * t / alpha) * ratio
        return share**2 * total
