"""How exact a numerical integral is: the gap to a rule with many more nodes and starts."""

from collections.abc import Iterator

import numpy as np

from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.numerics.points import Floats
from firstmover.results import Notice

_SMALL = 1e-4
_RULES = Accuracy.FINE, Accuracy.CHECK


def density_notices(spec: Spec, settings: Floats, theta: Floats) -> Iterator[Notice]:
    if follower_of(spec).exact_density:
        return
    with np.errstate(all="ignore"):
        fine, check = (
            np.array(follower_of(spec, x).moments(settings, theta[:, None])) for x in _RULES
        )
        error = np.nan_to_num(abs(fine - check) / check[1], nan=1.0).max()
    if error > _tolerance(spec):
        over = "tastes" if follower_of(spec.individual).exact_density else "responses"
        yield _notice(f"The integral over the follower's {over}", error, spec)


@np.errstate(all="ignore")
def checked_cost(
    spec: Spec, setting: Floats, theta: Floats, tilt: Floats | None = None
) -> tuple[float, tuple[Notice, ...]]:
    """The expected cost by the best rule, and a warning if the search's own rule disagrees."""
    columns = setting[:, None], theta[:, None], None if tilt is None else tilt[:, None]
    fine = float(follower_of(spec).expected_cost(*columns)[0])
    if follower_of(spec).exact_cost:
        return fine, ()
    check = float(follower_of(spec, Accuracy.CHECK).expected_cost(*columns)[0])
    error = abs(fine - check) / max(abs(fine), abs(check), 1e-300)
    if error > _tolerance(spec) and abs(fine - check) > _SMALL * _typical_cost(
        spec, setting, theta
    ):
        return check, (_notice("The expected cost", error, spec),)
    return check, ()


def _tolerance(spec: Spec) -> float:
    """Over many spreads, the search's rule is good to three digits; what is reported, to four."""
    return 30 * _SMALL if spec.population and len(spec.population.spreads) > 2 else _SMALL


def _typical_cost(spec: Spec, setting: Floats, theta: Floats) -> float:
    """A yardstick for an expected cost that is near 0 because gains and losses cancel."""
    if spec.options:
        return float(abs(spec.formulas.leader_cost(setting, spec.all_parameters(theta))).max()) / 10
    mean, sd = follower_of(spec).moments(setting[:, None], theta[:, None])
    responses = mean + sd * np.array([-1.0, 1.0])
    costs = spec.formulas.leader_cost(setting, spec.all_parameters(theta), responses)
    return float(np.nan_to_num(abs(costs), posinf=0.0).min())


def _notice(subject: str, error: float, spec: Spec) -> Notice:
    spreads = spec.population is not None and len(spec.population.spreads) > 0
    fewer = "fewer spreads" if spreads else "tighter bounds on the responses or fewer of them"
    return Notice(
        "inexact_integral",
        f"{subject} is computed numerically, and may be off by {100 * min(error, 1):.2g}% or more. "
        f"Treat smaller differences as noise. A smoother cost, or {fewer}, would make it more "
        "exact.",
    )
