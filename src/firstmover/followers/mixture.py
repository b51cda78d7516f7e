"""A follower drawn from a population of types and tastes. θ is the population's.

It wraps any other kind of follower. A tilt goes to every member of the population alike.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from firstmover.followers.finite import multinomial
from firstmover.followers.mixing import tastes
from firstmover.followers.mixing.rules import (
    even_shares,
    population_rule,
    posterior_rule,
    prior_rule,
)
from firstmover.followers.mixing.tastes import Terms, Wanted
from firstmover.followers.mixing.types import Types, types_of
from firstmover.followers.protocol import (
    PLAIN,
    Accuracy,
    Derivatives,
    Follower,
    OptionWeights,
    joined,
)
from firstmover.game import Spec
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import in_blocks
from firstmover.numerics.linear import finite_or, gram, stacked, unstacked
from firstmover.numerics.points import Floats
from firstmover.numerics.streams import Streams

# By accuracy: the level of the rule over one answer's posterior, and how many answers of each type
# stand for all in the information, without spreads and with.
_LEVELS = (0, 1, 3)
_ANSWERS = ((32, 1024, 16384), (16, 128, 4096))
_BLOCK_ELEMENTS = 2**17


class Mixture:
    def __init__(self, spec: Spec, accuracy: Accuracy, one: Follower) -> None:
        self.spec, self.accuracy, self.one, self.types = spec, accuracy, one, types_of(spec)
        self.spreads, self.tilts = len(self.types.which), one.tilts
        self.exact_density = one.exact_density and not self.spreads
        self.exact_cost = one.exact_cost and not self.spreads
        self.pairs = np.array(np.triu_indices(len(spec.free)))
        self._for_means = self._for_density = population_rule(self.spreads, accuracy)
        if self.spreads and not spec.options:
            self._for_density = posterior_rule(self.spreads, _LEVELS[accuracy])
        elif self.spreads > 1:
            self._for_density = prior_rule(self.spreads, 3 * accuracy)
        self.footprint = one.footprint * self.types.count * len(self._for_density.weights)

    def log_density(
        self, settings: Floats, theta: Floats, responses: Floats, tilt: Floats | None = None
    ) -> Floats:
        return self._density(settings, theta, responses, tilt, Wanted.VALUE)[:, 0]

    def derivatives(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Derivatives:
        found = self._density(settings, theta, responses, tilt, Wanted.SCORES)
        return Derivatives(found[:, 0], found[:, 1:], self.factors(settings, theta, weights, tilt))

    def curvature(
        self, settings: Floats, theta: Floats, responses: Floats, counts: Floats
    ) -> Floats:
        def of_block(settings: Floats, theta: Floats, flat: Floats, counts: Floats) -> Floats:
            answers = flat.reshape(*responses.shape[:2], *flat.shape[1:])
            types, terms, shares = self._by_type(settings, theta, answers, None, Wanted.OBSERVED)
            scores = finite_or(np.asarray(types.mixed(terms, shares).scores), 0.0)
            return unstacked(types.observed(terms, shares, np.moveaxis(counts, 0, -1), scores))

        flat, footprint = _flat_slots(responses), self.footprint * len(responses) * len(theta)
        observed = in_blocks(of_block, footprint, settings, theta, flat, counts)
        expected = counts.sum(axis=0) * gram(*self.factors(settings, theta))
        return (observed - expected)[tuple(self.pairs)]

    def factors(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> tuple[Floats, ...]:
        """For responses these rest on a few typical answers. `curvature` makes up for that."""
        count = max(_ANSWERS[self.spreads > 0][Accuracy.ROUGH], 2 * len(theta))
        own = self if self.spec.options else self._rough
        return (own._factor(settings, theta, tilt, weights=weights, count=count),)

    @cached_property
    def _rough(self) -> "Mixture":
        return Mixture(self.spec, Accuracy.ROUGH, self.one)

    def information(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Floats:
        count = max(_ANSWERS[self.spreads > 0][self.accuracy], 2 * len(theta))
        return gram(self._factor(settings, theta, tilt, weights=weights, count=count))

    def expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None = None) -> Floats:
        return self._mean(self.one.expected_cost, settings, theta, tilt)

    def moments(
        self, settings: Floats, theta: Floats, tilt: Floats | None = None
    ) -> tuple[Floats, Floats]:
        if self.spec.options:
            shares = self._mean(lambda *given: self.one.moments(*given)[0], settings, theta, tilt)
            return shares, np.sqrt(np.maximum(shares * (1 - shares), 0.0))

        def powers(*given: Floats) -> Floats:
            mean, sd = self.one.moments(*given)
            return np.stack([mean, mean**2 + sd**2])

        mean, square = self._mean(powers, settings, theta, tilt)
        return mean, np.sqrt(np.maximum(square - mean**2, 0.0))

    def draw(
        self,
        settings: Floats,
        theta: Floats,
        count: int,
        streams: Streams,
        tilt: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        paths = np.zeros(len(streams))
        if self.spec.options:
            chances = self.moments(settings, theta, tilt)[0] + paths
            options = np.arange(len(chances), dtype=float)[:, None, None] + paths
            return options, multinomial(count, chances, streams)
        x, shares = self.types.split(theta.T + paths[:, None])
        kinds = (streams.uniform(count)[..., None] > shares.cumsum(axis=-1)[:, :-1]).sum(axis=-1)
        z = np.moveaxis(streams.normal(count, self.spreads), 1, -1)[..., None]
        beta = tastes.tastes_at(x[np.arange(len(x)), kinds], self.types.which, z)[..., 0]
        each = Streams((streams.uniform(count) * 2.0**52).ravel())
        given = settings[:, None], np.moveaxis(beta, -1, 0), None if tilt is None else tilt[:, None]
        return self._one_each(*given, each).swapaxes(0, 1), np.ones((count, len(streams)))

    def _mean(
        self, function: Callable[..., Floats], settings: Floats, theta: Floats, tilt: Floats | None
    ) -> Floats:
        """Over the population, of one follower's `function(settings, theta, tilt)`."""
        points, weights = self._for_means
        step = max(_BLOCK_ELEMENTS // self.one.footprint, 1)

        def of_block(settings: Floats, theta: Floats, tilt: Floats | None) -> Floats:
            x, shares = self.types.split(np.moveaxis(theta, 0, -1))
            total, tilt = np.zeros(1), None if tilt is None else tilt[:, None]
            # The population's members are a first batch axis, which keeps the inner loops long.
            for part in (slice(start, start + step) for start in range(0, len(weights), step)):
                beta = np.moveaxis(
                    tastes.tastes_at(x, self.types.which, points[:, part]), (-2, -3, -1), (0, 1, 2)
                )
                chances = np.moveaxis(shares[..., None] * weights[part], (-2, -1), (0, 1))
                members = math.prod(chances.shape[:2])
                beta = np.ascontiguousarray(beta).reshape(len(beta), members, *theta.shape[1:])
                values = function(settings[:, None], beta, tilt)
                total = total + (values * chances.reshape(beta.shape[1:])).sum(axis=-theta.ndim)
            return total

        footprint = self.one.footprint * self.types.count * len(weights)
        return in_blocks(of_block, footprint, settings, theta, tilt)

    def _density(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        tilt: Floats | None,
        wanted: Wanted,
    ) -> Floats:
        """(slots, 1 + parameters, *batch): the log density, and then the scores if wanted."""

        def of_block(settings: Floats, theta: Floats, flat: Floats, tilt: Floats | None) -> Floats:
            answers = flat.reshape(*responses.shape[:2], *flat.shape[1:])
            types, terms, shares = self._by_type(settings, theta, answers, tilt, wanted)
            logs, scores, _ = types.mixed(terms, shares)
            found = (
                logs[..., None] if scores is None else np.concatenate([logs[..., None], scores], -1)
            )
            return unstacked(found)

        footprint = self.footprint * len(responses) * (1 if wanted == Wanted.VALUE else 4)
        return in_blocks(of_block, footprint, settings, theta, _flat_slots(responses), tilt)

    def _by_type(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        tilt: Floats | None,
        wanted: Wanted,
    ) -> tuple[Types, Terms, Floats]:
        """Each slot is one follower: the terms have a batch of (*batch, slots, types)."""
        types = self.types if tilt is None else types_of(self.spec, self.tilts)
        both = theta if tilt is None else joined([theta, tilt])
        x, shares = types.split(np.moveaxis(both, 0, -1)[..., None, :])
        size, answers = len(self.spec.individual.free), np.moveaxis(responses, 0, -1)

        def likelihood(beta: Floats, wanted: Wanted) -> Terms:
            own = np.moveaxis(beta, -2, 0)
            given = settings[..., None, None, None], own[:size], answers[None, ..., None, None]
            found = tastes.answer_terms(
                self.one, given, wanted, tilt=None if tilt is None else own[size:]
            )
            shape = np.broadcast_shapes(found[0].shape, own.shape[1:])
            return Terms(*(_small_axes_last(part, shape) for part in found))

        nodes = tastes.population_nodes(x, self.spreads)
        if self.spreads and not self.spec.options:
            nodes = tastes.adapted(likelihood, x, types.which)
        terms = tastes.integrated(likelihood, x, types.which, nodes, self._for_density, wanted)
        return types, terms, shares

    def _factor(
        self,
        settings: Floats,
        theta: Floats,
        tilt: Floats | None,
        *,
        weights: OptionWeights,
        count: int,
    ) -> Floats:
        """The scores of all possible answers, each times the root of its probability."""
        if not self.spec.options:
            footprint = self.footprint * self.types.count * count
            return in_blocks(
                partial(self._sampled_factor, count=count), footprint, settings, theta, tilt
            )
        options = np.arange(len(self.spec.options), dtype=float).reshape(-1, *[1] * theta.ndim)
        found = self._density(settings, theta, options, tilt, Wanted.SCORES)
        chances, scores = np.exp(found[:, :1]), finite_or(found[:, 1:], 0.0)
        if weights.floor:
            counted = (chances >= weights.cut) & (found[:, :1] > -np.inf)
            chances = np.where(counted, np.maximum(chances, weights.floor), 0.0)
            chances /= chances.sum(axis=0)
            scores = scores - (chances * scores).sum(axis=0)
        return np.sqrt(chances) * scores

    def _sampled_factor(
        self, settings: Floats, theta: Floats, tilt: Floats | None, *, count: int
    ) -> Floats:
        """Responses have no list, so `count` evenly spread answers of each type stand for all."""
        x, shares = self.types.split(np.moveaxis(theta, 0, -1))
        z = _EvenStreams(count, 1).normal(self.spreads)
        beta = np.moveaxis(tastes.tastes_at(x, self.types.which, z), -2, 0)
        given = settings[..., None, None], beta, None if tilt is None else tilt[..., None, None]
        batch = np.broadcast_shapes(*(part.shape[1:] for part in given if part is not None))
        streams = _EvenStreams(count, math.prod(batch) // count, used=self.spreads)
        answers = self._one_each(*given, streams).reshape(-1, *batch[:-2], math.prod(batch[-2:]))
        found = self._density(settings, theta, np.moveaxis(answers, -1, 0), tilt, Wanted.SCORES)
        roots = np.sqrt(np.moveaxis(shares, -1, 0).repeat(count, axis=0) / count)
        factor = stacked(roots[:, None] * found[:, 1:])
        return unstacked(np.asarray(np.linalg.qr(factor, mode="r")))

    def _one_each(
        self, settings: Floats, beta: Floats, tilt: Floats | None, streams: Streams
    ) -> Floats:
        """(elements, *batch): one answer for each point of the batch, from a stream of its own."""
        given = [settings, beta] if tilt is None else [settings, beta, tilt]
        batch = np.broadcast_shapes(*(part.shape[1:] for part in given))
        flat = [np.broadcast_to(x, (len(x), *batch)).reshape(len(x), len(streams)) for x in given]
        return self.one.draw(flat[0], flat[1], 1, streams, *flat[2:])[0].reshape(-1, *batch)


class _EvenStreams(Streams):
    """In place of random numbers: `count` points that fill their cube evenly, `repeats` times."""

    def __init__(self, count: int, repeats: int, used: int = 0) -> None:
        self._count, self._repeats, self._used = count, repeats, used

    def __len__(self) -> int:
        return self._count * self._repeats

    def uniform(self, *shape: int) -> Floats:
        first, self._used = self._used, self._used + math.prod(shape)
        rows = [even_shares(self._count, axis) for axis in range(first, self._used)]
        return np.tile(np.reshape(rows, (*shape, self._count)), self._repeats)

    def normal(self, *shape: int) -> Floats:
        from scipy.special import ndtri

        scale = ndtri(even_shares(self._count, 0)).std()
        return ndtri(self.uniform(*shape)) / scale


def _flat_slots(responses: Floats) -> Floats:
    return responses.reshape(math.prod(responses.shape[:2]), *responses.shape[2:])


def _small_axes_last(part: Floats, batch: tuple[int, ...]) -> Floats:
    """From (*small, *batch, nodes) to (*batch, *small, nodes)."""
    small = part.ndim - len(batch)
    whole = np.broadcast_to(part, part.shape[:small] + batch)
    return np.moveaxis(whole, range(small), range(-small - 1, -1))
