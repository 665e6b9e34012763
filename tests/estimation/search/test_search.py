import warnings
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sfmdpd import BoundaryWarning, StochasticFrontier
from sfmdpd.estimation.search import regressions
from sfmdpd.exceptions import CollapseError
from sfmdpd.families.composed import short_search
from tests.helpers import DISTRIBUTIONS, FARMS, RICE, arrays, draw_u, logpdf, quietly

KINDS = ["cluster", "high", "scatter", "unit", "code"]


def dirty(kind, dummies, seed, distribution="halfnormal", nobs=300):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    exog = np.c_[np.ones(nobs), rng.normal(3, 1, (nobs, 2))]
    if dummies:
        exog = np.c_[exog, np.eye(4)[rng.choice(4, nobs, p=[0.5, 0.3, 0.15, 0.05])][:, 1:]]
    beta = np.array([1, 0.6, 0.4, 0.5, -0.5, 1])[: exog.shape[1]]
    endog = exog @ beta + rng.normal(0, 0.3, nobs) - draw_u(distribution, rng, nobs)
    share = {"cluster": 0.1, "high": 0.15, "scatter": 0.2, "unit": 0.03, "code": 0.02}[kind]
    count = int(share * nobs)
    if kind == "cluster":
        exog[:count, 1:3] = rng.normal(12, 0.1, (count, 2))
        endog[:count] = rng.normal(0, 0.1, count)
    elif kind == "high":
        endog[:count] += 8 * 0.47
    elif kind == "scatter":
        endog[:count] += rng.choice([-1, 1], count) * rng.uniform(3, 15, count)
    elif kind == "unit":
        exog[:count, 1] *= 1000
    else:
        endog[:count] = -99999
    return endog, exog, beta


@pytest.mark.parametrize("seed", [0, 2])
def test_a_run_that_loses_its_noise_does_not_pass_for_the_exponential_limit(seed):
    endog, exog, _ = dirty("scatter", True, seed, "truncnormal", 80)
    model = StochasticFrontier(endog, exog, alpha=0.7, inefficiency="truncnormal")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = np.r_[model.fit().params[:-3], -8.0, 2.0, 0.02]
        stopped, finished = (model.fit(start, maxiter=n, search=False) for n in (40, 500))
    assert not stopped.converged
    assert finished.boundary == "sigma_v"


