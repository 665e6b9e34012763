"""Student t noise and the gamma, against adaptive quadrature and special functions."""

import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sfmdpd.distributions import Exponential, Gamma, HalfNormal, Scales, TruncatedNormal
from sfmdpd.distributions.base import pairs
from sfmdpd.distributions.integral import integral_by_rule, power_integral
from sfmdpd.distributions.quadrature import least_tail, log_peak, tail_areas
from sfmdpd.distributions.student import WithStudentNoise
from tests.conformance.humped import Humped
from tests.helpers import differences

T = WithStudentNoise
# fmt: off
CASES = {
    "t": (T(HalfNormal()), Scales(0.5, 0.1, df=2.2), stats.halfnorm(0, 0.5)),
    "cauchy": (T(Exponential()), Scales(0.3, 0.2, df=1.0), stats.expon(0, 0.3)),
    "t-humped": (T(TruncatedNormal()), Scales(0.3, 0.1, 0.6, df=25.0), stats.truncnorm(-2, 99, 0.6, 0.3)),
    "pole": (Gamma(), Scales(1.0, 0.05, shape=0.2), stats.gamma(0.2, 0, 1.0)),
    "gamma": (Gamma(), Scales(0.1, 0.2, shape=4.0), stats.gamma(4.0, 0, 0.1)),
    "t-gamma": (T(Gamma()), Scales(0.3, 0.1, shape=1.5, df=5.0), stats.gamma(1.5, 0, 0.3)),
    "own": (Humped(), Scales(0.4, 0.2, hump=1.5), stats.truncnorm(-1.5, 99, 0.6, 0.4)),
}
# fmt: on
each_case = pytest.mark.parametrize(
    ("distribution", "scales", "prior"), CASES.values(), ids=CASES
)
RESID = np.array([-3.0, -0.5, 0.0, 0.25])


def noise_of(scales):
    df = scales.by_name().get("df")
    return stats.norm(0, scales.sigma_v) if df is None else stats.t(df, 0, scales.sigma_v)


def over_u(function, prior, e, lower=0.0):
    """Return ∫ function(u) prior(u) du. In u = s**5 the gamma's pole is gone."""
    upper = 3 * prior.isf(1e-14)
    cuts = [u**0.2 for u in (-e - 0.3, -e, -e + 0.3, 0.1, 1.0) if lower < u < upper]

    def integrand(s):
        return function(s**5) * prior.pdf(s**5) * 5 * s**4

    ends = lower**0.2, upper**0.2
    return integrate.quad(integrand, *ends, points=cuts, epsabs=0, epsrel=1e-9)[0]


def predictors(distribution, scales):
    values = scales.by_name()
    return [values[n] if n == "mu" else np.log(values[n]) for n in distribution.parameters]


def at(distribution, values):
    return distribution.scales_from(dict(zip(distribution.parameters, values, strict=True)))


def check_derivatives(function, point, tolerance):
    found = function(point)
    slopes = differences(lambda p: function(p).value, point, 1e-4)
    bends = differences(lambda p: np.array(function(p).gradient), point, 1e-4)
    for place, slope in enumerate(found.gradient):
        assert_allclose(slope, slopes[..., place], rtol=tolerance, atol=tolerance)
    for (i, j), bend in zip(pairs(len(point)), found.hessian, strict=True):
        assert_allclose(bend, bends[i, ..., j], rtol=10 * tolerance, atol=10 * tolerance)


@pytest.mark.slow
@each_case
def test_the_density_and_the_tails_are_the_convolutions(distribution, scales, prior):
    noise = noise_of(scales)
    resid = np.r_[RESID, [-1e4, 300.0] if "df" in distribution.parameters else []]
    for name, found in [
        ("pdf", np.exp(distribution.logpdf(resid, scales))),
        *zip(("cdf", "sf"), tail_areas(distribution, resid, scales), strict=True),
    ]:
        of_noise = getattr(noise, name)
        expected = [over_u(lambda u, e=e, f=of_noise: f(e + u), prior, e) for e in resid]
        assert_allclose(found, expected, rtol=1e-6 if name == "pdf" else 1e-5, err_msg=name)


@pytest.mark.parametrize("shape", [0.05, 0.2, 1.0, 3.0, 40.0])
@pytest.mark.parametrize("sigma_u", [0.01, 1.0, 100.0])
def test_the_gamma_is_the_parabolic_cylinder_function(shape, sigma_u):
    far = np.hypot(np.sqrt(shape) * sigma_u, 1) * np.array([-30, -3, 0, 30])
    resid = np.r_[far - shape * sigma_u, -9.0, -4.0, 0.0]
    with mpmath.workdps(40):
        z = [-mpmath.mpf(e) - 1 / mpmath.mpf(sigma_u) for e in resid]
        expected = [
            x**2 / 4 - mpmath.mpf(e) ** 2 / 2 + mpmath.log(mpmath.pcfd(-shape, -x))
            for e, x in zip(resid, z, strict=True)
        ]
    expected = np.array(expected, float) - shape * np.log(sigma_u) - np.log(2 * np.pi) / 2
    found = Gamma().logpdf(resid, Scales(sigma_u, 1.0, shape=shape))
    assert_allclose(found, expected, rtol=1e-12, atol=1e-7)


