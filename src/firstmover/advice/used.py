"""The parameters' values that a best action was worked out from, to show beside the estimates."""

import numpy as np

from firstmover.advice.contexts import parameters_at
from firstmover.advice.premises import premises_of
from firstmover.advice.results import Fit
from firstmover.beliefs.posterior import Posterior
from firstmover.game.values import Codebook
from firstmover.numerics.points import Floats
from firstmover.results import number

#: The values are looked up for this many contexts of a plan.
_CONTEXTS = 1000


@np.errstate(all="ignore")
def values_used(
    posterior: Posterior, fit: Fit, contexts: Floats, book: Codebook
) -> dict[str, float]:
    """Return them by name, for the shared parameters and the levels of these contexts.

    They differ from the estimates where levels borrow, and where doubt has found something. If
    none does, the result is empty.
    """
    spec, found, contexts = posterior.spec, dict[str, float](), contexts[:, :_CONTEXTS]
    for context, state in zip(contexts.T, premises_of(posterior, contexts).states, strict=True):
        names, _ = parameters_at(spec, context, book)
        for slot, value in zip(spec.free.tolist(), state.tolist(), strict=False):
            if names[slot] in fit.parameters:
                found.setdefault(names[slot], value)
    differs = any(number(x) != number(fit.parameters[name].estimate) for name, x in found.items())
    return found if differs else {}
