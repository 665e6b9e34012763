"""Panels: error and coverage under six kinds of damage, and the search's misses."""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks import real
from benchmarks.timing import in_turns
from sfmdpd import PanelFrontier, select_alpha
from sfmdpd._replicate import Repetition
from tests.helpers import DISTRIBUTIONS, PANEL, panel

TRUTH = np.array([1, 0.4, 0.5, 0.4, 0.2])
# What is spoilt, which column, and by how much
DAMAGE = {
    "clean": ("rows", "y", 0.0),
    "2% of rows: y + 1.2": ("rows", "y", 1.2),
    "2% of rows: y - 7": ("rows", "y", -7.0),
    "2% of rows: x1 + 7": ("rows", "x1", 7.0),
    "3 firms: y + 1.5": ("firms", "y", 1.5),
    "3 firms: y - 2.5": ("firms", "y", -2.5),
}
MODELS = {
    "time-invariant": {},
    "decay": {"decay": True},
    "fixed effects": {"scaling_formula": "z", "fixed_effects": True},
}


def spoilt(
    damage: str, rng: np.random.Generator, firms: int = 100, **options: float
) -> pd.DataFrame:
    """Return a simulated panel of 8 periods with one kind of damage."""
    data, (unit, column, change) = panel(firms, 8, rng, **options), DAMAGE[damage]
    rows = rng.choice(data.index, round(0.02 * len(data)), replace=False)
    data.loc[rows if unit == "rows" else data["firm"] < 3, column] += change
    return data


def trial(damage: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return each estimator's squared errors, and whether its intervals cover."""
    warnings.simplefilter("ignore")
    rows = []
    for _ in range(count):
        model = PanelFrontier.from_formula(PANEL, spoilt(damage, rng), groups="firm")
        fits = {"0": model.with_alpha(0).fit(), "0.3": model.fit()}
        for alpha, results in (fits | {"chosen": select_alpha(model).results}).items():
            error = results.params - TRUTH
            covered = 100.0 * (error.abs() < 1.96 * results.bse)
            rows += [{"what": "error", "alpha": alpha, **error**2}]
            rows += [{"what": "coverage", "alpha": alpha, **covered}]
    return pd.DataFrame(rows).assign(damage=damage)


def _lowest_from_random_starts(model: PanelFrontier, rng: np.random.Generator) -> float:
    """Return the lowest regular minimum that 20 random starts reach."""
    lowest, size = np.inf, model.exog.shape[1]
    for _ in range(20):
        rows = rng.choice(model.nobs, 3 * size + 3, replace=False)
        start = pd.Series(rng.normal(0, 0.3, model.nparams), model.exog_names)
        start.iloc[:size] = np.linalg.lstsq(
            model.exog[rows], model.endog[rows], rcond=None
        )[0]
        start[["sigma_u", "sigma_v"]] = np.exp(rng.normal(-1, 0.7, 2))
        try:
            results = model.fit(start, search=False)
        except ValueError:  # a collapse
            continue
        if results.converged and results.boundary != "sigma_v":
            lowest = min(lowest, results.objective)
    return lowest


def misses(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return whether random starts beat the search, on unbalanced panels of 40 firms."""
    warnings.simplefilter("ignore")
    rows = []
    for damage, name, _ in product(DAMAGE, MODELS, range(count)):
        slopes = {"eta": 0.1 * (name == "decay"), "delta": 0.5 * (name == "fixed effects")}
        data = spoilt(damage, rng, 40, **slopes).sample(frac=0.7, random_state=rng)
        options = {"inefficiency": str(rng.choice(DISTRIBUTIONS)), **MODELS[name]}
        model = PanelFrontier.from_formula(PANEL, data, groups="firm", time="t", **options)
        missed = _lowest_from_random_starts(model, rng) < model.fit().objective - 1e-6
        rows.append({"model": name, "missed": missed})
    return pd.DataFrame(rows)


def ridge() -> None:
    """Time the truncated normal with decay against the half normal, on the real panels."""
    for name, arguments in real.panels():
        trend = f"{arguments['formula']} + center({arguments['time']})"
        for formula in (arguments["formula"], trend)[
            : 1 + (name in ("banks00_07", "usmanuf"))
        ]:
            ratios = []
            for alpha in 0, 0.3:
                options = arguments | {"formula": formula, "decay": True, "alpha": alpha}
                models = [
                    PanelFrontier.from_formula(**options, inefficiency=u)
                    for u in ("halfnormal", "truncnormal")
                ]
                half, truncated = in_turns([model.fit for model in models], 3)
                ratios.append(f"{truncated / half:.1f}")
            print(name, "with a trend" * (formula is trend), "at alpha 0 and 0.3:", *ratios)


def main() -> None:
    """Print the tables of the page on panels."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=200)
    parser.add_argument("--searches", type=int, default=6, help="samples of each case")
    parser.add_argument("--ridge", action="store_true", help="time the truncated normal")
    options, repeat = parser.parse_args(), partial(Repetition, rng=0, n_jobs=-1)
    if options.ridge:
        warnings.simplefilter("ignore")
        return ridge()
    trials = [repeat(options.nrep).run(partial(trial, damage), 25) for damage in DAMAGE]
    table = pd.concat(frame for batches in trials for frame in batches)
    means = table.groupby(["what", "damage", "alpha"], sort=False).mean()
    print("Root mean squared error x 1,000")
    print((1000 * np.sqrt(means.loc["error"])).round().astype(int).to_string())
    print(f"Coverage at 95%\n{means.loc['coverage'].round().astype(int).to_string()}")
    if options.searches:
        found = pd.concat(repeat(options.searches).run(misses, 1))
        print(found.groupby("model").agg(["sum", "count"]))


if __name__ == "__main__":
    main()
