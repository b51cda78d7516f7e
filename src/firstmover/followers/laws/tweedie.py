"""The Tweedie distribution of power 1.5, censored or not: amounts that can also be exactly 0.

The location is η = log μ. The scale is the dispersion φ, with variance φ μ^1.5. An answer is the
sum of N exponential purchases with mean γ = φ √μ / 2, and N is Poisson with mean λ = 2 √μ / φ.
At this power the series of the density is a Bessel function. With D = 2 (√μ − √y)² / √μ,

    P(0) = exp(−D / φ),    f(y) = exp(−D / φ) · 2 / (φ √y) · exp(−z) I₁(z),    z = 4 √y / φ.

An answer exceeds c when N exceeds an independent Poisson count M with mean x = c / γ.
"""

from dataclasses import dataclass

import numpy as np

from firstmover.followers.laws.counts import PANELS
from firstmover.followers.laws.law import Integrand, Moments, Scalar
from firstmover.followers.normal_rules import NormalRule
from firstmover.followers.protocol import Accuracy
from firstmover.lazy import cached_property
from firstmover.numerics.panels import invert
from firstmover.numerics.points import Floats

_GAUSS = np.polynomial.legendre.leggauss(3)
#: An answer's square root is near normal, and has no mass this many standard deviations out.
_REACH = 7.5
#: From this many purchases on, the square root is taken to be normal in the tails and quantiles.
_MANY = 1e6


