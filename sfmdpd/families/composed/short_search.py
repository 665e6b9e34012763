"""The short search: one start for each regression, where that can be trusted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.objective.groups import Groups
from sfmdpd.estimation.objective.predictors import Linear
from sfmdpd.estimation.search.minima import Minima
from sfmdpd.estimation.search.multistart import ROUND, Search
from sfmdpd.estimation.search.newton import minimise
from sfmdpd.estimation.search.regressions import DISCOUNTING, Regressions
from sfmdpd.families.composed.coordinates import MomentCoordinates
from sfmdpd.families.composed.problem import Composed, ComposedProblem
from sfmdpd.families.composed.starts import moment_starts

# Sharpening a start costs less than the passes that it saves from about this many
# subsamples' worth of rows.
_POLISH_RATIO = 48
# How far, in the solver's coordinates, an estimate may lie from the method of moments: a
# few standard errors of a small sample. Any further, the moments were spoilt.
_CLOSE = 0.3
# A panel's regressions share a basin if within half a standard deviation of e, where the
# weights of the loss hardly differ.
_APART = 0.5
# With fewer firms than this, chance alone can give their levels' shape rival minima.
_MANY_FIRMS = 300


def may_suffice(problem: ComposedProblem, fits: Regressions) -> Array:
    """Return the regressions of the samples for which one start each may be enough.

    Regressions that differ point to outliers. Those can hide a minimum from a loss that
    hardly discounts them, or behind mu or a shape. So can firm effects that go with the
    regressors.
    """
    if "mu" in problem.shape or problem.shapes or problem.alpha < DISCOUNTING:
        agreed = np.bincount(fits.samples)[fits.samples] == 1
        return agreed & (not problem.shares_u or problem.ngroups > _MANY_FIRMS)
    if not problem.shares_u:
        return np.ones(len(fits.samples), dtype=bool)
    first = fits.samples.searchsorted(fits.samples)
    apart = np.linalg.norm(fits.theta - fits.theta[first], axis=1) / fits.spread[first]
    return np.bincount(fits.samples, apart > _APART)[fits.samples] == 0


def from_moments(
    search: Search[Composed],
    part: ComposedProblem,
    coords: MomentCoordinates,
    fits: Regressions,
) -> tuple[Minima, Array]:
    """Descend from one start a regression, and say in which samples that will do.

    It will where they all meet, in the interior and close to the method of moments: the
    model then describes the bulk of the data, and a second basin is very rare.
    """
    problem = search.problem
    maxiter = search.maxiter
    theta = moment_starts(problem, fits)
    samples = fits.samples
    start = coords.of(theta)
    large = problem.ngroups > _POLISH_RATIO * part.ngroups
    if part.ngroups < problem.ngroups and np.bincount(samples).max() > 1:
        runs = minimise(part, coords, start, samples, ROUND)
        distinct = np.isfinite(runs.loss)
        distinct |= ~np.isin(samples, samples[distinct])  # Every sample keeps a run.
        theta = coords.parameters(runs.eta[distinct])
        samples = samples[distinct]
        theta = _with_all_slopes(problem, theta, samples) if large else theta
    if large:  # From here, one pass of the loss over all rows is usually enough.
        theta = _with_all_quantiles(problem, theta, samples)
        theta = _with_all_slopes(problem, theta, samples)
    # This descent takes about three iterations. One that needs a round is not trusted.
    runs = minimise(problem, coords, coords.of(theta), samples, min(maxiter, ROUND))
    ends = search.classify(coords, runs)
    best = np.zeros(problem.nsamples, dtype=int)
    best[np.unique(samples)] = ends.lowest()
    moved = np.abs(runs.eta[best[fits.samples]] - start)
    units = coords.units(start)[0]
    if coords.ratio is not None:
        # The moments say nothing of mu or a shape, nor of the ratio that goes with them.
        known = coords.shape is None and not problem.shapes
        units[:, coords.ratio] = 1.0 if known else np.inf
    units[:, problem.places(shape.name for shape in problem.shapes)] = np.inf
    if coords.shape is not None:
        units[:, coords.shape] = np.inf
    settled = np.zeros(problem.nsamples, dtype=bool)
    settled[fits.samples[(moved < _CLOSE * units).all(axis=1)]] = True
    settled &= np.bincount(samples, np.isfinite(ends.loss), problem.nsamples) == 1
    return ends, settled & ends.converged[best] & ends.inside[best]


# A thousand slices fix the scales to well within a standard error of a million rows.
_SLICES = 1000
_ITERATIONS = 8
# The table of H's derivatives, in standard deviations of e around its mean. Rounding to a
# node adds 1e-5 to the variance, and past the reach even an exponential has 2e-6 left.
_NODES_PER_STD = 100
_REACH = 12


def _is_plain(problem: ComposedProblem) -> bool:
    linear = isinstance(problem.resid, Linear) and problem.resid.has_constant
    return (
        linear
        and type(problem) is ComposedProblem
        and problem.constraint is problem.weights is None
    )


def _resid_derivatives(problem: ComposedProblem, theta: Array) -> tuple[Array, Array]:
    """Return each row's ∂H/∂e and ∂²H/∂e², up to a factor, from its nearest node."""
    distribution = problem.distribution
    scales = problem.scales(theta)
    alpha = problem.alpha
    spacing = distribution.residual_std(scales) / _NODES_PER_STD
    last = _NODES_PER_STD * _REACH
    nodes = spacing * np.arange(-last, last + 1) - distribution.moments(scales)[0]
    log_f, (slope, *_), (bend, *_) = distribution.derivatives(nodes, scales)
    weight = -np.exp(alpha * log_f)
    first, second = np.nan_to_num([weight * slope, weight * (bend + alpha * slope**2)])
    place = (problem.residuals(theta) - nodes[..., :1]) / spacing
    nearest = (place.clip(0, 2 * last) + 0.5).astype(int)
    nearest += nodes.shape[2] * np.arange(len(theta))[:, None, None]
    return first.take(nearest), second.take(nearest)


