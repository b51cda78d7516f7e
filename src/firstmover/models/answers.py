"""Logs as a likelihood takes them: one for each path, all with the same rounds."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.game.graph import Input, Node
from firstmover.game.place import Place
from firstmover.logs import Log
from firstmover.numerics.points import Floats, Indices


class Answers(NamedTuple):
    #: The game, with what the log says of availability.
    spec: Spec
    #: (elements, paths, rows)
    settings: Floats
    #: (slots, elements, paths, rows)
    responses: Floats
    #: (slots, paths, rows): how many followers gave each answer.
    counts: Floats
    #: (rows,)
    rounds: Indices
    #: (rounds,), or None if the log has no time.
    times: Floats | None = None
    #: (rows,): survey weights, or None.
    weights: Floats | None = None

    @property
    def paths(self) -> int:
        return self.counts.shape[1]

    @property
    def rows(self) -> int:
        return self.counts.shape[2]

    @property
    def weighted(self) -> Floats:
        """What each answer's log density counts for."""
        return self.counts if self.weights is None else self.counts * self.weights

    def take(self, rows: Any, paths: Any = slice(None)) -> "Answers":
        """Rounds keep their numbers."""
        settings, responses, counts = (part[..., rows][..., paths, :] for part in self[1:4])
        weights = None if self.weights is None else self.weights[rows]
        rounds = self.rounds[rows]
        return Answers(self.spec, settings, responses, counts, rounds, self.times, weights)


def answers_of(spec: Spec, log: Log) -> Answers:
    """A log as a single path."""
    settings = log.settings
    if log.available is not None:
        spec, settings = _as_offered(spec), np.vstack([spec.padded(settings), log.available])
    parts = settings[:, None], log.responses[:, :, None], log.counts[:, None]
    return Answers(spec, *parts, log.rounds, log.times, log.weights)


def by_setting(answers: Answers) -> Answers:
    """One path's single answers, gathered so that those to one setting share an integral."""
    settings = np.nan_to_num(answers.settings[:, 0])
    group = np.unique(settings, axis=1, return_inverse=True)[1].ravel()
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    slots = min(int(sizes.mean()), 1024)
    within = np.arange(answers.rows) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    slot, row = within % slots, np.cumsum(within % slots == 0) - 1
    firsts = answers.take(order[slot == 0])
    responses, counts = firsts.responses.repeat(slots, axis=0), np.zeros((slots, 1, firsts.rows))
    responses[slot, :, 0, row] = answers.responses[0, :, 0].T[order]
    counts[slot, 0, row] = answers.weighted[0, 0, order]
    return firsts._replace(responses=responses, counts=counts, weights=None)


@lru_cache(maxsize=16)
def _as_offered(spec: Spec) -> Spec:
    """The same game, for settings that end in a row for each option: 0 if it was not on offer."""
    graph, size = spec.program.graph.extension(), len(spec.options)
    start = len(spec.setting_names) + len(spec.remembered)
    read = Input("setting", start, start + size, "avail", "context value")
    logged = graph.append(Node("input", (), (size,), read))
    available = graph.apply("*", [spec.program.available, logged], Place(spec.source))
    return replace(spec, program=replace(spec.program, graph=graph, available=available))
