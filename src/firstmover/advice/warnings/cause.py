"""The warnings about cause: an untested past, a refuted one, and weak instruments."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firstmover.advice.values import listed
from firstmover.beliefs.posterior import Posterior
from firstmover.game import Spec
from firstmover.numerics.linear import inverses
from firstmover.numerics.points import Floats
from firstmover.results import Notice, counted, number

#: The chance of a bias from which it is reported, and how many errors it must lie from 0.
_SURE, _CLEAR = 0.95, 2.5
#: An effect is settled once its error is this share of its size.
_SETTLED = 0.2
_WEAK = 10
#: A variance under this share of what the priors leave has been learned from somewhere.
_SHARPENED = 0.5
_ACROSS_LEVELS = (
    " Until then the advice leans on a comparison of levels whose usual actions differ, which "
    "misleads if those that sell more were also treated differently. To leave that out, centre "
    "the action's term in each level, as in log(price) - usual(log(price))."
)


class Compared(NamedTuple):
    """One effect of the actions, each figure with its standard error."""

    #: As the past shows it; and as it is believed to be.
    past: tuple[float, float]
    believed: tuple[float, float]
    #: The bias, in its own errors; and about how many rounds of trials would settle the effect.
    contrast: float
    rounds: int


def effects_compared(posterior: Posterior) -> dict[str, Compared]:
    """Return each effect that an observed past may have biased, at the typical level."""
    if posterior.unseen is None:
        return {}
    spec = posterior.spec
    nowhere = np.zeros((spec.width - len(spec.actions.names), 1))
    plain = posterior.plain_levels.shared if posterior.plain_levels else posterior.belief(nowhere)
    shared = posterior.shared or plain
    (mean,), (covariance,) = shared.mean, inverses(shared.precision)
    found = {}

    def with_error(weights: Floats) -> tuple[float, float]:
        return float(weights @ mean), float(np.sqrt(weights @ covariance @ weights))

    for name, term, scale, information in posterior.unseen.biases:
        places = [_slot_of(spec, name), np.flatnonzero(spec.hidden)[term]]
        own, hidden = np.eye(len(mean))[places]
        past, bias = with_error(own + scale * hidden), with_error(hidden)
        value, error = with_error(own)
        wanted = _SETTLED * max(abs(value), abs(past[0]), error)
        found[name] = Compared(
            past,
            (value, error),
            abs(bias[0]) / bias[1],
            max(math.ceil((wanted**-2 - error**-2) / information), 0),
        )
    return found


def _slot_of(spec: Spec, name: str) -> int:
    """Return a parameter's first place in θ, whichever of its levels or types is named."""
    stems = [spec.parameters.names[slot].partition("[")[0] for slot in spec.free]
    return stems.index(name.partition("[")[0])


def cause_notices(posterior: Posterior) -> Iterator[Notice]:
    if weak := {name: x for name, x in (posterior.strengths or {}).items() if not x >= _WEAK}:
        told = listed([f"{name} (F = {number(x, 2)})" for name, x in weak.items()])
        yield Notice(
            "weak_instruments",
            f"The instruments hardly move {told}. With an F under {_WEAK}, the estimates lean "
            "towards the plain ones, and their intervals are too narrow. Find a stronger "
            "instrument, or use --past observed and run trials.",
            tuple(weak),
        )
    if not (effects := effects_compared(posterior)):
        return
    word, trials = posterior.spec.words.round, posterior.log.trials
    tested = trials is not None and bool(trials.any())
    if (
        tested
        and posterior.chance_of_bias > _SURE
        and (wrong := {name: x for name, x in effects.items() if x.contrast > _CLEAR})
    ):
        told = listed(
            [
                f"{name} is {number(x.past[0], 3)} in the past and {number(x.believed[0], 3)} in "
                "the trials"
                for name, x in wrong.items()
            ]
        )
        yield Notice(
            "confounded",
            f"The trials contradict the past: {told}. Something that the log lacks moved both the "
            "past's actions and its answers. The advice follows the trials, and 'now' has their "
            "values. The estimates mix the two.",
            tuple(wrong),
        )
    elif unsure := {name: x for name, x in effects.items() if x.rounds or not tested}:
        rounds = counted(max(1, *(x.rounds for x in unsure.values())), f"{'more ' * tested}{word}")
        yield Notice(
            "observed_past",
            f"The gain is unsure, because {'too few trials have' if tested else 'no trial has'} "
            "tested it. Whoever chose the past actions may have known what the log lacks, so "
            f"{listed(list(unsure))} may look larger or smaller there than in truth. About "
            f"{rounds} of trials will settle that. Play the advice, and log its rows with "
            "'firstmover' in a column 'set_by'; a study does so itself. Unmarked rows test "
            "nothing, and the advice may then repeat a bad step again and again."
            + _ACROSS_LEVELS
            * (not tested and _rests_on_levels(posterior)),
            tuple(unsure),
        )


def _rests_on_levels(posterior: Posterior) -> bool:
    """Return whether an untested effect is known better than its prior and its bias's allow."""
    kept, spec = posterior.kept, posterior.spec
    if posterior.unseen is None or not kept.layout.tables:
        return False
    variances = kept.borrowed.covariance.diagonal()[0][kept.layout.typical]
    slots = {_slot_of(spec, x.name): x.scale for x in posterior.unseen.biases}
    return any(
        variances[slot] * (kept.prior.sd[slot] ** -2 + scale**-2) < _SHARPENED
        for slot, scale in slots.items()
    )
