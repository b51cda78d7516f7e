"""The distribution of a follower's answer: three kinds behind one protocol."""

from firstmover.followers.finite import Finite
from firstmover.followers.gaussian import Gaussian
from firstmover.followers.general import General
from firstmover.followers.protocol import (
    PLAIN,
    Accuracy,
    Costs,
    Follower,
    Lens,
    free_parameters,
)
from firstmover.game import Spec

__all__ = ["PLAIN", "Accuracy", "Costs", "Follower", "Lens", "follower_of", "free_parameters"]


def follower_of(spec: Spec, accuracy: Accuracy = Accuracy.FINE) -> Follower:
    if spec.options:
        return Finite(spec)
    if spec.gaussian:
        return Gaussian(spec, accuracy)
    return General(spec, accuracy)
