"""What all levels went through together: odd rounds, shocks, drift and jumps."""

from typing import NamedTuple

import numpy as np

from firstmover.inference.courses import (
    COARSEST,
    Course,
    Evidence,
    Steps,
    drift_steps,
    jump_steps,
    no_steps,
    unit_of_change,
)
from firstmover.numerics.linear import diagonals
from firstmover.numerics.points import Floats, Mask

#: Variances, as multiples of one round's sampling variance.
_SHOCKS = np.append(0.0, np.geomspace(0.3, 1e6, 15))
_NEAR = np.array([0, 0.5, 0.7, 1, 1.4, 2])
#: A round may also change how much each thing matters. That variance, as a share of the shock's.
_TWISTS = (0.0, 0.02, 0.1, 0.5, 2.5)
DRIFTS = np.append(0.0, np.geomspace(1e-4, 1e6, 31))
#: The log Bayes factor that a departure from the plain model must earn.
HURDLE = 3.0
#: Lower for a jump, which also pays for the choice of its round.
_JUMP_HURDLE = 2.0
#: Drift in place of shocks is spared their hurdle, but for this: a few shocks can look like drift.
_IN_PLACE = 1.6
#: In erratic sales, the rounds for which a jump must last before it may change any effect.
_PROVEN = 8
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
    #: The variance of a shock along each of the directions given.
    shock: float
    #: The covariance of a shock in all other directions, and of the drift in a unit of time.
    twist: Floats
    drift: Floats
    #: The log Bayes factor for that drift.
    drift_odds: float
    jumps: tuple[Jump, ...]
    course: Course
    #: By what factor shocks widen the error that they widen most: a parameter's, or the level's.
    widening: float
    freedom: float
    #: Which of `_TWISTS` the shocks have, and in which directions the drift goes, if there is any.
    twist_share: float
    drift_kind: str | None


