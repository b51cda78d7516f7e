"""The one stage that derives columns: for a log, and for the rows of a coming round.

Fits, plans, predictions, studies and simulations all get their settings here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firstmover.game.derived import ACROSS, BELIEVED, EARLIER, UNSEEN, Derived
from firstmover.game.spec import Spec
from firstmover.logs.log import Log
from firstmover.numerics.points import Floats, Indices, Mask, same_values


@lru_cache(maxsize=64)
def stages(spec: Spec) -> list[dict[int, Derived]]:
    """Group the derived columns by row, so that each group reads only those before it."""
    # What the belief expects rests on all that the follower reads.
    depths = dict.fromkeys(spec.columns(*BELIEVED), len(spec.derived))
    found: dict[int, dict[int, Derived]] = {}
    for row, column in spec.columns(*ACROSS, *EARLIER).items():
        reads = spec.program.graph.inputs([column.node])
        depths[row] = 1 + max(
            (depths.get(x.start, 0) for x in reads if x.vector == "setting"), default=0
        )
        found.setdefault(depths[row], {})[row] = column
    return [found[depth] for depth in sorted(found)]


def evaluated(
    spec: Spec, nodes: list[int], settings: Floats, answers: Floats | None = None
) -> list[Floats]:
    """Return the value of each node in each row. `answers` are responses, or options' shares."""
    vectors = (
        {"setting": settings} if answers is None else {"setting": settings, "response": answers}
    )
    batch = np.broadcast_shapes(*(x.shape[1:] for x in vectors.values()))
    return [np.broadcast_to(x, batch) for x in spec.program.graph.run(nodes, vectors)]


def holds_answers(spec: Spec, node: int) -> bool:
    return any(read.vector == "response" for read in spec.program.graph.inputs([node]))


@np.errstate(all="ignore")
def reduced(kind: str, values: Floats, groups: Indices) -> Floats:
    """Return each group's sum, mean, min or max over the first axis. It skips NaN."""
    count, known = int(groups.max(initial=-1)) + 1, ~np.isnan(values)
    if kind in ("min", "max"):
        found = np.full((count, *values.shape[1:]), np.nan)
        (np.fmin if kind == "min" else np.fmax).at(found, groups, values)
        return found
    width = int(np.prod(values.shape[1:]))
    places = groups if values.ndim == 1 else (groups[:, None] * width + np.arange(width)).ravel()

    def total(x: np.ndarray) -> Floats:
        return (
            np.bincount(places, x.ravel(), count * width)
            .reshape(count, *values.shape[1:])
            .astype(float)
        )

    sums = total(np.where(known, values, 0.0))
    return sums if kind == "sum" else sums / total(known)


def with_rows_across(
    spec: Spec, settings: Floats, groups: Mapping[tuple[int, ...], Indices]
) -> Floats:
    """Fill in, in place, the columns across the rows of one round: (elements, rows, *batch)."""
    for stage in stages(spec):
        own = {row: column for row, column in stage.items() if column.kind in ACROSS}
        values = evaluated(spec, [column.node for column in own.values()], settings)
        for (row, column), x in zip(own.items(), values, strict=True):
            settings[row] = reduced(column.kind, x, groups[column.per])[groups[column.per]]
    return settings


def groups_across(spec: Spec, settings: Floats) -> dict[tuple[int, ...], Indices]:
    """Number the groups of one round's rows, for each `per` of the game."""
    return {x.per: same_values(settings[list(x.per)]) for x in spec.columns(*ACROSS).values()}


class Past(NamedTuple):
    """A log, and the cells that `last` and `usual` pass over."""

    log: Log
    #: The rows whose action is a slip, and those whose answer is discounted.
    slips: Mask | bool = False
    discounted: Mask | bool = False

    def with_unanswered(self, spec: Spec, settings: Floats) -> "Past":
        """Add rows that were played since, each a round after the last one with its labels."""
        log, named = self.log, len(spec.setting_names)
        labels, count = same_values(settings[spec.categories]), settings.shape[1]
        order, turn = np.argsort(labels, kind="stable"), np.empty(count, int)
        turn[order] = np.arange(count) - np.searchsorted(labels[order], labels[order])
        responses, counts = (
            np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, count)]) for x in (log.responses, log.counts)
        )
        longer = Log(
            np.hstack([log.settings[:named], settings[:named]]),
            responses,
            counts,
            np.append(log.rounds, log.round_count + turn),
        )
        slips, discounted = (np.pad(np.broadcast_to(x, log.rows), (0, count)) for x in self[1:])
        return Past(longer, slips, discounted)


