"""The belief that allows for drift, jumps, shocks, bad rounds and a cost of the wrong shape.

It is a mixture of the Gaussians in a bank of filters. Its state is θ in the coming round, and then
the weights of the shape.
"""

import numpy as np

from firstmover.beliefs.protocol import Belief, Luck
from firstmover.beliefs.time.filters import SHAPE, Bank
from firstmover.beliefs.time.tracking import Tracked, has_changed
from firstmover.beliefs.trusting import Trusting
from firstmover.followers import Follower, follower_of
from firstmover.game import Spec
from firstmover.inference.newton.region import region_of
from firstmover.inference.sampling import MARGIN, Possible, balanced_normals
from firstmover.lazy import cached_property
from firstmover.numerics.linear import (
    diagonal_matrices,
    diagonals,
    gram,
    identity,
    inverses,
    product,
    ridged,
    shortened,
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
        self, tracked: Tracked, plain: Trusting, paths: Indices | None = None, damped: bool = False
    ) -> None:
        """`paths` says which of the tracked paths each of the problems in `plain` has."""
        self.tracked, self._plain, self._size = tracked, plain, plain.mean.shape[1]
        self._paths = np.arange(len(plain.mean)) if paths is None else paths
        frame, bank = tracked.frame, tracked.bank
        self._weights = _damped(bank) if damped else bank.weights
        self._drifts = bank.drift(frame.scales)
        self._means = bank.mean.copy()
        self._means[..., : self._size] += frame.anchor[:, None]
        # Options have a shock each, of which only the differences count.
        self._shock_units = frame.units * (0.5**0.5 if plain.spec.options else 1)

    def for_each(self, plain: Trusting) -> "Doubting":
        """A single path's belief, for each of the problems in `plain`."""
        return Doubting(self.tracked, plain, np.zeros(len(plain.mean), int))

    @property
    def spec(self) -> Spec:
        return self._plain.spec

    @property
    def plain(self) -> Trusting:
        return self._plain

    def damped(self) -> "Doubting":
        return Doubting(self.tracked, self._plain, self._paths, damped=True)

    @cached_property
    def mean(self) -> Floats:
        mean = self._average(self._means)[self._paths]
        anywhere = np.ones((len(mean), 1), bool)
        return self._allowed(mean[:, None], self.plain.mean[:, None], lambda _: anywhere)[:, 0]

    @cached_property
    def centre(self) -> Floats:
        """The θ round which the filters take answers to be linear in the state."""
        moved, anchor = has_changed(self.tracked.bank)[self._paths, None], self.tracked.frame.anchor
        return np.where(moved, self.mean[:, : self._size], anchor[self._paths])

    @cached_property
    def precision(self) -> Floats:
        bank, gaps = self.tracked.bank, self._means - self._average(self._means)[:, None]
        between = (gaps * self._weights[..., None]).mT @ gaps
        within = self._average(bank.covariance) + self._moved(self._average(self._drifts))
        return inverses(between + within)[self._paths]

    @cached_property
    def drift(self) -> Floats | None:
        return self._moved(self._average(self._drifts))[self._paths]

    def draws(self, streams: Streams, count: int, possible: Possible) -> Floats:
        """The plain belief's draws, each moved and stretched to fit one of the filters."""
        plain, paths, chosen = self.plain, self._paths[:, None], self._chosen(streams, count)
        theta = plain.draws(streams, count, possible)
        white = stacked(whitener(ridged(unstacked(inverses(plain.precision)))))
        more = balanced_normals(streams.child(2**20), count, self._means.shape[2] - self._size)
        normals = np.concatenate([(theta - plain.mean[:, None]) @ white.mT, more], axis=2)
        filters, back = np.unique(paths * self._weights.shape[1] + chosen, return_inverse=True)
        path, own = np.divmod(filters, self._weights.shape[1])
        covariances = self.tracked.bank.covariance[path, own]
        diagonals(covariances)[...] += (
            self._drifts[path, own, None] * self.tracked.frame.scales.movement[path]
        )
        roots, states = _roots(covariances), self._means[paths, chosen]
        back = back.reshape(chosen.shape)
        if back.size * roots[0].size < 2**22 or len(roots) > back.size / 8:
            states += (roots[back] @ normals[..., None])[..., 0]
        else:
            for index, root in enumerate(roots):
                states[back == index] += normals[back == index] @ root.T
        return self._allowed(states, theta, possible)

    def luck(self, streams: Streams, count: int) -> Luck:
        frame, bank = self.tracked.frame, self.tracked.bank
        chosen = self._paths[:, None], self._chosen(streams, count)
        sd = np.sqrt((bank.shock(frame.scales) * bank.noise)[chosen])
        normals = balanced_normals(streams.child(2**20 + 1), count, frame.units.shape[1])
        shock = normals * sd[..., None] * self._shock_units[self._paths, None]
        noise = (bank.noise * (frame.noise / frame.allowed_for)[:, None])[chosen]
        # The noise is itself only estimated.
        spread = np.sqrt(2 / bank.freedom[chosen]) * streams.child(2**20 + 2).normal(count).T
        return Luck(shock.transpose(2, 0, 1), np.sqrt(noise * np.exp(spread)))

    def parameters(self, settings: Floats, states: Floats, which: Indices) -> tuple[Floats, Floats]:
        frame, paths = self.tracked.frame, self._paths[which]
        features = frame.shape.features(settings, paths)
        weights = states[self._size :].reshape(*features.shape[:2], *states.shape[1:])
        if weights.ndim == 5 and weights.shape[4] == features.shape[3] == 1:
            curves = weights[..., 0].transpose(0, 2, 3, 1) @ features[:, :, :, 0].swapaxes(1, 2)
        else:
            curves = np.einsum("ck...,ck...->c...", weights, features)
        units = frame.units[paths].T[(..., *[None] * (states.ndim - 2))]
        tilt = np.zeros((len(units), *curves.shape[1:]))
        for index, curve in zip(frame.shape.tilts, curves, strict=True):
            tilt[index] += units[index] * curve
        return states[: self._size], tilt

    def factors(
        self, follower: Follower, settings: Floats, followers: int, which: Indices
    ) -> tuple[Floats, ...]:
        frame, bank, paths = self.tracked.frame, self.tracked.bank, self._paths[which]
        theta, tilt = self.parameters(settings, self.mean[which].T[..., None], which)
        noise = (frame.noise * self._average(bank.noise))[paths, None]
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
            spread = shock * gram(
                transpose(factor[:, self._size :] * self._shock_units[paths].T[..., None])
            )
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
        """θ in the coming round, and its 95% interval: each (problems, parameters)."""
        from scipy.special import ndtr

        frame, region = self.tracked.frame, region_of(self.spec)
        means, variances = frame.parameters(self.tracked.bank)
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
        """Over the filters."""
        flat = values.reshape(*self._weights.shape, -1)
        return (self._weights[:, None] @ flat).reshape(len(values), *values.shape[2:])

    def _moved(self, variance: Floats) -> Floats:
        return diagonal_matrices(variance[:, None] * self.tracked.frame.scales.movement)

    def _chosen(self, streams: Streams, count: int) -> Indices:
        """(problems, count): filters in proportion to their weights, alike for mirrored draws."""
        half = -(-count // 2)
        shares = (np.arange(half) + streams.child(2**20 + 3).uniform()[:, None]) / half
        edges = self._weights.cumsum(axis=1)[self._paths, None, :-1]
        return np.tile((shares[..., None] > edges).sum(axis=2), 2)[:, :count]

    def _allowed(self, states: Floats, plain: Floats, possible: Possible) -> Floats:
        """With any θ that is not allowed, or only just, taken back towards a `plain` one."""
        region, theta = region_of(self.spec), states[..., : self._size]
        theta[...] = theta.clip(
            *((plain + (x - plain) / MARGIN) for x in (region.low, region.high))
        )
        for share in 0.5, 0.5, 0.5, 0.0:
            pushed = (plain + MARGIN * (theta - plain)).clip(region.low, region.high)
            if (good := region.holds(pushed) & possible(pushed)).all():
                break
            theta[...] = np.where(good[..., None], theta, plain + share * (theta - plain))
        return states


def _damped(bank: Bank) -> Floats:
    """The filters' weights, with the odds between them squared.

    Else a policy pays round after round to rule out a jump that one history in a hundred holds.
    The odds of a wrong shape are hardly damped: only an experiment can reveal one.
    """
    weights, shapes = bank.weights, SHAPE[bank.assumption]
    alike = shapes[:, :, None] == shapes[:, None]
    within = weights**_DAMPING / times(alike, weights**_DAMPING).clip(1e-300)
    damped = within * times(alike, weights) ** _SHAPE_DAMPING
    return damped / damped.sum(axis=1, keepdims=True)


def _roots(covariances: Floats) -> Floats:
    """L with L L' = Σ, lower triangular unless rounding has made Σ indefinite."""
    try:
        return np.asarray(np.linalg.cholesky(stacked(ridged(unstacked(covariances), 1e-10))))
    except np.linalg.LinAlgError:
        sd = np.sqrt(abs(diagonals(covariances)))[..., None] + 1e-150
        values, ways = np.linalg.eigh(covariances / sd / sd.mT)
        return sd * ways * np.sqrt(values.clip(0))[:, None]
