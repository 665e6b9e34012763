"""Elasticities and marginal effects against derivatives by hand, and the bootstrap."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd import NonlinearFrontier, PanelFrontier, StochasticFrontier, datasets
from sfmdpd.results.economics import equation
from tests.helpers import DISTRIBUTIONS, FARMS, PLANTS, arrays, farms, panel, quietly
from tests.released.program_0_1_0 import ByMedian

DATA = farms().assign(t=np.arange(400) % 5 + 2000)
LOG_K, LOG_L = np.log(DATA["K"]), np.log(DATA["L"])


def fit(formula, data=DATA, **options):
    return quietly(StochasticFrontier.from_formula(formula, data, **options).fit)


def test_a_ratio_gives_the_denominator_its_share():
    results = fit("log(Y/L) ~ log(K/L)")
    slope, error = results.params.iloc[1], results.bse.iloc[1]
    table = results.get_elasticities().summary_frame()
    assert list(table) == ["estimate", "std_err", "lower", "upper", "wrong_sign"]
    assert_allclose(table["estimate"], [slope, 1 - slope, 1], atol=1e-8)
    assert_allclose(table["std_err"], [error, error, 0], atol=1e-8)
    assert (results.returns_to_scale() == 1).all()


def test_translog():
    results = fit("log(Y) ~ translog(K, L)")
    _, k, _, kk, _, kl = results.params[:6]
    assert_allclose(results.elasticities()["K"], k + kk * LOG_K + kl * LOG_L, atol=1e-7)
    for at in ("mean", "median"):
        expected = k + np.log(DATA[["K", "L"]].agg(at)) @ [kk, kl]
        assert_allclose(results.get_elasticities(at).estimate["K"], expected, atol=1e-7)
    assert results.t_test("I(0.5*log(K)**2) = log(K):log(L)").effect == kk - kl
    draws = results.bootstrap(300, rng=0, progress=False).params.to_numpy()
    spread = np.std(draws[:, [1, 3, 5]] @ [1, LOG_K.mean(), LOG_L.mean()])
    assert_allclose(results.get_elasticities().std_err["K"], spread, rtol=0.15)
    assert len(fit("log(Y) ~ translog(K, L) - log(K):log(L)").params) == 7


def test_a_centred_translog_remembers_its_centre():
    results = fit("log(Y/L) ~ translog(K/L, village + 1, center=True)")
    expected, scores = results.elasticities(), results.efficiency()
    assert_allclose(expected["K"].mean(), results.params.iloc[1], atol=1e-7)
    results.remove_data()
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.efficiency(DATA[:2]), scores[:2])
    assert_allclose(
        loaded.elasticities(DATA[:2].drop(columns="Y")), expected[:2], atol=1e-7
    )


def test_the_geometric_mean_is_the_centre_of_a_translog():
    results = fit("log(Y) ~ translog(K, L, center=True)")
    found = results.get_elasticities("geometric")
    assert_allclose(found.estimate[:2], results.params[1:3], atol=1e-7)
    assert_allclose(found.std_err[:2], results.bse[1:3], rtol=1e-6)
    assert "arithmetic means" in repr(results.get_elasticities("mean"))


def test_dummies_and_trends_have_no_elasticity():
    data = DATA.assign(none=1 * (DATA["L"] < 10), harvest=DATA["t"])
    data["L"] *= 1 - data["none"]
    results = fit("log(Y) ~ log(K) + log(np.maximum(L, none)) + harvest + none", data)
    k, labour, trend = results.params[1:4]
    labour *= 1 - data["none"].mean()
    found = results.get_elasticities()
    assert list(found.estimate.index) == ["K", "L", "harvest", "returns_to_scale"]
    assert_allclose(found.estimate, [k, labour, trend, k + labour], atol=1e-7)
    assert "per unit of harvest" in " ".join(found.summary().notes)
    expected = results.elasticities()[:1]
    results.remove_data()
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(loaded.elasticities(data[:1]), expected, atol=1e-7)


def test_a_trend_beside_columns_of_logs_is_no_input():
    results = fit(
        "y ~ k + t", DATA.assign(y=np.log(DATA["Y"]), k=LOG_K, t=DATA["t"] - 2000)
    )
    assert_allclose(results.returns_to_scale(logged=True), results.params["k"], atol=1e-7)


def test_elasticities_hold_some_rows_at_a_time(monkeypatch):
    results = fit("log(Y) ~ translog(K, L) + C(village % 40)", farms(2000))

    def traced():
        tracemalloc.start()
        try:
            frame = results.get_elasticities().summary_frame()
            return frame, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    whole, most = traced()
    monkeypatch.setattr(equation, "_HELD", 300_000)
    parts, least = traced()
    pd.testing.assert_frame_equal(parts, whole, atol=1e-8)
    assert least < most / 3


def test_the_callers_own_translog_keeps_its_meaning():
    results = fit("log(Y) ~ translog(K)", eval_env={"translog": np.log})
    assert results.params.index[1] == "translog(K)"


def test_the_numeraire_of_a_cost_frontier_gets_its_share():
    plants = datasets.load_electricity()
    results = fit(PLANTS, plants, cost=True)
    _, q, qq, labor, capital = results.params[:5]
    assert_allclose(results.elasticities()["fuel"], 1 - labor - capital, atol=1e-7)
    expected = 1 / (q + 2 * qq * np.log(plants["output"]))
    assert_allclose(results.returns_to_scale("output"), expected, atol=1e-7)
    assert "returns_to_scale" not in results.get_elasticities().estimate
    with pytest.raises(ValueError, match="need its outputs"):
        results.returns_to_scale()


def test_splines_categories_thresholds_and_time():
    formula = (
        "log(Y) ~ bs(log(K/L), df=4) + log(L):region + I(1.0 * (L > 50)) + t:log(K) + C(t)"
    )
    results, step = fit(formula), 1e-6
    inner = DATA[DATA.eval("K/L").rank().between(3, 398) & (DATA["L"] != 50)]
    for name in ("K", "L"):
        up, down = (
            results.predict(inner.assign(**{name: inner[name] * np.exp(s)}))
            for s in (step, -step)
        )
        found = results.elasticities()[name]
        assert_allclose(found[inner.index], (up - down) / (2 * step), atol=1e-6)
        assert found.abs().max() < 5
    assert_allclose(
        results.technical_change("t"), results.params["t:log(K)"] * LOG_K, atol=1e-8
    )


def test_a_nonlinear_frontier():
    formula = "log(Y) ~ a + nu / rho * log(d * K**rho + (1 - d) * L**rho)"
    start = {"a": 1, "nu": 1, "rho": 0.2, "d": 0.5}
    results = NonlinearFrontier.from_formula(formula, DATA, start=start).fit()
    _, nu, rho, d = results.params[:4]
    share = d * DATA["K"] ** rho / (d * DATA["K"] ** rho + (1 - d) * DATA["L"] ** rho)
    assert_allclose(results.elasticities()["K"], nu * share, atol=1e-6)
    assert_allclose(
        results.get_elasticities().std_err.iloc[-1], results.bse["nu"], rtol=1e-3
    )


def test_columns_that_hold_logs_and_arrays():
    data = DATA.assign(y=np.log(DATA["Y"]), k=LOG_K, kk=LOG_K**2)
    results = fit("y ~ k + log(L)", data)
    assert_allclose(
        results.elasticities(logged=True).iloc[0], results.params[1:3], atol=1e-8
    )
    with pytest.raises(ValueError, match="logged=True"):
        results.elasticities()
    with pytest.raises(ValueError, match="kk is the product of k and k"):
        fit("y ~ k + kk:region", data).elasticities(logged=True)
    plain = StochasticFrontier(*arrays()).fit()
    assert_allclose(plain.returns_to_scale(logged=True), plain.params[1:3].sum(), atol=1e-7)
    assert_allclose(
        plain.elasticities(arrays()[1][:1], True), [plain.params[1:3]], atol=1e-7
    )


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda r: r.returns_to_scale(["region"]), "as a category"),
        (lambda r: r.technical_change("tt"), "not among its variables"),
        (lambda r: r.get_elasticities("all"), "'overall', 'mean', 'median'"),
        (lambda r: r.get_margeff(), "sigma_u_formula="),
        (lambda r: r.delta_method(lambda p: p["log(k)"]), "Did you mean 'log.K.'"),
        (lambda r: fit("log(Y) ~ log(K) + log(L/Y)").returns_to_scale(), "both sides"),
        (lambda r: fit("log(Y) ~ region").elasticities(), "category has no elasticity"),
        (lambda r: fit("log(Y) ~ translog(log(K))"), "logs itself"),
        (lambda r: fit("log(Y) ~ translog(K, centre=True)"), "center=True"),
    ],
)
def test_the_wrong_question_gets_the_cure(call, cure):
    with pytest.raises(ValueError, match=cure):
        call(fit(FARMS + " + region"))


def test_effects_go_through_every_term():
    results = fit(FARMS, sigma_u_formula="log(K) + I(log(K)**2) + owner")
    const, owner, k, kk = results.params[3:7]
    mean = np.sqrt(2 / np.pi) * np.exp((const + k * LOG_K + kk * LOG_K**2) / 2)
    slope = mean * np.exp(owner * DATA["owner"] / 2) * (k + 2 * kk * LOG_K) / 2
    assert_allclose(
        results.get_margeff(method="dyex").estimate["K"], slope.mean(), rtol=1e-6
    )
    expected = [(slope / DATA["K"]).mean(), mean.mean() * np.expm1(owner / 2)]
    assert_allclose(results.get_margeff().estimate, expected, rtol=1e-6)


def test_the_error_of_an_effect_agrees_with_the_bootstrap():
    results = fit(FARMS, sigma_u_formula="z")
    const, z = results.bootstrap(60, rng=0, progress=False).params.iloc[:, 3:5].T.to_numpy()
    draws = np.sqrt(2 / np.pi) * np.exp((const + z * DATA["z"].mean()) / 2) * z / 2
    assert_allclose(results.get_margeff("mean").std_err["z"], draws.std(), rtol=0.25)


def test_a_panel():
    data = panel(eta=0.2, delta=0.3)
    options = {"groups": "firm", "time": "t", "decay": True, "scaling_formula": "z"}
    results = PanelFrontier.from_formula(
        "y ~ x1 + x2", data, fixed_effects=True, **options
    ).fit()
    sigma_u, _, eta, delta = results.params[2:]
    scale = sigma_u * np.exp(eta * (6 - data["t"]) + delta * data["z"])
    expected = np.sqrt(2 / np.pi) * scale.mean() * np.array([delta, -eta])
    assert_allclose(results.get_margeff().estimate[["z", "t"]], expected, rtol=1e-7)
    assert_allclose(results.marginal_effects().mean(), expected, rtol=1e-7)
    assert_allclose(
        results.expected_efficiency(), 2 * np.exp(scale**2 / 2) * stats.norm.sf(scale)
    )
    assert_allclose(
        results.get_elasticities(logged=True).std_err[:2], results.bse[:2], rtol=1e-6
    )


def test_the_delta_method():
    results = fit(FARMS)
    found = results.delta_method(lambda p: {"lambda": p["sigma_u"] / p["sigma_v"]})
    expected = results.variance_params.loc[["lambda"]]
    pd.testing.assert_frame_equal(found.summary_frame().iloc[:, :2], expected, rtol=1e-6)
    assert "lambda" in repr(found)
    flat = fit(FARMS, cost=True).delta_method(lambda p: p.iloc[[1, 3]])
    assert flat.std_err.isna().tolist() == [False, True]


@pytest.mark.parametrize("distribution", [*DISTRIBUTIONS, ByMedian()])
def test_both_conventions_by_integration(distribution):
    results = fit("I(-log(Y)) ~ log(K) + log(L)", cost=True, inefficiency=distribution)
    mu, (sigma_u, sigma_v) = results.params.get("mu", 0), results.params[-2:]
    prior = stats.truncnorm(-mu / sigma_u, np.inf, mu, sigma_u)
    if "normal" not in results.model.distribution.name:
        prior = stats.expon(
            scale=sigma_u / (1 if distribution == "exponential" else np.log(2))
        )

    def mean(sign, resid=None):
        def density(u):
            return prior.pdf(u) * (
                1 if resid is None else stats.norm.pdf(resid - u, 0, sigma_v)
            )

        parts = (
            integrate.quad(lambda u, s=s: np.exp(s * u) * density(u), 0, 40, points=[1, 3])[
                0
            ]
            for s in (sign, 0)
        )
        return next(parts) / next(parts)

    assert_allclose(results.expected_efficiency(), mean(-1), rtol=1e-8)
    assert_allclose(results.expected_efficiency(reciprocal=True), mean(1), rtol=1e-8)
    expected = [mean(1, resid) for resid in results.resid[:3]]
    assert_allclose(results.efficiency(reciprocal=True)[:3], expected, rtol=1e-7)
    assert_allclose(
        results.efficiency(method="jlms", reciprocal=True), np.exp(results.inefficiency())
    )


@pytest.mark.filterwarnings("ignore:.*multiple of a natural log")
def test_an_expectation_that_does_not_exist():
    model = StochasticFrontier.from_formula(
        "I(4 * log(Y)) ~ log(K) + log(L)", DATA, inefficiency="exponential"
    )
    assert_allclose(
        model.fit_constrained("sigma_u = 0.999").expected_efficiency(reciprocal=True), 1000
    )
    with pytest.warns(ValueWarning, match="does not exist"):
        assert (
            model.fit_constrained("sigma_u = 1").expected_efficiency(reciprocal=True)
            == np.inf
        )
