"""The estimate: the lowest regular local minimum of the loss.

The global minimum will not do, since the loss falls without limit when a frontier
through a few rows lets the scale collapse.
"""

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.chart import Chart, shape_coordinate
from sfmdpd.estimation.estimates import End, Estimates
from sfmdpd.estimation.problem import Problem
from sfmdpd.estimation.solver import MAXITER, minimise
from sfmdpd.estimation.starts import least_squares, starting_points

# The μ/σu at which the exponential limit is reported: the loss is within 1e-6 of it.
_LIMIT_SHAPE = -1000.0
# Rows on which a large sample is searched, before all rows polish what is found.
_SEARCH_ROWS, _SEARCH_ROWS_PER_PARAMETER = 500, 40
_ITERATIONS_BEFORE_PLAIN_CHART = 30


def _run(
    problem: Problem, chart: Chart, eta: Array, samples: Array, maxiter: int
) -> Estimates:
    """Descend from each start."""
    if not problem.varying or chart.ratio is None:
        return Estimates.of(problem, chart, minimise(problem, chart, eta, samples, maxiter))
    # The chart follows a typical row. If determinants send only some rows to a
    # boundary, the way there is straight in theta itself.
    first = min(maxiter, _ITERATIONS_BEFORE_PLAIN_CHART)
    ends = Estimates.of(problem, chart, minimise(problem, chart, eta, samples, first))
    stuck = (~ends.converged | (ends.end == End.SIGMA_U)) & (ends.end != End.COLLAPSE)
    for other in (Chart(problem, plain=True), chart):
        if maxiter > first and len(rows := np.flatnonzero(stuck)):
            eta = other.coordinates(ends.theta[rows])
            runs = minimise(problem, other, eta, samples[rows], (maxiter - first) // 2)
            further = Estimates.of(problem, other, runs)
            lower = further.loss <= ends.loss[rows] + 1e-12 * np.abs(ends.loss[rows])
            ends.put(rows[lower], further.take(lower))
            stuck &= ~ends.converged & (ends.end <= End.MU)
    return ends


def _best(problem: Problem, chart: Chart, ends: Estimates, maxiter: int) -> Estimates:
    """Return each sample's best run, moved onto its boundary if it has one."""
    order = ends.ranking()
    best = ends.take(order[ends.samples[order].searchsorted(np.arange(problem.nsamples))])
    if not best.end.any():
        return best
    if chart.shape is not None and len(rows := np.flatnonzero(best.end == End.MU)):
        eta = chart.coordinates(best.theta[rows])
        eta[:, chart.shape] = shape_coordinate(_LIMIT_SHAPE)
        runs = minimise(problem, chart, eta, rows, maxiter, held=chart.shape)
        limit = Estimates.of(problem, chart, runs)
        good = (limit.end == End.MU) & (limit.loss < best.loss[rows] + 1e-6)
        best.put(rows[good], limit.take(good))
    if len(rows := np.flatnonzero(best.end == End.SIGMA_U)):
        _settle_on_normal(problem, best, rows, maxiter)
    return best


def _settle_on_normal(problem: Problem, best: Estimates, rows: Array, maxiter: int) -> None:
    """Replace fits with next to no inefficiency by the normal regression."""
    theta = best.theta[rows]
    scales = problem.select(rows).scales(theta)
    mean, std = problem.law.moments(scales)
    if problem.resid.has_constant:
        theta[:, 0] += mean.mean(axis=(1, 2))
    if problem.shape["sigma_v"].has_constant:
        widening = 0.5 * np.log1p((std / scales.sigma_v) ** 2).mean(axis=(1, 2))
        theta[:, problem.blocks["sigma_v"].start] += widening
    normal, kept = problem.without_inefficiency(), problem.normal_part
    chart = Chart(normal)
    runs = minimise(normal, chart, theta[:, kept], rows, maxiter)
    theta[:, kept] = runs.eta
    # With determinants, inefficiency may vanish in some rows and matter in others.
    margin = 1e-5 * chart.units(runs.eta)[1] if problem.varying else np.inf
    good = (runs.loss < best.loss[rows] + margin) & ~runs.collapsed
    good &= problem.shape["sigma_u"].has_constant
    ends = Estimates(
        theta, rows, runs.loss, best.end[rows], good, runs.converged, runs.iterations
    )
    best.put(rows[good], ends.take(good))


def _subsample(problem: Problem) -> Problem | None:
    """Return rows spread evenly over the residuals, or None if all are needed."""
    size = max(_SEARCH_ROWS, _SEARCH_ROWS_PER_PARAMETER * problem.size)
    if problem.varying:
        size *= 4
    if problem.nobs < 2 * size:
        return None
    # Choosing by rank keeps the skewness of the sample, and ignores the order of rows.
    fit, resid = least_squares(problem)
    order, samples = resid[:, 0].argsort(axis=1), np.arange(problem.nsamples)
    theta = np.zeros((problem.nsamples, problem.size))
    while problem.nobs >= 2 * size:
        ranks = ((np.arange(size) + 0.5) * (problem.nobs / size)).astype(int)
        part = problem.select(samples, order[:, ranks])
        # Designs are whitened, so a small eigenvalue is a category that was missed.
        grams = [d @ d.swapaxes(1, 2) for d in part.jacobians(theta) if d is not None]
        if all(np.linalg.eigvalsh(gram).min() > 0.4 * size for gram in grams):
            return part
        size *= 4
    return None


def _candidates(part: Problem, chart: Chart, maxiter: int) -> tuple[Array, Array]:
    """Return the distinct minima of a subsample, as starts for the whole."""
    ends = _run(part, chart, *starting_points(part, chart), maxiter)
    eta, samples = chart.coordinates(ends.theta), ends.samples
    if chart.ratio is not None:
        # More rows may show noise where the subsample showed none.
        eta[ends.end == End.SIGMA_V, chart.ratio] = chart.ratio_coordinate(10.0)
    steps = chart.units(eta)[0]
    kept: list[int] = []
    for run in ends.ranking():
        rivals = [other for other in kept if samples[other] == samples[run]]
        same = (np.abs(eta[rivals] - eta[run]) < 0.02 * steps[run]).all(axis=1)
        if not rivals or not (same.any() or ends.end[run] == End.COLLAPSE):
            kept.append(run)
    return eta[kept], samples[kept]


def search(
    problem: Problem, maxiter: int = MAXITER, extra: Array | None = None
) -> Estimates:
    """Find each sample's estimate from many starts, and from `extra` if given."""
    with np.errstate(all="ignore"):
        chart, part = Chart(problem), _subsample(problem)
        if part is None:
            eta, samples = starting_points(problem, chart)
        else:
            eta, samples = _candidates(part, chart, maxiter)
        if extra is not None:
            eta = np.concatenate([eta, chart.coordinates(extra)])
            samples = np.concatenate([samples, np.arange(problem.nsamples)])
        return _best(problem, chart, _run(problem, chart, eta, samples, maxiter), maxiter)


def descend(problem: Problem, theta: Array, maxiter: int = MAXITER) -> Estimates:
    """Find the local minimum that each sample reaches from one start."""
    with np.errstate(all="ignore"):
        chart, samples = Chart(problem), np.arange(problem.nsamples)
        eta = chart.coordinates(theta[None]).repeat(problem.nsamples, axis=0)
        return _best(problem, chart, _run(problem, chart, eta, samples, maxiter), maxiter)
