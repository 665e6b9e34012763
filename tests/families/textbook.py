"""Every family from its definition, by sums over grids. It shares no code with sfmdpd.

``python -m tests.families.textbook`` minimises each loss with scipy, and writes
``textbook.json``, with which ``test_textbook.py`` compares the package. U is half normal,
except in the gamma.
"""

import json
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit, gamma, ndtr

PATH = Path(__file__).with_suffix(".json")


def sample(firms, periods):
    """Return a simulated response for each model. RandomState's stream never changes."""
    rng = np.random.RandomState(3)
    shape, once = (firms, periods), (firms, 1)
    x, noise, draw, coin = rng.normal(size=(4, *shape))
    effect, lasting = rng.normal(size=(2, *once))
    firm, t = np.indices(shape)
    line, v, u, p = 1 + 0.6 * x, 0.15 * noise, 0.5 * np.abs(draw), 0.5 * np.abs(lasting)
    columns = {
        "firm": firm,
        "t": t,
        "x": x,
        "heavy": line + 0.15 * rng.standard_t(4, shape) - u,
        "gamma": line + v - rng.gamma(1.5, 0.4, shape),
        "panel": line + v - p,
        "decay": line + v - p * np.exp(0.2 * (periods - 1 - t)),
        "true": line + 0.3 * effect + v - u,
        "four": line + 0.15 * effect - 1.5 * p + v - u,
        "classes": line + (coin > 0) * (2 + 0.3 * x) + v - u,
        "zero": line + v - 2 * u * (coin > 0),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@cache
def grid(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def normal(e, sigma):
    return np.exp(-0.5 * (e / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def composed(e, sigma_u, sigma_v):
    sigma = np.hypot(sigma_u, sigma_v)
    return 2 * normal(e, sigma) * ndtr(-e * sigma_u / (sigma_v * sigma))


def dpd(alpha, density, integral):
    """Return each observation's loss. `integral` gives ∫ f^(1+alpha) when it is called."""
    if alpha == 0:
        return -np.log(density)
    return integral() - (1 + 1 / alpha) * density**alpha


UNIT, LEVELS, LINE = grid(0, 1, 240), grid(-4, 3, 400), grid(-7, 3, 400)


def in_one_dimension(density, resid, alpha, rule=LINE):
    nodes, weights = rule
    return dpd(alpha, density(resid), lambda: density(nodes) ** (1 + alpha) @ weights)


def student(y, x, alpha, a, b, sigma_u, sigma_v, df):
    u, weights = 8 * sigma_u * UNIT[0], 8 * sigma_u * UNIT[1]
    prior = 2 * normal(u, sigma_u) * weights

    def density(e):
        return stats.t.pdf(e[:, None] + u, df, scale=sigma_v) @ prior

    nodes, steps = grid(-7, 7, 500)  # e = 0.3 sinh(node) reaches the long tails
    rule = 0.3 * np.sinh(nodes), 0.3 * np.cosh(nodes) * steps
    return in_one_dimension(density, (y - a - b * x).ravel(), alpha, rule)


def gamma_u(y, x, alpha, a, b, sigma_u, sigma_v, shape):
    # u = 10 r⁴ smooths the density at zero.
    u, weights = 10 * UNIT[0] ** 4, 40 * UNIT[0] ** 3 * UNIT[1]
    prior = u ** (shape - 1) * np.exp(-u / sigma_u) / (gamma(shape) * sigma_u**shape)

    def density(e):
        return normal(e[:, None] + u, sigma_v) @ (prior * weights)

    return in_one_dimension(density, (y - a - b * x).ravel(), alpha)


def panel(y, x, alpha, a, b, sigma_u, sigma_v, eta=0.0):
    periods = y.shape[1]
    h = np.exp(eta * np.arange(periods)[::-1])
    u, weights = 8 * sigma_u * UNIT[0], 8 * sigma_u * UNIT[1]
    noise = (y - a - b * x)[:, :, None] + h[:, None] * u
    density = normal(noise, sigma_v).prod(axis=1) @ (2 * normal(u, sigma_u) * weights)
    power = alpha * np.sqrt(3 / (periods + 2))

    def integral():
        # Along h the residuals are a composed error, and across it they are normal.
        nodes, steps = grid(-14, 2, 800)
        along = composed(nodes, np.linalg.norm(h) * sigma_u, sigma_v) ** (1 + power) @ steps
        across = normal(nodes, sigma_v) ** (1 + power) @ steps
        return along * across ** (periods - 1)

    return dpd(power, density, integral)


def over_levels(resid, prior, sigma_u, sigma_v):
    rows = composed(resid[..., None] - LEVELS[0], sigma_u, sigma_v)
    return rows.prod(axis=1) @ (prior * LEVELS[1])


def random_effects(y, x, alpha, a, b, sigma_u, sigma_v, sigma_w, sigma_p=0.0):
    assert alpha == 0
    prior = composed(LEVELS[0], sigma_p, sigma_w)
    return -np.log(over_levels(y - a - b * x, prior, sigma_u, sigma_v))


def fixed_effects(y, x, alpha, b, sigma_u, sigma_v):
    """Three periods leave two contrasts, whose plane a grid can cover."""
    assert y.shape[1] == 3
    power = alpha * np.sqrt(3 / 4)

    def density(resid):
        within = resid - resid.mean(axis=1, keepdims=True)
        return over_levels(within, np.sqrt(3), sigma_u, sigma_v)

    def integral():
        # Over the gaps of two rows from the third, whose area is √3 times the contrasts'
        gaps, steps = grid(-3.5, 3.5, 400)
        rows = composed(gaps[:, None] - LEVELS[0], sigma_u, sigma_v)
        third = np.sqrt(3) * composed(-LEVELS[0], sigma_u, sigma_v) * LEVELS[1]
        on_plane = (rows * third) @ rows.T
        return steps @ on_plane ** (1 + power) @ steps / np.sqrt(3)

    return dpd(power, density(y - b * x), integral)


def classes(y, x, alpha, a1, b1, u1, v1, a2, b2, u2, v2, logit):
    x, share = x.reshape(-1, 1), expit(logit)

    def density(values):
        first = composed(values - a1 - b1 * x, u1, v1)
        return share * first + (1 - share) * composed(values - a2 - b2 * x, u2, v2)

    nodes, weights = grid(-5, 8, 600)
    found = density(y.reshape(-1, 1))[:, 0]
    return dpd(alpha, found, lambda: density(nodes) ** (1 + alpha) @ weights)


def zero(y, x, alpha, a, b, sigma_u, sigma_v, logit):
    share = expit(logit)

    def density(e):
        return share * normal(e, sigma_v) + (1 - share) * composed(e, sigma_u, sigma_v)

    return in_one_dimension(density, (y - a - b * x).ravel(), alpha)


class Model(NamedTuple):
    losses: object
    response: str
    size: tuple  # firms and periods
    truth: list  # where the search starts, in the order of the package's parameters
    alphas: tuple = (0, 0.3)


MODELS = {
    "t": Model(student, "heavy", (500, 1), [1, 0.6, 0.5, 0.15, 4]),
    "gamma": Model(gamma_u, "gamma", (500, 1), [1, 0.6, 0.4, 0.15, 1.5]),
    "panel": Model(panel, "panel", (60, 5), [1, 0.6, 0.5, 0.15]),
    "decay": Model(panel, "decay", (60, 5), [1, 0.6, 0.5, 0.15, 0.2]),
    "random": Model(random_effects, "true", (60, 5), [1, 0.6, 0.5, 0.15, 0.3], (0,)),
    "four": Model(random_effects, "four", (120, 4), [1, 0.6, 0.5, 0.15, 0.15, 0.75], (0,)),
    "fixed": Model(fixed_effects, "true", (300, 3), [0.6, 0.5, 0.15]),
    "classes": Model(
        classes, "classes", (400, 1), [3, 0.9, 0.5, 0.15, 1, 0.6, 0.5, 0.15, 0]
    ),
    "zero": Model(zero, "zero", (400, 1), [1, 0.6, 1.0, 0.15, 0]),
}


def slopes(function, point, step=1e-4):
    """Return central differences, along a last axis."""
    shifts = step * np.maximum(np.abs(point), 0.1) * np.eye(len(point))
    rises = [(function(point + s) - function(point - s)) / (2 * s.sum()) for s in shifts]
    return np.stack(rises, axis=-1)


def estimate(model, alpha):
    """Return the minimum nearest the truth, with its sandwich errors."""
    data = sample(*model.size)
    y, x = (data[name].to_numpy().reshape(model.size) for name in (model.response, "x"))

    def losses(params):
        return model.losses(y, x, alpha, *params)

    def mean(params):
        return losses(params).mean()

    gradient = partial(slopes, mean)
    found = optimize.minimize(mean, model.truth, method="Nelder-Mead").x
    for _ in range(6):  # Newton's steps finish it.
        hessian = slopes(gradient, found, 1e-3)
        found = found - np.linalg.solve(hessian, gradient(found))
    assert np.abs(gradient(found)).max() < 1e-6
    influence = np.linalg.solve(hessian, slopes(losses, found).T)
    bse = np.sqrt((influence**2).sum(axis=1)) / influence.shape[1]
    return {"params": found.tolist(), "bse": bse.tolist(), "mean_loss": mean(found)}


if __name__ == "__main__":
    rows = [
        json.dumps({"model": name, "alpha": alpha} | estimate(model, alpha))
        for name, model in MODELS.items()
        for alpha in model.alphas
    ]
    PATH.write_text("[\n" + ",\n".join(rows) + "\n]\n")
