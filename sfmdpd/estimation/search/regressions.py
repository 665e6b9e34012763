"""Regressions that follow the bulk of the rows wherever it is: the survey before a search.

A large sample is surveyed on some of its rows, and all of them polish what is found.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.objective.problem import P, Problem

# From this alpha on, the loss discounts outliers enough to leave one basin.
DISCOUNTING = 0.2
# A start needs the right basin, not convergence.
_MAX_REWEIGHTINGS = 25
# Regressions this close, in residual standard deviations, are within one Newton step.
_SAME_REGRESSION = 0.2
# A normal variable's variance over its median square
VARIANCE_PER_MEDIAN = 2.198
# Enough for the skewness, and for a few of any outliers that make 1% of the rows
_ROWS = 500
_ROWS_PER_PARAMETER = 40
_POOL = 16  # rows sorted for each one chosen, so that the pool adds little sampling error


class Regressions(NamedTuple):
    """Distinct fits of the mean of y, in the order of their samples."""

    samples: Array
    theta: Array
    spread: Array
    skewness: Array
    # The spread between firms over that within them, and NaN if no rows repeat
    ratio: Array

    def take(self, rows: Array) -> Regressions:
        """Return some of the fits."""
        return Regressions(*(values[rows] for values in self))


def _unrepeated(
    samples: Array, theta: Array, spread: Array, skewness: Array
) -> Regressions:
    return Regressions(samples, theta, spread, skewness, np.full(len(samples), np.nan))


def medians(values: Array) -> Array:
    """Return the upper medians along the last axis, kept as an axis."""
    middle = values.shape[-1] // 2
    values = values.copy()
    values.partition(middle)
    return values[..., middle : middle + 1] + 1e-100


def least_squares(problem: Problem) -> tuple[Array, Array]:
    """Return each sample's least-squares fit and its residuals."""
    origin = np.zeros((problem.nsamples, 1, problem.resid.size))
    theta = problem.resid.regress(origin, None)
    return theta, problem.resid.values(theta)


def _first_weights(problem: Problem, resid: Array) -> Array:
    """Return five sets of weights, each of which looks away from a kind of outlier.

    They favour the rows central in x column by column, central in x jointly, central
    in both x and y, and below and above the least-squares fit.
    """
    origin = np.zeros((problem.nsamples, 1, problem.resid.size))
    weights = np.empty((problem.nsamples, 5, problem.ngroups))
    design = problem.resid.jacobian(origin[:, 0])
    response = problem.resid.values(origin)
    weights[:, :1] = problem.remoteness
    weights[:, 1] = (design * design).sum(axis=1)
    weights[:, 2:3] = (response - medians(response)) ** 2
    weights[:, 3:4] = resid
    middles = medians(weights[:, :4])
    central = weights[:, :3]
    # No weight is quite zero, so that every regression has full rank.
    weights[:, 3:4] = np.where(resid < middles[:, 3:], 1.0, 1e-6)
    weights[:, 4] = 1e-6 / weights[:, 3]
    central[:] = 1.0 / (1.0 + np.minimum(central / middles[:, :3], 1e20) ** 2) ** 2
    central[:, 2] *= central[:, 0]
    return weights


def _concentrate(problem: Problem, fit: Array, resid: Array) -> tuple[Array, Array, bool]:
    """Reweight until five fits follow the bulk.

    Return them, their median squares, and whether all of them came back
    to the least-squares `fit`.
    """
    weights = _first_weights(problem, resid)
    theta = np.zeros(fit.shape)
    variance = (resid * resid).sum(axis=2, keepdims=True) / problem.ngroups
    for step in range(_MAX_REWEIGHTINGS):
        previous = theta
        theta = problem.resid.regress(theta, weights)
        resid = problem.resid.values(theta)
        weights = resid * resid
        median = medians(weights)
        if step:
            bulk = VARIANCE_PER_MEDIAN * median
            apart = ((theta - fit) ** 2).sum(axis=2, keepdims=True)
            # A fit to half the rows strays from least squares by chance, but seldom by 0.45
            # standard deviations. Nor does skew alone add half to the bulk's variance.
            away = (apart > 0.2 * bulk) | (variance > 1.5 * bulk)
            if not away.any():
                return theta, median, True
            moved = ((theta - previous) ** 2).sum(axis=2, keepdims=True)
            # A move this small is about what `_SAME_REGRESSION` ignores.
            if not (away & (moved > 0.05 * bulk)).any():
                break
        # Half weight at two standard deviations, and never none, so that a category
        # whose rows are all far can still be found.
        weights *= (1 / 9) / median
        weights *= weights
        weights += 1.0
        np.reciprocal(weights, out=weights)
    return theta, median, False


