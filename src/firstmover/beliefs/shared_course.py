"""What all levels went through together: odd rounds, shocks, drift and jumps."""

from typing import NamedTuple

import numpy as np

from firstmover.inference.courses import Course, Evidence, Steps, drift_steps, jump_steps, no_steps
from firstmover.numerics.linear import diagonals
from firstmover.numerics.points import Floats, Mask

#: Variances, as multiples of one round's sampling variance.
_SHOCKS = np.append(0.0, np.geomspace(0.3, 1e6, 15))
_NEAR = np.array([0, 0.06, 0.25, 0.5, 0.75, 1, 1.35, 2])
DRIFTS = np.append(0.0, np.geomspace(1e-4, 1e6, 31))
#: The log Bayes factor that a departure from the plain model must earn.
HURDLE = 3.0
#: Lower for a jump, which also pays for the choice of its round.
_JUMP_HURDLE = 2.0
_JUMPS, _DRIFT_STEPS = 4, 40


class Jump(NamedTuple):
    round: int
    #: For each parameter that may move: by how much it did, and the standard error of that.
    size: Floats
    error: Floats


class SharedCourse(NamedTuple):
    """Arrays are over the parameters that may move."""

    start: Floats
    #: (rounds, r): what has drifted and jumped by each round, and each round's own shock.
    moves: Floats
    shocks: Floats
    #: What the departures add to the covariance of the latest round's parameters.
    excess: Floats
    #: The covariance of a shock, and of the drift in a unit of time.
    shock: Floats
    drift: Floats
    #: The log Bayes factor for that drift.
    drift_odds: float
    jumps: tuple[Jump, ...]
    #: By what factor shocks widen the error of the parameter that they widen most.
    widening: float
    freedom: float


class _Setting(NamedTuple):
    log_evidence: float
    shock: int
    kind: int
    drift: float
    #: The best evidence without drift, and the shock that has it.
    steady: float
    steady_shock: int


def odd_rounds(information: Floats, scores: Floats, directions: Floats, discrete: bool) -> Mask:
    """Rounds far from the median of their neighbours. A jump passes: its neighbours follow it.

    Unless answers are discrete, the game's own noise may have been fitted to the odd rounds too.
    """
    count = len(scores)
    if count < 8 or not len(directions):
        return np.zeros(count, bool)
    known = np.einsum("di,tij,dj->td", directions, information, directions)
    seen = (known > 0).all(axis=1)
    if seen.sum() < 8:
        return np.zeros(count, bool)
    own, known = (scores @ directions.T)[seen] / known[seen], known[seen]
    usual = np.empty(own.shape)
    usual[2:-2] = np.median(np.lib.stride_tricks.sliding_window_view(own, 5, axis=0), axis=2)
    usual[:2], usual[-2:] = np.median(own[:3], axis=0), np.median(own[-3:], axis=0)
    # The median absolute change is 0.954 standard deviations of one round.
    spread = (np.median(abs(np.diff(own, axis=0)), axis=0) / 0.954) ** 2
    sampling = np.median(1 / known, axis=0)
    share = 1.0 if discrete else (1.3 * spread / sampling).clip(0.1, 1)
    variances = share / known + (spread - sampling).clip(0)
    odd = np.zeros(count, bool)
    odd[seen] = ((own - usual) ** 2 / variances).max(axis=1) > 25 * (1 + 20 / len(own))
    return odd