def brute_force(model, count=30):
    """Descend from fits to random handfuls of rows, with random scales."""
    rng, (nobs, size) = np.random.default_rng(0), model.exog.shape
    lowest = np.inf
    for _ in range(count):
        rows = rng.choice(nobs, 2 * size, replace=False)
        for _ in range(2):
            beta = np.linalg.lstsq(model.exog[rows], model.endog[rows], rcond=None)[0]
            distance = np.abs(model.endog - model.exog @ beta)
            rows = distance.argsort()[: 3 * nobs // 4]
        sigmas = np.median(distance) * np.exp(rng.uniform(-0.7, 1.2, 2))
        mu = [rng.normal() * sigmas[0]] * ("mu" in model.exog_names)
        with warnings.catch_warnings(), suppress(CollapseError):
            warnings.simplefilter("ignore")
            fit = model.fit(np.r_[beta, mu, sigmas], maxiter=40, search=False)
            if fit.converged and fit.boundary != "sigma_v":
                lowest = min(lowest, fit.objective)
    return lowest


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dummies", [False, True])
@pytest.mark.parametrize(
    ("distribution", "alpha"), list(zip(DISTRIBUTIONS, [0.3, 0.7, 0.5], strict=True))
)
def test_search_is_as_good_as_brute_force(kind, dummies, distribution, alpha):
    endog, exog, beta = dirty(
        kind, dummies, DISTRIBUTIONS.index(distribution), distribution
    )
    model = StochasticFrontier(endog, exog, alpha=alpha, inefficiency=distribution)
    results = quietly(model.fit)
    assert results.converged
    assert results.objective - 1e-7 <= brute_force(model) < np.inf
    assert_allclose(results.params[1:3], beta[1:3], atol=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_an_independent_optimiser_finds_nothing_lower(kind):
    endog, exog, beta = dirty(kind, False, 5)
    grid = np.linspace(-12, 6, 3001)

    def objective(point):
        sigmas = np.exp(point[3:])
        total = np.exp(1.5 * logpdf("halfnormal", grid, *sigmas)).sum() * (
            grid[1] - grid[0]
        )
        resid = endog - exog @ point[:3]
        return total - 3 * np.exp(0.5 * logpdf("halfnormal", resid, *sigmas)).mean()

    other = minimize(objective, np.r_[beta, np.log([0.6, 0.3])], method="BFGS")
    results = quietly(StochasticFrontier(endog, exog, alpha=0.5).fit)
    assert other.fun - 1e-5 < results.objective < other.fun + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("nobs", "dummies"), [(3000, True), (40_000, False)])
def test_subsample_finds_what_all_rows_find(kind, nobs, dummies, monkeypatch):
    endog, exog, _ = dirty(kind, dummies, 0, nobs=nobs)
    quick = StochasticFrontier(endog, exog, alpha=0.5).fit()
    backwards = StochasticFrontier(endog[::-1], exog[::-1], alpha=0.5).fit()
    monkeypatch.setattr(regressions, "_ROWS", nobs)
    full = StochasticFrontier(endog, exog, alpha=0.5).fit()
    assert_allclose(quick.params, full.params, atol=1e-6)
    assert_allclose(backwards.params, full.params, atol=1e-6)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_sharpening_saves_passes_and_changes_nothing(distribution, alpha, monkeypatch):
    model = StochasticFrontier(
        *arrays(distribution, nobs=40_000), alpha=alpha, inefficiency=distribution
    )
    sharpened = model.fit()
    monkeypatch.setattr(short_search, "_POLISH_RATIO", np.inf)
    plain = model.fit()
    assert_allclose(sharpened.params, plain.params, atol=1e-6)
    assert sharpened.mle_retvals["iterations"] < plain.mle_retvals["iterations"]


def test_rare_category_with_an_outlier_in_a_large_sample():
    endog, exog = arrays(nobs=20_000)
    rare = np.arange(20_000) < 8
    endog = endog + 5 * rare
    endog[0] = -99999
    results = StochasticFrontier(endog, np.c_[exog, rare]).fit()
    assert abs(results.params[3] - 5) < 0.4


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_estimates_follow_units_and_ignore_order(distribution, alpha):
    endog, exog = arrays(distribution)
    endog[:4] -= 1.5

    def fit(y, x):
        return quietly(StochasticFrontier(y, x, alpha=alpha, inefficiency=distribution).fit)

    base = fit(endog, exog)
    ones, first = np.ones(len(base.params)), np.eye(len(base.params))[0]
    columns = np.array([1, 1e6, 1e-6])
    order = np.random.default_rng(0).permutation(len(endog))
    for other, scale, shift in [
        (fit(endog * 1e-8, exog), 1e-8, 0),
        (fit(endog * 1e9, exog), 1e9, 0),
        (fit(endog + 1e6, exog), 1, 1e6 * first),
        (fit(endog, exog * columns), np.r_[1 / columns, ones[3:]], 0),
        (fit(endog[order], exog[order]), 1, 0),
    ]:
        assert other.boundary == base.boundary
        assert_allclose((other.params - shift) / scale, base.params, rtol=1e-7)
        assert_allclose(other.bse / scale, base.bse, rtol=1e-6)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_without_an_intercept(distribution):
    endog, exog = arrays(distribution, nobs=1500)
    model = StochasticFrontier(endog - 1, exog[:, 1:], inefficiency=distribution)
    results = model.fit()
    assert_allclose(results.params[:2], [0.6, 0.4], atol=0.05)
    assert_allclose(model.score(results.params), 0, atol=1e-3)
    assert (results.k_constant, results.df_model) == (0, 2)


@pytest.mark.parametrize(
    "terms",
    [
        "bs(w, df=4)",
        "bs(w, df=10)",
        "bs(w, df=14)",
        "I(exp(-200 * w**2))",
        "B + I(B**2) + I(B**3)",
    ],
)
@pytest.mark.parametrize("alpha", [0, 0.3])
def test_columns_that_span_many_decades(frame, terms, alpha):
    frame["B"] = np.exp(2 * frame["z"])
    model = StochasticFrontier.from_formula(f"{FARMS} + {terms}", frame, alpha=alpha)
    results = model.fit()
    size = np.sqrt(np.abs(np.diag(results.hessv)))
    scores = results.score_obsv / size
    bread = np.linalg.inv(results.hessv / np.outer(size, size))
    assert_allclose(scores.sum(axis=0), 0, atol=1e-4)
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread)) / size
    assert_allclose(results.bse, errors, rtol=1e-4)


@pytest.mark.parametrize("code", [-99999, 1e12, 1e37])
def test_a_missing_value_code_in_x_is_ignored(code):
    endog, exog = arrays()
    clean = StochasticFrontier(endog[3:], exog[3:]).fit()
    exog[:3, 1] = code
    results = StochasticFrontier(endog, exog).fit()
    assert np.abs((results.params - clean.params) / clean.bse).max() < 0.1


def test_a_full_set_of_dummies_is_a_constant(frame):
    usual = StochasticFrontier.from_formula(FARMS + " + region", frame).fit()
    full = StochasticFrontier.from_formula(FARMS + " + region - 1", frame).fit()
    assert_allclose(full.fittedvalues, usual.fittedvalues, atol=1e-6)
    assert full.df_model == usual.df_model == 4


