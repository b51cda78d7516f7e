"""What every belief offers."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

from firstmover.followers import Follower
from firstmover.game import Spec
from firstmover.inference.sampling import Possible
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams

if TYPE_CHECKING:
    from firstmover.beliefs.trusting import Trusting


class RoundEffects(NamedTuple):
    """The random effects that a single round adds to a state, for each problem and draw."""

    #: (tilts, problems, draws): shared by all of the round's followers. None if there is none.
    shock: Floats | None = None
    #: The followers' own noise, as a multiple of what the game says.
    noise: Floats | float = 1.0


class LevelEffects(NamedTuple):
    """What sets each problem's levels apart from the θ that all levels share."""

    #: (problems, parameters); and the covariance of its error, and of one round's drift.
    offsets: Floats
    covariance: Floats
    drift: Floats | float = 0.0
    #: (tilts, problems): for a level that has stopped selling. None if none has.
    tilts: Floats | None = None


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
    def centre(self) -> Floats:
        """(problems, parameters): the θ round which the belief takes answers to be linear."""

    @property
    def precision(self) -> Floats:
        """(problems, state, state)"""

    @property
    def drift(self) -> Floats | None:
        """The covariance by which the state moves in each round, if it does."""

    def damped(self) -> "Belief":
        """Return what a policy plays from, with less weight on far-fetched explanations."""

    def draws(self, streams: Streams, count: int, possible: Possible) -> Floats:
        """Draw states: (problems, count, state)."""

    def round_effects(self, streams: Streams, count: int) -> RoundEffects:
        """Draw them to go with the states drawn from the same `streams`."""

    def parameters(
        self, settings: Floats, states: Floats, which: Indices
    ) -> tuple[Floats, Floats | None]:
        """Return θ and the tilt of states (state, *batch), whose batch starts with `which`."""

    def factors(
        self, follower: Follower, settings: Floats, followers: int, which: Indices
    ) -> tuple[Floats, ...]:
        """Return arrays (any, state, *batch) whose Grams add up to what one round teaches."""
