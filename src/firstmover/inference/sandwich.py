"""Errors that hold when the model is wrong, or when answers within a cluster go together."""

import numpy as np
from jax import Array

from firstmover.followers import PLAIN, follower_of
from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.numerics.blocks import block_rows
from firstmover.numerics.compiled import run_in_chunks
from firstmover.numerics.points import Floats


def score_covariance(spec: Spec, log: Log, theta: Floats) -> Floats:
    """The sum of the outer products of the scores: of each follower, or of each cluster."""
    size, slots = len(theta), len(log.counts)
    rows = min(block_rows((follower_of(spec).footprint + slots) * size // 8), 4096)
    sums = (
        np.zeros((len(log.cluster_labels) or log.rows, size)) if log.clusters is not None else None
    )
    meat = np.zeros((size, size))
    for part, scores in run_in_chunks(_scores, spec, (log.settings, log.responses), rows, theta):
        counts = log.counts[:, part]
        weighted = np.where(counts > 0, scores, 0.0)
        if log.clusters is None or sums is None:
            meat += (weighted * counts).reshape(size, -1) @ weighted.reshape(size, -1).T
        else:
            np.add.at(sums, log.clusters[part], (weighted * counts).sum(axis=1).T)
    return meat if sums is None else sums.T @ sums


def widened(precision: Floats, prior_sd: Floats, meat: Floats) -> Floats:
    """The posterior's precision under the sandwich, in each direction no higher than before."""
    unit = np.sqrt(np.diag(precision))
    root = unit[:, None] * np.linalg.cholesky(
        precision / np.outer(unit, unit) + 1e-13 * np.eye(len(unit))
    )
    half = np.linalg.solve(root, meat + np.diag(prior_sd**-2.0))
    inflation, ways = np.linalg.eigh(np.linalg.solve(root, half.T))
    return (root @ ways / np.maximum(inflation, 1)) @ (root @ ways).T


def _scores(spec: Spec, settings: Array, responses: Array, theta: Array) -> Array:
    return follower_of(spec).evidence(settings, theta, responses, PLAIN).scores
