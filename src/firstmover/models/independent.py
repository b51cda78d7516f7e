"""The likelihood of independent answers. Each row reads its θ from the layout's long vector."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from firstmover.followers import PLAIN, Accuracy, OptionWeights, follower_of
from firstmover.game import Spec
from firstmover.game.symbolic.structure import structure
from firstmover.models.answers import Answers, gathered, shifted
from firstmover.models.layout import Layout
from firstmover.models.protocol import Point
from firstmover.numerics.blocks import blocks, on_all_cores
from firstmover.numerics.points import Floats, Indices

#: A long log is summed in this many parts, on as many cores as there are.
_PARTS = 4
_FEW_SLOTS = 6


class Piece(NamedTuple):
    """Some rows of the log at some points. Arrays end in (points, rows), or broadcast to that."""

    points: slice
    rows: slice
    settings: Floats
    theta: Floats
    responses: Floats
    #: With the weights.
    counts: Floats


class Independent:
    def __init__(
        self, answers: Answers, layout: Layout | None = None, accuracy: Accuracy = Accuracy.FINE
    ) -> None:
        """Without a `layout`, all rows share one θ."""
        self.answers, self.spec, self.size = answers, answers.spec, answers.rows
        self.layout, self.follower = layout or Layout(self.spec), follower_of(self.spec, accuracy)
        self.observations = answers.counts.sum(axis=(0, 2))
        self.smooth = is_smooth(self.spec)
        canonical = getattr(self.follower, "canonical", False) and self.smooth
        self.linear = self.spec.parameter_degree <= 1 or canonical
        self.exact = self.follower.exact_density
        #: (slots, rows): where each row finds its θ. Empty if all rows share one.
        rows = slice(None if self.layout.tables else 0)
        self.positions = self.layout.positions(answers.settings[:, 0, rows])
        self._places = self._places_in_blocks()
        self._sigma: Floats | None = None
        self._summed = answers
        #: Each (slots, rows): what an earlier stage's error adds to a score in a sandwich.
        self.extra_scores: list[Floats] = []
        alike = not self.layout.tables and answers.offsets is None
        if (
            alike
            and not (self.exact or self.spec.distributions)
            and answers.counts.shape[:2] == (1, 1)
        ):
            # Answers to one setting share its integral.
            self._summed = gathered(answers, 0 * answers.rounds)

    def adjusted(
        self, weights: Floats | float = 1.0, offsets: Floats | None = None
    ) -> "Independent":
        """Return a model whose rows count `weights` times as much, with `offsets` added to θ."""
        found, own = copy(self), self.answers.weights
        found.answers = found._summed = self.answers._replace(
            weights=weights * (np.ones(self.size) if own is None else own),
            offsets=None if offsets is None else offsets[:, None],
        )
        return found

    def averaged(self, shifts: Floats) -> "Independent":
        """Return the mean of the log-likelihoods at each row's sigma points, θ ± `shifts`."""
        found = copy(self)
        found._sigma = shifts[:, None]
        return found

    def log_likelihood(self, theta: Floats, paths: Indices) -> Floats:
        def add(piece: Piece, total: Floats) -> None:
            total[piece.points] += _total(self.follower.log_density(*piece[2:5]), piece.counts)

        return self._sum(add, theta, paths, 1, lambda: [np.zeros(len(theta))])[0]

    def at(self, theta: Floats, paths: Indices, weights: OptionWeights = PLAIN) -> Point:
        layout = self.layout
        constant = np.flatnonzero(layout.constant >= 0) if layout.varying else slice(None)

        def add(piece: Piece, total: Floats, gradient: Floats, information: Floats) -> None:
            logs, scores, factors = self.follower.derivatives(*piece[2:5], weights)
            total[piece.points] += _total(logs, piece.counts)
            sums = _total(scores[:, constant], piece.counts).T
            gradient[piece.points, layout.constant[constant]] += sums
            for slot in layout.varying:
                amounts = by_row(scores[:, slot], piece.counts)[0]
                np.add.at(gradient[0], self.positions[slot, piece.rows], amounts)
            for factor in factors:
                self._add_gram(information, factor, piece)

        def zeros() -> list[Floats]:
            return [np.zeros(len(theta)), np.zeros(theta.shape), layout.algebra.zeros(len(theta))]

        return Point(theta, *self._sum(add, theta, paths, len(layout.constant), zeros))

    def curvature(self, theta: Floats, paths: Indices) -> Floats:
        algebra, pairs, at = self.layout.algebra, self.follower.pairs, self.layout.constant
        constant = np.asarray((at[pairs] >= 0).all(axis=0))
        first, second = at[pairs[:, constant]] - algebra.inner

        def add(piece: Piece, excess: Floats) -> None:
            bends = self.follower.curvature(*piece[2:])[None]
            answered = piece.counts.any(axis=0, keepdims=True).astype(float)
            corner, sums = algebra.corner(excess)[piece.points], _total(bends, answered).T
            corner[:, first, second] += sums[:, constant]
            corner[:, second, first] += sums[:, constant] * (first != second)
            for index in np.flatnonzero(~constant):
                amounts = by_row(bends[:, index], answered)[0]
                self._add(excess, pairs[0, index], pairs[1, index], amounts, piece.rows)

        if not pairs.size:
            return algebra.zeros(len(theta))
        return self._sum(add, theta, paths, len(constant), lambda: [algebra.zeros(len(theta))])[0]

    def group_scores(self, theta: Floats, clusters: Indices | None) -> Any:
        parts, weights = [], self.answers.weights
        for piece in self.pieces(theta):
            counts = self.answers.counts[:, :, piece.rows]
            scores = self.follower.derivatives(*piece[2:5]).scores
            scores = np.where(counts[:, None] > 0, scores, 0.0)[:, :, 0]
            scores = sum((extra[:, piece.rows] for extra in self.extra_scores), scores)
            scores = scores if weights is None else scores * weights[piece.rows]
            if clusters is None:
                parts.append(self._by_value(scores * np.sqrt(counts), piece.rows))
            else:
                parts.append(self._by_value((scores * counts).sum(axis=0)[None], piece.rows))
            if clusters is None and not self.layout.tables:
                parts[-1] = np.linalg.qr(parts[-1], mode="r")
        if clusters is None and not self.layout.tables:
            return np.concatenate(parts)
        from scipy import sparse

        scores = sparse.vstack(parts, "csr") if self.layout.tables else np.concatenate(parts)
        if clusters is None:
            return scores
        return sparse.csr_array((np.ones(self.size), (clusters, np.arange(self.size)))) @ scores

    def sample(self, size: int) -> "Independent":
        rows = np.sort(np.random.default_rng(0).choice(self.size, size, replace=False))
        return Independent(self.answers.take(rows), self.layout)

    def rough(self) -> "Independent":
        return self if self.exact else Independent(self.answers, self.layout, Accuracy.ROUGH)

    def pieces(self, theta: Floats) -> Iterator[Piece]:
        """Yield all rows of the first path in order, at one long vector."""
        for rows in blocks(self.size, self._footprint(len(self.layout.constant))):
            yield self._piece(self.answers, theta[None], slice(0, 1), slice(0, 1), rows)

    def _footprint(self, width: int) -> int:
        """Estimate how many numbers one row needs at once, for `width` derivatives."""
        return (self.follower.footprint + len(self._summed.counts)) * max(width, 1) // 2

    def _piece(
        self, answers: Answers, theta: Floats, points: slice, own: Any, rows: slice
    ) -> Piece:
        layout = self.layout
        where = (
            theta[0, self.positions[:, None, rows]] if layout.tables else theta[points].T[..., None]
        )
        if answers.offsets is not None:
            where = shifted(self.spec, where, answers.offsets[:, own, rows])
        settings, responses, counts = (x[..., own, rows] for x in answers[1:4])
        counts = counts if answers.weights is None else counts * answers.weights[rows]
        return Piece(points, rows, settings, where, responses, counts)

    def _at_sigma_points(self, piece: Piece) -> list[Piece]:
        if self._sigma is None:
            return [piece]
        shift, half = self._sigma[..., piece.rows], piece._replace(counts=piece.counts / 2)
        return [half._replace(theta=piece.theta + shift), half._replace(theta=piece.theta - shift)]

    def _sum(
        self,
        add: Callable[..., None],
        theta: Floats,
        paths: Indices,
        width: int,
        zeros: Callable[[], list[Floats]],
    ) -> list[Floats]:
        """Let `add(piece, *totals)` add every piece to totals that start as `zeros()`."""
        answers, footprint = self._summed, self._footprint(width)
        stretches = blocks(answers.rows, footprint)
        count = _PARTS if len(stretches) >= 2 * _PARTS else 1

        def of_part(part: int) -> list[Floats]:
            totals = zeros()
            for points in blocks(len(theta), footprint * answers.rows):
                own = paths[points] if answers.paths > 1 else slice(None)
                for rows in stretches[part::count]:
                    for piece in self._at_sigma_points(
                        self._piece(answers, theta, points, own, rows)
                    ):
                        add(piece, *totals)
            return totals

        found = on_all_cores(of_part, range(count))
        return [sum(others, first) for first, *others in zip(*found, strict=True)]

    def _add_gram(self, total: Floats, factor: Floats, piece: Piece) -> None:
        """Add F'F, for each row's factor F: (any, slots, points, rows)."""
        layout, followers = self.layout, piece.counts.sum(axis=0)
        if not layout.tables:
            total[piece.points] += summed_gram(factor, followers)
            return
        felt = np.asarray(factor.any(axis=(0, 2, 3)))
        others = np.flatnonzero(felt & (layout.constant >= 0)).tolist()
        at, corner = layout.constant[others] - layout.inner, layout.algebra.corner(total)[0]
        corner[at[:, None], at] += summed_gram(factor[:, others], followers)[0]
        if not followers.all():
            factor = np.where(followers > 0, factor, 0.0)
        for slot in (slot for slot in layout.varying if felt[slot]):
            others.append(slot)
            weighted = factor[:, slot, 0] * followers
            for other in others:
                self._add(
                    total, slot, other, (weighted * factor[:, other, 0]).sum(axis=0), piece.rows
                )

    def _add(self, total: Floats, first: int, second: int, amounts: Floats, rows: slice) -> None:
        """Add each row's amount where its values of two slots meet."""
        first, second = (second, first) if first in self._places else (first, second)
        one = self.positions[first, rows]
        other = one if first == second else self.positions[second, rows]
        places = self._places[second][rows] if second in self._places else None
        self.layout.arrow.add(total, one, other, amounts, places)

    def _places_in_blocks(self) -> dict[int, Indices]:
        """For each slot of the border: where each row's block keeps that column."""
        layout, positions = self.layout, self.positions
        if not layout.inner or not self.size:
            return {}
        inside = positions[:, 0] < layout.inner
        block = positions[inside.argmax()] // layout.arrow.size
        return {
            slot: layout.arrow.places(block, positions[slot]).astype(np.int16)
            for slot in np.flatnonzero(~inside).tolist()
        }

    def _by_value(self, scores: Floats, rows: slice) -> Any:
        """Turn scores (answers, slots, rows) into a matrix of answers by the long vector."""
        flat = scores.transpose(0, 2, 1).reshape(-1, scores.shape[1])
        if not self.layout.tables:
            return flat
        from scipy.sparse import csr_array

        columns = np.tile(self.positions[:, rows].T, (len(scores), 1)).ravel()
        starts = np.arange(len(flat) + 1) * flat.shape[1]
        return csr_array((flat.ravel(), columns, starts), shape=(len(flat), self.layout.size))


