import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sfmdpd import StochasticFrontier
from tests.helpers import DISTRIBUTIONS, FARMS, loss, quietly

build = StochasticFrontier.from_formula
ALL_THREE = {
    "inefficiency": "truncnormal",
    "mu_formula": "z",
    "sigma_u_formula": "z + w",
    "sigma_v_formula": "w",
}


def test_each_row_has_its_own_loss(frame):
    model = build(FARMS, frame[:30], **ALL_THREE)
    params = np.array([1, 0.6, 0.4, 0.2, 0.1, -1, 0.4, 0.2, -3, 0.3])
    z, w = frame["z"].to_numpy(), frame["w"].to_numpy()
    resid = model.endog - model.exog @ params[:3]
    scales = np.exp((-1 + 0.4 * z + 0.2 * w) / 2), np.exp((-3 + 0.3 * w) / 2), 0.2 + 0.1 * z
    expected = [loss("truncnormal", 0.3, *row) for row in zip(resid, *scales, strict=False)]
    assert_allclose(model.nloglikeobs(params), expected, rtol=1e-9)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_a_constant_determinant_is_the_plain_model(frame, distribution):
    plain = build(FARMS, frame, inefficiency=distribution).fit()
    logs = build(
        FARMS, frame, inefficiency=distribution, sigma_u_formula="1", sigma_v_formula="~1"
    ).fit()
    assert_allclose(np.exp(logs.params.iloc[-2:] / 2), plain.params.iloc[-2:], rtol=1e-7)
    assert_allclose(logs.variance_params, plain.variance_params, rtol=1e-6)


def test_arrays_equal_formulas_and_follow_units(frame):
    results = build(FARMS, frame, sigma_u_formula="z", sigma_v_formula="w").fit()
    model, ones = results.model, np.ones(len(frame))
    other = StochasticFrontier(
        model.endog * 1e6,
        model.exog,
        exog_sigma_u=np.c_[ones, frame["z"] * 1e-4],
        exog_sigma_v=np.c_[ones, frame["w"]],
    ).fit()
    shift = np.log(1e12) * np.array([0, 0, 0, 1, 0, 1, 0])
    scale = np.array([1e6, 1e6, 1e6, 1, 1e4, 1, 1])
    assert_allclose((other.params - shift) / scale, results.params, rtol=1e-6)
    assert_allclose(other.bse / scale, results.bse, rtol=1e-6)


@pytest.mark.parametrize("block", ["mu", "sigma_u", "sigma_v"])
def test_determinants_without_a_constant(frame, block):
    options = {"inefficiency": "truncnormal", f"{block}_formula": "0 + I(1 + z / 10)"}
    model = build(FARMS, frame, **options)
    assert_allclose(model.score(model.fit().params), 0, atol=1e-3)


@pytest.mark.parametrize("block", ["mu", "sigma_u"])
def test_outliers_bias_maximum_likelihood_and_not_the_robust_fit(block):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 2000))
    mu, sigma_u = (0.5 + 0.5 * z, 0.5) if block == "mu" else (0 * z, np.exp(-0.5 + 0.4 * z))
    u = stats.truncnorm.rvs(-mu / sigma_u, np.inf, mu, sigma_u, random_state=rng)
    y = 1 + x + rng.normal(0, 0.2, 2000) - u
    y[np.flatnonzero(z < -1)[:60]] -= 5
    distribution, true = ("truncnormal", 0.5) if block == "mu" else ("halfnormal", 0.8)
    model = build(
        "y ~ x",
        {"y": y, "x": x, "z": z},
        inefficiency=distribution,
        **{f"{block}_formula": "z"},
    )
    robust, likelihood = model.fit(), quietly(model.with_alpha(0).fit)
    assert abs(robust.params.iloc[3] - true) < 3 * robust.bse.iloc[3] < 0.25
    assert abs(likelihood.params.iloc[3] - true) > 0.4


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_marginal_effects_against_differences(frame, distribution):
    extra = {"mu_formula": "z + w"} if distribution == "truncnormal" else {}
    results = build(
        FARMS, frame, inefficiency=distribution, sigma_u_formula="z", **extra
    ).fit()
    p = results.params

    def mean_u(z):
        sigma_u = np.exp((p["log_sigma2_u:Intercept"] + p["log_sigma2_u:z"] * z) / 2)
        if distribution == "exponential":
            return sigma_u
        mu = p["mu:Intercept"] + p["mu:z"] * z + p["mu:w"] * frame["w"] if extra else 0
        return mu + sigma_u * stats.norm.pdf(mu / sigma_u) / stats.norm.cdf(mu / sigma_u)

    effects = results.marginal_effects()
    assert list(effects) == ["z", "w"][: 1 + len(extra)]
    assert effects.index.equals(frame.index)
    slope = (mean_u(frame["z"] + 1e-6) - mean_u(frame["z"] - 1e-6)) / 2e-6
    assert_allclose(effects["z"], slope, atol=1e-7)


def test_rows_are_dropped_jointly_and_checked(frame):
    frame.loc["farm1", "z"] = frame.loc["farm2", "w"] = np.nan
    results = build(FARMS, frame, sigma_u_formula="z", sigma_v_formula="w").fit()
    assert results.resid.index.equals(frame.dropna().index)
    text = str(results.summary())
    assert (
        text.index("Scale of inefficiency")
        < text.index("_u:z")
        < text.index("Scale of noise")
    )
    for options, message in [
        ({"sigma_u_formula": "log(z)"}, r"log\(z\) is not finite"),
        ({"sigma_u_formula": "z + I(2 * z)"}, "collinear.*log_sigma2_u:z"),
        ({"sigma_v_formula": "z**2"}, r"I\(z\*\*2\)"),
        ({"sigma_v_formula": "Y ~ z"}, "right-hand side"),
        ({"sigma_v_formula": "0"}, "no columns"),
        ({"mu_formula": "z"}, "truncnormal"),
    ]:
        with pytest.raises(ValueError, match=message):
            build(FARMS, frame, **options)
    with pytest.raises(ValueError, match="no determinants"):
        build(FARMS, frame).fit().marginal_effects()


def test_no_inefficiency_in_any_row(frame):
    results = quietly(build(FARMS, frame, cost=True, sigma_u_formula="1").fit)
    assert results.params["log_sigma2_u:Intercept"] == -np.inf
    for fit in (results, pickle.loads(pickle.dumps(results))):
        assert_array_equal(fit.efficiency(), 1)
        assert np.isfinite(fit.wald_test("log(K) = 0.6").statistic)
        assert np.isfinite(fit.get_influence().cooks_distance[0]).all()
