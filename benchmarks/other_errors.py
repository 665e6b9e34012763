"""Student t noise and the gamma: their cost, and their accuracy beside the DPD's."""

import argparse
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import real
from benchmarks.calibration.designs import FORMULA, farms
from benchmarks.timing import in_turns
from sfmdpd import StochasticFrontier

KINDS = {"plain": {}, "t": {"noise": "t"}, "gamma": {"inefficiency": "gamma"}}
SAMPLES = {"clean": {}, "2% outliers": {"outliers": 0.02}, "t noise, 3 df": {"uneven": 3}}
ROWS = 500
FAR_ROWS = 10  # those whose noise is largest


def fit(formula: str, data: pd.DataFrame, options: dict[str, object]) -> object:
    """Return a fit, made from the start."""
    return StochasticFrontier.from_formula(formula, data, **options).fit()


def speed(folder: Path) -> None:
    """Print the time of a robust fit in plain ones, and what ten times the rows cost."""
    dairy = real.arguments("dairy_spain", folder)
    jobs = [partial(fit, dairy["formula"], dairy["data"], kind) for kind in KINDS.values()]
    times = in_turns(jobs, 7)
    for name, ratio in zip(KINDS, times / times[0], strict=True):
        print(f"{name}, on dairy_spain: {ratio:.1f} plain fits")
    sizes = [farms(np.random.default_rng(0), rows, uneven=5) for rows in (5000, 50_000)]
    for name, options in KINDS.items():
        jobs = [partial(fit, FORMULA, data, options) for data in sizes]
        times, peaks = in_turns(jobs, 3), []
        for job in jobs:
            tracemalloc.start()
            job()
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        growth = f"time {times[1] / times[0]:.1f}, memory {peaks[1] / peaks[0]:.1f}"
        print(f"{name}, ten times the rows: {growth}")


def errors(data: pd.DataFrame, options: dict[str, object]) -> dict[str, float]:
    """Return the squared errors of a slope, of the scores, and of the far rows' scores."""
    results = fit(FORMULA, data, options)
    frontier = 1 + 0.4 * np.log(data["K"]) + 0.5 * np.log(data["L"])
    noise = np.log(data["Y"]) - frontier + data["u"]
    squares = (results.efficiency() - np.exp(-data["u"])) ** 2
    return {
        "slope": (results.params["log(K)"] - 0.4) ** 2,
        "scores": squares.mean(),
        "far rows": squares[noise.abs().nlargest(FAR_ROWS).index].mean(),
    }


def accuracy(nrep: int) -> None:
    """Print root mean squared errors. U is half normal."""
    found = {}
    for sample, settings in SAMPLES.items():
        sets = [farms(np.random.default_rng(i), ROWS, **settings) for i in range(nrep)]
        for name, options in KINDS.items():
            for alpha in 0, 0.3:
                squares = [errors(data, options | {"alpha": alpha}) for data in sets]
                found[sample, name, alpha] = np.sqrt(pd.DataFrame(squares).mean())
    print(pd.DataFrame(found).T.round(3))


def main() -> None:
    """Run both parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=100)
    parser.add_argument("--data", type=Path, default=real.DEFAULT_FOLDER)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    speed(arguments.data)
    accuracy(arguments.nrep)


if __name__ == "__main__":
    main()
