"""All that a policy may look at, for several problems at once. The truth is not among it.

Actions are (elements, problems or 1, points), and `which` says whose they are.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from firstmover.actions.effort import STEADY, Effort
from firstmover.actions.feasible import feasible_set
from firstmover.actions.objective import Score
from firstmover.actions.search import search
from firstmover.beliefs.linearised import Linearised
from firstmover.beliefs.protocol import Belief
from firstmover.followers import Accuracy, Follower, follower_of
from firstmover.lazy import cached_property
from firstmover.numerics.blocks import blocks
from firstmover.numerics.linear import diagonals, finite_or, gram, inverses, stacked
from firstmover.numerics.points import Floats, Indices, Mask
from firstmover.numerics.streams import Streams

_SCENARIOS = 32
#: How far the first round's scenarios are pulled towards the mean.
_EARLY_PULL = 0.65
#: The weight of a scenario whose best action has every element on a bound.
_CORNER_WEIGHT = 0.2


class Turn(NamedTuple):
    #: One for each problem.
    streams: Streams
    #: The number of the round being chosen, from 1.
    round: int = 1
    #: How many rounds can still use what this one teaches.
    later: int = 0
    followers: int = 1
    #: (problems, state, state): the information in the answers that are on their way.
    awaited: Floats | float = 0.0


class Scenarios(NamedTuple):
    """Plausible states, (problems, draws, state), over which costs are averaged."""

    states: Floats
    weights: Floats
    #: (elements, problems, 1 + draws): the best action at the mean, and in each scenario.
    optima: Floats


class Scene:
    def __init__(
        self, belief: Belief, contexts: Floats, turn: Turn, effort: Effort, accuracy: Accuracy
    ) -> None:
        """`contexts` has a column for each problem, or one for all."""
        self.belief, self.contexts, self.turn, self.spec = belief, contexts, turn, belief.spec
        self.follower, self._rough = follower_of(self.spec, accuracy), accuracy == Accuracy.ROUGH
        self.effort = effort.scaled(self.follower.footprint, len(self.spec.actions.names))
        self.feasible, self.problems = (
            feasible_set(self.spec, contexts),
            np.arange(len(belief.mean)),
        )
        self.sets = self.problems * (contexts.shape[1] > 1)

    def settings(self, actions: Floats, which: Indices) -> Floats:
        if not len(self.contexts):
            return actions
        contexts = self.contexts[:, which if self.contexts.shape[1] > 1 else [0], None]
        batch = np.broadcast_shapes(actions.shape[1:], contexts.shape[1:])
        return np.concatenate([np.broadcast_to(x, (len(x), *batch)) for x in (actions, contexts)])

    def allows(self, actions: Floats) -> Mask:
        """(problems, points): whether each is within the bounds, steps and constraints."""
        return self.on_lattice(actions) & self.feasible.holds(actions, self.sets)

    def on_lattice(self, actions: Floats) -> Mask:
        """Whether each is within the bounds and steps."""
        return self.feasible.alike(self.feasible.lattice.snap(actions), actions, 1e-10)

    def answering(self, which: Indices) -> "Follower | Linearised":
        """Who answers in the states of these problems. A rough scene's states are draws."""
        spec = self.spec
        if self._rough and spec.population and spec.options and not spec.reaches:
            return Linearised(self.follower, self.belief, which)
        return self.follower

    def cost(self, actions: Floats, states: Floats, which: Indices) -> Floats:
        """Return J(u | state): (problems, draws, points), for states (problems, draws, state)."""
        return self.cost_of(self.settings(actions, which), states, which)

    def cost_of(self, settings: Floats, states: Floats, which: Indices) -> Floats:
        """Return the same for whole settings, (elements, problems or 1, points)."""
        costs = np.empty((len(which), states.shape[1], settings.shape[2]))
        for part in blocks(len(which), costs[:1].size * min(self.follower.footprint, 8)):
            own = (settings if settings.shape[1] == 1 else settings[:, part])[:, :, None]
            each = states[part].transpose(2, 0, 1)[..., None]
            theta, tilt = self.belief.parameters(own, each, which[part])
            costs[part] = self.answering(which[part]).expected_cost(own, theta, tilt)
        return costs

    def cost_at(self, states: Floats) -> Score:
        """For one state of each problem."""
        return lambda actions, which: self.cost(actions, states[which, None], which)[:, 0]

    def expected_cost(self, actions: Floats, which: Indices) -> Floats:
        """What the belief expects of each action."""
        weights = self.scenarios.weights[which, :, None]
        costs = self.cost(actions, self.scenarios.states[which], which)
        return np.where(weights > 0, weights * costs, 0.0).sum(axis=1)

    def information(self, actions: Floats, theta: Floats, which: Indices) -> Floats:
        """F(u | θ) of one answer: (parameters, parameters, problems, points)."""
        found = self.follower.information(self.settings(actions, which), theta[which].T[..., None])
        return np.broadcast_to(found, (*found.shape[:2], len(which), actions.shape[2]))

    def factors(self, actions: Floats, which: Indices) -> tuple[Floats, ...]:
        """Of what a round would teach about the state."""
        settings = self.settings(actions, which)
        return self.belief.factors(self.follower, settings, self.turn.followers, which)

    def taught(self, settings: Floats) -> Floats:
        """(problems, points, state, state): the information in a round at each setting."""
        factors = self.belief.factors(self.follower, settings, self.turn.followers, self.problems)
        none = np.zeros((len(self.problems), settings.shape[2], 1, 1))
        return sum((stacked(gram(finite_or(factor, 0.0))) for factor in factors), none)

    def draws(self, count: int) -> Floats:
        """(problems, count, state) from the belief."""
        return self.belief.draws(self.turn.streams.child(0), count, self.possible)

    @cached_property
    def scenarios(self) -> Scenarios:
        """Priors are given generously, and their tails are costly to act on.

        So scenarios start nearer the mean than draws do. The pull fades with the rounds, and with
        the prior's own part in the posterior.
        """
        plain, mean, lattice = self.belief.plain, self.belief.mean[:, None], self.feasible.lattice
        from_prior = (diagonals(inverses(plain.precision)) / plain.prior_sd**2).sum(axis=1)
        pull = _EARLY_PULL * np.sqrt(np.minimum(1 / self.turn.round, from_prior))
        states = mean + (1 - pull[:, None, None]) * (self.draws(_SCENARIOS) - mean)
        optima, least = self.optima(np.hstack([mean, states]))
        # Whoever bounds the actions expects the best one inside, which a Gaussian prior cannot say.
        on_bound = (optima <= lattice.low[..., None]) | (optima >= lattice.high[..., None])
        defined = np.isfinite(
            least[:, 1:] + self.cost(optima[..., :1], states, self.problems)[..., 0]
        )
        weights = np.where(on_bound[..., 1:].all(axis=0), _CORNER_WEIGHT, 1.0) * defined
        return Scenarios(states, finite_or(weights / weights.sum(axis=1, keepdims=True), 0), optima)

    def minimise(self, score: Score, hints: Floats | None = None) -> tuple[Floats, Floats]:
        """Each problem's feasible action (elements, problems) with the least score, and that."""
        return search(self.feasible, score, self.effort, self.sets, hints)

    def hints(self, actions: Floats, otherwise: Floats) -> Floats:
        """Return actions (elements, problems, points), with `otherwise` for any not allowed."""
        known = np.where(np.isnan(actions), otherwise, actions)
        return np.where(self.allows(known), known, otherwise)

    def optima(self, states: Floats, hints: Floats | None = None) -> tuple[Floats, Floats]:
        """The best action in each state, (elements, problems, draws), and its cost."""
        owners, flat = self.problems.repeat(states.shape[1]), np.concatenate(states)[:, None]
        quick = self.effort._replace(iterations=self.effort.iterations // 2, pairs=2)
        if self.feasible.whole(quick, self.sets).all():
            candidates = self.feasible.candidates(quick, self.sets)
            costs = finite_or(self.cost(candidates, states, self.problems), np.inf)
            return np.take_along_axis(candidates, costs.argmin(axis=2)[None], 2), costs.min(axis=2)

        def score(actions: Floats, which: Indices) -> Floats:
            return self.cost(actions, flat[which], owners[which])[:, 0]

        hints = None if hints is None else hints[:, owners]
        actions, costs = search(self.feasible, score, quick, self.sets[owners], hints)
        return actions.reshape(-1, *states.shape[:2]), costs.reshape(states.shape[:2])

    def possible(self, theta: Floats) -> Mask:
        """Return where the follower has a density, for θ of each problem or of only the first."""
        spec = self.spec
        if (
            np.isfinite([spec.responses.low, spec.responses.high]).all()
            and spec.parameter_degree < np.inf
        ):
            return np.ones(theta.shape[:2], bool)
        some = self.feasible.candidates(self.effort, self.sets[: len(theta)])[..., :4]
        settings = self.settings(some, self.problems[: len(theta)])[:, :, None]
        costs = self.follower.expected_cost(settings, theta.transpose(2, 0, 1)[..., None])
        return np.asarray(np.isfinite(costs).any(axis=2))


class Ranking(NamedTuple):
    """A policy's preference: the lower an action's score, the better."""

    score: Score
    #: Feasible actions that the search should try besides its own.
    hints: Floats | None = None
    #: The part of the score that is the cost of later rounds, if it has one.
    later: Score | None = None


class Policy(NamedTuple):
    """`rank(scene, **options)` returns a Ranking, or else each problem's action itself."""

    rank: Callable[..., Ranking | Floats]
    #: Finishes "This action …", with the options filled in.
    reason: str
    #: Each option's default: a criterion's name, a number, or None for a number to be derived.
    options: Mapping[str, str | float | None] = {}
    effort: Effort = STEADY
    accuracy: Accuracy = Accuracy.FINE
    #: Whether it plays from a belief that doubts the game, where there is one.
    doubts: bool = False
    #: Whether it reads the belief's `change`, which costs a second fit.
    watches_change: bool = False
    #: Whether it judges an action by that action's information alone.
    can_be_blind: bool = False
