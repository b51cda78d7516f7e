"""The likelihood of a log in which θ differs from row to row, with the rows' levels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firstmover.followers import Follower, follower_of
from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.models.answers import answers_of
from firstmover.models.layout import Layout
from firstmover.numerics.arrow import Arrow
from firstmover.numerics.blocks import blocks
from firstmover.numerics.points import Floats, Indices


class Point(NamedTuple):
    values: Floats
    log_likelihood: float
    gradient: Floats
    #: The expected information.
    information: Arrow


@dataclass(frozen=True, eq=False)
class Levelled:
    """`values` is the long vector of `layout`. Arrays end in an axis of rows."""

    layout: Layout
    follower: Follower
    settings: Floats
    responses: Floats
    counts: Floats
    positions: Indices
    #: What each row's log density counts for.
    weights: Floats
    #: Added to each row's θ: what has drifted, jumped or been shocked since the log began.
    offsets: Floats | None = None
    #: The likelihood is the mean of those at θ + jitter and θ − jitter. That stands for an integral
    #: over what is uncertain in θ, without which the noise would be estimated too low.
    jitter: Floats | None = None
    #: Whether `score_products` is already over clusters.
    sums_its_clusters = False

    @classmethod
    def of(cls, spec: Spec, log: Log, layout: Layout | None = None) -> "Levelled":
        layout, answers = layout or Layout(spec, log), answers_of(spec, log)
        return cls(
            layout,
            follower_of(answers.spec),
            answers.settings[:, 0],
            answers.responses[:, :, 0],
            log.counts,
            layout.positions(log.settings),
            np.ones(log.rows) if log.weights is None else log.weights,
        )

    def weighted(self, factors: Floats) -> "Levelled":
        return replace(self, weights=self.weights * factors)

    def theta(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """(slots, rows)"""
        theta = values[self.positions[:, rows]]
        return theta if self.offsets is None else self._inside(theta + self.offsets[:, rows], rows)

    def stretches(self) -> list[slice]:
        width = (self.follower.footprint + len(self.counts)) * len(self.positions) // 4
        return blocks(len(self.weights), width) if len(self.weights) else []

    def log_densities(self, values: Floats) -> Floats:
        """Each row's part of the log-likelihood."""
        found = np.zeros(len(self.weights))
        for rows, settings, theta, responses, counts in self._pieces(values):
            found[rows] += counted(self.follower.log_density(settings, theta, responses), counts)
        return found

    def log_likelihood(self, values: Floats) -> float:
        return float(self.log_densities(values).sum())

    def at(self, values: Floats) -> Point:
        total, gradient, information = 0.0, np.zeros(len(values)), self.layout.zeros()
        for rows, settings, theta, responses, counts in self._pieces(values):
            logs, scores, factors = self.follower.derivatives(settings, theta, responses)
            total += counted(logs, counts).sum()
            np.add.at(gradient, self.positions[:, rows].ravel(), counted(scores, counts).ravel())
            for factor in factors:
                self._add_gram(information, factor, counts.sum(axis=0), rows)
        return Point(values, float(total), gradient, information)

    def curvature(self, values: Floats) -> Arrow:
        """The observed information, less the expected."""
        excess, pairs = self.layout.zeros(), self.follower.pairs.T.tolist()
        for rows, settings, theta, responses, counts in self._pieces(values) if pairs else ():
            bends = self.follower.curvature(settings, theta, responses, counts)
            bends = np.where(counts.any(axis=0), bends, 0.0)
            for (first, second), amounts in zip(pairs, bends, strict=True):
                self._add(excess, first, second, amounts, rows)
        return excess

    def sharpness(self, values: Floats) -> Floats:
        """For each row: the most that it knows of any parameter, as value² / variance."""
        found = []
        for _, settings, theta, _, counts in self._pieces(values):
            factors = self.follower.factors(settings, theta)
            information = sum((factor**2).sum(axis=0) for factor in factors)
            found.append(
                counted((information * theta**2).max(axis=0)[None], counts.sum(axis=0)[None])
            )
        return np.concatenate(found)

    def scores(self, values: Floats) -> Iterator[tuple[slice, Floats]]:
        """For each stretch of rows, one follower's weighted scores: (answers, slots, rows)."""
        for rows, settings, theta, responses, counts in self._pieces(values):
            scores = self.follower.derivatives(settings, theta, responses).scores
            yield rows, np.where(counts[:, None] > 0, scores, 0.0) * self.weights[rows]

    def score_products(self, values: Floats) -> Arrow:
        """The sum of the outer products of each follower's score."""
        products = self.layout.zeros()
        for rows, scores in self.scores(values):
            factor = scores * np.sqrt(self.counts[:, None, rows])
            self._add_gram(products, factor, np.ones(factor.shape[-1]), rows)
        return products

    def _pieces(self, values: Floats) -> Iterator[tuple[slice, Floats, Floats, Floats, Floats]]:
        for rows in self.stretches():
            theta, counts = self.theta(values, rows), self.counts[:, rows] * self.weights[rows]
            settings, responses = self.settings[:, rows], self.responses[..., rows]
            if self.jitter is None:
                yield rows, settings, theta, responses, counts
                continue
            for moved in (theta + self.jitter[:, rows], theta - self.jitter[:, rows]):
                yield rows, settings, moved, responses, counts / 2

    def _inside(self, theta: Floats, rows: slice) -> Floats:
        spec = self.layout.spec
        low, high = spec.parameters.low[spec.free, None], spec.parameters.high[spec.free, None]
        return np.where(
            self.layout.references[self.positions[:, rows]], theta, theta.clip(low, high)
        )

    def _add_gram(self, total: Arrow, factor: Floats, followers: Floats, rows: slice) -> None:
        """Add F'F, for each row's factor F: (any, slots, rows)."""
        factor = np.broadcast_to(factor, (*factor.shape[:2], len(followers)))
        if not followers.all():
            factor = np.where(followers > 0, factor, 0.0)
        weighted, layout = factor * followers, self.layout
        constant = np.flatnonzero(layout.constant >= 0)
        at = layout.constant[constant] - layout.inner
        total.corner[np.ix_(at, at)] += (weighted[:, constant] @ factor[:, constant].mT).sum(axis=0)
        felt = np.asarray(factor.any(axis=(0, 2)))
        others = constant[felt[constant]].tolist()
        for slot in (slot for slot in layout.varying if felt[slot]):
            others.append(slot)
            for other in others:
                amounts = np.einsum("ar,ar->r", weighted[:, slot], factor[:, other])
                self._add(total, slot, other, amounts, rows)

    def _add(self, total: Arrow, first: int, second: int, amounts: Floats, rows: slice) -> None:
        """Add each row's amount where two slots meet, on both sides of the diagonal."""
        inner, (_, size, border) = self.layout.inner, total.coupling.shape
        one, other = self.positions[first, rows], self.positions[second, rows]
        for left, right in ((one, other), (other, one))[: 1 + (first != second)]:
            if right[0] >= inner and left[0] >= inner:
                np.add.at(
                    total.corner.reshape(-1), (left - inner) * border + right - inner, amounts
                )
            elif right[0] >= inner:
                np.add.at(total.coupling.reshape(-1), left * border + (right - inner), amounts)
            elif left[0] < inner:
                np.add.at(total.blocks.reshape(-1), left * size + right[0] % size, amounts)


def counted(values: Floats, counts: Floats) -> Floats:
    """Each row's total over its answers. What nobody answered may be undefined, and adds 0."""
    counts = counts[:, None] if values.ndim > counts.ndim else counts
    products = values * counts
    if not counts.all():
        products = np.where(counts > 0, products, 0.0)
    return products[0] if len(products) == 1 else products.sum(axis=0)
