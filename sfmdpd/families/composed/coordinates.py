"""Coordinates in which Newton's method is quick and the boundaries are near.

In theta the intercept, sigma_u and mu trade off along curved valleys whose ends are
infinitely far away. These coordinates replace the constants of the four blocks:

==========  ===================================================================
intercept   the mean of e
sigma_v     the log of the standard deviation of e
sigma_u     κ = log(1 + ρ^p) / p, with ρ = sd(U) / σv. σu = 0 is κ = 0, and
            with p = 2 the loss is close to quadratic in κ
mu          t, with μ/σu = √t - 1/√t. The exponential limit is t = 0, and the
            loss has a finite slope there
==========  ===================================================================

Determinants are centred, so their constants describe a typical row.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions import Distribution
from sfmdpd.distributions.interpolation import Table
from sfmdpd.estimation.search.coordinates import MIN_RATIO, Coordinates, PullBack
from sfmdpd.families.composed.problem import ComposedProblem

# The loss is minimised over a box; an estimate on its side is on a boundary.
MAX_RATIO = 1e4  # of sd(U) / σv: beyond it the noise changes no score
_MIN_RATIO = {2: MIN_RATIO, 1: 1e-4}  # by p: where the loss is within 1e-6 of its limit
# μ/σu, beyond which U is exponential, or normal
_MIN_SHAPE = -25.0
_MAX_SHAPE = 6.0
_FAR_SHAPE = 1e3  # where a normal U shows: beyond it σu is nothing beside μ
# The μ/σu at which the exponential limit is reported: the loss is within 1e-6 of it.
LIMIT_SHAPE = -1000.0
FARTHEST_SHAPE = 2950.0  # where the table of shapes ends
# With this many regressors the way to σv = 0 is long. It starts where the rows within
# the noise's reach of the frontier are too few for its parameters.
_WIDE = 15


def shape_coordinate(shape: Numeric) -> Numeric:
    """Return t for a value of μ/σu."""
    return np.exp(2 * np.arcsinh(shape / 2))


@lru_cache(maxsize=8)
def _shape_table(distribution: Distribution) -> Table:
    """Tabulate E[U]/sd, log(sd/σu), μ/sd and (σu/sd)² against log t; sd is U's.

    Their first and then their second derivatives follow.
    """
    grid = np.linspace(-16, 16, 641)
    shape = 2 * np.sinh(grid / 2)
    mean, std = distribution.moments(distribution.scales(mu=shape, sigma_u=1.0))
    return Table(grid, [mean / std, np.log(std), shape / std, std**-2], derivatives=2)


@lru_cache(maxsize=8)
def _fixed_shape(distribution: Distribution) -> tuple[float, float, float, float]:
    """Return a row of `_shape_table` for a distribution without mu, or with mu at 0."""
    mean, std = np.ravel(distribution.moments(distribution.scales(sigma_u=1.0)))
    return mean / std, np.log(std), 0.0, 1.0


def _by_entry(array: Array) -> Array:
    """Return a view with the runs last."""
    return array.transpose(*range(1, array.ndim), 0)


class MomentCoordinates(Coordinates):
    """The coordinates above. If `plain`, eta is theta."""

    def __init__(self, problem: ComposedProblem, *, plain: bool = False) -> None:
        super().__init__(problem)
        self.distribution = problem.distribution
        self.creeps = bool(problem.varying)
        if problem.distribution.precision > self.noise:
            self.noise = problem.distribution.precision
            self.least_gain = 1e-3  # The slopes lead on where the values no longer can.
        blocks = problem.blocks
        constants = problem.constants
        # The places of the new coordinates; None where theta's are kept.
        self.ratio = None if plain or self.spread is None else constants.get("sigma_u")
        self.shape = None if self.ratio is None else constants.get("mu")
        self.has_mean = "frontier" in constants
        self.mu_slopes = slice(0, 0)
        skew_only = not problem.shows_in_mean
        self.power = 2 if skew_only else 1
        if plain or (self.ratio is None and "mu" in blocks):
            # In theta a boundary is infinitely far, so steps toward it must grow.
            self.max_radius = 1e3
        if self.ratio is not None:
            self.lower[self.ratio] = self.ratio_coordinate(_MIN_RATIO[self.power])
            self.upper[self.ratio] = self.ratio_coordinate(MAX_RATIO)
        if self.shape is not None:
            self.mu_slopes = slice(self.shape + 1, blocks["mu"].stop)
            self.in_units_of_y[self.shape] = False
            # Only repeated rows, or determinants, tell a normal U from the noise.
            largest = _MAX_SHAPE if skew_only and not problem.shares_u else _FAR_SHAPE
            self.lower[self.shape] = shape_coordinate(_MIN_SHAPE)
            self.upper[self.shape] = shape_coordinate(largest)
        # Past this κ, a run that does not converge is taken to be heading for σv = 0.
        self.wide = problem.resid.size >= _WIDE and not problem.shares_u
        few_on_edge = (
            max(5.0, problem.ngroups / problem.resid.size / 2) if self.wide else np.inf
        )
        self.edge = self.ratio_coordinate(min(few_on_edge, MAX_RATIO / 100))

    def ratio_coordinate(self, ratio: Numeric) -> Numeric:
        """Return κ for a value of sd(U) / σv."""
        return np.log1p(ratio**self.power) / self.power

    def units(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return the natural size of each step and of the loss, and the loss's noise."""
        steps, loss_unit, noise = super().units(eta)
        if self.ratio is not None:
            # Small steps near sigma_u = 0 do not jump over a shallow minimum there.
            steps[:, self.ratio] = np.minimum(0.1 + 3.0 * eta[:, self.ratio], 1.0)
        if self.shape is not None:
            steps[:, self.shape] += eta[:, self.shape]
        return steps, loss_unit, noise

    def free(self, eta: Array) -> Array:
        """Return the coordinates off a boundary. An uncut U is only on a plateau."""
        free = super().free(eta)
        if self.shape is not None:
            free[self.shape] |= eta[self.shape] > 1
        return free

    def _shape_functions(self, t: Numeric) -> Numeric:
        if t is None:
            return _fixed_shape(self.distribution)
        return _shape_table(self.distribution)(np.log(t))

    def of(self, theta: Array) -> Array:
        """Return eta for each row of theta."""
        result = theta.copy()
        u = self.ratio
        v = self.spread
        m = self.shape
        if u is None:
            return result
        eta = _by_entry(result)
        t = None
        if m is not None:
            shape = np.clip(eta[m] / np.exp(eta[u]), 2 * LIMIT_SHAPE, FARTHEST_SHAPE)
            eta[m] = t = shape_coordinate(shape)
        mean, log_std, _, stretch = self._shape_functions(t)[:4]
        std_u = np.exp(eta[u] + log_std)
        sigma_v = np.exp(eta[v])
        eta[u] = self.ratio_coordinate(std_u / sigma_v)
        eta[v] = np.log(np.hypot(std_u, sigma_v))
        eta[self.mu_slopes] /= stretch
        if self.has_mean:
            eta[0] += mean * std_u
        return result

    def unconstrained(self, points: Array) -> tuple[Array, Array, PullBack]:
        """Return theta, ∂theta/∂eta, and the chain rule to second order."""
        thetas, jacobians, unchanged = super().unconstrained(points)
        u = self.ratio
        v = self.spread
        m = self.shape
        slopes = self.mu_slopes
        if u is None:
            return thetas, jacobians, unchanged
        eta = _by_entry(points)
        theta = _by_entry(thetas)
        jacobian = _by_entry(jacobians)

        # k = log ρ, b = log σv and a = log sd(U) = b + k; digits count ∂/∂κ.
        powered = np.expm1(self.power * eta[u])
        k = np.log(powered) / self.power
        k1 = 1.0 + 1.0 / powered
        k2 = -self.power * k1 / powered
        square = np.exp(2.0 * k)
        share = square / (1.0 + square)
        b = eta[v] - 0.5 * np.log1p(square)
        b1 = -share * k1
        b2 = 2.0 * b1 * k1 / (1.0 + square) - share * k2
        a1 = b1 + k1
        a2 = b2 + k2
        std_u = np.exp(b + k)

        t = None if m is None else eta[m]
        functions = self._shape_functions(t)
        mean, log_std, mu, stretch = functions[:4]
        theta[u] = b + k - log_std
        theta[v] = b
        jacobian[u, v] = 1.0
        jacobian[u, u] = a1
        jacobian[v, u] = b1
        if self.has_mean:
            shift = -mean * std_u
            theta[0] += shift
            jacobian[0, v] = shift
            jacobian[0, u] = shift * a1
        if t is not None:
            theta[m] = jacobian[m, v] = mu * std_u
            jacobian[m, u] = theta[m] * a1
            theta[slopes] *= stretch
            jacobian[slopes, slopes] *= stretch
            first = functions[4:8] / t
            second = (functions[8:] / t - first) / t
            jacobian[:, m] = along_t = self._along_shape(eta, std_u, first)

        def pull_back(gradients: Array, hessians: Array) -> tuple[Array, Array]:
            pulled = (gradients[:, None] @ jacobians)[:, 0]
            hessians = jacobians.swapaxes(1, 2) @ hessians @ jacobians
            gradient = _by_entry(gradients)
            hessian = _by_entry(hessians)
            slope_a = _by_entry(pulled)[v] - gradient[v]
            bend_a = slope_a - gradient[u]
            mixed = bend_a * a1
            hessian[v, v] += bend_a
            hessian[u, v] = hessian[v, u] = hessian[u, v] + mixed
            hessian[u, u] += mixed * a1 + slope_a * a2 + gradient[v] * b2
            if t is not None:
                mixed = gradient[0] * along_t[0] + gradient[m] * along_t[m]
                twice_along_t = self._along_shape(eta, std_u, second)
                hessian[m, m] += (gradient * twice_along_t).sum(axis=0)
                hessian[m, v] += mixed
                hessian[m, u] += mixed * a1
                hessian[m, slopes] += gradient[slopes] * first[3]
                hessian[:, m] = hessian[m]
            return pulled, hessians

        return thetas, jacobians, pull_back

    def _along_shape(self, eta: Array, std_u: Numeric, derivatives: Array) -> Array:
        """Return a derivative of theta in t, from that of the shape functions."""
        mean, log_std, mu, stretch = derivatives
        along = np.zeros(eta.shape)
        if self.has_mean:
            along[0] = -mean * std_u
        along[self.ratio] = -log_std
        along[self.shape] = mu * std_u
        along[self.mu_slopes] = eta[self.mu_slopes] * stretch
        return along
