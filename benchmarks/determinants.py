"""True random effects with determinants: how often random starts find a lower minimum."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import real, waits
from sfmdpd import TrueEffectsFrontier
from sfmdpd.estimation.search.minima import Standing
from sfmdpd.fitting.fit import Fit
from sfmdpd.results.frontier import fit_of

DETERMINANTS = {
    "rice_philippines": "EDYRS + AGE + BANRAT",
    "paddy_india": "age + school + yr",
    "railways_swiss": "LNSTOP + YEAR",
    "utility": "regu + year",
    "utilities_us": "log(K/L) + trend",
    "dairy_spain": "log(COWS/LAND) + YEAR",
}
# Losses this close are one minimum, as far as any test could tell.
SAME = 1e-5


def gain_from_random_starts(fit: Fit, count: int, rng: np.random.Generator) -> float:
    """Return how far the best regular minimum from random starts lies below a fit's."""
    problem, blocks = fit.spec.problem, fit.spec.problem.blocks
    search, theta = fit.spec.search(problem), fit.inside_theta
    spread = problem.spread(theta[None]).mean()
    starts = np.tile(theta, (count, 1))
    noise = rng.normal(size=starts.shape)
    starts[:, blocks["frontier"]] += 0.3 * spread * noise[:, blocks["frontier"]]
    for name in problem.distribution.parameters:
        starts[:, blocks[name]] = noise[:, blocks[name]] * (
            2 * spread if name == "mu" else 0.6
        )
        starts[:, blocks[name].start] += 0.0 if name == "mu" else np.log(spread / 2)
    mean = (
        problem.residuals(starts) + problem.distribution.moments(problem.scales(starts))[0]
    )
    starts[:, 0] += mean.mean(axis=(1, 2))
    with np.errstate(all="ignore"):
        ends = search.race(starts, np.zeros(count, dtype=int), regular=True)
    regular = ends.loss[ends.converged & (ends.standing == Standing.REGULAR)]
    found = np.inf if fit.irregular else fit.met.loss[fit.met.lowest()][0]
    return float(found - regular.min()) if len(regular) else 0.0


def models(folder: Path, samples: int) -> Iterator[tuple[str, TrueEffectsFrontier]]:
    """Yield the real panels' models, then those of simulated firms, each with a label."""
    for name, arguments in real.panels(folder):
        if name not in DETERMINANTS:
            continue
        for block, inefficiency in ("mu", "truncnormal"), ("sigma_u", "halfnormal"):
            options = {f"{block}_formula": DETERMINANTS[name], "inefficiency": inefficiency}
            for alpha in 0, 0.3:
                model = TrueEffectsFrontier.from_formula(
                    **arguments, **options, alpha=alpha
                )
                yield f"{name}, {block}, alpha {alpha}", model
    for seed in range(100, 100 + samples):
        yield f"simulated {seed}", waits.with_mu(waits.provinces(8, seed))


def main() -> None:
    """Print each fit's boundary, and any gain from the random starts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=10)
    parser.add_argument("--samples", type=int, default=24)
    parser.add_argument("--data", type=Path, default=real.DEFAULT_FOLDER)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for label, model in models(options.data, options.samples):
        fit = fit_of(model.fit())
        gain = gain_from_random_starts(fit, options.starts, np.random.default_rng(0))
        verdict = f"MISSED by {gain:.2g}" if gain > SAME else "best"
        print(f"{label}: {verdict} ({fit.boundary}, converged {fit.converged})", flush=True)


if __name__ == "__main__":
    main()
