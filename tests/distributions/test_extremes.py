"""Log densities and their derivatives against mpmath, wherever the solver can go."""

from itertools import product

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sfmdpd import StochasticFrontier
from sfmdpd.distributions import Scales
from sfmdpd.distributions.keywords import BY_KEYWORD
from tests.helpers import DISTRIBUTIONS, RICE

RATIOS = [1e-20, 1e-10, 1e-4, 0.05, 1, 30, 1e4, 1e9]
LOCATIONS = [-1e9, -300, -2, -1e-10, 0, 1e-10, 0.4, 50]


def log_cdf(z):
    if z > -1e4:
        return mpmath.log(mpmath.ncdf(z)) if z < 40 else 0
    series = 1 - z**-2 + 3 * z**-4 - 15 * z**-6 + 105 * z**-8
    return -z * z / 2 - mpmath.log(-z * mpmath.sqrt(2 * mpmath.pi) / series)


def textbook(name, e, mu, log_u, log_v):
    u, v = mpmath.exp(log_u), mpmath.exp(log_v)
    if name == "exponential":
        return log_cdf(-e / v - v / u) + e / u + (v / u) ** 2 / 2 - log_u
    sigma = mpmath.hypot(u, v)
    edge = log_cdf((mu * v / u - e * u / v) / sigma) - log_cdf(mu / u)
    return (
        edge - ((e + mu) / sigma) ** 2 / 2 - mpmath.log(sigma * mpmath.sqrt(2 * mpmath.pi))
    )


def exact(name, point, moving):
    """Central differences, which are exact at 250 digits."""
    step, axes = mpmath.mpf(10) ** -60, np.eye(4, dtype=int)[moving]

    def at(shift):
        return textbook(
            name, *(p + int(s) * step for p, s in zip(point, shift, strict=True))
        )

    first = [(at(a) - at(-a)) / (2 * step) for a in axes]
    second = [
        (at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / (2 * step) ** 2
        for place, a in enumerate(axes)
        for b in axes[place:]
    ]
    return np.array([at(0 * axes[0]), *first, *second], dtype=float)


@pytest.mark.slow
@pytest.mark.parametrize("name", DISTRIBUTIONS)  # those with a closed form
@pytest.mark.parametrize("ratio", RATIOS)
def test_value_and_derivatives(name, ratio):
    distribution, sigma_v = BY_KEYWORD[name], 0.35
    has_mu = "mu" in distribution.parameters
    for mu, place in product(LOCATIONS if has_mu else [0], [-20, -0.7, 3]):
        scales = Scales(ratio * sigma_v, sigma_v, mu)
        spread = np.ravel(distribution.residual_std(scales))[0]
        e = place * (spread if place < 0 else sigma_v) - max(mu, 0) * (place < 0)
        with mpmath.workdps(250):
            point = [mpmath.mpf(e), mpmath.mpf(mu), *map(mpmath.log, scales[:2])]
            expected = exact(name, point, [0, 1, 2, 3] if has_mu else [0, 2, 3])
        value, first, second = distribution.derivatives(np.array([e]), scales)
        # Each derivative counts in the distance over which its predictor matters.
        units = np.array([spread, *[min(max(abs(mu), scales[0]), 1)] * has_mu, 1, 1])
        size = np.r_[1, units, np.outer(units, units)[np.triu_indices(len(units))]]
        found = np.ravel([value, *first, *second])
        assert_allclose(found * size, expected * size, 1e-9, 1e-9, err_msg=f"{scales}, {e}")
        assert_allclose(distribution.logpdf(np.array([e]), scales), value, 1e-12, 1e-12)


@pytest.mark.parametrize("sigma_u", [1e-6, 1e-8, 1e-10, 1e-30, 0])
def test_no_hole_as_sigma_u_vanishes(rice, sigma_u):
    model = StochasticFrontier.from_formula(RICE, rice, alpha=0, inefficiency="truncnormal")
    params = [5.4, 0.49, 0.16, 0.19, 0.2, 0.3, sigma_u, 0.35]
    assert_allclose(model.loglike(params), -403.26993, atol=1e-5, rtol=0)
