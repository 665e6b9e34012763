"""Simulated samples with an endogenous input, or whose rows choose themselves."""

import numpy as np
import pandas as pd

ENDOGENOUS = "y ~ x + q"
SELECTED = "y ~ x1 + x2"
SELECTION = "d ~ z1 + z2"


def endogenous(
    rng: np.random.Generator,
    firms: int = 1000,
    periods: int = 1,
    *,
    control: float = 0.3,
    lasting: bool = False,
    sigma_w: float = 0.0,
) -> pd.DataFrame:
    """Return y = 1 + 0.4x + 0.5q + control ε + V - U, where q = 0.5x + 0.6z + ε.

    `spare` is an instrument with no effect. U has the scale 0.4, and V has 0.15.
    """
    firm = np.arange(firms).repeat(periods)
    x, z, spare, noise, shock, draws = rng.normal(size=(6, len(firm)))
    q = 0.5 * x + 0.6 * z + 0.7 * shock
    u = 0.4 * np.abs(draws[firm] if lasting else draws)
    level = 1 + sigma_w * rng.normal(size=firms)[firm]
    y = level + 0.4 * x + 0.5 * q + control * 0.7 * shock + 0.15 * noise - u
    time = np.tile(np.arange(periods), firms)
    columns = {"y": y, "x": x, "q": q, "z": z, "spare": spare, "u": u}
    return pd.DataFrame(columns | {"firm": firm, "t": time})


def selected(
    rng: np.random.Generator, rows: int = 2000, rho: float = 0.7, exponential: bool = False
) -> pd.DataFrame:
    """Return y = 1 + 0.5 x1 + 0.3 x2 + V - U, seen where 0.3 + z1 - 0.5 z2 + W > 0.

    W has the correlation `rho` with V. U has the scale 0.6, and V has 0.3.
    """
    x1, x2, z1, z2, shock, noise, draws = rng.normal(size=(7, rows))
    u = 0.6 * (rng.exponential(size=rows) if exponential else np.abs(draws))
    v = 0.3 * (rho * shock + np.sqrt(1 - rho**2) * noise)
    seen = 0.3 + z1 - 0.5 * z2 + shock > 0
    y = np.where(seen, 1 + 0.5 * x1 + 0.3 * x2 + v - u, np.nan)
    columns = {"y": y, "x1": x1, "x2": x2, "z1": z1, "z2": z2, "u": u}
    return pd.DataFrame(columns | {"d": seen.astype(int)})
