"""A follower who picks one of a list of options: the multinomial logit, exactly."""

import numpy as np

from firstmover.followers.protocol import PLAIN, Costs, Derivatives, OptionWeights
from firstmover.game import Spec
from firstmover.numerics.linear import gram, pick, transpose
from firstmover.numerics.points import Floats, Mask
from firstmover.numerics.streams import Streams

#: Costs this close, relative to their size, are a tie for a follower who gives the best response.
_TIE = 1e-10
_ONE_BY_ONE = 200


class Finite:
    exact_density = exact_cost = True

    def __init__(self, spec: Spec) -> None:
        self.spec, self.costs = spec, Costs(spec)
        self.footprint = self.tilts = self.size = len(spec.options)
        self.pairs = self.costs.pairs
        available = spec.program.graph[spec.program.available]
        self._all_offered = available.op == "constant" and bool(available.detail.all())

    def log_density(
        self, settings: Floats, theta: Floats, responses: Floats, tilt: Floats | None = None
    ) -> Floats:
        logs, _ = _shares(self._energy(settings, theta, tilt), self._available(settings))
        return _chosen(logs, responses)

    def derivatives(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Derivatives:
        logs, gaps, factor = self._by_option(settings, theta, weights, tilt)
        return Derivatives(_chosen(logs, responses), _chosen(gaps, responses), (factor,))

    def curvature(
        self, settings: Floats, theta: Floats, responses: Floats, counts: Floats
    ) -> Floats:
        available = self._available(settings)
        _, shares = _shares(self._energy(settings, theta, None), available)
        whole = self.costs.whole(theta)
        bends = self.costs.energy.bends("theta", self.pairs, setting=settings, theta=whole)
        if available is not None:
            bends = np.where(available, bends, 0.0)
        surplus = self._tally(responses, counts) - counts.sum(axis=0) * shares
        return np.einsum("pk...,k...->p...", bends, surplus)

    def factors(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> tuple[Floats, ...]:
        return (self._by_option(settings, theta, weights, tilt)[2],)

    def information(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Floats:
        return gram(*self.factors(settings, theta, weights, tilt))

    def expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None = None) -> Floats:
        costs = self.costs.leader.value(setting=settings, theta=self.costs.whole(theta))
        if (available := self._available(settings)) is not None:
            costs = np.where(available, costs, 0.0)
        return np.einsum("k...,k...->...", self._probabilities(settings, theta, tilt), costs)

    def moments(
        self, settings: Floats, theta: Floats, tilt: Floats | None = None
    ) -> tuple[Floats, Floats]:
        shares = self._probabilities(settings, theta, tilt)
        return shares, np.sqrt(shares * (1 - shares))

    def draw(
        self,
        settings: Floats,
        theta: Floats,
        count: int,
        streams: Streams,
        tilt: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        shares = self._probabilities(settings, theta, tilt) + np.zeros(len(streams))
        options = np.arange(self.size, dtype=float)[:, None, None] + np.zeros(len(streams))
        return options, multinomial(count, shares, streams)

    def _available(self, settings: Floats) -> Mask | None:
        """None if every option is."""
        return None if self._all_offered else self.spec.formulas.available(settings)

    def _energy(self, settings: Floats, theta: Floats, tilt: Floats | None) -> Floats:
        energy = self.costs.energy.value(setting=settings, theta=self.costs.whole(theta))
        return energy if tilt is None else energy - tilt

    def _by_option(
        self, settings: Floats, theta: Floats, weights: OptionWeights, tilt: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """Each option's log probability, its score, and its row of the information's factor."""
        available, whole = self._available(settings), self.costs.whole(theta)
        energy, slopes = self.costs.energy.slopes("theta", setting=settings, theta=whole)
        slopes = transpose(slopes)
        if tilt is not None:
            energy, batch = energy - tilt, slopes.shape[2:]
            own = -np.eye(self.size).reshape(self.size, self.size, *[1] * len(batch))
            slopes = np.concatenate([slopes, np.broadcast_to(own, own.shape[:2] + batch)], axis=1)
        logs, shares = _shares(energy, available)
        if available is None and shares.min(initial=1) > 1e-4:
            slopes = slopes - slopes[0]
        else:
            # Measured from the likeliest option, slopes keep their digits if it is nearly certain.
            slopes = slopes - pick(slopes, logs.argmax(axis=0))
            slopes = slopes if available is None else np.where(available[:, None], slopes, 0.0)
        scores = centred = np.einsum("k...,km...->m...", shares, slopes) - slopes
        if shares.min(initial=1) < weights.floor:
            counted = (shares >= weights.cut) & (True if available is None else available)
            shares = np.where(counted, np.maximum(shares, weights.floor), 0.0)
            shares /= shares.sum(axis=0)
            centred = np.einsum("k...,km...->m...", shares, slopes) - slopes
        return logs, scores, np.sqrt(shares)[:, None] * centred

    def _probabilities(self, settings: Floats, theta: Floats, tilt: Floats | None) -> Floats:
        energy, available = self._energy(settings, theta, tilt), self._available(settings)
        if available is not None:
            energy = np.where(available, energy, np.inf)
        if not self.spec.best_response:
            shares = np.exp(energy.min(axis=0) - energy)
            return shares / shares.sum(axis=0)
        size = np.where(np.isfinite(energy), abs(energy), 0.0).max(axis=0)
        tied = (energy <= energy.min(axis=0) + _TIE * size) & (energy < np.inf)
        costs = self.costs.leader.value(setting=settings, theta=self.costs.whole(theta))
        choice = np.where(tied, costs, np.inf).argmin(axis=0)
        shares = np.equal.outer(np.arange(self.size), choice)
        return np.where(tied.any(axis=0), shares, np.nan)

    def _tally(self, responses: Floats, counts: Floats) -> Floats:
        """(options, *batch): how many chose each."""
        if _is_every_option(responses, self.size):
            return counts
        options = np.arange(self.size).reshape(-1, *[1] * (counts.ndim - 1))
        return ((options == responses) * counts[:, None]).sum(axis=0)


def multinomial(count: int, shares: Floats, streams: Streams) -> Floats:
    """(options, paths). By inversion, so that two policies at like actions meet like answers."""
    if count <= _ONE_BY_ONE:
        edges = shares.cumsum(axis=0)
        below = streams.uniform(count, 1) * edges[-1] < edges
        return np.diff(below.sum(axis=0), axis=0, prepend=0) + 0 * shares
    from scipy.stats import binom

    counts, left = np.zeros(shares.shape), np.full(shares.shape[1], float(count))
    chances = np.nan_to_num(shares / shares[::-1].cumsum(axis=0)[::-1]).clip(0, 1)
    for option, luck in enumerate(streams.uniform(len(shares))):
        counts[option] = binom.ppf(luck, left, chances[option])
        left -= counts[option]
    return counts + 0 * shares


def _shares(energy: Floats, available: Mask | None) -> tuple[Floats, Floats]:
    """Log probabilities and probabilities."""
    if available is not None:
        energy = np.where(available, energy, np.inf)
    logs = energy.min(axis=0) - energy
    shares = np.exp(logs)
    whole = shares.sum(axis=0)
    return logs - np.log(whole), shares / whole


def _is_every_option(responses: Floats, options: int) -> bool:
    """Whether the slots are the options in order, as in a log of counts."""
    return len(responses) == options and bool((np.arange(options) == responses.T).all())


def _chosen(by_option: Floats, responses: Floats) -> Floats:
    if _is_every_option(responses, len(by_option)):
        return by_option
    if not len(responses):
        return by_option[:0]
    return np.stack([pick(by_option, choice[0].astype(np.intp)) for choice in responses])
