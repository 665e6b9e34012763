"""Sampling weights: how they are read, and what inference makes of them."""

import io
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sfmdpd import PanelFrontier, StochasticFrontier, compare
from sfmdpd.estimation.covariance import expected_moments, observed_moments
from sfmdpd.results.frontier import fit_of
from tests.conformance.cases import BY_ID
from tests.conformance.samples import COBB_DOUGLAS, farms
from tests.conformance.test_weights import weighted_and_repeated

DATA = farms()
FIRMS = farms(lasting=True, ragged=True)


def model(data=DATA, weights="count", formula=COBB_DOUGLAS, **options):
    return StochasticFrontier.from_formula(formula, data, weights=weights, **options)


def panel(data=FIRMS, **options):
    options = {"groups": "firm", "time": "year", "weights": "count"} | options
    return PanelFrontier.from_formula(COBB_DOUGLAS, data, **options)


def with_first(value, data=DATA):
    return np.r_[value, data["count"][1:]]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (with_first(-1), "negative in 1 row"),
        (with_first(np.nan), "missing"),
        (with_first(np.inf), "infinite"),
        (np.zeros(len(DATA)), "zero in every row"),
        (np.ones(7), "7 rows, but the data have 160"),
        ("cuont", "not a column"),
        ("region", "region"),
        (DATA["count"][::-1], "index of weights differs"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        model(weights=weights)


@pytest.mark.parametrize("value", [0, 7])
def test_a_firm_has_one_weight(value):
    with pytest.raises(ValueError, match="varies within firm 0"):
        panel(weights=with_first(value, FIRMS))


def test_weights_follow_subset_missing_rows_and_zeros():
    data = DATA.assign(count=DATA["count"].where(DATA["region"] != "west", 0).astype(float))
    data.loc["row4", ["K", "count"]] = np.nan
    formula = f"{COBB_DOUGLAS} + region"
    found = model(data, formula=formula, subset=data["t"] < 3).fit()
    kept = data.dropna().query("t < 3 and count > 0")
    assert_allclose(found.params, model(kept, formula=formula).fit().params)
    assert found.model.sampling_weights.index.equals(kept.index)
    assert_allclose(found.model.sampling_weights, kept["count"] / kept["count"].mean())


def test_weights_follow_the_firms_that_fixed_effects_drop():
    data = FIRMS.assign(count=FIRMS["count"].where(FIRMS["firm"] != 4, 0))
    found = panel(data, fixed_effects=True, decay=True).sampling_weights
    counts = data.query("count > 0").groupby("firm")["count"].agg(["first", "size"])
    counts = counts.query("size > 1")["first"]
    assert found.index.equals(counts.index)
    assert_allclose(found, counts / counts.mean())


@pytest.mark.filterwarnings("ignore::sfmdpd.BoundaryWarning")
def test_without_inefficiency_the_fit_is_weighted_least_squares():
    found = model(cost=True, alpha=0).fit()
    formula = COBB_DOUGLAS.replace("log", "np.log")
    expected = smf.wls(formula, DATA, weights=DATA["count"]).fit(cov_type="HC0")
    assert found.boundary == "sigma_u"
    assert_allclose(found.params[:3], expected.params, rtol=1e-6)
    assert_allclose(found.bse[:3], expected.bse, rtol=1e-5)


def test_what_needs_a_likelihood_or_equal_weights_is_refused():
    with pytest.raises(ValueError, match="sampling weights"):
        model(alpha=0).fit(cov_type="nonrobust")
    with pytest.raises(NotImplementedError, match="without weights"):
        _ = model(alpha=0).fit().covjac
    free, plain = model(formula=f"{COBB_DOUGLAS} + z").fit(), model(weights=None).fit()
    with pytest.raises(ValueError, match="differ in their sampling weights"):
        free.compare_lr_test(plain)
    assert compare([free, plain]).criteria.empty
    assert not compare([free, model(weights=DATA["count"] / 7).fit()]).criteria.empty


def test_the_summary_gives_the_weighted_mean_and_says_so_without_its_data():
    results = model().fit()
    mean = np.average(results.efficiency(), weights=DATA["count"])
    results.save(file := io.BytesIO(), remove_data=True)
    text = pickle.loads(file.getvalue()).summary().as_text()
    assert re.search(rf"Mean efficiency: +{mean:.4f}", text)
    assert re.search("Sampling weights: +yes", text)


@pytest.mark.parametrize("name", ["likelihood", "weights", "panel-weights"])
def test_tests_and_intervals_equal_those_of_repeated_observations(name):
    answers = []
    for case in weighted_and_repeated(BY_ID[name]):
        free = case.results
        # Above alpha 0 a profile uses the model's K, to which repeats are independent.
        likelihood = case.having(alpha=0).results
        nearby = np.eye(len(free.params))[[1]], np.asarray(free.params)[1] + 0.03
        held = replace(case, constraints=nearby).results
        profile = np.ravel(likelihood.conf_int(cols=[1], method="profile"))
        answers.append([free.compare_lr_test(held).pvalue, *profile])
    assert_allclose(*answers, rtol=1e-4)


@pytest.mark.parametrize("at", ["mean", "median", "geometric"])
def test_typical_values_are_weighted(at):
    case = replace(BY_ID["halfnormal"], formula="log(Y) ~ translog(K, L)")
    both = (
        c.results.get_elasticities(at).summary_frame() for c in weighted_and_repeated(case)
    )
    assert_allclose(*both, atol=1e-5)


@pytest.mark.parametrize("build", [model, lambda: panel(decay=True)])
def test_the_model_s_moments_are_those_of_simulated_samples(build):
    fit, rng = fit_of(build().fit()), np.random.default_rng(0)
    problem, theta = fit.spec.problem, fit.curvature.theta
    samples = (fit.simulator.samples(problem, 1, rng) for _ in range(600))
    simulated = np.mean([observed_moments(each, theta) for each in samples], axis=0)
    for found, expected in zip(expected_moments(problem, theta), simulated, strict=True):
        assert_allclose(found.diagonal(), expected.diagonal(), rtol=0.06)


def test_the_reference_scale_of_many_firms_is_that_of_their_repeats():
    many = BY_ID["panel"].on(farms(1600, lasting=True, ragged=True))
    assert_allclose(*(c.build().reference_scale for c in weighted_and_repeated(many)))


def test_the_jackknife_leaves_out_each_firm_with_its_weight():
    data = FIRMS.query("firm < 16")
    results = panel(data).fit(cov_type="jackknife")
    scale = results.model.reference_scale
    refits = [
        panel(data[data["firm"] != i], reference_scale=scale).fit() for i in range(16)
    ]
    changes = np.array([refit.params - results.params for refit in refits])
    assert_allclose(results.bse**2, 15 / 16 * (changes**2).sum(axis=0), rtol=1e-4)


@pytest.mark.parametrize(
    ("method", "cov_type"), [("pairs", "HC0"), ("parametric", "model")]
)
def test_the_bootstrap_keeps_each_row_s_weight(method, cov_type):
    data = farms(150)
    results = model(data, weights=data["count"] ** 3).fit(cov_type=cov_type)
    spread = results.bootstrap(300, method, rng=0, progress=False)[1]
    # Without the weights the errors would be a third smaller.
    assert_allclose(spread[1:3], results.bse[1:3], rtol=0.15)


def test_the_skewness_test_has_its_size_under_weights():
    rng, statistics = np.random.default_rng(0), []
    weights, constant = rng.exponential(size=1000) + 0.1, np.ones((1000, 1))
    for _ in range(150):
        fit = StochasticFrontier(rng.normal(size=1000), constant, weights=weights, alpha=0)
        with pytest.warns(ConvergenceWarning):
            results = fit.fit([0, 1, 1], maxiter=0, search=False)
        statistics.append(results.test_inefficiency("skewness").statistic)
    assert np.std(statistics) == pytest.approx(1, abs=0.15)
