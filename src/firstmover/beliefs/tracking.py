"""Run the filters over a log.

Everything is measured round an anchor: the plain fit of the rounds up to the latest checkpoint.
Between checkpoints one more round is one more step, so a simulation need not start again each
round, and still finds what a fresh look at its log would.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firstmover.beliefs import filters
from firstmover.beliefs.filters import DRIFT, SHAPE, SHOCK, Bank, Scales
from firstmover.beliefs.measurements import Measurements, measure, units_of
from firstmover.beliefs.shape import Shape, shape_for
from firstmover.beliefs.steps import pooled_step, round_step
from firstmover.beliefs.trusting import Trusting
from firstmover.followers import Accuracy, follower_of
from firstmover.inference.region import region_of
from firstmover.models.answers import Answers, gathered
from firstmover.numerics.linear import diagonal_matrices, diagonals, finite_or, inverses, times
from firstmover.numerics.points import Floats, Indices, Mask

#: Rounds this far before the checkpoint are filtered one by one, and earlier ones in pools.
_RECENT, _POOLS = 512, 64
#: How many numbers the measurements may hold, with time and without. A larger log is thinned.
_NUMBERS, _UNORDERED_NUMBERS = 2**24, 2**19
#: After a change, this many rounds before the checkpoint are measured round the changed θ.
_REMEASURED = 16


class Frame(NamedTuple):
    """What stays fixed from one checkpoint to the next, for each path."""

    checkpoint: int
    anchor: Floats
    #: (paths, tilts): what one unit of the tilt is.
    units: Floats
    shape: Shape
    scales: Scales
    #: (paths,): how much noisier than the game says the answers were found to be at first sight,
    #: and the part of that which robust or clustered errors already allow for.
    noise: Floats
    allowed_for: Floats
    #: (paths,): the variance that a shock of one unit adds to a typical round, over its noise.
    exposure: Floats
    #: (paths, parameters, weights): the change in θ that passes for each weight of the shape.
    alias: Floats
    #: The usual time between rounds.
    interval: float


class Record(NamedTuple):
    """One step of the first path: its last round, and the bank without its covariances."""

    round: int
    parent: Indices
    kind: Indices
    #: The parameters as they then stood.
    mean: Floats
    sd: Floats


class Tracked(NamedTuple):
    frame: Frame
    bank: Bank
    rounds: int
    timed: bool
    #: For a single path: its steps, and the rounds that a pool left out as bad data.
    records: tuple[Record, ...]
    screened: tuple[int, ...]


def checkpoint(rounds: int) -> int:
    """The latest: every round at first, then about every fifth part, and at least every 64th."""
    return rounds - rounds % min(2 ** max(rounds.bit_length() - 3, 0), 64)


@np.errstate(all="ignore")
def track(
    answers: Answers, plain_after: Callable[[int], Trusting], earlier: Tracked | None = None
) -> Tracked:
    """`plain_after(n)` fits the first n rounds. `earlier` is of the same log, but shorter."""
    rounds, timed = int(answers.rounds.max()) + 1, answers.times is not None
    start = checkpoint(rounds) if timed else rounds
    if earlier is None or earlier.frame.checkpoint != start:
        past = answers if start == rounds else answers.take(answers.rounds < start)
        earlier = _from_scratch(past, plain_after(start), start)
    if earlier.rounds == rounds:
        return earlier
    new = answers.take(answers.rounds >= earlier.rounds)
    new = _thinned(gathered(new, new.rounds), _NUMBERS)
    return _filtered(earlier, new, _measured(new, earlier.frame, earlier.frame.anchor), [])


def _from_scratch(answers: Answers, plain: Trusting, rounds: int) -> Tracked:
    spec, timed = answers.spec, answers.times is not None
    # Without time, the choices of single followers are not rounds: only their setting groups them.
    separate = (
        timed or not spec.options or answers.counts.sum(axis=0).max() > 1 < len(answers.counts)
    )
    answers = _thinned(answers, _NUMBERS if timed else _UNORDERED_NUMBERS) if not timed else answers
    answers = _thinned(gathered(answers, answers.rounds * separate), _NUMBERS)
    if not separate:
        answers = answers._replace(rounds=np.arange(answers.rows))
    follower, shape = follower_of(spec, Accuracy.FINE), shape_for(spec, answers.settings)
    units = units_of(follower, answers, plain.mean)
    found = measure(follower, answers, plain.mean, units, shape)
    frame, found, mean, covariance = _framed(answers, plain, units, shape, found, rounds)
    allowed = ((DRIFT == 0) | timed) & ((SHOCK == 0) | separate) & ((SHAPE == 0) | (shape.size > 0))
    bank = filters.start(mean, covariance, shape.priors(), allowed, known=bool(spec.options))
    pooled = rounds - _RECENT if timed else answers.rounds[-1] + 1
    ends = np.linspace(
        0, max(pooled, 0), 1 + (min(max(pooled, 0) // 16 + 1, _POOLS) if timed else 1)
    )
    tracked = Tracked(frame, bank, 0, timed, (), ())
    tracked = _filtered(tracked, answers, found, np.unique(ends.astype(int)).tolist(), separate)
    return tracked._replace(rounds=rounds)


def _filtered(
    tracked: Tracked, answers: Answers, found: Measurements, pools: list[int], screens: bool = True
) -> Tracked:
    """Over all of `answers`: the rounds between each two ends in `pools` at once, then the rest."""
    frame, bank, records, screened = tracked.frame, tracked.bank, [], []
    rounds, last = answers.rounds, int(answers.rounds[-1]) + 1
    ends = [*pools[:-1], *range(pools[-1] if pools else tracked.rounds, last + 1)]
    positions, linear = np.searchsorted(rounds, ends).tolist(), answers.spec.parameter_degree <= 1
    linear = linear and bool(answers.spec.options)
    for index, ((first, end), rows) in enumerate(
        zip(pairwise(ends), pairwise(positions), strict=True)
    ):
        part, is_pool = slice(*rows), index < len(pools) - 1
        if is_pool:
            step, odd = pooled_step(found, part, rounds[part], frame.scales.shocks, screens)
            screened += np.unique(rounds[part])[odd[0]].tolist()
        elif (
            not linear
            and end > frame.checkpoint - _REMEASURED
            and (changed := _changed(bank)).any()
        ):
            theta = np.where(changed[:, None], _inside(answers, frame, bank), frame.anchor)
            step = round_step(_measured(answers.take(part), frame, theta), slice(None))
        else:
            step = round_step(found, part)
        gap = 0.0
        if answers.times is not None and first:
            gap = (answers.times[end - 1] - answers.times[first - 1]) / frame.interval
        bank = filters.update(bank, frame.scales, step, gap, not is_pool)
        if tracked.timed and index == len(pools) - 2:
            # Drift within a pool passes for shocks, so pools must not settle the assumptions.
            bank = bank._replace(
                log_weight=np.where(bank.log_weight > -np.inf, bank.log_weight.clip(-5), -np.inf)
            )
        if len(bank.mean) == 1:
            mean, sd = moments(frame, bank)
            records.append(Record(end - 1, bank.parent[0], bank.kind[0], mean[0], sd[0]))
    history = (*tracked.records, *records), (*tracked.screened, *screened)
    return Tracked(frame, bank, last, tracked.timed, *history)


def parameters(frame: Frame, bank: Bank) -> tuple[Floats, Floats]:
    """Each filter's θ and its variances, with as much of the shape in it as θ can stand for."""
    size = frame.anchor.shape[1]
    effective = np.concatenate(
        [np.eye(size) + 0 * frame.alias[..., :1].sum(2, keepdims=True), frame.alias], axis=2
    )
    variances = (effective[:, None] @ bank.covariance * effective[:, None]).sum(axis=3)
    return frame.anchor[:, None] + bank.mean @ effective.mT, variances.clip(0)


