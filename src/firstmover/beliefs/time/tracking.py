"""Run the filters over a log.

The frame is set by the rounds up to the latest checkpoint. Between checkpoints one more round is
one more step, so a log that grows need not be filtered afresh, and gives the same result as if it
were.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time import filters
from firstmover.beliefs.time.filters import DRIFT, JUMP, LARGE_JUMP, ODD, Bank
from firstmover.beliefs.time.frame import Frame, framed
from firstmover.beliefs.time.steps import Rounds, pooled_step, round_step
from firstmover.beliefs.trusting import Trusting
from firstmover.followers import follower_of
from firstmover.inference.newton.region import region_of
from firstmover.inference.sampling import MARGIN
from firstmover.models.answers import Answers, gathered, thinned
from firstmover.numerics.blocks import put, taken
from firstmover.numerics.linear import times
from firstmover.numerics.points import Floats, Indices, Mask

#: This many rounds before the checkpoint are filtered one by one, and earlier ones in a few pools.
_RECENT, _POOLS = 400, 64
#: How many numbers the measurements may hold, with time and without. A larger log is thinned.
_NUMBERS, _UNORDERED_NUMBERS = 2**23, 2**19
#: After a change, this many steps before the checkpoint are measured again, round the changed θ.
_REMEASURED = 24
#: In units of the tilt: from this far, a measurement round the anchor is no longer good.
_FAR = 5.0
#: Bad rounds spoil the frame if they move the plain fit this far: a squared distance in standard
#: errors, for each number measured.
_SPOILT = 0.05

#: The frame's own arrays that start with an axis of paths.
_BY_PATH = "anchor", "units", "noise", "allowed_for", "exposure", "alias", "leverage"

#: Fits some paths to the rounds that a mask (those paths, rounds up to the checkpoint) keeps.
PlainFit = Callable[[Indices, Mask], Trusting]


class Record(NamedTuple):
    """One step. Arrays start with (paths, filters)."""

    #: Its last round.
    round: int
    #: As in the bank.
    parent: Indices
    kind: Indices
    weights: Floats
    #: The parameters as they then stood; and for a single path, their variances.
    means: Floats
    variances: Floats | None


class Tracked(NamedTuple):
    frame: Frame
    bank: Bank
    #: How many rounds set the frame, the usual time between them, and how many were filtered.
    checkpoint: int
    interval: float
    rounds: int = 0
    #: The steps, and each path and round that a pool left out as bad data. Once the checkpoint is
    #: passed, they are kept only for a single path.
    records: tuple[Record, ...] = ()
    screened: tuple[tuple[int, int], ...] = ()


def checkpoint(answers: Answers) -> int:
    """Return the rounds up to the latest one: at first each, then each sixth part, or each 64th."""
    ends = _moments(answers)
    count = len(ends) - 1
    return int(ends[count - count % min(2 ** max(count.bit_length() - 3, 0), 64)])


@np.errstate(all="ignore")
def track(
    answers: Answers, plain_fit: PlainFit, earlier: Tracked | None = None, absorbed: float = 0.0
) -> Tracked:
    """Filter all rounds. `earlier` is of the same log, but shorter.

    `absorbed` is the share of the noise that fitting the answers' offsets has used up.
    """
    ends, start = _moments(answers), checkpoint(answers)
    if earlier is None or earlier.checkpoint != start or earlier.rounds not in ends:
        past = answers if start == ends[-1] else answers.take(answers.rounds < start)
        earlier = _up_to_checkpoint(past, plain_fit, ends[ends <= start], absorbed)
    for first, end in pairwise(ends[ends >= earlier.rounds].tolist()):
        new = _prepared(answers.take((answers.rounds >= first) & (answers.rounds < end)), ends)
        earlier = _advanced(earlier, new, earlier.frame.measure(new, _move(earlier, new)), end)
    return earlier if answers.paths == 1 else earlier._replace(records=(), screened=())


def chances_by_step(tracked: Tracked) -> Floats:
    """Return the chance of each kind of round, given the whole log: (paths, steps, kinds)."""
    weights, chances = tracked.bank.weights, []
    first = np.arange(len(weights))[:, None] * weights.shape[1]
    for record in reversed(tracked.records):
        chances.append(
            times(record.kind[:, None] == np.arange(len(filters.CHANCES))[:, None], weights)
        )
        earlier = np.bincount((first + record.parent).ravel(), weights.ravel(), weights.size)
        weights = np.asarray(earlier, float).reshape(weights.shape)
    return np.stack(chances[::-1], axis=1)


def _moments(answers: Answers) -> Indices:
    """Return 0, and where each run of rounds with one time ends. A log without time is one run."""
    rounds = int(answers.rounds.max()) + 1
    gaps = np.zeros(0) if answers.times is None else np.diff(answers.times[:rounds])
    return np.concatenate([[0], np.flatnonzero(gaps > 0) + 1, [rounds]])


def _prepared(answers: Answers, ends: Indices) -> Answers:
    """Gather the answers into a row for each setting of each round."""
    tilts = len(answers.spec.options or answers.spec.responses.names)
    numbers = _UNORDERED_NUMBERS if answers.times is None else _NUMBERS
    most = max(numbers // (tilts * (len(answers.spec.free) + tilts + 16)), 256)
    if answers.times is None or (answers.offsets is not None and not answers.spec.options):
        answers = thinned(answers, most)
    rounds = answers.rounds
    if answers.spec.options and len(ends) <= ends[-1]:
        # Rows without time that each hold one choice are not rounds, only parts of a table.
        chosen = np.where(answers.counts > 0, answers.responses[:, 0], np.nan)
        low, high = np.full((2, ends[-1]), np.nan)
        np.fmin.at(low, rounds, np.fmin.reduce(chosen, axis=(0, 1)))
        np.fmax.at(high, rounds, np.fmax.reduce(chosen, axis=(0, 1)))
        run = np.searchsorted(ends, rounds, side="right") - 1
        rounds = np.where(np.logical_or.reduceat(low < high, ends[:-1])[run], rounds, ends[run])
    return thinned(gathered(answers, rounds), most)


def _up_to_checkpoint(
    answers: Answers, plain_fit: PlainFit, ends: Indices, absorbed: float
) -> Tracked:
    """Filter the rounds. Where bad ones have spoilt the plain fit, start again without them."""
    answers, paths = _prepared(answers, ends), np.arange(answers.paths)
    odd = np.zeros((len(paths), ends[-1]), bool)
    tracked = _filtered(answers, plain_fit(paths, ~odd), ends, absorbed)
    chances = chances_by_step(tracked)
    chances[:, -1, ODD] += chances[:, -1, LARGE_JUMP]
    odd[:, [record.round for record in tracked.records]] = chances[..., ODD] > 0.5
    odd[tuple(np.array(tracked.screened, int).reshape(-1, 2).T)] = True
    if not (paths := np.flatnonzero(odd.any(axis=1) & (2 * odd.sum(axis=1) < ends[-1]))).size:
        return tracked
    clean = plain_fit(paths, ~odd[paths])
    gaps = clean.mean - tracked.frame.anchor[paths]
    numbers = answers.counts.sum(axis=(0, 2))[paths] * answers.responses.shape[1]
    if answers.spec.options:
        numbers = np.minimum(numbers, 4 * answers.rows)
    spoilt = (gaps * times(clean.precision, gaps)).sum(axis=1) > _SPOILT * numbers
    if not spoilt.any():
        return tracked
    paths, clean = paths[spoilt], clean.take(np.flatnonzero(spoilt))
    again = _filtered(answers.take(slice(None), paths), clean, ends, absorbed, odd[paths])
    return _with_paths(tracked, paths, again)


def _filtered(
    answers: Answers, plain: Trusting, ends: Indices, absorbed: float, odd: Mask | None = None
) -> Tracked:
    """Set the frame by all but the `odd` rounds, and filter them all."""
    count, none = int(ends[-1]), np.zeros((answers.paths, 1, plain.mean.shape[1]))
    clean = (
        answers
        if odd is None
        else answers._replace(counts=answers.counts * ~odd[:, answers.rounds])
    )
    frame, rounds, bank = framed(clean, plain, count, absorbed)
    rounds = rounds if odd is None else frame.measure(answers, none)
    gaps = np.zeros(0) if answers.times is None else np.diff(answers.times[ends[:-1]])
    start = Tracked(frame, bank, count, float(np.median(gaps)) if len(gaps) else np.nan)
    old = max(len(ends) - 1 - _RECENT, 0)
    pools = np.linspace(0, old, min(old // 16, _POOLS) + 1, endpoint=False).astype(int)
    ends = np.unique(np.append(ends[pools], ends[old:]))
    linear = not follower_of(answers.spec).pairs.size

    def through(tracked: Tracked, answers: Answers, rounds: Rounds, remeasured: int) -> Tracked:
        cuts = np.searchsorted(rounds.numbers, ends).tolist()
        for index, end in enumerate(ends[1:].tolist()):
            own = rounds.take(slice(cuts[index], cuts[index + 1]))
            if index >= len(ends) - remeasured and (move := _move(tracked, answers)).any():
                part = answers.take(
                    slice(*np.searchsorted(answers.rounds, ends[index : index + 2]))
                )
                own = tracked.frame.measure(part, move)
            tracked = _advanced(tracked, answers, own, end)
            if old and index == len(pools) - 1:
                tracked = tracked._replace(bank=_reopened(tracked.bank))
        return tracked

    tracked = through(start, answers, rounds, _REMEASURED)
    # Where the cost is not linear in θ, a change spoils the measurements made before it was known.
    paths = np.flatnonzero(np.where(has_changed(tracked.bank), not linear, _disagrees(tracked)))
    if answers.times is None or not paths.size:
        return tracked
    moves = _allowed(answers, frame.anchor, _in_hindsight(tracked) - frame.anchor)
    step_of_row = np.searchsorted(ends, answers.rounds, "right") - 1
    better = frame.measure(answers, moves[step_of_row].swapaxes(0, 1))
    if not (paths := paths[_differ(better, rounds)[paths]]).size:
        return tracked
    own = start._replace(frame=_frame_of(frame, paths), bank=taken(bank, paths))
    better = Rounds._make([*(x[paths] for x in better[:5]), *better[5:]])
    return _with_paths(tracked, paths, through(own, answers, better, 0))


def _differ(one: Rounds, other: Rounds) -> Mask:
    """Return whether two sets of measurements tell each path's filters different things."""
    grams = [x.rows.mT @ x.rows for x in (one, other)]
    sizes = np.sqrt(np.einsum("prii->pri", grams[0]).mean(axis=1))[:, None, None]
    return np.asarray((abs(grams[0] - grams[1]) > 0.02 * sizes * sizes.mT).any(axis=(1, 2, 3)))


