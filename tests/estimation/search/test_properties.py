import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays as float_arrays
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sfmdpd import StochasticFrontier
from tests.helpers import DISTRIBUTIONS, arrays, quietly

distributions, seeds = st.sampled_from(DISTRIBUTIONS), st.integers(0, 10_000)
alphas = st.sampled_from([0, 0.1, 0.3, 0.7])
KNOWN_ERRORS = "collinear|constant|exact fit|Too few rows|beyond the range"


def fit(endog, exog, **options):
    return quietly(StochasticFrontier(endog, exog, **options).fit)


@settings(max_examples=30)
@given(
    distributions,
    alphas,
    seeds,
    st.floats(-8, 9),
    float_arrays(float, 3, elements=st.floats(-9, 9)),
)
def test_equivariance(distribution, alpha, seed, exponent, shift):
    endog, exog = arrays(distribution, 300, seed)
    base = fit(endog, exog, alpha=alpha, inefficiency=distribution)
    moved = fit(
        (endog + exog @ shift) * 10**exponent, exog, alpha=alpha, inefficiency=distribution
    )
    assert moved.boundary == base.boundary
    assert_allclose(moved.resid / 10**exponent, base.resid, atol=1e-5)


@settings(max_examples=30)
@given(distributions, alphas, seeds)
def test_cost_mirrors_production(distribution, alpha, seed):
    endog, exog = arrays(distribution, 200, seed)
    production = fit(endog, exog, alpha=alpha, inefficiency=distribution)
    cost = fit(-endog, exog, alpha=alpha, inefficiency=distribution, cost=True)
    assert_allclose(np.r_[-cost.params[:3], cost.params[3:]], production.params)
    assert_allclose(cost.bse, production.bse)
    assert_allclose(cost.efficiency(), production.efficiency())


@settings(max_examples=30)
@given(
    distributions,
    seeds,
    st.sampled_from(["bc", "jlms", "mode"]),
    st.sampled_from([1e-3, 1, 50]),
)
@pytest.mark.filterwarnings("ignore:The response y seems to be in levels")
def test_efficiency_is_in_the_unit_interval_and_rises(distribution, seed, method, unit):
    endog, exog = arrays(distribution, 200, seed)
    results = fit(unit * endog, exog, inefficiency=distribution)
    far = np.geomspace(1e-2, 1e6, 200) * unit
    resid = np.r_[-far[::-1], far]
    rows = np.tile(exog[0], (len(resid), 1))
    new = {"endog": results.predict(rows) + resid, "exog": rows}
    scores, ends = results.efficiency(new, method), results.efficiency_conf_int(data=new)
    for values in (scores, ends["lower"], ends["upper"]):
        assert (values > 0).all()
        assert (values <= 1).all()
        assert (np.diff(values) > -1e-13).all()
    assert (ends["lower"] <= ends["upper"]).all()


finite = st.floats(allow_nan=False, allow_infinity=False)
values = st.sampled_from([finite, st.floats(-10, 10), st.integers(-2, 2)])


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.data(),
    distributions,
    st.sampled_from([0, 0.05, 0.5, 2]),
    st.integers(3, 25),
    st.booleans(),
)
def test_any_finite_input_gives_a_result_or_a_clear_error(
    data, distribution, alpha, nobs, constant
):
    def column():
        return np.array(
            data.draw(st.lists(data.draw(values), min_size=nobs, max_size=nobs))
        )

    endog, exog = column(), np.c_[np.ones(nobs), column()][:, 1 - constant :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            results, problem = (
                fit(endog, exog, alpha=alpha, inefficiency=distribution),
                None,
            )
        except ValueError as error:
            problem = str(error)
    if problem:
        assert re.search(KNOWN_ERRORS, problem)
        return
    assert np.isfinite(results.params).all()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*seems to be in levels")  # as any y may be
        scores = results.efficiency()
    assert ((scores > 0) & (scores <= 1)).all()
    assert "Stochastic Frontier" in str(results.summary())
