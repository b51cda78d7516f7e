"""A follower whose responses have named distributions, each independent of the others.

The distributions know their own arguments only. Here the chain rule carries their derivatives to
the game's parameters, and a tilt is added to each element's location.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce

import numpy as np

from firstmover.followers.laws import LAWS, Law
from firstmover.followers.laws.counts import LEAST_MEAN, PANELS
from firstmover.followers.laws.law import Moments, counted
from firstmover.followers.normal_rules import NormalRule, is_additive, space_rule
from firstmover.followers.protocol import (
    PLAIN,
    SCORES_ONLY,
    Accuracy,
    Costs,
    Derivatives,
    OptionWeights,
    joined,
)
from firstmover.game import Spec
from firstmover.game.place import Place
from firstmover.game.spec import Distribution
from firstmover.game.symbolic.derivatives import Formula
from firstmover.game.symbolic.graph import Graph
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import in_blocks
from firstmover.numerics.linear import gram, product
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams

#: From responses (elements, nodes, *batch) to the leader's costs (nodes, *batch).
_Cost = Callable[[Floats], Floats]


class _Response:
    """One declared response: the formulas of its location and scale, and of its limits or total."""

    def __init__(self, spec: Spec, declared: Distribution) -> None:
        self.kind, self.elements = LAWS[declared.name], declared.elements
        self.size = self.elements.stop - self.elements.start
        graph, arguments = spec.program.graph.extension(), dict(declared.arguments)
        total = arguments.pop("total", None)
        nodes = list(arguments.values())
        if self.kind.logarithmic:
            nodes[0] = _logarithm(graph, nodes[0], Place(spec.source))
        known = {"floor": declared.floor, "ceiling": declared.ceiling, "total": total}
        self.arguments = [Formula(graph, node, spec.free) for node in nodes]
        self.known = {key: Formula(graph, x) for key, x in known.items() if x is not None}
        self.reads = np.zeros(len(spec.parameters.names), dtype=bool)
        for read in graph.inputs(nodes):
            self.reads[read.start : read.stop] |= read.vector == "theta"

    @cached_property
    def bent(self) -> list[bool]:
        """Whether each argument may have second derivatives by θ."""
        return [bool(x.pairs("theta").size) for x in self.arguments]

    def law(self, settings: Floats, whole: Floats, tilt: Floats | None) -> Law:
        values = [x.value(setting=settings, theta=whole) for x in self.arguments]
        return self._law(values, settings, tilt)

    def with_slopes(
        self, settings: Floats, whole: Floats, tilt: Floats | None
    ) -> tuple[Law, list[Floats]]:
        found = [x.slopes("theta", setting=settings, theta=whole) for x in self.arguments]
        slopes = [x[None] if x.ndim == whole.ndim else x.swapaxes(0, 1) for _, x in found]
        if tilt is not None:
            own = np.eye(len(tilt))[self.elements].reshape(self.size, -1, *[1] * (tilt.ndim - 1))
            by_tilt = own, np.zeros_like(own[:1])
            slopes = [joined([*pair], axis=1) for pair in zip(slopes, by_tilt, strict=False)]
        return self._law([value for value, _ in found], settings, tilt), slopes

    def _law(self, values: list[Floats], settings: Floats, tilt: Floats | None) -> Law:
        def by_element(x: Floats) -> Floats:
            return x if x.ndim == settings.ndim else x[None]

        location, *scale = map(by_element, values)
        known = {key: by_element(x.value(setting=settings)) for key, x in self.known.items()}
        return self.kind(
            location if tilt is None else location + tilt[self.elements], *scale, **known
        )


class Named:
    exact_density = True

    def __init__(self, spec: Spec, accuracy: Accuracy) -> None:
        self.spec, self.costs, self.accuracy = spec, Costs(spec), accuracy
        self.responses = [_Response(spec, declared) for declared in spec.distributions]
        self.size = self.tilts = len(spec.responses.names)
        self.exact_cost, self.footprint = spec.leader_degree <= 2, 3 * self.size
        censored = any(x.floor is not None or x.ceiling is not None for x in spec.distributions)
        self.rule = NormalRule(spec, accuracy, kinked=censored)
        #: Whether it is a Poisson regression with the log link, whose likelihood is concave.
        self.canonical = all(
            declared.name == "poisson" and not own.known and not own.bent[0]
            for declared, own in zip(spec.distributions, self.responses, strict=True)
        )
        self._gaussian = all(response.kind.gaussian for response in self.responses)

    @cached_property
    def pairs(self) -> Indices:
        reads = np.array([response.reads[self.spec.free] for response in self.responses])
        return np.array(np.nonzero(np.triu(reads.T @ reads)))

    def log_density(
        self, settings: Floats, theta: Floats, responses: Floats, tilt: Floats | None = None
    ) -> Floats:
        laws = zip(self.responses, self._laws(settings, theta, tilt), strict=True)
        return _sum(law.terms(responses[:, x.elements], 0)[0].sum(axis=1) for x, law in laws)

    def derivatives(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Derivatives:
        logs, scores, factors = [], [], []
        for response in self.responses:
            law, slopes = response.with_slopes(settings, self.costs.whole(theta), tilt)
            value, *by_argument = law.terms(responses[:, response.elements], 1)
            logs.append(value.sum(axis=1))
            scores += [product(*pair) for pair in zip(by_argument, slopes, strict=True)]
            factors += [] if weights is SCORES_ONLY else law.factors(slopes, exact=False)
        return Derivatives(_sum(logs), _sum(scores), tuple(factors))

    def curvature(
        self, settings: Floats, theta: Floats, responses: Floats, counts: Floats
    ) -> Floats:
        whole, parts = self.costs.whole(theta), []
        for response in self.responses:
            law, slopes = response.with_slopes(settings, whole, None)
            answers = responses[:, response.elements]
            parts.append(law.curvature(answers, counts, slopes)[tuple(self.pairs)])
            bent = response.bent
            for index, score in enumerate(law.terms(answers, 1)[1:] if any(bent) else []):
                if bent[index]:
                    formula = response.arguments[index]
                    bends = formula.bends("theta", self.pairs, setting=settings, theta=whole)
                    bends = bends[:, None] if bends.ndim == whole.ndim else bends
                    parts.append(-np.einsum("pe...,e...->p...", bends, counted(counts, score)))
        return _sum(parts)

    def factors(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> tuple[Floats, ...]:
        """Approximate for a negative binomial's dispersion. `curvature` makes up for that."""
        return tuple(self._factors(settings, theta, tilt, exact=False))

    def information(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Floats:
        exact = self.accuracy > Accuracy.ROUGH

        def of_block(settings: Floats, theta: Floats, tilt: Floats | None) -> Floats:
            return _sum(map(gram, self._factors(settings, theta, tilt, exact)))

        return in_blocks(of_block, 16 * self.size if exact else 0, settings, theta, tilt)

    def expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None = None) -> Floats:
        nodes = 1 if self.exact_cost else self.rule.nodes
        if not self.exact_cost and not self._gaussian:
            nodes = max(nodes, 3 * PANELS[self.accuracy])
        return in_blocks(self._expected_cost, self.size * nodes, settings, theta, tilt)

    def moments(
        self, settings: Floats, theta: Floats, tilt: Floats | None = None
    ) -> tuple[Floats, Floats]:
        found = [law.moments() for law in self._laws(settings, theta, tilt)]
        variances = [x.variance if x.tie is None else x.variance - x.tie**2 for x in found]
        mean, sd = joined([x.mean for x in found]), np.sqrt(np.maximum(joined(variances), 0.0))
        return mean, np.broadcast_to(sd, mean.shape)

    def draw(
        self,
        settings: Floats,
        theta: Floats,
        count: int,
        streams: Streams,
        tilt: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        luck = streams.uniform(count, self.size)
        laws = zip(self.responses, self._laws(settings, theta, tilt), strict=True)
        answers = [law.quantiles(luck[:, response.elements]) for response, law in laws]
        return joined(answers, axis=1), np.ones((count, len(streams)))

    def _laws(self, settings: Floats, theta: Floats, tilt: Floats | None) -> list[Law]:
        whole = self.costs.whole(theta)
        return [response.law(settings, whole, tilt) for response in self.responses]

    def _factors(
        self, settings: Floats, theta: Floats, tilt: Floats | None, exact: bool
    ) -> Iterator[Floats]:
        for response in self.responses:
            law, slopes = response.with_slopes(settings, self.costs.whole(theta), tilt)
            yield from law.factors(slopes, exact)

    def _expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None) -> Floats:
        laws = self._laws(settings, theta, tilt)
        given = {"setting": settings[:, None], "theta": self.costs.whole(theta)[:, None]}

        def cost(responses: Floats) -> Floats:
            return self.costs.leader.value(response=responses, **given) + 0 * responses[0]

        if self.exact_cost:
            return self._of_polynomial(cost, [law.moments() for law in laws], given)
        if self._gaussian and is_additive(self.spec):
            unit = np.ones((self.size, *[1] * (theta.ndim - 1)))
            return self.rule.along_line(lambda z: cost(self._nodes(laws, z)[0]), 0 * unit, unit)
        return self._by_element(cost, laws) if is_additive(self.spec) else self._jointly(cost, laws)

    def _of_polynomial(
        self, cost: _Cost, moments: list[Moments], given: dict[str, Floats]
    ) -> Floats:
        """The cost at the mean, and half the trace of its Hessian times the covariance."""
        mean = joined([x.mean for x in moments])[:, None]
        found = at_mean = cost(mean)[0]
        if self.spec.leader_degree < 2:
            return found
        diagonal = np.tile(np.arange(self.size), (2, 1))
        bends = self._leader.bends("response", diagonal, response=mean, **given)[:, 0]
        found = found + (bends * joined([x.variance for x in moments])).sum(axis=0) / 2
        for response, part in zip(self.responses, moments, strict=True):
            if part.tie is not None:
                around = mean.repeat(2, axis=1)
                around[response.elements, 0] += part.tie
                around[response.elements, 1] -= part.tie
                found = found - (cost(around).mean(axis=0) - at_mean)
        return found

    def _by_element(self, cost: _Cost, laws: list[Law]) -> Floats:
        """For a sum over elements: each in turn varies, with the others at their means."""
        mean = joined([law.moments().mean for law in laws])[:, None]

        def varying(element: int, values: Floats) -> Floats:
            return cost(joined([mean[:element], values[None], mean[element + 1 :]]))

        found = _sum(
            law.mean_of(partial(varying, response.elements.start + element), element, self.rule)
            for response, law in zip(self.responses, laws, strict=True)
            for element in range(response.size)
        )
        return found if self.size == 1 else found - (self.size - 1) * cost(mean)[0]

    def _jointly(self, cost: _Cost, laws: list[Law]) -> Floats:
        points, weights = space_rule(self.size, self.accuracy, self.rule.smooth and self._gaussian)
        batch = [1] * (laws[0].location.ndim - 1)
        nodes, ratios = self._nodes(laws, points.T.reshape(self.size, -1, *batch))
        ratios = ratios * weights.reshape(-1, *batch)
        return (ratios * np.where(ratios == 0, 0.0, cost(nodes))).sum(axis=0) / ratios.sum(axis=0)

    def _nodes(self, laws: list[Law], z: Floats) -> tuple[Floats, Floats]:
        """Responses, and factors of their weights, for normal z (elements, nodes, *batch)."""
        found = [
            law.from_normal(z[response.elements].swapaxes(0, 1), self.accuracy)
            for response, law in zip(self.responses, laws, strict=True)
        ]
        ratios = reduce(np.multiply, [ratio for _, ratio in found], np.ones(1))
        return joined([nodes.swapaxes(0, 1) for nodes, _ in found]), ratios

    @cached_property
    def _leader(self) -> Formula:
        return Formula(self.costs.leader.graph, self.costs.leader.node)


def _logarithm(graph: Graph, node: int, place: Place) -> int:
    """Undoes `exp` where it can: the result is then often linear, and never overflows."""
    op, args, shape, _ = graph[node]
    if op == "exp":
        return args[0]
    if op == "spread":
        return graph.apply(op, [_logarithm(graph, args[0], place)], place, shape)
    if op == "*" and any(graph[arg].op == "exp" for arg in args):
        return graph.apply("+", [_logarithm(graph, arg, place) for arg in args], place)
    return graph.apply("log", [graph.apply("+", [node, graph.constant(LEAST_MEAN)], place)], place)


def _sum(parts: Iterable[Floats]) -> Floats:
    return reduce(np.add, parts)
