"""One draw from the exact posterior, by Metropolis–Hastings from its Gaussian approximation."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from firstmover.game import Spec
from firstmover.inference.answers import Answers
from firstmover.inference.estimation import Fitted
from firstmover.inference.objective import Objective
from firstmover.inference.posterior import posterior_draws
from firstmover.inference.prior import Prior
from firstmover.inference.region import RIDGE
from firstmover.numerics.linear import ridged, whitener


def exact_draw(
    spec: Spec, answers: Answers, prior: Prior, fitted: Fitted, key: Array, steps: Array
) -> Array:
    """With no `steps`, the draw is from the approximation itself."""
    mode, size = fitted.mode, len(fitted.mode)
    objective = Objective(spec, answers, prior)
    white = whitener(ridged(fitted.precision, RIDGE))
    wider = 1 + 0.7 / max(size, 1) ** 0.5

    def log_posterior(theta: Array) -> Array:
        return objective.height(theta) - objective.penalty(theta)

    def log_proposal(theta: Array) -> Array:
        return -(theta - mode) @ fitted.precision @ (theta - mode) / (2 * wider**2)

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """In turn a fresh point, which suits a near-Gaussian posterior, and a random walk."""
        theta, level = state
        way, luck = jax.random.split(jax.random.fold_in(key, index))
        offset, fresh = jax.random.normal(way, (size,)) @ white, index % 2 == 0
        trial = jnp.where(fresh, mode + wider * offset, theta + 2 * offset / max(size, 1) ** 0.5)
        trial_level = log_posterior(trial)
        odds = trial_level - level + fresh * (log_proposal(theta) - log_proposal(trial))
        taken = jnp.log(jax.random.uniform(luck)) < odds
        return jnp.where(taken, trial, theta), jnp.where(taken, trial_level, level)

    def possible(theta: Array) -> Array:
        return jnp.isfinite(objective.height(theta))

    first, region = jax.random.fold_in(key, steps), objective.region
    (start,) = posterior_draws(region, first, mode, fitted.precision, 1, possible, margin=1.0)
    return lax.fori_loop(0, steps, step, (start, log_posterior(start)))[0]