@dataclass(frozen=True)
class Tweedie(Scalar):
    logarithmic = True

    @cached_property
    def dispersion(self) -> Floats:
        assert self.scale is not None
        return np.where(self.scale >= 0, np.maximum(self.scale, 1e-50), np.nan)

    @cached_property
    def root(self) -> Floats:
        """√μ."""
        return np.exp(self.location / 2) + 0 * self.dispersion

    @cached_property
    def purchases(self) -> Floats:
        """λ."""
        return 2 * self.root / self.dispersion

    @cached_property
    def root_sd(self) -> Floats:
        """About the standard deviation of an answer's square root."""
        return np.sqrt(self.root * self.dispersion) / 2

    def inside(self, answers: Floats, order: int) -> list[Floats]:
        from scipy.special import i0e, i1e

        s, phi, sold = self.root, self.dispersion, answers > 0
        u = np.sqrt(answers)
        deviance, z = 2 * (s - u) ** 2 / (s * phi), np.where(sold, 4 * u / phi, 1.0)
        bessel = i1e(z)
        found = [np.where(sold, np.log(8 * bessel / (z * phi * phi)), 0.0) - deviance]
        if order > 0:
            # h = z (I₀ / I₁ − 1), whose expansion keeps the digits that a large z would cancel.
            ratio, large = i0e(z) / bessel, z > 1e4
            h = sold * np.where(large, 0.5 + 0.375 / z, z * (ratio - 1))
            score = (answers / s - s) / phi
            found += [score, (deviance - h) / phi]
        if order > 1:
            slope = sold * np.where(large, -0.375 / z, h + z * (z * (1 - ratio**2) + ratio))
            twice = (h + slope - 2 * deviance) / phi**2
            found += [-(answers / s + s) / (2 * phi), -score / phi, twice]
        return found

    def beyond(self, limit: Floats, side: int, order: int) -> list[Floats]:
        from scipy.special import i0e, i1e

        value, lam, phi = self._log_tail(limit, side), self.purchases, self.dispersion
        if order == 0:
            return [value]
        # The chance above the limit has the slope a = λ P(N = M) by log λ, and the slope
        # −b = −x P(N = M + 1) by log x. Here both are over the tail's own chance.
        x = self._in_purchases(limit)
        z = 2 * np.sqrt(lam * x)
        unit = side * np.exp(-((np.sqrt(lam) - np.sqrt(x)) ** 2) - value)
        unit = unit * ((limit > 0) | (side < 0))
        a, b = lam * unit * i0e(z), z / 2 * unit * i1e(z)
        by_location, by_scale = (a + b) / 2, (b - a) / phi
        if order == 1:
            return [value, by_location, by_scale]
        aa, ab, bb = a + lam * (b - a), lam * b - x * a, x * (b - a)
        return [
            *(value, by_location, by_scale),
            (aa - 2 * ab + bb) / 4 - by_location**2,
            (bb - aa) / (2 * phi) - by_location * by_scale,
            (aa + 2 * ab + bb + a - b) / phi**2 - by_scale**2,
        ]

    def information(self, exact: bool) -> list[Floats]:
        if exact or self.limits:
            values, weights = self.nodes(PANELS[Accuracy.FINE if exact else Accuracy.ROUGH])
            _, a, b = (np.where(weights > 0, x, 0.0) for x in self.terms(values, 1))
            return [(weights * x).sum(axis=0) for x in (a * a, a * b, b * b)]
        # That of log φ is 2λ for rare purchases, and a normal's ½ for many.
        lam, own = self.purchases, self.root / self.dispersion
        by_scale = (2 * lam + lam**2) / (1 + 2 * lam + 2 * lam**2) / self.dispersion**2
        return [own, np.zeros((1,) * own.ndim), by_scale]

    def moments(self) -> Moments:
        if not self.limits:
            return Moments(self.root**2, self.dispersion * self.root**3)
        values, weights = self.nodes(PANELS[Accuracy.ROUGH])
        mean = (weights * values).sum(axis=0)
        return Moments(mean, (weights * (values - mean) ** 2).sum(axis=0))

    def quantiles(self, shares: Floats) -> Floats:
        from scipy.special import chndtrinc, ndtri

        shares, lam = np.broadcast_arrays(shares, self.purchases)
        x = (np.sqrt(lam) + ndtri(shares) / np.sqrt(2)) ** 2
        x[shares <= np.exp(-lam)] = 0.0
        at = (shares > np.exp(-lam)) & (lam < _MANY)
        x[at] = chndtrinc(2 * lam[at], 2, 1 - shares[at]) / 2
        return self.censored(x * self.dispersion * self.root / 2)

    def from_normal(self, z: Floats, accuracy: Accuracy) -> tuple[Floats, float]:
        from scipy.special import ndtr

        return invert(*self.nodes(PANELS[accuracy]), ndtr(z)), 1.0

    def mean_of(self, function: Integrand, element: int, rule: NormalRule) -> Floats:
        own = self.mapped(lambda x: x[min(element, len(x) - 1)])
        values, weights = own.nodes(PANELS[rule.accuracy])
        return (weights * np.where(weights > 0, function(values), 0.0)).sum(axis=0)

    def nodes(self, panels: int) -> tuple[Floats, Floats]:
        """Return rising values, with 0 and the limits among them, and chances that sum to 1."""
        floor = np.zeros(1) if self.floor is None else np.maximum(self.floor, 0.0)
        low = np.maximum(self.root - _REACH * self.root_sd, np.sqrt(floor))
        high = self.root + _REACH * self.root_sd
        if self.ceiling is not None:
            high = np.minimum(high, np.sqrt(np.maximum(self.ceiling, 0.0)))
        width = np.maximum(high - low, 0.0) / panels
        shape = (-1, *[1] * width.ndim)
        u = low + width * (np.arange(panels)[:, None] + (_GAUSS[0] + 1) / 2).reshape(shape)
        sizes = width * u * np.tile(_GAUSS[1], panels).reshape(shape)
        weights = np.where(sizes > 0, sizes * np.exp(self.inside(u * u, 0)[0]), 0.0)
        none = np.zeros_like(u[:1])
        bottom = -self.purchases if self.floor is None else self._log_tail(floor, -1)
        parts = [(floor + none, np.exp(bottom) + none), (u * u, weights)]
        if self.ceiling is not None:
            top = np.exp(self._log_tail(self.ceiling, 1))
            parts.append((np.where(top > 0, self.ceiling, high**2) + none, top + none))
        values, weights = (np.concatenate(x) for x in zip(*parts, strict=True))
        return self.censored(values), weights / weights.sum(axis=0)

    def _in_purchases(self, limit: Floats) -> Floats:
        """Return x, the limit over the mean of one purchase."""
        return 2 * np.clip(limit, 0.0, 1e100) / (self.dispersion * self.root)

    def _log_tail(self, limit: Floats, side: int) -> Floats:
        """Return the log of the chance of an answer at or beyond the limit."""
        from scipy.special import chndtr, i0e, i1e, log_ndtr

        lam, x = np.broadcast_arrays(self.purchases, self._in_purchases(limit))
        own, other = (lam, x) if side > 0 else (x, lam)
        gap, z = np.sqrt(own) - np.sqrt(other), 2 * np.sqrt(lam * x)
        found = log_ndtr(np.sqrt(2) * gap)
        at = (np.abs(gap) < 20) & (lam < _MANY)
        ties = np.exp(-(gap[at] ** 2)) * i0e(z[at]) if side < 0 else 0.0
        found[at] = np.log(chndtr(2 * own[at], 2, 2 * other[at]) + ties)
        # Too small for a float, the tail is all but a geometric series in N − M.
        at = (gap <= -20) | np.isneginf(found)
        ratio = np.sqrt(own[at] / other[at])
        first = i0e(z[at]) if side < 0 else ratio * i1e(z[at])
        following = ratio * np.minimum(z[at] / 2 / (1 + (side > 0)), 1)
        found[at] = np.log(first) - gap[at] ** 2 - np.log1p(-following)
        return np.where((limit > 0) | (side < 0), found, 0.0)
