"""Answers that would be right in form, and mislead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from sfmdpd import BoundaryWarning, Roles, StochasticFrontier, compare
from tests.conformance.samples import COBB_DOUGLAS, farms

DATA = farms(100)


def model(formula=COBB_DOUGLAS, data=DATA, **options):
    return StochasticFrontier.from_formula(formula, data, **options)


@pytest.mark.parametrize("left", ["log10(Y)", "I(100 * log(Y))", "I(log(Y) / 2)"])
def test_scores_of_a_multiple_of_a_log_are_doubted(left):
    with pytest.warns(ValueWarning, match="multiple of a natural log"):
        model(f"{left} ~ log(K) + log(L)").fit().efficiency()


def test_a_negated_log_is_not():
    scores = model("I(-1 * log(Y)) ~ log(K) + log(L)", cost=True).fit().efficiency()
    assert_allclose(scores, model().fit().efficiency(), rtol=1e-5)


def test_a_mode_at_the_gamma_s_pole_is_doubted():
    data = farms(200, u="gamma", sigma_u=1.0, sigma_v=0.1)
    results = model(data=data, inefficiency="gamma", alpha=0).fit()
    with pytest.warns(ValueWarning, match="mode of U is 0 in every row"):
        assert (results.efficiency(method="mode") == 1).all()


def test_a_rank_lies_in_its_interval():
    table = model().fit().efficiency_table(ranks=True, nrep=10).dropna(subset="rank")
    assert table["rank"].between(table["rank_lower"], table["rank_upper"]).all()


def test_a_variable_cost_frontier_has_long_run_returns():
    roles = Roles(outputs="L", inputs="K")
    results = model(data=farms(100, cost=True), cost=True, roles=roles).fit()
    found = results.get_elasticities()
    expected = results.delta_method(lambda p: (1 - p["log(K)"]) / p["log(L)"])
    assert_allclose(found.estimate["long_run_returns"], expected.estimate, rtol=1e-6)
    assert_allclose(found.std_err["long_run_returns"], expected.std_err, rtol=1e-4)
    assert "short-run" in found.summary().as_text()


def test_rows_that_only_share_their_labels_are_not_paired():
    shuffled = DATA.sample(frac=1, random_state=0).reset_index(drop=True)
    first = model(data=DATA.reset_index(drop=True)).fit()
    for data in shuffled, shuffled[:300]:
        table = compare([first, model(data=data).fit()])
        assert np.isnan(table.rank_correlations.iloc[0, 1])
        with pytest.raises(ValueError, match="same labels to different rows"):
            table.scores()


def test_rows_with_a_few_slips_or_other_units_are():
    other = DATA.assign(Y=DATA["Y"].mask(np.arange(len(DATA)) < 5, 1e3), K=DATA["K"] * 9)
    table = compare([model().fit(), model(data=other).fit()])
    assert table.rank_correlations.iloc[0, 1] > 0.9
    assert len(table.scores()) == len(DATA)


def test_a_bound_is_no_matter_for_the_jackknife_or_for_vuong():
    with pytest.raises(ValueError, match="jackknife does not hold under inequalities"):
        model().fit_constrained("log(K) >= 0.7", cov_type="jackknife")
    with pytest.warns(SpecificationWarning, match="special case"):
        model().fit().compare_vuong(model().fit_constrained("log(K) >= 0.7"))


def test_a_plainly_wrong_skew_does_not_make_the_scores_certain():
    with pytest.warns(BoundaryWarning):
        results = model(cost=True).fit()
    table = results.efficiency_table()
    assert (table["upper"] == 1).all()
    assert table["lower"].max() < 0.95


def test_clusters_that_share_their_inefficiency_are_remarked_on():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    model().fit(**options).efficiency_table("firm", nrep=10)
    results = model(data=farms(100, lasting=True)).fit(**options)
    with pytest.warns(SpecificationWarning, match="residuals of a cluster are alike"):
        results.efficiency_table("firm", nrep=10)
