"""Robust pooled and within regressions, from which the search of a panel starts."""

from __future__ import annotations

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions.normal import Normal
from sfmdpd.estimation.objective.groups import Groups
from sfmdpd.estimation.objective.predictors import Linear
from sfmdpd.estimation.search.regressions import (
    DISCOUNTING,
    VARIANCE_PER_MEDIAN,
    Regressions,
    evenly_spaced,
    medians,
    misses_no_category,
    survey_rows,
)
from sfmdpd.estimation.standardise import StandardFrontier
from sfmdpd.estimation.weighted import weighted_places
from sfmdpd.families.composed.problem import ComposedProblem
from sfmdpd.families.firms.problem import FirmProblem, Grouped

# The share of the firms' means taken out. What is left identifies the regressors that
# never vary within a firm.
_POOLED = 0.0
WITHIN = 0.97
# Enough for the skewness of the firms' levels to show
_FIRMS = 200
_FIRMS_PER_PARAMETER = 30
# In spreads: regressions this close are within one Newton step. One this much wider than
# the best has three times its variance, which skew alone does not give.
_SAME_START = 0.25
_SPOILT = 1.7


def _firm_levels(groups: Groups, columns: Array) -> Array:
    """Return each row's firm means, weighted so that a bad row does not spoil them."""
    within = groups.centre(columns) ** 2
    within /= within.mean(axis=2, keepdims=True) + 1e-20
    distance = within.sum(axis=1, keepdims=True)
    weights = 1 / (1 + (distance / (2 * groups.repeat(groups.mean(distance)) + 1e-20)) ** 4)
    return groups.repeat(groups.sum(weights * columns) / groups.sum(weights))


def _of_rows(problem: FirmProblem, shares: list[float]) -> Regressions:
    """Return the regressions of the rows, with shares of their firms' means taken out."""
    count = problem.nsamples
    design = problem.resid.jacobian(np.zeros((1, problem.resid.size)))
    parts = [
        np.broadcast_to(x, (count, *x.shape[1:])) for x in (design, problem.resid.offset)
    ]
    columns = np.concatenate(parts, axis=1)
    levels = _firm_levels(problem.groups, columns)
    columns = np.concatenate([columns - share * levels for share in shares])
    design = columns[:, :-1]
    offset = columns[:, -1:]
    remoteness = (design * design).sum(axis=1, keepdims=True)
    resid = Linear(design, offset, False)
    rows = ComposedProblem(
        distribution=Normal(),
        alpha=0.0,
        resid=resid,
        shape={"sigma_v": Linear()},
        roles=problem.roles,
        remoteness=remoteness,
        nsamples=len(design),
    )
    fits = survey_rows(rows)[1]
    if problem.alpha >= DISCOUNTING:
        # Least squares that gross outliers have spoilt is only a noisy copy of the others.
        least = np.full(len(design), np.inf)
        np.minimum.at(least, fits.samples, fits.spread)
        fits = fits.take(fits.spread < _SPOILT * least[fits.samples])
    return fits._replace(samples=fits.samples % count)


def _bulk(squares: Array, reach: Numeric) -> Array:
    """Return weights that average the squares within some multiple of their median."""
    kept = squares <= reach * medians(squares)
    return kept / kept.sum(axis=1, keepdims=True)


def _with_components(problem: FirmProblem, samples: Array, theta: Array) -> Regressions:
    """Centre fits on the bulk of the firms, and split their variance into V's and U's."""
    groups = problem.groups
    sizes = problem.groups.sizes
    resid = problem.select(samples).resid.value(theta)[:, 0]
    means = groups.mean(resid)
    df = np.maximum(sizes - 1, 1)
    within = np.maximum(groups.sum(resid**2) - sizes * means**2, 0.0) / df
    # A variance on few degrees of freedom strays far from the median by chance.
    sound = np.ones_like(means)
    sound[:, sizes > 1] = weights = _bulk(within[:, sizes > 1], 2 + 20 / df[sizes > 1])
    noise = (weights * within[:, sizes > 1]).sum(axis=1) + 1e-200
    centre = medians(means) * problem.resid.has_constant
    # Thirty median squares are 3.7 standard deviations, which leaves room for the skew.
    weights = _bulk((means - centre) ** 2, 30) * np.where(sound > 0, 1.0, 1e-9)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * means).sum(axis=1) * problem.resid.has_constant
    theta[:, 0] -= centre
    excess = (means - centre[:, None]) ** 2 - noise[:, None] / sizes
    # The estimated variance of U can be negative; the floor keeps the start off σu = 0.
    ratio = np.sqrt(np.maximum((weights * excess).sum(axis=1) / noise, 0.05))
    return Regressions(
        samples, theta, np.sqrt(noise) * np.hypot(1, ratio), 0 * ratio, ratio
    )