def moments(frame: Frame, bank: Bank) -> tuple[Floats, Floats]:
    """The mean of θ over the bank, and its standard deviation."""
    (means, variances), weights = parameters(frame, bank), bank.weights[..., None]
    mean = (weights * means).sum(axis=1)
    return mean, np.sqrt((weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1))


def _changed(bank: Bank) -> Mask:
    return (bank.weights * (bank.jumped | (DRIFT[bank.assumption] > 0))).sum(axis=1) > 0.8


def _inside(answers: Answers, frame: Frame, bank: Bank) -> Floats:
    """The bank's θ, or the anchor where that is not allowed."""
    theta = (
        frame.anchor + (bank.weights[..., None] * bank.mean).sum(axis=1)[:, : frame.anchor.shape[1]]
    )
    return np.where(
        region_of(answers.spec).holds(theta + 0.2 * (theta - frame.anchor))[:, None],
        theta,
        frame.anchor,
    )


def _measured(answers: Answers, frame: Frame, theta: Floats) -> Measurements:
    found = measure(
        follower_of(answers.spec, Accuracy.FINE), answers, theta, frame.units, frame.shape
    )
    found.rows[..., -1] += times(found.rows[..., : theta.shape[1]], (theta - frame.anchor)[:, None])
    return _noisier(found, frame.noise)


def _noisier(found: Measurements, noise: Floats) -> Measurements:
    sd = np.sqrt(noise)[:, None, None, None]
    return found._replace(
        rows=found.rows / sd, shocks=found.shocks / sd, scatter=found.scatter / noise[:, None]
    )


