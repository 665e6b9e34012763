import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sfmdpd import StochasticFrontier
from sfmdpd._replicate import Repetition
from sfmdpd.results.frontier import fit_of
from tests.helpers import DISTRIBUTIONS, arrays, quietly


@pytest.fixture(scope="module")
def results():
    return StochasticFrontier(*arrays(nobs=1000)).fit()


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("cost", [False, True])
def test_simulated_samples_give_back_the_parameters(distribution, cost):
    endog, exog = arrays(distribution)
    options = {"inefficiency": distribution, "cost": cost}
    fit = StochasticFrontier(-endog if cost else endog, exog, **options).fit()
    assert fit.simulate(rng=0).shape == (400,)
    again = StochasticFrontier(
        fit.simulate(50, rng=0).T.ravel(), np.tile(exog, (50, 1)), **options
    ).fit()
    assert (np.abs(again.params - fit.params) < 4 * again.bse).all()


@pytest.mark.parametrize("nobs", [80, 500])
def test_a_replicate_is_the_fit_to_its_rows(nobs):
    endog, exog = arrays(nobs=nobs, sigma_v=0.5)
    fit = quietly(StochasticFrontier(endog, exog).fit)
    rows = np.random.default_rng(0).integers(nobs, size=(25, nobs))
    counts = np.array([np.bincount(row, minlength=nobs) for row in rows])
    batch = fit_of(fit).refits.to_counts(counts)
    regular = batch.status != "sigma_v"
    alone = [
        quietly(StochasticFrontier(endog[r], exog[r]).fit).params for r in rows[regular]
    ]
    assert regular.sum() > 15
    assert_allclose(batch.params[regular], alone, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"parametric": True}])
def test_bootstrap_agrees_with_the_sandwich(results, options):
    boot = results.bootstrap(400, rng=0, progress=False, **options)
    mean, std, draws = boot
    assert_allclose(std, results.bse, rtol=0.15)
    assert_allclose(mean, draws.mean(axis=0))
    assert_allclose(boot.conf_int(0.1), np.percentile(draws, [5, 95], axis=0).T)
    assert results.bootstrap_results is draws
    assert boot.counts["interior"] == 400


def test_clusters_are_resampled_whole():
    endog, exog = arrays(nobs=300)
    model = StochasticFrontier(endog.repeat(4), exog.repeat(4, axis=0))
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(1200) // 4})
    assert_allclose(fit.bse, 2 * model.fit().bse, rtol=0.01)
    assert_allclose(
        fit.bootstrap(150, rng=0, progress=False)[1][1:3], fit.bse[1:3], rtol=0.2
    )


def test_boundaries_and_failures_are_counted():
    endog, exog = arrays(nobs=400, sigma_v=0.6)
    fit = quietly(StochasticFrontier(endog, np.c_[exog, np.arange(400) < 2]).fit)
    with pytest.warns(ConvergenceWarning, match="of 100 bootstrap replicates failed"):
        boot = fit.bootstrap(100, rng=0, progress=False)
    assert boot.counts.sum() == 100
    assert boot.counts["failed"] == boot.params["x1"].isna().sum() > 0
    assert boot.counts["sigma_u"] == (boot.params["sigma_u"] == 0).sum() > 0
    assert f"{boot.counts['sigma_u']} at sigma_u" in " ".join(str(boot.summary()).split())


def test_the_exponential_limit_gives_no_huge_errors():
    fit = quietly(
        StochasticFrontier(*arrays("exponential"), inefficiency="truncnormal").fit
    )
    boot = fit.bootstrap(40, rng=0, progress=False)
    assert boot.counts["mu"] > 2
    assert np.isnan(boot[1]).tolist() == [False] * 3 + [True, True, False]
    assert boot.conf_int().loc["mu", "lower"] == -np.inf


@pytest.mark.slow
def test_result_does_not_depend_on_n_jobs(results):
    one, two = (results.bootstrap(250, rng=3, n_jobs=n, progress=False)[2] for n in (1, 2))
    assert_array_equal(one, two)
    other = results.bootstrap(250, rng=np.random.default_rng(4), progress=False)[2]
    assert not np.isin(other, one).any()


@pytest.mark.slow
def test_the_same_call_runs_on_dask(results):
    with warnings.catch_warnings():
        # Dask's own deprecations and sockets are not under test.
        warnings.simplefilter("ignore")
        from distributed import Client, LocalCluster, get_task_stream

        options = {"n_workers": 2, "threads_per_worker": 1, "processes": False}
        local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
        with (
            LocalCluster(**options, **local) as cluster,
            Client(cluster),
            joblib.parallel_config(backend="dask"),
            get_task_stream() as stream,
        ):
            remote = results.bootstrap(250, rng=3, progress=False)[2]
    assert stream.data
    assert_array_equal(remote, results.bootstrap(250, rng=3, progress=False)[2])


def test_progress_bar_only_when_asked_or_long(capsys):
    assert Repetition(25).run(lambda count, rng: count, 10) == [10, 10, 5]
    assert capsys.readouterr().err == ""
    Repetition(25, progress=True).run(lambda count, rng: count, 10, "work")
    assert "work: 100%" in capsys.readouterr().err
    with pytest.raises(ValueError, match="nrep must be"):
        Repetition(0).run(lambda count, rng: count, 10)


def test_ctrl_c_stops_the_run():
    calls = []

    def task(count, rng):
        calls.append(count)
        if len(calls) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Repetition(1000).run(task, 1)
    assert len(calls) == 3


def test_the_multiprocessing_back_end_gives_the_same_replicates(rice_fit):
    with joblib.parallel_config("multiprocessing"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of fork, from Python 3.12
        found = rice_fit.bootstrap(4, rng=0, n_jobs=2)
    assert_allclose(found[2], rice_fit.bootstrap(4, rng=0)[2])
    assert len(repr(found)) < 100
