"""Observed against predicted answers, in groups of rows with like predictions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from firstmover.advice.values import listed
from firstmover.advice.warnings.fit import how_followers_may_differ
from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.inference.fitted import Fitted
from firstmover.logs import Log
from firstmover.models.answers import answers_of
from firstmover.numerics.blocks import in_blocks
from firstmover.numerics.points import Floats
from firstmover.results import Notice

_GROUPS = 10
#: The fewest followers in a group, where the log has enough for two groups. One Gaussian answer
#: is already normal, and needs no others.
_SMALLEST = 10
_TINY = 1e-300
#: The most rows that are checked, and the most rows × options.
_ROWS, _CELLS = 100_000, 2_000_000
#: How seldom a right model may be called wrong.
_FALSE_ALARMS = 0.001


@dataclass(frozen=True)
class Groups:
    """For one option its share, or for one response its mean, in each group."""

    predicted: Floats
    observed: Floats
    #: A 95% interval round the observed value.
    low: Floats
    high: Floats
    #: The probability of an observed value as far from the prediction, if the model is right.
    tails: Floats

    @property
    def misses(self) -> NDArray[np.bool_]:
        return self.tails < 0.05

    def p_value(self, independent: bool = True) -> float:
        """Of all the groups together: by Fisher's method, or by Bonferroni's if they are tied."""
        if not independent:
            return min(1.0, float(self.tails.min() * self.tails.size))
        statistic = -2 * np.log(np.maximum(self.tails, _TINY)).sum()
        return float(special.chdtrc(2 * self.tails.size, statistic))


class Predictions(NamedTuple):
    """For the rows that are checked: each option's probability, or each response's moments."""

    log: Log
    #: Each row's round in the whole log.
    rounds: NDArray[np.int64]
    mean: Floats
    sd: Floats


class Calibration(NamedTuple):
    #: By option or response. The second of two options only mirrors the first, and is left out.
    groups: dict[str, Groups]
    predictions: Predictions
    warnings: list[Notice]


@np.errstate(all="ignore")
def calibration_of(fitted: Fitted) -> Calibration:
    spec, predictions = fitted.spec, _predictions(fitted)
    names, (log, _, predicted, sd) = spec.options or spec.responses.names, predictions
    groups = {
        name: shares(log, index, predicted[index])
        if spec.options
        else means(log, index, predicted[index], sd[index], spec.gaussian)
        for index, name in enumerate(names[:1] if len(spec.options) == 2 else names)
    }
    # Without a best fit, the first guesses may be to blame, and not the model.
    warnings = _verdict(spec, groups, log.clusters is None) if fitted.is_ok else []
    return Calibration(groups, predictions, warnings)


def _predictions(fitted: Fitted) -> Predictions:
    spec, log, rounds = fitted.spec, fitted.log, fitted.log.rounds
    if spec.population and log.clusters is None:
        # One follower's answers go together.
        log = replace(log, clusters=log.panels)
    if log.rows > (most := min(_ROWS, _CELLS // len(spec.options or spec.responses.names))):
        rows = np.random.default_rng(0).permutation(np.flatnonzero(log.counts.any(axis=0)))[:most]
        log, rounds = log.take(rows), rounds[rows]
    answers = answers_of(spec, log)
    follower = follower_of(answers.spec)

    def moments(settings: Floats, theta: Floats) -> Floats:
        return np.array(np.broadcast_arrays(*follower.moments(settings, theta), settings[:1])[:2])

    # The log has NaN only for what the follower ignores.
    settings = np.nan_to_num(answers.settings[:, 0])
    values = fitted.borrowed.values if fitted.layout.tables else fitted.reported.values
    theta = values[fitted.layout.positions(log.settings)]
    predicted, sd = in_blocks(moments, follower.footprint, settings, theta)
    return Predictions(log, rounds, predicted, sd)


def _verdict(spec: Spec, groups: dict[str, Groups], independent: bool) -> list[Notice]:
    level = _FALSE_ALARMS / len(groups)
    missed = [name for name, one in groups.items() if one.p_value(independent) < level]
    if not missed:
        return []
    message = (
        f"For {listed(missed)}, the answers differ from the model's predictions by more than "
        "chance explains, so the advice may be off. Look for a term that the follower's cost "
        "lacks, such as a curve in an action or a context value."
    ) + how_followers_may_differ(spec)
    if independent:
        message += " If the same followers answer many times, use --cluster."
    return [Notice("poor_fit", message)]


def shares(log: Log, option: int, predicted: Floats) -> Groups:
    """`predicted` is the option's probability in each row."""
    answers = log.responses[:, 0] == option
    size, mean, observed, _ = _summary(log, answers, predicted, predicted * (1 - predicted))
    mean, observed = mean.clip(0, 1), observed.clip(0, 1)
    k, rest = size * observed, size * (1 - observed)
    # Exact binomial tails and intervals, which hold for rare options too. Unequal probabilities
    # within a group only make them cautious.
    at_least = np.where(k > 0, special.betainc(k, rest + 1, mean), 1)
    at_most = np.where(rest > 0, special.betaincc(k + 1, rest, mean), 1)
    low = np.where(k > 0, special.betaincinv(k, rest + 1, 0.025), 0)
    high = np.where(rest > 0, special.betaincinv(k + 1, rest, 0.975), 1)
    return Groups(mean, observed, low, high, np.minimum(2 * np.minimum(at_least, at_most), 1))