def _distinct(fits: Regressions) -> Regressions:
    fits = fits.take(fits.samples.argsort(kind="stable"))
    points = np.column_stack([fits.theta, fits.spread])
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    same = (apart < _SAME_START * fits.spread) & (fits.samples[:, None] == fits.samples)
    return fits.take(same.argmax(axis=1) == np.arange(len(points)))


def _some_firms(problem: Grouped) -> Grouped:
    """Return enough firms to show every minimum, at even ranks of the size of y."""
    size = max(_FIRMS, _FIRMS_PER_PARAMETER * problem.size) * (
        2 if problem.multipliers else 1
    )
    samples = np.arange(problem.nsamples)
    while problem.ngroups >= 2 * size:
        order = problem.groups.sum(problem.resid.offset[0, 0] ** 2).argsort()
        firms = evenly_spaced(order, size)
        part = problem.select(samples, np.tile(firms, (problem.nsamples, 1)))
        if part.pools_rows and misses_no_category(part):
            return part
        size *= 4
    return problem


def survey_firms(problem: Grouped) -> tuple[Grouped, Regressions]:
    """Return enough firms to show every minimum, and the regressions found on them."""
    if not problem.pools_rows:
        return problem, _of_rows(problem, [_POOLED])
    part = _some_firms(problem)
    samples, theta, *_ = _of_rows(part, [1.0] if part.fixed else [WITHIN, _POOLED])
    return part, _distinct(_with_components(part, samples, theta))


def robust_residuals(problem: FirmProblem) -> Array:
    """Return e under the within regression that follows the bulk of the rows best."""
    fits = _of_rows(_some_firms(problem), [1.0 if problem.fixed else WITHIN])
    return problem.resid.value(fits.theta[[fits.spread.argmin()]])[0, 0]


# The reference scale: a few steps, so that the order of the rows cannot matter, on enough
# firms to fix it within 5%
_REWEIGHTINGS = 3
_FIRMS_FOR_SCALE = 500


def within_scale(
    frontier: StandardFrontier, groups: Groups, sampling: Array | None = None
) -> float:
    """Return the MAD of the residuals of a resistant within regression, in y's units."""
    origin = np.zeros((1, frontier.resid.size))
    firms = np.flatnonzero(groups.sizes > 1)
    if not len(firms):
        return frontier.scale
    count = _FIRMS_FOR_SCALE + 20 * origin.size
    if len(firms) > 2 * count:
        # Firms at even ranks of y's variation stand for all.
        variation = groups.sum(groups.centre(frontier.resid.offset[0, 0]) ** 2)[firms]
        if sampling is None:
            firms = firms[evenly_spaced(variation.argsort(), count)]
        else:
            shares = (np.arange(count) + 0.5) / count
            firms = firms[weighted_places(variation, sampling[firms], shares)]
        sampling = None
    resid = frontier.resid.select(np.zeros(1, int), groups.rows(firms)[None])
    rows = np.vstack([resid.jacobian(origin)[0], resid.value(origin)[0]])
    groups = Groups(groups.sizes[firms])
    counts = 1.0 if sampling is None else groups.repeat(sampling[firms])

    def median(values: Array) -> float:
        if sampling is None:
            return float(medians(values)[0])
        return float(values[weighted_places(values, np.asarray(counts), 0.5)]) + 1e-100

    # Each row of a firm of T keeps (T - 1) / T of its variance.
    rows = groups.centre(rows) * groups.repeat(np.sqrt(groups.sizes / (groups.sizes - 1)))
    x = rows[:-1]
    y = rows[-1]
    spread, axes = np.linalg.eigh(x * counts @ x.T)
    varies = spread > max(1e-14 * spread[-1], 1e-18 * len(y))
    x = (axes[:, varies] / np.sqrt(spread[varies])).T @ x
    leverage = (x * x).sum(axis=0)
    weights = 1 / (1 + (leverage / (3 * median(leverage))) ** 2) ** 2 + 1e-9
    for _ in range(_REWEIGHTINGS):
        weighted = x * (counts * weights)
        squares = (y - np.linalg.solve(weighted @ x.T, weighted @ y) @ x) ** 2
        variance = VARIANCE_PER_MEDIAN * median(squares)
        variance = variance if variance > 1e-24 else squares.mean() + 1e-24
        weights = 1 / (1 + (squares / (4 * variance)) ** 2) + 1e-9
    return float(np.sqrt(variance)) * frontier.scale
