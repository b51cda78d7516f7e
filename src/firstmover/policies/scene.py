"""All that a policy may look at. The true parameters are not among it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.actions.effort import STEADY, Effort
from firstmover.actions.refine import Score
from firstmover.actions.search import search
from firstmover.actions.space import Pool, Space
from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.inference.estimation import Fitted
from firstmover.inference.posterior import posterior_draws
from firstmover.inference.prior import Prior
from firstmover.inference.region import Region
from firstmover.numerics.points import Data


class Belief(NamedTuple):
    #: The maximum of the likelihood where it exists, else the mode.
    estimate: Data
    #: How far the latest round moved the estimate; infinite until there are two fits.
    change: Data
    mode: Data
    precision: Data
    #: The information in the answers that are on their way.
    awaited: Data
    prior_sd: Data


def belief_of(fitted: Fitted, prior: Prior, change: Any = np.inf) -> Belief:
    """With nothing awaited. `fitted` may hold a leading axis of paths."""
    sd = prior.sd + 0 * fitted.mode
    return Belief(fitted.estimate, change, fitted.mode, fitted.precision, 0 * fitted.precision, sd)


class Turn(NamedTuple):
    #: The number of the round being chosen, from 1.
    round: Data
    #: How many rounds can still use what this one teaches.
    later: Data
    followers: Data
    #: Three whole numbers: the seed, the rounds answered and the trials pending.
    seeds: Data


class Scene:
    def __init__(
        self,
        spec: Spec,
        belief: Belief,
        turn: Turn,
        pool: Pool,
        effort: Effort,
        exhaustive: bool,
        accuracy: Accuracy,
    ) -> None:
        self.spec, self.belief, self.turn, self.pool = spec, belief, turn, pool
        self.effort, self.exhaustive = effort, exhaustive
        self.follower = follower_of(spec, accuracy)
        self.space = Space(spec, pool.context, pool.tolerance)

    @property
    def key(self) -> Array:
        seed, rounds, pending = self.turn.seeds
        return jax.random.fold_in(
            jax.random.key(seed, impl="threefry2x32"), rounds * 4099 + pending
        )

    def cost(self, actions: Array, theta: Array) -> Array:
        """J(u | θ), for actions (elements, points)."""
        return self.follower.expected_cost(self.space.settings(actions), theta)

    def information(self, actions: Array, theta: Array) -> Array:
        """F(u | θ) of one answer: (parameters, parameters, points)."""
        return self.follower.information(self.space.settings(actions), theta)

    def draws(self, count: int) -> Array:
        """(count, parameters) from the posterior."""

        def possible(theta: Array) -> Array:
            bounded = np.isfinite([self.spec.responses.low, self.spec.responses.high]).all()
            if bounded and self.spec.parameter_degree < np.inf:
                return jnp.array(True)
            return jnp.isfinite(self.cost(self.pool.actions[:, :4], theta)).any()

        belief = self.belief
        region = Region(self.spec)
        return posterior_draws(region, self.key, belief.mode, belief.precision, count, possible)

    def minimise(
        self, score: Score, hints: Array | None = None, effort: Effort | None = None
    ) -> tuple[Array, Array]:
        """The feasible action with the least score, and that score."""
        candidates = self.pool.actions
        if hints is not None and not self.exhaustive:
            candidates = jnp.concatenate([hints, candidates], axis=1)
        return search(self.space, score, candidates, effort or self.effort, self.exhaustive)

    def optima(self, thetas: Array, hints: Array | None = None) -> tuple[Array, Array]:
        """The best action under each row of `thetas`, (rows, elements), and its cost."""
        quick = self.effort._replace(iterations=self.effort.iterations // 2, pairs=2)

        def optimum(theta: Array) -> tuple[Array, Array]:
            return self.minimise(lambda actions: self.cost(actions, theta), hints, quick)

        return jax.vmap(optimum)(thetas)


class Plan(NamedTuple):
    score: Score
    #: Feasible actions (elements, points) that the search should try besides the pool.
    hints: Array | None = None
    #: The part of the score that is the cost of later rounds, if it has one.
    later: Score | None = None


class Policy(NamedTuple):
    """`plan(scene, **options)` returns a Plan, or the action itself."""

    plan: Callable[..., Plan | Array]
    #: Finishes "This action …", with the options filled in.
    reason: str
    #: Each option's default: a criterion's name, a number, or None for a number to be derived.
    options: Mapping[str, str | float | None] = {}
    effort: Effort = STEADY
    accuracy: Accuracy = Accuracy.FINE
    #: Whether it reads `Belief.change`, which costs a second fit.
    watches_change: bool = False
    #: Whether it judges an action by that action's information alone.
    can_be_blind: bool = False
