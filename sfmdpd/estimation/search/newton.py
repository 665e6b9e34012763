"""Newton's method with a trust radius and bounds, for a batch of runs at once.

Each iteration tries a point, and keeps it unless the loss has risen. From the kept point it
takes Newton's step, in units in which the loss is near quadratic, and at most a radius
along each of the Hessian's axes. Points are runs by coordinates. A run that ends leaves the
batch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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
_LEAST_RADIUS = 1e-11  # Shorter steps are lost in rounding.
_SADDLE = -1e-6  # Rounding can bend a flat direction this far down, and no further.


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
        self.samples = samples
        self.eta = start.copy()
        self.loss = np.full(len(start), np.inf)
        self.gain = np.full(len(start), np.inf)
        self.firsts = np.sort(samples).searchsorted(samples)

    def joining(
        self, live: Array, trial: Array, loss: Array, gain: Array, units: Array
    ) -> Array:
        """Return which live runs meet their sample's lowest run, or the next lower."""
        self.eta[live] = trial
        self.loss[live] = loss
        self.gain[live] = gain
        order = np.lexsort((self.loss, self.samples))
        rank = order.argsort()[live]
        first = self.firsts[live]
        lower = order[np.array([first, np.maximum(rank - 1, first)])]
        near = (np.abs(trial - self.eta[lower]) < SAME_POINT * units).all(axis=2)
        # Along a flat direction, runs reach the same loss far apart. One that is still
        # falling is only passing that level.
        resting = np.maximum(gain, self.gain[lower]) < _SAME_LOSS
        level = (loss - self.loss[lower] < _SAME_LOSS) & resting
        joined = (near | level).any(axis=0) & (rank > first)
        self.loss[live[joined]] = np.inf
        return joined


def _box(
    problem: Problem, coords: Coordinates, start: Array, limit: Limit | None, hold: bool
) -> tuple[Array, Array]:
    """Return each run's lower and upper bounds."""
    lower = coords.lower[None].repeat(len(start), axis=0)
    upper = coords.upper[None].repeat(len(start), axis=0)
    if limit is not None:
        lower[:, limit.place] = limit.lower
        upper[:, limit.place] = limit.upper
    if coords.spread is not None:
        fallen = np.minimum(start[:, coords.spread], 0.0) - _LOG_COLLAPSE
        lower[:, coords.spread] = np.maximum(fallen, np.log(problem.resolution))
    if hold:
        outside = (start < coords.lower) | (start > coords.upper)
        lower[outside] = upper[outside] = start[outside]
    return lower, upper


class _Proposal(NamedTuple):
    """What is known of each run's next step."""

    gain: Array  # the fall of the loss that it promises, in `loss_unit`
    curvature: Array  # the least, at the point from which it is taken
    last_length: Array  # of the step before
    pinned: Array  # the coordinates that the gradient presses against the box
    units: Array
    loss_unit: Array
    noise: Array  # the relative error of the loss


