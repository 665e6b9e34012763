"""Coordinates in which the way to a vast U is a straight line.

As σu grows under fixed effects, or μ under a free intercept, only the product of U's size
and δ may show. With m near 1 + that size / σv, and p = 1:

======  ===========================================================================
δ       m^p δ
t       w = (2/p) (1 - (1 + t)^(-p/2)), which is t near 0. The loss nears its end, at
        w = 2/p, as m^-p does
β       the frontier less what it can absorb of the mean of h U
======  ===========================================================================

If the frontier holds the terms of z, it absorbs h U's line in z. What shows is then the
bend, m δ², and p = 1/2.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.objective.jet import Jet
from sfmdpd.estimation.search.coordinates import PullBack
from sfmdpd.families.composed.coordinates import MomentCoordinates
from sfmdpd.families.panel.problem import PanelProblem

# Of m^p δ, in σv for a standard deviation of z: far beyond any data
_MAX_SLOPE = 1e3
# Of w: from the half normal, either end is a few steps away.
_SHAPE_STEP = 0.5
# Of the length of m^p δ, or of m^p if that is less: a strong trend lies tens of σv away.
_SLOPE_STEP = 0.3
# h - 1 and its first two derivatives in zᵀδ, at 0
_EXPANSIONS = {"scaling": (0.0, 1.0, 1.0), "logistic": (-0.5, -0.25, 0.0)}


def _entry(points: Array, place: int | slice) -> Jet:
    """Return some coordinates, along the last axis."""
    slopes = np.eye(points.shape[1])[None, :, np.r_[place]].repeat(len(points), axis=0)
    return Jet(points[:, None, np.r_[place]], slopes)


def _replaced(points: Array, new: list[tuple[slice, Jet]]) -> tuple[Array, Array, PullBack]:
    """Return points in which some entries are functions of them, with the chain rule."""
    values = points.copy()
    jacobian = np.eye(points.shape[1])[None].repeat(len(points), axis=0)
    for place, jet in new:
        values[:, place] = jet.value[:, 0]
        jacobian[:, place] = jet.slopes.swapaxes(1, 2)

    def pull_back(gradient: Array, hessian: Array) -> tuple[Array, Array]:
        hessian = jacobian.swapaxes(1, 2) @ hessian @ jacobian
        hessian += sum(jet.curvature(gradient[:, None, place]) for place, jet in new)
        return (gradient[:, None] @ jacobian)[:, 0], hessian

    return values, jacobian, pull_back


class ScalingCoordinates(MomentCoordinates):
    """The coordinates above, on top of the moments."""

    ratio: int

    def __init__(self, problem: PanelProblem) -> None:
        super().__init__(problem)
        self.fixed = problem.fixed
        block = problem.blocks[problem.of_h]
        self.delta = slice(block.start + problem.steady, block.stop)
        self.beta = problem.blocks["frontier"]
        self.exponent = 1.0
        self.absorbs = self.shape is not None and not self.fixed
        self.absorbs &= not problem.pivots or min(problem.pivots) >= self.beta.stop
        if self.absorbs:
            design, *_, z = (x[0] for x in problem.designs(np.zeros((1, problem.size))))
            fit = np.linalg.pinv(design @ design.T) @ design
            # The least-squares fits of h - 1 to second order: its level, line and bend
            level, slope, bend = _EXPANSIONS[problem.of_h]
            line = z @ fit.T
            self.level = level * fit.sum(axis=1)
            self.line = slope * line
            self.bend = bend * (z[:, None] * z) @ fit.T
            self.exponent = 0.5 if np.abs(line @ design - z).max() < 1e-6 else 1.0
        self.lower[self.delta] = -_MAX_SLOPE
        self.upper[self.delta] = _MAX_SLOPE
        self.lower[problem.pivots] = self.upper[problem.pivots] = 0.0
        t = self.shape
        if t is not None:
            self.lower[t], self.upper[t] = self.squeezed(
                np.array([self.lower[t], self.upper[t]])
            )

    def squeezed(self, t: Array) -> Array:
        """Return w."""
        return -2 / self.exponent * np.expm1(-self.exponent / 2 * np.log1p(t))

    def _log_root(self, w: Array) -> tuple[Array, Array, Array]:
        """Return log √(1 + t), with two derivatives in w."""
        slope = 1 / (2 - self.exponent * w)
        return (
            -np.log1p(-self.exponent / 2 * w) / self.exponent,
            slope,
            self.exponent * slope**2,
        )

    def size_of_u(self, eta: Array) -> Array:
        """Return m = 1 + ρ (√(1 + t) - 1 + fixed)."""
        root = 1.0 if self.shape is None else np.exp(self._log_root(eta[:, self.shape])[0])
        return 1 + np.expm1(eta[:, self.ratio]) * (root - 1 + self.fixed)

    def units(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return the units of the moments, from σv where sd(U) has no bound."""
        within = eta.copy()
        within[:, self.spread] -= self.fixed * eta[:, self.ratio]
        steps, loss_unit, noise = super().units(within)
        if self.shape is not None:
            steps[:, self.shape] = _SHAPE_STEP
        length = np.linalg.norm(eta[:, self.delta], axis=1)
        reach = np.minimum(length, self.size_of_u(eta) ** self.exponent)
        steps[:, self.delta] = np.maximum(1.0, _SLOPE_STEP * reach)[:, None]
        # The level of U cancels in the residuals, and takes digits with it.
        return steps, loss_unit, noise + np.minimum(1e-15 * self.size_of_u(eta) ** 2, 1e-8)

    def _absorbed(self, theta: Array) -> Jet:
        """Return the coefficients by which the frontier fits μ (h - 1), for a large μ."""
        assert self.shape is not None
        delta = theta[:, self.delta]
        size = theta.shape[1]
        slopes = np.zeros((len(theta), size, self.beta.stop))
        slopes[:, self.delta] = self.line + np.tensordot(delta, self.bend, 1)

        def bend(weights: Array) -> Array:
            total = np.zeros((len(theta), size, size))
            total[:, self.delta, self.delta] = np.tensordot(
                weights[:, 0], self.bend, (1, 2)
            )
            return total

        value = self.level + delta[:, None] @ (self.line + slopes[:, self.delta]) / 2
        fit = Jet(value, slopes, bend=bend)
        # (μ + √(μ² + σu²)) / 2, which is smooth and vanishes toward the exponential
        sigma_u = _entry(theta, self.ratio).exp()
        shape = _entry(theta, self.shape) / sigma_u
        root = np.hypot(1, shape.value)
        half = np.exp(np.arcsinh(shape.value)) / 2
        return sigma_u * shape.map(half, half / root, root**-3 / 2) * fit

    def of(self, theta: Array) -> Array:
        """Return eta for each row of theta."""
        eta = super().of(theta)
        if self.absorbs:
            eta[:, self.beta] += self._absorbed(theta).value[:, 0]
        if self.shape is not None:
            eta[:, self.shape] = self.squeezed(eta[:, self.shape])
        eta[:, self.delta] *= self.size_of_u(eta)[:, None] ** self.exponent
        return eta

    def unconstrained(self, points: Array) -> tuple[Array, Array, PullBack]:
        """Return theta, ∂theta/∂eta, and the chain rule to second order."""
        size = _entry(points, self.ratio).exp() - 1
        new = []
        w = self.shape
        if w is not None:
            coordinate = _entry(points, w)
            log_root = coordinate.map(*self._log_root(coordinate.value))
            square = np.exp(2 * log_root.value)
            t = log_root.map(np.expm1(2 * log_root.value), 2 * square, 4 * square)
            size = size * (log_root.exp() + (self.fixed - 1))
            new = [(slice(w, w + 1), t)]
        new.append((self.delta, _entry(points, self.delta) * (size + 1) ** -self.exponent))
        maps = [_replaced(points, new)]
        maps.append(super().unconstrained(maps[0][0]))
        if self.absorbs:
            theta = maps[1][0]
            maps.append(
                _replaced(
                    theta, [(self.beta, _entry(theta, self.beta) - self._absorbed(theta))]
                )
            )

        def pull_back(gradient: Array, hessian: Array) -> tuple[Array, Array]:
            for _, _, pull in reversed(maps):
                gradient, hessian = pull(gradient, hessian)
            return gradient, hessian

        return maps[-1][0], reduce(np.matmul, [m[1] for m in reversed(maps)]), pull_back
