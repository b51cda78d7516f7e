"""Run the filters over a log.

The frame is set by the rounds up to the latest checkpoint. Between checkpoints one more round is
one more step, so a log that grows need not be filtered afresh, and gives the same result as if it
were.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time import filters
from firstmover.beliefs.time.filters import DRIFT, JUMP, Bank
from firstmover.beliefs.time.frame import Frame, framed
from firstmover.beliefs.time.measurements import Measurements
from firstmover.beliefs.time.steps import pooled_step, round_step
from firstmover.beliefs.trusting import Trusting
from firstmover.followers import follower_of
from firstmover.inference.newton.region import region_of
from firstmover.inference.sampling import MARGIN
from firstmover.models.answers import Answers, gathered, thinned
from firstmover.numerics.blocks import put, taken
from firstmover.numerics.points import Floats, Indices, Mask

#: This many rounds before the checkpoint are filtered one by one, and earlier ones in a few pools.
_RECENT, _POOLS = 400, 64
#: How many numbers the measurements may hold, with time and without. A larger log is thinned.
_NUMBERS, _UNORDERED_NUMBERS = 2**24, 2**19
#: After a change, this many steps before the checkpoint are measured again, round the changed θ.
_REMEASURED = 24
#: In units of the tilt: from this far, a measurement round the anchor is no longer good.
_FAR = 5.0


class Record(NamedTuple):
    """One step of a single path."""

    #: Its last round.
    round: int
    #: Of each filter, as in the bank.
    parent: Indices
    kind: Indices
    #: The parameters as they then stood.
    mean: Floats
    sd: Floats


class Tracked(NamedTuple):
    frame: Frame
    bank: Bank
    #: How many rounds set the frame, the usual time between them, and how many were filtered.
    checkpoint: int
    interval: float
    rounds: int = 0
    #: For a single path: its steps, and the rounds that a pool left out as bad data.
    records: tuple[Record, ...] = ()
    screened: tuple[int, ...] = ()


def checkpoint(answers: Answers) -> int:
    """The rounds before the latest: at first each, then about each sixth part, or each 64th."""
    ends = _moments(answers)
    count = len(ends) - 1
    return int(ends[count - count % min(2 ** max(count.bit_length() - 3, 0), 64)])


@np.errstate(all="ignore")
def track(
    answers: Answers, plain_after: Callable[[int], Trusting], earlier: Tracked | None = None
) -> Tracked:
    """`plain_after(n)` fits the first n rounds. `earlier` is of the same log, but shorter."""
    ends, start = _moments(answers), checkpoint(answers)
    if earlier is None or earlier.checkpoint != start or earlier.rounds not in ends:
        past = answers if start == ends[-1] else answers.take(answers.rounds < start)
        earlier = _up_to_checkpoint(past, plain_after(start), ends[ends <= start])
    for first, end in pairwise(ends[ends >= earlier.rounds].tolist()):
        new = _prepared(answers.take((answers.rounds >= first) & (answers.rounds < end)), ends)
        earlier = _advanced(earlier, new, earlier.frame.measure(new, _centre(earlier, new)), end)
    return earlier


def _moments(answers: Answers) -> Indices:
    """0, and where each run of rounds with one time ends. A log without time is a single run."""
    rounds = int(answers.rounds.max()) + 1
    gaps = np.zeros(0) if answers.times is None else np.diff(answers.times[:rounds])
    return np.concatenate([[0], np.flatnonzero(gaps > 0) + 1, [rounds]])


def _prepared(answers: Answers, ends: Indices) -> Answers:
    """With a row for each setting of each round."""
    tilts = len(answers.spec.options or answers.spec.responses.names)
    numbers = _UNORDERED_NUMBERS if answers.times is None else _NUMBERS
    most = max(numbers // (tilts * (len(answers.spec.free) + tilts + 16)), 256)
    if answers.times is None:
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


def _up_to_checkpoint(answers: Answers, plain: Trusting, ends: Indices) -> Tracked:
    answers, rounds = _prepared(answers, ends), int(ends[-1])
    frame, found, bank = framed(answers, plain, rounds)
    gaps = np.zeros(0) if answers.times is None else np.diff(answers.times[ends[:-1]])
    start = Tracked(frame, bank, rounds, float(np.median(gaps)) if len(gaps) else np.nan)
    old = max(len(ends) - 1 - _RECENT, 0)
    pools = np.linspace(0, old, min(old // 16, _POOLS) + 1, endpoint=False).astype(int)
    ends = np.unique(np.append(ends[pools], ends[old:]))
    rows = [slice(*pair) for pair in pairwise(np.searchsorted(answers.rounds, ends).tolist())]

    def filtered(centres: Floats | None) -> Iterator[Tracked]:
        tracked = start
        for index, (end, own) in enumerate(zip(ends[1:].tolist(), rows, strict=True)):
            part, theta = answers.take(own), frame.anchor if centres is None else centres[index]
            if centres is None and index >= len(ends) - _REMEASURED:
                theta = _centre(tracked, part)
            measured = found.take(own) if theta is frame.anchor else frame.measure(part, theta)
            tracked = _advanced(tracked, part, measured, end)
            if old and index == len(pools) - 1:
                tracked = tracked._replace(bank=_reopened(tracked.bank))
            yield tracked

    if answers.times is None:
        return deque(filtered(None), maxlen=1)[0]
    history = []
    for tracked in filtered(None):
        history.append((tracked.bank.parent, tracked.bank.kind, frame.means(tracked.bank)))
    # Where the cost is not linear in θ, a change spoils the measurements made before it was known.
    linear = not follower_of(answers.spec).pairs.size
    spoilt = np.where(has_changed(tracked.bank), not linear, _disagrees(tracked))
    if not spoilt.any():
        return tracked
    centres = _moved(frame.anchor, answers, _in_hindsight(tracked.bank, history) - frame.anchor)
    again = deque(filtered(centres), maxlen=1)[0]
    put(again.bank, ~spoilt, taken(tracked.bank, ~spoilt))
    return again


def _reopened(bank: Bank) -> Bank:
    """Drift within a pool passes for shocks, so pools must not settle the assumptions."""
    weights = bank.log_weight
    return bank._replace(log_weight=np.where(weights > -np.inf, weights.clip(-5), -np.inf))


def _in_hindsight(bank: Bank, history: list[tuple[Indices, Indices, Floats]]) -> Floats:
    """(steps, paths, parameters): θ in the likeliest history, as known before its next change."""
    paths, own = np.arange(len(bank.mean)), bank.log_weight.argmax(axis=1)
    drifts = DRIFT[bank.assumption[paths, own]] > 0
    centres, moved = [history[-1][2][paths, own]], drifts
    for parent, kind, means in reversed(history):
        centres.append(np.where(moved[:, None], means[paths, own], centres[-1]))
        moved, own = drifts | (kind[paths, own] >= JUMP), parent[paths, own]
    return np.array(centres[:0:-1])


def _advanced(tracked: Tracked, answers: Answers, found: Measurements, end: int) -> Tracked:
    """By one step, over the rounds up to `end`."""
    frame, first, screened = tracked.frame, tracked.rounds, tracked.screened
    if single := end == first + 1:
        step = round_step(found)
    else:
        step, odd = pooled_step(found, answers.rounds, frame.scales.shocks)
        screened += tuple(odd.tolist())
    gap = 0.0
    if answers.times is not None and first:
        gap = float(answers.times[end - 1] - answers.times[first - 1]) / tracked.interval
    # With no usual gap to go by, this one is it.
    bank = filters.update(tracked.bank, frame.scales, step, 1.0 if np.isnan(gap) else gap, single)
    records = tracked.records
    if len(bank.mean) == 1:
        ((means,), (variances,)), (weights,) = frame.parameters(bank), bank.weights
        sd = np.sqrt(weights @ (variances + (means - weights @ means) ** 2))
        records += (Record(end - 1, bank.parent[0], bank.kind[0], weights @ means, sd),)
    return tracked._replace(bank=bank, rounds=end, records=records, screened=screened)


def _centre(tracked: Tracked, answers: Answers) -> Floats:
    """Where to measure the next round: at the anchor, unless the filters have left it."""
    bank, anchor = tracked.bank, tracked.frame.anchor
    left = has_changed(bank)
    if tracked.rounds >= tracked.checkpoint:
        left |= _disagrees(tracked)
    if not left.any():
        return anchor
    move = (bank.weights[:, None] @ bank.mean[..., : anchor.shape[1]])[:, 0]
    return _moved(anchor, answers, left[:, None] * move)


def has_changed(bank: Bank) -> Mask:
    return (bank.weights * (bank.jumped | (DRIFT[bank.assumption] > 0))).sum(axis=1) > 0.8


def _disagrees(tracked: Tracked) -> Mask:
    """Whether the filters are far from the plain fit, as when they have set rounds aside.

    An answer that the anchor is sure of, such as no sales, would then never refute them.
    """
    frame, bank = tracked.frame, tracked.bank
    move = (bank.weights[:, None] @ frame.means(bank))[:, 0] - frame.anchor
    variances = frame.scales.movement[:, : move.shape[1]]
    return np.where(variances > 0, move**2 / variances, 0.0).mean(axis=1) > _FAR**2


def _moved(anchor: Floats, answers: Answers, move: Floats) -> Floats:
    """Where the game allows it."""
    allowed = region_of(answers.spec).holds(anchor + MARGIN * move)
    return anchor + np.where(allowed[..., None], move, 0.0)
