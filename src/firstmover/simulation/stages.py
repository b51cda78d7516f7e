"""The compiled parts of a round, each for a block of paths at once."""

import jax
from jax import Array, lax

from firstmover.actions.space import Pool
from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.inference.answers import Answers
from firstmover.inference.estimation import Fitted, estimate
from firstmover.inference.prior import Prior
from firstmover.inference.sampling import exact_draw
from firstmover.policies.decision import Decision, decide
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Belief, Turn

# Streams of random numbers that no policy's can meet.
_ANSWERS, _TRUTHS = 2**32 - 1, 2**32 - 2


def decide_all(
    spec: Spec, beliefs: Belief, turns: Turn, pool: Pool, choice: Choice, exhaustive: bool
) -> Decision:
    def one(belief: Belief, turn: Turn) -> Decision:
        return decide(spec, belief, turn, pool, choice=choice, exhaustive=exhaustive)

    return jax.vmap(one)(beliefs, turns)


def answer_all(
    spec: Spec,
    settings: Array,
    truths: Array,
    paths: Array,
    seed: Array,
    round: Array,
    followers: int,
) -> tuple[Array, Array, Array]:
    """Responses, their counts and the expected cost. The noise does not depend on the policy."""
    follower = follower_of(spec)

    def one(setting: Array, truth: Array, path: Array) -> tuple[Array, Array, Array]:
        key = jax.random.fold_in(_key(seed, _ANSWERS, path), round)
        cost = follower.expected_cost(setting[:, None], truth)[0]
        return *follower.draw(key, setting, truth, followers), cost

    return jax.vmap(one)(settings, truths, paths)


def fit_all(spec: Spec, logs: Answers, prior: Prior, guesses: Array | None) -> Fitted:
    def one(buffers: tuple[Array, Array, Array], guess: Array | None) -> Fitted:
        return estimate(spec, Answers(*buffers, logs.rows), prior, guess)

    if spec.parameter_degree > 1:
        # These climbs differ much in length, and in step every path would wait for the longest.
        return lax.map(lambda path: one(*path), (logs[:3], guesses))
    return jax.vmap(one)(logs[:3], guesses)


def truths_after(
    spec: Spec, log: Answers, prior: Prior, fitted: Fitted, paths: Array, seed: Array, steps: Array
) -> Array:
    return lax.map(
        lambda path: exact_draw(spec, log, prior, fitted, _key(seed, _TRUTHS, path), steps), paths
    )


def _key(seed: Array, stream: int, path: Array) -> Array:
    root = jax.random.key(seed, impl="threefry2x32")
    return jax.random.fold_in(jax.random.fold_in(root, stream), path)
