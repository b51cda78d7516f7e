"""The action that makes the total cost over the horizon least, counting what it teaches.

    score(u) = E[J(u | x)] + Σ_{k < R} ½ tr(Gₖ (I + F(u) + Lₖ)⁻¹)

The first term is this round's cost, over the states x that the belief allows. The sum is the regret
of the R later rounds. I is what is known, F what this round teaches, and Lₖ what the k rounds in
between teach for free. Gₖ prices an error about today's state in the leader's own money: it is a
constant G if followers stay as they are, and fades if they drift.
"""

import numpy as np

from firstmover.actions.effort import BRISK
from firstmover.followers import Accuracy
from firstmover.numerics.linear import (
    diagonals,
    finite_or,
    gram,
    identity,
    inverse,
    inverses,
    product,
    shortened,
    stacked,
    transpose,
)
from firstmover.numerics.points import Floats, Indices, legendre
from firstmover.policies.scene import Policy, Ranking, Scene

#: The least share of other good actions' information that later rounds bring for free.
_LEAST_SHARE = 0.1


def rank(scene: Scene) -> Ranking:
    belief, (_, weights, optima) = scene.belief, scene.scenarios
    if not scene.turn.later or not belief.mean.shape[1]:
        return Ranking(
            scene.expected_cost, optima, lambda actions, which: np.zeros((len(which), 1))
        )
    covariance = inverses(belief.precision)
    stakes = _regret_curvature(scene, covariance)

    # The more one round resolves, the further the best action will move, and teach as it goes.
    taught = scene.taught(scene.settings(optima, scene.problems))
    after = inverses(belief.precision + taught[:, 0])
    resolved = finite_or(1 - (stakes * after).sum((1, 2)) / (stakes * covariance).sum((1, 2)), 0.0)
    shares = (_LEAST_SHARE + resolved[:, None]) * weights
    free = taught[:, 0] + np.einsum("pd,pdij->pij", shares, taught[:, 1:])
    rounds, counts = _later_rounds(scene.turn.later)
    stakes, known = _rounds_on(stakes, free, belief.drift, rounds)

    # What a round teaches whatever is played, such as the size of the noise, is as good as known.
    constant = [x for x in scene.factors(optima, scene.problems) if x.shape[-1] == 1]
    certain = sum(stacked(gram(finite_or(x[..., 0], 0.0))) for x in constant)
    unknown = inverses(known + (belief.precision + scene.turn.awaited + certain)[:, None])
    worth = unknown @ stakes @ unknown * counts[:, None, None] / 2

    def later(actions: Floats, which: Indices) -> Floats:
        """Less a constant."""
        both = actions if actions.shape[2] > 1 else actions.repeat(2, axis=2)
        factors = [x for x in scene.factors(both, which) if x.shape[-1] > 1]
        return -_saving(factors, unknown[which], worth[which])[:, : actions.shape[2]]

    return Ranking(lambda *at: scene.expected_cost(*at) + later(*at), optima, later)


def _regret_curvature(scene: Scene, covariance: Floats) -> Floats:
    """G, such that ½ tr(G Σ) is the mean regret of today's best action over the scenarios.

    Derivatives at the mean would give 0 at a corner and on ticks. Instead each scenario adds its
    regret along the direction in which that regret grows.
    """
    states, weights, optima = scene.scenarios
    size, owners = states.shape[2], scene.problems.repeat(states.shape[1])
    pairs = np.stack([optima[:, owners, 0], optima[..., 1:].reshape(len(optima), -1)], axis=2)
    steps = 0.01 * diagonals(scene.belief.precision)[owners] ** -0.5
    moved = np.concatenate(states)[:, None] + np.eye(size + 1, size, k=-1) * steps[:, None]
    values = scene.cost(pairs, moved, owners) @ np.array([1.0, -1.0])
    regrets = weights * values[:, 0].reshape(weights.shape)
    gradients = finite_or((values[:, 1:] - values[:, :1]) / steps, 0.0).reshape(states.shape)
    lengths = (gradients @ covariance * gradients).sum(axis=2)
    shares = np.where((regrets > 0) & (lengths > 0), 2 * regrets / lengths, 0.0)
    return finite_or((gradients * shares[..., None]).mT @ gradients, 0.0)


def _later_rounds(count: int) -> tuple[Floats, Floats]:
    """Four rounds and how many each stands for, in a sum over k < count that falls like 1 / k."""
    nodes, weights = legendre(3)
    rounds = 0.5 * (2 * count - 1.0) ** nodes
    counts = weights * rounds / (weights * rounds).sum() * (count - 1)
    return np.append(0.0, rounds), np.append(1.0, counts)


def _rounds_on(
    stakes: Floats, free: Floats, drift: Floats | None, rounds: Floats
) -> tuple[Floats, Floats]:
    """Gₖ and Lₖ for each k of `rounds`: (problems, rounds, state, state).

    With drift, this is a Kalman filter over the k rounds, taken in eight stretches. After a
    stretch the state is `kept` times what it was, plus an error of covariance `error`.
    """
    known = rounds[:, None, None] * free[:, None]
    if drift is None:
        return stakes[:, None], known
    # The first of the rounds is the very next, before which nothing drifts or is learned.
    eye, none, known = np.eye(free.shape[1]), known[:, :1], known[:, 1:] / 8
    drift = rounds[1:, None, None] * drift[:, None] / 8
    kept = np.linalg.inv(eye + drift @ known)
    error, known = kept @ drift, known @ kept
    for _ in range(3):
        joint = np.linalg.inv(eye + error @ known)
        error, known = (
            error + kept @ joint @ error @ kept.mT,
            known + kept.mT @ known @ joint @ kept,
        )
        kept = kept @ joint @ kept
    faded = kept.mT @ stakes[:, None] @ kept
    return np.hstack([stakes[:, None], faded]), np.hstack([none, (known + known.mT) / 2])


def _saving(factors: list[Floats], unknown: Floats, worth: Floats) -> Floats:
    """(problems, points): Σₖ tr((1 + f Σₖ f')⁻¹ f Wₖ f'), by Woodbury's identity for F = f'f."""
    if not factors:
        return np.zeros((len(unknown), 1))
    batch = np.broadcast_shapes(*(factor.shape[2:] for factor in factors))
    factor = np.concatenate([np.broadcast_to(x, x.shape[:2] + batch) for x in factors])
    factor = shortened(factor)
    rows = factor.transpose(2, 0, 1, 3)[:, None]

    def sandwich(matrices: Floats) -> Floats:
        moved = (matrices[:, :, None] @ rows).transpose(2, 3, 0, 1, 4)
        return product(moved, transpose(factor)[:, :, :, None])

    spread = sandwich(unknown)
    return np.einsum("abpkc,abpkc->pc", inverse(spread + identity(spread)), sandwich(worth))


LOOKAHEAD = Policy(
    rank,
    "makes the expected total cost over the remaining rounds least, counting what it teaches.",
    effort=BRISK._replace(block=2**12),
    accuracy=Accuracy.ROUGH,
    doubts=True,
)
