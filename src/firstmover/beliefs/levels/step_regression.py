"""A level's parameters over time, as a regression on step functions: a start, drift and a jump.

The likelihood is taken as quadratic, so the posterior is Gaussian. Its normal equations are sums
over the rounds from each step on, and need no loop over time. That is what makes thousands of
levels affordable. Every array has a leading axis of levels, here called paths.
"""

from typing import NamedTuple

import numpy as np

from firstmover.numerics.arrow import whitened
from firstmover.numerics.linear import diagonal_matrices, diagonals
from firstmover.numerics.points import Floats, Indices

#: A jump's likely sizes, in standard errors of one round.
_JUMP_SIZES = np.array([1.5, 6.0, 40.0])
#: As multiples of a first guess's sd: the most for a unit of change, and for a jump's prior sd.
_COARSEST, _LARGEST = 1 / 6, 2.0
#: A jump's Bayes factor is at most this many times that of one a round later.
_CONFIRMED = 20.0


class Quadratic(NamedTuple):
    """The information and score of the rounds from each one on, and the prior of the start."""

    #: (paths, rounds, r, r) and (paths, rounds, r)
    information: Floats
    scores: Floats
    #: (paths, r, r) and (paths, r): the prior's precision, and its gradient at no shift.
    precision: Floats
    gradient: Floats

    @classmethod
    def of(
        cls, information: Floats, scores: Floats, precision: Floats, gradient: Floats
    ) -> "Quadratic":
        """Sum each round's own information and score from that round on."""
        information, scores = (x[:, ::-1].cumsum(axis=1)[:, ::-1] for x in (information, scores))
        return cls(information, scores, precision, gradient)

    def take(self, paths: Indices | slice | list[int]) -> "Quadratic":
        return Quadratic(*(part[paths] for part in self))


class Steps(NamedTuple):
    """Each is a standard normal amount of its direction, from its round on."""

    #: (paths or 1, count) and (paths or 1, count, r)
    rounds: Indices
    directions: Floats

    def __or__(self, other: "Steps") -> "Steps":
        paths = max(len(self.rounds), len(other.rounds))
        one, other = self.spread(paths), other.spread(paths)
        rounds = np.hstack([one.rounds, other.rounds])
        return Steps(rounds, np.hstack([one.directions, other.directions]))

    def spread(self, paths: int) -> "Steps":
        rounds = np.broadcast_to(self.rounds, (paths, self.rounds.shape[1]))
        return Steps(rounds, np.broadcast_to(self.directions, (paths, *self.directions.shape[1:])))

    def take(self, paths: Indices | slice) -> "Steps":
        return self if len(self.rounds) == 1 else Steps(self.rounds[paths], self.directions[paths])

    def scaled(self, variance: float) -> "Steps":
        if not variance:
            return no_steps(self.directions.shape[2])
        return Steps(self.rounds, np.sqrt(variance) * self.directions)


def unit_of_change(information: Floats, sd: Floats) -> Floats:
    """Return one round's standard error, unless that is vast, as for a price that hardly moved."""
    return np.minimum(np.where(information > 0, information, np.inf) ** -0.5, _COARSEST * sd)


def no_steps(size: int) -> Steps:
    return Steps(np.zeros((1, 0), int), np.zeros((1, 0, size)))


def jump_steps(rounds: Indices, covariance: Floats) -> Steps:
    """Return a jump on each path, whose parameters move apart, with these variances."""
    return Steps(
        rounds[:, None].repeat(covariance.shape[1], axis=1), diagonal_matrices(covariance**0.5)
    )


def drift_steps(times: Floats, directions: Floats, most: int) -> Steps:
    """Return a random walk along each of `directions` (d, r), of variance 1 in a unit of time."""
    starts = stretches(len(times), most)
    middles = np.add.reduceat(times, starts) / np.diff(starts, append=len(times))
    steps = np.sqrt(np.diff(middles))[:, None, None] * directions
    return Steps(
        starts[None, 1:].repeat(len(directions), axis=1), steps.reshape(1, -1, directions.shape[1])
    )


def stretches(rounds: int, most: int) -> Indices:
    """Return where each of at most `most` stretches starts. Late rounds each have their own."""
    if rounds <= most:
        return np.arange(rounds)
    single = most // 3
    ages = np.append(np.arange(1, single), np.geomspace(single, rounds, most - single + 1))
    return np.unique(rounds - np.maximum(ages.round(), np.arange(1, most + 1)).astype(int))