def means(log: Log, response: int, predicted: Floats, sd: Floats, gaussian: bool) -> Groups:
    """`predicted` and `sd` are the response's mean and standard deviation in each row."""
    answers, smallest = log.responses[:, response], 1 if gaussian else _SMALLEST
    size, mean, observed, variance = _summary(log, answers, predicted, sd**2, smallest)
    se = np.sqrt(np.maximum(variance / size, _TINY))
    reach = special.ndtri(0.975) * se
    tails = 2 * special.ndtr(-np.abs(observed - mean) / se)
    return Groups(mean, observed, observed - reach, observed + reach, tails)


def _summary(
    log: Log, answers: NDArray, predicted: Floats, variance: Floats, smallest: int = _SMALLEST
) -> list[Floats]:
    """Each group's worth in independent answers, and its mean prediction, answer and variance."""
    rows = log.counts.any(axis=0)
    followers, totals = log.counts.sum(axis=0)[rows], (log.counts * answers).sum(axis=0)[rows]
    predicted, group = predicted[rows], _grouped(predicted[rows], followers, smallest)
    size = np.bincount(group, followers).astype(float)
    mean, observed, variance = (
        np.bincount(group, column) / size
        for column in (predicted * followers, totals, variance[rows] * followers)
    )
    if log.clusters is not None:
        # Kish's design effect: how much more the clusters' sums vary than independent ones would.
        residuals = totals - followers * (predicted + (observed - mean)[group])
        cells, cell = np.unique(log.clusters[rows] * _GROUPS + group, return_inverse=True)
        spread = np.bincount(cells % _GROUPS, np.bincount(cell, residuals) ** 2)
        size = size / np.maximum(spread / np.maximum(size * variance, _TINY), 1).clip(max=size)
    return [size, mean, observed, variance]


def _grouped(predicted: Floats, followers: Floats, smallest: int) -> NDArray[np.intp]:
    """Each row's group, of about equal size, numbered without gaps."""
    # Rows with equal predictions share a group, so the order of the log does not matter.
    _, level = np.unique(predicted, return_inverse=True)
    weights = np.bincount(level, followers)
    count = np.clip(weights.sum() // smallest, 1, _GROUPS)
    middles = (weights.cumsum() - weights / 2) / weights.sum()
    return np.unique((middles * count).astype(int), return_inverse=True)[1][level]
