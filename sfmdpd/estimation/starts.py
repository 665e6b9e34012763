"""Starting points: robust regressions, each paired with shapes of the law."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions import Distribution, Scales
from sfmdpd.distributions.quadrature import rule
from sfmdpd.estimation.chart import Chart
from sfmdpd.estimation.predictors import Linear
from sfmdpd.estimation.problem import Problem

_MAX_REWEIGHTINGS = 25
# Two regressions are one start if this close, in residual standard deviations.
_SAME_REGRESSION = 0.2
_SMALL_SAMPLE = 250
# Further shapes to try, as (sd(U) / σv, μ / σu)
_SHAPES = ((0.15, 0.0), (0.6, 0.0), (3.0, 0.0))
_SHAPES_IF_ROUGH = ((0.15, 0.0), (0.6, 0.0), (1.5, 0.0), (3.0, 0.0), (7.0, 0.0))
_SHAPES_WITH_MU = ((0.4, -8.0), (1.5, -3.0), (3.0, 1.5))
_SHAPES_WITH_MU_IF_ROUGH = ((4.0, -3.0), (1.0, 1.5), (7.0, 1.0))


class Regressions(NamedTuple):
    """Distinct fits of the mean of y, in the order of their samples."""

    samples: Array
    theta: Array
    spread: Array
    skewness: Array

    def take(self, rows: Array) -> "Regressions":
        """Return some of the fits."""
        return Regressions(*(values[rows] for values in self))


def is_rough(problem: Problem) -> bool:
    """Return whether the loss is likely to have several minima in the law's shape."""
    return problem.nobs < _SMALL_SAMPLE + 10 * problem.size or bool(problem.varying)


def _medians(values: Array) -> Array:
    middle, values = values.shape[-1] // 2, values.copy()
    values.partition(middle)
    return values[..., middle : middle + 1] + 1e-100


def least_squares(problem: Problem) -> tuple[Array, Array]:
    """Return each sample's least-squares fit and its residuals."""
    origin = np.zeros((problem.nsamples, 1, problem.resid.size))
    theta = problem.resid.regress(origin, np.ones((1, 1, problem.nobs)))
    return theta, problem.resid.values(theta)


def _first_weights(problem: Problem, resid: Array) -> Array:
    """Return five sets of weights, each of which looks away from a kind of outlier.

    They favour the rows central in x column by column, central in x jointly, central
    in both x and y, and below and above the least-squares fit.
    """
    origin = np.zeros((problem.nsamples, 1, problem.resid.size))
    weights = np.empty((problem.nsamples, 5, problem.nobs))
    design, response = problem.resid.jacobian(origin[:, 0]), problem.resid.values(origin)
    weights[:, :1] = problem.remoteness
    weights[:, 1] = np.einsum("gkn,gkn->gn", design, design)
    weights[:, 2:3] = (response - _medians(response)) ** 2
    weights[:, 3:4] = resid
    medians, central = _medians(weights[:, :4]), weights[:, :3]
    weights[:, 3:4] = np.where(resid < medians[:, 3:], 1.0, 1e-6)
    weights[:, 4] = 1e-6 / weights[:, 3]
    central[:] = 1.0 / (1.0 + np.minimum(central / medians[:, :3], 1e20) ** 2) ** 2
    central[:, 2] *= central[:, 0]
    return weights


def _concentrate(problem: Problem, fit: Array, resid: Array) -> tuple[Array, Array, Array]:
    """Reweight until the fits follow the bulk. Also return residuals and weights."""
    weights = _first_weights(problem, resid)
    theta = np.zeros((problem.nsamples, 1, problem.resid.size))
    for step in range(_MAX_REWEIGHTINGS):
        previous, theta = theta, problem.resid.regress(theta, weights)
        resid = problem.resid.values(theta)
        weights = resid * resid
        median = _medians(weights)
        # Half weight at two standard deviations, and never none, so that a category
        # whose rows are all far can still be found.
        weights *= (1 / 9) / median
        weights *= weights
        weights += 1.0
        np.reciprocal(weights, out=weights)
        # Stop when every fit has come to rest, or has come back to least squares.
        moved, apart = theta - previous, theta - fit
        distance = np.minimum(
            np.add.reduce(moved * moved, axis=2), 0.5 * np.add.reduce(apart * apart, axis=2)
        )
        if step and not np.count_nonzero(distance > 0.2 * median[..., 0]):
            break
    # A last pass with a wide, sharp edge gives the moments of the bulk.
    squares = resid * resid * ((1 / 30) / median)
    squares *= squares
    weights = 1.0 / (1.0 + squares * squares * squares)
    theta = problem.resid.regress(theta, weights)
    return theta, problem.resid.values(theta), weights


