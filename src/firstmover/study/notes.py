"""What the advice said, kept with each ask so that a pending plan can be shown again."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firstmover.advice import Advice


def of_ask(advice: "Advice") -> dict[str, Any]:
    warnings = [[notice.code, notice.message] for notice in advice.warnings]
    gain = advice.gain
    rows = [(x.action, x.best) for x in advice.plan or ()] or [(advice.actions[0], advice.best)]
    return {
        "warnings": warnings,
        "gain": gain and _short(gain.estimate, gain.low, gain.high),
        "plays_best": all(best is None or action == best.action for action, best in rows),
    }


def of_trials(advice: "Advice") -> Iterator[dict[str, Any]]:
    """Yield the notes of each row that has an action. Those of a batch are for its first."""
    rows: list[Any] = [row for row in advice.plan if row.action] if advice.plan else [advice]
    for row in rows:
        said = {
            "kind": row.kind,
            "forecast": {name: _short(x.mean, x.low, x.high) for name, x in row.forecast.items()},
        }
        if gain := row.gain:
            said["last"] = dict(gain.last)
        # A gain is that of the best action.
        if gain and row.best.action == (row.action if advice.plan else advice.actions[0]):
            said["gain"] = _short(gain.estimate, gain.low, gain.high)
        if row.experiment and len(rows) == len(advice.actions):
            (said["cost"],) = _short(row.experiment.cost)
        yield said


def _short(*numbers: float) -> list[float | None]:
    return [float(f"{x:.6g}") if math.isfinite(x) else None for x in numbers]
