"""Starting points. They are made of sums over the rows, so their order plays no part."""

from __future__ import annotations

from itertools import product

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions import HalfNormal, Scales
from sfmdpd.estimation.search.regressions import Regressions
from sfmdpd.families.mixture.density import normalised
from sfmdpd.families.mixture.problem import MixtureProblem

MEAN_U, STD_U = HalfNormal().moments(Scales(1.0))
# For zero inefficiency: log odds that make 12% to 97% efficient, and sigma_u / sigma_v
_ODDS = (-2.0, 0.0, 1.5, 3.5)
_RATIOS = (1.2, 3.0)
# For latent classes: the starts, which the integral makes several times as costly
_LIKELIHOOD_STARTS = 120
_ROBUST_STARTS = 40
# More steps of EM draw the starts together, and find fewer minima on the real data.
_STEPS = 3


def _shaped(
    beta: Array, spread: Array, ratio: Array, shift: float, constant: bool
) -> Array:
    """Return β, log σu and log σv, from the mean and the spread of a class."""
    sigma_v = spread / np.hypot(1.0, STD_U * ratio)
    theta = np.concatenate([beta, np.log(ratio * sigma_v), np.log(sigma_v)], axis=-1)
    theta[..., :1] -= constant * shift * MEAN_U * ratio * sigma_v
    return theta


def shared_starts(problem: MixtureProblem, fits: Regressions) -> Array:
    """Return for each regression several shares of efficient firms, and shapes of U."""
    starts = []
    logit = problem.shape[problem.logits[0]]
    for odds, ratio in product(_ODDS, _RATIOS):
        shift = 1 / (1 + np.exp(odds))
        constant = problem.resid.has_constant
        shaped = _shaped(fits.theta, fits.spread[:, None], np.array(ratio), shift, constant)
        slopes = np.zeros((len(shaped), logit.size))
        slopes[:, 0] = odds * logit.has_constant
        starts.append(np.hstack([shaped, slopes]))
    return np.concatenate(starts)


def separate_starts(problem: MixtureProblem, fits: Regressions) -> Array:
    """Return frontiers scattered about the regressions, after some steps of EM.

    EM takes the classes as normal, which is cheap, and weights each row as the loss does.
    """
    count = len(problem.classes)
    size = problem.resid.size
    rng = np.random.default_rng(0)
    runs = _ROBUST_STARTS if problem.alpha else _LIKELIHOOD_STARTS
    logit = problem.shape[problem.logits[0]]
    pilots = fits.take(np.arange(runs) % len(fits.samples))
    spread = pilots.spread[:, None] * np.ones((count, 1, 1))
    beta = pilots.theta + spread * rng.normal(size=(count, runs, size)) / np.sqrt(size)
    odds = rng.normal(size=(count, runs, logit.size)) / 2
    z = logit.jacobian(beta)[0]
    # Half the starts look for a small and narrow class beside the bulk.
    half = slice(runs // 2)
    beta[0, half] = pilots.theta[half]
    spread[-1, half] *= 0.35
    odds[-1, half, 0] -= logit.has_constant
    least = 0.2 * spread
    resid = problem.resid.values(beta)
    counts = np.ones(1) if problem.weights is None else problem.weights[0]
    for _ in range(_STEPS):
        prior = normalised(odds @ z)[0]
        posterior, log_f = normalised(np.log(prior / spread) - (resid / spread) ** 2 / 2)
        say = counts * np.exp(problem.alpha * np.maximum(log_f - log_f.max(), -100))
        weights = posterior * say
        beta = problem.resid.regress(beta, weights)
        resid = problem.resid.values(beta)
        totals = weights.sum(axis=2, keepdims=True)
        squares = (weights * resid * resid).sum(axis=2, keepdims=True) / totals
        spread = np.maximum(np.sqrt((1 + problem.alpha) * squares), least)
        # For a whitened z the information is at most 1/2 (Böhning's bound).
        pull = (weights - prior * say) @ (z * np.ones(problem.nobs)).T
        odds += 2 * pull / totals.sum(axis=0)
    ratio = rng.choice([0.3, 0.8, 2.0], (count, runs, 1))
    shaped = _shaped(beta, spread, ratio, 1.0, problem.resid.has_constant)
    return np.hstack([*shaped, *(odds[:-1] - odds[-1])])
