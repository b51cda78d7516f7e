"""How small a gain a holdout can show, judged by how noisy the past was."""

from typing import Any

import numpy as np

from firstmover.evaluation.impact import boundaries
from firstmover.evaluation.impact.contrasts import FEWEST_TRIALS, between_units
from firstmover.evaluation.impact.measuring import Units, expected_profit
from firstmover.evaluation.impact.panel import panel_of, realised_profit
from firstmover.game import Spec
from firstmover.logs import Log

#: A gain that is this many errors beyond the interval's reach is shown 8 times in 10.
_POWER = 0.84
_ROUNDS = 4, 13, 26


@np.errstate(all="ignore")
def of_units(spec: Spec, past: Log, units: Units, horizon: int) -> list[dict[str, Any]]:
    """Rehearse the comparison on the latest rounds of the past, up to half of them."""
    most, profit, found = (
        min(horizon, past.round_count // 2),
        realised_profit(spec, past),
        list[Any](),
    )
    for rounds in sorted({min(x, most) for x in _ROUNDS} - {0}) if past.times is not None else ():
        panel = panel_of(spec, past, profit, units.of_rows, past.round_count - rounds)
        held, known = units.held[: len(panel.profit)], np.isfinite(panel.covariates).all(axis=0)
        table = np.where(known & ~panel.silent, panel.profit, np.nan)
        looks = between_units(table, panel.covariates, held)
        if len(looks.ends):
            least = (looks.multiplier[-1] + _POWER) * looks.pooled_error[-1]
            earned = np.nansum(table[~held][:, looks.ends])
            entry = _entry(rounds, least / len(looks.ends), earned / len(looks.ends))
            # What an earlier look can show, a later one has shown already.
            better = min([entry, *found], key=lambda each: each["gain"])
            found.append(better | {"rounds": rounds})
    return found


@np.errstate(all="ignore")
def of_trials(
    spec: Spec, past: Log, share: float, horizon: int, followers: int
) -> list[dict[str, Any]]:
    """Take each trial to be as noisy as that many followers of the past."""
    if past.observations < FEWEST_TRIALS:
        return []
    profit = realised_profit(spec, past)
    usual = expected_profit(spec, past, profit, np.ones(past.rows, bool)) / past.counts.sum(axis=0)
    squares = sum(
        np.nansum((realised_profit(spec, past, slot) - counts * usual) ** 2 / counts.clip(1))
        for slot, counts in enumerate(past.counts)
    )
    noise, found = np.sqrt(followers * squares / past.observations), []
    earned = followers * np.nansum(profit) / past.observations
    first = max(horizon, int(np.ceil(2 * FEWEST_TRIALS / min(share, 1 - share))))
    for trials in first, 10 * first, 100 * first:
        size = np.array(trials * share * (1 - share))
        multiplier = boundaries.studentised(boundaries.mixture(size), size)
        found.append(_entry(trials, (multiplier + _POWER) * noise / np.sqrt(size), earned))
    return found


def _entry(rounds: int, gain: float, earned: float) -> dict[str, Any]:
    relative = float(gain / abs(earned)) if earned else None
    return {"rounds": rounds, "gain": float(gain), "relative": relative}
