"""The belief that allows for drift, jumps, shocks, bad rounds and a cost of the wrong shape.

It is a mixture of the Gaussians in a bank of filters. Its state is θ in the coming round, and then
the weights of the shape.
"""

import numpy as np

from firstmover.beliefs.protocol import Belief, LevelEffects, RoundEffects
from firstmover.beliefs.time.filters import SHAPE, Bank
from firstmover.beliefs.time.tracking import Tracked, has_changed
from firstmover.beliefs.trusting import Trusting
from firstmover.followers import Follower, follower_of
from firstmover.game import Spec
from firstmover.inference.newton.region import region_of
from firstmover.inference.sampling import MARGIN, Possible, anywhere, balanced_normals
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import blocks
from firstmover.numerics.linear import (
    diagonal_matrices,
    diagonals,
    finite_or,
    gram,
    identity,
    inverses,
    product,
    ridged,
    shortened,
    square_roots,
    stacked,
    times,
    transpose,
    unstacked,
    whitener,
)
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams

#: With more options or responses than this, the filters would take too long.
MOST_TILTS = 64
_DAMPING, _SHAPE_DAMPING = 2, 1.2


def can_doubt(spec: Spec) -> bool:
    return len(spec.free) > 0 and not spec.best_response and follower_of(spec).tilts <= MOST_TILTS