class _Live:
    """The runs that are still descending. Each array has them on its first axis."""

    def __init__(
        self, start: Array, samples: Array, lower: Array, upper: Array, radius: float
    ) -> None:
        count, size = start.shape
        self.places = np.arange(count)  # among all the runs
        self.samples = samples
        self.lower = lower
        self.upper = upper
        self.trial = start
        # The point that was last kept, and the loss there
        self.eta = self.trial
        self.loss = np.full(count, np.inf)
        self.gradient = np.zeros((count, size))
        self.hessian = np.zeros((count, size, size))
        self.ceiling = self.loss  # A trial is kept up to this loss.
        self.radius = np.full(count, radius)
        self.length = self.radius  # of the step to the trial

    def keep(self, runs: Array) -> None:
        """Drop all but some runs."""
        vars(self).update({name: values[runs] for name, values in vars(self).items()})

    def try_point(
        self, problem: Problem, coords: Coordinates, region: Region | None
    ) -> None:
        """Move to the trial and widen the radius, or else stay and narrow it."""
        theta, _, pull_back = coords.expand(self.trial)
        loss, gradient, hessian = evaluate(problem, theta, self.samples)
        gradient, hessian = pull_back(gradient, hessian)
        better = (loss <= self.ceiling) & np.isfinite(hessian).all(axis=(1, 2))
        if region:
            better &= region.holds(theta)
        eta = self.trial
        radius = np.minimum(2 * self.radius, coords.max_radius)
        if not better.all():
            eta = np.where(better[:, None], eta, self.eta)
            loss = np.where(better, loss, self.loss)
            gradient = np.where(better[:, None], gradient, self.gradient)
            hessian = np.where(better[:, None, None], hessian, self.hessian)
            # A failed step shrinks faster than a good one grows, so the radius cannot
            # cycle. It limits each axis, so with many axes a step is longer than it.
            radius = np.where(better, radius, 0.25 * np.minimum(self.length, self.radius))
        self.eta = eta
        self.loss = loss
        self.gradient = gradient
        self.hessian = hessian
        self.radius = radius

    def propose(self, coords: Coordinates, region: Region | None) -> _Proposal:
        """Set the next trial, by Newton's step in the coordinates that are not pinned."""
        units, loss_unit, noise = coords.units(self.eta)
        self.ceiling = self.loss + noise * (loss_unit + np.abs(self.loss))
        pinned = np.where(self.gradient > 0, self.eta <= self.lower, self.eta >= self.upper)
        free_units = units * ~pinned
        relative = free_units / loss_unit[:, None]
        hessian = self.hessian * (relative[:, None] * free_units[..., None])
        hessian += coords.identity * pinned[:, None]
        gradient = self.gradient * relative
        take_step = partial(region.step, self.eta, free_units) if region else newton_step
        step, gain, curvature = take_step(gradient, hessian, self.radius)
        last_length = self.length
        self.length = np.sqrt((step * step).sum(axis=1))
        self.trial = (self.eta + step * free_units).clip(self.lower, self.upper)
        if region:
            self.trial = region.entered(self.trial, self.lower, self.upper)
        return _Proposal(gain, curvature, last_length, pinned, units, loss_unit, noise)

    def is_last_step(self, step: _Proposal, first: bool, tolerance: float) -> Array:
        """Return the runs whose trial is within a tolerance of the minimum.

        Newton's step leaves an error of c · length², and the step before has measured c.
        The `first` step has no such measure, and takes a cautious c.
        """
        c = np.maximum(self.length / step.last_length**2, 10.0 if first else 1.0)
        # The gain bounds the step in stiff directions, as where the noise vanishes.
        length = np.maximum(self.length, np.sqrt(step.gain))
        uncut = self.length < 0.5 * self.radius  # It is Newton's own step.
        return (length**2 * c < tolerance) & uncut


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
    lower, upper = _box(problem, coords, start, limit, hold)
    halfspaces = problem.halfspaces and problem.halfspaces.within(problem.blocks)
    region = Region(halfspaces, coords) if halfspaces else None
    first = start.clip(lower, upper)
    if region:
        first = region.entered(first, lower, upper)
    live = _Live(first, samples, lower, upper, radius=smooth / 2)
    field = _Field(samples, start) if count > problem.nsamples else None
    runs = Runs(
        eta=live.trial.copy(),
        samples=samples,
        loss=np.empty(count),
        converged=np.zeros(count, dtype=bool),
        collapsed=np.zeros(count, dtype=bool),
        flat=np.zeros(count, dtype=bool),
        iterations=np.zeros_like(samples),
    )
    for iteration in range(1, max(maxiter, 1) + 1):
        live.try_point(problem, coords, region)
        count_steps(len(live.places))
        step = live.propose(coords, region)

        collapsed = coords.spread is not None and step.pinned[:, coords.spread]
        merged = field is not None and field.joining(
            live.places, live.trial, live.loss, step.gain, step.units
        )
        stopped = collapsed | merged | (iteration >= maxiter)
        if hopeless is not None and iteration >= _SLOW:
            stopped |= hopeless(live.eta, live.trial)
        if not ((step.gain < _ERROR) | stopped).any():
            continue

        arriving = live.is_last_step(step, iteration == 1, _ERROR * smooth**2)
        least_gain = coords.least_gain * step.noise * np.minimum(live.radius, 1.0)
        nothing_to_gain = step.gain < least_gain
        settled = arriving | nothing_to_gain
        if coords.creeps:
            settled |= (step.gain < _CREEP) & (live.length > 0.5)

        # All the live runs are written. Those that go on are overwritten when they end.
        # A short step is taken on trust, even if the loss is too noisy to show its gain.
        short = nothing_to_gain & (live.length < SAME_POINT * smooth)
        stepped = (arriving | short) & (step.curvature > 0)
        loss = live.loss - stepped * step.gain * step.loss_unit
        runs.eta[live.places] = np.where(stepped[:, None], live.trial, live.eta)
        runs.loss[live.places] = np.where(merged, np.inf, loss)
        runs.converged[live.places] = settled & (step.curvature > _SADDLE)
        runs.collapsed[live.places] = collapsed
        runs.flat[live.places] = step.curvature < FLAT
        runs.iterations[live.places] = iteration

        ended = settled | stopped | (live.radius < _LEAST_RADIUS)
        if ended.all():
            break
        if ended.any():
            live.keep(~ended)
    return runs
