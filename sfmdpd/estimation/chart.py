"""Coordinates in which Newton's method is quick and the boundaries are near.

In theta the intercept, sigma_u and mu trade off along curved valleys whose ends are
infinitely far away. The chart replaces the constants of the four blocks:

==========  ===================================================================
intercept   the mean of e
sigma_v     the log of the standard deviation of e
sigma_u     κ = log(1 + ρ^p) / p, with ρ = sd(U) / σv. For p = 3 a small κ is
            the skewness of e, in which the loss has a finite slope at σu = 0
mu          t, with μ/σu = √t - 1/√t. The exponential limit is t = 0, and the
            loss has a finite slope there too
==========  ===================================================================

Determinants are centred, so their constants describe a typical row.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions import Distribution, Scales
from sfmdpd.estimation.problem import Problem

# The loss is minimised over a box; an estimate on its side is on a boundary.
MAX_RATIO = 1e4
_MIN_RATIO = {3: 0.02, 1: 1e-4}  # by p: where the loss is within 1e-6 of its limit
_MIN_SHAPE, _MAX_SHAPE = -25.0, 6.0  # μ/σu
_MAX_SHAPE_WITH_DETERMINANTS = 1e3
_MAX_LOG_SCALE_SLOPE = 25.0

# Maps the gradient and the Hessian in theta to those in the chart.
PullBack = Callable[[Array, Array], tuple[Array, Array]]


def shape_coordinate(shape: Numeric) -> Numeric:
    """Return t for a value of μ/σu."""
    return np.exp(2 * np.arcsinh(shape / 2))


@lru_cache(maxsize=8)
def _shape_table(law: Distribution) -> BSpline:
    """Tabulate E[U]/sd, log(sd/σu), μ/sd and (σu/sd)² against log t; sd is U's."""
    grid = np.linspace(-16, 16, 641)
    shape = 2 * np.sinh(grid / 2)
    mean, std = law.moments(Scales(mu=shape, sigma_u=1.0))
    columns = np.column_stack([mean / std, np.log(std), shape / std, std**-2])
    return make_interp_spline(grid, columns, k=7)


