"""What a fit needs of a likelihood."""

from typing import NamedTuple, Protocol

import numpy as np

from firstmover.followers import PLAIN, OptionWeights
from firstmover.game import Spec
from firstmover.numerics.points import Floats, Indices


class Point(NamedTuple):
    """The log-likelihood at some values of the parameters, one in each row."""

    theta: Floats
    log_likelihood: Floats
    gradient: Floats
    #: The expected information.
    information: Floats


class Model(Protocol):
    """`theta` is (points, parameters), and `paths` says whose log each point is for."""

    spec: Spec
    #: (paths,)
    observations: Floats
    #: How many independent parts a log has, such as rows.
    size: int
    #: Whether the likelihood is concave, with the expected information as its Hessian.
    linear: bool
    #: Whether it has no kink in the parameters, and whether it needs no numerical integral.
    smooth: bool
    exact: bool

    def log_likelihood(self, theta: Floats, paths: Indices) -> Floats: ...

    def at(self, theta: Floats, paths: Indices, weights: OptionWeights = PLAIN) -> Point: ...

    def curvature(self, theta: Floats, paths: Indices) -> Floats:
        """The observed information, less the expected."""

    def score_covariance(self, theta: Floats, clusters: np.ndarray | None) -> Floats:
        """Of the first path: the summed outer products of each follower's or cluster's score."""

    def sample(self, size: int) -> "Model":
        """The likelihood of that many of its parts, always the same ones."""

    def rough(self) -> "Model":
        """With cheaper integrals, good enough to choose where to start."""
