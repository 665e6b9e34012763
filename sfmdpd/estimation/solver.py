"""Newton's method with a trust radius and bounds, for a batch of runs at once."""

from dataclasses import dataclass

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.chart import Chart
from sfmdpd.estimation.loss import evaluate
from sfmdpd.estimation.problem import Problem

MAXITER = 200
# A Newton step this small is taken as the last: it leaves an error of its square.
_LAST_STEP = 2e-5
# Changes of the loss below this are rounding error.
_NOISE = 1e-13
# A direction with less curvature than this is not determined by the data.
FLAT = 1e-9
_MAX_RADIUS = 2.0
# A run whose spread falls this far below its start is collapsing.
_LOG_COLLAPSE = float(np.log(1e4))


@dataclass
class Runs:
    """Where each run of a batch ended."""

    eta: Array
    samples: Array
    loss: Array
    converged: Array
    collapsed: Array
    flat: Array
    iterations: Array


def _newton_step(
    gradient: Array, hessian: Array, radius: Array
) -> tuple[Array, Array, Array]:
    """Return a descent step, the fall of the loss it promises, and least curvature."""
    curvature, axes = np.linalg.eigh(hessian)
    slope = (gradient[:, None] @ axes)[:, 0]
    # Limiting each axis apart lets the steep ones converge while a flat one travels.
    divisor = np.maximum(np.abs(curvature), np.abs(slope) / radius[:, None] + 1e-14)
    move = slope / divisor
    step = -(axes @ move[..., None])[..., 0]
    return step, 0.5 * (slope * move).sum(axis=1), curvature[:, 0]


def minimise(
    problem: Problem,
    chart: Chart,
    start: Array,
    samples: Array,
    maxiter: int = MAXITER,
    held: int | None = None,
) -> Runs:
    """Descend from each row of `start`, on the sample listed for it.

    The coordinate `held`, if any, stays at its start even outside the box.
    """
    count = len(start)
    lower, upper = np.empty((2, *start.shape))
    lower[:], upper[:] = chart.lower, chart.upper
    if held is not None:
        lower[:, held] = upper[:, held] = start[:, held]
    if chart.spread is not None:
        lower[:, chart.spread] = start[:, chart.spread] - _LOG_COLLAPSE
    trial = np.minimum(np.maximum(start, lower), upper)
    flags = np.zeros((3, count), dtype=bool)
    runs = Runs(trial.copy(), samples, np.empty(count), *flags, np.zeros(count, int))

    # The arrays below hold the live runs only.
    live = np.arange(count)
    radius = np.full(count, 0.5)
    eta, loss, slack = trial, np.full(count, np.inf), np.zeros(count)
    gradient = np.zeros(start.shape)
    hessian = np.zeros((count, *chart.identity.shape))
    length = radius
    for iteration in range(1, max(maxiter, 1) + 1):
        theta, _, pull_back = chart.expand(trial)
        new_loss, *derivatives = evaluate(problem, theta, samples)
        new_gradient, new_hessian = pull_back(*derivatives)
        better = (new_loss <= loss + slack) & np.isfinite(new_hessian.sum(axis=(1, 2)))
        radius = np.minimum(2.0 * radius, _MAX_RADIUS)
        if better.all():
            eta, loss, gradient, hessian = trial, new_loss, new_gradient, new_hessian
        else:
            eta = np.where(better[:, None], trial, eta)
            loss = np.where(better, new_loss, loss)
            gradient = np.where(better[:, None], new_gradient, gradient)
            hessian = np.where(better[:, None, None], new_hessian, hessian)
            radius = np.where(better, radius, 0.25 * length)

        units, loss_unit = chart.units(eta)
        slack = _NOISE * (loss_unit + np.abs(loss))
        pinned = np.where(gradient > 0, eta <= lower, eta >= upper)
        any_pinned = pinned.any()
        if any_pinned:
            units[pinned] = 0.0
        relative = units / loss_unit[:, None]
        scaled = hessian * relative[:, None] * units[..., None]
        if any_pinned:
            scaled += chart.identity * pinned[:, None]
        step, gain, curvature = _newton_step(gradient * relative, scaled, radius)
        length = np.sqrt((step * step).sum(axis=1))
        trial = np.minimum(np.maximum(eta + step * units, lower), upper)

        # The gain bounds the step in stiff directions, as near sigma_v = 0.
        small = (length < _LAST_STEP) & (gain < _LAST_STEP**2) & (length < 0.5 * radius)
        settled = small | (gain < _NOISE * np.minimum(radius, 1.0))
        done = settled | (radius < 1e-11) | (iteration >= maxiter)
        if any_pinned and chart.spread is not None:
            runs.collapsed[live] = collapsed = pinned[:, chart.spread]
            done |= collapsed
        if not done.any():
            continue

        ended, last = live[done], (small & (curvature > 0))[done]
        runs.eta[ended] = np.where(last[:, None], trial[done], eta[done])
        runs.loss[ended] = loss[done] - last * (gain * loss_unit)[done]
        runs.converged[ended] = (settled & (curvature > -1e-6) & (loss < np.inf))[done]
        runs.flat[ended] = curvature[done] < FLAT
        runs.iterations[ended] = iteration
        if done.all():
            break
        keep = np.flatnonzero(~done)
        state = live, samples, eta, trial, loss, gradient, hessian
        live, samples, eta, trial, loss, gradient, hessian = (a[keep] for a in state)
        limits = lower, upper, radius, length, slack
        lower, upper, radius, length, slack = (a[keep] for a in limits)
    return runs
