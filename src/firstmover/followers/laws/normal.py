"""The normal and the lognormal distribution, censored or not. All is in closed form."""

import math

import numpy as np

from firstmover.followers.laws.law import Integrand, Moments, Scalar
from firstmover.followers.normal_rules import NormalRule
from firstmover.followers.protocol import Accuracy
from firstmover.numerics.points import Floats

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
#: So many standard deviations out, no mass is left.
_FAR = 38.0


class Normal(Scalar):
    """The location is the mean, and the scale the standard deviation."""

    gaussian = True

    @property
    def sd(self) -> Floats:
        assert self.scale is not None
        return np.where(self.scale >= 0, np.maximum(self.scale, 1e-150), np.nan)

    def to_normal(self, values: Floats) -> Floats:
        return values

    def to_answer(self, values: Floats) -> Floats:
        return values

    def inside(self, answers: Floats, order: int) -> list[Floats]:
        sd = self.sd
        z = (self.to_normal(answers) - self.location) / sd
        square = z * z
        found = [-(np.log(sd) + _LOG_ROOT_2PI) - square / 2]
        if order > 0:
            found += [z / sd, (square - 1) / sd]
        if order > 1:
            found += [-1 / sd**2 + 0 * z, z * (-2 / sd**2), (1 - 3 * square) / sd**2]
        return found

    def beyond(self, limit: Floats, side: int, order: int) -> list[Floats]:
        from scipy.special import log_ndtr

        sd = self.sd
        t = np.minimum(side * (self.location - self.to_normal(limit)) / sd, _FAR)
        found, ratio = [log_ndtr(t)], _mills(t)
        if order > 0:
            found += [side * ratio / sd, -t * ratio / sd]
        if order > 1:
            bend, slope = -ratio * (t + ratio) / sd**2, ratio / sd**2
            found += [bend, -side * (t * bend + slope), t * (t * bend + 2 * slope)]
        return found

    def information(self, exact: bool) -> list[Floats]:
        unit = 1 / self.sd**2
        if not self.limits:
            return [unit, 0 * unit, 2 * unit]
        low, high = self._standard_limits()
        inside = _mass(low, high)
        own, both, scale = inside, 0 * inside, 2 * inside
        for t, side in ((low, -1), (-high, 1)):
            density, gap = _density(t), t + _mills(t)
            own = own + density * gap
            both = both - side * density * (1 + t * gap)
            scale = scale + t * density * (1 + t * gap)
        return [np.where(low < high, x, 0 * x) * unit for x in (own, both, scale)]

    def moments(self) -> Moments:
        if not self.limits:
            return Moments(self.location + 0 * self.sd, self.sd**2)
        from scipy.special import ndtr

        low, high = self._standard_limits()
        below, above, at_low, at_high = ndtr(low), ndtr(-high), _density(low), _density(high)
        mean = low * below + high * above + at_low - at_high
        square = low * (low * below + at_low) + high * (high * above - at_high) + _mass(low, high)
        variance = self.sd**2 * np.maximum(square - mean**2, 0.0)
        return Moments(self.censored(self.location + self.sd * mean), variance)

    def quantiles(self, shares: Floats) -> Floats:
        from scipy.special import ndtri

        return self.from_normal(ndtri(shares), Accuracy.FINE)[0]

    def from_normal(self, z: Floats, accuracy: Accuracy) -> tuple[Floats, float]:
        return self.censored(self.to_answer(self.location + self.sd * z)), 1.0

    def mean_of(self, function: Integrand, element: int, rule: NormalRule) -> Floats:
        own = self.mapped(lambda x: x[min(element, len(x) - 1)][None])
        unit = np.ones((1,) * self.location.ndim)
        return rule.along_line(
            lambda z: function(own.from_normal(z[0], rule.accuracy)[0]), 0 * unit, unit
        )

    def _standard_limits(self) -> tuple[Floats, Floats]:
        """One that is missing, or out of reach, is put where no mass is left."""
        low, high = (
            side * np.inf if x is None else (self.to_normal(x) - self.location) / self.sd
            for x, side in ((self.floor, -1), (self.ceiling, 1))
        )
        low, high = np.clip(low, -1e150, 1e150), np.clip(high, -1e150, 1e150)
        return np.maximum(low, np.minimum(high, -_FAR)), np.minimum(high, np.maximum(low, _FAR))


class LogNormal(Normal):
    """The location and the scale are those of the answer's logarithm."""

    def to_normal(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, 0.0))

    def to_answer(self, values: Floats) -> Floats:
        return np.exp(values)

    def inside(self, answers: Floats, order: int) -> list[Floats]:
        log_density, *derivatives = super().inside(answers, order)
        return [np.where(answers > 0, log_density - np.log(answers), -np.inf), *derivatives]

    def moments(self) -> Moments:
        sd = self.sd
        mean = np.exp(self.location + sd**2 / 2)
        if not self.limits:
            return Moments(mean, mean**2 * np.expm1(sd**2))
        from scipy.special import ndtr

        low, high = self._standard_limits()
        first = mean * _mass(low - sd, high - sd)
        second = mean**2 * np.exp(sd**2) * _mass(low - 2 * sd, high - 2 * sd)
        for limit, side in self.limits:
            tail = ndtr(low if side < 0 else -high)
            value = np.where((tail > 1e-300) & (limit > 0), limit, 0.0)
            first, second = first + tail * value, second + tail * value**2
        return Moments(self.censored(first), np.maximum(second - first**2, 0.0))


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2 - _LOG_ROOT_2PI)


def _mills(t: Floats) -> Floats:
    """φ(t) / Φ(t), exact far into either tail."""
    from scipy.special import erfcx

    return math.sqrt(2 / math.pi) / erfcx(-t / math.sqrt(2))


def _mass(low: Floats, high: Floats) -> Floats:
    """Between two points, from the nearer tail so that a small mass keeps its digits."""
    from scipy.special import ndtr

    side = np.where(low > 0, -1.0, 1.0)
    return side * (ndtr(side * high) - ndtr(side * low))