def _with_all_slopes(problem: ComposedProblem, theta: Array, samples: Array) -> Array:
    """Return starts whose slopes have taken one Newton step on the whole sample."""
    if not _is_plain(problem):
        return theta
    of_runs = problem.select(samples)
    size = problem.resid.size
    theta = theta.copy()
    slopes = of_runs.resid.jacobian(theta)[:, 1:]
    first, second = _resid_derivatives(of_runs, theta)
    hessian = (slopes * second) @ slopes.swapaxes(1, 2)
    step = -(np.linalg.pinv(hessian) @ (slopes @ first.swapaxes(1, 2))).swapaxes(1, 2)
    std = problem.distribution.residual_std(of_runs.scales(theta))
    # The subsample's slopes are off by under 0.3 spreads, so a longer step has gone wrong.
    step *= np.abs(step).max(axis=2, keepdims=True, initial=0.0) < 0.3 * std
    theta[:, 1:size] += step[:, 0]
    return theta


def _condensed(resid: Array) -> Array:
    """Return for each slice of the sorted e two values with its mean and its variance."""
    edges = np.linspace(0, resid.shape[2], _SLICES + 1).astype(int)
    resid = np.sort(resid)
    slices = Groups(np.diff(edges))
    mean = slices.mean(resid)
    spread = np.sqrt(np.maximum(slices.mean(resid**2) - mean**2, 0.0))
    return np.concatenate([mean - spread, mean + spread], axis=2)


def _with_all_quantiles(problem: ComposedProblem, theta: Array, samples: Array) -> Array:
    """Return starts whose distribution fits the quantiles of all the residuals."""
    if not _is_plain(problem):
        return theta
    size = problem.resid.size
    theta = theta.copy()
    resid = _condensed(problem.select(samples).residuals(theta))
    ones = np.ones_like(resid[:1])
    runs = np.arange(len(theta))
    quantiles = Linear(ones, resid - theta[:, None, :1])
    shape = replace(problem, resid=quantiles, remoteness=ones, nsamples=len(runs))
    coords = MomentCoordinates(shape)
    places = np.r_[0, size : problem.size]
    ends = minimise(shape, coords, coords.of(theta[:, places]), runs, _ITERATIONS)
    theta[np.ix_(ends.converged, places)] = coords.parameters(ends.eta[ends.converged])
    return theta