def one_boundary_warning(model, match):
    with pytest.warns(BoundaryWarning, match=match) as caught:
        results = model.fit()
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert match in " ".join(str(results.summary()).split())
    return results


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("alpha", [0, 0.3])
def test_wrong_skew_gives_the_normal_regression(distribution, alpha):
    endog, exog = arrays()
    model = StochasticFrontier(-endog, exog, alpha=alpha, inefficiency=distribution)
    results = one_boundary_warning(model, "cost=True")
    assert (results.boundary, results.converged) == ("sigma_u", True)
    assert results.params[-2] == 0
    assert_array_equal(results.efficiency(), 1)
    assert_array_equal(results.efficiency_conf_int(), 1)
    assert np.isnan(results.bse[3:-1]).all()
    assert np.isfinite(results.bse[[0, 1, 2, -1]]).all()
    assert np.isfinite(results.t_test("x1 = x2").sd)
    assert results.variance_params["std_err"].notna().tolist() == [1, 0, 1, 0, 0]
    assert_allclose(model.score(results.params)[[0, 1, 2, -1]], 0, atol=1e-4)
    if alpha == 0:
        ols = OLS(-endog, exog).fit(cov_type="HC0")
        assert_allclose(results.params[:3], ols.params, rtol=1e-7)
        assert_allclose(results.bse[:3], ols.bse, rtol=1e-6)
        assert_allclose(results.llf, ols.llf)


@pytest.mark.parametrize("alpha", [0, 0.3])
@pytest.mark.parametrize("cov_type", ["sandwich", "model"])
def test_exponential_limit(alpha, cov_type):
    endog, exog = arrays()
    endog -= np.random.default_rng(0).exponential(0.7, len(endog)) ** 1.5
    model = StochasticFrontier(endog, exog, alpha=alpha, inefficiency="truncnormal")
    assert one_boundary_warning(model, "exponential").boundary == "mu"
    results = quietly(model.fit, cov_type=cov_type)
    limit = StochasticFrontier(endog, exog, alpha=alpha, inefficiency="exponential")
    limit = limit.fit(cov_type=cov_type)
    assert_allclose(results.objective, limit.objective, atol=1e-6)
    assert_allclose(results.efficiency(), limit.efficiency(), atol=1e-4)
    assert_allclose(results.bse[[0, 1, 2, 5]], limit.bse[[0, 1, 2, 4]], rtol=1e-3)
    assert np.isnan(results.bse[3:5]).all()


def test_many_dummies_do_not_stall_the_solver(rice):
    farms = rice[rice["id"].isin(rice["id"].unique()[:70])]
    model = StochasticFrontier.from_formula(RICE + " + C(id)", farms, alpha=0)
    results = quietly(model.fit)
    assert results.converged
    assert results.boundary or np.abs(model.score(results.params)).max() < 1e-3


def test_no_noise():
    model = StochasticFrontier(*arrays(nobs=60, sigma_v=0), alpha=0)
    results = one_boundary_warning(model, "without noise")
    assert results.boundary == "sigma_v"
    assert results.params[-1] < 1e-3 * results.params[-2]
    assert np.isnan(results.bse).all()


def test_inefficiency_that_vanishes_in_one_category(rice):
    formula = "log(goutput) ~ log(size) + log(seed) + log(urea) + log(totlabor) + region"
    model = StochasticFrontier.from_formula(
        formula, rice, alpha=0, sigma_u_formula="varieties"
    )
    results = one_boundary_warning(model, "some or all rows")
    assert results.converged
    assert results.bse.isna().tolist() == ["sigma2_u" in name for name in model.exog_names]
    assert results.efficiency()[rice["varieties"] == "high"].min() > 0.999
    assert results.efficiency()[rice["varieties"] == "trad"].mean() < 0.95


@pytest.mark.parametrize("seed", range(10))
def test_a_collapse_is_never_returned(seed):
    # With 15 rows for 3 coefficients the loss is unbounded below at alpha 0.05.
    endog, exog = arrays(nobs=15, seed=seed)
    results = quietly(StochasticFrontier(endog, exog, alpha=0.05).fit)
    assert np.hypot(*results.params[-2:]) > 0.05


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("alpha", [0.1, 1])
def test_a_sample_that_can_only_collapse_is_an_error(distribution, alpha):
    endog, exog = arrays(nobs=100)
    endog = exog @ [1, 2, 3]
    endog[:10] += np.linspace(-1, 1, 10)
    with pytest.raises(ValueError, match=r"no regular minimum.*tied"):
        StochasticFrontier(endog, exog, alpha=alpha, inefficiency=distribution).fit()


def test_running_out_of_iterations_is_reported():
    with pytest.warns(ConvergenceWarning):
        results = StochasticFrontier(*arrays()).fit(maxiter=1)
    assert not results.converged
    assert "did not converge" in str(results.summary())


def test_start_params_join_the_search():
    endog, exog, _ = dirty("cluster", False, 0)
    model = StochasticFrontier(endog, exog, alpha=0.5)
    start = np.r_[np.linalg.lstsq(exog, endog, rcond=None)[0], 0.5, 0.8]
    assert_allclose(model.fit(start).params, model.fit().params, atol=1e-6)
    assert quietly(model.fit, start, search=False).objective > model.fit().objective + 0.1
