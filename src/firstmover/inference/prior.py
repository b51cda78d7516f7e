"""The Gaussian prior, with a wide spread that follows the units wherever the game gives none."""

from typing import NamedTuple, Protocol

import numpy as np

from firstmover.followers import Accuracy, OptionWeights, follower_of
from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.models.layout import Layout
from firstmover.numerics.algebra import Algebra
from firstmover.numerics.linear import diagonal
from firstmover.numerics.points import Floats, spread

#: In standard errors of a single answer. A choice saturates within a few; a measurement never does.
_WIDTH_FOR_OPTIONS = 5.0
_WIDTH_FOR_RESPONSES = 100.0


class Penalty(Protocol):
    """A Gaussian prior, as Newton's method takes it."""

    def penalty(self, theta: Floats) -> Floats:
        """Return minus the log of its density, up to a constant."""

    def gradient(self, theta: Floats) -> Floats:
        """Return the gradient of that penalty."""

    def precision(self, algebra: Algebra) -> Floats:
        """Return its Hessian, for one point."""


class Prior(NamedTuple):
    """Independent normal distributions."""

    mean: Floats
    sd: Floats

    def penalty(self, theta: Floats) -> Floats:
        return (((theta - self.mean) / self.sd) ** 2).sum(axis=-1) / 2

    def gradient(self, theta: Floats) -> Floats:
        return (theta - self.mean) / self.sd**2

    def precision(self, algebra: Algebra) -> Floats:
        return algebra.from_diagonal(self.sd[None] ** -2.0)

    def over(self, layout: Layout) -> "Prior":
        """Give each value of the long vector its parameter's prior."""
        zero = layout.references | layout.margins
        return Prior(np.where(zero, 0.0, self.mean[layout.slots]), self.sd[layout.slots])


def prior_for(spec: Spec, log: Log) -> Prior:
    """Return the game's prior, in the units that a log shows."""
    first = log.settings[len(spec.actions.names) :, 0] if log.rows else spec.context.default
    return prior_of(spec, first, log.settings)


@np.errstate(all="ignore")
def prior_of(spec: Spec, context: Floats, played: Floats | None = None) -> Prior:
    """Return the game's prior. `context` is a typical one, for where the game has no default.

    The actions `played` set the units of an action whose bounds are far too wide to.
    """
    free, parameters = spec.free, spec.parameters
    start, given = parameters.start[free], parameters.sd[free]
    if not np.isnan(given).any():
        return Prior(start, given)
    if (population := spec.population) is not None:
        # Each type's value, and each spread, is as uncertain as one follower's parameter.
        one, sd = np.full(len(parameters.names), np.nan), np.full(len(parameters.names), np.nan)
        one[spec.individual.free] = prior_of(spec.individual, context, played).sd
        sd[population.slots], sd[population.spreads] = (
            one[population.slots[0]],
            one[population.spread_of],
        )
        return Prior(
            start,
            np.where(
                np.isnan(given), np.minimum(sd, parameters.high - parameters.low)[free], given
            ),
        )
    default, actions = spec.context.default, spec.actions
    named, derived = context[: len(default)], context[len(default) :]
    context = np.append(np.nan_to_num(np.where(np.isnan(default), named, default)), derived)
    low, high = (actions.low, actions.high) if played is None else actions.span(played)
    tried = low + (high - low) * spread(16, len(low))
    settings = spec.settings(tried.T, np.where(context == 0, 1.0, context))
    width = _WIDTH_FOR_OPTIONS if spec.options else _WIDTH_FOR_RESPONSES
    sd = np.maximum(width * _single_answer_errors(spec, settings, start), 2 * abs(start))
    sd = np.minimum(sd, parameters.high[free] - parameters.low[free])
    return Prior(start, np.where(np.isnan(given), sd, given))


def _single_answer_errors(spec: Spec, settings: Floats, start: Floats) -> Floats:
    low, high = spec.parameters.low[spec.free], spec.parameters.high[spec.free]
    follower, errors, theta = follower_of(spec, Accuracy.ROUGH), np.nan * start, start
    # A parameter that starts at 0 can hide the effect of another: move it, and look again.
    for _ in range(3):
        own = diagonal(follower.information(settings, theta[:, None], OptionWeights(floor=1.0)))
        seen = np.isfinite(own) & (own > 0)
        mean = np.where(seen, own, 0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        errors = np.where(np.isnan(errors) & (mean > 0), mean**-0.5, errors)
        if not np.isnan(errors).any():
            break
        nudge = np.where(high > 0, 0.5, -0.5) * np.nan_to_num(errors, nan=1.0)
        theta = np.clip(np.where(start == 0, nudge, start), low, high)
    return np.nan_to_num(errors, nan=1.0)
