"""Standard errors and 95% intervals, for one fit or for a leading axis of them."""

from statistics import NormalDist

import numpy as np

from firstmover.followers import free_parameters
from firstmover.game import Spec
from firstmover.inference.estimation import Fitted
from firstmover.numerics.points import Floats

_QUANTILE = NormalDist().inv_cdf(0.975)


def intervals(spec: Spec, fitted: Fitted) -> tuple[Floats, Floats, Floats]:
    """`se, low, high`: NaN for a parameter that the log leaves loose, and inside the bounds."""
    free = free_parameters(spec)
    variances = np.diagonal(fitted.covariance, axis1=-2, axis2=-1)
    se = np.sqrt(np.where(~fitted.loose & (variances >= 0), variances, np.nan))
    low = np.maximum(fitted.estimate - _QUANTILE * se, spec.parameters.low[free])
    return se, low, np.minimum(fitted.estimate + _QUANTILE * se, spec.parameters.high[free])
