"""An observed past, in which each effect of the actions may look larger or smaller than it is.

A past row's tilt gains δ times the effect's own regressor, centred. The past then tells only the
sum of the effect and its bias, and trials tell the effect. It still teaches levels and noise. If
something unseen explained all of the actions' variation and as much as the answers' noise, the
bias would be that noise over the regressor's spread. That is its prior sd.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firstmover.beliefs.cause.regressors import Regressors
from firstmover.beliefs.levels.residuals import CAP, Residuals
from firstmover.beliefs.time.filters import Bank
from firstmover.beliefs.time.tracking import Tracked
from firstmover.game.build import with_unseen
from firstmover.game.spec import Spec
from firstmover.inference.fitted import Fitted
from firstmover.logs import Log
from firstmover.logs.derived import reduced
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Indices, Mask, distinct, same_values

#: The prior chance of no bias at all: in a past that is said to be observed, and in any other.
CLEAN = {"observed": 0.3, None: 0.98}
#: As shares of that sd: for an effect of other rows' or earlier actions, and for the past's level.
_INDIRECT, _LEVEL = 0.04, 0.5
#: In logits: what takes the place of the noise, for options.
_FOR_OPTIONS = 0.25
#: The prior sd is at least this share of the effect as the past shows it.
_OF_EFFECT = 0.5
#: Actions that differ this many times more between levels than within get a bias for each.
_BETWEEN = 3.0
#: Trials are compared within their rounds if those have this many rows, and this share of the
#: variance lies there.
_MANY, _WITHIN = 8, 0.05
#: That trials are as noisy as the past is worth this many rows.
_ALIKE = 10
#: How unlikely trials must be under the past's noise, to count as calmer.
_CALM = 0.02


class Bias(NamedTuple):
    """Of one effect of a row's own action."""

    name: str
    #: Its place among the hidden parameters, and the bias that a value of 1 there stands for.
    term: int
    scale: float
    #: What a round of trials tells of the effect, if their actions vary as those of the past did.
    information: float


class Unseen(NamedTuple):
    """A game with terms for something unseen, and a log with their columns."""

    spec: Spec
    log: Log
    biases: tuple[Bias, ...]
    #: (terms,): the variance that a value of 1 in each adds to the tilt, over that of the noise.
    variances: Floats


def observed(fitted: Fitted) -> Unseen | None:
    """Return the terms for the past rows of a fit. None if their actions have no effect."""
    regressors, log, past = Regressors(fitted), fitted.log, fitted.log.is_past
    direct, indirect = regressors.effects()
    slots = np.flatnonzero(direct.any(axis=0) | indirect).tolist()
    if not slots:
        return None
    units, followers = regressors.units(), log.counts.sum(axis=0)[past]
    noise, columns, biases = _FOR_OPTIONS if fitted.spec.options else 1.0, list[Floats](), []
    of_rows, every = _levels(fitted, slots), regressors.of(log.settings, slots) / units
    levels, together = of_rows[past], list[Floats]()
    for slot, all_values in zip(slots, every, strict=True):
        values = all_values[:, past]
        centred = values - np.average(values, axis=1, weights=followers)[:, None]
        means = (
            reduced("sum", (centred * followers).T, levels)
            / np.bincount(levels, followers)[:, None]
        )
        parts = centred - means[levels].T, means[levels].T
        within, between = (
            float(np.sqrt(np.average((x**2).mean(axis=0), weights=followers))) for x in parts
        )
        if (spread := between if between > _BETWEEN * within else within) <= 1e-9 * abs(
            values
        ).max():
            continue
        scale = max(noise / spread, _OF_EFFECT * abs(regressors.theta[slot]))
        if not indirect[slot]:
            each = spread**2 * followers.sum() / len(distinct(log.rounds[past]))
            each *= 0.5 if fitted.spec.options else len(units)
            biases.append(Bias(regressors.names[slot], len(columns), scale, each))
            together += [scale * x for x in _moves_of_whole_rounds(log, all_values, of_rows)]
        scale *= _INDIRECT if indirect[slot] else 1
        columns += [scale * part for part in (parts[:1] if spread == within else parts[::-1])]
    if not biases:
        return None
    main = columns[biases[0].term]
    direction = np.linalg.eigh(main @ main.T)[1][:, -1:] * len(main) ** 0.5
    columns.append(_LEVEL * noise * direction + 0 * main)
    tilts = np.zeros((len(columns), len(units), log.rows))
    tilts[..., past] = columns
    variances = np.array([np.mean(x**2) for x in columns[:-1]] + [0.0] * (1 + len(together)))
    return with_terms(regressors, np.array([*tilts, *together]) * units, tuple(biases), variances)


