"""One round's forecasts against its answers."""

from typing import NamedTuple

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.plans import ROWS
from firstmover.advice.prospects import Predictive
from firstmover.game.sections.distributions import COUNTS
from firstmover.game.spec import Spec
from firstmover.logs import Log
from firstmover.models.answers import answers_of, gathered
from firstmover.numerics.points import Floats, Mask, same_values

_NAIVE_ROUNDS = 4


class Sums(NamedTuple):
    """A cell is one option's share, or one response, in one row."""

    squares: float
    cells: float
    log_densities: float
    answers: float
    covered: float
    #: In words, what the errors are measured in.
    measure: str


class _Rows(NamedTuple):
    """A log's rows, with the choices at one setting in one round put together."""

    settings: Floats
    responses: Floats
    counts: Floats
    rounds: np.ndarray
    #: (options or responses, rows): each option's share, or each response's mean.
    means: Floats
    followers: Floats


@np.errstate(all="ignore")
def round_sums(past: Analysis, log: Log) -> Sums:
    """Score the forecasts that `past` makes for a log of one later round."""
    spec, rows = past.spec, _rows(past.spec, log)
    size, named = len(spec.actions.names), len(spec.setting_names)
    settings = past.history.settings_of(rows.settings[:size], rows.settings[size:named], None)
    # What the log says was on offer stays below the setting.
    offered = answers_of(past.posterior.spec, log).spec
    settings = np.vstack([settings, rows.settings[spec.width :]])
    forecasts, logs = np.empty((3, *rows.means.shape)), 0.0
    for first in range(0, len(rows.rounds), ROWS):
        part = slice(first, first + ROWS)
        belief = past.posterior.belief(settings[size : past.posterior.spec.width, part])
        predictive, followers = Predictive(belief, settings[:, part], offered), rows.followers[part]
        if spec.options:
            seen = predictive.forecasts(followers.round().astype(int).clip(1)[:, None])
            forecasts[..., part] = seen / followers.round().clip(1)
        else:
            forecasts[..., part] = predictive.forecasts(1)
        logs += predictive.log_densities(rows.responses[..., part], rows.counts[:, part]).sum()
    within = (forecasts[1] - 1e-9 <= rows.means) & (rows.means <= forecasts[2] + 1e-9)
    sums = _squares(spec, forecasts[0], rows.means)
    return sums._replace(log_densities=logs, answers=rows.followers.sum(), covered=within.sum())


def naive_sums(spec: Spec, log: Log, round: int) -> Sums:
    """Score each row's mean over its last rounds. A row with no past gets that of all rows."""
    rows = _rows(spec, log.take(log.rounds <= round))
    size, now = len(spec.actions.names), rows.rounds == rows.rounds.max()
    keys = [size + row for row, kind in enumerate(spec.context.kinds) if kind == "category"]
    labels = same_values(np.nan_to_num(rows.settings[keys]))
    forecasts = _recent_means(rows, labels, ~now)[:, labels[now]]
    overall = _recent_means(rows, 0 * labels, ~now)
    return _squares(spec, np.where(np.isnan(forecasts), overall, forecasts), rows.means[:, now])


@np.errstate(all="ignore")
def _recent_means(rows: _Rows, labels: np.ndarray, past: Mask) -> Floats:
    span = rows.rounds.max() + 1
    cells, own = np.unique((labels * span + rows.rounds)[past], return_inverse=True)
    later = np.searchsorted(cells // span, cells // span, "right") - np.arange(len(cells))
    weights, count = rows.followers[past] * (later <= _NAIVE_ROUNDS)[own], labels.max() + 1
    totals = [np.bincount(labels[past], weights * x[past], count) for x in rows.means]
    return np.array(totals) / np.bincount(labels[past], weights, count)


def _rows(spec: Spec, log: Log) -> _Rows:
    answers = answers_of(spec, log.take(log.counts.any(axis=0)))._replace(weights=None)
    answers = gathered(answers, answers.rounds) if spec.options else answers
    responses, counts = answers.responses[:, :, 0], answers.counts[:, 0]
    seen = responses == np.arange(len(spec.options))[:, None] if spec.options else responses
    followers = counts.sum(axis=0)
    means = np.where(counts[:, None] > 0, seen * counts[:, None], 0.0).sum(axis=0) / followers
    return _Rows(answers.settings[:, 0], responses, counts, answers.rounds, means, followers)


def _squares(spec: Spec, forecasts: Floats, seen: Floats) -> Sums:
    logged = np.zeros((len(seen), 1), bool)
    for law in spec.distributions:
        logged[law.elements] = law.name in COUNTS
    misses = np.where(
        logged, np.log1p(forecasts.clip(0)) - np.log1p(seen.clip(0)), forecasts - seen
    )
    measure = "log(1 + count)" if logged.all() else "the answers' own units"
    return Sums((misses**2).sum(), misses.size, 0, 0, 0, "shares" if spec.options else measure)
