"""The warning that an action or a context lies outside all that the log has seen."""

import numpy as np

from firstmover.advice.values import listed
from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.numerics.points import Floats, Mask
from firstmover.results import Notice, number

PLAYED = "The action to play next"


class Extent:
    """The range of each number that the follower reads, over the log's answers."""

    def __init__(self, spec: Spec, log: Log) -> None:
        self.names, answered = spec.setting_names, log.counts.any(axis=0)
        self.elements = np.flatnonzero(
            spec.follower_uses & (np.array(spec.kinds) == "number") & answered.any()
        )
        self.low = log.settings[self.elements].min(axis=1, where=answered, initial=np.inf)
        self.high = log.settings[self.elements].max(axis=1, where=answered, initial=-np.inf)

    def beyond(self, settings: Floats) -> Mask:
        """Return which of the settings (elements, settings) leave that range."""
        return np.asarray(self._outside(settings.T).any(axis=1))

    def notices(
        self, best: Floats | None, played: Floats, subject: str = PLAYED
    ) -> tuple[Notice, ...]:
        """Warn for the best setting, and for the one to play if it is another."""
        subjects = {} if best is None else {"The best action": best}
        if best is None or not np.array_equal(best, played, equal_nan=True):
            subjects[subject] = played
        return tuple(
            self._notice(name, x) for name, x in subjects.items() if self._outside(x).any()
        )

    def _outside(self, settings: Floats) -> Mask:
        values = settings[..., self.elements]
        return (values < self.low - 1e-9 * abs(values)) | (values > self.high + 1e-9 * abs(values))

    def _notice(self, subject: str, setting: Floats) -> Notice:
        told = {}
        for index in np.flatnonzero(self._outside(setting)):
            span = " to ".join(dict.fromkeys(number(x[index], 6) for x in (self.low, self.high)))
            name, value = self.names[self.elements[index]], setting[self.elements[index]]
            told[name] = f"{name}={number(value, 6)} (seen: {span})"
        return Notice(
            "extrapolation",
            f"{subject} goes beyond the log: {listed(list(told.values()))}. There the forecast "
            "rests on the form of the cost alone. Try it on a small scale first.",
            tuple(told),
        )
