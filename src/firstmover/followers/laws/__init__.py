"""The named distributions of a response. Each has a location, which a tilt shifts, and a scale."""

from firstmover.followers.laws.counts import Count
from firstmover.followers.laws.dirichlet import Dirichlet
from firstmover.followers.laws.law import Law
from firstmover.followers.laws.normal import LogNormal, Normal
from firstmover.followers.laws.tweedie import Tweedie

__all__ = ["LAWS", "Law"]

LAWS: dict[str, type[Law]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "poisson": Count,
    "negative_binomial": Count,
    "tweedie": Tweedie,
    "dirichlet": Dirichlet,
}
