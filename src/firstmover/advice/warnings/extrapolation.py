"""The warning that an action or a context lies outside all that the log has seen."""

from collections.abc import Iterable, Iterator

import numpy as np

from firstmover.advice.values import listed
from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.numerics.points import Floats
from firstmover.results import Notice, number


def extrapolation(
    spec: Spec, log: Log, settings: Iterable[Floats], subject: str
) -> Iterator[Notice]:
    answered = log.counts.any(axis=0)
    if not answered.any():
        return
    low = log.settings.min(axis=1, where=answered, initial=np.inf)
    high = log.settings.max(axis=1, where=answered, initial=-np.inf)
    beyond = {}
    numeric = spec.follower_uses & (np.array(spec.kinds) == "number")
    for setting in (whole[: len(low)] for whole in settings):
        slack = 1e-9 * abs(setting)
        outside = numeric & ((setting < low - slack) | (setting > high + slack))
        for index in np.flatnonzero(outside):
            span = " to ".join(dict.fromkeys(number(x, 6) for x in (low[index], high[index])))
            name = spec.setting_names[index]
            beyond[name] = f"{name}={number(setting[index], 6)} (seen: {span})"
    if beyond:
        yield Notice(
            "extrapolation",
            f"{subject} goes beyond the log: {listed(list(beyond.values()))}. There the forecast "
            "rests on the form of the cost alone. Try it on a small scale first.",
            tuple(beyond),
        )
