"""Batches of small matrices, against NumPy one at a time."""

import numpy as np
import pytest

from firstmover.numerics.blocks import in_blocks
from firstmover.numerics.linear import apply, inverse, product, stacked, unstacked


@pytest.mark.parametrize("count", [5, 200])
@pytest.mark.parametrize("size", [2, 3, 7, 20])
def test_the_inverse_matches_numpy_in_any_units(size, count):
    random = np.random.default_rng(size)
    factors, units = random.normal(size=(count, size, 2 * size)), 10 ** random.uniform(-9, 9, size)
    matrices, scale = factors @ factors.mT, np.outer(units, units)
    expected = np.linalg.inv(matrices)
    np.testing.assert_allclose(
        stacked(inverse(unstacked(matrices * scale))) * scale, expected, 1e-7
    )
    matrices[0] *= -1
    found = stacked(inverse(unstacked(matrices * scale))) * scale
    np.testing.assert_allclose(found[1:], expected[1:], rtol=1e-7)
    assert not np.isfinite(found[0]).all()


@pytest.mark.parametrize("size", [1, 3, 9])
@pytest.mark.parametrize("batch", [(1, 1), (4, 1), (1, 5), (4, 5)])
def test_products_broadcast(size, batch):
    random = np.random.default_rng(0)
    left, right = random.normal(size=(6, size, *batch)), random.normal(size=(size, 7, 4, 5))
    expected = unstacked(stacked(left) @ stacked(right))
    np.testing.assert_allclose(product(left, right), expected)
    np.testing.assert_allclose(apply(left, right[:, 0]), expected[:, 0])


def test_blocks_change_no_result():
    random = np.random.default_rng(0)
    one, other = random.normal(size=(2, 30, 1)), random.normal(size=(2, 1, 50))
    np.testing.assert_array_equal(in_blocks(np.multiply, 10_000, one, other), one * other)
