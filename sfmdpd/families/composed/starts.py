"""Starting points: each regression paired with shapes of the distribution."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions import Distribution
from sfmdpd.distributions.quadrature import rule
from sfmdpd.estimation.objective.predictors import Linear
from sfmdpd.estimation.search.regressions import Regressions
from sfmdpd.families.composed.problem import ComposedProblem

# Below these, chance alone gives the loss second minima in the shape of e.
_SMALL_SAMPLE = 250
_FEW_FIRMS = 60
# Further shapes to try, as (sd(U) / σv, μ / σu). The ratios step by a few times, from a U
# that hardly shows to a noise that hardly does.
_SHAPES = ((0.15, 0.0), (0.6, 0.0), (3.0, 0.0))
_SHAPES_IF_ROUGH = ((0.15, 0.0), (0.6, 0.0), (1.5, 0.0), (3.0, 0.0), (7.0, 0.0))
_SHAPES_IF_REPEATED = ((0.3, 0.0), (3.0, 0.0))
_SHAPES_WITH_MU = ((0.4, -8.0), (1.5, -3.0), (3.0, 1.5))
_SHAPES_WITH_MU_IF_ROUGH = ((4.0, -3.0), (1.0, 1.5), (7.0, 1.0))
# With determinants of μ: (the share of rows with μ < 0, sd(U) / σv), from few rows to most
_CUTS = ((0.02, 0.6), (0.3, 0.2), (0.7, 0.2))


def is_rough(problem: ComposedProblem) -> bool:
    """Return whether the loss is likely to have several minima in the shape of e."""
    # A firm's repeated rows show σv and the slopes, so that fewer firms are enough.
    small = problem.nobs < _SMALL_SAMPLE + 10 * problem.size or problem.ngroups < _FEW_FIRMS
    return small or bool(problem.varying or problem.multipliers)


@lru_cache(maxsize=8)
def _distribution_skewness(distribution: Distribution) -> float:
    """Return the skewness that e would have without noise."""
    distribution = distribution.with_normal_noise()
    scales = distribution.scales(sigma_u=1.0, sigma_v=1e-3).map(np.atleast_1d)
    nodes, weights = rule(distribution, scales, 1.0)
    mean, std = distribution.moments(scales)
    return float(
        weights * np.exp(distribution.logpdf(nodes, scales)) @ ((nodes + mean) / std) ** 3
    )


def moment_starts(problem: ComposedProblem, fits: Regressions, **shapes: float) -> Array:
    """Return for each regression the start that matches its residuals' skewness."""
    ratio = np.zeros(len(fits.samples))
    if "sigma_u" in problem.shape:
        share = np.cbrt(fits.skewness / _distribution_skewness(problem.distribution))
        # A sample's skewness can lie outside what the model allows. This keeps the start's
        # sd(U) / σv between 0.4 and 3, clear of both boundaries.
        share = np.fmin(np.fmax(share, 0.35), 0.95) ** 2
        ratio = np.where(np.isnan(fits.ratio), np.sqrt(share / (1.0 - share)), fits.ratio)
    return shaped_starts(problem, fits, ratio, 0.0, **shapes)


def grid_starts(problem: ComposedProblem, fits: Regressions) -> tuple[Array, Array]:
    """Return for each regression starts of several shapes, and the sample of each."""
    shapes: tuple[tuple[float, float], ...] = ()
    if "sigma_u" in problem.shape and problem.shares_u:
        shapes += _SHAPES_IF_REPEATED
    elif "sigma_u" in problem.shape:
        shapes += _SHAPES_IF_ROUGH if is_rough(problem) else _SHAPES
    if "mu" in problem.shape:
        shapes += _SHAPES_WITH_MU + _SHAPES_WITH_MU_IF_ROUGH * is_rough(problem)
    ratio, shape = np.reshape(shapes * len(fits.samples), (-1, 2)).T
    copies = fits.take(np.arange(len(fits.samples)).repeat(len(shapes)))
    if problem.shares_u:
        # Repeated rows fix σv, and give a ratio of which these are multiples.
        ratio = np.where(shape == 0, ratio, np.sqrt(ratio)) * copies.ratio
        spread = copies.spread * np.hypot(1.0, ratio) / np.hypot(1.0, copies.ratio)
        copies = copies._replace(spread=spread)
    starts = [moment_starts(problem, fits), shaped_starts(problem, copies, ratio, shape)]
    samples = [fits.samples, copies.samples]
    for each in problem.shapes:
        for value in each.others:
            starts.append(moment_starts(problem, fits, **{each.name: value}))
            samples.append(fits.samples)
    for sloping in sloping_starts(problem, fits):
        starts.append(sloping)
        samples.append(fits.samples)
    return np.concatenate(starts), np.concatenate(samples)


