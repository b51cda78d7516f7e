"""From a posterior over all levels to a belief about each context's own parameters."""

from dataclasses import dataclass

import numpy as np

from firstmover.beliefs.level_doubt import Doubts
from firstmover.beliefs.protocol import Luck
from firstmover.beliefs.trusting import Trusting
from firstmover.followers import Follower
from firstmover.game import Spec
from firstmover.inference.levels.borrowing import Borrowed, swings
from firstmover.inference.prior import Prior
from firstmover.inference.sampling import MARGIN, Possible, balanced_normals
from firstmover.models.layout import Layout
from firstmover.numerics.linear import diagonals, inverses
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams

#: Of a reference level's value, which is known.
_NO_VARIANCE = 1e-200
_MULTIPLIED = ("lognormal", "poisson", "negative_binomial")


class LevelPosterior:
    """A Gaussian over the long vector, and with `doubts`, over how far it has moved by now."""

    def __init__(
        self, layout: Layout, prior: Prior, borrowed: Borrowed, doubts: Doubts | None = None
    ) -> None:
        self.layout, self.prior, self.spec = layout, prior, layout.spec
        self.values, self.covariance = borrowed.values.copy(), borrowed.covariance
        size, (count, width) = len(layout.constant), layout.shape
        #: What all levels share, by slot: a shift, its covariance, and one round's drift.
        self.shift, self.excess, self.drift = np.zeros(size), *np.zeros((2, size, size))
        #: What each block's covariance gains from a course of its own.
        self.own_excess, own_drift = np.zeros((count, width, width)), np.zeros((size, size))
        if doubts and (shared := doubts.shared):
            at = np.ix_(doubts.slots, doubts.slots)
            self.shift[doubts.slots] = shared.start + shared.moves[-1]
            self.excess[at], self.drift[at] = shared.excess + shared.drift, shared.drift
        if doubts and (own := doubts.own) and own.moves.any():
            columns = np.array([layout.varying[slot][1] for slot in doubts.own_slots])
            own_drift[np.ix_(doubts.own_slots, doubts.own_slots)] = own.drift
            self.values[: layout.inner].reshape(count, width)[:, columns] += (
                own.start + own.moves[:, -1]
            )
            self.own_excess[:, columns[:, None], columns] = own.excess + own.drift
        self.drift = self.drift + own_drift
        self.swings = swings(layout, borrowed)
        self.excesses = self.own_excess + self.swings @ self.swings.mT

    def marginals(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each value in the long vector."""
        layout, variances = self.layout, self.covariance.diagonal()
        variances[: layout.inner] += diagonals(self.excesses).ravel()
        means = (self.values + self.shift[layout.slots]).clip(layout.low, layout.high)
        return means, (variances + np.diag(self.excess)[layout.slots]).clip(0)

    def mean(self, positions: Indices) -> Floats:
        """(contexts, slots), for the `positions` of some contexts."""
        layout, means = self.layout, self.values[positions.T] + self.shift
        low, high = (
            bound[self.spec.free] for bound in (self.spec.parameters.low, self.spec.parameters.high)
        )
        return np.where(layout.references[positions.T], means, means.clip(low, high))

    def trusting(self, contexts: Floats) -> Trusting:
        positions, layout, inverse = self.positions(contexts), self.layout, self.covariance
        inner, level, columns, border = self._split(positions)
        outer = np.setdiff1d(np.arange(len(positions)), inner)
        covariance = np.tile(self.excess, (positions.shape[1], 1, 1))
        covariance[:, outer[:, None], outer] += inverse.border[border[:, :, None], border[:, None]]
        if layout.inner:
            own = (inverse.blocks + self.excesses)[level][:, columns[:, None], columns]
            across = inverse.across[level[:, None, None], columns[:, None], border[:, None]]
            covariance[:, inner[:, None], inner] += own
            covariance[:, inner[:, None], outer] += across
            covariance[:, outer[:, None], inner] += across.mT
        diagonals(covariance)[:] += _NO_VARIANCE
        mean = self.mean(positions)
        sd, change = self.prior.sd + 0 * mean, np.full(len(mean), np.inf)
        return Trusting(self.spec, mean, mean, inverses(covariance, 1e-10), sd, change)

    def joint_draws(self, contexts: Floats, count: int) -> Floats:
        """(contexts, count, slots). All parts of a plan get the same draws of what they share."""
        positions, inverse = self.positions(contexts), self.covariance
        inner, level, columns, border = self._split(positions)
        random = np.random.default_rng(0)
        shared = inverse.border_white.T @ _mirrored(random, (len(inverse.border), count))
        moved = np.tile(
            _root(self.excess) @ _mirrored(random, (len(positions), count)), (len(border), 1, 1)
        )
        moved[:, np.setdiff1d(np.arange(len(positions)), inner)] += shared[border]
        if len(inner):
            half = Streams(level).normal(len(columns), count // 2).transpose(2, 0, 1)
            own = _root((inverse.within + self.own_excess)[level]) @ np.concatenate(
                [half, -half], axis=2
            )
            own += self.swings[level] @ _mirrored(random, (self.swings.shape[2], count))
            moved[:, inner] += (own - inverse.slopes[level] @ shared)[:, columns]
        mean = self.mean(positions)[:, None]
        low, high = (
            bound[self.spec.free] for bound in (self.spec.parameters.low, self.spec.parameters.high)
        )
        # As in every draw, the very edge of a parameter's range is left out.
        return mean + moved.mT.clip(
            np.minimum(low - mean, 0) / MARGIN, np.maximum(high - mean, 0) / MARGIN
        )

    def draws(self, streams: Streams) -> Floats:
        """(long vector, streams), of a posterior without doubts."""
        layout, inverse, values = self.layout, self.covariance, self.values[:, None]
        border = inverse.border_white.T @ streams.normal(len(inverse.border))
        own = inverse.white.mT @ streams.normal(*layout.shape) - inverse.slopes @ border
        moved = np.vstack([own.reshape(layout.inner, len(streams)), border])
        return values + moved.clip(
            *((x[:, None] - values) / MARGIN for x in (layout.low, layout.high))
        )

    def positions(self, contexts: Floats) -> Indices:
        actions = np.zeros((len(self.spec.actions.names), contexts.shape[1]))
        return self.layout.positions(np.vstack([actions, contexts]))

    def _split(self, positions: Indices) -> tuple[Indices, Indices, Indices, Indices]:
        """The slots in the blocks, each context's block, their columns; and the other positions."""
        inner, width = self.layout.inner, max(self.layout.shape[1], 1)
        slots = np.flatnonzero(positions[:, 0] < inner)
        level = positions[slots[0]] // width if len(slots) else positions[0, :0]
        return (
            slots,
            level,
            positions[slots, 0] % width,
            np.delete(positions, slots, axis=0).T - inner,
        )


@dataclass(frozen=True, eq=False)
class DoubtingLevels:
    """A belief whose state is a context's θ in the coming round."""

    now: Trusting
    plain: Trusting
    #: The covariance of one round's drift, and of the tilt that its shocks amount to.
    one_round: Floats
    shock: Floats
    #: The covariance of the rest of a round's shock to θ.
    twist: Floats
    #: What a tilt must be without shocks, to give the mean response that there is with them.
    lift: Floats

    @classmethod
    def of(
        cls, now: LevelPosterior, plain: Trusting, doubts: Doubts, contexts: Floats
    ) -> "DoubtingLevels":
        spec, tilts = now.spec, len(doubts.residuals.tilt_scores)
        shared = np.zeros((tilts, tilts)) if doubts.shock is None else doubts.shock
        # A tilt for each of two options moves their odds twice.
        own, lift = (
            np.full(tilts, doubts.noise.variance / (2 if spec.options else 1)),
            np.zeros(tilts),
        )
        for name, elements, *_ in spec.distributions:
            if name == "lognormal":
                lift[elements] = (own + np.diag(shared))[elements] / 2
            elif name in _MULTIPLIED:
                own[elements], lift[elements] = (
                    np.log1p(own[elements]),
                    np.diag(shared)[elements] / 2,
                )
        twist = np.zeros(now.drift.shape)
        if doubts.shared is not None:
            twist[np.ix_(doubts.slots, doubts.slots)] = doubts.caution * doubts.shared.twist
        shock = doubts.caution * shared + np.diag(own)
        return cls(now.trusting(contexts), plain, now.drift, shock, twist, lift)

    @property
    def spec(self) -> Spec:
        return self.now.spec

    @property
    def mean(self) -> Floats:
        return self.now.mean

    @property
    def precision(self) -> Floats:
        return self.now.precision

    @property
    def drift(self) -> Floats | None:
        return (
            np.broadcast_to(self.one_round, self.precision.shape) if self.one_round.any() else None
        )

    def damped(self) -> "DoubtingLevels":
        return self

    def draws(self, streams: Streams, count: int, possible: Possible) -> Floats:
        return self.now.draws(streams, count, possible)

    def luck(self, streams: Streams, count: int) -> Luck:
        if not self.shock.any():
            return Luck()
        tilts = len(self.shock)
        normals = balanced_normals(streams.child(1000), count, tilts + len(self.twist))
        shocks = normals[..., :tilts] @ _root(self.shock).T
        twists = normals[..., tilts:] @ _root(self.twist).T
        centre = np.zeros(len(self.shock))
        for name, elements, *_ in self.spec.distributions:
            centre[elements] = -np.diag(self.shock)[elements] / 2 * (name in _MULTIPLIED)
        return Luck((shocks + centre).transpose(2, 0, 1), twist=twists.transpose(2, 0, 1))

    def parameters(
        self, settings: Floats, states: Floats, which: Indices
    ) -> tuple[Floats, Floats | None]:
        return states, self.lift.reshape(-1, *[1] * (states.ndim - 1)) if self.lift.any() else None

    def factors(
        self, follower: Follower, settings: Floats, followers: int, which: Indices
    ) -> tuple[Floats, ...]:
        """A round teaches less when its followers share a shock."""
        if not self.shock.any():
            return self.now.factors(follower, settings, followers, which)
        theta, size = self.mean[which].T[..., None], self.mean.shape[1]
        found = []
        for factor in follower.factors(settings, theta, tilt=np.zeros((len(self.shock), 1, 1))):
            felt = np.einsum("at...,t->a...", factor[:, size:] ** 2, np.diag(self.shock))
            found.append(factor[:, :size] * np.sqrt(followers / (1 + followers * felt))[:, None])
        return tuple(found)


def _root(covariance: Floats) -> Floats:
    """R with R R' equal to a covariance that may be singular."""
    unit = np.sqrt(np.where(diagonals(covariance) > 0, diagonals(covariance), 1.0))
    sizes, axes = np.linalg.eigh(covariance / unit[..., None] / unit[..., None, :])
    return unit[..., None] * axes * np.sqrt(sizes.clip(0))[..., None, :]


def _mirrored(random: np.random.Generator, shape: tuple[int, int]) -> Floats:
    half = random.standard_normal((shape[0], shape[1] // 2))
    return np.hstack([half, -half])
