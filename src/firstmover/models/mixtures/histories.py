"""Each follower's answers, and their likelihood at many values of that follower's parameters.

Histories differ in length, so each is cut into segments of one length, and the last is padded.
"""

from itertools import pairwise

import numpy as np

from firstmover.followers import PLAIN, Accuracy, OptionWeights, follower_of
from firstmover.followers.mixing.tastes import Likelihood, Terms, Wanted, answer_terms
from firstmover.models.answers import Answers
from firstmover.models.mixtures.linear_logit import LinearLogit
from firstmover.numerics.points import Floats, Indices, Mask

#: What a segment costs besides its answers, in answers.
_OVERHEAD = 4
_LONGEST = 32
#: Up to this many options, a logit that is linear in its parameters runs on matrix products.
_FEW_OPTIONS = 8


class Histories:
    """In rows that `panels` does not reach, each answer is a follower's whole history."""

    def __init__(self, answers: Answers, panels: Indices | None, accuracy: Accuracy) -> None:
        self.source, self.spec = answers, answers.spec.individual
        self.follower = follower_of(self.spec, accuracy)
        slot, row = np.nonzero(answers.counts.any(axis=1))
        alone = row >= (0 if panels is None else len(panels))
        owner = _owners(answers, panels, slot, row, alone)
        #: (rows,): the follower who gave each row's answers, or one of those who did.
        self.owner_of_row = np.zeros(answers.rows, int)
        self.owner_of_row[row] = owner
        order, lengths = np.argsort(owner, kind="stable"), np.bincount(owner)
        slot, row, alone = slot[order], row[order], alone[order]
        firsts = np.cumsum(lengths) - lengths
        #: (followers,): the row of each one's first answer.
        self.rows = row[firsts]
        counts = answers.counts[slot, :, row].T
        #: (paths, followers): how many followers each stands for.
        self.counts = np.where(alone[firsts], counts[:, firsts], 1.0)
        #: The same, with survey weights.
        self.weighted = self.counts * (1 if answers.weights is None else answers.weights[self.rows])

        self.length = _segment_length(lengths)
        segments = -(-lengths // self.length)
        #: Where each follower's segments start, and whose each segment is.
        self.starts, self.owners = (
            np.append(0, np.cumsum(segments)),
            np.arange(len(lengths)).repeat(segments),
        )
        within = (np.arange(len(self.owners)) - self.starts[self.owners])[:, None] * self.length
        within = within + np.arange(self.length)
        real = within < lengths[self.owners, None]
        answer = firsts[self.owners, None] + np.where(real, within, 0)
        #: Each ends in (paths, segments, length).
        self.settings = answers.settings[:, :, row[answer]]
        self.responses = np.moveaxis(
            answers.responses[slot[answer], :, :, row[answer]], (0, 1), (2, 3)
        )
        self.repeats = np.where(alone, counts > 0, counts)[:, answer] * real
        #: (followers,): how many answers each gave.
        self.answers = np.bincount(self.owners, self.repeats.max(axis=0).sum(axis=1))
        options = len(self.spec.options)
        self._logit = None
        if 1 < options <= _FEW_OPTIONS and self.spec.parameter_degree <= 1 and len(row):
            self._logit = LinearLogit(self.spec, self.settings, self.responses, self.repeats)
        size = len(self.spec.free)
        each = 2 * options if self._logit else self.follower.footprint * (size + 2)
        #: About how many numbers one segment needs at once, for one node.
        self.footprint = self.length * each + size**2

    def __len__(self) -> int:
        return len(self.rows)

    def blocks(self, segments: int) -> list[slice]:
        """Stretches of followers with about that many segments."""
        if 0 < self.starts[-1] <= segments:
            return [slice(0, len(self))]
        cuts = np.unique(
            np.searchsorted(self.starts, np.arange(0, self.starts[-1], max(segments, 1)))
        )
        cuts = np.unique(np.append(cuts, len(self))).tolist()
        return [slice(*ends) for ends in pairwise(cuts)]

    def likelihood(
        self, followers: slice, paths: Indices, weights: OptionWeights = PLAIN
    ) -> Likelihood:
        """For β (points, followers or 1, types, m, nodes). `paths` has an entry for each point."""
        starts = self.starts[followers.start : followers.stop + 1]
        own, owners = slice(starts[0], starts[-1]), self.owners[starts[0] : starts[-1]]
        where = (paths if len(self.repeats) > 1 else slice(None)), own
        whole = len(owners) == len(starts) - 1

        def at(beta: Floats, wanted: Wanted) -> Terms:
            points, _, types, size, nodes = beta.shape
            flat = beta.swapaxes(2, 3).reshape(points, -1, size, types * nodes)
            flat = flat if whole or flat.shape[1] == 1 else flat[:, owners - followers.start]
            if self._logit and weights.floor < 1:
                found = self._logit.terms(where, flat, wanted)
            else:
                found = self._of_any(where, flat, wanted, weights)
            found = found if whole else [_sums(x, starts - starts[0]) for x in found]
            return Terms(
                *(np.moveaxis(x.reshape(*x.shape[:-1], types, nodes), -2, 2) for x in found)
            )

        return at

    def _of_any(
        self, where: tuple, beta: Floats, wanted: Wanted, weights: OptionWeights
    ) -> list[Floats]:
        """Sums over each segment: (points, segments, ..., nodes)."""
        settings, responses = (x[:, *where][..., None] for x in (self.settings, self.responses))
        theta, repeats = np.moveaxis(beta, 2, 0)[..., None, :], self.repeats[where][..., None]
        found = answer_terms(self.follower, (settings, theta, responses[None]), wanted, weights)
        batch, sums = np.broadcast_shapes(theta.shape[1:], repeats.shape), []
        for small, part in enumerate(found):
            part = part if repeats.all() else np.where(repeats > 0, part, 0.0)
            total = np.einsum(
                "...tn,...t->...n",
                np.broadcast_to(part, part.shape[:small] + batch),
                repeats[..., 0],
            )
            sums.append(np.moveaxis(total, range(small), range(2, 2 + small)))
        return sums


def _owners(
    answers: Answers, panels: Indices | None, slot: Indices, row: Indices, alone: Mask
) -> Indices:
    """Each answer's follower. They are numbered by what they hold, so that whatever is chosen for a
    follower at random does not depend on the order of the log's rows.
    """
    owner = answers.rows + np.arange(len(row))
    if panels is not None:
        owner[~alone] = panels[row[~alone]]
    owner = np.unique(owner, return_inverse=True)[1]
    if answers.paths > 1:
        return owner
    digest, totals = np.zeros(len(row), np.uint64), np.zeros(owner.max(initial=-1) + 1, np.uint64)
    for part in (*answers.settings[:, 0, row], *answers.responses[slot, :, 0, row].T):
        digest ^= np.nan_to_num(part).view(np.uint64) ^ (digest >> np.uint64(29))
        digest *= np.uint64(0x9E3779B97F4A7C15)
    np.add.at(totals, owner, digest * answers.counts[slot, 0, row].astype(np.uint64))
    return np.argsort(np.argsort(totals, kind="stable"))[owner]


def _segment_length(lengths: Indices) -> int:
    sizes, counts = np.unique(lengths, return_counts=True)
    tried = np.arange(1, _LONGEST + 1)[:, None]
    return int(((-(-sizes // tried) * (tried + _OVERHEAD)) @ counts).argmin()) + 1


def _sums(values: Floats, starts: Indices) -> Floats:
    """Over each follower's segments, which fill the second axis."""
    if values[0, 0].size < 500:
        return np.add.reduceat(values, starts[:-1], axis=1)
    # `reduceat` is slow across a long inner axis.
    return np.stack([values[:, a:b].sum(axis=1) for a, b in pairwise(starts)], axis=1)
