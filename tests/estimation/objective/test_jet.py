"""A jet's derivatives equal numerical ones, for each operator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sfmdpd.estimation.objective.jet import Jet
from tests.helpers import differences

DESIGNS = np.random.default_rng(0).uniform(0.5, 1.5, (2, 1, 2, 5))
WEIGHTS = np.arange(1.0, 6.0)
FORMULAS = {
    "negation": lambda x, y: -(x * y),
    "difference": lambda x, y: (1 - x) * (x - y) * (y - 2),
    "quotient": lambda x, y: x / y + 3 / x - y / 4,
    "power": lambda x, y: (x + y) ** 1.5,
    "exp and log": lambda x, y: (-x / y).exp() * y.log(),
}


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_derivatives(formula):
    def at(theta):
        return formula(*(Jet((theta @ design)[None], design) for design in DESIGNS))

    theta = np.array([0.7, 0.4])
    slopes = differences(lambda point: at(point).value[0, 0], theta)
    assert_allclose(at(theta).slopes[0], slopes.T, rtol=1e-7, atol=1e-9)
    curvature = differences(lambda point: at(point).slopes[0] @ WEIGHTS, theta)
    assert_allclose(at(theta).curvature(WEIGHTS)[0], curvature, rtol=1e-7, atol=1e-8)
