"""Roles, declared and guessed, and distance functions against their coefficients."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd import FrontierResults, PanelFrontier, Roles, StochasticFrontier
from tests.conformance.samples import COBB_DOUGLAS, farms
from tests.helpers import quietly, reference_data

DATA = farms(60, 5)
LOGS = DATA.assign(y=np.log(DATA["Y"]), k=np.log(DATA["K"]), n=np.log(DATA["L"]))
# The same farms with two outputs: Y**0.7 Z**0.3 lies below the frontier, which has a trend.
MIX = np.exp(DATA["w"] / 2)
JOINT = DATA.assign(Y=DATA["Y"] / MIX**0.3 * np.exp(0.03 * DATA["t"]))
JOINT["Z"] = JOINT["Y"] * MIX
BOTH = Roles(inputs=["K", "L"], outputs=["Y", "Z"], trend="t")


def fit(formula, data=DATA, **options):
    return quietly(StochasticFrontier.from_formula(formula, data, **options).fit)


def test_a_control_enters_no_sum_and_has_no_wrong_sign():
    data = DATA.assign(dry=np.exp(DATA["z"]), Y=DATA["Y"] * np.exp(-0.2 * DATA["z"]))
    formula = f"{COBB_DOUGLAS} + log(dry) + region"
    declared = fit(formula, data, roles=Roles(inputs=["K", "L"]))
    assert declared.roles.tolist() == ["output", "input", "input", "control", "control"]
    guessed = fit(formula, data).get_elasticities(scale_by=["K", "L"])
    for found in declared.get_elasticities(), guessed:
        table = found.summary_frame()
        assert table.loc["dry", "estimate"] < 0
        assert np.isnan(table.loc["dry", "wrong_sign"])
        assert_allclose(table.iloc[-1, 0], declared.params[["log(K)", "log(L)"]].sum())
        assert "the sum over K, L;" in " ".join(found.summary().notes)


def test_a_trend_is_known_by_any_name():
    named = fit(f"{COBB_DOUGLAS} + YEARDUM", DATA.assign(YEARDUM=DATA["t"] + 1))
    assert_allclose(named.elasticities()["YEARDUM"], named.params["YEARDUM"], atol=1e-8)
    name = "x7"
    results = fit(f"{COBB_DOUGLAS} + {name}", DATA.assign(**{name: DATA["t"] + 1}))
    with pytest.warns(
        ValueWarning, match=rf"{name} looks like time.*trend='{name}'"
    ) as said:
        found = results.get_elasticities()
    assert said[0].filename == __file__
    assert_allclose(found.estimate[name], results.params[name], atol=1e-8)
    assert results.returns_to_scale().notna().all()  # which the guess does not change


@pytest.mark.parametrize("decimals", [2, 6])
def test_ready_made_products_move_with_their_factors(decimals):
    data = LOGS.assign(k=LOGS["k"] + 8).eval("kk = k**2 / 2\nkn = k * n\ntk = t * k")
    results = fit("y ~ k + n + t + kk + kn + tk", data.round(decimals))
    b, rounded = results.params, data.round(decimals)
    expected = b["k"] + rounded[["k", "n", "t"]] @ b[["kk", "kn", "tk"]].to_numpy()
    found = results.elasticities(logged=True)
    assert list(found) == ["k", "n", "t"]
    assert_allclose(found["k"], expected, atol=1e-7)
    arrays = StochasticFrontier(results.model.endog, results.model.exog).fit()
    with pytest.warns(ValueWarning, match="x3 does not look like a log"):
        assert_allclose(arrays.elasticities(logged=True)["x1"], expected, atol=1e-5)


def test_the_dairy_translog_from_a_rounded_file():
    data, inputs = reference_data("dairy_spain"), ["COWS", "LAND", "LABOR", "FEED"]
    logs = np.log(data[["MILK", *inputs]])
    for place, first in enumerate(inputs):
        for second in inputs[place:]:
            logs[first + second] = logs[first] * logs[second] / (1 + (first == second))
    found = fit(f"MILK ~ {' + '.join(logs.columns[1:])}", logs.round(6))
    expected = fit(f"log(MILK) ~ translog({', '.join(inputs)})", data).returns_to_scale()
    assert_allclose(found.returns_to_scale(logged=True), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("column", "values", "term", "reason"),
    [
        ("m", LOGS.groupby("firm")["k"].transform("mean"), "m", "holds the means"),
        ("m", DATA.groupby("firm")["K"].transform("mean"), "log(m)", "holds the means"),
        ("r", (JOINT["Z"] / JOINT["Y"]).round(5), "log(r)", "looks like a ratio"),
        ("age", 20 + DATA["firm"] % 7 * DATA["count"], "age", "does not look like a log"),
    ],
)
def test_what_is_no_input_is_named_and_left_out(column, values, term, reason):
    data = JOINT.assign(**{column: values})
    results = fit(f"{COBB_DOUGLAS} + {term}", data)
    for each in results, pickle.loads(pickle.dumps(results)):
        match = rf"{column} {reason}.*Roles\(inputs=\['K', 'L'\]"
        with pytest.warns(ValueWarning, match=match):
            found = each.returns_to_scale(logged=True)
        assert_allclose(found, results.params[1:3].sum(), atol=1e-7)


def test_a_response_of_zero_is_left_out_of_the_means():
    data = DATA.assign(Y=1000 * DATA["Y"].mask(DATA.index == "row3", 0))
    results = fit("log(Y + 1) ~ log(K) + log(L) + t", data)
    found = results.get_elasticities()
    expected = results.params["log(K)"] * (1 + 1 / data["Y"].drop("row3")).mean()
    assert_allclose(found.estimate["K"], expected, rtol=1e-7)
    assert np.isfinite(found.std_err).all()
    assert "Y is zero in 1 of the rows" in " ".join(found.summary().notes)
    with pytest.warns(ValueWarning, match="not defined in 2 rows"):
        results.productivity_change("year", "firm")


@pytest.mark.parametrize("days", [0, 200])
@pytest.mark.parametrize("term", ["year", "C(year)", "age"])
def test_dates_keep_the_trend(days, term):
    offset = pd.to_timedelta(np.random.default_rng(0).random(len(DATA)) * days, "D")
    data = DATA.assign(date=pd.to_datetime(DATA["year"].astype(str)) + offset)
    results = fit(f"{COBB_DOUGLAS} + {term}", data.assign(age=data["t"] * 12 + 0.5))
    expected = results.productivity_change("year", "firm")
    assert expected["technical"].abs().max() > 0
    assert_allclose(results.productivity_change("date", "firm"), expected, atol=1e-12)


@pytest.mark.parametrize("term", ["log(L + 1)", "none + log(np.maximum(L, none))"])
def test_an_unused_input_drops_no_firm(term):
    data = DATA.assign(none=1 * (DATA["z"] > 0), L=DATA["L"] * (DATA["z"] <= 0))
    model = PanelFrontier.from_formula(
        f"log(Y) ~ log(K) + {term} + t", data, groups="firm", time="year"
    )
    results = quietly(model.fit)
    assert (results.productivity_change(by="period")["firms"][1:] == 60).all()
    # Between rows of which one lacks the input, its whole effect is accounted for.
    found = results.productivity_change().eval("efficiency + noise")
    unused = data["none"].groupby(data["firm"]).rolling(2).max().to_numpy() == 1
    expected = results.resid.groupby(data["firm"]).diff()
    assert_allclose(found[unused], expected[unused], atol=1e-8)


def changes(values):
    return values.groupby(JOINT["firm"]).diff()


@pytest.mark.parametrize(
    ("formula", "cost"),
    [
        ("log(Y) ~ log(Z/Y) + log(K) + log(L) + t", False),
        ("I(-log(Z)) ~ log(Y/Z) + log(K) + log(L) + t", True),
        ("log(K) ~ log(L/K) + log(Y) + log(Z) + t", True),
        ("I(-log(L)) ~ log(K/L) + log(Y) + log(Z) + t", False),
    ],
)
def test_distance_functions(formula, cost):
    results = fit(formula, JOINT, cost=cost, roles=BOTH)
    # The log distance is linear in the logs and in t, so least squares recovers its slopes.
    logs = np.log(JOINT[["Y", "Z", "K", "L"]]).assign(t=JOINT["t"], constant=1.0)
    distance = -results.resid if cost else results.resid
    slopes = pd.Series(np.linalg.lstsq(logs, distance, rcond=None)[0], logs.columns)
    outputs, inputs = slopes[["Y", "Z"]], slopes[["K", "L"]]
    returns = -inputs.sum() / outputs.sum()
    assert_allclose(results.returns_to_scale(), returns, rtol=1e-7)
    side = outputs if {"Y", "Z"} & set(formula.split("~")[0]) else inputs
    if side is outputs:  # as the data were made
        assert returns == pytest.approx(1, abs=0.1)
    table = results.get_elasticities().summary_frame()
    assert_allclose(
        table["estimate"][slopes.index[:5]], -slopes[:5] / side.sum(), atol=1e-7
    )
    assert (table["wrong_sign"].dropna() == 0).all()
    assert results.regularity()["monotone"].all()
    # A Cobb-Douglas is concave in its inputs, and so never convex in its outputs.
    assert (results.regularity()["curvature"] == (side is inputs)).all()
    found = results.productivity_change("year", "firm")
    growth = changes(logs[outputs.index]) @ (outputs / outputs.sum())
    growth -= changes(logs[inputs.index]) @ (inputs / inputs.sum())
    assert_allclose(found["total"] + found["noise"], growth, atol=1e-7)
    assert_allclose(found["efficiency"] + found["noise"], changes(distance), atol=1e-7)
    assert_allclose(found["technical"].dropna(), -slopes["t"], atol=1e-9)
    guess = fit(formula, JOINT, cost=cost)
    assert guess.roles.equals(results.roles)
    with pytest.raises(ValueError, match=r"both sides.*Roles\(inputs="):
        guess.returns_to_scale()


@pytest.mark.parametrize(("left", "cost"), [("log(K)", False), ("I(-log(K))", True)])
def test_inefficiency_of_the_wrong_sign_is_named(left, cost):
    with pytest.warns(ValueWarning, match=f"wrong sign.*input distance.*cost={not cost}"):
        fit(f"{left} ~ log(L/K) + log(Y) + log(Z) + t", JOINT, cost=cost, roles=BOTH)


def test_a_cost_frontier_with_roles_needs_no_scale_by():
    data = farms(cost=True).assign(W=lambda d: np.exp(d["w"]), Y=lambda d: d["Y"] * d["W"])
    formula, roles = (
        "log(Y/W) ~ log(K) + log(L/W) + t",
        Roles(outputs="K", prices=["L", "W"]),
    )
    declared, guessed = (fit(formula, data, cost=True, roles=r) for r in (roles, None))
    assert guessed.roles.tolist() == ["cost", "price", "output", "price", "trend"]
    assert_allclose(declared.returns_to_scale(), 1 / declared.params["log(K)"], rtol=1e-7)
    assert_allclose(
        declared.productivity_change("year", "firm"),
        guessed.productivity_change("year", "firm", "K"),
    )


def test_roles_outlast_the_data():
    results = fit("y ~ k + n + z", LOGS, roles=Roles(inputs=["k", "n"], logged=True))
    roles, expected = results.roles, results.elasticities()[:2]
    results.remove_data()
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.roles.equals(roles)
    assert_allclose(loaded.elasticities(LOGS[:2]), expected, atol=1e-8)


@pytest.mark.parametrize(
    "name", ["format1/halfnormal", "format2/translog", "format2/stripped"]
)
def test_older_files_guess_their_roles(name):
    loaded = FrontierResults.load(Path(__file__).parents[1] / "released" / f"{name}.pickle")
    assert loaded.roles.iloc[0] == "output"
    assert loaded.roles[["K", "L"]].tolist() == ["input", "input"]


def test_logs_that_are_declared_as_levels_are_doubted():
    with pytest.warns(ValueWarning, match=r"Roles\(\.\.\., logged=True\)"):
        fit("y ~ k + n", LOGS, roles=Roles(inputs=["k", "n"])).returns_to_scale()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": ["K", "z"]}, "'z', which is not in the frontier's formula"),
        ({"inputs": "K", "logged": ["k"]}, "'k', which is not in"),
        ({"inputs": ["K", "region"]}, "as a category"),
        ({"inputs": "K", "outputs": "K"}, "both inputs and outputs"),
        ({"inputs": [1, 2]}, "name of a column"),
        ({"prices": "Y"}, "Y is the response"),
    ],
)
def test_roles_that_cannot_be_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(f"{COBB_DOUGLAS} + region", sigma_u_formula="z", roles=Roles(**options))