def _thinned(answers: Answers, numbers: int) -> Answers:
    """Rows chosen by what they hold, so that their order does not matter. No round is lost."""
    tilts = len(answers.spec.options or answers.spec.responses.names)
    if answers.rows <= (
        most := max(numbers // (tilts * (len(answers.spec.free) + tilts + 16)), 256)
    ):
        return answers
    parts = [*answers.settings[:, 0], *answers.responses[:, 0, 0], *answers.counts[:, 0]]
    digest = np.zeros(answers.rows, np.uint64)
    for part in parts:
        digest ^= part.view(np.uint64) ^ (digest >> np.uint64(29))
        digest *= np.uint64(0x9E3779B97F4A7C15)
    # Equal rows are kept in proportion, and not all or none.
    order = np.argsort(digest)
    kept = np.zeros(answers.rows, bool)
    kept[order[np.linspace(0, answers.rows - 1, most).astype(int)]] = True
    if answers.times is not None:
        kept[np.unique(answers.rounds, return_index=True)[1]] = True
    return answers.take(kept)


def _framed(
    answers: Answers, plain: Trusting, units: Floats, shape: Shape, found: Measurements, rounds: int
) -> tuple[Frame, Measurements, Floats, Floats]:
    """The frame, the measurements in its units, and the mean and covariance of θ before them."""
    spec, (paths, size) = answers.spec, plain.mean.shape
    flat = found.rows.reshape(paths, -1, found.rows.shape[3])
    gram = flat[..., :size].mT @ flat
    before = (
        diagonal_matrices(plain.prior_sd**-2.0) + found.other_information + 1e-8 * gram[..., :size]
    )
    allowed_for, extra = _beyond(
        plain.precision, diagonal_matrices(plain.prior_sd**-2.0) + found.information
    )
    noise = np.maximum(allowed_for, 1.0 if spec.options else _first_noise(found))
    covariance = inverses(before + extra)
    # So placed that the filter of the game as written ends at the anchor.
    held = region_of(spec).on_bound(plain.mean)
    mean = -times(covariance, np.where(held, 0.0, found.score) / noise[:, None])

    if not spec.options:
        units = units * np.sqrt(noise)[:, None]
        sd = np.sqrt(noise)[:, None, None, None]
        found.rows[..., size:-1] *= sd
        found = found._replace(shocks=found.shocks * sd)
    found = _noisier(found, noise)
    exposure = found.exposure
    directions = (exposure > 0).sum(axis=2).max(axis=1).clip(1)
    total = exposure.sum(axis=(1, 2)) / directions
    typical = total / len(np.unique(answers.rounds))

    through_tilt = diagonals(gram[..., :size]) / noise[:, None]
    moves = through_tilt > 1e-6 * diagonals(found.other_information).clip(0)
    movement = np.where(
        moves, (total * directions / moves.sum(axis=1))[:, None] / through_tilt, 0.0
    )
    movement = np.minimum(finite_or(movement, 0.0), plain.prior_sd**2 / 4)
    error = finite_or(typical**-0.5, 1.0)
    slowest, fastest = np.minimum(error / 4, 0.1), 0.7 if spec.options else 1.6
    drifts = np.stack([0 * error, slowest, np.sqrt(slowest * fastest), fastest + 0 * error], axis=1)
    excess = np.where(exposure > 0, (found.rows[..., -1] ** 2 / 0.455 - 1) / exposure, 0.0)
    apparent, least = np.sqrt(np.median(excess, axis=(1, 2)).clip(0, 4)), np.minimum(error, 0.25)
    shocks = np.stack(
        [0 * error, np.maximum(least, apparent / 3), np.maximum(2.5 * least, apparent)], axis=1
    )
    scales = Scales(np.hstack([movement, np.zeros((paths, shape.size))]), drifts, shocks)

    flat = found.rows.reshape(flat.shape)
    gram = flat[..., :size].mT @ flat
    alias = inverses(before + gram[..., :size]) @ gram[..., size:-1]
    gaps = np.zeros(0) if answers.times is None else np.diff(answers.times[: max(rounds, 2)])
    interval = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
    frame = Frame(
        rounds, plain.mean, units, shape, scales, noise, allowed_for, typical, alias, interval
    )
    return frame, found, mean, covariance


def _first_noise(found: Measurements) -> Floats:
    """From the scatter within settings where there is some, else from the typical miss."""
    squares, seen = found.rows[..., -1] ** 2, found.exposure > 0
    typical = np.median(squares, axis=(1, 2), keepdims=True) / 0.455
    misses = np.minimum(squares, 16 * typical.clip(1)).sum(axis=(1, 2)) / seen.sum(axis=(1, 2))
    freedom = found.freedom.sum(axis=1)
    return finite_or(np.where(freedom >= 8, found.scatter.sum(axis=1) / freedom, misses), 1.0).clip(
        1
    )


def _beyond(plain: Floats, independent: Floats) -> tuple[Floats, Floats]:
    """Where the plain fit knows less or more than independent answers would tell.

    Less, as with clusters, counts as noise. More, as with a panel, is known from the start.
    """
    unit = diagonals(independent)[..., None] ** 0.5
    if (abs(plain - independent) < 1e-2 * unit * unit.mT).all():
        return np.ones(len(plain)), 0 * plain
    root = unit * np.linalg.cholesky(independent / unit / unit.mT + 1e-9 * np.eye(plain.shape[1]))
    ratios, ways = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, plain).mT))
    extra = (root @ ways * (ratios - 1).clip(0)[:, None]) @ (root @ ways).mT
    return (1 / ratios.clip(1e-6, 1)).mean(axis=1), extra
