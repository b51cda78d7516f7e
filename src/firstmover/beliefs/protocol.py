"""What every belief offers."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

from firstmover.followers import Follower
from firstmover.game import Spec
from firstmover.inference.sampling import Possible
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams

if TYPE_CHECKING:
    from firstmover.beliefs.trusting import Trusting


class Luck(NamedTuple):
    """What a single round adds to a state, for each problem and draw."""

    #: (tilts, problems, draws): shared by all of the round's followers. None if there is none.
    shock: Floats | None = None
    #: The followers' own noise, as a multiple of what the game says.
    noise: Floats | float = 1.0
    #: (parameters, problems, draws): what the round adds to θ, where a tilt cannot say it.
    twist: Floats | float = 0.0


class Belief(Protocol):
    """A distribution over states, for each of several problems: paths, or the rows of a plan.

    A state is θ, followed by whatever else the belief needs to say how followers answer.
    """

    @property
    def spec(self) -> Spec: ...

    @property
    def plain(self) -> "Trusting":
        """What the same log says if the game is right."""

    @property
    def mean(self) -> Floats:
        """(problems, state)"""

    @property
    def precision(self) -> Floats:
        """(problems, state, state)"""

    @property
    def drift(self) -> Floats | None:
        """The covariance by which the state moves in each round, if it does."""

    def damped(self) -> "Belief":
        """What a policy plays from: the same, with less weight on far-fetched explanations."""

    def draws(self, streams: Streams, count: int, possible: Possible) -> Floats:
        """(problems, count, state)"""

    def luck(self, streams: Streams, count: int) -> Luck:
        """For the draws of the same `streams`."""

    def parameters(
        self, settings: Floats, states: Floats, which: Indices
    ) -> tuple[Floats, Floats | None]:
        """θ and the tilt of states (state, *batch). The batch starts with the problems `which`."""

    def factors(
        self, follower: Follower, settings: Floats, followers: int, which: Indices
    ) -> tuple[Floats, ...]:
        """Each (any, state, *batch). What one round teaches is the sum of their Grams."""
