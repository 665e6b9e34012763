"""Newton's method with a trust radius and bounds, for a batch of runs at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfmdpd._progress import count_steps
from sfmdpd._typing import Array, Numeric
from sfmdpd.estimation.objective.loss import evaluate
from sfmdpd.estimation.objective.problem import Problem
from sfmdpd.estimation.search.coordinates import Coordinates
from sfmdpd.estimation.search.steps import Region, newton_step

# Several times what any fit to the real data has needed
MAXITER = 200
# A small Newton step is taken as the last if it leaves less error than this, in
# standard deviations of the residual.
_ERROR = 1e-7
# Runs this close in every coordinate, under a standard error of 500 rows, share a basin.
SAME_POINT = 0.02
# A direction with less curvature than this is not determined even by a billion rows.
FLAT = 1e-9
# Resting runs whose losses are this close are on one plateau: no test tells them apart.
_SAME_LOSS = 1e-7
# A run toward a regular minimum has nearly always arrived after these iterations.
_SLOW = 12
# Where coordinates creep, a long step that gains less than this is on its way to infinity:
# all the steps that are allowed would gain less than _SAME_LOSS.
_CREEP = 1e-10
# A run whose spread falls this far below its start, and below y's, is collapsing. A start
# has the spread of the bulk's residuals, and a regular minimum lies near that.
_LOG_COLLAPSE = float(np.log(1e4))


Hopeless = Callable[[Array, Array], Array]


class Limit(NamedTuple):
    """Bounds on one coordinate, in place of the usual ones."""

    place: int
    lower: Numeric
    upper: Numeric = np.inf


@dataclass
class Runs:
    """Where each run of a batch ended. One that joined another has an infinite loss."""

    eta: Array
    samples: Array
    loss: Array
    converged: Array
    collapsed: Array
    flat: Array
    iterations: Array


class _Field:
    """Where all the runs stand, so that one can end when it meets a lower one."""

    def __init__(self, samples: Array, start: Array) -> None:
        self.samples, self.eta = samples, start.copy()
        self.loss, self.gain = np.full((2, len(start)), np.inf)
        self.firsts = np.sort(samples).searchsorted(samples)

    def joining(
        self, live: Array, trial: Array, loss: Array, gain: Array, units: Array
    ) -> Array:
        """Return which live runs meet their sample's lowest run, or the next lower."""
        self.eta[live], self.loss[live], self.gain[live] = trial, loss, gain
        order = np.lexsort((self.loss, self.samples))
        rank, first = order.argsort()[live], self.firsts[live]
        lower = order[np.array([first, np.maximum(rank - 1, first)])]
        near = (np.abs(trial - self.eta[lower]) < SAME_POINT * units).all(axis=2)
        # Along a flat direction, runs reach the same loss far apart. One that is still
        # falling is only passing that level.
        resting = np.maximum(gain, self.gain[lower]) < _SAME_LOSS
        level = (loss - self.loss[lower] < _SAME_LOSS) & resting
        joined = (near | level).any(axis=0) & (rank > first)
        self.loss[live[joined]] = np.inf
        return joined


