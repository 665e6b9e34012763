"""Student t noise and gamma inefficiency in the models, and the tests that choose."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, ttest_1samp
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sfmdpd import (
    BoundaryWarning,
    LatentClassFrontier,
    PanelFrontier,
    StochasticFrontier,
    TrueEffectsFrontier,
)
from tests.helpers import PANEL, arrays, panel, quietly, reference_data, reference_rows

ROWS = [
    r
    for r in reference_rows("assumptions.json")
    if not isinstance(r, dict) or r["kind"] in ("t", "gamma")
]


def sample(noise, inefficiency, nobs=1000, seed=0):
    rng = np.random.default_rng(seed)
    exog = np.c_[np.ones(nobs), rng.normal(size=nobs)]
    return exog @ [1, 0.5] + noise(rng, nobs) - inefficiency(rng, nobs), exog


def normal(rng, nobs):
    return rng.normal(0, 0.15, nobs)


def student(df):
    return lambda rng, nobs: 0.1 * rng.standard_t(df, nobs)


def uniform(rng, nobs):
    return rng.uniform(-0.3, 0.3, nobs)


def half(rng, nobs):
    return np.abs(rng.normal(0, 0.4, nobs))


def gamma(shape, scale):
    return lambda rng, nobs: rng.gamma(shape, scale, nobs)


@pytest.mark.parametrize("row", ROWS)
def test_reference(row):
    options = {"cost": row["cost"], "alpha": row["alpha"], **row["options"]}
    data = reference_data(row["data"])
    results = StochasticFrontier.from_formula(row["formula"], data, **options).fit()
    assert list(results.params.index) == row["names"]
    assert np.abs((results.params - row["params"]) / row["sandwich_bse"]).max() < 0.02
    assert_allclose(results.bse, row["sandwich_bse"], rtol=0.03)
    assert_allclose(results.objective, row["mean_objective"], atol=1e-7)
    assert_allclose(results.efficiency().mean(), row["mean_efficiency"], atol=1e-5)


@pytest.mark.parametrize("alpha", [0, 0.3])
def test_infinite_df_is_the_normal_fit(alpha):
    data = sample(uniform, half)
    with pytest.warns(BoundaryWarning, match="Boundary df = infinity"):
        heavy = StochasticFrontier(*data, noise="t", alpha=alpha).fit()
    plain = StochasticFrontier(*data, alpha=alpha).fit()
    assert heavy.boundary == "df"
    assert_allclose(heavy.params[:-1], plain.params, atol=1e-4)
    assert_allclose(heavy.bse[:-1], plain.bse, rtol=1e-3)
    assert_allclose(heavy.efficiency(), plain.efficiency(), atol=1e-4)
    assert heavy.compare_lr_test(plain)[:2] == (0, 1)
    lower, upper = heavy.conf_int(cols=[4], method="profile")[0]
    assert 5 < lower < upper == np.inf


def test_a_df_under_one_is_a_boundary():
    with pytest.warns(BoundaryWarning, match="Boundary df = 1: the noise is Cauchy"):
        results = StochasticFrontier(*sample(student(0.7), half), noise="t", alpha=0).fit()
    assert results.params[-1] == pytest.approx(1)
    assert np.isnan(results.bse).tolist() == [False] * 4 + [True]


def test_a_gamma_that_runs_to_a_normal_is_a_boundary():
    def faint_skew(rng, nobs):
        return rng.gamma(40, 0.06, nobs)

    model = StochasticFrontier(*sample(normal, faint_skew, seed=4), inefficiency="gamma")
    with pytest.warns(BoundaryWarning, match="Boundary shape = 40: U is all but normal"):
        assert model.fit().boundary == "shape"


def test_without_inefficiency_t_noise_is_left():
    endog, exog = sample(student(3), half)
    results = quietly(StochasticFrontier(endog, exog, noise="t", cost=True, alpha=0).fit)
    assert results.boundary == "sigma_u"
    regression = TLinearModel(endog, exog).fit(disp=0)
    assert_allclose(results.llf, regression.llf, atol=1e-3)


def test_the_ratio_tests_have_the_right_distributions():
    data = sample(student(8), gamma(1.3, 0.2))
    heavy, flexible, plain = (
        StochasticFrontier(*data, alpha=0, **options).fit(cov_type="nonrobust")
        for options in (
            {"inefficiency": "exponential", "noise": "t"},
            {"inefficiency": "gamma"},
            {"inefficiency": "exponential"},
        )
    )
    for large, share in (heavy, 0.5), (flexible, 1.0):
        statistic = 2 * (large.llf - plain.llf)
        assert_allclose(
            large.compare_lr_test(plain), [statistic, share * chi2.sf(statistic, 1), 1]
        )
    with pytest.raises(ValueError, match=r"not nested.*compare_vuong"):
        heavy.compare_lr_test(flexible)


def test_a_far_row_falls_back_toward_the_mean():
    endog, exog = sample(student(3), half)
    endog[:2] += 30, -30
    results = StochasticFrontier(endog, exog, noise="t", alpha=0).fit()
    assert_allclose(results.efficiency()[:2], results.expected_efficiency(), atol=0.02)


def test_many_flags_on_both_sides_point_to_t_noise():
    def notes(data, **options):
        return " ".join(StochasticFrontier(*data, **options).fit().summary().notes)

    assert "noise='t'" in notes(sample(student(2), half))
    assert "noise='t'" not in notes(sample(student(2), half), noise="t")
    endog, exog = arrays(nobs=1000)
    assert "noise='t'" not in notes((endog - 5 * (np.arange(1000) < 20), exog))


@pytest.mark.parametrize("kind", [PanelFrontier, TrueEffectsFrontier, LatentClassFrontier])
def test_the_other_families_refuse_by_name(kind):
    options = {} if kind is LatentClassFrontier else {"groups": "firm"}
    with pytest.raises(TypeError, match="noise"):
        kind.from_formula(PANEL, panel(), noise="t", **options)
    with pytest.raises((TypeError, ValueError), match=r"gamma|inefficiency"):
        kind.from_formula(PANEL, panel(), inefficiency="gamma", **options)


def test_the_wrong_distribution_is_rejected_and_outliers_are_not():
    endog, exog = sample(normal, gamma(1.0, 0.4))
    endog[:20] -= 8
    half_normal, exponential = (
        StochasticFrontier(endog, exog, inefficiency=u).fit()
        for u in ("halfnormal", "exponential")
    )
    assert half_normal.test_distribution(19, rng=0).pvalue == 0.05
    assert exponential.test_distribution(19, rng=0).pvalue > 0.2
    assert exponential.compare_vuong(half_normal).statistic > 0


def test_vuong_goes_by_firm_where_either_fit_does():
    data = panel(40, 5)
    pooled = StochasticFrontier.from_formula(PANEL, data, alpha=0).fit()
    lasting = PanelFrontier.from_formula(PANEL, data, groups="firm", alpha=0).fit()
    by_firm = np.bincount(data["firm"], pooled.model.loglikeobs(pooled.params))
    expected = ttest_1samp(lasting.model.loglikeobs(lasting.params) - by_firm, 0)
    test = lasting.compare_vuong(pooled)
    assert_allclose([test.statistic, test.pvalue], expected)
    with pytest.raises(ValueError, match="differ in alpha"):
        lasting.compare_vuong(pooled.model.with_alpha(0.3).fit())


def test_vuong_says_when_the_models_coincide():
    half_normal, exponential = (
        quietly(StochasticFrontier(*arrays(), inefficiency=u, cost=True).fit)
        for u in ("halfnormal", "exponential")
    )
    with pytest.warns(SpecificationWarning, match="coincide"):
        assert half_normal.compare_vuong(exponential).pvalue == 1
