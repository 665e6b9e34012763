import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sfmdpd import NonlinearFrontier, StochasticFrontier
from tests.helpers import DISTRIBUTIONS, FARMS, arrays, differences, quietly

CES = "log(Y) ~ b0 + nu / rho * log(delta * K**rho + (1 - delta) * L**rho)"
START = {"b0": 0.5, "nu": 1, "rho": -0.3, "delta": 0.5}
TRUE = [1, 0.9, -1, 0.3]


def ces(beta, exog):
    b0, nu, rho, delta = beta
    return b0 + nu / rho * np.log(
        delta * exog[:, 0] ** rho + (1 - delta) * exog[:, 1] ** rho
    )


def ces_data(nobs=1000):
    rng = np.random.default_rng(0)
    exog = rng.lognormal(2, 1, (nobs, 2))
    endog = ces(TRUE, exog) + rng.normal(0, 0.1, nobs) - np.abs(rng.normal(0, 0.3, nobs))
    return pd.DataFrame({"Y": np.exp(endog), "K": exog[:, 0], "L": exog[:, 1]})


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize(("alpha", "cost"), [(0, False), (0.5, True)])
def test_a_straight_line_equals_the_linear_fit(distribution, alpha, cost):
    endog, exog = arrays(distribution)
    endog = -endog if cost else endog
    options = {"alpha": alpha, "cost": cost, "inefficiency": distribution}
    linear = quietly(StochasticFrontier(endog, exog, **options).fit)
    for jacobian in (None, lambda beta, x: x):
        start = dict.fromkeys("abc", 0)
        model = NonlinearFrontier(
            endog, exog, lambda b, x: x @ b, start, jacobian=jacobian, **options
        )
        results = quietly(model.fit)
        assert_allclose(results.params, linear.params, rtol=2e-6)
        assert_allclose(results.bse, linear.bse, rtol=1e-5)
        assert_allclose(results.efficiency(), linear.efficiency(), atol=1e-6)


@pytest.mark.parametrize(("unit", "shift"), [(1e-8, 0), (1e9, 0), (1, 1e4)])
def test_units_of_y(unit, shift):
    endog, exog = arrays()
    endog = endog * unit + shift
    results = NonlinearFrontier(
        endog, exog, lambda b, x: x @ b, dict.fromkeys("abc", 0)
    ).fit()
    linear = StochasticFrontier(endog, exog).fit()
    assert np.abs((results.params - linear.params) / linear.bse).max() < 1e-4
    assert_allclose(results.bse, linear.bse, rtol=1e-3)


def test_outliers_bias_maximum_likelihood_and_not_the_robust_fit():
    data = ces_data()
    hit = (data["K"] / data["L"]).nlargest(200).index[::4]
    data.loc[hit, "Y"] *= 8
    model = NonlinearFrontier.from_formula(CES, data, start=START, alpha=0.5)
    robust, likelihood = model.fit(), quietly(model.with_alpha(0).fit)
    assert (np.abs(robust.params.iloc[:4] - TRUE) < 3 * robust.bse.iloc[:4]).all()
    assert abs(likelihood.params["rho"] + 1) > 0.5
    assert set(hit) <= set(robust.outliers().index)


@pytest.mark.parametrize("nobs", [400, 13_000])
def test_formula_and_callables_agree(nobs):
    data = ces_data(nobs)
    formula = NonlinearFrontier.from_formula(CES, data, start=START).fit()
    by_name = lambda beta, x: ces(beta, np.c_[x["K"], x["L"]])  # noqa: E731
    for function in (ces, by_name):
        results = NonlinearFrontier(
            np.log(data["Y"]), data[["K", "L"]], function, START
        ).fit()
        assert_allclose(results.params, formula.params, rtol=1e-6)
        assert_allclose(results.predict(data[:3]), formula.predict(data[:3]), rtol=1e-6)


def test_sandwich_includes_the_curvature():
    model = NonlinearFrontier.from_formula(CES, ces_data(200), start=START)
    results = model.fit()
    scores = differences(model.loglikeobs, results.params)
    bread = np.linalg.inv(differences(model.score, results.params, 1e-4))
    assert_allclose(
        results.bse, np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), rtol=1e-4
    )


@pytest.mark.parametrize("log", [np.log, np.vectorize(math.log)])
def test_backs_away_from_where_the_frontier_is_undefined(log):
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 5, 300)
    endog = 2 * np.log(x - 0.98) + rng.normal(0, 0.1, 300) - np.abs(rng.normal(0, 0.3, 300))
    model = NonlinearFrontier(
        endog, x, lambda b, x: b[0] * log(x - b[1]), {"a": 1, "c": -3}
    )
    assert_allclose(model.fit().params[:2], [2, 0.98], atol=0.03)


def test_a_frontier_that_uses_all_rows_at_once():
    endog, exog = arrays(nobs=1500)

    def centred(beta, x):
        return beta[0] + (x - x.mean(axis=0)) @ beta[1:]

    results = NonlinearFrontier(endog, exog[:, 1:], centred, dict.fromkeys("abc", 1)).fit()
    assert_allclose(
        results.params[1:], StochasticFrontier(endog, exog).fit().params[1:], rtol=1e-5
    )


def test_quoted_columns_and_the_callers_names(frame):
    base, capital = 10.0, frame["K"].to_numpy()  # noqa: F841
    data = frame.rename(columns={"L": "hours worked"})
    formula = "log(Y) / 2 ~ a + b * log(capital / base) + c * log(Q('hours worked'))"
    model = NonlinearFrontier.from_formula(formula, data, start=dict.fromkeys("abc", 1))
    linear = StochasticFrontier.from_formula(FARMS, frame).fit()
    assert_allclose(2 * model.fit().params.iloc[1:], linear.params.iloc[1:], rtol=1e-5)


@pytest.mark.parametrize(
    ("right", "start", "message"),
    [
        ("a + b * K**c", "ab", "'c'.*has no start value"),
        ("a + b * K", "abc", "'c' is not used"),
        ("a + K * L", "aK", "'K' is both"),
        ("a + log(K - 500 * b)", "ab", "not finite at the start.*400 rows"),
        ("a + b + c * K", "abc", "not identified: a, b have"),
        ("a + b * c * log(K)", "abc", "not identified: b, c have"),
        ("a + 0 * b + c * K", "abc", "not identified: b has"),
        ("a + b * K^c", "abc", r"Write K\*\*c"),
        ("a + b * region", "ab", "'region' is not numeric"),
    ],
)
def test_faulty_formulas(frame, right, start, message):
    with pytest.raises(ValueError, match=message):
        NonlinearFrontier.from_formula(
            f"log(Y) ~ {right}", frame, start=dict.fromkeys(start, 1)
        )


def test_faulty_callables():
    endog, exog = arrays()
    start = dict.fromkeys("abc", 1)
    with pytest.raises(ValueError, match=r"jacobian disagrees.*in b\."):
        NonlinearFrontier(
            endog, exog, lambda b, x: x @ b, start, jacobian=lambda b, x: x * [1, 2, 1]
        )
    with pytest.raises(ValueError, match="one value for each"):
        NonlinearFrontier(endog, exog, lambda b, x: x * b, start)
    with pytest.raises(ValueError, match=r"fails at the start.*IndexError"):
        NonlinearFrontier(endog, exog, lambda b, x: b[3], start)
    with pytest.raises(TypeError, match="start must map"):
        NonlinearFrontier(endog, exog, lambda b, x: x @ b, [1, 1, 1])
