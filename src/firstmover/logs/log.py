"""A checked log: numbers only, in the game's order, with the rows on the last axis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.results import Notice


@dataclass(frozen=True)
class Log:
    """Each row is one setting with one or more slots, and each slot one weighted answer.

    A log of choices or of continuous responses has one slot; a log with a column of counts per
    option has a slot per option. A choice is a response of one element: the option's index.
    """

    #: (action elements + context elements, rows). NaN only where the follower ignores the element.
    settings: NDArray[np.float64]
    #: (slots, response elements, rows)
    responses: NDArray[np.float64]
    #: (slots, rows): how many followers gave each answer.
    counts: NDArray[np.float64]
    #: (rows,): each row's round, numbered from 0 without gaps, in the order they were played.
    rounds: NDArray[np.int64]
    #: (rows,): each row's cluster, numbered from 0 without gaps, if errors are to be clustered.
    clusters: NDArray[np.int64] | None = None
    warnings: tuple[Notice, ...] = ()
    #: What to call this log in a message.
    source: str = "the log"
    #: What the log calls each cluster.
    cluster_labels: tuple[str, ...] = ()
    #: For each category, its labels in code order: the game's, then the others as first seen.
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: (rounds,): numbers as they are, dates in days, labels one apart. None without time. They
    #: never fall, but repeat in a study, for the rounds of an added log that had no time.
    times: NDArray[np.float64] | None = None
    #: Whether `times` are days since 1970-01-01.
    dated: bool = False
    #: What the log calls each round. Empty if `times` are plain numbers, or there is no time.
    round_labels: tuple[str, ...] = ()
    #: (rows,): survey weights, with a mean of 1 over the followers.
    weights: NDArray[np.float64] | None = None
    #: What the weights were divided by for that.
    mean_weight: float = 1.0
    #: (rows,): each row's follower, numbered from 0 without gaps, if followers answer repeatedly.
    panels: NDArray[np.int64] | None = None
    #: What the log calls each of those followers.
    panel_labels: tuple[str, ...] = ()
    #: (options, rows): what the log says was on offer, besides the game's own availability.
    available: NDArray[np.bool_] | None = None
    #: (rows,): in a study, where each row is from: its row in a table of answers, or its entry.
    origins: NDArray[np.int64] | None = None
    #: If days were summed by week: the weekdays by which sales start, and until which they go.
    trading_days: tuple[int, int] | None = None
    #: (rows,): whether firstmover, or chance, set the action. None if that is so in no row.
    trials: NDArray[np.bool_] | None = None
    #: Of the other rows: "observed", "random", or None if nobody has said.
    past: str | None = None
    #: By name, each (rows,): what moved the actions and nothing else. NaN in a trial.
    instruments: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)

    @property
    def is_past(self) -> NDArray[np.bool_]:
        """Whether each row is an answered one that is no trial."""
        answered = np.asarray(self.counts.any(axis=0))
        return answered if self.trials is None else answered & ~self.trials

    @property
    def rows(self) -> int:
        return self.counts.shape[-1]

    @property
    def round_count(self) -> int:
        return int(self.rounds.max()) + 1 if self.rows else 0

    @property
    def groups(self) -> int:
        """How many independent groups of answers there are: clusters, or else followers."""
        return self.observations if self.clusters is None else len(np.unique(self.clusters))

    @property
    def observations(self) -> int:
        return round(float(self.counts.sum()))

    def round_name(self, index: int) -> str:
        """What the user calls a round: its date, label or number."""
        if self.round_labels:
            return self.round_labels[index]
        return str(index + 1) if self.times is None else f"{self.times[index]:.15g}"

    def take(self, rows: Any) -> "Log":
        """The rows that a mask, a slice or positions pick. Categories keep their codes."""
        rounds, old = renumbered(self.rounds[rows])
        clusters, cluster_labels = _groups(self.clusters, self.cluster_labels, rows)
        panels, panel_labels = _groups(self.panels, self.panel_labels, rows)
        counts = self.counts[:, rows]
        return replace(
            self,
            settings=self.settings[:, rows],
            responses=self.responses[..., rows],
            counts=counts,
            rounds=rounds,
            times=None if self.times is None else self.times[old],
            round_labels=picked(self.round_labels, old),
            clusters=clusters,
            cluster_labels=cluster_labels,
            panels=panels,
            panel_labels=panel_labels,
            weights=None if self.weights is None else scaled_weights(self.weights[rows], counts),
            available=None if self.available is None else self.available[:, rows],
            origins=None if self.origins is None else self.origins[rows],
            trials=None if self.trials is None else self.trials[rows],
            instruments={name: values[rows] for name, values in self.instruments.items()},
        )


def scaled_weights(weights: NDArray[np.float64], counts: NDArray[np.float64]) -> np.ndarray:
    """Survey weights with a mean of 1 over the followers."""
    followers = counts.sum(axis=0)
    total = weights @ followers
    return weights * (followers.sum() / total) if total else weights


def renumbered(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`codes` in the same order but without gaps, and the old code of each new one."""
    present = np.bincount(codes) > 0
    old = np.flatnonzero(present)
    return codes if len(old) == len(present) else (np.cumsum(present) - 1)[codes], old


def picked(labels: tuple[str, ...], codes: np.ndarray) -> tuple[str, ...]:
    """The labels of `codes`, if there are labels."""
    return tuple(labels[code] for code in codes.tolist()) if labels else ()


def _groups(
    codes: np.ndarray | None, labels: tuple[str, ...], rows: Any
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    if codes is None:
        return None, ()
    new, old = renumbered(codes[rows])
    return new, picked(labels, old)