class _Setting(NamedTuple):
    log_evidence: float
    rounds: "_Rounds"
    shock: int
    walk: str
    drift: float

    def is_erratic(self, shifts: int) -> bool:
        """Whether each round changes the effects too, and not only the level of the answers."""
        return bool(self.shock) and len(self.rounds.directions) > shifts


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
    sd: Floats,
    like: SharedCourse | None = None,
) -> SharedCourse:
    """From each round's information (rounds, r, r) and score.

    `directions` (d, r) are the ways in which a shock moves θ, each by one round's standard error.
    A course `like` an earlier one has its kind of shocks and of drift, and no more jumps.
    """
    size, typical = scores.shape[1], information.mean(axis=0)
    twists = _other_directions(typical, directions)
    twists /= np.linalg.norm(twists / sd, axis=1, keepdims=True).clip(COARSEST) / COARSEST
    shares = (like.twist_share,) if like else _TWISTS[: 1 + 4 * bool(len(twists))]
    ways = {
        share: np.vstack([directions, share**0.5 * twists[: len(twists) * (share > 0)]])
        for share in _TWISTS
    }
    shapes = [_Rounds(information, scores, prior, ways[share], _SHOCKS) for share in shares]
    every = np.diag(unit_of_change(np.diag(typical), sd))
    kinds = {"shift": directions}
    kinds |= {"each": every} if size > len(directions) else {}
    kinds |= {"twist": ways[_TWISTS[2]]} if len(twists) else {}
    if like and like.drift_kind in kinds:
        kinds = {like.drift_kind: kinds[like.drift_kind]}
    walks = {
        name: drift_steps(times, kind, max(_DRIFT_STEPS // len(kind), 6))
        for name, kind in kinds.items()
    }

    jumps = no_steps(size)
    steady, best = _settings(shapes, jumps, walks, len(directions))
    for _ in range(len(like.jumps) if like else _JUMPS):
        # Drift can pass for a jump, so look for one as if there were none.
        evidence = steady.rounds.evidence.take([steady.shock])
        felt = diagonals(evidence.information[:, 0]) / len(times)
        odds, round, variances = Course(evidence, jumps).solve().best_jump(felt, sd)
        if odds[0] < -1:
            break
        more = jumps | jump_steps(round, variances)
        found = _settings(shapes, more, walks, len(directions))
        # Where effects change from round to round anyway, a few alike in a row prove little.
        erratic = found[1].is_erratic(len(directions))
        if erratic and round[0] > len(times) - _PROVEN:
            shifting = (directions**2 * np.diag(typical) > 0.1).any(axis=0)
            more = jumps | jump_steps(round, variances * shifting)
            found = _settings(shapes, more, walks, len(directions))
        hurdle = (np.log(len(times)) + _JUMP_HURDLE) * (2 if erratic else 1)
        if not found[1].log_evidence > best.log_evidence + hurdle:
            break
        jumps, (steady, best) = more, found

    steps, rounds, chosen = jumps | walks[best.walk].scaled(best.drift), best.rounds, 0
    if best.shock:
        rounds = _Rounds(information, scores, prior, rounds.directions, _NEAR * _SHOCKS[best.shock])
        chosen = 1 + int(
            (Course(rounds.evidence, steps).log_evidence() + rounds.constant)[1:].argmax()
        )
    course = Course(rounds.evidence.take([chosen]), steps).solve()
    moves, variance = course.moves()[0], float(rounds.variances[chosen])
    shocks, freedom = rounds.shocks(chosen, course.start + moves)
    fixed = Course(rounds.evidence.take([0, chosen]), no_steps(size)).solve()
    plain = fixed.covariance()[0]
    # The level of the answers may be no one parameter, as with a base and a month's effect.
    level = directions @ typical
    errors = np.linalg.norm(np.vstack([np.eye(size), level]) @ fixed.white.mT, axis=2)
    found_jumps = (_jump(course, first) for first in range(0, jumps.rounds.size, size))
    twists = rounds.directions[len(directions) :]
    paid = HURDLE + _IN_PLACE * (steady.shock and not best.shock)
    return SharedCourse(
        start=course.start[0],
        moves=moves,
        shocks=shocks,
        excess=course.covariance()[0] - plain,
        shock=variance,
        twist=variance * twists.T @ twists,
        drift=best.drift * kinds[best.walk].T @ kinds[best.walk],
        drift_odds=best.log_evidence - steady.log_evidence + paid if best.drift else 0.0,
        jumps=tuple(sorted(found_jumps, key=lambda jump: jump.round)),
        course=course,
        widening=float((errors[1] / errors[0]).max()),
        freedom=freedom + course.freedom(),
        twist_share=shares[shapes.index(best.rounds)],
        drift_kind=best.walk if best.drift else None,
    )


def _settings(
    shapes: list["_Rounds"], jumps: Steps, walks: dict[str, Steps], shifts: int
) -> tuple[_Setting, _Setting]:
    """Given some jumps: the best shocks if nothing drifts, and the best shocks and drift."""
    steady = []
    for rounds in shapes:
        hurdles = HURDLE * (rounds.variances > 0) * (1 + (len(rounds.directions) > shifts))
        constant = rounds.constant - hurdles
        odds = np.nan_to_num(Course(rounds.evidence, jumps).log_evidence() + constant, nan=-np.inf)
        setting = _Setting(float(odds.max()), rounds, int(odds.argmax()), next(iter(walks)), 0.0)
        steady.append((setting, constant))
    leading = max(steady, key=lambda pair: pair[0].log_evidence)
    best = leading[0]
    erratic = best.is_erratic(shifts)
    for (_, rounds, shock, _, _), constant in [steady[0]] + [leading] * (leading is not steady[0]):
        # Drift can only take from the shocks.
        tried = np.unique(np.append(0, shock - np.array([0, 1, 2, 4])).clip(0))
        for name, walk in walks.items():
            table = Course(rounds.evidence.take(tried), jumps | walk).by_drift(
                walk.rounds.size, DRIFTS[1:]
            )
            hurdles = HURDLE + _IN_PLACE * ((tried == 0) & (shock > 0))
            # As for jumps: effects that change every round can seem to go somewhere.
            hurdles = hurdles + 2 * HURDLE * (erratic and name != "shift")
            table = np.nan_to_num(table + (constant[tried] - hurdles)[:, None], nan=-np.inf)
            if table.max() > best.log_evidence:
                row, column = np.unravel_index(table.argmax(), table.shape)
                best = _Setting(
                    float(table.max()), rounds, int(tried[row]), name, float(DRIFTS[1 + column])
                )
    return leading[0], best


def _other_directions(information: Floats, directions: Floats) -> Floats:
    """Those that a round tells apart from `directions`, each one standard error long."""
    felt, diagonal = directions @ information, np.diag(information)
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    rest = information - felt.T @ np.linalg.solve(felt @ directions.T, felt)
    sizes, axes = np.linalg.eigh(rest * scale * scale[:, None])
    others = (axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])).T * scale
    return others - others @ felt.T @ np.linalg.solve(felt @ directions.T, directions)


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
        self.directions, self.variances = directions, variances
        sizes, axes = np.linalg.eigh(directions @ information @ directions.T)
        self.ways, self.sizes = axes.mT @ directions, sizes.clip(0)
        self.felt, self.own = self.ways @ information, (self.ways @ scores[..., None])[..., 0]
        grown = 1 + variances[:, None, None] * self.sizes
        #: (shocks, rounds, d): the variance of a round's shock, once the round is seen.
        self.left = variances[:, None, None] / grown
        self.constant = (self.left * self.own**2 - np.log(grown)).sum(axis=(1, 2)) / 2
        damped = self.felt.mT * self.left[:, :, None]
        self.evidence = Evidence.of(
            information - damped @ self.felt,
            scores - (damped @ self.own[..., None])[..., 0],
            *(np.broadcast_to(part, (len(variances), *part.shape)) for part in prior),
        )

    def shocks(self, size: int, path: Floats) -> tuple[Floats, float]:
        """Each round's shock to θ, and how many parameters they are worth together."""
        amounts = self.left[size] * (self.own - (self.felt @ path[..., None])[..., 0])
        return (amounts[:, None] @ self.ways)[:, 0], float((self.left[size] * self.sizes).sum())
