"""The fixed points of the simulated integral."""

import numpy as np
from numpy.testing import assert_array_equal

from sfmdpd.distributions.sobol import sobol_points


def test_the_points_are_those_that_scipy_1_17_gives_with_a_seed_of_zero():
    digits = sobol_points(256, 18)[[0, 1, 100, 255], [0, 5, 11, 17]] * 2**30
    assert_array_equal(digits, [913309191, 116002035, 432661245, 526786369])


def test_there_is_no_limit_on_the_dimensions():
    points = sobol_points(8, 21_300)
    assert points.shape == (8, 21_300)
    assert (np.arange(8) == np.sort((8 * points).astype(int), axis=0).T).all()
