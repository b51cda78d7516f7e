"""What a fit needs of a likelihood."""

from typing import Any, NamedTuple, Protocol

from firstmover.followers import PLAIN, OptionWeights
from firstmover.game import Spec
from firstmover.models.layout import Layout
from firstmover.numerics.points import Floats, Indices


class Point(NamedTuple):
    """The log-likelihood at some values of the parameters, one in each row."""

    theta: Floats
    log_likelihood: Floats
    gradient: Floats
    #: The expected information.
    information: Floats


class Model(Protocol):
    """`theta` holds the layout's long vector for each point, and `paths` whose log it is for.

    Matrices are in the layout's algebra. A layout with tables has one point and one path.
    """

    spec: Spec
    layout: Layout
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
        """Return the observed information, less the expected."""

    def group_scores(self, theta: Floats, clusters: Indices | None) -> Any:
        """Return a matrix S such that S'S sums the outer products of the groups' scores.

        A group is a follower or a cluster of the first path. S is sparse if the layout has tables.
        """

    def sample(self, size: int) -> "Model":
        """Return the likelihood of that many of its parts, always the same ones."""

    def rough(self) -> "Model":
        """Return it with cheaper integrals, good enough to choose where to start."""
