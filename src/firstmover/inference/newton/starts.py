"""Where to start Newton's method, so that neither the units nor the first guess matter."""

import numpy as np

from firstmover.inference.newton.loop import maximise
from firstmover.inference.newton.objective import Objective
from firstmover.inference.prior import Prior
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats

#: Shrinking every parameter leads out of saturation, however large the units.
_SHRINKS = np.array([1, 0.1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-13])


def starts(
    posterior: Objective, prior: Prior, guess: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Return each path's best point for the posterior, that for the likelihood, and its value."""
    paths = np.arange(len(posterior.paths))
    if guess is not None:
        return guess, guess, np.full(len(paths), -np.inf)
    groups = _trial_points(posterior, prior)
    points = np.tile(np.concatenate(groups), (len(paths), 1, 1))
    ranking = posterior._replace(model=posterior.model.rough()) if len(groups) > 1 else posterior
    values = ranking.take(paths.repeat(points.shape[1])).log_likelihood(np.concatenate(points))
    values = values.reshape(points.shape[:2])
    if len(groups) > 1:
        points, values = _local_maxima(posterior, points, values, [len(x) for x in groups])
    for_mode, best = (
        (values - posterior.prior.penalty(points)).argmax(axis=1),
        values.argmax(axis=1),
    )
    return points[paths, for_mode], points[paths, best], values[paths, best]


def _local_maxima(
    posterior: Objective, points: Floats, values: Floats, sizes: list[int]
) -> tuple[Floats, Floats]:
    """Climb roughly from the best point of each group. Every other climb ignores the prior."""
    paths, weights = np.arange(len(points)), 1.0 - np.arange(len(sizes)) % 2
    member = np.repeat(np.eye(len(sizes), dtype=bool), sizes, axis=1)
    merits = values[:, None] - weights[:, None] * posterior.prior.penalty(points)[:, None]
    chosen = points[paths[:, None], np.where(member, merits, -np.inf).argmax(axis=2)]
    each = posterior._replace(
        paths=paths.repeat(len(sizes)), prior_weight=np.tile(weights, len(paths))
    )
    found = maximise(each, each.at(np.concatenate(chosen)), rough=True)
    values = np.where(each.region.holds(found.theta), found.log_likelihood, -np.inf)
    return found.theta.reshape(chosen.shape), finite_or(values, -np.inf).reshape(chosen.shape[:2])


def _trial_points(posterior: Objective, prior: Prior) -> list[Floats]:
    """Return groups of points, each (points, parameters). A concave likelihood needs only one."""
    region, size = posterior.region, len(prior.mean)
    groups = [_SHRINKS[:, None] * prior.mean]
    if not posterior.model.linear:
        random = np.random.default_rng(0)
        # Near 0 but off it: at 0 itself, a product of parameters has no slope.
        small = _SHRINKS[:, None] * random.uniform(0.3, 1, size=(len(_SHRINKS), size))
        groups.append(small * prior.sd * np.where(region.high > 0, 1, -1))
        count, scattered = (16, 1) if posterior.model.spec.parameter_degree < np.inf else (64, 3)
        for _ in range(scattered):
            # A prior may be far too wide in some parameters and right in others.
            widths = random.choice([2, 1, 1, 0.2, 0.04, 0.01], size=(count, size))
            points = prior.mean + prior.sd * widths * random.normal(size=(count, size))
            # Reflected, not clipped: a bound is often a dead spot.
            points = np.where(points < region.low, 2 * region.low - points, points)
            groups.append(np.where(points > region.high, 2 * region.high - points, points))
        # A product can need one factor tiny and another huge, with either sign.
        sizes = 10 ** random.uniform(-3.5, 1.5, size=(32, size))
        signs = np.where(region.low < 0, random.choice([-1, 1], size=sizes.shape), 1)
        groups.insert(3, prior.sd * sizes * np.where(region.high > 0, signs, -1))
    return [points.clip(region.low, region.high) for points in groups]