class Chart:
    """The map from the solver's coordinates ``eta`` to theta. A `plain` one is theta."""

    def __init__(self, problem: Problem, *, plain: bool = False) -> None:
        self.law, self.alpha = problem.law, problem.alpha
        blocks, size = problem.blocks, problem.size
        constants = {
            name: blocks[name].start
            for name, predictor in problem.shape.items()
            if predictor.has_constant
        }
        # The places of the chart's coordinates; None where theta's are kept.
        self.spread = constants.get("sigma_v")
        self.ratio = None if plain or self.spread is None else constants.get("sigma_u")
        self.shape = None if self.ratio is None else constants.get("mu")
        self.has_mean = problem.resid.has_constant
        self.mu_slopes = slice(0, 0)
        # Otherwise inefficiency shows in the mean of e, before the skewness.
        skew_only = self.has_mean and not {"mu", "sigma_u"} & set(problem.varying)
        self.power = 3 if skew_only else 1
        self.identity = np.eye(size)

        self.in_units_of_y = np.zeros(size, dtype=bool)
        self.in_units_of_y[: blocks.get("mu", blocks["frontier"]).stop] = True
        self.upper = np.where(self.in_units_of_y, np.inf, _MAX_LOG_SCALE_SLOPE)
        self.upper[list(constants.values())] = np.inf
        self.lower = -self.upper
        if self.ratio is not None:
            self.lower[self.ratio] = self.ratio_coordinate(_MIN_RATIO[self.power])
            self.upper[self.ratio] = self.ratio_coordinate(MAX_RATIO)
        if self.shape is not None:
            self.mu_slopes = slice(self.shape + 1, blocks["mu"].stop)
            self.in_units_of_y[self.shape] = False
            largest = _MAX_SHAPE if skew_only else _MAX_SHAPE_WITH_DETERMINANTS
            self.lower[self.shape] = shape_coordinate(_MIN_SHAPE)
            self.upper[self.shape] = shape_coordinate(largest)

    def ratio_coordinate(self, ratio: Numeric) -> Numeric:
        """Return κ for a value of sd(U) / σv."""
        return np.log1p(ratio**self.power) / self.power

    def units(self, eta: Array) -> tuple[Array, Array]:
        """Return the natural size of a step in each coordinate, and of the loss."""
        if self.spread is None:
            return np.ones_like(eta), np.ones(len(eta))
        spread = np.exp(eta[:, self.spread])
        steps = np.where(self.in_units_of_y, spread[:, None], 1.0)
        if self.shape is not None:
            steps[:, self.shape] += eta[:, self.shape]
        return steps, spread**-self.alpha

    def _shape_functions(self, t: Array | None) -> Numeric:
        if t is None:
            mean, std = self.law.moments(Scales(sigma_u=1.0))
            return mean / std, np.log(std), 0.0, 1.0
        return _shape_table(self.law)(np.log(t)).T

    def coordinates(self, theta: Array) -> Array:
        """Return eta for each row of theta."""
        eta = theta.copy()
        u, v, m = self.ratio, self.spread, self.shape
        if u is None:
            return eta
        t = None
        if m is not None:
            shape = np.clip(theta[:, m] / np.exp(theta[:, u]), -2e3, 2e3)
            eta[:, m] = t = shape_coordinate(shape)
        mean, log_std, _, stretch = self._shape_functions(t)
        std_u, sigma_v = np.exp(theta[:, u] + log_std), np.exp(theta[:, v])
        eta[:, u] = self.ratio_coordinate(std_u / sigma_v)
        eta[:, v] = np.log(np.hypot(std_u, sigma_v))
        if m is not None:
            eta[:, self.mu_slopes] /= stretch[:, None]
        if self.has_mean:
            eta[:, 0] += mean * std_u
        return eta

    def parameters(self, eta: Array) -> Array:
        """Return theta for each row of eta."""
        return self.expand(eta)[0]

    def expand(self, eta: Array) -> tuple[Array, Array, PullBack]:
        """Return theta, ∂theta/∂eta, and the chain rule to second order."""
        theta = eta.copy()
        jacobian = np.repeat(self.identity[None], len(eta), axis=0)
        u, v, m, slopes = self.ratio, self.spread, self.shape, self.mu_slopes
        if u is None:
            return theta, jacobian, lambda gradient, hessian: (gradient, hessian)

        # k = log ρ, b = log σv and a = log sd(U) = b + k; digits count ∂/∂κ.
        powered = np.expm1(self.power * eta[:, u])
        k = np.log(powered) / self.power
        k1 = 1.0 + 1.0 / powered
        k2 = -self.power * k1 / powered
        square = np.exp(2.0 * k)
        share = square / (1.0 + square)
        b = eta[:, v] - 0.5 * np.log1p(square)
        b1 = -share * k1
        b2 = 2.0 * b1 * k1 / (1.0 + square) - share * k2
        a1, a2 = b1 + k1, b2 + k2
        std_u = np.exp(b + k)

        t = None if m is None else eta[:, m]
        mean, log_std, mu, stretch = self._shape_functions(t)
        theta[:, u], theta[:, v] = b + k - log_std, b
        along_a = np.zeros(eta.shape)  # ∂theta/∂a
        along_a[:, u] = 1.0
        if self.has_mean:
            along_a[:, 0] = shift = -mean * std_u
            theta[:, 0] += shift
        if t is not None:
            along_a[:, m] = theta[:, m] = mu * std_u
            theta[:, slopes] *= stretch[:, None]
            jacobian[:, slopes, slopes] *= stretch[:, None, None]
            table, log_t = _shape_table(self.law), np.log(t)
            first = table(log_t, 1).T / t
            second = (table(log_t, 2).T / t - first) / t
            jacobian[:, :, m] = along_t = self._along_shape(eta, std_u, first)
        jacobian[:, :, v], jacobian[:, :, u] = along_a, along_a * a1[:, None]
        jacobian[:, v, v], jacobian[:, v, u] = 1.0, b1

        def pull_back(gradient: Array, hessian: Array) -> tuple[Array, Array]:
            pulled = (gradient[:, None] @ jacobian)[:, 0]
            hessian = jacobian.swapaxes(1, 2) @ hessian @ jacobian
            slope_a = pulled[:, v] - gradient[:, v]
            bend_a = slope_a - gradient[:, u]
            mixed = bend_a * a1
            hessian[:, v, v] += bend_a
            hessian[:, u, v] = hessian[:, v, u] = hessian[:, u, v] + mixed
            hessian[:, u, u] += mixed * a1 + slope_a * a2 + gradient[:, v] * b2
            if t is not None:
                mixed = gradient[:, 0] * along_t[:, 0] + gradient[:, m] * along_t[:, m]
                twice_along_t = self._along_shape(eta, std_u, second)
                hessian[:, m, m] += (gradient * twice_along_t).sum(axis=1)
                hessian[:, m, v] += mixed
                hessian[:, m, u] += mixed * a1
                hessian[:, m, slopes] += gradient[:, slopes] * first[3][:, None]
                hessian[:, :, m] = hessian[:, m]
            return pulled, hessian

        return theta, jacobian, pull_back

    def _along_shape(self, eta: Array, std_u: Array, derivatives: Array) -> Array:
        """Return a derivative of theta in t, from that of the shape functions."""
        mean, log_std, mu, stretch = derivatives
        along = np.zeros(eta.shape)
        if self.has_mean:
            along[:, 0] = -mean * std_u
        along[:, self.ratio], along[:, self.shape] = -log_std, mu * std_u
        along[:, self.mu_slopes] = eta[:, self.mu_slopes] * stretch[:, None]
        return along
