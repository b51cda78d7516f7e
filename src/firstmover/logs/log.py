"""A checked log: numbers only, in the game's order, with the rows on the last axis."""

from dataclasses import dataclass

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
