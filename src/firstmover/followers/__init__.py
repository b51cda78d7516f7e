"""The distribution of a follower's answer: several kinds behind one protocol."""

from functools import lru_cache
from typing import cast

from firstmover.followers.protocol import PLAIN, Accuracy, Costs, Follower, OptionWeights
from firstmover.game import Spec

__all__ = ["PLAIN", "Accuracy", "Costs", "Follower", "OptionWeights", "follower_of", "one_round_of"]


@lru_cache(maxsize=64)
def follower_of(spec: Spec, accuracy: Accuracy = Accuracy.FINE) -> Follower:
    """Return the follower of a game. A game imports only the kind that it has."""
    follower = one_round_of(spec, accuracy)
    if not spec.reaches:
        return follower
    from firstmover.followers.lasting import Lasting

    return cast(Follower, Lasting(spec, follower))


@lru_cache(maxsize=256)
def one_round_of(spec: Spec, accuracy: Accuracy = Accuracy.FINE) -> Follower:
    """Return it with the expected cost of the coming round alone."""
    if spec.population:
        from firstmover.followers.imputed import Imputed, Mixture

        kind = Imputed if spec.population.imputed else Mixture
        return kind(spec, accuracy, one_round_of(spec.individual, accuracy))
    if spec.options:
        from firstmover.followers.finite import Finite

        return Finite(spec)
    if spec.distributions:
        from firstmover.followers.named import Named

        return Named(spec, accuracy)
    if spec.gaussian:
        from firstmover.followers.gaussian import Gaussian

        return Gaussian(spec, accuracy)
    from firstmover.followers.general import General

    return General(spec, accuracy)
