"""Two-way clusters are the sum of both ways less their crossing, in every pooled model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.conformance.cases import each_case, is_regular

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)


@each_case(lambda case: is_regular(case) and "groups" not in case.options, costly=True)
def test_the_covariance_is_made_of_three_one_way_ones(case):
    data = case.data.assign(other=np.arange(len(case.data)) % 31)
    data["both"] = 31 * data["firm"] + data["other"]
    if "selection" in case.options:  # The rows that are not selected need labels too.
        data = pd.concat([data, data])

    def covariance(*ways):
        groups = [data[way].to_numpy() for way in ways]
        keywords = {
            "groups": groups if len(ways) > 1 else groups[0],
            "use_correction": False,
        }
        results = case.results.model.fit(cov_type="cluster", cov_kwds=keywords)
        return np.asarray(results.cov_params())

    expected = covariance("firm") + covariance("other") - covariance("both")
    found = covariance("firm", "other")
    known = np.isfinite(found)  # A negative variance is not given.
    assert known.mean() > 0.5
    assert_allclose(found[known], expected[known], atol=1e-6 * np.nanmax(np.abs(expected)))