def regressions(problem: Problem) -> Regressions:
    """Return least squares and the robust regressions that differ from it."""
    theta, resid = least_squares(problem)
    both = zip(_concentrate(problem, theta, resid), (theta, resid, np.ones_like(resid)), strict=True)
    theta, resid, weights = (np.concatenate(pair, axis=1) for pair in both)
    total = np.add.reduce(weights, axis=2)
    weights *= resid * resid
    spread = np.sqrt(np.add.reduce(weights, axis=2) / total) + 1e-100
    skewness = np.einsum("gsn,gsn->gs", weights, resid) / (total * spread**3)

    points = np.concatenate([theta, spread[..., None]], axis=2)
    apart = np.add.reduce((points[:, None] - points[:, :, None]) ** 2, axis=3)
    same = apart <= (_SAME_REGRESSION * spread[..., None]) ** 2
    kept = (same.argmax(axis=2) == np.arange(theta.shape[1])).nonzero()
    return Regressions(kept[0], theta[kept], spread[kept], skewness[kept])


@lru_cache(maxsize=8)
def _law_skewness(law: Distribution) -> float:
    """Return the skewness that e would have without noise."""
    scales = Scales(np.ones(1), np.full(1, 1e-3), np.zeros(1))
    (nodes, weights), (mean, std) = rule(law, scales, 1.0), law.moments(scales)
    return float(weights * np.exp(law.logpdf(nodes, scales)) @ ((nodes + mean) / std) ** 3)


def moment_starts(problem: Problem, chart: Chart, fits: Regressions) -> Array:
    """Return for each regression the start that matches its residuals' skewness."""
    ratio = np.zeros(len(fits.samples))
    if "sigma_u" in problem.shape:
        share = np.cbrt(fits.skewness / _law_skewness(problem.law))
        share = np.fmin(np.fmax(share, 0.35), 0.95) ** 2
        ratio = np.sqrt(share / (1.0 - share))
    return _starts(problem, chart, fits, ratio, 0.0)


def grid_starts(problem: Problem, chart: Chart, fits: Regressions) -> tuple[Array, Array]:
    """Return for each regression starts of several shapes, and the sample of each."""
    shapes: tuple[tuple[float, float], ...] = ()
    if "sigma_u" in problem.shape:
        shapes += _SHAPES_IF_ROUGH if is_rough(problem) else _SHAPES
    if "mu" in problem.shape:
        shapes += _SHAPES_WITH_MU + _SHAPES_WITH_MU_IF_ROUGH * is_rough(problem)
    ratio, shape = np.reshape(shapes * len(fits.samples), (-1, 2)).T
    copies = fits.take(np.arange(len(fits.samples)).repeat(len(shapes)))
    starts = moment_starts(problem, chart, fits), _starts(problem, chart, copies, ratio, shape)
    return np.concatenate(starts), np.concatenate([fits.samples, copies.samples])


def _constant_fit(design: Array, samples: Array) -> Array:
    """Return the coefficients that bring a design without a constant nearest to 1."""
    ones = np.ones((len(design), 1, design.shape[2]))
    fit = Linear(design, -ones).regress(np.zeros((len(design), 1, design.shape[1])), ones)
    return fit[samples if len(design) > 1 else 0, 0]


def _starts(
    problem: Problem, chart: Chart, fits: Regressions, ratio: Array, shape: Array | float
) -> Array:
    """Return the points of the chart that have the fits' mean and spread."""
    sigma_v = fits.spread / np.hypot(1.0, ratio)
    mean, std = problem.law.moments(Scales(mu=shape, sigma_u=1.0))
    sigma_u = ratio * sigma_v / std
    targets = {
        "frontier": -mean * sigma_u if "sigma_u" in problem.shape else ratio,
        "mu": shape * sigma_u,
        "sigma_u": np.log(sigma_u),
        "sigma_v": np.log(sigma_v),
    }
    theta = np.zeros((len(ratio), problem.size))
    theta[:, problem.blocks["frontier"]] = fits.theta
    for predictor, name in zip(problem.predictors, problem.blocks, strict=True):
        block = problem.blocks[name]
        if predictor.has_constant:
            theta[:, block.start] += targets[name]
            continue
        offset = problem.shape[name].offset if name in problem.shape else 0.0
        design = predictor.jacobian(np.zeros((problem.nsamples, predictor.size)))
        assert design is not None
        constant = _constant_fit(design, fits.samples)
        theta[:, block] += (targets[name] - offset)[:, None] * constant
    return chart.coordinates(theta)
