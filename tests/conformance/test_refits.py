"""What refits the model: the bootstrap, profiles, tests and the choice of alpha."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_1samp

from sfmdpd import fit_path, select_alpha
from tests.conformance.cases import each_case, is_regular
from tests.conformance.members import Refusal, attempt
from tests.conformance.refusals import as_listed, has_first_step
from tests.conformance.samples import COBB_DOUGLAS

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning",
    "ignore:.*bootstrap replicates failed",
)


@pytest.mark.parametrize("method", ["pairs", "parametric"])
@each_case(costly=True)
def test_the_bootstrap_is_seeded_and_spreads_as_the_errors_say(case, method):
    results = case.results

    def run(nrep):
        return attempt(case, results.bootstrap, nrep, method, store=False, rng=0)

    if isinstance(found := run(20), Refusal):
        simulates_one_step = method == "parametric" and has_first_step(case)
        assert simulates_one_step or not is_regular(case), found.message
        return
    _, spread, replicates = found
    assert not np.isnan(np.asarray(replicates)).any()
    assert_allclose(run(2)[2], run(2)[2], rtol=0)
    if is_regular(case):
        errors = results.bse
        if (
            method == "parametric" and results.cov_type == "cluster"
        ):  # It draws no clusters.
            errors = case.on(case.data, fit_options={"cov_type": "model"}).results.bse
        # 20 replicates give a standard deviation to about 16%.
        assert 0.5 < np.asarray(spread)[1] / np.asarray(errors)[1] < 2
    if (held := results.constraints) is not None:
        assert np.allclose(np.asarray(replicates) @ held.coefs.T, np.ravel(held.constants))


@each_case(costly=True)
def test_the_table_allows_for_the_parameters_and_is_seeded(case):
    def table(results, by):
        return results.efficiency_table(by, ranks=True, nrep=12)

    results = case.results
    found = table(results, "firm")
    assert found["lower"].between(0, found["upper"]).all()
    assert found["upper"].le(1).all()
    ranked = found.dropna(subset="p_top")
    assert ranked["rank_lower"].between(1, ranked["rank_upper"]).all()
    assert ranked["rank_upper"].le(len(ranked)).all()
    assert ranked["p_top"].sum() == pytest.approx(len(ranked) // 4, abs=0.05)
    loaded = table(pickle.loads(pickle.dumps(results)), "firm")
    assert_allclose(loaded[["lower", "upper"]], found[["lower", "upper"]], atol=2e-3)


@each_case(costly=True)
def test_a_statistic_is_that_of_the_replicates(case):
    boot = attempt(case, case.results.bootstrap, 4, store=False, rng=0)
    if isinstance(boot, Refusal):
        assert not is_regular(case), boot.message
        return
    found = boot.apply(lambda r: [np.asarray(r.params)[1], np.nanmean(r.efficiency())])
    assert_allclose(found.replicates[0], boot.params.iloc[:, 1].dropna())
    assert found.replicates[1].between(0, 1).all()


@each_case(lambda case: not has_first_step(case), costly=True)
def test_the_distribution_is_tested_on_every_model(case):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*replicates have no minimum")
        found, again = (case.results.test_distribution(3, rng=0) for _ in range(2))
    assert found == again
    assert found.statistic > 0
    assert found.statistic < 2 or not is_regular(case)  # Those fit the wrong model.
    assert found.pvalue in (0.25, 1 / 3, 0.5, 2 / 3, 0.75, 1.0)


@each_case(
    lambda case: case.formula == COBB_DOUGLAS and not has_first_step(case), costly=True
)
def test_vuongs_statistic_is_that_of_the_losses_by_unit(case):
    other = case.on(case.data, formula="log(Y) ~ log(K) + w", constraints=None)
    first, second = case.results, other.comparable_to(case.results.model).results
    test = attempt(case, first.compare_vuong, second)
    if isinstance(test, Refusal):
        assert "regular minima" in test.message
        return
    assert test.statistic > 0
    if case.options.get("screen"):  # Each fit's test is on the rows that it has kept.
        return
    assert_allclose(second.compare_vuong(first).statistic, -test.statistic, rtol=1e-3)
    if first.cov_type != "cluster":
        gains = first.model.loglikeobs(first.params) - second.model.loglikeobs(
            second.params
        )
        assert_allclose(test.statistic, ttest_1samp(gains, 0).statistic, rtol=1e-6)


def scale_places(results):
    return [i for i, name in enumerate(results.model.exog_names) if "sigma_" in name]


@each_case(
    lambda case: is_regular(case) and "weights" not in case.options and not case.monotone,
    costly=True,
)
def test_a_profile_interval_ends_where_its_test_rejects(case):
    # Under maximum likelihood both refer one statistic to one chi-square.
    # After a first step, both scale it by the sandwich.
    kind = "sandwich" if has_first_step(case) else "nonrobust"
    case = case.on(case.data, fit_options={"cov_type": kind}).having(alpha=0)
    results, unit = case.results, np.eye(len(case.results.params))
    coefs, constants = unit[:0], []
    if (held := results.constraints) is not None:
        coefs, constants = held.coefs, np.ravel(held.constants)
    for place in [1, *scale_places(results)[:1]]:
        ends = np.ravel(results.conf_int(0.1, [place], "profile"))
        assert ends[0] < np.asarray(results.params)[place] < ends[1]
        for end in ends[np.isfinite(ends) & (ends != 0)]:
            at_end = np.vstack([coefs, unit[place]]), np.append(constants, end)
            restricted = case.on(case.data, constraints=at_end).fit(results.model)
            assert_allclose(results.compare_lr_test(restricted).pvalue, 0.1, atol=0.005)


@each_case(costly=True)
def test_the_profile_interval_of_a_scale_holds_it_and_is_not_negative(case):
    for place in scale_places(case.results)[:1]:
        ends = attempt(case, case.results.conf_int, 0.1, [place], "profile")
        if isinstance(ends, Refusal) or np.isnan(np.asarray(ends)).any():
            assert case.monotone or not is_regular(case)
        else:
            lower, upper = np.ravel(ends)
            assert 0 <= lower <= np.asarray(case.results.params)[place] <= upper


@each_case(costly=True)
def test_the_test_for_inefficiency_gives_a_probability(case):
    name = "default test of inefficiency"
    test = as_listed(case, name, case.results.test_inefficiency, nrep=9, rng=0)
    assert isinstance(test, Refusal) or 0 <= test.pvalue <= 1


@each_case(lambda case: case.constraints is None, costly=True)
def test_a_path_holds_the_fit_and_the_choice_is_on_it(case):
    model = case.results.model
    given = case.results if case.monotone else model
    path = fit_path(given, sorted({0, 0.3, model.alpha}), **case.fit_keywords())
    assert_allclose(path[model.alpha].llf, case.results.llf, rtol=1e-8)
    if is_regular(case):
        assert_allclose(path[model.alpha].bse, case.results.bse, rtol=1e-4)
    chosen = attempt(case, select_alpha, path)
    if isinstance(chosen, Refusal):
        assert not is_regular(case), chosen.message
    else:
        assert_allclose(chosen.results.params, path[chosen.alpha].params)


@each_case(lambda case: case.constraints is not None)
def test_a_path_from_a_constrained_fit_keeps_its_constraints(case):
    held, alpha = case.results.constraints, case.results.model.alpha
    path = fit_path(case.results, [0, alpha])
    assert_allclose(path[alpha].params, case.results.params, rtol=1e-5)
    for results in (path[0], select_alpha(path).results):
        assert_allclose(held.coefs @ np.asarray(results.params), np.ravel(held.constants))
