"""Questions to the follower from outside compiled code, for any number of settings."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.numerics.blocks import block_rows
from firstmover.numerics.compiled import run_in_chunks
from firstmover.numerics.points import Floats
from firstmover.policies.criteria import CRITERIA, criterion_of


def costs(
    spec: Spec, settings: Floats, theta: Floats, accuracy: Accuracy = Accuracy.FINE
) -> Floats:
    return _ask(_costs, spec, settings, theta, accuracy, follower_of(spec).exact_cost)


def moments(
    spec: Spec, settings: Floats, theta: Floats, accuracy: Accuracy = Accuracy.FINE
) -> Floats:
    """(2, responses or options, settings): the means, and the standard deviations."""
    return _ask(_moments, spec, settings, theta, accuracy, follower_of(spec).exact_density)


def information(
    spec: Spec, settings: Floats, theta: Floats, accuracy: Accuracy = Accuracy.FINE
) -> Floats:
    return _ask(_information, spec, settings, theta, accuracy, follower_of(spec).exact_density)


def log_densities(spec: Spec, log: Log, theta: Floats) -> Floats:
    """(slots, rows)"""
    width = min(block_rows(follower_of(spec).footprint), 512)
    chunks = run_in_chunks(_log_densities, spec, [log.settings, log.responses], width, theta)
    return np.concatenate([values for _, values in chunks], axis=-1)


def criteria(spec: Spec, matrices: Floats) -> dict[str, Floats]:
    chunks = [values for _, values in run_in_chunks(_criteria, spec, [matrices], 8)]
    return dict(zip(CRITERIA, np.concatenate(chunks, axis=-1), strict=True))


def _ask(
    query: Callable[..., Array],
    spec: Spec,
    settings: Floats,
    theta: Floats,
    accuracy: Accuracy,
    exact: bool,
) -> Any:
    accuracy = Accuracy.FINE if exact else accuracy
    width = 1 if accuracy == Accuracy.CHECK else 8
    if exact and settings.shape[-1] > 64:
        width = min(block_rows(follower_of(spec).footprint + len(theta) ** 2), 512)
    chunks = run_in_chunks(query, spec, [settings], width, theta, accuracy=accuracy)
    return np.concatenate([values for _, values in chunks], axis=-1)


def _costs(spec: Spec, settings: Array, theta: Array, accuracy: Accuracy) -> Array:
    return follower_of(spec, accuracy).expected_cost(settings, theta)


def _moments(spec: Spec, settings: Array, theta: Array, accuracy: Accuracy) -> Array:
    return jnp.stack(follower_of(spec, accuracy).moments(settings, theta))


def _information(spec: Spec, settings: Array, theta: Array, accuracy: Accuracy) -> Array:
    return follower_of(spec, accuracy).information(settings, theta)


def _log_densities(spec: Spec, settings: Array, responses: Array, theta: Array) -> Array:
    return follower_of(spec).log_density(settings, theta, responses)


def _criteria(spec: Spec, matrices: Array) -> Array:
    return jnp.stack([criterion_of(matrices, name) for name in CRITERIA])