def minimise(
    problem: Problem,
    coords: Coordinates,
    start: Array,
    samples: Array,
    maxiter: int = MAXITER,
    limit: Limit | None = None,
    smooth: float = 1.0,
    *,
    hold: bool = False,
    hopeless: Hopeless | None = None,
) -> Runs:
    """Descend from each row of `start`, on the sample listed for it.

    `smooth` is the distance over which the loss is expected to be near quadratic. With
    `hold`, coordinates that start outside their box stay there. Slow runs end at once if
    `hopeless` says so of their point and their next trial.
    """
    count = len(start)
    lower, upper = np.empty((2, *start.shape))
    lower[:], upper[:] = coords.lower, coords.upper
    if limit is not None:
        lower[:, limit.place], upper[:, limit.place] = limit.lower, limit.upper
    if coords.spread is not None:
        fallen = np.minimum(start[:, coords.spread], 0.0) - _LOG_COLLAPSE
        lower[:, coords.spread] = np.maximum(fallen, np.log(problem.resolution))
    if hold:
        outside = (start < coords.lower) | (start > coords.upper)
        lower[outside] = upper[outside] = start[outside]
    trial = start.clip(lower, upper)
    halfspaces = problem.halfspaces and problem.halfspaces.within(problem.blocks)
    region = halfspaces and Region(halfspaces, coords)
    if region:
        trial = region.entered(trial, lower, upper)
    no = np.zeros((3, count), dtype=bool)
    runs = Runs(trial.copy(), samples, np.empty(count), no[0], no[1], no[2], 0 * samples)

    field = _Field(samples, start) if count > problem.nsamples else None

    # The arrays below hold the live runs only.
    live = np.arange(count)
    eta = trial
    length = radius = np.full(count, smooth / 2)
    ceiling = loss = np.full(count, np.inf)
    gradient, hessian = np.zeros(start.shape), np.zeros((count, *coords.identity.shape))
    for iteration in range(1, max(maxiter, 1) + 1):
        theta, _, pull_back = coords.expand(trial)
        new_loss, *derivatives = evaluate(problem, theta, samples)
        count_steps(len(live))
        new_gradient, new_hessian = pull_back(*derivatives)
        better = (new_loss <= ceiling) & np.isfinite(new_hessian).all(axis=(1, 2))
        if region:
            better &= region.holds(theta)
        tried, radius = radius, np.minimum(2 * radius, coords.max_radius)
        if better.all():
            eta, loss, gradient, hessian = trial, new_loss, new_gradient, new_hessian
        else:
            eta = np.where(better[:, None], trial, eta)
            loss = np.where(better, new_loss, loss)
            gradient = np.where(better[:, None], new_gradient, gradient)
            hessian = np.where(better[:, None, None], new_hessian, hessian)
            # A failed step shrinks faster than a good one grows, so the radius cannot
            # cycle. It limits each axis, so with many axes a step is longer than it.
            radius = np.where(better, radius, 0.25 * np.minimum(length, tried))

        units, loss_unit, noise = coords.units(eta)
        ceiling = loss + noise * (loss_unit + np.abs(loss))
        pinned = np.where(gradient > 0, eta <= lower, eta >= upper)
        free = units * ~pinned
        relative = free / loss_unit[:, None]
        scaled = hessian * (relative[:, None] * free[..., None])
        scaled += coords.identity * pinned[:, None]
        model = gradient * relative, scaled, radius
        step, gain, curvature = (
            region.step(eta, free, *model) if region else newton_step(*model)
        )
        previous, length = length, np.sqrt((step * step).sum(axis=1))
        trial = (eta + step * free).clip(lower, upper)
        if region:
            trial = region.entered(trial, lower, upper)

        collapsed = coords.spread is not None and pinned[:, coords.spread]
        merged = field is not None and field.joining(live, trial, loss, gain, units)
        forced = collapsed | merged | (iteration >= maxiter)
        if hopeless is not None and iteration >= _SLOW:
            forced |= hopeless(eta, trial)
        if not ((gain < _ERROR) | forced).any():
            continue
        # Newton leaves an error of c * length², and the previous step measured c. The
        # gain bounds the step in stiff directions, as where the noise vanishes. The first
        # step has no such measure, and takes a cautious c. A step under half the radius
        # is Newton's own, and was not cut short.
        reach = np.maximum(length, np.sqrt(gain))
        error = reach**2 * np.maximum(length / previous**2, 1.0 if iteration > 1 else 10.0)
        small = (error < _ERROR * smooth**2) & (length < 0.5 * radius)
        settled = small | (gain < noise * np.minimum(radius, 1.0))
        if coords.creeps:
            settled |= (gain < _CREEP) & (length > 0.5)
        done = settled | forced | (radius < 1e-11)  # Shorter steps are lost in rounding.

        # Live runs are written too; they are overwritten when they end.
        last = small & (curvature > 0)
        runs.eta[live] = np.where(last[:, None], trial, eta)
        runs.loss[live] = np.where(merged, np.inf, loss - last * gain * loss_unit)
        # Rounding can bend a flat direction this far down; any more is a saddle.
        runs.converged[live] = settled & (curvature > -1e-6)
        runs.collapsed[live], runs.flat[live] = collapsed, curvature < FLAT
        runs.iterations[live] = iteration
        keep = (~done).nonzero()[0]
        if not len(keep):
            break
        if len(keep) < len(live):
            state = live, samples, eta, trial, loss, gradient, hessian
            live, samples, eta, trial, loss, gradient, hessian = (a[keep] for a in state)
            limits = lower, upper, radius, length, ceiling
            lower, upper, radius, length, ceiling = (a[keep] for a in limits)
    return runs
