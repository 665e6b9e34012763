"""Errors with instruments and with selection on spoilt rows, and selection's speed."""

import argparse
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.two_step_samples import (
    ENDOGENOUS,
    SELECTED,
    SELECTION,
    endogenous,
    selected,
)
from sfmdpd import StochasticFrontier

SHARE = 0.02  # of the rows that are spoilt


def fit(formula: str, data: pd.DataFrame, **options: object) -> pd.Series:
    """Return the estimates."""
    return StochasticFrontier.from_formula(formula, data, **options).fit().params  # type: ignore[arg-type]


def spoilt(data: pd.DataFrame, column: str | None, shift: float) -> pd.DataFrame:
    """Return the sample with its first rows shifted in one column."""
    if column is None:
        return data
    return data.assign(**{column: data[column] + shift * (data.index < SHARE * len(data))})


def error(estimates: list[pd.Series], truth: pd.Series) -> pd.Series:
    """Return 1,000 times the root mean squared error."""
    return 1000 * ((pd.DataFrame(estimates)[truth.index] - truth) ** 2).mean() ** 0.5


def with_instruments(nrep: int) -> None:
    """Print the errors of q's slope and of σu, with 2% of one column raised by 7."""
    truth = pd.Series({"q": 0.5, "sigma_u": 0.4})
    samples = [endogenous(np.random.default_rng(seed)) for seed in range(nrep)]
    methods = {
        "alpha 0.3, no instrument": {},
        "alpha 0": {"instruments": "q ~ z", "alpha": 0},
        "alpha 0.3": {"instruments": "q ~ z"},
    }
    table = {
        (name, column or "nothing"): error(
            [fit(ENDOGENOUS, spoilt(data, column, 7), **options) for data in samples], truth
        )
        for name, options in methods.items()
        for column in (None, "y", "q", "z")
    }
    print(pd.DataFrame(table).T.round(0))


def with_selection(nrep: int) -> None:
    """Print the errors at rho = 0.7, with 2% of y lowered by 5."""
    names = ["Intercept", "x1", "x2", "sigma_u", "sigma_v", "rho"]
    truth = pd.Series([1, 0.5, 0.3, 0.6, 0.3, 0.7], names)
    samples = [selected(np.random.default_rng(seed)) for seed in range(nrep)]
    table = {}
    for alpha in 0, 0.3:
        estimate = partial(fit, SELECTED, selection=SELECTION, alpha=alpha)
        for column in None, "y":
            estimates = [estimate(spoilt(data, column, -5)) for data in samples]
            table[f"alpha {alpha}", column or "nothing"] = error(estimates, truth)
    print(pd.DataFrame(table).T.round(0))


def seconds(data: pd.DataFrame, **options: object) -> float:
    """Return the least processor time of three fits."""
    times = []
    for _ in range(3):
        started = time.process_time()
        fit(SELECTED, data, **options)
        times.append(time.process_time() - started)
    return min(times)


def speed() -> None:
    """Print the time of a fit with selection, in plain robust fits, and its memory."""
    for rows in 2000, 20_000, 100_000:
        data = selected(np.random.default_rng(0), rows)
        plain = seconds(data)
        for alpha in 0, 0.3:
            taken = seconds(data, selection=SELECTION, alpha=alpha)
            tracemalloc.start()
            fit(SELECTED, data, selection=SELECTION, alpha=alpha)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(
                f"{rows} rows, alpha {alpha}: {taken:.2f} s, "
                f"{taken / plain:.0f} plain fits, {peak:.0f} MB"
            )


def main() -> None:
    """Print the three tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=40)
    nrep = parser.parse_args().nrep
    warnings.simplefilter("ignore")
    with_instruments(nrep)
    with_selection(nrep)
    speed()


if __name__ == "__main__":
    main()
