"""Score tests for effects that a game leaves out: of last round's action, and of other rows'.

Each regresses the fit's residuals on the candidate, less what the row's own action and its labels
explain of that. Errors are clustered by round, since a round's rows may share a shock.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firstmover.beliefs.levels.residuals import CAP, Residuals
from firstmover.game.derived import ACROSS
from firstmover.inference.fitted import Fitted
from firstmover.logs.derived import reduced
from firstmover.models.independent import Independent
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Indices, same_values

#: An effect counts from this many standard errors, if it explains this share of the noise.
_CLEAR, _MATERIAL = 4.5, 0.005
#: Rows are compared within their round if this share of the regressor's variance lies there.
_WITHIN = 0.1
_FEWEST_ROUNDS, _MOST_ROWS, _MOST_TESTS = 12, 60_000, 16


class Omitted(NamedTuple):
    #: The action element, and the option or response that it moves.
    element: int
    answer: int
    #: None for last round's action. Else the categories that the other rows share.
    per: tuple[int, ...] | None
    #: The change in the tilt for a change of 1 in the action, or in its logarithm; and its t.
    size: float
    logarithmic: bool
    statistic: float


def omitted_effects(fitted: Fitted) -> list[Omitted]:
    """Return the clearest effect of each of the two kinds, if there is one."""
    spec, log, size = fitted.spec, fitted.log, len(fitted.spec.actions.names)
    elements = [
        x for x in np.flatnonzero(spec.follower_uses[:size]).tolist() if spec.kinds[x] == "number"
    ]
    answers = len(spec.options or spec.responses.names)
    if (
        log.times is None
        or log.round_count < _FEWEST_ROUNDS
        or not 0 < len(elements) * answers <= _MOST_TESTS
    ):
        return []
    first = log.round_count - max(_MOST_ROWS * log.round_count // log.rows, 2 * _FEWEST_ROUNDS)
    rows = np.flatnonzero((log.rounds >= first) & log.counts.any(axis=0))
    residuals = Residuals(
        Independent(fitted.answers.take(rows), fitted.layout), fitted.reported.values
    )
    weights, settings, rounds = residuals.tilt_information, log.settings[:, rows], log.rounds[rows]
    standard = finite_or(residuals.tilt_scores / np.sqrt(weights), 0.0)
    limit = CAP**0.5 * max(1.5 * np.median(abs(standard)), 1.0)
    scores, labels = (
        standard.clip(-limit, limit) * np.sqrt(weights),
        same_values(settings[spec.categories]),
    )
    found: dict[bool, Omitted] = {}
    for element in elements:
        logarithmic = bool(spec.actions.low[element] > 0 and (settings[element] > 0).all())
        own = _centred(np.log(settings[element]) if logarithmic else settings[element], labels)
        for per, candidate, groups in _candidates(fitted, element, own, settings, rounds, labels):
            for answer in range(answers):
                effect, statistic = _tested(
                    candidate, own, scores[answer], weights[answer], groups, rounds
                )
                if abs(statistic) > max(
                    _CLEAR,
                    abs(found[per is None].statistic) * 1.001 if (per is None) in found else 0,
                ):
                    found[per is None] = Omitted(
                        element, answer, per, effect, logarithmic, statistic
                    )
    return list(found.values())


def _candidates(
    fitted: Fitted, element: int, own: Floats, settings: Floats, rounds: Indices, labels: Indices
) -> Iterator[tuple[tuple[int, ...] | None, Floats, list[Indices]]]:
    """Yield each effect that the game lacks, its regressor, and the groups to centre that in."""
    spec = fitted.spec
    read = spec.rows_read(spec.follower_roots)
    lasts = [x.node for row, x in spec.columns("last").items() if read[row]]
    read |= spec.rows_read(lasts)
    if not (spec.moves or spec.rows_read(lasts)[element]):
        cells = labels * (rounds.max() + 2) + rounds
        known, place = np.unique(cells, return_inverse=True)
        before = np.where(
            np.diff(known, prepend=-9) == 1, np.roll(reduced("mean", own, place), 1), 0.0
        )
        lag = before[place]
        # A season outlasts a round, and so passes for the last one's action unless rows differ.
        differs = np.var(_centred(lag, rounds)) > _WITHIN * np.var(lag)
        yield None, lag, [labels, rounds] if differs else [labels]
    if not any(
        read[row] and spec.rows_read([x.node])[element] for row, x in spec.columns(*ACROSS).items()
    ):
        several = [row for row in spec.categories if np.ptp(np.nan_to_num(settings[row])) > 0]
        for per in [(row,) for row in several] if len(several) > 1 else [()] * len(several):
            groups = same_values(np.vstack([rounds, settings[list(per)]]))
            yield per, reduced("mean", own, groups)[groups], [labels, rounds] if per else [labels]


def _tested(
    candidate: Floats,
    own: Floats,
    scores: Floats,
    weights: Floats,
    groups: list[Indices],
    rounds: Indices,
) -> tuple[float, float]:
    """Return the candidate's coefficient and its t statistic, which is 0 if it hardly matters."""
    whole = weights @ candidate**2
    for group in groups * len(groups):
        candidate, own = _centred(candidate, group, weights), _centred(own, group, weights)
    candidate = candidate - own * finite_or((weights * own) @ candidate / (weights @ own**2), 0.0)
    if not (information := weights @ candidate**2) > 1e-3 * whole:
        return 0.0, 0.0
    effect = scores @ candidate / information
    by_round = np.bincount(rounds, (scores - effect * weights * candidate) * candidate)
    noise = np.mean(finite_or(scores**2 / weights, 0.0))
    error = np.sqrt(max(by_round @ by_round, noise * information)) / information
    return float(effect), float(
        effect / error * (effect**2 * information > _MATERIAL * noise * len(scores))
    )


def _centred(values: Floats, groups: Indices, weights: Floats | float = 1.0) -> Floats:
    weights = weights * np.ones(len(values))
    return (
        values
        - finite_or(np.bincount(groups, weights * values) / np.bincount(groups, weights), 0.0)[
            groups
        ]
    )
