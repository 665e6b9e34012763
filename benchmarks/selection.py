"""The five rules for alpha: their error, their coverage, and the size of the MCS test."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

from sfmdpd import StochasticFrontier, fit_path, mcs_test, select_alpha
from sfmdpd._replicate import Repetition
from sfmdpd.simulation import Design
from sfmdpd.simulation.study import relative_error

RULES = ("tail", "hscore", "mse", "cvm", "mcs")
DESIGNS = {
    "clean": Design(),
    "3 up": Design(outliers=3),
    "3 down": Design(outliers=3, side="downward"),
    "25 up": Design(outliers=25),
    "25 down": Design(outliers=25, side="downward"),
    # The default rule was not tuned on those below.
    "exponential, 10 up": Design(inefficiency="exponential", outliers=10),
    "n = 100, 2 down": Design(nobs=100, outliers=2, side="downward"),
    "t(5) noise": Design(noise_df=5),
    "n = 5000, 50 up": Design(nobs=5000, outliers=50, size=6),
}


def _model(design: Design, rng: np.random.Generator) -> StochasticFrontier:
    data = design.sample(rng)
    return StochasticFrontier.from_formula("y ~ x", data, inefficiency=design.inefficiency)


def trial(
    design: Design, mcs_every: int, count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the error and coverage of each fixed alpha and each rule, by sample."""
    rows = []
    warnings.simplefilter("ignore")
    for place in range(count):
        path = fit_path(_model(design, rng))
        fits = {f"{alpha:g}": results for alpha, results in path.items()}
        for rule in RULES if place % mcs_every == 0 else RULES[:-1]:
            fits[rule] = select_alpha(path, rule, rng=rng, progress=False).results
        row = {}
        for name, results in fits.items():
            row["d", name] = relative_error(design, results.params.to_numpy()[None])[0]
            row["alpha", name] = results.model.alpha
            for term, truth in {"x": 5, "Intercept": 5, "sigma_u": 1}.items():
                low, high = results.conf_int().loc[term]
                row[term, name] = 100.0 * (low <= truth <= high)
        rows.append(row)
    return pd.DataFrame(rows)


def rejections(statistic: str, count: int, rng: np.random.Generator) -> list[bool]:
    """Return whether the MCS test rejects maximum likelihood in clean samples."""
    test = partial(
        mcs_test, alpha0=0, alpha1=0.5, rng=rng, statistic=statistic, progress=False
    )
    return [test(_model(Design(), rng)).reject for _ in range(count)]


def main() -> None:
    """Print the tables of the page on choosing alpha."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=500)
    parser.add_argument(
        "--mcs-every", type=int, default=5, help="run mcs on every nth sample"
    )
    options = parser.parse_args()
    run = partial(Repetition(options.nrep, rng=0, n_jobs=-1).run, batch=25)
    means, errors = {}, {}
    for name, design in DESIGNS.items():
        trials = pd.concat(run(partial(trial, design, options.mcs_every), label=name))
        trials.columns = pd.MultiIndex.from_tuples(trials.columns)
        d = trials["d"]
        best = d.drop(columns=list(RULES)).mean().idxmin()
        errors[name] = {"best alpha": float(best), "its d": d[best].mean()} | {
            rule: d[rule].mean() / d[best][d[rule].notna().to_numpy()].mean()
            for rule in RULES
        }
        means[name] = trials.mean()
    print("Mean d, as a ratio to the best fixed alpha's on the same samples")
    print(pd.DataFrame(errors).T.round(2).to_string())
    table = pd.DataFrame(means).T
    titles = {term: f"Coverage of {term}, %" for term in ("x", "Intercept", "sigma_u")}
    for key, title in ({"alpha": "Mean alpha chosen"} | titles).items():
        print(f"\n{title}\n{table[key][['0', '0.3', *RULES]].round(2).to_string()}")
    for statistic in ("similarity", "variance"):
        size = np.concatenate(run(partial(rejections, statistic), label=statistic)).mean()
        print(f"Size of mcs_test(0, 0.5) at nominal 1%, {statistic}: {size:.1%}")


if __name__ == "__main__":
    main()