def sloping_starts(
    problem: ComposedProblem,
    fits: Regressions,
    centred: Callable[[Array], Array] = np.asarray,
) -> list[Array]:
    """Return starts in which μ takes the slopes that its determinants have as regressors.

    From flat slopes the search can miss a U that the determinants explain almost wholly.
    The regression is on the `centred` rows, which lets a panel take out its firms' levels.
    """
    if "mu" not in problem.varying or not problem.shape["mu"].has_constant:
        return []
    of_runs = problem.select(fits.samples)
    size = problem.resid.size
    resid = of_runs.resid.value(fits.theta)
    frontier = of_runs.resid.jacobian(fits.theta)
    z = of_runs.shape["mu"].jacobian(fits.theta)[:, 1:]
    parts = [np.broadcast_to(d, (len(resid), *d.shape[1:])) for d in (frontier, z)]
    design = centred(np.concatenate(parts, axis=1))
    resid = centred(resid)
    weighted = design / (1.0 + (resid / (3 * fits.spread[:, None, None])) ** 4)
    # The ridge leaves to the frontier a determinant that is a regressor too.
    ridge = np.diag(
        np.where(np.arange(design.shape[1]) < size, 1e-9, 1e-3) * problem.ngroups
    )
    gram = weighted @ design.swapaxes(1, 2) + ridge
    change = -np.linalg.solve(gram, weighted @ resid.swapaxes(1, 2)).swapaxes(1, 2)
    rest = 1.48 * np.median(np.abs(resid + change @ design), axis=(1, 2)) + 1e-100
    fits = fits._replace(theta=fits.theta + change[:, 0, :size], spread=rest)
    block = problem.blocks["mu"]
    starts = []
    for share, ratio in _CUTS:
        theta = shaped_starts(problem, fits, np.full_like(rest, ratio), 0.0)
        slopes = change[..., size:] / (1.0 - share)
        mu = (slopes @ z)[:, 0]
        level = -np.quantile(mu, share, axis=1)
        theta[:, block] = np.column_stack([level, slopes[:, 0]])
        if problem.resid.has_constant:
            theta[:, 0] -= np.maximum(mu + level[:, None], 0.0).mean(axis=1)
        starts.append(theta)
    return starts


def _constant_fit(design: Array, samples: Array) -> Array:
    """Return the coefficients that bring a design without a constant nearest to 1."""
    ones = np.ones((len(design), 1, design.shape[2]))
    fit = Linear(design, -ones).regress(np.zeros((len(design), 1, design.shape[1])), None)
    return fit[samples if len(design) > 1 else 0, 0]


def shaped_starts(
    problem: ComposedProblem,
    fits: Regressions,
    ratio: Array,
    location: Array | float,
    /,
    **shapes: float,
) -> Array:
    """Return the points that have the fits' mean and spread, and some sd(U)/σv and μ/σu.

    The distribution's own `shapes` are at their starts, unless they are given.
    """
    sigma_v = fits.spread / np.hypot(1.0, ratio)
    unit = problem.distribution.scales(mu=location, sigma_u=1.0, **shapes)
    mean, std = problem.distribution.moments(unit)
    sigma_u = ratio * sigma_v / std
    targets = {
        "frontier": -mean * sigma_u if "sigma_u" in problem.shape else ratio,
        "mu": location * sigma_u,
        "sigma_u": np.log(sigma_u),
        "sigma_v": np.log(sigma_v),
        **{each.name: np.log(getattr(unit, each.name)) for each in problem.shapes},
    }
    theta = np.zeros((len(ratio), problem.size))
    theta[:, problem.blocks["frontier"]] = fits.theta
    for name in ("frontier", *problem.distribution.parameters):
        predictor = problem.predictors[name]
        block = problem.blocks[name]
        if predictor.has_constant:
            theta[:, block.start] += targets[name]
            continue
        offset = problem.shape[name].offset if name in problem.shape else 0.0
        design = predictor.jacobian(np.zeros((problem.nsamples, predictor.size)))
        constant = _constant_fit(design, fits.samples)
        theta[:, block] += (targets[name] - offset)[:, None] * constant
    return theta
