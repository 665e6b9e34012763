"""Regularity against Hessians in levels, and cost efficiency against direct solutions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import brentq, minimize_scalar
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd import NonlinearFrontier, Roles, StochasticFrontier
from tests.conformance.samples import COBB_DOUGLAS, farms
from tests.helpers import quietly, reference_data

DATA = farms().assign(
    M=lambda d: np.exp(d["z"]), wk=lambda d: np.exp(d["w"] / 3), wl=lambda d: d["count"] / 2
)
K, L, M = (np.log(DATA[name]) for name in "KLM")
PRICES = {"K": "wk", "L": "wl"}
CES = "log(Y) ~ a + nu / rho * log(d * K**rho + (1 - d) * L**rho)"


def fit(formula, data=DATA, **options):
    return quietly(StochasticFrontier.from_formula(formula, data, **options).fit)


def at_logs(params, logs):
    """Return what ``translog`` stands for, at one row."""
    pairs = [a * b for place, a in enumerate(logs) for b in logs[place + 1 :]]
    return np.r_[1, logs, logs**2 / 2, pairs] @ params.to_numpy()[:-2]


def test_a_production_frontier():
    data = DATA.assign(Y=DATA["Y"] * np.exp(0.3 * M + 0.08 * K**2 - 0.1 * L * M))
    results, expected = fit("log(Y) ~ translog(K, L, M)", data), []

    def output(x):
        return np.exp(at_logs(results.params, np.log(x)))

    for x in data[["K", "L", "M"]].to_numpy():
        slopes = approx_fprime(x, output, centered=True)
        along = null_space(slopes[None])
        bend = np.linalg.eigvalsh(along.T @ approx_hess3(x, output) @ along)
        expected.append([slopes.min() >= 0, bend.max() <= 0])
    assert_allclose(results.regularity(), expected)
    monotone, curvature = np.mean(expected, axis=0)
    assert 0.1 < curvature < monotone < 1
    notes = " ".join(results.get_elasticities().summary().notes)
    assert (
        f"in {monotone:.1%} of the rows, and has the right curvature in {curvature:.1%}"
        in notes
    )


@pytest.mark.parametrize(
    ("formula", "roles", "cost", "sign"),
    [
        ("log(Y/M) ~ translog(K/M, L/M, Q)", Roles(prices=[*"KLM"], outputs="Q"), True, 1),
        ("log(M) ~ translog(K/M, L/M, Q)", Roles(inputs=[*"KLM"], outputs="Q"), True, -1),
        ("log(M) ~ translog(K/M, L/M, Q)", Roles(outputs=[*"KLM"], inputs="Q"), False, -1),
    ],
)
def test_cost_and_distance_functions(formula, roles, cost, sign):
    # Each is a function of K, L and M that is homogeneous of degree one.
    error = np.log(DATA["Y"]) - 0.6 * K - 0.4 * L
    unit = 0.35 * K + 0.3 * L + 0.05 * K**2 + 0.05 * L**2 - 0.04 * K * L
    unit += 0.0 if cost else 0.09 * (K**2 + L**2) - 0.08 * K * L
    left = np.exp(sign * unit + 0.5 * DATA["w"] + (-error if cost else error))
    base = np.exp(M) if sign > 0 else left
    data = DATA.assign(Y=left * base, M=base, K=DATA["K"] * base, L=DATA["L"] * base)
    data["Q"] = np.exp(DATA["w"])
    results, expected = fit(formula, data, cost=cost, roles=roles), []
    for *x, q in data[["K", "L", "M", "Q"]].to_numpy():

        def value(scales, x=x, q=q):
            k, n, m = x * scales
            return m * np.exp(sign * at_logs(results.params, np.log([k / m, n / m, q])))

        slopes = approx_fprime(np.ones(3), value, centered=True)
        bend = np.linalg.eigvalsh(approx_hess3(np.ones(3), value)) / value(np.ones(3))
        expected.append([slopes.min() >= 0, (bend if cost else -bend).max() < 1e-5])
    assert 0.05 < np.mean(expected, axis=0)[1] < 0.95
    assert_allclose(results.regularity(), expected)


@pytest.mark.parametrize(("rho", "convex"), [(-0.5, True), (0.9, True), (1.2, False)])
def test_a_ces_has_convex_isoquants_below_a_power_of_one(rho, convex):
    model = NonlinearFrontier.from_formula(
        CES, DATA, start={"a": 1, "nu": 1, "rho": rho, "d": 0.5}
    )
    found = quietly(model.fit_constrained, f"rho = {rho}, nu = 1.1, d = 0.6").regularity()
    assert found["monotone"].all()
    assert (found["curvature"] == convex).all()


def test_the_cobb_douglas_has_its_closed_form():
    data = DATA.assign(Y=DATA["Y"] * np.exp(-0.2 * K + 0.2 * M))
    results = fit(f"{COBB_DOUGLAS} + log(M)", data)  # M has no price, and is held fixed.
    slopes = results.params[1:3].to_numpy()
    weights = slopes / slopes.sum()
    costs = data[["K", "L"]] * data[["wk", "wl"]].to_numpy()
    shares = costs.div(costs.sum(axis=1), axis=0)
    technical = results.efficiency() ** (1 / slopes.sum())
    allocative = ((shares / weights) ** weights).prod(axis=1)
    found = results.cost_efficiency(PRICES)
    assert_allclose(found, np.c_[technical, allocative, technical * allocative], rtol=1e-7)


@pytest.mark.parametrize("form", ["translog", "ces"])
def test_the_least_cost_is_that_of_a_direct_search(form):
    if form == "ces":
        model = NonlinearFrontier.from_formula(
            CES, DATA, start={"a": 1, "nu": 1, "rho": -0.4, "d": 0.5}
        )
        results = model.fit_constrained("rho = -0.4")
    else:
        results = fit("log(Y) ~ translog(K, L)")

    def frontier(logs):
        if form == "translog":
            return at_logs(results.params, logs)
        a, nu, rho, d = results.params[:4]
        return a + nu / rho * np.log([d, 1 - d] @ np.exp(rho * logs))

    found = results.cost_efficiency(PRICES)
    for label, row in DATA[:12].iterrows():
        logs, prices = np.log(row[["K", "L"]].to_numpy(float)), row[["wk", "wl"]]
        target = frontier(logs) + np.log(results.efficiency()[label])

        def cost(turn, logs=logs, prices=prices, target=target):
            ray = logs + np.array([turn, -turn])
            size = brentq(lambda z: frontier(ray + z) - target, -5, 5, xtol=1e-13)
            return prices @ np.exp(ray + size) / (prices @ np.exp(logs))

        least = minimize_scalar(cost, bounds=(-3, 3), options={"xatol": 1e-8}).fun
        assert_allclose(found.loc[label], [cost(0), least / cost(0), least], rtol=1e-6)


def test_an_input_distance_gives_its_own_score():
    roles = Roles(inputs=["K", "L"], outputs="Y")
    results = fit("log(K) ~ log(L/K) + log(Y)", cost=True, roles=roles)
    assert_allclose(results.cost_efficiency(PRICES)["technical"], results.efficiency())


def test_there_is_no_answer_where_the_frontier_is_not_regular():
    results = fit(
        "log(PROD) ~ translog(AREA, LABOR, NPK)", reference_data("rice_philippines")
    )
    with pytest.warns(ValueWarning, match="not regular") as said:
        found = results.cost_efficiency({x: f"{x}P" for x in ("AREA", "LABOR", "NPK")})
    assert said[0].filename == __file__
    assert found["technical"].notna().equals(results.regularity().all(axis=1))
    assert found["allocative"].dropna().between(0.5, 1).all()


def test_a_spline_has_no_answer_beyond_its_knots():
    results = fit("log(Y) ~ bs(log(K), df=3) + log(L)", DATA[:60])
    with pytest.warns(ValueWarning, match="The answer is NaN"):
        found = results.cost_efficiency(PRICES)
    assert found.loc[DATA["K"][:60].idxmin()].isna().all()
    assert found["economic"].count() > 30


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"K": "z"}, "price of K, z, is zero or negative in"),
        ({"K": DATA["wk"].mask(DATA["t"] == 0)}, "price of K is missing in 40 rows"),
        ({"K": "region"}, "no finite number"),
        ({"K": "wkk"}, "Did you mean 'wk'"),
        ({"wk": "K"}, "'wk', which is no input"),
        (pd.Index(["wk"]), "must map each input"),
    ],
)
def test_prices_that_cannot_be_are_named(prices, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(COBB_DOUGLAS).cost_efficiency(prices)
