"""The plain model: independent answers, from followers who all share one θ."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from firstmover.followers import PLAIN, Accuracy, OptionWeights, follower_of
from firstmover.game import Spec
from firstmover.game.symbolic.structure import structure
from firstmover.lazy import cached_property
from firstmover.models.answers import Answers, gathered
from firstmover.models.protocol import Point
from firstmover.numerics.blocks import blocks, on_all_cores
from firstmover.numerics.points import Floats, Indices

#: From settings, θ, responses and weighted counts, with a batch of (points, rows).
_OfBlock = Callable[[Floats, Floats, Floats, Floats], tuple[Floats, ...]]


class Independent:
    def __init__(self, answers: Answers, accuracy: Accuracy = Accuracy.FINE) -> None:
        self.answers, self.spec, self.size = answers, answers.spec, answers.rows
        self.follower = follower_of(self.spec, accuracy)
        self.observations = answers.counts.sum(axis=(0, 2))
        self.linear, self.smooth = self.spec.parameter_degree <= 1, is_smooth(self.spec)
        self.exact = self.follower.exact_density

    def log_likelihood(self, theta: Floats, paths: Indices) -> Floats:
        def of_block(settings: Floats, theta: Floats, responses: Floats, counts: Floats) -> tuple:
            return (_total(self.follower.log_density(settings, theta, responses), counts),)

        return self._sum(of_block, theta, paths, 1)[0]

    def at(self, theta: Floats, paths: Indices, weights: OptionWeights = PLAIN) -> Point:
        def of_block(settings: Floats, theta: Floats, responses: Floats, counts: Floats) -> tuple:
            logs, scores, factors = self.follower.derivatives(settings, theta, responses, weights)
            information = sum(summed_gram(factor, counts.sum(axis=0)) for factor in factors)
            return _total(logs, counts), _total(scores, counts).T, information

        return Point(theta, *self._sum(of_block, theta, paths, theta.shape[1]))

    def curvature(self, theta: Floats, paths: Indices) -> Floats:
        def of_block(settings: Floats, theta: Floats, responses: Floats, counts: Floats) -> tuple:
            bends = self.follower.curvature(settings, theta, responses, counts)
            return (_total(bends[None], counts.any(axis=0, keepdims=True).astype(float)).T,)

        (first, second), matrices = self.follower.pairs, np.zeros(theta.shape + theta.shape[1:])
        if len(first):
            (bends,) = self._sum(of_block, theta, paths, len(first))
            matrices[:, first, second] = matrices[:, second, first] = bends
        return matrices

    def score_covariance(self, theta: Floats, clusters: np.ndarray | None) -> Floats:
        size, meat = len(theta), np.zeros((len(theta),) * 2)
        sums = np.zeros((0 if clusters is None else clusters.max() + 1, size))
        for rows in blocks(self.size, (self.follower.footprint + len(self.answers.counts)) * size):
            _, settings, responses, counts, _, _, weights = self.answers.take(rows)
            scores = self.follower.derivatives(settings, theta[:, None, None], responses).scores
            scores = np.where(counts[:, None] > 0, scores, 0.0) * (
                1 if weights is None else weights
            )
            if clusters is None:
                meat += summed_gram(scores * np.sqrt(counts[:, None]), np.ones(counts.shape[1:]))[0]
            else:
                np.add.at(sums, clusters[rows], (scores * counts[:, None]).sum(axis=(0, 2)).T)
        return meat + sums.T @ sums

    def sample(self, size: int) -> "Independent":
        rows = np.sort(np.random.default_rng(0).choice(self.size, size, replace=False))
        return Independent(self.answers.take(rows))

    def rough(self) -> "Independent":
        return self if self.exact else Independent(self.answers, Accuracy.ROUGH)

    @cached_property
    def _gathered(self) -> tuple[Floats, Floats, Floats]:
        answers = self.answers
        if not self.exact and answers.counts.shape[:2] == (1, 1) and not self.spec.distributions:
            # Answers to one setting share its integral.
            answers = gathered(answers, 0 * answers.rounds)
        return answers.settings, answers.responses, answers.weighted

    def _sum(self, of_block: _OfBlock, theta: Floats, paths: Indices, width: int) -> list[Floats]:
        """Over the rows, block by block. Each row needs `width` times the follower's footprint."""
        settings, responses, counts = self._gathered
        footprint = (self.follower.footprint + len(counts)) * max(width, 1) // 2
        stretches, sums = blocks(counts.shape[-1], footprint), []
        for points in blocks(len(theta), footprint * counts.shape[-1]):
            own = paths[points] if self.answers.paths > 1 else slice(None)
            where = theta[points].T[..., None]

            def of_rows(rows: slice, own: Indices | slice = own, where: Floats = where) -> tuple:
                parts = (x[..., own, rows] for x in (responses, counts))
                return of_block(settings[:, own, rows], where, *parts)

            found = on_all_cores(of_rows, stretches)
            totals = [sum(others, first) for first, *others in zip(*found, strict=True)]
            sums.append([x if len(x) > 1 else x.repeat(where.shape[1], axis=0) for x in totals])
        return [np.concatenate(parts) for parts in zip(*sums, strict=True)]


@lru_cache(maxsize=64)
def is_smooth(spec: Spec) -> bool:
    marked = {"theta": spec.parameters.low < spec.parameters.high}
    return structure(spec.program.graph, [spec.program.follower_cost], marked).smooth


def _total(values: Floats, counts: Floats) -> Floats:
    """Over the slots and the rows. What nobody answered may be undefined, and counts for 0."""
    counts = counts[:, None] if values.ndim > counts.ndim else counts
    total = np.einsum("s...r,s...r->...", values, counts)
    if np.isfinite(total).all():
        return total
    return np.where(counts > 0, values * counts, 0.0).sum(axis=(0, -1))


def summed_gram(factor: Floats, followers: Floats) -> Floats:
    """(points, parameters, parameters), from (any, parameters, points, rows or 1)."""
    followers = followers if factor.shape[-1] > 1 else followers.sum(axis=-1, keepdims=True)
    if not followers.all():
        factor = np.where(followers > 0, factor, 0.0)
    if followers.shape[-1] == 1:
        rows = factor[..., 0].transpose(2, 1, 0)
        return followers[..., None] * (rows @ rows.swapaxes(1, 2))
    weighted = (factor * followers).transpose(0, 2, 1, 3)
    return (weighted @ factor.transpose(0, 2, 3, 1)).sum(axis=0)
