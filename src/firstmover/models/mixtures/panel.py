"""The likelihood of followers who each keep a hidden type and tastes through all their answers."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from firstmover.followers import PLAIN, Accuracy, OptionWeights, follower_of
from firstmover.followers.mixing import tastes
from firstmover.followers.mixing.rules import Rule, posterior_rule, prior_rule
from firstmover.followers.mixing.tastes import Likelihood, Nodes, Terms, Wanted
from firstmover.followers.mixing.types import types_of
from firstmover.models.answers import Answers, gathered
from firstmover.models.independent import is_smooth
from firstmover.models.layout import Layout
from firstmover.models.mixtures.histories import Histories
from firstmover.models.protocol import Point
from firstmover.numerics.linear import diagonals, finite_or, inverses
from firstmover.numerics.points import Floats, Indices

_BLOCK_ELEMENTS = 2**18
#: From this level on, nodes follow a posterior's moments and not just its mode.
MATCHED = 2


class Panel:
    """With spreads, `fixed_at` gives a likelihood that is smooth enough to maximise. Until then the
    nodes are placed afresh for each θ.

    The information is the observed one, made positive where it is not.
    """

    linear = False

    def __init__(self, answers: Answers, panels: Indices | None = None, merge: bool = True) -> None:
        """With `merge`, followers who made the same one choice are worked out once."""
        self.answers, self.panels, self.spec = answers, panels, answers.spec
        self.layout = Layout(self.spec)
        if merge and panels is None and self.spec.options and answers.paths == 1 and answers.rows:
            answers = gathered(answers, 0 * answers.rounds)
        self.histories, self.types = Histories(answers, panels, Accuracy.FINE), types_of(self.spec)
        self.size, self.observations = len(self.histories), self.answers.counts.sum(axis=(0, 2))
        self.smooth, self.exact = (
            is_smooth(self.spec.individual),
            self.histories.follower.exact_density,
        )
        self.spreads, self.level = len(self.types.which), MATCHED
        # One choice says little about tastes. With the population's own nodes the chances of all
        # options add up to 1 however few the nodes are, and so the rule's error biases nothing.
        self.repeated = self.histories.answers.max(initial=0) > 1
        self.adaptive = self.spreads > 0 and (self.repeated or not self.spec.options)
        #: Whose log each path is. Several may share one, each with nodes of its own.
        self.logs = np.arange(answers.paths)
        self._nodes: Nodes | None = None
        self._recent: dict[bytes, tuple[Floats, ...]] = {}

    def log_likelihood(self, theta: Floats, paths: Indices) -> Floats:
        return self._totals(theta, paths, Wanted.VALUE)[0]

    def at(self, theta: Floats, paths: Indices, weights: OptionWeights = PLAIN) -> Point:
        if weights.floor >= 1:
            return self._for_diagnosis(theta, paths, weights)
        value, gradient, observed = self.observed(theta, paths)
        return Point(theta, value, gradient, _positive(observed))

    def curvature(self, theta: Floats, paths: Indices) -> Floats:
        observed = self.observed(theta, paths)[2]
        return observed - _positive(observed)

    def observed(self, theta: Floats, paths: Indices) -> tuple[Floats, ...]:
        """The value, the gradient and minus the Hessian. A fit asks again for recent points."""
        key = theta.tobytes() + paths.tobytes()
        if (found := self._recent.get(key)) is None:
            found = self._totals(theta, paths, Wanted.OBSERVED)
            self._recent = {**dict(list(self._recent.items())[-2:]), key: found}
        return tuple(part.copy() for part in found)

    def group_scores(self, theta: Floats, clusters: Indices | None) -> Floats:
        each = Panel(self.answers, self.panels, merge=False).at_level(MATCHED + 1)
        histories, scores = each.histories, each.scores(theta[None], np.zeros(1, int))[0]
        scores = scores * histories.weighted[0, :, None]
        if clusters is None:
            return scores / np.sqrt(histories.counts[0, :, None])
        sums = np.zeros((clusters.max() + 1, len(theta)))
        np.add.at(sums, clusters[histories.rows], scores)
        return sums

    def scores(self, theta: Floats, paths: Indices) -> Floats:
        """(points, followers, parameters)"""
        found = np.zeros((len(theta), self.size, theta.shape[1]))
        for points, followers, terms, shares in self._by_type(theta, paths, Wanted.SCORES):
            found[points, followers] = self.types.mixed(terms, shares).scores
        return finite_or(found, 0.0)

    def drawn(self, theta: Floats) -> tuple[Indices, Floats]:
        """Each follower's type (paths, followers) and z (..., spreads), from their posterior."""
        kinds, shares = np.zeros((len(theta), self.size), int), self.types.split(theta[:, None])[1]
        z, luck = (
            np.zeros((*kinds.shape, self.spreads)),
            np.random.default_rng(0).random((self.size, 2)),
        )
        for points, followers, integral in self._integrals(theta, np.arange(len(theta))):
            logs, by_type = tastes.drawn(*integral, luck[followers, :1])
            edges = self.types.members(logs, shares[points]).cumsum(axis=-1)[..., :-1]
            kind = kinds[points, followers] = (edges < luck[followers, 1:]).sum(axis=-1)
            z[points, followers] = np.take_along_axis(by_type, kind[..., None, None], 2)[:, :, 0]
        return kinds, z

    def sample(self, size: int) -> "Panel":
        chosen = np.random.default_rng(0).choice(self.size, min(size, self.size), replace=False)
        rows = np.flatnonzero(np.isin(self.histories.owner_of_row, chosen))
        panels = None if self.panels is None else self.panels[rows[rows < len(self.panels)]]
        found = Panel(self.histories.source.take(rows), panels)
        found.logs, found.observations = self.logs, found.observations[self.logs]
        return found

    def rough(self) -> "Panel":
        if self.exact:
            return self
        found = self.at_level(self.level)
        found.histories = copy(self.histories)
        found.histories.follower = follower_of(self.spec.individual, Accuracy.ROUGH)
        return found

    def fixed_at(self, theta: Floats, paths: Indices, level: int) -> "Panel":
        """A model with a path for each point, whose nodes suit that point."""
        found = self.at_level(level)
        found.logs, found.observations = self.logs[paths], self.observations[paths]
        found._nodes = self._placed(theta, paths, level) if self.adaptive else None
        return found

    def at_level(self, level: int) -> "Panel":
        """With that rule, and its nodes placed as they are now."""
        found = copy(self)
        found.level, found._recent = level, {}
        return found

    def _totals(
        self, theta: Floats, paths: Indices, wanted: Wanted, weights: OptionWeights = PLAIN
    ) -> tuple[Floats, ...]:
        value, gradient = np.zeros(len(theta)), np.zeros(theta.shape)
        information = np.zeros(theta.shape + theta.shape[1:])
        for points, followers, terms, shares in self._by_type(theta, paths, wanted, weights):
            counts = self.histories.weighted[self.logs[paths[points]], followers]
            logs, scores, _ = self.types.mixed(terms, shares)
            value[points] += (np.where(counts > 0, logs, 0.0) * counts).sum(axis=1)
            if scores is None:
                continue
            gradient[points] += (counts[:, None] @ scores)[:, 0]
            if wanted == Wanted.OBSERVED:
                information[points] += self.types.observed(terms, shares, counts, scores)
            else:
                information[points] += self.types.complete(terms, shares, counts)
        return value, gradient, information

    def _for_diagnosis(self, theta: Floats, paths: Indices, weights: OptionWeights) -> Point:
        """An information that is singular where the answers cannot pin the parameters down.

        That is so where they could not even with types and tastes seen. It is also so where the
        followers' scores, given enough of them, do not span the parameters.
        """
        model = self.at_level(0)
        value, gradient, complete = model._totals(theta, paths, Wanted.COMPLETE, weights)
        if self.panels is not None and self.size <= 2 * theta.shape[1]:
            return Point(theta, value, gradient, complete)
        scores, counts = model.scores(theta, paths), self.histories.weighted[self.logs[paths]]
        # A spread of 0 has a score of 0, and is pinned down by the second derivative.
        flat = (theta == 0) & self.types.slopes[0, len(self.types.slopes[0]) - self.spreads :].any(
            axis=0
        )
        outer = (scores * counts[..., None]).mT @ scores + complete * flat[:, None] * flat[
            ..., None
        ]
        rank = np.linalg.matrix_rank(finite_or(_unit_diagonal(complete)[0], 0.0), tol=1e-12)
        return Point(
            theta,
            value,
            gradient,
            np.where((rank < theta.shape[1])[:, None, None], complete, outer),
        )

    def _by_type(
        self, theta: Floats, paths: Indices, wanted: Wanted, weights: OptionWeights = PLAIN
    ) -> Iterator[tuple[slice, slice, Terms, Floats]]:
        """Block by block: the points, the followers, their terms by type, and the shares."""
        shares = self.types.split(theta[:, None])[1]
        for points, followers, integral in self._integrals(theta, paths, weights):
            yield points, followers, tastes.integrated(*integral, wanted), shares[points]

    def _integrals(
        self, theta: Floats, paths: Indices, weights: OptionWeights = PLAIN
    ) -> Iterator[tuple[slice, slice, tuple[Likelihood, Floats, Indices, Nodes, Rule]]]:
        x, nodes, own = self.types.split(theta[:, None])[0], self._nodes, paths
        rule = (posterior_rule if self.adaptive else prior_rule)(self.spreads, self.level)
        if self.adaptive and nodes is None:
            nodes, own = self._placed(theta, paths, self.level), np.arange(len(theta))
        for points, followers in self._blocks(len(theta), len(rule.weights)):
            likelihood = self.histories.likelihood(followers, self.logs[paths[points]], weights)
            if nodes is None:
                placed = tastes.population_nodes(x[points], self.spreads)
            else:
                placed = _part(nodes, own[points], followers)
            yield points, followers, (likelihood, x[points], self.types.which, placed, rule)

    def _placed(self, theta: Floats, paths: Indices, level: int) -> Nodes:
        x, which, spreads = self.types.split(theta[:, None])[0], self.types.which, self.spreads
        lead = (len(theta), self.size, self.types.count, spreads)
        nodes = Nodes(np.empty(lead), np.empty((*lead, spreads)), np.empty(lead + x.shape[-1:]), x)
        for points, followers in self._blocks(len(theta), 1):
            likelihood = self.histories.likelihood(followers, self.logs[paths[points]])
            for whole, part in zip(
                nodes[:3], tastes.adapted(likelihood, x[points], which), strict=False
            ):
                whole[points, followers] = part
        # Turned at random for each follower, the rule's errors cancel instead of adding up.
        turns = np.linalg.qr(
            np.random.default_rng(0).normal(size=(self.size, 1, spreads, spreads))
        ).Q
        rule = posterior_rule(spreads, min(level - 1, MATCHED)) if level >= MATCHED else None
        for points, followers in self._blocks(len(theta), len(rule.weights)) if rule else ():
            assert rule is not None
            likelihood = self.histories.likelihood(followers, self.logs[paths[points]])
            found = tastes.matched(likelihood, which, _part(nodes, points, followers), rule)
            nodes.centre[points, followers], nodes.root[points, followers] = found[:2]
        return nodes._replace(root=nodes.root @ turns)

    def _blocks(self, points: int, nodes: int) -> Iterator[tuple[slice, slice]]:
        histories = self.histories
        segments = _BLOCK_ELEMENTS // (histories.footprint * self.types.count * nodes)
        step = max(segments // max(len(histories.owners), 1), 1)
        for followers in histories.blocks(segments):
            for start in range(0, points, step):
                yield slice(start, start + step), followers


def _part(nodes: Nodes, points: Indices | slice, followers: slice) -> Nodes:
    centre, root, shift = (part[:, followers][points] for part in nodes[:3])
    return Nodes(centre, root, shift, nodes.origin[points])


def _unit_diagonal(matrices: Floats) -> tuple[Floats, Floats]:
    scale = np.sqrt(abs(diagonals(matrices)))
    scale = np.where(scale > 0, scale, 1.0)
    units = scale[:, None] * scale[..., None]
    return matrices / units, units


def _positive(observed: Floats) -> Floats:
    """With the signs of negative eigenvalues turned, so that a Newton step leaves a saddle."""
    wrong = ~np.isfinite(inverses(observed)).all(axis=(1, 2)) | (diagonals(observed) < 0).any(
        axis=1
    )
    wrong &= np.isfinite(observed).all(axis=(1, 2))
    if not wrong.any():
        return observed
    scaled, units = _unit_diagonal(observed[wrong])
    values, ways = np.linalg.eigh(scaled)
    found = observed.copy()
    found[wrong] = (ways * abs(values)[:, None]) @ ways.mT * units
    return found
