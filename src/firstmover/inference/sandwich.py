"""Errors that hold when the model is wrong, or when answers within a cluster go together.

With information H, and scores S by independent group, the covariance is H⁻¹ S'S H⁻¹ (White 1982).
An estimate's errors are just that. A posterior is only widened, in the directions where S'S > H.
"""

from typing import Any

import numpy as np

from firstmover.numerics.arrow import BlockedCovariance
from firstmover.numerics.linear import inverses, relative_eigen
from firstmover.numerics.points import Floats


def excess_of(precision: Floats, surplus: Floats) -> Floats:
    """Return the part of S'S − H, the `surplus`, that is positive relative to a precision."""
    ratios, ways = relative_eigen(surplus, precision)
    return (ways * ratios.clip(0)) @ ways.T


def widened(precision: Floats, excess: Floats) -> Floats:
    """Return the precision whose covariance has grown from Σ to Σ + Σ X Σ."""
    if not excess.any():
        return precision
    covariance = inverses(precision)
    return inverses(covariance + covariance @ excess @ covariance)


def widened_blocks(
    covariance: BlockedCovariance, information: Floats, scores: Any
) -> BlockedCovariance:
    """Widen the border as any dense posterior, once the blocks are eliminated.

    One level has too few groups for a sandwich of its own, so all blocks widen by their mean ratio.
    """
    from scipy.sparse import bsr_array

    algebra, (inner, rest) = covariance.algebra, covariance.reduced(scores)
    (own, coupling, corner), order = algebra.parts(information), np.arange(algebra.count + 1)
    found = algebra.covariance(covariance.packed.copy())
    if expected := (covariance.within * own).sum():
        standard = inner @ bsr_array((covariance.white.mT, order[:-1], order)).tocsr()
        found.white *= max((standard * standard).sum() / expected, 1.0) ** 0.5
    slopes = algebra.sparse(covariance.slopes)
    through = (slopes.T @ algebra.sparse(coupling - own @ covariance.slopes / 2)).toarray()
    surplus = (rest.T @ rest).toarray() - (corner - through - through.T)
    white = covariance.border_white
    sizes, axes = np.linalg.eigh(white @ surplus @ white.T)
    found.border_white[:] = np.sqrt(1 + sizes.clip(0))[:, None] * axes.T @ white
    return found