def test_the_limits_are_the_simpler_distributions():
    scales = Scales(0.4, 0.2, shape=1.0, df=1e6)
    expected = Exponential().logpdf(RESID, scales)
    assert_allclose(Gamma().logpdf(RESID, scales), expected, atol=1e-8)
    assert_allclose(T(Exponential()).logpdf(RESID, scales), expected, atol=1e-5)


@each_case
def test_the_derivatives_are_the_numerical_ones(distribution, scales, prior):
    def of(point):
        return distribution.derivatives(RESID + point[0], at(distribution, point[1:]))

    point = np.r_[0.0, predictors(distribution, scales)]
    assert_allclose(of(point).value, distribution.logpdf(RESID, scales), atol=1e-12)
    check_derivatives(of, point, 2e-5)


@each_case
def test_the_integral_of_the_loss(distribution, scales, prior):
    def of(point):
        columns = at(distribution, point).map(np.atleast_1d)
        return power_integral(distribution, columns, 0.3)

    def power(x):
        e = np.array([np.sinh(x)])
        return np.exp(1.3 * distribution.logpdf(e, scales))[0] * np.cosh(x)

    point = np.array(predictors(distribution, scales))
    expected = integrate.quad(power, -20, 20, points=[-3, -1, -0.3, 0, 0.3, 3], epsrel=1e-8)
    assert_allclose(of(point).value, expected[0], rtol=2e-7)
    check_derivatives(of, point, 2e-5)


@pytest.mark.parametrize("name", ["t", "t-humped", "pole", "own"])
def test_the_integral_of_rows_that_differ_is_each_rows_own(name):
    distribution, scales, _ = CASES[name]
    scales = scales.map(lambda value: np.full((1, 1, 1), value))
    scales = scales._replace(sigma_u=scales.sigma_u * np.array([0.93, 1.0, 1.12]))
    found = power_integral(distribution, scales, 0.3)
    expected = integral_by_rule(distribution, scales, 0.3)
    # Each derivative divides the rule's error by about half the lattice's spacing of 0.1.
    for part, tolerance in enumerate((1e-7, 1e-5, 5e-4)):
        assert_allclose(found[part], expected[part], atol=tolerance)


@pytest.mark.slow
@each_case
def test_u_given_the_residual(distribution, scales, prior):
    given, noise = distribution.conditional(RESID, scales), noise_of(scales)

    def expectation(function, lower=0 * RESID):
        return [
            over_u(lambda u, e=e: function(u) * noise.pdf(e + u), prior, e, low)
            for e, low in zip(RESID, lower, strict=True)
        ] / np.exp(distribution.logpdf(RESID, scales))

    assert_allclose(given.mean(), expectation(lambda u: u), rtol=1e-6)
    assert_allclose(given.mean_exp(), expectation(lambda u: np.exp(-u)), rtol=1e-6)
    for probability in (0.025, 0.9):
        beyond = expectation(np.ones_like, given.isf(probability))
        assert_allclose(beyond, probability, atol=3e-4)


@each_case
def test_draws_follow_their_distributions(distribution, scales, prior):
    rng = np.random.default_rng(0)
    noise, inefficiency = distribution.draw(scales, (2000,), rng)
    assert stats.kstest(noise, noise_of(scales).cdf).pvalue > 0.001
    assert stats.kstest(inefficiency, prior.cdf).pvalue > 0.001
    uniforms = (np.arange(500)[:, None] + np.full(len(RESID), 0.5)) / 500
    draws = distribution.draw_given(RESID, scales, uniforms)
    expected = distribution.conditional(RESID, scales).mean_exp()
    assert_allclose(np.exp(-draws).mean(axis=0), expected, atol=0.005)


@each_case
def test_the_peak_and_the_bound_on_the_tails(distribution, scales, prior):
    grid = distribution.logpdf(np.linspace(-1, 0.1, 1101), scales)
    assert_allclose(log_peak(distribution, scales), grid.max(), atol=1e-4)
    smaller = np.minimum(*tail_areas(distribution, RESID, scales))
    assert (least_tail(distribution, RESID, scales) <= smaller).all()


def test_scales_stay_a_tuple_of_three_and_keep_their_shapes():
    scales = pickle.loads(pickle.dumps(Scales(0.4, 0.2, shape=2.0)._replace(mu=1.0)))
    assert scales == (0.4, 0.2, 1.0)
    assert scales.map(np.negative).shape == -2.0
    with pytest.raises(AttributeError, match="no parameter 'df'"):
        _ = scales.df