def _bulk_weights(resid: Array, median: Array) -> Array:
    """Return weights near 1 that fall sharply at four and a half standard deviations."""
    power = resid * resid * ((1 / 45) / median)
    power *= power
    power *= power
    return 1.0 / (1.0 + power * power)


def _moments(resid: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted standard deviation and skewness about zero."""
    total = weights.sum(axis=-1)
    weights = weights * resid * resid
    spread = np.sqrt(weights.sum(axis=-1) / total) + 1e-100
    return spread, (weights * resid).sum(axis=-1) / (total * spread**3)


def regressions(problem: Problem) -> Regressions:
    """Return least squares and the robust regressions that differ from it."""
    fit, resid = least_squares(problem)
    theta, median, agreed = _concentrate(problem, fit, resid)
    if agreed:
        moments = _moments(resid[:, 0], _bulk_weights(resid[:, 0], median[:, 0]))
        return _unrepeated(np.arange(problem.nsamples), fit[:, 0], *moments)

    weights = _bulk_weights(problem.resid.values(theta), median)
    theta = np.concatenate([problem.resid.regress(theta, weights), fit], axis=1)
    weights = np.concatenate([weights, np.ones_like(resid)], axis=1)
    spread, skewness = _moments(problem.resid.values(theta), weights)
    points = np.concatenate([theta, spread[..., None]], axis=2)
    apart = ((points[:, None] - points[:, :, None]) ** 2).sum(axis=3)
    same = apart <= (_SAME_REGRESSION * spread[..., None]) ** 2
    kept = (same.argmax(axis=2) == np.arange(theta.shape[1])).nonzero()
    return _unrepeated(kept[0], theta[kept], spread[kept], skewness[kept])


def _sharpen(fits: Regressions, fit: Array, resid: Array) -> Regressions:
    """Replace a subsample's fits by the whole sample's least squares, if all agree."""
    if len(fits.samples) != len(fit):
        return fits
    # With 40 rows a parameter, chance parts the two by 0.16 spreads; this is twice that.
    if (((fits.theta - fit[:, 0]) ** 2).sum(axis=1) > (0.3 * fits.spread) ** 2).any():
        return fits
    median = fits.spread[:, None] ** 2 / VARIANCE_PER_MEDIAN
    moments = _moments(resid[:, 0], _bulk_weights(resid[:, 0], median))
    return _unrepeated(fits.samples, fit[:, 0], *moments)


def evenly_spaced(order: Array, size: int) -> Array:
    """Return the middle entry of each of `size` equal stretches."""
    return order[((np.arange(size) + 0.5) * (len(order) / size)).astype(int)]


def _spread_over(resid: Array, size: int) -> Array:
    """Return rows at even ranks of the residuals.

    That keeps the skewness and the share of outliers, whatever the order of the rows.
    """
    pool = np.arange(0)
    wanted = _POOL * size
    if len(resid) > 2 * wanted:
        # Sorting all rows would be slow. A residual's later digits are as good as
        # a random draw, unless many residuals are tied.
        digits = resid * (1e6 / np.sqrt(resid @ resid / len(resid)))
        digits -= np.floor(digits)
        pool = (digits < wanted / len(resid)).nonzero()[0]
    # Chance moves the pool's size by about 1%, so a tenth shows ties.
    if 0.9 * wanted < len(pool) < 1.1 * wanted:
        order = pool[resid[pool].argsort()]
    else:
        order = resid.argsort()
    return evenly_spaced(order, size)


def misses_no_category(part: Problem) -> bool:
    """Return whether some rows span the whitened designs, as all the rows do."""
    designs = part.designs(np.zeros((part.nsamples, part.size)))
    least = (np.linalg.eigvalsh(d @ d.swapaxes(1, 2)).min() for d in designs)
    # All the rows give 1. A category with under 0.4 of its due is too thin to start from.
    return all(value > 0.4 * part.nobs for value in least)


def survey_rows(problem: P) -> tuple[P, Regressions]:
    """Return enough rows to show every minimum, and the regressions found on them."""
    # Determinants of the other predictors show less plainly than the frontier's slopes.
    varying = any(predictor.design is not None for predictor in problem.shape.values())
    size = max(_ROWS, _ROWS_PER_PARAMETER * problem.size) * (4 if varying else 1)
    # A subsample must halve the rows to pay for the polishing that follows it.
    if problem.ngroups < 2 * size:
        return problem, regressions(problem)
    (fit, resid) = least_squares(problem)
    samples = np.arange(problem.nsamples)
    while problem.ngroups >= 2 * size:
        part = problem.select(samples, np.array([_spread_over(e, size) for (e,) in resid]))
        if misses_no_category(part):
            return part, _sharpen(regressions(part), fit, resid)
        size *= 4
    return problem, regressions(problem)