class StepRegression:
    """The posterior of a start and of some steps."""

    def __init__(self, quadratic: Quadratic, steps: Steps) -> None:
        self.quadratic, self.size = quadratic, quadratic.scores.shape[2]
        paths = np.arange(len(quadratic.scores))[:, None]
        start = Steps(np.zeros((1, self.size), int), np.eye(self.size)[None])
        self.steps = rounds, ways = (start | steps).spread(len(paths))
        self._cross = np.einsum("pcij,pcj->pci", quadratic.information[paths, rounds], ways)
        products = self._cross @ ways.mT
        self.precision = np.where(rounds[:, :, None] >= rounds[:, None], products, products.mT)
        self.precision[:, : self.size, : self.size] += quadratic.precision
        diagonals(self.precision)[:, self.size :] += 1
        self.gradient = (quadratic.scores[paths, rounds] * ways).sum(axis=2)
        self.gradient[:, : self.size] += quadratic.gradient

    def solve(self) -> "StepRegression":
        diagonals(self.precision)[:] *= 1 + 1e-12
        self.white = whitened(self.precision)
        self.amounts = (self.white.mT @ (self.white @ self.gradient[..., None]))[..., 0]
        return self

    def by_drift(self, count: int, variances: Floats) -> Floats:
        """Return the log marginal likelihood if the last `count` steps had each of `variances`."""
        cut = len(self.gradient.T) - count
        diagonals(self.precision)[:, :cut] *= 1 + 1e-12
        white = whitened(self.precision[:, :cut, :cut])
        half, known = white @ self.precision[:, :cut, cut:], white @ self.gradient[:, :cut, None]
        fixed = (known**2).sum(axis=(1, 2)) / 2 + np.log(diagonals(white)).sum(axis=1)
        rest = self.precision[:, cut:, cut:] - np.eye(count) - half.mT @ half
        sizes, axes = np.linalg.eigh(np.nan_to_num(rest))
        squares = (axes.mT @ (self.gradient[:, cut:, None] - half.mT @ known)) ** 2
        grown = 1 + sizes.clip(0)[..., None] * variances
        return fixed[:, None] + (squares * variances / grown - np.log(grown)).sum(axis=1) / 2

    @property
    def start(self) -> Floats:
        return self.amounts[:, : self.size]

    def moves(self, chosen: slice | None = None) -> Floats:
        """Return the sum of the steps, or of those `chosen`, by each round: (paths, rounds, r)."""
        taken = np.arange(self.size, self.amounts.shape[1])[chosen or slice(None)]
        rounds, ways = self.steps.rounds[:, taken], self.steps.directions[:, taken]
        amounts = self.amounts[:, taken]
        moves = np.zeros(self.quadratic.scores.shape)
        np.add.at(moves, (np.arange(len(moves))[:, None], rounds), amounts[..., None] * ways)
        return moves.cumsum(axis=1)

    def covariance(self, first: int = 0, last: int | None = None) -> Floats:
        """Return the covariance of the sum of some steps. The start counts as the first r."""
        half = self.white[:, :, first:last] @ self.steps.directions[:, first:last]
        return half.mT @ half

    def freedom(self) -> float:
        """Return how many parameters the steps are worth, over all paths."""
        return float((1 - (self.white[:, :, self.size :] ** 2).sum(axis=1)).sum())

    def best_jump(self, unit: Floats, sd: Floats, among: Indices) -> tuple[Floats, Indices, Floats]:
        """Return the log Bayes factor of one more jump, its likeliest round and its variances.

        One parameter may jump, or all at once. `unit` (paths, r) is what one round says of each,
        and `sd` is that of their first guesses.
        It comes in one of the rounds `among`.
        """
        later, (rounds, ways) = self.quadratic, self.steps
        information, after = (
            later.information[:, among],
            among[:, None, None] >= rounds[:, None, None],
        )
        shared = np.where(after, information @ ways.mT[:, None], self._cross.mT[:, None])
        shape = shared.shape
        shared = shared.reshape(len(shared), -1, shape[3])
        scores = later.scores[:, among] - (shared @ self.amounts[..., None]).reshape(shape[:3])
        half = (shared @ self.white.mT).reshape(shape)
        information = information - np.einsum("ptic,ptjc->ptij", half, half)
        scale = unit_of_change(unit, sd)[:, None]
        scores, information = scores * scale, information * scale[..., None] * scale[:, :, None]

        factors, variances = [], []
        for size in _JUMP_SIZES:
            grown = 1 + size**2 * diagonals(information).clip(0)
            factors.append((size**2 * scores**2 / grown - np.log(grown)) / 2)
            variances.append(size**2 * np.eye(self.size))
            if self.size > 1:
                white = whitened(np.eye(self.size) + size**2 * information)
                squares = (np.einsum("ptij,ptj->pti", white, scores) ** 2).sum(axis=2)
                factor = size**2 * squares / 2 + np.log(diagonals(white)).sum(axis=2)
                factors.append(factor[..., None])
                variances.append(np.full((1, self.size), size**2))
        logs = np.nan_to_num(np.concatenate(factors, axis=2), nan=0.0)
        odds = np.exp(logs - logs.max(axis=2, keepdims=True))
        by_round = np.logaddexp.reduce(logs, axis=2) - np.log(logs.shape[2])
        best = by_round[:, :-1].argmax(axis=1)
        chosen = odds[np.arange(len(odds)), best]
        variance = chosen @ np.concatenate(variances) / chosen.sum(axis=1, keepdims=True)
        variance = np.minimum(variance * scale[:, 0] ** 2, (_LARGEST * sd) ** 2)
        # A single round may be an offer or a slip, so the rounds after it must show the jump too.
        confirmed = np.minimum(by_round[:, :-1], np.log(_CONFIRMED) + by_round[:, 1:])
        return np.logaddexp.reduce(confirmed, axis=1) - np.log(len(among)), among[best], variance
