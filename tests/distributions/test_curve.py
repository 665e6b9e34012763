"""The shortcut for the derivatives in the residual alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sfmdpd.distributions import HalfNormal, Scales, TruncatedNormal


@pytest.mark.parametrize("distribution", [HalfNormal(), TruncatedNormal()], ids=repr)
@pytest.mark.parametrize(
    "scales", [(0.4, 0.2, 0.3), (0.4, 0.002, -0.5), (30.0, 0.2, -3e3), (1e-4, 0.2, 0.5)]
)
def test_the_curve_agrees_with_all_the_derivatives(distribution, scales):
    resid, scales = np.linspace(-8, 8, 41), Scales(*scales)
    value, gradient, hessian = distribution.derivatives(resid, scales)
    expected = value, gradient[0], hessian[0]
    assert_allclose(distribution.curve(resid, scales), expected, rtol=1e-9, atol=1e-9)
