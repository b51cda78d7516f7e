"""A study's holdout as it was drawn: who is a control, and which action a control keeps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.game.labels import label_key
from firstmover.game.spec import Words
from firstmover.game.values import Named
from firstmover.results import assignments, counted, money

#: A row's labels, each in the form that all of its spellings share.
_Key = tuple[str, ...]


class Holdout:
    def __init__(self, stored: Mapping[str, Any]) -> None:
        self.stored, self.share, self.by = stored, stored["share"], stored["by"]
        controls = set(map(label_key, stored.get("controls", ())))
        self._arms = {key: key in controls for key in map(label_key, stored.get("units", ()))}
        self._actions: dict[_Key, Named] = {
            tuple(map(label_key, labels)): action for labels, action in stored["actions"]
        }

    def arm(self, context: Named) -> bool | None:
        """Tell whether a context's unit is a control. None for one that was not in the draw."""
        return self._arms.get(label_key(context[self.by])) if self.by in context else None

    def action(self, context: Named) -> Named | None:
        """Return the action that these labels had at the start, if they had one."""
        return self._actions.get(self._key(context))

    def keep(self, context: Named, action: Named) -> None:
        """Hold a control's new row at its first action."""
        self._actions.setdefault(self._key(context), action)

    def _key(self, context: Named) -> _Key:
        return tuple(label_key(context.get(name)) for name in self.stored["keys"])


def shown(stored: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Return what a result's JSON says of a holdout."""
    if stored is None:
        return None
    keys, actions = ("share", "by", "controls", "detectable"), stored["actions"]
    sizes = {"units": len(stored["units"]) if stored["by"] else None}
    return (
        {x: stored.get(x) for x in keys}
        | sizes
        | {"action": actions[0][1] if len(actions) == 1 else None}
    )


def described(stored: Mapping[str, Any], words: Words) -> str:
    """Say who is held, and how small a gain that can show, from what `shown` returns."""
    by = stored["by"]
    kept = assignments(stored["action"]) if stored["action"] else "the last action in the log"
    text = f"At random, {stored['share'] * 100:g}% of the trials keep {kept}."
    if by is not None:
        names = ", ".join(stored["controls"][:8]) + ", …" * (len(stored["controls"]) > 8)
        text = (
            f"{len(stored['controls']):,} of {counted(stored['units'], by)} are controls, "
            f"and keep {kept}: {names}."
        )
    noun = words.round if by else "trial"
    looks = stored["detectable"]
    distinct = [x for at, x in enumerate(looks) if not at or x["gain"] < looks[at - 1]["gain"]]
    gains = [
        f"{money(words.money, _rough(x['gain']))} a {noun}"
        + (f" ({_rough(100 * x['relative']):g}%)" if x["relative"] else "")
        + f" after {counted(x['rounds'], noun)}"
        for x in distinct
    ]
    if not gains:
        return f"{text} The log is too short to say how small a gain that can show."
    if distinct[-1] is not looks[-1]:
        gains.append(f"and no smaller one after {counted(looks[-1]['rounds'], noun)}")
    return f"{text} Going by the log, 8 times in 10 that shows a gain of about {'; '.join(gains)}."


@np.errstate(all="ignore")
def keeps_constraints(spec: Spec, settings: np.ndarray) -> np.ndarray:
    """Tell which settings keep those of a row. An old action may be off the bounds and steps."""
    left, right = spec.formulas.constraints(spec.padded(settings))
    equal = np.isclose(left, right, rtol=1e-9, atol=1e-12)
    return np.asarray((equal | ((left <= right) & ~spec.equalities[:, None])).all(axis=0))


def _rough(amount: float) -> float:
    return float(f"{amount:.2g}")
