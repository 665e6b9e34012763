"""How often intervals cover, and tests reject, in simulated samples."""

import argparse
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from sfmdpd import BoundaryWarning, StochasticFrontier
from sfmdpd._replicate import Repetition
from sfmdpd.simulation import Design

DISTRIBUTIONS = {"halfnormal": 0.0, "exponential": 0.0, "truncnormal": 0.5}  # and mu


def covered(
    design: Design, alpha: float, count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return whether each interval covers. One that does not exist does not cover."""
    truth = {
        "Intercept": 5,
        "x1": 5,
        "x2": 5,
        "mu": design.mu,
        "sigma_u": 1,
        "sigma_v": 0.5,
    }
    rows = []
    for _ in range(count):
        model = StochasticFrontier.from_formula(
            "y ~ x1 + x2", design.sample(rng), alpha=alpha, inefficiency=design.inefficiency
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = model.fit()
        ends = results.conf_int().iterrows()
        row = {name: low <= truth[name] <= high for name, (low, high) in ends}
        rows.append(row | {"boundary": results.boundary is not None})
    return pd.DataFrame(rows)


def profiled(nobs: int, alpha: float, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return how intervals do on the article's clean design, and what they cost."""
    rows, truth = [], np.array([5, 5, 1, 0.75**0.5])
    warnings.simplefilter("ignore", BoundaryWarning)
    for _ in range(count):
        model = StochasticFrontier.from_formula(
            "y ~ x", Design(nobs=nobs).sample(rng), alpha=alpha
        )
        started, results = time.perf_counter(), model.fit()
        usual, fitted = results.conf_int().loc["sigma_u"], time.perf_counter()
        ends = results.conf_int(method="profile")
        row = {"fit": fitted - started, "table": time.perf_counter() - fitted}
        row |= 100.0 * ((ends[0] <= truth) & (truth <= ends[1]))
        row["usual sigma_u"] = 100.0 * (usual[0] <= 1 <= usual[1])
        rows.append(row | {"width": ends.loc["sigma_u"].diff().iloc[1]})
    return pd.DataFrame(rows)


def rejections(outliers: int, count: int, rng: np.random.Generator) -> list[bool]:
    """Return whether compare_lr_test rejects a true Cobb-Douglas at 5%, in 300 rows."""
    warnings.simplefilter("ignore")
    found = []
    for _ in range(count):
        capital, labour, noise, draw = rng.normal(size=(4, 300))
        y = 1 + 0.4 * capital + 0.6 * labour + 0.2 * noise - 0.4 * np.abs(draw)
        y[:outliers] -= rng.uniform(2, 5, outliers)
        data = np.exp(pd.DataFrame({"Y": y, "K": capital, "L": labour}))
        large, small = (
            StochasticFrontier.from_formula(formula, data).fit()
            for formula in ("log(Y) ~ translog(K, L)", "log(Y/L) ~ log(K/L)")
        )
        found.append(large.compare_lr_test(small).pvalue < 0.05)
    return found


def main() -> None:
    """Print the tables of the page on accuracy."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=1000)
    run = partial(Repetition(parser.parse_args().nrep, rng=0, n_jobs=-1).run, batch=50)
    sandwich, profile = {}, {}
    for (distribution, mu), alpha in product(DISTRIBUTIONS.items(), (0.0, 0.3)):
        design = Design(
            nobs=2000, beta=(5, 5, 5), sigma2_v=0.25, mu=mu, inefficiency=distribution
        )
        batches = run(partial(covered, design, alpha), label=distribution)
        sandwich[distribution, alpha] = 100 * pd.concat(batches).mean()
    print(pd.DataFrame(sandwich).T.round(1).to_string())
    for case in product((100, 500), (0.0, 0.3)):
        means = pd.concat(run(partial(profiled, *case), label="profile")).mean(skipna=False)
        means["table / fit"] = means.pop("table") / means.pop("fit")
        profile[case] = means
    print(f"\nProfile intervals\n{pd.DataFrame(profile).T.round(2).to_string()}")
    for outliers in (0, 9):
        size = np.concatenate(run(partial(rejections, outliers), label="test")).mean()
        print(f"Size of compare_lr_test at 5%, {outliers} low outliers: {size:.1%}")


if __name__ == "__main__":
    main()
