"""What `impact` returns, and how it reads."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from firstmover.game.spec import Words
from firstmover.results import Notice, Result, counted, money


@dataclass(frozen=True, repr=False)
class Interval(Result):
    """An estimate, and a 95% interval that holds however often one looks."""

    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.estimate:.4g} ({self.low:.4g} to {self.high:.4g})"


class Look(NamedTuple):
    """The totals over all advised rows, up to a round."""

    round: str
    rounds: int
    gain: Interval
    promised: float | None


@dataclass(frozen=True, repr=False)
class Impact(Result):
    """What the advice has earned against the controls."""

    #: In a round, over all advised rows. None until there is something to compare.
    gain: Interval | None
    #: The same, as a share of what those rows would have earned. None if that may be 0.
    relative: Interval | None
    #: The gain that the advice expected of the same rows. None outside a study.
    promised: float | None
    rounds: int
    #: "gained", "lost" or "unsettled".
    verdict: str
    #: How many units, or trials, were compared.
    advised: int
    controls: int
    warnings: tuple[Notice, ...]
    _looks: Sequence[Look] = ()
    _words: Words = field(default_factory=Words)
    #: What one unit is called, such as "store".
    _unit: str = "trial"

    @property
    def _headline(self) -> str:
        if self.gain is None:
            return "There is nothing to compare with the controls yet."
        amount = f"{self._money(abs(self.gain.estimate))} a {self._words.round}"
        if self.verdict == "unsettled":
            return "Neither a gain nor a loss is certain yet."
        return f"The advice has {self.verdict} about {amount}."

    @property
    def _basis(self) -> str:
        return (
            f"This is realised profit over {counted(self.rounds, self._words.round)}, in "
            f"{counted(self.advised, f'advised {self._unit}')} against "
            f"{counted(self.controls, 'control')}. The range holds 95 times in 100, however often "
            "you look."
        )

    def _money(self, amount: float) -> str:
        return money(self._words.money, amount, 3)

    def __str__(self) -> str:
        lines = [self._headline]
        if gain := self.gain:
            estimate, low, high = map(self._money, (gain.estimate, gain.low, gain.high))
            lines.append(f"  Gain a {self._words.round}: {estimate} ({low} to {high})")
        if share := self.relative:
            estimate, low, high = map(percent, (share.estimate, share.low, share.high))
            lines.append(f"  Of what they would have earned: {estimate} ({low} to {high})")
        if self.promised is not None:
            lines.append(f"  Promised: {self._money(self.promised)}")
        notes = [self._basis] * bool(self.gain) + list(map(str, self.warnings))
        filled = (
            textwrap.fill(x, 92, subsequent_indent="  ", break_on_hyphens=False) for x in notes
        )
        return "\n\n".join(["\n".join(lines), *filled])


def percent(share: float) -> str:
    return f"{share:+.1%}" if math.isfinite(share) else "no limit"
