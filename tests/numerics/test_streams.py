"""Each path's random numbers are its own, and pass for independent."""

import numpy as np
from scipy import stats

from firstmover.numerics.streams import Streams


def test_a_path_does_not_depend_on_the_others():
    alone, among = Streams(7).child(3), Streams([5, 7, 9]).child(3)
    np.testing.assert_array_equal(alone.normal(4)[:, 0], among.normal(4)[:, 1])


def test_neighbouring_seeds_labels_and_counters_give_independent_normals():
    streams = Streams(np.arange(4000))
    children = [streams.child(*labels) for labels in [(0, 1), (1, 0), (1, 1), ()]]
    draws = np.vstack([child.normal(2) for child in children])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    correlations = np.corrcoef(np.vstack([draws[:, 1:], draws[:, :-1]])) - np.eye(16)
    assert abs(correlations).max() < 4 / 4000**0.5
