"""Errors that hold when the model is wrong, or when answers within a cluster go together."""

import numpy as np
from jax import Array

from firstmover.followers import PLAIN, follower_of
from firstmover.game import Spec
from firstmover.inference.estimation import Fitted
from firstmover.inference.prior import Prior
from firstmover.inference.region import RIDGE
from firstmover.logs import Log
from firstmover.numerics.blocks import block_rows
from firstmover.numerics.compiled import run_in_chunks
from firstmover.numerics.points import Floats


def score_covariance(spec: Spec, log: Log, theta: Floats) -> Floats:
    """The sum of the outer products of the scores: of each follower, or of each cluster."""
    size, slots = len(theta), len(log.counts)
    rows = min(block_rows((follower_of(spec).footprint + slots) * size // 8), 4096)
    meat = np.zeros((size, size))
    sums = np.zeros((0 if log.clusters is None else log.clusters.max() + 1, size))
    for part, found in run_in_chunks(_scores, spec, (log.settings, log.responses), rows, theta):
        counts = log.counts[:, part]
        scores = np.where(counts > 0, found, 0.0)
        if log.clusters is None:
            meat += (scores * counts).reshape(size, -1) @ scores.reshape(size, -1).T
        else:
            np.add.at(sums, log.clusters[part], (scores * counts).sum(axis=1).T)
    return meat + sums.T @ sums


def excess_spread(fitted: Fitted, prior: Prior, meat: Floats) -> Floats:
    """How much more the scores spread than the model says, in the directions where they do."""
    unit = np.sqrt(np.diag(fitted.precision))
    scaled = fitted.precision / np.outer(unit, unit) + RIDGE * np.eye(len(unit))
    root = unit[:, None] * np.linalg.cholesky(scaled)
    half = np.linalg.solve(root, meat + np.diag(prior.sd**-2.0))
    inflation, ways = np.linalg.eigh(np.linalg.solve(root, half.T))
    return (root @ ways * (inflation - 1).clip(0)) @ (root @ ways).T


def widened(fitted: Fitted, excess: Floats) -> Fitted:
    """One fit, or a leading axis of them, with a covariance Σ grown to Σ + Σ X Σ."""
    if not excess.any():
        return fitted
    posterior, covariance = _inverse(fitted.precision), fitted.covariance
    return fitted._replace(
        covariance=covariance + covariance @ excess @ covariance,
        precision=_inverse(posterior + posterior @ excess @ posterior),
    )


def _inverse(matrices: Floats) -> Floats:
    unit = np.diagonal(matrices, axis1=-2, axis2=-1) ** -0.5
    units = unit[..., None] * unit[..., None, :]
    return units * np.linalg.inv(matrices * units + RIDGE * np.eye(unit.shape[-1]))


def _scores(spec: Spec, settings: Array, responses: Array, theta: Array) -> Array:
    return follower_of(spec).evidence(settings, theta, responses, PLAIN).scores.swapaxes(0, 1)
