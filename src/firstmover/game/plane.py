"""The responses that `follower.constraints` allow: A v = c, where A and c may read the setting."""

import numpy as np

from firstmover.game.place import Place
from firstmover.game.spec import Spec
from firstmover.game.symbolic.derivatives import Formula
from firstmover.numerics.linear import apply, finite_or, stacked, transpose, unstacked
from firstmover.numerics.points import Floats

#: Relative to the greatest, a smaller singular value is 0.
_RANK = 1e-10


class Plane:
    def __init__(self, spec: Spec) -> None:
        graph, self.size = spec.program.graph.extension(), len(spec.responses.names)
        gaps = [graph.apply("-", x, Place(spec.source)) for x in spec.program.response_constraints]
        self._gaps = [Formula(graph, gap) for gap in gaps]
        matrix, _ = self.equations(np.ones((spec.width, 2)))
        # Constant equations may repeat each other. Those that vary are taken to be independent.
        varies = matrix.shape[-1] > 1
        self.rank = len(matrix) if varies else int(np.linalg.matrix_rank(_unit(matrix)[0][..., 0]))

    def equations(self, settings: Floats) -> tuple[Floats, Floats]:
        """A (equations, elements, *batch) and c (equations, *batch)."""
        origin, matrices, sides = np.zeros((self.size, *[1] * (settings.ndim - 1))), [], []
        for gap in self._gaps:
            value, slopes = gap.slopes("response", setting=settings, response=origin)
            own = value.ndim + 1 - settings.ndim
            sides += list(-value.reshape(-1, *value.shape[own:]))
            matrices += list(transpose(slopes.reshape(self.size, -1, *slopes.shape[own + 1 :])))
        return np.stack(np.broadcast_arrays(*matrices)), np.stack(np.broadcast_arrays(*sides))

    @np.errstate(all="ignore")
    def at(self, settings: Floats) -> tuple[Floats, Floats]:
        """Orthonormal directions (dimensions, elements, *batch) in the plane, and its point nearest
        to 0. That is NaN where the equations contradict each other, or fix too little.
        """
        matrix, side = self.equations(settings)
        matrix, lengths = _unit(matrix)
        side = side / lengths
        left, values, right = np.linalg.svd(stacked(finite_or(matrix, 0.0)))
        values = np.moveaxis(values, -1, 0)[: self.rank]
        left, right = unstacked(left)[:, : self.rank], unstacked(right)
        point = apply(transpose(right[: self.rank]), apply(transpose(left), side) / values)
        met = abs(apply(matrix, point) - side).max(axis=0) <= 1e-8 * abs(side).max(axis=0)
        return right[self.rank :], np.where(met & (values[-1] > _RANK * values[0]), point, np.nan)


def _unit(matrix: Floats) -> tuple[Floats, Floats]:
    """Each equation at unit length, so that its units do not decide the rank."""
    lengths = np.maximum(np.sqrt((matrix**2).sum(axis=1)), 1e-300)
    return matrix / lengths[:, None], lengths