def _frame_of(frame: Frame, paths: Indices) -> Frame:
    arrays = {name: getattr(frame, name)[paths] for name in _BY_PATH}
    shape = frame.shape._replace(knots=frame.shape.knots[paths])
    return frame._replace(
        **arrays, shape=shape, scales=taken(frame.scales, paths), design=taken(frame.design, paths)
    )


def _with_paths(tracked: Tracked, paths: Indices, other: Tracked) -> Tracked:
    """Replace some paths by those of `other`, in place."""
    if len(paths) == len(tracked.bank.mean):
        return other
    for name in _BY_PATH:
        getattr(tracked.frame, name)[paths] = getattr(other.frame, name)
    put(tracked.frame.scales, paths, other.frame.scales)
    put(tracked.frame.design, paths, other.frame.design)
    put(tracked.bank, paths, other.bank)
    for record, own in zip(tracked.records, other.records, strict=True):
        record.parent[paths], record.kind[paths] = own.parent, own.kind
    return tracked


def _reopened(bank: Bank) -> Bank:
    """Drift within a pool passes for shocks, so pools must not settle the assumptions."""
    weights = bank.log_weight
    return bank._replace(log_weight=np.where(weights > -np.inf, weights.clip(-5), -np.inf))


def _in_hindsight(tracked: Tracked) -> Floats:
    """Return θ in the likeliest history, as known before its next change: (steps, paths, θ)."""
    bank = tracked.bank.confirmed()
    paths, own = np.arange(len(bank.mean)), bank.log_weight.argmax(axis=1)
    drifts = DRIFT[bank.assumption[paths, own]] > 0
    centres, moved = [tracked.records[-1].means[paths, own]], drifts
    for record in reversed(tracked.records):
        centres.append(np.where(moved[:, None], record.means[paths, own], centres[-1]))
        moved, own = drifts | (record.kind[paths, own] >= JUMP), record.parent[paths, own]
    return np.array(centres[:0:-1])


