"""A follower who picks one of a list of options: the multinomial logit, exactly."""

import jax
import jax.numpy as jnp
from jax import Array

from firstmover.followers.protocol import PLAIN, Costs, Evidence, Lens
from firstmover.game import Spec
from firstmover.numerics.blocks import slopes
from firstmover.numerics.linear import gram, least, pick, total, transpose

#: Costs this close, relative to their size, are a tie for a follower who gives the best response.
_TIE = 1e-10
_ONE_BY_ONE = 1000


class Finite:
    exact_density = exact_cost = True

    def __init__(self, spec: Spec) -> None:
        self.costs = Costs(spec)
        self.footprint = len(spec.options)

    def log_density(self, settings: Array, theta: Array, responses: Array) -> Array:
        logs, _ = _shares(self.costs.energy(settings, theta), self._available(settings))
        return _chosen(logs, responses)

    def evidence(self, settings: Array, theta: Array, responses: Array, lens: Lens) -> Evidence:
        available = self._available(settings)
        energy, slope = slopes(lambda theta: self.costs.energy(settings, theta), theta)
        logs, shares = _shares(energy, available)
        # Measured from the likeliest option, slopes keep their digits when it is nearly certain.
        slope = transpose(slope)
        slope = jnp.where(available[:, None], slope - pick(slope, least(-logs)), 0.0)
        scores = total(shares[:, None] * slope) - _chosen(slope, responses)
        weights = jnp.where(available & (shares >= lens.cut), jnp.maximum(shares, lens.floor), 0.0)
        weights = weights / total(weights)
        factor = jnp.sqrt(weights)[:, None] * (slope - total(weights[:, None] * slope))
        return Evidence(_chosen(logs, responses), scores, (factor,))

    def information(self, settings: Array, theta: Array, lens: Lens = PLAIN) -> Array:
        return gram(*self.evidence(settings, theta, jnp.zeros((1, 1, 1)), lens).factors)

    def expected_cost(self, settings: Array, theta: Array) -> Array:
        costs = jnp.where(self._available(settings), self.costs.leader(settings, theta), 0.0)
        return total(self._probabilities(settings, theta) * costs)

    def moments(self, settings: Array, theta: Array) -> tuple[Array, Array]:
        shares = self._probabilities(settings, theta)
        return shares, jnp.sqrt(shares * (1 - shares))

    def draw(self, key: Array, setting: Array, theta: Array, count: int) -> tuple[Array, Array]:
        shares = self._probabilities(setting[:, None], theta)[:, 0]
        if count > _ONE_BY_ONE:
            counts = jax.random.multinomial(key, float(count), shares, dtype=float)
        else:
            # By inversion, so that two policies at like actions meet like answers.
            edges = jnp.cumsum(shares)
            below = jax.random.uniform(key, (count, 1)) * edges[-1] < edges
            counts = jnp.diff(below.sum(axis=0), prepend=0) + 0 * shares
        return jnp.arange(len(shares), dtype=float)[:, None], counts

    def _available(self, settings: Array) -> Array:
        return self.costs.formulas.available(settings)

    def _probabilities(self, settings: Array, theta: Array) -> Array:
        energy, available = self.costs.energy(settings, theta), self._available(settings)
        if not self.costs.spec.best_response:
            return _shares(energy, available)[1]
        energy = jnp.where(available, energy, jnp.inf)
        size = jnp.where(jnp.isfinite(energy), abs(energy), 0.0).max(axis=0)
        tied = available & (energy <= energy.min(axis=0) + _TIE * size)
        choice = least(jnp.where(tied, self.costs.leader(settings, theta), jnp.inf))
        shares = jnp.arange(len(energy))[:, None] == choice
        return jnp.where(tied.any(axis=0), shares, jnp.nan)


def _shares(energy: Array, available: Array) -> tuple[Array, Array]:
    """Log probabilities and probabilities."""
    lowest = pick(energy, least(jnp.where(available, energy, jnp.inf)))
    above = jnp.where(available, energy - lowest, 0.0)
    weights = jnp.where(available, jnp.exp(-above), 0.0)
    whole = total(weights)
    return jnp.where(available, -above - jnp.log(whole), -jnp.inf), weights / whole


def _chosen(by_option: Array, responses: Array) -> Array:
    return jax.vmap(lambda choice: pick(by_option, choice))(responses[:, 0].astype(int))
