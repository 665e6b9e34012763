"""A panel's determinants and logistic decay, against direct integration over U."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.regression.mixed_linear_model import MixedLM

from sfmdpd import BoundaryWarning, PanelFrontier
from tests.helpers import PANEL, panel

DATA = panel(40, 5, eta=0.1, delta=0.3).assign(size=lambda d: np.sin(d["firm"]))
DATA["w"] = np.cos(np.arange(len(DATA)))
OPTIONS = {"sigma_v_formula": "w", "sigma_u_formula": "size", "mu_formula": "size"}
OPTIONS |= {"scaling_formula": "z", "decay": "logistic", "inefficiency": "truncnormal"}
KNOWN = {"Intercept": 1, "x1": 0.4, "x2": 0.5, "mu:Intercept": 0.2, "mu:size": 0.3}
KNOWN |= {"log_sigma2_u:Intercept": -1, "log_sigma2_u:size": 0.5, "scaling:z": 0.3}
KNOWN |= {"log_sigma2_v:Intercept": -3, "log_sigma2_v:w": 0.8}
KNOWN |= {"logistic:t": -0.4, "logistic:t2": 0.1}
U = (np.arange(20_000) + 0.5) * 4e-4


def build(data=DATA, **options):
    return PanelFrontier.from_formula(PANEL, data, groups="firm", time="t", **options)


def joint(rows, fixed):
    """Return h, and the density of a firm's rows, or contrasts, with each U on a grid."""
    size, t = rows["size"].iloc[0], rows["t"].to_numpy()
    h = np.exp(0.3 * rows["z"].to_numpy()) / (1 + np.exp(-0.4 * t + 0.1 * t**2))
    resid = (rows["y"] - 1 - 0.4 * rows["x1"] - 0.5 * rows["x2"]).to_numpy()
    mu, sigma = 0.2 + 0.3 * size, np.exp((-1 + 0.5 * size) / 2)
    basis = linalg.null_space(np.ones((1, len(t)))) if fixed else np.eye(len(t))
    noise = stats.multivariate_normal(
        cov=basis.T * np.exp(-3 + 0.8 * rows["w"].to_numpy()) @ basis
    )
    prior = stats.truncnorm.pdf(U, -mu / sigma, np.inf, mu, sigma)
    return h, noise.pdf((resid + np.outer(U, h)) @ basis) * prior * 4e-4


@pytest.mark.parametrize("fixed", [False, True])
def test_the_density_and_the_scores_are_integrals_over_u(fixed):
    model = build(alpha=0, fixed_effects=fixed, **OPTIONS)
    params = [KNOWN[name] for name in model.exog_names]
    found, scores = model.loglikeobs(params), model._spec.at(params).mean_scores()
    for firm in range(4):
        h, mass = joint(DATA[DATA["firm"] == firm], fixed)
        assert_allclose(found[firm], np.log(mass.sum()), atol=1e-6)
        assert_allclose(
            scores[DATA["firm"] == firm], np.exp(-np.outer(h, U)) @ mass / mass.sum(), 1e-6
        )


def test_the_integral_of_the_loss_holds_for_uneven_noise():
    def loss(data, alpha):
        model = build(data, alpha=alpha, reference_scale=1.0, sigma_v_formula="w")
        return -model.loglikeobs([0, 0, 0, 0.4, -3, 0.8])

    grid = np.linspace(-3, 2, 120)
    pairs = DATA.iloc[np.tile([0, 1], len(grid) ** 2)].assign(
        y=np.stack(np.meshgrid(grid, grid), -1).ravel(),
        firm=np.arange(len(grid) ** 2).repeat(2),
    )
    pairs["x1"], pairs["x2"] = np.random.default_rng(0).normal(size=(2, len(pairs)))
    density, alpha = np.exp(-loss(pairs, 0)), 0.5 * np.sqrt(3 / 4)
    total = (density ** (1 + alpha)).sum() * (grid[1] - grid[0]) ** 2
    factor = np.sqrt((2 * np.pi) ** alpha * (1 + alpha))
    assert_allclose(
        loss(pairs, 0.5), factor * (total - (1 + 1 / alpha) * density**alpha), atol=1e-6
    )


def test_marginal_effects_follow_the_determinants():
    results = build(sigma_u_formula="size", decay="logistic", alpha=0).fit()
    p, t, effects = results.params, DATA["t"], results.marginal_effects()
    share = 1 / (1 + np.exp(p["logistic:t"] * t + p["logistic:t2"] * t**2))
    sigma_u = np.exp(
        (p["log_sigma2_u:Intercept"] + p["log_sigma2_u:size"] * DATA["size"]) / 2
    )
    mean = np.sqrt(2 / np.pi) * sigma_u * share
    assert_allclose(effects["size"], mean * p["log_sigma2_u:size"] / 2, 1e-6)
    assert_allclose(
        effects["t"],
        -mean * (1 - share) * (p["logistic:t"] + 2 * p["logistic:t2"] * t),
        1e-6,
    )


def test_a_noisy_row_that_the_model_expects_is_not_screened():
    data = panel(100, 6)
    data["loud"] = 1.0 * (data.index % 10 == 0)
    data["y"] += data["loud"] * np.random.default_rng(0).normal(0, 1, len(data))
    data.loc[3, "y"] += 2
    assert len(build(data, screen=True).fit().screened) > 15
    assert build(
        data, screen=True, sigma_v_formula="loud"
    ).fit().screened.index.tolist() == [3]


def test_a_term_of_u_must_be_constant_within_a_firm():
    with pytest.raises(
        ValueError, match=r"z in sigma_u varies.*scaling_formula.*TrueEffects"
    ):
        build(sigma_u_formula="size + z")
    with pytest.raises(ValueError, match="size in sigma_u varies"):
        build(sigma_u_formula="size").fit().efficiency(DATA.assign(size=DATA["z"]))
    with pytest.raises(ValueError, match="'logistic'"):
        build(decay="logit")


def test_a_logistic_that_only_imitates_a_trend_is_followed_to_its_limit():
    data = panel(60, 6, sigma_u=0.0)
    # The firms improve and drift apart, which no falling inefficiency can explain.
    levels = np.random.default_rng(1).normal(0, 0.3, 60).repeat(6)
    data["y"] += 0.1 * data["t"] + levels * (1 + 0.05 * data["t"])
    with pytest.warns(BoundaryWarning, match="level, which is not identified"):
        results = build(data, decay="logistic", inefficiency="truncnormal", alpha=0).fit()
    # The limit is the regression on t and t² with normal random effects. The fit is a
    # point on the way to it, at mu / sigma_u = 1000.
    limit = MixedLM.from_formula(f"{PANEL} + t + I(t**2)", data, groups="firm")
    assert results.converged
    assert 0 < limit.fit(reml=False).llf - results.llf < 0.1
