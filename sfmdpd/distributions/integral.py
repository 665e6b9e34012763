"""The integral I = ∫ f^(1+α) de and its derivatives in the distribution's parameters."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions import Derivatives, Distribution, Scales
from sfmdpd.distributions.base import pairs
from sfmdpd.distributions.interpolation import Patchwork, Table
from sfmdpd.distributions.quadrature import RULE_SIZE, rule

# Beyond this log λ, log I is linear in log λ to rounding error.
_LOG_RATIO_LIMIT = 18.0
_ROWS_AT_ONCE = 12_000 // RULE_SIZE
# Where U's spread is under exp(-12) times the noise's, e is normal as far as I shows.
_LOG_NEGLIGIBLE = -12.0
# Beyond this asinh(τ/2), U is not cut.
_UNCUT = 2.2


def integrate(
    distribution: Distribution,
    scales: Scales,
    power: Numeric,
    terms: Callable[[Array, Derivatives], list[Array]],
) -> Array:
    """Return ∫ f^power t de for t = 1 and each of terms(e, log f), along a first axis."""
    columns = np.array(np.broadcast_arrays(*scales, power))
    shape = columns.shape[1:]
    columns = columns.reshape(4, -1, 1)
    sums = []
    for first in range(0, columns.shape[1], _ROWS_AT_ONCE):
        *parameters, powers = columns[:, first : first + _ROWS_AT_ONCE]
        part = Scales(*parameters)
        nodes, weights = rule(distribution, part, powers)
        log_density = distribution.derivatives(nodes, part)
        weights *= np.exp(powers * log_density.value)
        integrands = np.array([np.ones_like(nodes), *terms(nodes, log_density)])
        sums.append(np.einsum("trn,rn->tr", integrands, weights))
    return np.concatenate(sums, axis=1).reshape(-1, *shape)


def integral_by_rule(
    distribution: Distribution, scales: Scales, alpha: Numeric
) -> Derivatives:
    """Return I by quadrature. It does not depend on the residual, which is left out."""
    count, power = len(distribution.parameters), 1.0 + alpha

    def terms(resid: Array, log_density: Derivatives) -> list[Array]:
        first, second = log_density.gradient[1:], log_density.hessian[count + 1 :]
        return [*first, *second, *(first[i] * first[j] for i, j in pairs(count))]

    sums = integrate(distribution, scales, power, terms)
    bends, products = np.split(sums[count + 1 :], 2)
    gradient = power * sums[1 : count + 1]
    hessian = power * (bends + power * products)
    return Derivatives(sums[0], list(gradient), list(hessian))


@lru_cache(maxsize=512)
def _table(distribution: Distribution, alpha: float) -> Table:
    """Tabulate log I at sigma_v = 1, and its two derivatives, against log λ."""
    grid = np.linspace(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT, 361)
    scales = Scales(np.exp(grid))
    value, (first, _), (second, *_) = integral_by_rule(distribution, scales, alpha)
    slope = first / value
    return Table(grid, [np.log(value), slope, second / value - slope**2])


@lru_cache(maxsize=512)
def _patchwork(distribution: Distribution, alpha: float) -> Patchwork:
    """Tabulate log I at sigma_v = 1 against x = log λ and y = asinh(τ/2), τ = μ/σu."""

    def log_integral(x: Array, y: Array) -> Array:
        sigma_u = np.exp(x)[:, None]
        scales = Scales(sigma_u, 1.0, 2 * np.sinh(y)[:, None] * sigma_u)
        nodes, weights = rule(distribution, scales, 1 + alpha)
        power = np.exp((1 + alpha) * distribution.logpdf(nodes, scales))
        return np.log((weights * power).sum(axis=1))

    return Patchwork(log_integral)


def _exponentiated(
    log_value: Array, first: list[Array], second: list[Array]
) -> Derivatives:
    """Return I and its derivatives from those of log I."""
    value = np.exp(log_value)
    gradient = [value * slope for slope in first]
    entries = zip(pairs(len(first)), second, strict=True)
    hessian = [gradient[i] * first[j] + value * bend for (i, j), bend in entries]
    return Derivatives(value, gradient, hessian)


def _with_location(distribution: Distribution, scales: Scales, alpha: float) -> Derivatives:
    """Return I = σv^-α G(λ, τ), with G from a table if the rows differ."""
    if not any(np.ndim(scale) == 3 and scale.shape[2] > 1 for scale in scales):
        return integral_by_rule(distribution, scales, alpha)
    sigma_u, sigma_v, mu = np.broadcast_arrays(*scales)
    tau = mu / sigma_u
    x, y = np.log(sigma_u / sigma_v), np.minimum(np.arcsinh(tau / 2), _UNCUT)
    # Far below its cut, U's spread is σu/|τ|.
    shows = (x + np.minimum(y, 0.0) > _LOG_NEGLIGIBLE) & (x < 60)
    table = _patchwork(distribution, alpha)
    g, g_x, g_y, g_xx, g_xy, g_yy = table(np.where(shows, x, -20), np.where(shows, y, 0))
    root = np.hypot(2.0, tau)
    y_t = np.where(shows & (y < _UNCUT), 1 / root, 0.0)
    g_t, g_xt, g_tt = g_y * y_t, g_xy * y_t, (g_yy - g_y * tau * y_t) * y_t**2
    # x = log σu - log σv, and τ = μ exp(-log σu)
    g_ut = g_xt - g_tt * tau - g_t
    g_uv = g_xt * tau - g_xx
    return _exponentiated(
        np.where(x < 60, g - alpha * np.log(sigma_v), np.nan),
        [g_t / sigma_u, g_x - g_t * tau, -alpha - g_x],
        [
            g_tt / sigma_u**2,
            g_ut / sigma_u,
            -g_xt / sigma_u,
            -g_uv - g_ut * tau,
            g_uv,
            g_xx,
        ],
    )


def power_integral(distribution: Distribution, scales: Scales, alpha: float) -> Derivatives:
    """Return I and its derivatives in mu, log sigma_u and log sigma_v."""
    if distribution.parameters == ("sigma_v",):
        value = (2 * np.pi * scales.sigma_v**2) ** (-alpha / 2) / np.sqrt(1 + alpha)
        return Derivatives(value, [-alpha * value], [alpha * alpha * value])
    if "mu" in distribution.parameters:
        return _with_location(distribution, scales, alpha)
    # I = σv^-α G(λ), so one table serves every row and every iteration.
    log_ratio = np.log(scales.sigma_u / scales.sigma_v)
    inside = log_ratio.clip(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT)
    g, slope, bend = _table(distribution, alpha)(inside)
    log_value = g + slope * (log_ratio - inside) - alpha * np.log(scales.sigma_v)
    return _exponentiated(log_value, [slope, -alpha - slope], [bend, -bend, bend])
