"""Some states of each row of a plan, and what a plan costs and brings in them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache

import numpy as np

from firstmover.actions.effort import BRISK
from firstmover.beliefs.linearised import Linearised
from firstmover.beliefs.protocol import Belief
from firstmover.followers import Accuracy, Costs, one_round_of
from firstmover.game.spec import Spec
from firstmover.game.symbolic.structure import structure
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import blocks
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams
from firstmover.policies.scene import Scene, Turn

_FEW = 8


class Cases:
    """Settings are (elements, some rows, points), and `rows` says which those are."""

    def __init__(
        self,
        belief: Belief,
        contexts: Floats,
        states: Floats,
        shocks: Floats | None = None,
        accuracy: Accuracy = Accuracy.ROUGH,
        weights: Floats | float = 1.0,
    ) -> None:
        """`states` is (rows, cases, state), and `shocks` a tilt (tilts, rows, cases)."""
        self.belief, self.spec, self.states, self.shocks = belief, belief.spec, states, shocks
        self.scene = Scene(
            belief, contexts[:, :1], Turn(Streams(np.zeros(1, int))), BRISK, accuracy
        )
        self._weights = np.reshape(weights, (-1, 1))
        self._follower = one_round_of(self.spec, accuracy)

    def costs(self, settings: Floats, rows: Indices) -> Floats:
        """Return (some rows, cases, points)."""
        return self.scene.cost_of(settings, self.states[rows], rows)

    def mean_cost(self, settings: Floats, rows: Indices) -> Floats:
        """Return the mean over the cases in which a row has a cost at all."""
        costs = self.costs(settings, rows)
        weights = self._weights * np.isfinite(costs).any(axis=2, keepdims=True)
        return np.where(weights > 0, weights * costs, 0.0).sum(axis=1) / weights.sum(axis=1)

    def moments(self, settings: Floats, rows: Indices) -> tuple[Floats, Floats]:
        """Return each answer's mean and sd in one round: (answers, some rows, cases, points)."""
        own, theta, tilt = self._parameters(settings, rows)
        answering = self.scene.answering(rows)
        mean, sd = (answering if isinstance(answering, Linearised) else self._follower).moments(
            own, theta, tilt
        )
        shape = (len(mean), len(rows), self.states.shape[1], settings.shape[2])
        return np.broadcast_to(mean, shape), np.broadcast_to(sd, shape)

    def expectations(
        self, nodes: Sequence[int], settings: Floats, rows: Indices, rough: bool = False
    ) -> Floats:
        """Return each node's mean over the cases and the answers: (nodes, some rows, points)."""
        if rough and self.states.shape[1] > _FEW:
            return self._few.expectations(nodes, settings, rows)
        found = np.empty((len(nodes), *settings.shape[1:]))
        for part in blocks(
            len(rows), self.states.shape[1] * settings.shape[2] * self._follower.tilts
        ):
            values = self._by_case(nodes, settings[:, part], rows[part])
            for mean, value in zip(found, values, strict=True):
                known = np.isfinite(value)
                mean[part] = np.where(known, value, 0.0).sum(axis=1) / known.sum(axis=1)
        return found

    @cached_property
    def _few(self) -> "Cases":
        """Some of the cases, with their mirror images."""
        half, few = self.states.shape[1] // 2, copy(self)
        some = (np.arange(_FEW // 2) * 2 + 1) * half // _FEW
        some = np.append(some, half + some)
        few.states, few.shocks = (
            self.states[:, some],
            None if self.shocks is None else self.shocks[..., some],
        )
        return few

    def _by_case(self, nodes: Sequence[int], settings: Floats, rows: Indices) -> list[Floats]:
        spec, graph, (own, theta, tilt) = (
            self.spec,
            self.spec.program.graph,
            self._parameters(settings, rows),
        )
        mean, vectors = (
            self.moments(settings, rows)[0],
            {"setting": own, "theta": Costs(spec).whole(theta)},
        )
        if spec.options:
            chosen = np.eye(len(mean))[..., None, None, None]
            values = graph.run(
                nodes, {key: x[:, None] for key, x in vectors.items()} | {"response": chosen}
            )
            # A node with a value for each option has that of the one chosen.
            values = [
                x[:, 0] if graph[node].shape else x for node, x in zip(nodes, values, strict=True)
            ]
            return [np.where(mean > 0, x * mean, 0.0).sum(axis=0) for x in values]
        linear = [node for node in nodes if _as_cost(spec, node).leader_degree <= 1]
        found = dict(zip(linear, graph.run(linear, vectors | {"response": mean}), strict=True))
        for node in (x for x in nodes if x not in found):
            found[node] = one_round_of(_as_cost(spec, node), Accuracy.FINE).expected_cost(
                own, theta, tilt
            )
        return [np.broadcast_to(found[node], mean.shape[1:]) for node in nodes]

    def _parameters(self, settings: Floats, rows: Indices) -> tuple[Floats, Floats, Floats | None]:
        own = settings[:, :, None]
        theta, tilt = self.belief.parameters(
            own, self.states[rows].transpose(2, 0, 1)[..., None], rows
        )
        if self.shocks is not None:
            tilt = self.shocks[:, rows, :, None] + (0.0 if tilt is None else tilt)
        return own, theta, tilt


@lru_cache(maxsize=1024)
def _as_cost(spec: Spec, node: int) -> Spec:
    """Return the game in which the leader's cost is that node."""
    degree, smooth = structure(
        spec.program.graph, [node], {"response": np.ones(len(spec.responses.names), bool)}
    )
    program = replace(spec.program, leader_cost=node)
    return replace(spec, program=program, leader_degree=degree, leader_is_smooth=smooth)
