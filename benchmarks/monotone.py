"""The monotone translog of the Spanish dairy farms, in multiples of the free fit's time."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.real import DEFAULT_FOLDER
from benchmarks.timing import in_turns
from sfmdpd import StochasticFrontier

INPUTS = ["COWS", "LAND", "LABOR", "FEED"]
FORMULA = f"log(MILK) ~ translog({', '.join(INPUTS)})"


def tenfold(data: pd.DataFrame) -> pd.DataFrame:
    """Return ten copies of the rows, each moved by about 2%, so that no two are alike."""
    copies = pd.concat(10 * [data[["MILK", *INPUTS]]], ignore_index=True)
    return copies * np.exp(np.random.default_rng(0).normal(0, 0.02, copies.shape))


def main() -> None:
    """Print the times and their ratios. Each fit builds its inequalities afresh."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=DEFAULT_FOLDER)
    data = pd.read_csv(parser.parse_args().folder / "dairy_spain.csv")
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for alpha in (0, 0.3):
            small = StochasticFrontier.from_formula(FORMULA, data, alpha=alpha)
            large = StochasticFrontier.from_formula(FORMULA, tenfold(data), alpha=alpha)
            jobs = [partial(m.fit_constrained, monotone=True) for m in (small, large)]
            free, monotone, more_rows = in_turns([small.fit, *jobs], 15)
            print(
                f"alpha {alpha}: {monotone:.0f} ms, or {monotone / free:.1f} free fits; "
                f"ten times the rows take {more_rows / monotone:.1f} times as long"
            )


if __name__ == "__main__":
    main()
