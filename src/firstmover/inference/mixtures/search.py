"""The fit of followers who differ: many starts for the types, and checked integrals for spreads."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import (
    Estimates,
    estimate,
    on_spike,
    with_too_few,
)
from firstmover.inference.mixtures.labelling import nearest_to_prior, reported
from firstmover.inference.newton.loop import maximise
from firstmover.inference.newton.objective import Objective
from firstmover.inference.newton.region import region_of
from firstmover.inference.prior import Prior
from firstmover.models.independent import Independent
from firstmover.models.mixtures.panel import MATCHED, Panel
from firstmover.numerics.blocks import put
from firstmover.numerics.linear import diagonal_matrices, diagonals, finite_or, inverses, times
from firstmover.numerics.points import Floats

#: Starts for each type past the first, in each of up to `_BATCHES`; and beside a guess.
_STARTS, _BATCHES, _FRESH_STARTS = 16, 4, 2
#: The search goes on until this many starts have reached its best maximum.
_REPEATS = 3
#: The starts of a long log see about this many answers, and the best few then see them all.
_SAMPLE, _FINALISTS = 4000, 6
#: The same, where each answer needs an integral of its own.
_SLOW_SAMPLE = 250
#: Two rough maxima this near in value are one.
_SAME, _SAME_WITH_SPREADS = 0.02, 0.5
#: Every other start first climbs with this little of the prior, which could hide a maximum.
_WEAK = 0.05
_PLACINGS = 8
#: A variance this many times what it would be if the other parameters were known.
_TIED = 1e7
#: The levels of the rule that are tried in turn, for up to two spreads and for more.
_LEVELS = (2, 3, 5, 7), (3, 4, 5, 7)


class Search(NamedTuple):
    """How the fit of the first path went."""

    tried: int = 1
    reached: int = 1
    #: What the last refinement of the rule changed: the log-likelihood, the estimates in standard
    #: errors, and those errors as a share of themselves.
    gaps: tuple[float, float, float] = (0.0, 0.0, 0.0)
    #: Those gaps as a multiple of what the fit aims at.
    inexactness: float = 0.0
    #: Of the finest rule that was needed.
    level: int = MATCHED


class MixtureFit(NamedTuple):
    model: Panel
    prior: Prior
    estimates: Estimates
    search: Search

    def with_fixed_nodes(self) -> Panel:
        """The likelihood, smooth and as exact as the fit's own near the estimate."""
        return self.model.fixed_at(self.estimates.estimate, np.zeros(1, int), self.search.level)


class _Peaks(NamedTuple):
    """Rough maxima, (paths, starts, ...)."""

    theta: Floats
    log_likelihood: Floats
    log_posterior: Floats


@np.errstate(all="ignore")
def estimate_mixture(
    model: Panel, prior: Prior, guess: Floats | None = None
) -> tuple[Estimates, Search]:
    """Fit each path. With a `guess`, try few other starts and do not check the integrals."""
    spec, paths = model.spec, np.arange(len(model.observations))
    if not model.observations.any() or not len(prior.mean):
        return estimate(model, prior), Search()
    starts = _Starts(model, prior)
    if guess is not None:
        fresh = starts.drawn(_FRESH_STARTS * (model.types.count - 1), seed=model.answers.rows)
        peaks = climbed(model, prior, np.hstack([guess[:, None], fresh]), starts.least)
        best = peaks.theta[paths, peaks.log_posterior.argmax(axis=1)]
        fit = estimate(model.fixed_at(best, paths, 1), prior, best)
        return reported(spec, prior, _off_spikes(model, prior, fit)), Search()

    peaks, tried, reached = _search(model, prior, starts)
    order = np.argsort(-peaks.log_posterior, axis=1)
    theta, likelihoods = (x[paths[:, None], order] for x in peaks[:2])
    fit, search = _refined(model, prior, theta[:, 0], starts.least)
    # The likelihood has the last word, unless its favourite is a spike or runs off without end.
    rivals = 1 + np.argsort(-likelihoods[0, 1:])[:2]
    for rank in rivals if len(paths) == 1 else ():
        if likelihoods[0, rank] > fit.log_likelihood[0] - 1 and _differs(
            theta[:, rank], fit, spec, prior
        ):
            rival, its_search = _refined(model, prior, theta[:, rank], starts.least)
            if (
                rival.status[0] == Status.OK
                and rival.log_likelihood[0] > fit.log_likelihood[0] + 1e-3
            ):
                fit, search = rival, its_search
    fit = _off_spikes(model, prior, fit)
    search = Search() if (fit.status == Status.TOO_FEW).all() else search
    return reported(spec, prior, fit), search._replace(tried=tried, reached=reached)


