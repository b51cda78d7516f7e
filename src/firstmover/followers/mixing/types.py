"""From the population's parameters to each type's, and from the types' likelihoods to their sum.

Arrays have the batch first. Its last two axes are followers and types.
"""

from functools import lru_cache

import numpy as np

from firstmover.followers.mixing.tastes import Terms
from firstmover.game import Spec
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats


@lru_cache(maxsize=64)
def types_of(spec: Spec, tilts: int = 0) -> "Types":
    return Types(spec, tilts)


class Types:
    """Each type has x = (one follower's free parameters, the tilts, the spreads), and a share.

    Both are linear in θ: the population's free parameters, then `tilts` that all types share.
    """

    def __init__(self, spec: Spec, tilts: int) -> None:
        population, free, own = spec.population, spec.free, spec.individual.free
        assert population is not None
        size, self.count = len(spec.parameters.names), len(population.slots)
        #: The whole θ, and then the tilts, are `offset + matrix @ theta`.
        self.matrix = np.eye(size + tilts)[:, [*free, *range(size, size + tilts)]]
        self.offset = np.append(spec.parameters.start, np.zeros(tilts))
        self.offset[free] = 0
        self._share_slopes, self._share_offset = np.zeros((1, len(free) + tilts)), np.ones(1)
        if population.types:
            *others, last = population.shares
            self.matrix[last], self.offset[last] = -self.matrix[others].sum(axis=0), 1
            self._share_slopes = self.matrix[population.shares]
            self._share_offset = self.offset[population.shares]
        shared = [*range(size, size + tilts), *population.spreads]
        self._slots = np.array([[*slots[own], *shared] for slots in population.slots], dtype=int)
        #: (types, x, θ)
        self.slopes = self.matrix[self._slots]
        #: Which of one follower's free parameters have a spread.
        self.which = np.searchsorted(own, population.spread_of)

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """x (*batch, types, x) and the shares (*batch, types), for θ (*batch, θ)."""
        shares = self._share_offset + theta @ self._share_slopes.T
        whole = self.offset + theta @ self.matrix.T
        return whole[..., self._slots], np.where(shares > -1e-9, np.maximum(shares, 0.0), np.nan)

    def mixed(self, terms: Terms, shares: Floats) -> Terms:
        """Each follower's log-likelihood and scores by θ, from those given each type."""
        logs, ratios = _ratios(terms.logs, shares)
        if terms.scores is None:
            return Terms(logs)
        weighted = (ratios * shares)[..., None] * finite_or(terms.scores, 0.0)
        flat = weighted.reshape(*weighted.shape[:-2], -1)
        by_type = flat @ self.slopes.reshape(flat.shape[-1], self.slopes.shape[-1])
        return Terms(logs, by_type + ratios @ self._share_slopes)

    def members(self, logs: Floats, shares: Floats) -> Floats:
        """Each follower's chance of being of each type."""
        return _ratios(logs, shares)[1] * shares

    def observed(self, terms: Terms, shares: Floats, counts: Floats, scores: Floats) -> Floats:
        """The observed information, summed over followers. `scores` are those of `mixed`."""
        assert terms.scores is not None
        ratios = _ratios(terms.logs, shares)[1] * counts[..., None]
        own = finite_or(terms.scores, 0.0)
        by_type = own.swapaxes(-2, -3)
        squares = (by_type * (ratios * shares).mT[..., None]).mT @ by_type
        pulls = (ratios.mT[..., None, :] @ by_type @ self.slopes)[..., 0, :]
        crossed = self._share_slopes.T @ pulls
        within = self._lifted(self._summed(terms, ratios * shares) - squares)
        return within + (scores * counts[..., None]).mT @ scores - crossed - crossed.mT

    def complete(self, terms: Terms, shares: Floats, counts: Floats) -> Floats:
        """The information if each follower's type were seen, summed over followers."""
        members = self.members(terms.logs, shares) * counts[..., None]
        on_shares = counts.sum(axis=-1)[..., None] / np.maximum(shares[..., 0, :], 1e-6)
        within = self._lifted(self._summed(terms, members))
        return within + (self._share_slopes.T * on_shares[..., None, :]) @ self._share_slopes

    def _summed(self, terms: Terms, members: Floats) -> Floats:
        assert terms.information is not None
        return np.einsum("...fk,...fkxy->...kxy", members, finite_or(terms.information, 0.0))

    def _lifted(self, by_type: Floats) -> Floats:
        return (self.slopes.mT @ by_type @ self.slopes).sum(axis=-3)


def _ratios(logs: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The log of the mixture's likelihood, and each type's likelihood over that."""
    if logs.shape[-1] == 1:
        return logs[..., 0], np.ones(logs.shape)
    peak = finite_or((logs + np.log(shares)).max(axis=-1, keepdims=True), 0.0)
    # An empty type may fit far better than any other. Its ratio only needs to be large.
    ratios = np.exp(np.minimum(logs - peak, 30 - np.log(np.maximum(shares, 1e-10))))
    whole = (ratios * shares).sum(axis=-1, keepdims=True)
    return (peak + np.log(whole))[..., 0], finite_or(ratios / whole, 0.0)