@lru_cache(maxsize=64)
def is_smooth(spec: Spec) -> bool:
    marked = {"theta": spec.parameters.low < spec.parameters.high}
    return structure(spec.program.graph, [spec.program.follower_cost], marked).smooth


def by_row(values: Floats, counts: Floats) -> Floats:
    """Sum each row over its answers. What nobody answered may be undefined, and adds 0."""
    counts = counts[:, None] if values.ndim > counts.ndim else counts
    products = values * counts
    if not counts.all():
        products = np.where(counts > 0, products, 0.0)
    return products[0] if len(products) == 1 else products.sum(axis=0)


def _total(values: Floats, counts: Floats) -> Floats:
    """As `by_row`, summed over the rows too."""
    weights = counts[:, None] if values.ndim > counts.ndim else counts
    total = np.einsum("s...r,s...r->...", values, weights)
    return total if np.isfinite(total).all() else by_row(values, counts).sum(axis=-1)


def summed_gram(factor: Floats, followers: Floats) -> Floats:
    """Return Σ n F'F, (points, slots, slots), for factors F (any, slots, points, rows or 1)."""
    followers = followers if factor.shape[-1] != 1 else followers.sum(axis=-1, keepdims=True)
    if not followers.all():
        factor = np.where(followers > 0, factor, 0.0)
    if followers.shape[-1] == 1:
        rows = factor[..., 0].transpose(2, 1, 0)
        return followers[..., None] * (rows @ rows.swapaxes(1, 2))
    if factor.shape[1] <= _FEW_SLOTS and (followers == 1).all():
        # For so thin a matrix, dot products are quicker than a product of matrices.
        return np.vecdot(factor[:, :, None], factor[:, None]).sum(axis=0).transpose(2, 0, 1)
    weighted = (factor * followers).transpose(0, 2, 1, 3)
    return (weighted @ factor.transpose(0, 2, 3, 1)).sum(axis=0)