def _advanced(tracked: Tracked, answers: Answers, rounds: Rounds, end: int) -> Tracked:
    """Take one step, over the rounds up to `end`."""
    frame, first, screened = tracked.frame, tracked.rounds, tracked.screened
    if single := end == first + 1:
        step = round_step(rounds)
    else:
        step, odd = pooled_step(rounds, frame.scales.shocks)
        screened += tuple((path, int(rounds.numbers[at])) for path, at in np.argwhere(odd).tolist())
    gap = 0.0
    if answers.times is not None and first:
        gap = float(answers.times[end - 1] - answers.times[first - 1]) / tracked.interval
    # With no usual gap to go by, this one is it.
    gap = 1.0 if np.isnan(gap) else gap
    bank = filters.update(tracked.bank, frame.scales_for(rounds), step, gap, single)
    values = frame.parameters(bank) if len(bank.mean) == 1 else (frame.means(bank), None)
    record = Record(end - 1, bank.parent, bank.kind, bank.weights, *values)
    return tracked._replace(
        bank=bank, rounds=end, records=(*tracked.records, record), screened=screened
    )


def _move(tracked: Tracked, answers: Answers) -> Floats:
    """Return how far from the anchor to measure the next round: 0, unless the filters left it."""
    bank, anchor = tracked.bank, tracked.frame.anchor
    left = has_changed(bank)
    if tracked.rounds >= tracked.checkpoint:
        left |= _disagrees(tracked)
    if not left.any():
        return 0 * anchor[:, None]
    move = (bank.weights[:, None] @ bank.mean[..., : anchor.shape[1]])[:, 0]
    return _allowed(answers, anchor, left[:, None] * move)[:, None]


def has_changed(bank: Bank) -> Mask:
    return (bank.weights * (bank.jumped | (DRIFT[bank.assumption] > 0))).sum(axis=1) > 0.8


def _disagrees(tracked: Tracked) -> Mask:
    """Return whether the filters are far from the plain fit, as when they have set rounds aside.

    An answer that the anchor is sure of, such as no sales, would then never refute them.
    """
    frame, bank = tracked.frame, tracked.bank
    move = (bank.weights[:, None] @ frame.means(bank))[:, 0] - frame.anchor
    variances = frame.scales.movement[:, : move.shape[1]]
    return np.where(variances > 0, move**2 / variances, 0.0).mean(axis=1) > _FAR**2


def _allowed(answers: Answers, anchor: Floats, move: Floats) -> Floats:
    """Return a move from the anchor where the game allows it, and 0 elsewhere."""
    return np.where(region_of(answers.spec).holds(anchor + MARGIN * move)[..., None], move, 0.0)
