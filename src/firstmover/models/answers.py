"""Logs as a likelihood takes them: one for each path, all with the same rounds."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.game.place import Place
from firstmover.game.symbolic.graph import Input, Node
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
    #: (parameters, paths, rows): what each row adds to θ, or None.
    offsets: Floats | None = None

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
        """Pick some rows of some paths. Rounds keep their numbers."""
        settings, responses, counts = (part[..., rows][..., paths, :] for part in self[1:4])
        weights = None if self.weights is None else self.weights[rows]
        offsets = None if self.offsets is None else self.offsets[..., rows][:, paths]
        parts = settings, responses, counts, self.rounds[rows], self.times, weights, offsets
        return Answers(self.spec, *parts)

    def theta(self, shared: Floats) -> Floats:
        """Return each row's θ (parameters, paths, rows or 1), from what each path's rows share."""
        theta = shared.T[..., None]
        return theta if self.offsets is None else shifted(self.spec, theta, self.offsets)


def shifted(spec: Spec, theta: Floats, offsets: Floats) -> Floats:
    """Add offsets to θ (parameters, *batch). They take no value past its bounds."""
    low, high = (
        bound[spec.free].reshape(-1, *[1] * (theta.ndim - 1))
        for bound in (spec.parameters.low, spec.parameters.high)
    )
    if not np.isfinite([low, high]).any():
        return theta + offsets
    # A reference level is 0 whatever the bounds.
    return (theta + offsets).clip(np.minimum(low, theta), np.maximum(high, theta))


def answers_of(spec: Spec, log: Log) -> Answers:
    """Return a log as a single path."""
    settings = log.settings
    if log.available is not None:
        spec, settings = _as_offered(spec), np.vstack([spec.padded(settings), log.available])
    parts = settings[:, None], log.responses[:, :, None], log.counts[:, None]
    return Answers(spec, *parts, log.rounds, log.times, log.weights)


def gathered(answers: Answers, rounds: Indices) -> Answers:
    """Merge the answers to one setting in one of `rounds` into one row, in the order of those.

    Such answers must have the same offsets.
    """
    keys = np.vstack([np.nan_to_num(np.concatenate(answers.settings)), rounds])
    order = np.lexsort(keys)
    fresh = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
    answers = answers._replace(counts=answers.weighted, weights=None, rounds=rounds).take(order)
    if fresh.all():
        return answers
    starts, group = np.flatnonzero(fresh), np.cumsum(fresh) - 1
    if options := np.arange(float(len(answers.spec.options))).reshape(-1, 1, 1, 1).tolist():
        chosen = (((answers.responses[:, 0] == x) * answers.counts).sum(axis=0) for x in options)
        counts = np.array([np.add.reduceat(x, starts, axis=1) for x in chosen])
        return answers.take(starts)._replace(responses=options + 0 * counts[:, None], counts=counts)
    # Rows become slots. A few very large groups are split, so that the others need little padding.
    within = np.arange(answers.rows) - starts[group]
    width = min(within.max() + 1, 4 * answers.rows // len(starts))
    slot, row = within % width, np.cumsum(within % width == 0) - 1
    firsts = answers.take(slot == 0)
    responses, counts = (
        firsts.responses[None].repeat(width, axis=0),
        np.zeros((width, *firsts.counts.shape)),
    )
    responses[slot, ..., row] = np.moveaxis(answers.responses, -1, 0)
    counts[slot, ..., row] = np.moveaxis(answers.counts, -1, 0)
    return firsts._replace(responses=np.concatenate(responses), counts=np.concatenate(counts))


def thinned(answers: Answers, most: int) -> Answers:
    """Keep about `most` rows, chosen by what they hold and not by their order, and every round."""
    if answers.rows <= most:
        return answers
    columns = [*answers.settings[:, 0], *answers.counts[:, 0], *answers.responses[0, :, 0]]
    mix = zip(np.random.default_rng(0).normal(size=len(columns)), columns, strict=True)
    order = np.argsort(sum(share * x for share, x in mix if not np.isnan(x.sum())))
    # At even steps through the sorted rows, so that equal ones are kept in proportion.
    kept = np.zeros(answers.rows, bool)
    kept[order[np.linspace(0, answers.rows - 1, most).astype(int)]] = True
    if answers.times is not None:
        kept[np.unique(answers.rounds, return_index=True)[1]] = True
    return answers.take(np.flatnonzero(kept))


@lru_cache(maxsize=16)
def _as_offered(spec: Spec) -> Spec:
    """The same game, for settings that end in a row for each option: 0 if it was not on offer."""
    graph, size = spec.program.graph.extension(), len(spec.options)
    start = spec.width
    read = Input("setting", start, start + size, "avail", "context value")
    logged = graph.append(Node("input", (), (size,), read))
    available = graph.apply("*", [spec.program.available, logged], Place(spec.source))
    return replace(spec, program=replace(spec.program, graph=graph, available=available))