class _Starts:
    """Points around the fit of followers who are all alike, on the scale of one answer's error."""

    def __init__(self, model: Panel, prior: Prior) -> None:
        self.model, self.prior, self.region = model, prior, region_of(model.spec)
        types, size = model.types, len(model.spec.individual.free)
        self._means, self._spreads = types.slopes[:, :size], types.slopes[0, size:]
        # What one type holds fixed and another leaves free counts as free, with the latter's prior.
        shares = self._means.sum(axis=0) / np.maximum(self._means.sum(axis=(0, 2)), 1)[:, None]
        centre = types.split(prior.mean)[0][:, :size].mean(axis=0)
        one = Prior(centre, np.maximum(shares @ prior.sd, 1e-8 * (1 + abs(centre))))
        pooled = estimate(Independent(model.answers._replace(spec=model.spec.individual)), one)
        self.centre, loose = pooled.mode, diagonal_matrices(one.sd**-2.0)
        information = (pooled.precision - loose) / np.maximum(model.observations, 1)[:, None, None]
        self.precision = information + loose
        self.unit = diagonals(self.precision)[:, types.which] ** -0.5
        #: A spread of 0 is a stationary point, so a search for one starts at least this high.
        self.least = np.where(self._spreads.any(axis=0), 0.05 * self.unit @ self._spreads, -np.inf)

    def first(self) -> Floats:
        """(paths, 1, θ): the best of a few guesses at the spreads, or the game's first guess."""
        model, paths = self.model, np.arange(len(self.centre))
        own = np.tile(self.prior.mean, (len(paths), 1, 1))
        if model.types.count > 1:
            return own
        sizes = [own[:, 0] @ self._spreads.T, 0.5 * self.unit, 2 * self.unit]
        tried = self._with(self.centre[:, None, None], np.stack(sizes, axis=1))
        tried = self._allowed(np.hstack([own, tried]))
        flat, each = np.concatenate(tried), paths.repeat(tried.shape[1])
        values = model.at_level(0).log_likelihood(flat, each)
        return tried[paths, finite_or(values, -np.inf).reshape(len(paths), -1).argmax(axis=1), None]

    def drawn(self, count: int, seed: int) -> Floats:
        """(paths, count, θ)"""
        random, types = np.random.default_rng(seed), self.model.types
        typed = (self._means != self._means[0]).any(axis=(0, 2))
        z = random.normal(size=(count, types.count, len(typed))) * typed
        z *= random.choice([0.5, 1, 2], size=(count, 1, 1)) / np.sqrt(max(typed.sum(), 1))
        kept = np.broadcast_to(typed, self.centre.shape)
        values, ways = np.linalg.eigh(finite_or(inverses(self.precision, kept=kept), 0.0))
        root = (ways * np.sqrt(values.clip(0))[:, None]) @ ways.mT
        means = self.centre[:, None, None] + (z @ root[:, None]) * typed
        sizes = self.unit[:, None] * random.uniform(0.2, 1, size=(count, 1))
        return self._allowed(self._with(means, sizes))

    def _with(self, means: Floats, spreads: Floats) -> Floats:
        """θ with equal shares, from means (paths, n, types, m) and spreads (paths, n, spreads)."""
        uses = self._means.sum(axis=(0, 1))
        theta = np.einsum("pnkm,kmt->pnt", means, self._means) / np.maximum(uses, 1)
        rest = (uses == 0) & ~self._spreads.any(axis=0)
        return theta + spreads @ self._spreads + rest * self.prior.mean

    def _allowed(self, theta: Floats) -> Floats:
        """Reflected into the bounds, since a bound is often a dead spot."""
        low, high = self.region.low, self.region.high
        flat = theta.reshape(-1, theta.shape[-1])
        flat = np.where(flat < low, 2 * low - flat, np.where(flat > high, 2 * high - flat, flat))
        return self.region.restore(flat, self.prior.sd + 0 * flat).reshape(theta.shape)


