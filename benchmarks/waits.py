"""The slowest usual calls, in processor seconds and peak memory, beside another checkout.

Each call runs in a process of its own, so that it finds no table already made.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import truncnorm

from benchmarks import real
from sfmdpd import LatentClassFrontier, PanelFrontier, TrueEffectsFrontier
from sfmdpd.models.base import FrontierModel

# A call that wants more than this many bytes fails, and does not take the machine with it.
MEMORY_CAP = 6 * 10**9
RAILWAYS = (
    "LNCT ~ LNQ2 + LNQ3 + LNNET + LNPK + LNPL + LNSTOP + NARROW_T + RACK + TUNNEL + YEAR"
)
BANKS = "log(TC) ~ translog(Y1, Y2, W1, W2)"


def firms_of(sizes: list[int]) -> pd.DataFrame:
    """Return a simulated panel with true random effects, and firms of the given lengths."""
    rng = np.random.default_rng(0)
    firm = np.repeat(range(len(sizes)), sizes)
    x1, x2, noise, shortfall = rng.normal(size=(4, len(firm)))
    level = rng.normal(0, 0.3, len(sizes))[firm]
    y = 1 + 0.4 * x1 + 0.5 * x2 + level + 0.2 * noise - 0.4 * np.abs(shortfall)
    return pd.DataFrame({"firm": firm, "x1": x1, "x2": x2, "y": y})


def provinces(periods: int, seed: int) -> pd.DataFrame:
    """Return 30 simulated firms whose z hardly vary, one of them with a z2 far out."""
    rng = np.random.default_rng(seed)
    firm = np.repeat(range(30), periods)
    lasting = 0.5 * rng.normal(size=(2, 30))
    lasting[1, 0] = 8.0
    z1, z2 = lasting[:, firm] + rng.normal(0, 0.1, (2, len(firm)))
    x1, x2 = rng.normal(size=(2, 30))[:, firm] + rng.normal(0, 0.3, (2, len(firm)))
    mu = 0.25 - 0.25 * z1 + 0.15 * z2
    u = truncnorm.ppf(rng.random(len(firm)), -mu / 0.06, np.inf, mu, 0.06)
    error = rng.normal(0, 0.6, 30)[firm] + rng.normal(0, 0.04, len(firm)) - u
    y = 1 + 0.4 * x1 + 0.5 * x2 + error
    return pd.DataFrame({"firm": firm, "x1": x1, "x2": x2, "z1": z1, "z2": z2, "y": y})


def world(folder: Path, alpha: float) -> FrontierModel:
    """Return four components on the countries."""
    data = pd.read_csv(folder / "worldprod.csv")
    return TrueEffectsFrontier.from_formula(
        "log(y) ~ log(k) + log(l) + yr",
        data,
        groups="country",
        persistent=True,
        alpha=alpha,
    )


def railways(folder: Path) -> FrontierModel:
    """Return four components on the railways, with all their regressors."""
    arguments = real.arguments("railways_swiss", folder) | {"formula": RAILWAYS}
    return TrueEffectsFrontier.from_formula(**arguments, persistent=True)


def with_mu(data: pd.DataFrame, alpha: float = 0.3) -> FrontierModel:
    """Return true random effects with two determinants of mu."""
    options = {"inefficiency": "truncnormal", "mu_formula": "z1 + z2", "alpha": alpha}
    return TrueEffectsFrontier.from_formula("y ~ x1 + x2", data, groups="firm", **options)


def banks(folder: Path) -> FrontierModel:
    """Return a truncated normal with logistic decay and determinants of both scales."""
    arguments = real.arguments("banks00_07", folder) | {"formula": BANKS}
    data = arguments["data"]
    data["size"] = np.log(data["TA"]).groupby(data["id"]).transform("mean")
    return PanelFrontier.from_formula(
        **arguments,
        inefficiency="truncnormal",
        decay="logistic",
        sigma_u_formula="size",
        sigma_v_formula="ER + LA",
        alpha=0,
    )


def dairy_classes(folder: Path) -> FrontierModel:
    """Return four latent classes of the Spanish dairy farms."""
    arguments = real.arguments("dairy_spain", folder)
    return LatentClassFrontier.from_formula(
        arguments["formula"], arguments["data"], classes=4
    )


def usual(kind: type, name: str, folder: Path) -> FrontierModel:
    """Return a real panel's usual model."""
    return kind.from_formula(**real.arguments(name, folder))


def long_firms(sizes: list[int]) -> FrontierModel:
    """Return true random effects for firms of the given lengths."""
    return TrueEffectsFrontier.from_formula("y ~ x1 + x2", firms_of(sizes), groups="firm")


# Each case's model, given the folder of data, and its number of bootstrap replicates
CASES: dict[str, tuple[Callable, int]] = {
    "world": (partial(world, alpha=0.3), 0),
    "world-ml": (partial(world, alpha=0), 0),
    "railways": (railways, 0),
    "mu": (lambda _: with_mu(provinces(10, 8)), 0),  # the slowest of the first ten seeds
    "banks": (banks, 0),
    "classes": (dairy_classes, 0),
    "rice-bootstrap": (partial(usual, TrueEffectsFrontier, "rice_philippines"), 100),
    "railways-bootstrap": (partial(usual, PanelFrontier, "railways_swiss"), 500),
    "200-rows": (lambda _: long_firms([200] * 10), 0),
    "1-to-140-rows": (lambda _: long_firms(list(range(1, 141))), 0),
    "1000-rows": (lambda _: long_firms([1000] * 10), 0),
}


def measure(case: str, folder: Path) -> str:
    """Run one case in this process, and describe its cost and its answer."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    warnings.simplefilter("ignore")
    build, replicates = CASES[case]
    started = time.process_time()
    try:
        results = build(folder).fit()
        results.cov_params()
        if replicates:
            results.bootstrap(replicates, rng=0, progress=False)
    except MemoryError:
        return "out of memory"
    seconds = time.process_time() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # as on Linux
    answer = f"objective {results.objective:.6f}, boundary {results.boundary}"
    return f"{seconds:5.1f} s {megabytes:5.0f} MB  {answer}"


def in_checkout(checkout: Path, case: str, folder: Path) -> str:
    """Run one case in a new process, on one thread, with the package of a checkout."""
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment = os.environ | threads | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, __file__, "--here", "--data", str(folder), case]
    return subprocess.check_output(command, env=environment, text=True).strip("\n")


def main() -> None:
    """Print the table of slow calls on the page on speed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--beside", type=Path, help="a checkout of another version")
    parser.add_argument("--here", action="store_true", help="start no new process")
    parser.add_argument("--data", type=Path, default=real.DEFAULT_FOLDER)
    options = parser.parse_args()
    checkouts = {"this": Path(__file__).parents[1], "other": options.beside}
    for case in options.cases:
        if options.here:
            print(measure(case, options.data))
            continue
        for label, checkout in checkouts.items():
            if checkout is not None:
                found = in_checkout(checkout, case, options.data)
                print(f"{case:19}{label:6}{found}", flush=True)


if __name__ == "__main__":
    main()
