"""What every kind of follower offers, and the costs that each of them starts from."""

from enum import IntEnum
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.game import Spec


class Accuracy(IntEnum):
    """How many nodes an integral gets, where it has no closed form."""

    #: For averages over many posterior draws, whose own noise is larger.
    ROUGH = 0
    FINE = 1
    #: For a few settings: to report a figure, and to estimate the error of FINE.
    CHECK = 2


class Evidence(NamedTuple):
    #: (slots, rows)
    log_density: Array
    #: (slots, parameters, rows): the derivatives of the log density.
    scores: Array
    #: Each (any, parameters, rows or 1). The information in one answer is the sum of their Grams.
    factors: tuple[Array, ...]


class Lens(NamedTuple):
    """Reweights options for a diagnosis: those below `cut` go, the rest count `floor` or more."""

    floor: float | Array = 0.0
    cut: float | Array = 0.0


PLAIN = Lens()


class Follower(Protocol):
    """`settings` is (actions + context, rows), `responses` is (slots, elements, rows), and `theta`
    holds the parameters that are not fixed. A result is NaN where the follower has no density.
    """

    #: About how many numbers one row needs at once.
    footprint: int
    #: Whether the likelihood, and the expected cost, need no numerical integral.
    exact_density: bool
    exact_cost: bool

    def log_density(self, settings: Array, theta: Array, responses: Array) -> Array:
        """(slots, rows)"""

    def evidence(self, settings: Array, theta: Array, responses: Array, lens: Lens) -> Evidence: ...

    def information(self, settings: Array, theta: Array, lens: Lens = PLAIN) -> Array:
        """(parameters, parameters, rows)"""

    def expected_cost(self, settings: Array, theta: Array) -> Array:
        """(rows,): the leader's."""

    def moments(self, settings: Array, theta: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of each response, or of each option's indicator."""

    def draw(self, key: Array, setting: Array, theta: Array, count: int) -> tuple[Array, Array]:
        """`count` answers to one setting: (slots, elements) responses and (slots,) counts."""


def free_parameters(spec: Spec) -> np.ndarray:
    """The positions of the parameters that are not fixed."""
    return np.flatnonzero(spec.parameters.low < spec.parameters.high)


class Costs:
    """A game's formulas in JAX, as functions of the parameters that are not fixed."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.formulas = spec, spec.formulas(jnp)
        self.free = free_parameters(spec)

    def whole(self, theta: Array) -> Array:
        start = self.spec.parameters.start
        if len(self.free) == len(start):
            return theta
        order = len(self.free) + np.arange(len(start))
        order[self.free] = np.arange(len(self.free))
        fixed = np.broadcast_to(start, (*theta.shape[1:], len(start))).T
        return jnp.concatenate([theta, fixed])[order]

    def energy(self, settings: Array, theta: Array, response: Array | None = None) -> Array:
        """Rationality × the follower's cost: the density is proportional to exp(−energy)."""
        whole = self.whole(theta)
        cost = self.formulas.follower_cost(settings, whole, response)
        return self.formulas.rationality(whole) * cost

    def leader(self, settings: Array, theta: Array, response: Array | None = None) -> Array:
        return self.formulas.leader_cost(settings, self.whole(theta), response)
