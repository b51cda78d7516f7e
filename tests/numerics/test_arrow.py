import numpy as np
import pytest

from firstmover.numerics.arrow import Blocked


@pytest.mark.parametrize("columns", [None, np.array([[0, 1], [0, 2], [1, 2], [0, 1], [1, 2]])])
def test_an_arrow_inverts_as_the_dense_matrix_does(columns):
    random, algebra = np.random.default_rng(0), Blocked(5, 2, 3, columns)
    matrix, roots = algebra.zeros(), random.normal(size=(5, 2, 2))
    own, coupling, corner = algebra.parts(matrix)
    own[:], corner[:] = roots @ roots.mT + 3 * np.eye(2), 30 * np.eye(3) + 1
    coupling[:] = random.normal(size=coupling.shape)
    dense = np.vstack([algebra.times(matrix, unit[None]) for unit in np.eye(13)])
    kept, expected = ~np.isin(np.arange(13), [2, 11]), np.zeros((13, 13))
    expected[np.ix_(kept, kept)] = np.linalg.inv(dense[np.ix_(kept, kept)])
    inverse = algebra.inverse(matrix, kept)
    found = np.vstack([inverse.times(unit[None]) for unit in np.eye(13)])
    np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_allclose(inverse.diagonal()[0], np.diag(expected), atol=1e-9)
    some = np.array([[0, 1, 10, 12]])
    np.testing.assert_allclose(inverse.among(some)[0], expected[np.ix_(*some, *some)], atol=1e-9)