def _moves_of_whole_rounds(log: Log, values: Floats, levels: Indices) -> list[Floats]:
    """Return the mean of a regressor (tilts, rows) in each round of trials, less the latest's.

    Advice moves all rows the same way for weeks, and a season may move with them. With this term
    (Mundlak, 1978), trials tell the effect by how the rows of one round differ. There is none if
    they hardly do.
    """
    past = log.is_past
    if past.all() or log.times is None or log.rows < _MANY * log.round_count:
        return []
    moved = values - reduced("mean", values.T, levels)[levels].T
    means = reduced("mean", moved.T, log.rounds)
    if np.mean((moved - means[log.rounds].T)[:, ~past] ** 2) < _WITHIN * np.mean(
        moved[:, ~past] ** 2
    ):
        return []
    means *= np.bincount(log.rounds, ~past)[:, None] > 0
    return [(means[log.rounds] - means[-1]).T]


def _levels(fitted: Fitted, effects: list[int]) -> Indices:
    """Number the rows by the levels whose own parameters take up what is lastingly unseen there."""
    layout = fitted.layout
    slots = [
        slot
        for slot, (table, _, _) in layout.varying.items()
        if slot not in effects and not table.levels.factor.part
    ]
    return same_values(layout.positions(fitted.log.settings)[slots])


def with_terms(
    regressors: Regressors, tilts: Floats, biases: tuple[Bias, ...], variances: Floats
) -> Unseen:
    """Add a term for each of the tilts (terms, options or responses, rows)."""
    spec, log = regressors.fitted.spec, regressors.log
    settings = np.vstack([spec.padded(log.settings), *regressors.as_columns(tilts)])
    return Unseen(with_unseen(spec, len(tilts)), replace(log, settings=settings), biases, variances)


def weighted_by_noise(fitted: Fitted) -> tuple[Fitted, float]:
    """Let trials count for as much less as they are noisier than the past. Return that factor too.

    In the past, the actions stood in for part of what is unseen. In a trial all of it is noise.
    Where trials lack the past's extra noise, it is the past that counts for less.
    """
    log, past = fitted.log, fitted.log.is_past
    if not (trials := log.counts.any(axis=0) & ~past).any():
        return fitted, 1.0
    values = fitted.borrowed.values if fitted.layout.tables else fitted.estimates.mode[0]
    residuals = Residuals(fitted.rows, values)
    squares = finite_or(residuals.tilt_scores**2 / residuals.tilt_information, 0.0)
    inflation = residuals.inflation(np.arange(log.rows), past, len(fitted.spec.free))
    count, scaled = trials.sum(), (squares / inflation).mean(axis=0)
    if inflation.max() > 1 and _are_calmer(scaled[trials], len(fitted.spec.individual.free)):
        return fitted.weighted(np.where(past, 1 / inflation, 1.0), values), 1.0
    squares = squares.clip(max=CAP).mean(axis=0)
    ratio = (
        squares[trials].sum() / max(squares[past].mean(), 1.0 if fitted.spec.options else 0.5)
        + _ALIKE
    ) / (count + _ALIKE)
    if ratio < 1 + 2 * np.sqrt(2 / (count + _ALIKE)):
        return fitted, 1.0
    return fitted.weighted(np.where(trials, 1 / ratio, 1.0), values), float(ratio)


def _are_calmer(squares: Floats, parameters: int) -> bool:
    """Return whether squared residuals are too small for a χ², after fitting some parameters."""
    from scipy.special import chdtr

    freedom = len(squares) - min(parameters, len(squares) // 2)
    return freedom >= 2 and chdtr(freedom, squares.sum()) < _CALM


def odds_of_no_bias(mean: Floats, covariance: Floats) -> Floats:
    """Return the log Bayes factor of δ = 0: its posterior density there over its prior's."""
    squares = (mean * np.linalg.solve(covariance, mean[..., None])[..., 0]).sum(axis=-1)
    return np.asarray(-(squares + np.linalg.slogdet(covariance)[1]) / 2)


def with_clean_past(tracked: Tracked, hidden: Mask, chance: float) -> Tracked:
    """Give each filter a twin that knows there is no bias, and has that prior `chance`."""
    bank = tracked.bank
    picking = np.eye(bank.mean.shape[-1])[np.flatnonzero(hidden)]
    biases = tracked.frame.anchor[:, None, hidden] + bank.mean @ picking.T
    across = bank.covariance @ picking.T
    among = picking @ across + 1e-12 * np.eye(len(picking))
    gain = np.linalg.solve(among, across.mT).mT
    twins = bank._replace(
        log_weight=bank.log_weight
        + np.log(chance / (1 - chance))
        + np.nan_to_num(odds_of_no_bias(biases, among), nan=-np.inf),
        mean=bank.mean - (gain @ biases[..., None])[..., 0],
        covariance=bank.covariance - (1 - 1e-6) * gain @ across.mT,
    )
    return tracked._replace(
        bank=Bank._make(np.concatenate(x, axis=1) for x in zip(bank, twins, strict=True))
    )
