"""Errors that hold when the model is wrong, or when answers within a cluster go together."""

import numpy as np

from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Estimates
from firstmover.inference.prior import Prior
from firstmover.numerics.linear import inverses, relative_eigen
from firstmover.numerics.points import Floats


def sandwiched(
    plain: Estimates, prior: Prior, meat: Floats, groups: int
) -> tuple[Estimates, Floats]:
    """One path's fit with the errors that the scores' covariance implies, and their excess."""
    excess = _excess(plain.precision[0], meat + np.diag(prior.sd**-2.0))
    robust = widened(plain, excess)
    if plain.status[0] != Status.OK:
        return robust, excess
    # At the maximum the scores sum to 0, so a single group would claim an error of 0.
    meat = meat if groups > 1 else np.nan * meat
    return robust._replace(covariance=plain.covariance @ meat @ plain.covariance), excess


def widened(estimates: Estimates, excess: Floats) -> Estimates:
    """With each covariance Σ grown to Σ + Σ X Σ."""
    if not excess.any():
        return estimates
    posterior, covariance = inverses(estimates.precision), estimates.covariance
    return estimates._replace(
        covariance=covariance + covariance @ excess @ covariance,
        precision=inverses(posterior + posterior @ excess @ posterior),
    )


def _excess(precision: Floats, meat: Floats) -> Floats:
    """How much more the scores spread than the model says, in the directions where they do."""
    inflation, ways = relative_eigen(meat, precision)
    return (ways * (inflation - 1).clip(0)) @ ways.T
