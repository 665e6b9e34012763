"""Corrected least squares, against statsmodels' residuals."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd import cols_efficiency
from tests.conformance.samples import farms

DATA = farms(20).sample(frac=1, random_state=0)
FORMULA = "np.log(Y) ~ np.log(K) + np.log(L) + region"


def test_scores_are_the_shifted_residuals():
    data = DATA.assign(K=DATA["K"].mask(np.arange(len(DATA)) == 3))
    resid = smf.ols(FORMULA, data).fit().resid
    scores = cols_efficiency(FORMULA, data)
    assert scores.index.equals(resid.index)
    assert_allclose(scores, np.exp(resid - resid.max()))
    assert_allclose(cols_efficiency(FORMULA, data, cost=True), np.exp(resid.min() - resid))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="Too few rows"):
        cols_efficiency("log(Y) ~ log(K) + log(L)", DATA[:3])
    with pytest.raises(ValueError, match=r"log\(K \* L\)"):
        cols_efficiency("log(Y) ~ log(K) + log(L) + log(K * L)", DATA)
    with pytest.warns(ValueWarning, match="seems to be in levels"):
        cols_efficiency("I(1000 * Y) ~ log(K)", DATA)
