"""Simulated farms. Every case's data has their columns, with log(Y) as its response."""

import numpy as np
import pandas as pd

from tests.helpers import draw_u

COBB_DOUGLAS = "log(Y) ~ log(K) + log(L)"


def frontier(data):
    return 1 + 0.6 * np.log(data["K"]) + 0.4 * np.log(data["L"])


def with_error(data, error):
    """Return the same farms, with this distance from the frontier."""
    return data.assign(Y=np.exp(frontier(data) + error))


def farms(
    firms=40,
    periods=4,
    seed=0,
    *,
    u="halfnormal",
    sigma_u=0.5,
    sigma_v=0.15,
    sigma_w=0.0,
    sigma_p=0.0,
    lasting=False,
    eta=0.0,
    delta=0.0,
    cost=False,
    ragged=False,
    df=None,
):
    """Return farms whose U is drawn for each row, or if `lasting` for each firm.

    U is scaled by exp(eta (T - t) + delta z). Nothing depends on ``w``, ``region``, the
    clusters ``village`` or ``count``, a whole number for each firm that can weight it.
    """
    rng = np.random.default_rng(seed)
    firm, t = np.arange(firms).repeat(periods), np.tile(np.arange(periods), firms)
    capital, labour, z, w, noise = rng.normal(size=(5, len(t)))
    draws = (
        rng.gamma(0.3, sigma_u, len(t)) if u == "gamma" else draw_u(u, rng, len(t), sigma_u)
    )
    shortfall = (draws[firm] if lasting else draws) * np.exp(eta * (t[-1] - t) + delta * z)
    effect, persistent = rng.normal(size=(2, firms))[:, firm]
    shortfall = shortfall + sigma_w * effect + sigma_p * np.abs(persistent)
    if df:
        noise = noise / np.sqrt(rng.chisquare(df, len(t)) / df)
    columns = {
        "K": np.exp(capital),
        "L": np.exp(labour),
        "z": z,
        "w": w,
        "firm": firm,
        "year": 2001 + t,
        "t": t,
        "village": firm // 2,
        "region": np.array(["north", "south", "west"])[firm % 3],
        "count": 1 + firm % 4,
    }
    data = pd.DataFrame(columns, [f"row{i}" for i in range(len(t))])
    data = with_error(data, sigma_v * noise + (shortfall if cost else -shortfall))
    return data[t >= firm % periods] if ragged else data


def bent():
    """Return farms whose output falls with L, where L is large."""
    data = farms()
    return data.assign(Y=data["Y"] * np.exp(-0.12 * np.log(data["L"]) ** 2))


def with_chosen_capital(make):
    """Return farms whose K moves with their noise, and with the instruments w and z."""
    data = make()
    shock = np.log(data["K"]) / 2
    error = np.log(data["Y"]) - frontier(data) + 0.3 * shock
    return with_error(data.assign(K=np.exp(shock + data["w"] + data["z"] / 2)), error)


def adopters(cost=False, **settings):
    """Return the farms that w selects, by a shock that their noise shares."""
    data = farms(100, cost=cost, **settings)
    shock = np.random.default_rng(1).normal(size=len(data))
    error = np.log(data["Y"]) - frontier(data) + 0.15 * shock
    return with_error(data, error)[data["w"] + shock > 0].assign(adopts=1)


def with_the_others(adopted):
    """Return adopters, and then as many farms that are not: their mirror images in w."""
    return pd.concat([adopted, adopted.assign(w=-adopted["w"], adopts=0, Y=np.nan)])


def no_level():
    """Return farms whose inefficiency is linear in z, so that nothing shows its level."""
    data = farms(sigma_u=1e-9, sigma_v=0.1)
    return data.assign(Y=data["Y"] * np.exp(-0.2 * data["z"]))


def with_slips(make):
    """Return a sample in which two outputs are typed ten times too large."""
    data = make()
    return data.assign(
        Y=data["Y"].where(~data.index.isin(data.index[[8, 75]]), 10 * data["Y"])
    )


def alike(sigma_u=1e-9):
    """Return farms that differ less than their noise alone would make them."""
    data = farms(sigma_u=sigma_u)
    error = np.log(data["Y"]) - frontier(data)
    return with_error(data, error - 0.8 * error.groupby(data["firm"]).transform("mean"))


def two_classes(cost=False, lean=1):
    """Return farms of which some 35% have another frontier, the more often the higher z.

    With a `lean` of -1 their residuals lean the wrong way.
    """
    data, rng = farms(80), np.random.default_rng(2)
    second = rng.logistic(size=len(data)) + data["z"] > 0.75
    noise, draws = rng.normal(size=(2, len(data)))
    error = 0.16 * noise - 0.35 * np.abs(draws) * np.where(second, lean, 1)
    gap = second * (1.2 - 0.4 * np.log(data["K"]))
    return with_error(data, gap + (-error if cost else error))


def some_efficient():
    """Return farms of which half have no inefficiency, the more often the higher z."""
    data, rng = farms(80), np.random.default_rng(1)
    short = rng.logistic(size=len(data)) > data["z"]
    noise, draws = rng.normal(size=(2, len(data)))
    return with_error(data, 0.12 * noise - 0.6 * np.abs(draws) * short)
