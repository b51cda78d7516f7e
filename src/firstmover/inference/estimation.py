"""The fit: the posterior mode, the maximum of the likelihood, and what to make of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from firstmover.followers import Accuracy
from firstmover.game import Spec
from firstmover.inference.answers import Answers, is_short
from firstmover.inference.diagnosis import Status, diagnose
from firstmover.inference.newton import Climb, Goal, climb, unclimbed
from firstmover.inference.objective import Objective
from firstmover.inference.prior import Prior
from firstmover.inference.region import RIDGE
from firstmover.inference.starts import probes
from firstmover.numerics.linear import finite_or, inverse, ridged
from firstmover.numerics.points import Data

_SCOUT_ITERATIONS = 25
_ITERATIONS = 150


class Fitted(NamedTuple):
    """Over the parameters that are not fixed."""

    status: Data
    #: The maximum of the likelihood if the status is OK, else the mode.
    estimate: Data
    covariance: Data
    log_likelihood: Data
    mode: Data
    #: Of the posterior: the prior's, plus the information at the mode.
    precision: Data
    #: The parameters that the log does not pin down.
    loose: Data
    on_bound: Data
    #: The parameter constraints that hold the estimate.
    binding: Data


def estimate(spec: Spec, answers: Answers, prior: Prior, guess: Array | None = None) -> Fitted:
    """Fit a log. A `guess` near the top replaces the search for a start."""
    size = len(prior.mean)
    objective = Objective(spec, answers, prior)
    likelihood = objective.likelihood
    if not size:
        known = unfitted(spec, Prior(np.zeros(0), np.zeros(0)))
        return known._replace(
            status=np.int64(Status.OK), log_likelihood=likelihood.value(prior.mean)
        )
    probed, guided = probes(spec, prior), guess is not None and not is_short(answers)
    if guess is not None:
        probed = [guess[None] if guided else jnp.vstack([guess, probed[0][::2]])]
    # Among many probes, a rough integral is enough to tell where the scouts should start.
    rough = Objective(spec, answers, prior, Accuracy.ROUGH)
    peak, top = _climbs(objective, rough if len(probed) > 1 else objective, probed, guided)
    precision = finite_or(peak.information, 0.0) + jnp.diag(prior.sd**-2)
    posterior = inverse(ridged(precision, RIDGE))
    status, loose = diagnose(spec, likelihood, peak, top, jnp.sqrt(jnp.diag(posterior)))
    ok = status == Status.OK
    chosen = jax.tree.map(lambda one, other: jnp.where(ok, one, other), top, peak)
    return Fitted(
        status=status,
        estimate=chosen.theta,
        covariance=jnp.where(ok, inverse(ridged(top.curvature, 1e-16)), posterior),
        log_likelihood=chosen.log_likelihood,
        mode=peak.theta,
        precision=precision,
        loose=loose,
        on_bound=(chosen.theta <= objective.region.low) | (chosen.theta >= objective.region.high),
        binding=chosen.binding,
    )


def _climbs(
    objective: Objective, ranker: Objective, probed: list[Array], guided: bool
) -> tuple[Climb, Climb]:
    """The climbs to the posterior mode and to the maximum of the likelihood.

    With several groups of points, a rough climb from each scouts for other peaks first. All climbs
    are turns of one loop, so that Newton's method is compiled once.
    """
    points, groups = jnp.concatenate(probed), len(probed)
    heights = lax.map(ranker.height, points)
    scouts = groups if groups > 1 else 0
    # Every other scout ignores the prior, which may hide the likelihood's highest peak.
    weights = jnp.arange(groups) % 2 == 0
    if scouts:
        member = np.repeat(np.eye(groups, dtype=bool), [len(group) for group in probed], axis=1)
        merits = heights - weights[:, None] * objective.penalty(points)
        best = jnp.argmax(jnp.where(member, merits, -jnp.inf), axis=1)
        points, heights = points[best], heights[best]

    def turn(index: Array, state: tuple) -> tuple:
        points, heights, peak, top = state
        scouting, stage = index < scouts, index - scouts
        starts = (
            points[jnp.argmax(heights - objective.penalty(points))],
            peak.theta,
            points[jnp.argmax(heights)],
        )
        start = jnp.where(scouting, points[index], jnp.stack(starts)[stage])
        for_mode = jnp.where(scouting, weights[index], stage == 0)
        # The last turn is needed only if some other point beat the climb from the mode.
        wanted = (stage < 2) | (heights.max() > top.log_likelihood + 1e-3)
        spread = lax.rsqrt(jnp.diag(peak.information) + objective.prior.sd**-2)
        goal = Goal(
            prior_weight=for_mode * 1.0,
            scale=jnp.where(stage <= 0, jnp.inf, spread),
            iterations=wanted * jnp.where(scouting, _SCOUT_ITERATIONS, _ITERATIONS),
            # In a long log the mode is next to the maximum, and a rough climb finds it well.
            rough=scouting | (guided & (stage == 0)),
            near=guided & (stage == 1),
        )
        found = climb(objective, start, goal)
        if scouts:
            here = jnp.arange(groups) == index
            points = jnp.where(here[:, None], found.theta, points)
            heights = jnp.where(here, finite_or(found.log_likelihood, -jnp.inf), heights)

        def kept(old: Climb, replace: Array) -> Climb:
            return jax.tree.map(lambda new, old: jnp.where(replace, new, old), found, old)

        return points, heights, kept(peak, stage == 0), kept(top, (stage > 0) & wanted)

    blank = unclimbed(objective, objective.prior.mean)
    turns = scouts + (2 if objective.linear else 3)
    return lax.fori_loop(0, turns, turn, (points, heights, blank, blank))[2:]


def unfitted(spec: Spec, prior: Prior) -> Fitted:
    """What is known before any answer."""
    size = len(prior.mean)
    return Fitted(
        status=np.int64(Status.TOO_FEW),
        estimate=prior.mean,
        covariance=np.diag(prior.sd**2),
        log_likelihood=np.float64(0),
        mode=prior.mean,
        precision=np.diag(prior.sd**-2),
        loose=np.ones(size, bool),
        on_bound=np.zeros(size, bool),
        binding=np.zeros(len(spec.parameter_constraint_texts), bool),
    )
