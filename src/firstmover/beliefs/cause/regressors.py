"""The game as a regression: the tilt that a change of 1 in each parameter makes in each row."""

from typing import Any, NamedTuple

import numpy as np

from firstmover.beliefs.time.measurements import units_of
from firstmover.followers import PLAIN, Accuracy, OptionWeights, follower_of
from firstmover.game.derived import ACROSS
from firstmover.game.spec import Spec
from firstmover.inference.fitted import Fitted
from firstmover.numerics.blocks import blocks
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Mask

_SAMPLE = 256


class Effects(NamedTuple):
    """Which of one follower's parameters are effects of the actions."""

    #: (action elements, parameters): of a row's own action in this round.
    direct: Mask
    #: (parameters,): only of other rows' actions, or of earlier ones.
    indirect: Mask


class Regressors:
    """They are those of one follower, at the typical level."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.spec, self.log = fitted, fitted.spec.individual, fitted.log
        typical = fitted.reported.values[fitted.layout.positions(self.log.settings[:, :1])[:, 0]]
        self.theta = fitted.spec.all_parameters(typical)[self.spec.free]
        self.names = [self.spec.parameters.names[slot] for slot in self.spec.free]
        self._follower = follower_of(self.spec, Accuracy.ROUGH)

    def of(self, settings: Floats, slots: list[int] | slice = slice(None)) -> Floats:
        """Return (parameters, tilts, rows)."""
        found, size = [], len(self.theta)
        for part in blocks(settings.shape[1], self._follower.footprint * size):
            tilts, both = information(self.spec, settings[:, part], self.theta[:, None], even=True)
            if len(both) == 1:
                found.append(finite_or(both[:, slots] / tilts[0], 0.0).swapaxes(0, 1))
            else:
                inverse = np.linalg.pinv(tilts.transpose(2, 0, 1), 1e-10, hermitian=True)
                found.append(np.einsum("rst,tjr->jsr", inverse, both[:, slots]))
        return np.concatenate(found, axis=2)

    def as_columns(self, tilts: Floats) -> Floats:
        """Turn tilts (terms, tilts, rows) into what the terms of `game.unseen` multiply."""
        if not self.spec.gaussian:
            return tilts
        # There a tilt shifts the mean, and a term multiplies the response.
        precision = information(self.spec, self.log.settings, self.theta[:, None])[0]
        return np.einsum("str,jtr->jsr", precision, tilts)

    def effects(self) -> Effects:
        """Find them by moving the actions, and the columns that are derived from them."""
        spec, size = self.spec, len(self.spec.actions.names)
        # A row with no past stands in for its own, which is no effect of this round's action.
        some = np.nan_to_num(self.log.settings[:, :: 1 + self.log.rows // _SAMPLE], nan=1.0)
        before = self.of(some)

        def moved_by(rows: list[int], values: Floats) -> Mask:
            after = some.copy()
            after[rows] = values
            change = abs(self.of(after) - before).max(axis=(1, 2))
            return np.asarray(change > 1e-6 * abs(before).max(axis=(1, 2)))

        low, high = spec.actions.low, spec.actions.high
        direct = np.array(
            [
                moved_by([x], np.where(some[x] > (low[x] + high[x]) / 2, low[x], high[x]))
                for x in range(size)
            ]
        )
        derived = [
            row
            for row, x in spec.columns(*ACROSS, "last").items()
            if spec.rows_read([x.node])[:size].any() and row < len(some)
        ]
        return Effects(direct, moved_by(derived, 1.01 * some[derived] + 1e-3) & ~direct.any(axis=0))

    def units(self) -> Floats:
        """Return (tilts, 1): a logit, or what moves a response by the noise that it really has."""
        fitted, spec = self.fitted, self.spec
        if spec.options:
            return np.ones((len(spec.options), 1))
        answers = fitted.answers.take(slice(None, None, 1 + self.log.rows // (16 * _SAMPLE)))
        theta = fitted.reported.values[fitted.layout.positions(answers.settings[:, 0])]
        mean, sd = follower_of(fitted.spec, Accuracy.ROUGH).moments(answers.settings[:, 0], theta)
        squares = finite_or((answers.responses[:, :, 0] - mean) / sd, 0.0).clip(-5, 5) ** 2
        excess = np.average(squares.mean(axis=1), weights=answers.counts[:, 0] + 1e-300)
        typical = fitted.spec.all_parameters(np.median(theta, axis=1))[spec.free]
        return (
            units_of(self._follower, answers._replace(spec=spec), typical[None]).T
            * max(excess, 1.0) ** 0.5
        )


def information(
    spec: Spec, settings: Floats, theta: Floats, even: bool = False
) -> tuple[Floats, Floats]:
    """Return one answer's information among the tilts, and between those and θ: (tilts, …, rows).

    If `even`, all options count alike, however unlikely.
    """
    follower, size = follower_of(spec, Accuracy.ROUGH), len(theta)
    factors = follower.factors(
        settings, theta, OptionWeights(1.0) if even else PLAIN, np.zeros((follower.tilts, 1))
    )
    rows = np.ones(settings.shape[1])
    whole: Any = sum(
        np.einsum("atr,ajr->tjr", x[:, size:], x) * rows
        for x in (finite_or(x, 0.0) for x in factors)
    )
    return whole[:, size:], whole[:, :size]