class Doubting(Belief):
    def __init__(
        self,
        tracked: Tracked,
        plain: Trusting,
        paths: Indices | None = None,
        levels: LevelEffects | None = None,
        damped: bool = False,
    ) -> None:
        """`paths` says which of the tracked paths each of the problems in `plain` has."""
        self.tracked, self._plain, self._size = tracked, plain, plain.mean.shape[1]
        self._paths, self._levels = np.arange(len(plain.mean)) if paths is None else paths, levels
        frame, self.bank = tracked.frame, tracked.bank.confirmed()
        self._weights = _damped(self.bank) if damped else self.bank.weights
        self._drifts = self.bank.drift(frame.scales)
        self._means = self.bank.mean.copy()
        self._means[..., : self._size] += frame.anchor[:, None]
        self._offsets = 0 * plain.mean if levels is None else levels.offsets
        #: Each problem's θ in the plain fit to all rounds but the bad ones.
        self.anchor = self._within_bounds(frame.anchor[self._paths] + self._offsets)
        # Options have a shock each, of which only the differences count.
        units = frame.units * (0.5**0.5 if plain.spec.options else 1)
        #: (paths, tilts, shocks): the tilt that each of a round's shocks makes.
        self._shocks = (
            diagonal_matrices(units) if frame.ways is None else units[..., None] * frame.ways
        )

    @property
    def spec(self) -> Spec:
        return self._plain.spec

    @property
    def plain(self) -> Trusting:
        return self._plain

    def damped(self) -> "Doubting":
        return Doubting(self.tracked, self._plain, self._paths, self._levels, damped=True)

    @cached_property
    def mean(self) -> Floats:
        mean = self._average(self._means)[self._paths]
        mean[:, : self._size] += self._offsets
        return self._allowed(mean[:, None], anywhere)[:, 0]

    @cached_property
    def centre(self) -> Floats:
        moved = has_changed(self.bank)[self._paths, None]
        return np.where(moved, self.mean[:, : self._size], self.anchor)

    @cached_property
    def covariance(self) -> Floats:
        """(paths, state, state): of what all levels share."""
        gaps = self._means - self._average(self._means)[:, None]
        between = (gaps * self._weights[..., None]).mT @ gaps
        return between + self._average(self.bank.covariance) + self._drift

    @cached_property
    def precision(self) -> Floats:
        if self._levels is None:
            return inverses(self.covariance)[self._paths]
        return inverses(self._plus(self.covariance, self._levels.covariance))

    @cached_property
    def drift(self) -> Floats | None:
        return self._plus(self._drift, 0.0 if self._levels is None else self._levels.drift)

    def draws(self, streams: Streams, count: int, possible: Possible) -> Floats:
        """Move and stretch each of the plain belief's draws to fit one of the filters."""
        plain, paths, chosen = self.plain, self._paths[:, None], self._chosen(streams, count)
        theta, size = plain.draws(streams, count, possible), self._means.shape[2]
        white = stacked(whitener(ridged(unstacked(inverses(plain.precision)))))
        more = size - self._size * (self._levels is None)
        more_normals = balanced_normals(streams.child(2**20), count, more)
        normals = np.concatenate([(theta - plain.mean[:, None]) @ white.mT, more_normals], axis=2)
        filters, back = np.unique(paths * self._weights.shape[1] + chosen, return_inverse=True)
        path, own = np.divmod(filters, self._weights.shape[1])
        covariances, movement = self.bank.covariance[path, own], self.tracked.frame.scales.movement
        diagonals(covariances)[...] += self._drifts[path, own, None] * movement[path]
        roots, states, back = (
            square_roots(covariances),
            self._means[paths, chosen],
            back.reshape(chosen.shape),
        )
        if len(back) > 1 and (back == back[0]).all():
            states += (normals[..., :size].swapaxes(0, 1) @ roots[back[0]].mT).swapaxes(0, 1)
        else:
            for part in blocks(len(back), count * size**2 // 32):
                states[part] += (roots[back[part]] @ normals[part, :, :size, None])[..., 0]
        if self._levels is not None:
            errors = normals[..., size:] @ square_roots(self._levels.covariance).mT
            states[..., : self._size] += self._offsets[:, None] + errors
        return self._allowed(states, possible)

    def round_effects(self, streams: Streams, count: int) -> RoundEffects:
        frame, bank = self.tracked.frame, self.bank
        chosen = self._paths[:, None], self._chosen(streams, count)
        sd = np.sqrt((bank.shock(frame.scales) * bank.noise)[chosen])
        normals = balanced_normals(streams.child(2**20 + 1), count, self._shocks.shape[2])
        shock = (normals * sd[..., None]) @ self._shocks[self._paths].mT
        noise = (bank.noise * (frame.noise * frame.design.marginal / frame.allowed_for)[:, None])[
            chosen
        ]
        # The noise is itself only estimated.
        spread = np.sqrt(2 / bank.freedom[chosen]) * streams.child(2**20 + 2).normal(count).T
        return RoundEffects(shock.transpose(2, 0, 1), np.sqrt(noise * np.exp(spread)))

    def parameters(self, settings: Floats, states: Floats, which: Indices) -> tuple[Floats, Floats]:
        frame, paths, rest = self.tracked.frame, self._paths[which], [None] * (states.ndim - 2)
        features = frame.shape.features(settings, paths)
        weights = states[self._size :].reshape(*features.shape[:2], *states.shape[1:])
        if weights.ndim == 5 and weights.shape[4] == features.shape[3] == 1:
            curves = weights[..., 0].transpose(0, 2, 3, 1) @ features[:, :, :, 0].swapaxes(1, 2)
        else:
            curves = np.einsum("ck...,ck...->c...", weights, features)
        units = frame.units[paths].T[(..., *rest)]
        tilt = np.zeros((len(units), *curves.shape[1:]))
        for index, curve in zip(frame.shape.tilts, curves, strict=True):
            tilt[index] += units[index] * curve
        if self._levels is not None and self._levels.tilts is not None:
            tilt += self._levels.tilts[:, which][(..., *rest)]
        return states[: self._size], tilt

    def factors(
        self, follower: Follower, settings: Floats, followers: int, which: Indices
    ) -> tuple[Floats, ...]:
        frame, bank, paths = self.tracked.frame, self.bank, self._paths[which]
        theta, tilt = self.parameters(settings, self.mean[which].T[..., None], which)
        noise = (frame.noise * frame.design.contrasts * self._average(bank.noise))[paths, None]
        shock = self._average(bank.shock(frame.scales) * bank.noise)[paths, None]
        features, factors = frame.shape.features(settings, paths), []
        for factor in follower.factors(settings, theta, tilt=tilt):
            factor = factor * np.sqrt(followers / noise)
            if not factor[:, self._size :].any():
                none = np.zeros((len(factor), frame.shape.size, *factor.shape[2:]))
                factors.append(np.concatenate([factor[:, : self._size], none], axis=1))
                continue
            factor = shortened(factor)
            # A shock that all of the round's followers share limits what any number can tell.
            felt = product(factor[:, self._size :], unstacked(self._shocks[paths])[..., None])
            spread = shock * gram(transpose(felt))
            factor = product(whitener(spread + identity(spread)), factor)
            tilts = (factor[:, self._size :] * frame.units[paths].T[..., None])[
                :, frame.shape.tilts
            ]
            curves = tilts[:, :, None] * features
            batch = np.broadcast_shapes(curves.shape[3:], factor.shape[2:])
            own = np.broadcast_to(factor[:, : self._size], (len(factor), self._size, *batch))
            factors.append(np.concatenate([own, curves.reshape(len(factor), -1, *batch)], axis=1))
        return tuple(factors)

    @np.errstate(all="ignore")
    def now(self) -> tuple[Floats, Floats, Floats]:
        """Return the shared θ in the coming round, and its 95% interval: each (problems, θ)."""
        from scipy.special import ndtr

        frame, region = self.tracked.frame, region_of(self.spec)
        means, variances = frame.parameters(self.bank)
        sds = np.sqrt(
            variances + self._drifts[..., None] * frame.scales.movement[:, None, : self._size]
        )
        mean = self._average(means)
        reach = 7 * np.sqrt(self._average(sds**2 + (means - mean[:, None]) ** 2))
        ends = np.stack([mean, mean])
        for _ in range(20):
            below = (self._weights[..., None] * ndtr((ends[:, :, None] - means) / sds)).sum(axis=2)
            reach = reach / 2
            ends += np.where(below < np.array([0.025, 0.975])[:, None, None], reach, -reach)
        estimate, low, high = (x[self._paths].clip(region.low, region.high) for x in (mean, *ends))
        return estimate, np.minimum(low, estimate), np.maximum(high, estimate)

    def _average(self, values: Floats) -> Floats:
        """Average over the filters."""
        flat = values.reshape(*self._weights.shape, -1)
        return (self._weights[:, None] @ flat).reshape(len(values), *values.shape[2:])

    @cached_property
    def _drift(self) -> Floats:
        return diagonal_matrices(
            self._average(self._drifts)[:, None] * self.tracked.frame.scales.movement
        )

    def _plus(self, shared: Floats, own: Floats | float) -> Floats:
        """Add a covariance of each problem's θ to one of its path's state."""
        found = shared[self._paths]
        found[:, : self._size, : self._size] += own
        return found

    def _chosen(self, streams: Streams, count: int) -> Indices:
        """Draw filters by their weights, alike for mirrored draws: (problems, count)."""
        half = -(-count // 2)
        shares = (np.arange(half) + streams.child(2**20 + 3).uniform()[:, None]) / half
        edges = self._weights.cumsum(axis=1)[self._paths, None, :-1]
        return np.tile((shares[..., None] > edges).sum(axis=2), 2)[:, :count]

    def _within_bounds(self, theta: Floats) -> Floats:
        # A reference level is 0 whatever the bounds.
        region, plain = region_of(self.spec), self.plain.mean
        return theta.clip(np.minimum(region.low, plain), np.maximum(region.high, plain))

    def _allowed(self, states: Floats, possible: Possible) -> Floats:
        """Take any θ that is not allowed, or only just, back towards the anchor."""
        region, theta, anchor = (
            region_of(self.spec),
            states[..., : self._size],
            self.anchor[:, None],
        )
        low, high = ((x - anchor) / MARGIN for x in (region.low, region.high))
        low, high = anchor + low.clip(max=0), anchor + high.clip(0)
        if self._levels is not None and (back := theta.clip(low, high) - theta).any():
            # A level's values err together, so the others follow one that a bound holds.
            covariance = self._levels.covariance
            theta += finite_or(back / diagonals(covariance)[:, None], 0.0) @ covariance
        theta[...] = theta.clip(low, high)
        for share in 0.5, 0.5, 0.5, 0.0:
            pushed = (anchor + MARGIN * (theta - anchor)).clip(region.low, region.high)
            if (good := region.holds(pushed) & possible(pushed)).all():
                break
            theta[...] = np.where(good[..., None], theta, anchor + share * (theta - anchor))
        return states


def _damped(bank: Bank) -> Floats:
    """Return the filters' weights, with the odds between them squared.

    Else a policy pays round after round to rule out a jump that one history in a hundred holds.
    The odds of a wrong shape are hardly damped: only an experiment can reveal one.
    """
    weights, shapes = bank.weights, SHAPE[bank.assumption]
    alike = shapes[:, :, None] == shapes[:, None]
    within = weights**_DAMPING / times(alike, weights**_DAMPING).clip(1e-300)
    damped = within * times(alike, weights) ** _SHAPE_DAMPING
    return damped / damped.sum(axis=1, keepdims=True)
