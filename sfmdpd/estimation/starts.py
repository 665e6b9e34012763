"""Starting points: robust regressions, each paired with several shapes of the law."""

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions import Scales
from sfmdpd.estimation.chart import Chart
from sfmdpd.estimation.predictors import Linear
from sfmdpd.estimation.problem import Problem

_MAX_REWEIGHTINGS = 25
# Two regressions are one start if this close, in residual standard deviations.
_SAME_REGRESSION = 0.2
# The loss has more local minima in small samples, where starts are also cheap.
_SMALL_SAMPLE = 250
_RATIOS = (0.6, 2.0)  # sd(U) / σv
_RATIOS_SMALL_SAMPLE = (0.25, 0.7, 1.5, 3.0, 7.0)
_SHAPES = (-1.5, 1.0)  # μ / σu


def is_rough(problem: Problem) -> bool:
    """Return whether the loss is likely to have several minima in the law's shape."""
    return problem.nobs < _SMALL_SAMPLE + 10 * problem.size or bool(problem.varying)


def _medians(values: Array) -> Array:
    middle = values.shape[-1] // 2
    return np.partition(values, middle, axis=-1)[..., middle : middle + 1] + 1e-100


def least_squares(problem: Problem) -> tuple[Array, Array]:
    """Return each sample's least-squares fit and its residuals."""
    origin = np.zeros((problem.nsamples, 1, problem.resid.size))
    theta = problem.resid.regress(origin, np.ones((problem.nsamples, 1, problem.nobs)))
    return theta, problem.resid.values(theta)


def _first_weights(problem: Problem, resid: Array) -> Array:
    """Return weights that each look away from one kind of outlier."""
    origin = np.zeros((problem.nsamples, 1, problem.resid.size))
    response = problem.resid.values(origin)
    distances = np.empty((problem.nsamples, 3, problem.nobs))
    distances[:, :1] = problem.remoteness
    distances[:, 1:2] = (response - _medians(response)) ** 2
    design = problem.resid.jacobian(origin[:, 0])
    distances[:, 2] = np.einsum("gkn,gkn->gn", design, design)
    distances /= _medians(distances)
    central = 1.0 / (1.0 + np.minimum(distances, 1e20) ** 2) ** 2
    weights = np.empty((problem.nsamples, 5, problem.nobs))
    weights[:, :3] = central
    weights[:, 1] *= central[:, 0]
    weights[:, 3:4] = resid < _medians(resid)
    weights[:, 4] = 1.0 - weights[:, 3]
    weights[:, 3:] += 1e-6
    return weights


def regressions(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the distinct regressions: their samples, parameters and spreads."""
    theta, resid = least_squares(problem)
    spread = np.sqrt((resid * resid).mean(axis=2)) + 1e-100
    # At α = 0 the loss is convex in the frontier, so one regression is enough.
    if problem.alpha == 0:
        return np.arange(problem.nsamples), theta[:, 0], spread[:, 0]

    weights, robust = _first_weights(problem, resid), np.zeros_like(theta)
    for _ in range(_MAX_REWEIGHTINGS):
        previous, robust = robust, problem.resid.regress(robust, weights)
        squares = problem.resid.values(robust)
        squares *= squares
        median = _medians(squares)
        moved = ((robust - previous) ** 2).sum(axis=2, keepdims=True)
        if (moved < 0.05 * median).all():
            break
        # Concentration with soft edges: half weight at two standard deviations, and
        # never none, so that a category whose rows are all far can still be found.
        squares *= 1.0 / (9.0 * median)
        weights = 1.0 / (1.0 + np.minimum(squares, 1e40) ** 2)
    theta = np.concatenate([robust, theta], axis=1)
    spread = np.concatenate([1.4826 * np.sqrt(median[..., 0]), spread], axis=1)

    apart = ((theta[:, None] - theta[:, :, None]) ** 2).sum(axis=3)
    apart += 0.5 * (spread[:, None] - spread[:, :, None]) ** 2
    same = apart < (_SAME_REGRESSION * np.minimum(spread[:, None], spread[:, :, None])) ** 2
    samples, kept = np.nonzero(same.argmax(axis=2) == np.arange(theta.shape[1]))
    return samples, theta[samples, kept], spread[samples, kept]


def _constant_fit(design: Array, samples: Array) -> Array:
    """Return the coefficients that bring a design without a constant nearest to 1."""
    ones = np.ones((len(design), 1, design.shape[2]))
    fit = Linear(design, -ones).regress(np.zeros((len(design), 1, design.shape[1])), ones)
    return fit[samples if len(design) > 1 else 0, 0]


def starting_points(problem: Problem, chart: Chart) -> tuple[Array, Array]:
    """Return the starts of the search in the chart, and the sample of each."""
    samples, frontier, spread = regressions(problem)
    ratios: tuple[float, ...] = _RATIOS_SMALL_SAMPLE if is_rough(problem) else _RATIOS
    ratios = ratios if "sigma_u" in problem.shape else (0.0,)
    shapes = _SHAPES if "mu" in problem.shape else (0.0,)
    ratio, shape = np.array([(r, s) for r in ratios for s in shapes] * len(samples)).T
    copies = len(ratios) * len(shapes)
    samples, frontier = samples.repeat(copies), frontier.repeat(copies, axis=0)

    sigma_v = spread.repeat(copies) / np.hypot(1.0, ratio)
    mean, std = problem.law.moments(Scales(mu=shape, sigma_u=1.0))
    sigma_u = ratio * sigma_v / np.maximum(std, 1e-100)
    targets = {
        "frontier": -mean * sigma_u,
        "mu": shape * sigma_u,
        "sigma_u": np.log(sigma_u),
        "sigma_v": np.log(sigma_v),
    }
    theta = np.zeros((len(samples), problem.size))
    theta[:, problem.blocks["frontier"]] = frontier
    for predictor, (name, block) in zip(
        problem.predictors, problem.blocks.items(), strict=True
    ):
        if predictor.has_constant:
            theta[:, block.start] += targets[name]
            continue
        offset = problem.shape[name].offset if name in problem.shape else 0.0
        design = predictor.jacobian(np.zeros((problem.nsamples, predictor.size)))
        assert design is not None
        theta[:, block] += (targets[name] - offset)[:, None] * _constant_fit(design, samples)
    return chart.coordinates(theta), samples
