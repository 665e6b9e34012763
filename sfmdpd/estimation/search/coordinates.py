"""The coordinates ``eta`` in which Newton's method moves, and the box that holds them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.objective.problem import Problem, Role

# Per standard deviation of its term, a slope this large makes any weight 0 or infinite.
_MAX_SLOPE = 25.0
# Relative changes of the loss below this are rounding error.
ROUNDING = 1e-13
# A component whose spread is this share of its reference's adds under 1e-6 to the loss.
MIN_RATIO = 0.02
# Maps the gradient and the Hessian in theta to those in eta.
PullBack = Callable[[Array, Array], tuple[Array, Array]]


class Coordinates:
    """The map from eta to theta. Here it is the identity, apart from any constraints."""

    # The longest step, in the `units`: a normal weight has all but gone at two spreads
    max_radius = 2.0
    # Whether a long step that gains next to nothing is on its way to infinity
    creeps = False
    # The relative change of the loss that cannot be trusted
    noise = ROUNDING
    # The share of that noise at which a promised gain is no longer worth a step
    least_gain = 1.0

    def __init__(self, problem: Problem) -> None:
        self.alpha = problem.alpha
        self.constraint = problem.constraint
        self.identity = np.eye(problem.size)
        # The place of the log of the unit of length, unless a constraint holds it
        self.spread = problem.constants.get(problem.noise)
        self.in_units_of_y = np.zeros(problem.size, dtype=bool)
        for name, block in problem.blocks.items():
            self.in_units_of_y[block] = problem.roles[name] in (
                Role.FRONTIER,
                Role.LOCATION,
            )
        self.upper = np.where(self.in_units_of_y, np.inf, _MAX_SLOPE)
        self.upper[list(problem.constants.values())] = np.inf
        self.lower = -self.upper
        for shape in problem.shapes:
            place = problem.blocks[shape.name].start
            self.lower[place] = np.log(shape.lower.value)
            self.upper[place] = np.log(shape.upper.value)
        # A constraint overwrites its pivots, so they stay where they are.
        self.lower[problem.pivots] = self.upper[problem.pivots] = 0.0

    def units(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return the natural size of each step and of the loss, and the loss's noise."""
        if self.spread is None:
            return np.ones_like(eta), np.ones(len(eta)), np.full(len(eta), self.noise)
        spread = np.exp(eta[:, self.spread])
        steps = np.where(self.in_units_of_y, spread[:, None], 1.0)
        # Residuals far smaller than y have lost digits to the subtraction.
        return steps, spread**-self.alpha, self.noise + 1e-15 / spread

    def of(self, theta: Array) -> Array:
        """Return eta for each row of theta."""
        return theta.copy()

    def unconstrained(self, eta: Array) -> tuple[Array, Array, PullBack]:
        """Return what `expand` does, before any constraints."""
        jacobian = self.identity[None].repeat(len(eta), axis=0)
        return eta.copy(), jacobian, lambda gradient, hessian: (gradient, hessian)

    @property
    def innermost(self) -> Coordinates:
        """These coordinates, or those on which they build."""
        return self

    def free(self, eta: Array) -> Array:
        """Return which coordinates of one point are not on a boundary."""
        margin = 1e-9 * np.abs(eta)
        return (eta - margin > self.lower) & (eta + margin < self.upper)

    def parameters(self, eta: Array) -> Array:
        """Return theta for each row of eta."""
        return self.expand(eta)[0]

    def expand(self, points: Array) -> tuple[Array, Array, PullBack]:
        """Return theta, ∂theta/∂eta, and the chain rule to second order."""
        theta, inner, pull_back = self.unconstrained(points)
        constraint = self.constraint
        if constraint is None:
            return theta, inner, pull_back
        theta, outer = constraint.project(theta)

        def through_constraint(gradient: Array, hessian: Array) -> tuple[Array, Array]:
            hessian = outer.swapaxes(1, 2) @ hessian @ outer
            hessian += constraint.curvature(theta, gradient)
            return pull_back((gradient[:, None] @ outer)[:, 0], hessian)

        return theta, outer @ inner, through_constraint


class Component(NamedTuple):
    """A random component whose scale may vanish. All but `mean` are places in theta."""

    scale: int
    reference: int  # a log scale beside which it is measured
    intercept: int | None = None  # what absorbs its mean
    mean: float = 0.0  # in units of its scale


class RatioCoordinates(Coordinates):
    """Other coordinates, in which the scales of some components reach zero.

    In logs that is infinitely far. With ρ a scale over its reference, the loss is near
    quadratic in κ = log(1 + ρ²) / 2, as long as the intercept follows the mean.
    """

    def __init__(self, inner: Coordinates, components: Sequence[Component]) -> None:
        vars(self).update(vars(inner), lower=inner.lower.copy())
        self.inner = inner
        self.components = components
        self.places = [component.scale for component in components]
        self.lower[self.places] = np.log1p(MIN_RATIO**2) / 2

    @property
    def innermost(self) -> Coordinates:
        """The coordinates on which these build."""
        return self.inner

    def units(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return the inner units, with steps too short to jump over a minimum near zero."""
        steps, loss_unit, noise = self.inner.units(eta)
        steps[:, self.places] = np.minimum(0.1 + 3.0 * eta[:, self.places], 1.0)
        return steps, loss_unit, noise

    def of(self, theta: Array) -> Array:
        """Return eta for each row of theta."""
        eta = self.inner.of(theta)
        for scale, reference, intercept, mean in self.components:
            if intercept is not None:
                eta[:, intercept] += mean * np.exp(eta[:, scale])
            eta[:, scale] = np.log1p(np.exp(2 * (eta[:, scale] - eta[:, reference]))) / 2
        return eta

    def unconstrained(self, eta: Array) -> tuple[Array, Array, PullBack]:
        """Return theta, ∂theta/∂eta, and the chain rule to second order."""
        inner, jacobian, _ = super().unconstrained(eta)
        bends = np.zeros((len(eta), len(self.components)))
        for j, (scale, reference, intercept, mean) in enumerate(self.components):
            square = np.maximum(np.expm1(2 * eta[:, scale]), 1e-100)  # ρ²
            inner[:, scale] = eta[:, reference] + np.log(square) / 2
            jacobian[:, scale, reference] = 1.0
            jacobian[:, scale, scale] = 1 + 1 / square
            bends[:, j] = -2 * (1 + square) / square**2
            if intercept is not None:
                shift = -mean * np.exp(inner[:, scale])
                inner[:, intercept] += shift
                jacobian[:, intercept] += shift[:, None] * jacobian[:, scale]
        theta, outer, pull_inner = self.inner.unconstrained(inner)

        def pull_back(gradient: Array, hessian: Array) -> tuple[Array, Array]:
            gradient, hessian = pull_inner(gradient, hessian)
            hessian = jacobian.swapaxes(1, 2) @ hessian @ jacobian
            for j, (scale, _, intercept, mean) in enumerate(self.components):
                push = -mean * np.exp(inner[:, scale]) * gradient[:, intercept or 0]
                push = push * (intercept is not None)
                slopes = jacobian[:, scale]
                hessian += push[:, None, None] * slopes[..., None] * slopes[:, None]
                hessian[:, scale, scale] += (gradient[:, scale] + push) * bends[:, j]
            return (gradient[:, None] @ jacobian)[:, 0], hessian

        return theta, outer @ jacobian, pull_back
