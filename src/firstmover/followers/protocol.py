"""What every kind of follower offers, and the costs that each of them starts from."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from firstmover.game import Spec
from firstmover.game.place import Place
from firstmover.game.symbolic.derivatives import Formula
from firstmover.lazy import cached_property
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams


class Accuracy(IntEnum):
    """How many nodes an integral gets, where it has no closed form."""

    #: For averages over many posterior draws, whose own noise is larger.
    ROUGH = 0
    FINE = 1
    #: For a few settings: to report a figure, and to estimate the error of FINE.
    CHECK = 2


class Derivatives(NamedTuple):
    """By the parameters, and then by the tilt if one was given."""

    #: (slots, *batch)
    log_density: Floats
    #: (slots, parameters, *batch): the derivatives of the log density.
    scores: Floats
    #: Each (any, parameters, *batch). The information in one answer is the sum of their Grams.
    factors: tuple[Floats, ...]


class OptionWeights(NamedTuple):
    """For the information alone: options less likely than `cut` go, others count `floor` or more.

    With a floor of 1, the information says what a log could measure at any parameters.
    """

    floor: float = 0.0
    cut: float = 0.0


PLAIN = OptionWeights()
#: Lets `derivatives` leave the information out, where only the scores are wanted.
SCORES_ONLY = OptionWeights(cut=np.inf)


class Follower(Protocol):
    """One answer's distribution.

    `settings` is (actions + context, *batch), `theta` (parameters that are not fixed, *batch) and
    `responses` (slots, elements, *batch). All have the same number of batch axes, which broadcast,
    and a result may have length 1 along one that it does not depend on. A `tilt` (tilts, *batch)
    is a departure from the game that favours an option, or raises a response.

    A result is NaN where the follower has no density. Callers silence NumPy's warnings.
    """

    #: About how many numbers one point of the batch needs at once.
    footprint: int
    #: Whether the likelihood, and the expected cost, need no numerical integral.
    exact_density: bool
    exact_cost: bool
    tilts: int

    @property
    def pairs(self) -> Indices:
        """(2, count): the pairs i ≤ j of parameters for which `curvature` may not be 0."""

    def log_density(
        self, settings: Floats, theta: Floats, responses: Floats, tilt: Floats | None = None
    ) -> Floats:
        """(slots, *batch)"""

    def derivatives(
        self,
        settings: Floats,
        theta: Floats,
        responses: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Derivatives: ...

    def curvature(
        self, settings: Floats, theta: Floats, responses: Floats, counts: Floats
    ) -> Floats:
        """(pairs, *batch): observed minus expected information, in `counts` (slots, *batch)."""

    def factors(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> tuple[Floats, ...]:
        """Those of `derivatives`, which need no answer."""

    def information(
        self,
        settings: Floats,
        theta: Floats,
        weights: OptionWeights = PLAIN,
        tilt: Floats | None = None,
    ) -> Floats:
        """(parameters, parameters, *batch)"""

    def expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None = None) -> Floats:
        """(*batch): the leader's."""

    def moments(
        self, settings: Floats, theta: Floats, tilt: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each response, or of each option's indicator."""

    def draw(
        self,
        settings: Floats,
        theta: Floats,
        count: int,
        streams: Streams,
        tilt: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """`count` answers on each path: responses (slots, elements, paths), counts (slots, paths).

        There is one batch axis, as long as `streams` or 1. Options have a slot each.
        """


class Costs:
    """A game's formulas, as functions of the parameters that are not fixed."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.free, program = spec, spec.free, spec.program
        graph, energy = program.graph.extension(), program.follower_cost
        if program.rationality != graph.constant(1.0):
            energy = graph.apply("*", [program.rationality, energy], Place(spec.source))
        #: Rationality × the follower's cost: the density is proportional to exp(−energy).
        self.energy = Formula(graph, energy, self.free)
        self.leader = Formula(graph, program.leader_cost, self.free)

    @cached_property
    def pairs(self) -> Indices:
        return self.energy.pairs("theta")

    def whole(self, theta: Floats) -> Floats:
        """With the fixed parameters in their places."""
        start = self.spec.parameters.start
        if len(self.free) == len(start):
            return theta
        whole = np.empty((len(start), *theta.shape[1:]))
        whole.T[...] = start
        whole[self.free] = theta
        return whole


def joined(parts: Sequence[Floats], axis: int = 0) -> Floats:
    """`np.concatenate`, for parts that broadcast along every other axis."""
    if len(parts) == 1:
        return parts[0]
    rest = np.broadcast_shapes(*(x.shape[:axis] + x.shape[axis + 1 :] for x in parts))
    spread = [np.broadcast_to(x, (*rest[:axis], x.shape[axis], *rest[axis:])) for x in parts]
    return np.concatenate(spread, axis=axis)
