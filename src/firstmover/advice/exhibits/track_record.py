"""Actual against predicted answers, per follower: by round, and row by row."""

from typing import NamedTuple

import numpy as np

from firstmover.advice.exhibits.calibration import Predictions
from firstmover.game import Spec
from firstmover.numerics.points import Floats, Indices


class Pairs(NamedTuple):
    #: The round of each pair, or its row among those checked.
    positions: Indices
    actual: Floats
    predicted: Floats


class TrackRecord(NamedTuple):
    """Of one response's mean, or one option's share. The predictions were fitted to these rows."""

    by_row: Pairs
    #: None without time.
    by_round: Pairs | None
    #: The median size of a row's error.
    typical_error: float
    #: That as a share of the prediction, if all predictions are positive.
    typical_share: float | None


def track_record(spec: Spec, predictions: Predictions, index: int) -> TrackRecord:
    log = predictions.log
    answers = log.responses[:, 0] == index if spec.options else log.responses[:, index]
    followers, totals = log.counts.sum(axis=0), (log.counts * answers).sum(axis=0)
    rows = np.flatnonzero((followers > 0) & np.isfinite(predictions.mean[index]))
    followers, predicted = followers[rows], predictions.mean[index, rows]
    actual, by_round = totals[rows] / followers, None
    if log.times is not None:
        rounds, group = np.unique(predictions.rounds[rows], return_inverse=True)
        weights = followers if log.weights is None else followers * log.weights[rows]
        sizes = np.maximum(np.bincount(group, weights), 1e-300)
        means = (np.bincount(group, weights * values) / sizes for values in (actual, predicted))
        by_round = Pairs(rounds, *means)
    errors = np.abs(actual - predicted)
    share = float(np.median(errors / predicted)) if (predicted > 0).all() else None
    return TrackRecord(Pairs(rows, actual, predicted), by_round, float(np.median(errors)), share)
