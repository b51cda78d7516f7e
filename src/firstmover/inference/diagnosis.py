"""Whether a log supports an estimate, read from its information and from where the climb leads."""

from enum import IntEnum

import jax.numpy as jnp
from jax import Array, lax

from firstmover.followers import Lens
from firstmover.game import Spec
from firstmover.inference.likelihood import Likelihood
from firstmover.inference.newton import Climb
from firstmover.inference.region import RIDGE, Region
from firstmover.numerics.linear import diagonal, inverse, masked, ridged
from firstmover.numerics.points import spread

#: An option less likely than this is predicted perfectly, and its row no longer holds the fit.
_CERTAIN = 1e-8
#: If the first rows of a long log pin everything down, so does the whole.
_GLANCED_ROWS = 8192
_GLANCE, _AT_TOP, _EVERYWHERE = range(3)


class Status(IntEnum):
    TOO_FEW = 0
    UNIDENTIFIED = 1
    SEPARATED = 2
    NOT_CONVERGED = 3
    OK = 4


def undetermined(information: Array) -> Array:
    """The parameters with a part in the null space: their variance grows as a ridge shrinks."""
    both = ridged(information[..., None], jnp.array([RIDGE, 10 * RIDGE]))
    variances = diagonal(inverse(both))
    return ~(variances[:, 0] < 1.5 * variances[:, 1]) | ~(jnp.diag(information) > 0)


def diagnose(
    spec: Spec, likelihood: Likelihood, peak: Climb, top: Climb, sd: Array
) -> tuple[Array, Array]:
    """The status, and the parameters left loose. `sd` is the posterior's."""
    region, size = Region(spec), len(sd)
    settled = top.converged & ~top.moving.any()
    # Off the mode, so that a parameter that happens to be 0 there hides no other.
    nudge = 0.01 * sd * (0.5 + spread(size, 1)[:, 0]) * (spec.parameter_degree > 1)
    generic = peak.theta + jnp.where(peak.theta + nudge < region.high, nudge, -nudge)
    generic = jnp.where(region.holds(generic), generic, peak.theta)

    def look(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """At the top, by the options still in doubt there; then, at need, by all options alike."""
        turn, seen = state
        at_top = turn < _EVERYWHERE
        lens = Lens(floor=1.0, cut=jnp.where(at_top, _CERTAIN, 0.0))
        rows = jnp.where(turn == _GLANCE, _GLANCED_ROWS, likelihood.answers.rows)
        theta = jnp.where(at_top, top.theta, generic)
        information = likelihood.first(rows).slope(theta, lens).information
        information = jnp.where(jnp.isfinite(information).all(), information, peak.information)
        loose = undetermined(masked(information, ~at_top | ~top.held))
        fine = settled & ~loose.any() & ~top.held.any()
        return jnp.where(fine, _EVERYWHERE, turn) + 1, seen.at[turn].set(loose)

    turn = jnp.where(likelihood.answers.rows > _GLANCED_ROWS, _GLANCE, _AT_TOP)
    first = (turn, jnp.zeros((3, size), bool))
    _, unheld, unidentified = lax.while_loop(lambda state: state[0] <= _EVERYWHERE, look, first)[1]

    far = abs(top.theta - peak.theta) > 100 * sd
    # A density that narrows without end stops only at the last digit of its parameters.
    pinched = (jnp.diag(top.information) * top.theta**2 > 1e24).any() & (not spec.options)
    rising = far.any() & (~top.converged | pinched)
    # As when a rationality of 0 leaves the costs with no effect.
    switched_off = (jnp.diag(top.information) == 0) & ~far.any() & settled & ~top.held
    unidentified = unidentified | switched_off
    separated = top.moving | (rising & far) | (unheld & (settled | top.moving.any()) & ~rising)
    # Rounding ends a climb along a valley that has no end, at a huge value with a huger error.
    variance = jnp.diag(inverse(ridged(top.information, RIDGE)))
    adrift = (variance * jnp.diag(top.information) > 1e5) & (variance > 100 * top.theta**2)
    separated = separated | (adrift & far & (spec.parameter_degree > 1))
    # When one factor of a product runs off, it drags the other along, often to 0.
    dragged = (abs(top.theta) < 1e-3 * sd) | (abs(top.theta - peak.theta) > 2 * sd)
    separated = separated | (separated.any() & dragged & (spec.parameter_degree > 1))
    observations = likelihood.observations
    too_few = (observations == 0) | (rising & (observations <= size) & (not spec.options))
    conditions = [too_few, unidentified.any(), separated.any(), ~top.converged]
    status = jnp.select(conditions, list(Status)[:4], Status.OK)
    return status, unidentified | separated | too_few | (status == Status.NOT_CONVERGED)