class Derivation:
    """A log with its derived columns, and what its rows hand on to a coming round."""

    @np.errstate(all="ignore")
    def __init__(self, spec: Spec, past: Past) -> None:
        self.spec, self._past, self._raw, log, named = (
            spec,
            past,
            past.log,
            past.log,
            len(spec.setting_names),
        )
        self.settings = np.full((spec.width, log.rows), np.nan)
        self.settings[:named], self.settings[list(spec.columns(UNSEEN))] = log.settings[:named], 0.0
        self._labels = same_values(log.settings[spec.categories])
        self._order = np.lexsort([log.rounds, self._labels])
        #: By node: its value in each row, or NaN where it is to be passed over.
        self._values: dict[int, Floats] = {}
        if spec.moves:
            self._move()
        for stage in stages(spec):
            self._values |= self._of_rows([x.node for x in stage.values() if x.kind in EARLIER])
            for row, column in stage.items():
                self.settings[row] = self._column(column)

    @property
    def log(self) -> Log:
        return replace(self._raw, settings=self.settings)

    def for_coming_rounds(self) -> "Derivation":
        """Let go of the log's derived columns, which are large, unless `moved` needs them."""
        if not self.spec.moves:
            self.settings = self._raw.settings[: len(self.spec.setting_names)]
        return self

    @np.errstate(all="ignore")
    def coming(self, contexts: Floats) -> Floats:
        """Return the derived rows for a coming round's contexts, as far as the past gives them."""
        spec, named = self.spec, len(self.spec.setting_names)
        found = np.full((len(spec.derived), contexts.shape[1]), np.nan)
        found[[row - named for row in spec.columns(UNSEEN)]] = 0.0
        if not (columns := spec.columns(*EARLIER)) or not self._raw.rows:
            return found
        own, others = self._matched(contexts, spec.categories)
        for row, column in columns.items():
            values = self._values[column.node]
            if column.kind == "usual":
                found[row - named] = self._usual(values, contexts, own, others)
            else:
                found[row - named] = self._latest(values, own, others, column.lag)
        return found

    @np.errstate(all="ignore")
    def moved(self, contexts: Floats) -> Floats:
        """Return each context value with `next` as the latest row with its labels leaves it."""
        if not self._raw.rows:
            return np.full((len(self.spec.moves), contexts.shape[1]), np.nan)
        values = self._of_rows(list(self.spec.moves.values()), every=True)
        own, others = self._matched(contexts, self.spec.categories)
        return np.array([self._latest(values[x], own, others, 1) for x in self.spec.moves.values()])

    def _column(self, column: Derived) -> Floats:
        log, labels = self._raw, self._labels
        if column.kind in ACROSS:
            groups = same_values(np.vstack([log.rounds, self.settings[list(column.per)]]))
            (values,) = evaluated(self.spec, [column.node], self.settings)
            return reduced(column.kind, values, groups)[groups]
        values = self._values[column.node]
        if column.kind == "usual":
            return self._usual(
                values, self.settings[len(self.spec.actions.names) :], labels, labels
            )
        return self._latest(values, labels, labels, column.lag, log.rounds)

    def _latest(
        self, values: Floats, own: Indices, others: Indices, lag: int, before: Indices | None = None
    ) -> Floats:
        """Return the value of each key's `lag`-th latest round, or of the latest `before` one."""
        rounds, span = self._raw.rounds, self._raw.round_count + 1
        order = self._order if others is self._labels else np.lexsort([rounds, others])
        order = order[np.isfinite(values[order])]
        cells = others[order] * span + rounds[order]
        ends = np.diff(cells, append=-1) != 0
        cells, order = cells[ends], order[ends]
        at = np.searchsorted(cells, own * span + (span - 1 if before is None else before)) - lag
        known = (at >= 0) & (np.append(cells, -1)[at.clip(-1)] // span == own)
        return np.where(known, np.append(values[order], np.nan)[at.clip(-1)], np.nan)

    def _usual(self, values: Floats, contexts: Floats, own: Indices, others: Indices) -> Floats:
        """Return each key's mean. A new one gets that of the rows which are most like it."""
        values = np.where(self._raw.counts.any(axis=0), values, np.nan)
        found = _means(values, own, others)
        if np.isnan(found).any() and np.isfinite(values).any():
            for keys in self._kin(values):
                found = np.where(
                    np.isnan(found), _means(values, *self._matched(contexts, keys)), found
                )
        return found

    def _kin(self, values: Floats) -> Iterator[list[int]]:
        """Yield single categories, those first that explain the most of the values; then none."""

        def unexplained(row: int) -> float:
            groups = same_values(self.settings[[row]])
            return float(np.nanvar(values - reduced("mean", values, groups)[groups]))

        yield from ([row] for row in sorted(self.spec.categories, key=unexplained))
        yield []

    def _matched(self, contexts: Floats, keys: list[int]) -> tuple[Indices, Indices]:
        return matched(
            contexts,
            self.settings[len(self.spec.actions.names) :],
            [x - len(self.spec.actions.names) for x in keys],
        )

    def _of_rows(self, nodes: list[int], every: bool = False) -> dict[int, Floats]:
        nodes = [x for x in dict.fromkeys(nodes) if every or x not in self._values]
        _, slips, discounted = self._past
        bad = {x: not every and (slips | discounted & holds_answers(self.spec, x)) for x in nodes}
        return {x: np.where(bad[x], np.nan, self._mean_of(x, slice(None))) for x in nodes}

    def _mean_of(self, node: int, rows: slice | Indices) -> Floats:
        """Return a node's mean over each row's answers."""
        spec, log, settings = self.spec, self._raw, self.settings[:, rows]
        if not holds_answers(spec, node):
            return evaluated(spec, [node], settings)[0]
        answers, counts = log.responses[..., rows].swapaxes(0, 1), log.counts[:, rows]
        if spec.options:
            answers = 1.0 * (answers == np.arange(len(spec.options))[:, None, None])
        (values,) = evaluated(spec, [node], settings[:, None], answers)
        return np.where(counts > 0, values * counts, 0.0).sum(axis=0) / counts.sum(axis=0)

    def _move(self) -> None:
        """Fill in the context with `next` wherever the log has no value for it."""
        spec, log, rows = self.spec, self._raw, np.array([*self.spec.moves], np.intp)
        if not np.isnan(self.settings[rows]).any():
            return
        default = spec.context.default[rows - len(spec.actions.names)]
        state = default[:, None].repeat(self._labels.max() + 1, axis=1)
        order = np.argsort(log.rounds, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(log.rounds[order])) + 1):
            logged, labels = self.settings[np.ix_(rows, own)], self._labels[own]
            self.settings[np.ix_(rows, own)] = np.where(np.isnan(logged), state[:, labels], logged)
            after = np.array([self._mean_of(node, own) for node in spec.moves.values()])
            state[:, labels] = np.where(np.isnan(after), self.settings[np.ix_(rows, own)], after)


def matched(contexts: Floats, known: Floats, keys: list[int]) -> tuple[Indices, Indices]:
    """Number the labels of two sets of contexts alike. A category that one lacks is ignored."""
    keys = [x for x in keys if np.isfinite(known[x]).any() and np.isfinite(contexts[x]).any()]
    both = same_values(np.hstack([contexts[keys], known[keys]]))
    return both[: contexts.shape[1]], both[contexts.shape[1] :]


def _means(values: Floats, own: Indices, others: Indices) -> Floats:
    means = reduced("mean", values, others)
    return np.append(means, np.nan)[np.minimum(own, len(means))]


def derived_log(spec: Spec, past: Past) -> Log:
    """Return the log with the columns that its follower reads."""
    return Derivation(spec, past).log if spec.follower_derives or spec.moves else past.log