def _search(model: Panel, prior: Prior, starts: _Starts) -> tuple[_Peaks, int, int]:
    """The best maxima of the whole log, how many starts were tried, and how many found the best."""
    types, part = model.types.count, model
    answers = len(model.histories.owners) * model.histories.length
    most = _SAMPLE if model.exact else _SLOW_SAMPLE
    if answers > 2 * most:
        part = model.sample(max(model.size * most // answers, 40 * types))
    part = part.rough()
    points, batches = starts.first(), []
    for seed in range(_BATCHES if types > 1 else 1):
        count = _STARTS * min(types - 1, 4) // (2 if model.spreads else 1)
        points = np.hstack([points, starts.drawn(count, seed)[:, points.shape[1] :]])
        if points.shape[1] > 1:
            points[:, 1::2] = climbed(part, prior, points[:, 1::2], starts.least, _WEAK).theta
        batches.append(climbed(part, prior, points, starts.least))
        peaks, points = _Peaks(*map(np.hstack, zip(*batches, strict=True))), points[:, :0]
        behind = peaks.log_posterior.max(axis=1, keepdims=True) - peaks.log_posterior
        reached = (behind < (_SAME_WITH_SPREADS if model.spreads else _SAME)).sum(axis=1)
        if reached.min() >= _REPEATS:
            break
    tried = peaks.theta.shape[1]
    if part is not model:
        peaks = climbed(model.rough(), prior, _finalists(peaks), starts.least)
    return peaks, tried, int(reached[0])


def _finalists(peaks: _Peaks) -> Floats:
    order = np.argsort(-peaks.log_posterior, axis=1)
    values = np.take_along_axis(peaks.log_posterior, order, axis=1)
    repeated = ~(np.diff(values, axis=1, prepend=np.inf) < -_SAME)
    count = min(int((~repeated).sum(axis=1).max(initial=1)), _FINALISTS)
    chosen = np.take_along_axis(order, np.argsort(repeated, axis=1, kind="stable"), axis=1)
    return np.take_along_axis(peaks.theta, chosen[:, :count, None], axis=1)


def climbed(
    model: Panel, prior: Prior, points: Floats, least: Floats, prior_weight: float = 1.0
) -> _Peaks:
    """A rough maximum from each point (paths, starts, θ). Nodes are placed anew until it stays."""
    spec, (paths, count, size) = model.spec, points.shape
    region, owners = region_of(spec), np.arange(paths).repeat(count)
    theta = nearest_to_prior(spec, prior, points.reshape(-1, size))
    going, found = np.arange(len(theta)), None
    for _ in range(_PLACINGS if model.adaptive else 2):
        start = np.maximum(theta[going], least[owners[going]]).clip(region.low, region.high)
        own = model.fixed_at(start, owners[going], 0)
        objective = Objective(
            own, prior, region, np.arange(len(going)), np.full(len(going), prior_weight)
        )
        reached = maximise(objective, objective.at(start), rough=True)
        found = found or deepcopy(reached)
        put(found, going, reached)
        moved = _distance(reached.theta - theta[going], reached.information) > size
        theta[going] = reached.theta
        if not (going := going[~reached.converged | (moved & model.adaptive)]).size:
            break
    assert found is not None
    theta = nearest_to_prior(spec, prior, theta)
    values = finite_or(np.where(region.holds(theta), found.log_likelihood, -np.inf), -np.inf)
    # A search that never settled may be on its way up a spike, which has no top.
    settled = found.converged.reshape(paths, count)
    values = np.where(
        settled | ~settled.any(axis=1, keepdims=True), values.reshape(paths, count), -np.inf
    )
    theta = theta.reshape(points.shape)
    return _Peaks(theta, values, values - prior.penalty(theta))


def _refined(model: Panel, prior: Prior, theta: Floats, least: Floats) -> tuple[Estimates, Search]:
    """The full fit near θ. With spreads, its status comes from a coarse rule."""
    if not model.spreads:
        return estimate(model, prior, theta), Search()
    paths = np.arange(len(theta))
    for _ in range(3):
        coarse = model.fixed_at(theta, paths, MATCHED).at_level(int(model.spreads <= 2))
        fit = estimate(coarse, prior, theta)
        stuck = fit.estimate < least
        if stuck.any():
            stuck &= diagonals(coarse.observed(fit.estimate, paths)[2]) < 0
        far = _distance(fit.estimate - theta, fit.precision) > theta.shape[1]
        theta = np.where(stuck, 4 * least, fit.estimate)
        if not ((far.any() and model.adaptive) or stuck.any()):
            break
    levels = _LEVELS[model.spreads > 2]
    for level in levels:
        fit, search = _with_more_nodes(model.fixed_at(fit.estimate, paths, level), prior, fit)
        if level > levels[0]:
            fit = _without_ties(model, prior, fit)
            if search.inexactness <= 1:
                break
    return fit, search


def _off_spikes(model: Panel, prior: Prior, fit: Estimates) -> Estimates:
    """However long the log, one type can sit on a single answer with no noise at all."""
    spike = on_spike(model.spec, prior, fit)
    fit = fit._replace(
        status=np.where(spike, np.minimum(fit.status, Status.SEPARATED), fit.status),
        loose=fit.loose | spike[:, None],
    )
    return with_too_few(model.at_level(0), prior, fit) if spike.any() else fit


def _without_ties(model: Panel, prior: Prior, fit: Estimates) -> Estimates:
    """A coarse rule's error can pass for information, as on a spread that only adds to the noise.

    Under a fine rule such parameters have a huge variance, though each alone is well measured.
    """
    variances = diagonals(fit.covariance)
    inflated = ~(abs(variances) * diagonals(fit.precision) < _TIED)
    tied = inflated & ~(abs(variances) < (30 * prior.sd) ** 2)
    wrong = tied.any(axis=1) & (fit.status == Status.OK) & ~fit.on_bound.any(axis=1)
    if not wrong.any():
        return fit
    far = (abs(fit.estimate - fit.mode) > 30 * prior.sd).any(axis=1)
    at_mode = model.log_likelihood(fit.mode, np.arange(len(wrong)))
    return fit._replace(
        status=np.where(wrong, np.where(far, Status.SEPARATED, Status.UNIDENTIFIED), fit.status),
        log_likelihood=np.where(wrong, at_mode, fit.log_likelihood),
        estimate=np.where(wrong[:, None], fit.mode, fit.estimate),
        covariance=np.where(wrong[:, None, None], inverses(fit.precision), fit.covariance),
        loose=fit.loose | (tied & wrong[:, None]),
    )


def _with_more_nodes(model: Panel, prior: Prior, fit: Estimates) -> tuple[Estimates, Search]:
    """The fit moved to the maximum under a finer rule, and how far that was."""
    region, ok, loose = region_of(model.spec), fit.status == Status.OK, np.diag(prior.sd**-2.0)
    objective = Objective(model, prior, region, np.arange(len(ok)), 1.0 - ok)
    found = maximise(objective, objective.at(fit.estimate), rough=True)
    covariance = inverses(found.information + ~ok[:, None, None] * loose)
    mode = region.restore(fit.mode + found.theta - fit.estimate, prior.sd + 0 * fit.mode)
    information = found.information.copy()
    # The mode moves with the maximum only if the prior does not hold them far apart.
    apart = np.flatnonzero(_distance(found.theta - fit.mode, fit.precision) * ok > 1)
    if apart.size:
        posterior = Objective(model, prior, region, apart, np.ones(len(apart)))
        own = maximise(posterior, posterior.at(fit.mode[apart]), rough=True)
        mode[apart], information[apart] = own.theta, own.information
    finer = fit._replace(
        estimate=found.theta,
        covariance=covariance,
        log_likelihood=found.log_likelihood,
        mode=mode,
        precision=finite_or(information, 0.0) + loose,
        on_bound=region.on_bound(found.theta),
    )
    before, errors = (np.sqrt(diagonals(x.covariance)) for x in (fit, finer))
    # Near a spread of 0 the likelihood is flat, and its curvature says little in any case.
    vague = fit.loose | (finer.estimate - region.low < 2 * errors)
    gaps = (
        finer.log_likelihood - fit.log_likelihood,
        np.where(vague, 0.0, (finer.estimate - fit.estimate) / errors),
        np.where(vague, 0.0, before / errors - 1),
    )
    value, moved, changed = (float(abs(np.nan_to_num(gap)).max()) for gap in gaps)
    worst = max(value / _value_tolerance(model), moved / 0.1, changed / 0.07)
    return finer, Search(gaps=(value, moved, changed), inexactness=worst, level=model.level)


def _value_tolerance(model: Panel) -> float:
    """Each follower's error is its own, so they add up as a square root. A grid does better."""
    return (5e-4, 3e-3, 0.05)[min(model.spreads, 3) - 1] * max(model.size, 100) ** 0.5


def _differs(theta: Floats, fit: Estimates, spec: Spec, prior: Prior) -> bool:
    ordered = [nearest_to_prior(spec, prior, x) for x in (fit.mode, fit.estimate)]
    return all(_distance(theta - x, fit.precision)[0] > 1 for x in ordered)


def _distance(moves: Floats, precision: Floats) -> Floats:
    """Squared, in standard errors."""
    return (moves * times(precision, moves)).sum(axis=1)
