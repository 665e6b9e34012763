"""The density power divergence loss, and its chain rule through the predictors.

H = I - (1 + 1/α) f^α. With ℓ = log f and the weight w = -(1+α) f^α,
∂H = ∂I + w ∂ℓ and ∂²H = ∂²I + w (∂²ℓ + α ∂ℓ ∂ℓᵀ).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions import Derivatives
from sfmdpd.estimation.integral import pairs, power_integral
from sfmdpd.estimation.predictors import Linear
from sfmdpd.estimation.problem import Problem

# Runs times rows evaluated at once: few enough to stay in cache.
_BLOCK = 12_000
_SMALL_ALPHA = 0.01


class Loss(NamedTuple):
    """The mean of H + loss_offset(α) for each run, with its derivatives in theta."""

    value: Array
    gradient: Array
    hessian: Array


def loss_offset(alpha: float) -> float:
    """Return what is added to H so that a tiny alpha keeps its digits."""
    return 1.0 / alpha if 0 < alpha < _SMALL_ALPHA else 0.0


class Rows:
    """The terms of the loss in each row, for a block small enough to hold."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem, self.theta = problem, theta
        alpha, scales = problem.alpha, problem.scales(theta)
        self.designs = problem.jacobians(theta)
        self.log_density = problem.law.derivatives(problem.residuals(theta), scales)
        self.integral: Derivatives | None = None
        log_f = self.log_density.value
        if alpha == 0:
            self.weight, self.data_term = np.full_like(log_f, -1.0), -log_f
            return
        self.integral = power_integral(problem.law, scales, alpha)
        # The floor keeps clear of subnormal numbers, which are slow.
        exponent = np.maximum(alpha * log_f, -400.0)
        self.weight = -(1.0 + alpha) * np.exp(exponent)
        if alpha < _SMALL_ALPHA:
            self.data_term = -1.0 - (1.0 + 1.0 / alpha) * np.expm1(exponent)
        else:
            self.data_term = self.weight * (1.0 / alpha)

    def values(self) -> Array:
        """Return each row's loss."""
        if self.integral is None:
            return self.data_term
        return self.data_term + self.integral.value

    def scores(self) -> Array:
        """Return ∂H, as runs by parameters by rows."""
        slopes = [self.weight * slope for slope in self.log_density.gradient]
        if self.integral is not None:
            for slope, extra in zip(slopes[1:], self.integral.gradient, strict=True):
                slope += extra
        parts = zip(slopes, self.designs, strict=True)
        return np.concatenate([s if d is None else s * d for s, d in parts], axis=1)

    def totals(self) -> Loss:
        """Return the sums over rows."""
        problem, alpha = self.problem, self.problem.alpha
        _, first, second = self.log_density
        if alpha:
            scaled = [alpha * slope for slope in first]
            second = [
                bend + scaled[i] * first[j]
                for bend, (i, j) in zip(second, pairs(len(first)), strict=True)
            ]
        blocks = list(problem.blocks.values())
        gradient, hessian = chain(blocks, self.designs, first, second, self.weight)
        if not isinstance(problem.resid, Linear):
            block = blocks[0]
            hessian[:, block, block] += problem.resid.curvature(
                self.theta[:, block], self.weight * first[0]
            )
        value = self.data_term.sum(axis=(1, 2))
        if self.integral is None:
            return Loss(value, gradient, hessian)

        integral, first, second = self.integral
        if problem.varying:
            ones = np.ones_like(integral)
            extra = chain(blocks[1:], self.designs[1:], first, second, ones)
            value += integral.sum(axis=(1, 2))
            return Loss(value, gradient + extra[0], hessian + extra[1])
        # All rows share one integral.
        count, start = len(first), problem.resid.size
        shared = problem.nobs * np.concatenate([integral, *first, *second], axis=1)
        gradient[:, start:] += shared[:, 1 : count + 1, 0]
        hessian[:, start:, start:] += shared[:, _SQUARE[count], 0]
        return Loss(value + shared[:, 0, 0], gradient, hessian)


def _square_positions(count: int) -> Array:
    """Return where each entry of a Hessian lies in [value, *gradient, *hessian]."""
    positions = np.empty((count, count), dtype=int)
    for place, (i, j) in enumerate(pairs(count), start=count + 1):
        positions[i, j] = positions[j, i] = place
    return positions


_SQUARE = {count: _square_positions(count) for count in (1, 2, 3)}


def chain(
    blocks: list[slice],
    designs: list[Array | None],
    first: list[Array],
    second: list[Array],
    weight: Array,
) -> tuple[Array, Array]:
    """Carry derivatives in the predictors to weighted sums of derivatives in theta."""
    size = blocks[-1].stop
    gradient = np.zeros((len(weight), size, 1))
    hessian = np.zeros((len(weight), size, size))
    weighted = [weight if design is None else weight * design for design in designs]
    for block, left, slope in zip(blocks, weighted, first, strict=True):
        gradient[:, block] = left @ slope.swapaxes(1, 2)
    for (i, j), bend in zip(pairs(len(blocks)), second, strict=True):
        design = designs[j]
        if design is None:
            part = weighted[i] @ bend.swapaxes(1, 2)
        else:
            part = (weighted[i] * bend) @ design.swapaxes(1, 2)
        hessian[:, blocks[i], blocks[j]] = part
        if i != j:
            hessian[:, blocks[j], blocks[i]] = part.swapaxes(1, 2)
    return gradient[..., 0], hessian


def row_blocks(problem: Problem, theta: Array, samples: Array) -> Iterator[Rows]:
    """Yield the terms of the loss, a block of rows at a time."""
    if problem.nobs <= _BLOCK:
        yield Rows(problem.select(samples) if problem.nsamples > 1 else problem, theta)
        return
    if problem.nsamples > 1:
        problem = problem.select(samples)
    own = np.arange(len(theta))
    for first in range(0, problem.nobs, _BLOCK):
        yield Rows(problem.select(own, slice(first, first + _BLOCK)), theta)


def evaluate(problem: Problem, theta: Array, samples: Array) -> Loss:
    """Return the loss of each run: a row of theta, on the sample listed for it."""
    step = max(1, _BLOCK // problem.nobs)
    if len(theta) > step:
        cuts = [slice(first, first + step) for first in range(0, len(theta), step)]
        parts = [evaluate(problem, theta[cut], samples[cut]) for cut in cuts]
        return Loss(*map(np.concatenate, zip(*parts, strict=True)))
    totals = [rows.totals() for rows in row_blocks(problem, theta, samples)]
    sums = totals[0] if len(totals) == 1 else map(sum, zip(*totals, strict=True))
    return Loss(*(np.divide(total, problem.nobs) for total in sums))