def shared_course(
    information: Floats,
    scores: Floats,
    prior: tuple[Floats, Floats],
    times: Floats,
    directions: Floats,
    before: SharedCourse | None,
) -> SharedCourse:
    """From each round's information (rounds, r, r) and score.

    `directions` (d, r) are the ways in which a shock moves θ, each by one round's standard error.
    The size of shocks is sought near what an earlier pass found, if it found any.
    """
    tried = _SHOCKS
    if before is not None and before.shock.any():
        tried = _NEAR * np.trace(before.shock) / (directions**2).sum()
    rounds = _Rounds(information, scores, prior, directions, tried)
    size, unit = scores.shape[1], diagonals(information).mean(axis=0)
    every = np.diag(np.where(unit > 0, unit, np.inf) ** -0.5)
    kinds = [directions] + [every] * (size > len(directions))
    walks = [drift_steps(times, kind, max(_DRIFT_STEPS // len(kind), 6)) for kind in kinds]

    jumps, best = no_steps(size), rounds.best(no_steps(size), walks)
    for _ in range(_JUMPS):
        # Drift can pass for a jump, so look for one as if there were none.
        evidence = rounds.evidence.take([best.steady_shock])
        felt = diagonals(evidence.information[:, 0]) / len(times)
        odds, round, variances = Course(evidence, jumps).solve().best_jump(felt)
        if odds[0] < _JUMP_HURDLE - 1:
            break
        more = jumps | jump_steps(round, variances)
        found = rounds.best(more, walks)
        if not found.log_evidence > best.log_evidence + np.log(len(times)) + _JUMP_HURDLE:
            break
        jumps, best = more, found

    evidence = rounds.evidence.take([best.shock])
    course = Course(evidence, jumps | walks[best.kind].scaled(best.drift)).solve()
    moves, variance = course.moves()[0], tried[best.shock]
    shocks, freedom = rounds.shocks(best.shock, course.start + moves)
    plain, shocked = (
        Course(rounds.evidence.take([shock]), no_steps(size)).solve().covariance()[0]
        for shock in (0, best.shock)
    )
    return SharedCourse(
        start=course.start[0],
        moves=moves,
        shocks=shocks,
        excess=course.covariance()[0] - plain,
        shock=variance * directions.T @ directions,
        drift=best.drift * kinds[best.kind].T @ kinds[best.kind],
        drift_odds=best.log_evidence + HURDLE - best.steady if best.drift else 0.0,
        jumps=tuple(
            sorted(
                (_jump(course, first) for first in range(0, jumps.rounds.size, size)),
                key=lambda jump: jump.round,
            )
        ),
        widening=float(np.sqrt(np.diag(shocked) / np.diag(plain)).max()),
        freedom=freedom + course.freedom(),
    )


def _jump(course: Course, first: int) -> Jump:
    size = course.size
    moved = course.moves(slice(first, first + size))[0, -1]
    error = np.sqrt(np.diag(course.covariance(size + first, 2 * size + first)[0]))
    return Jump(int(course.steps.rounds[0, size + first]), moved, error)


class _Rounds:
    """The rounds' evidence with their shocks integrated out: a path for each size of shock."""

    def __init__(
        self,
        information: Floats,
        scores: Floats,
        prior: tuple[Floats, Floats],
        directions: Floats,
        variances: Floats,
    ) -> None:
        sizes, axes = np.linalg.eigh(directions @ information @ directions.T)
        self.ways, self.sizes = axes.mT @ directions, sizes.clip(0)
        self.felt, self.own = self.ways @ information, (self.ways @ scores[..., None])[..., 0]
        grown = 1 + variances[:, None, None] * self.sizes
        #: (shocks, rounds, d): the variance of a round's shock, once the round is seen.
        self.left = variances[:, None, None] / grown
        self.constant = (self.left * self.own**2 - np.log(grown)).sum(axis=(1, 2)) / 2
        self.constant -= HURDLE * (variances > 0)
        damped = self.felt.mT * self.left[:, :, None]
        self.evidence = Evidence.of(
            information - damped @ self.felt,
            scores - (damped @ self.own[..., None])[..., 0],
            *(np.broadcast_to(part, (len(variances), *part.shape)) for part in prior),
        )

    def best(self, jumps: Steps, walks: list[Steps]) -> _Setting:
        tables = [
            Course(self.evidence, jumps | walk).by_drift(walk.rounds.size, DRIFTS) for walk in walks
        ]
        table = np.array(tables) + self.constant[:, None] - HURDLE * (DRIFTS > 0)
        table = np.nan_to_num(table, nan=-np.inf)
        kind, shock, drift = np.unravel_index(table.argmax(), table.shape)
        steady = table[0, :, 0]
        found = float(table.max()), int(shock), int(kind), float(DRIFTS[drift])
        return _Setting(*found, float(steady.max()), int(steady.argmax()))

    def shocks(self, size: int, path: Floats) -> tuple[Floats, float]:
        """Each round's shock to θ, and how many parameters they are worth together."""
        amounts = self.left[size] * (self.own - (self.felt @ path[..., None])[..., 0])
        return (amounts[:, None] @ self.ways)[:, 0], float((self.left[size] * self.sizes).sum())
