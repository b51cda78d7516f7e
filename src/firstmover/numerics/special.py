"""Special functions that SciPy lacks, or has only in a slow form."""

import math

import numpy as np
from numpy.polynomial import polynomial

from firstmover.numerics.points import Floats

_LOG1P_RATIO = np.array([(-1) ** n / (n + 1) for n in range(10)])
_STIRLING = np.array([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188])
#: From here on Stirling's series is exact to rounding.
_LARGE = 12


def log1p_ratio(x: Floats, order: int = 0) -> list[Floats]:
    """log(1 + x) / x, and `order` derivatives. All are finite and exact at 0."""
    found = [np.log1p(x) / x]
    if order > 0:
        found.append((1 / (1 + x) - found[0]) / x)
    if order > 1:
        found.append(-(1 / (1 + x) ** 2 + 2 * found[1]) / x)
    if (small := abs(x) < (0.01 if order else 1e-300)).any():
        for values, series in zip(found, _series(_LOG1P_RATIO, x[small], order), strict=True):
            values[small] = series
    return found


def log_factorial(x: Floats) -> Floats:
    """log Γ(x + 1). Small whole numbers are looked up, which is five times as fast."""
    from scipy.special import gammaln

    small = x.size > 1000 and x.min() >= 0 and x.max() < x.size / 8
    if small and ((whole := x.astype(np.intp)) == x).all():
        return np.asarray(gammaln(np.arange(1.0, whole.max() + 2))[whole])
    return np.asarray(gammaln(x + 1))


def stirling_remainder(x: Floats, order: int = 0) -> list[Floats]:
    """log Γ(1/x) less Stirling's formula for it, and `order` derivatives by x."""
    found = _series(_STIRLING, x, order)
    if (far := x > 1 / _LARGE).any():
        from scipy.special import digamma, gammaln

        z = 1 / x[far]
        found[0][far] = gammaln(z) - (z - 0.5) * np.log(z) + z - math.log(2 * math.pi) / 2
        if order > 0:
            slope = digamma(z) - np.log(z) + 0.5 / z
            found[1][far] = -(z**2) * slope
        if order > 1:
            found[2][far] = z**3 * (2 * slope + z * (trigamma(z) - 1 / z - 0.5 / z**2))
    return found


def trigamma(z: Floats) -> Floats:
    """For positive z: the recurrence, and then the asymptotic series."""
    steps = _LARGE if z.min(initial=_LARGE) < _LARGE or np.isnan(z).any() else 0
    x = 1 / (z + steps)
    found = x + x * x * (
        0.5 + x * _horner(np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66]), x * x)
    )
    for step in range(steps):
        found += 1 / (z + step) ** 2
    return found


def _series(coefficients: Floats, x: Floats, order: int) -> list[Floats]:
    derivatives = (polynomial.polyder(coefficients, k) for k in range(order + 1))
    return [_horner(np.asarray(slopes), x) for slopes in derivatives]


def _horner(coefficients: Floats, x: Floats) -> Floats:
    value = np.full(x.shape, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value *= x
        if coefficient:
            value += coefficient
    return value


def log_chance_of_silence(span: np.ndarray, seen: np.ndarray, silence: np.ndarray) -> Floats:
    """Return the log chance that a series which was `seen` in so many periods keeps to its `span`.

    One end is given, and the other periods fall at random in the span and the `silence` beyond it:
    C(span − 1, seen − 1) / C(span − 1 + silence, seen − 1).
    """
    from scipy.special import gammaln

    empty = span - seen + 1
    return np.asarray(
        gammaln(empty + silence) - gammaln(empty) - gammaln(span + silence) + gammaln(span)
    )
