"""The integral I = ∫ f^(1+α) de and its derivatives in the law's parameters."""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions import Derivatives, Distribution, Scales
from sfmdpd.distributions.quadrature import RULE_SIZE, rule
from sfmdpd.estimation.table import Table

# Beyond this log λ, log I is linear in log λ to rounding error.
_LOG_RATIO_LIMIT = 18.0
_ROWS_AT_ONCE = 12_000 // RULE_SIZE


@cache
def pairs(count: int) -> list[tuple[int, int]]:
    """Return the positions of an upper triangle, row by row."""
    return list(combinations_with_replacement(range(count), 2))


def integrate(
    law: Distribution,
    scales: Scales,
    power: float,
    terms: Callable[[Derivatives], list[Array]],
) -> Array:
    """Return ∫ f^power t de for t = 1 and each of terms(log f), along a first axis."""
    columns = np.array(np.broadcast_arrays(*scales))
    shape = columns.shape[1:]
    columns = columns.reshape(3, -1, 1)
    sums = []
    for first in range(0, columns.shape[1], _ROWS_AT_ONCE):
        part = Scales(*columns[:, first : first + _ROWS_AT_ONCE])
        nodes, weights = rule(law, part, power)
        log_density = law.derivatives(nodes, part)
        weights *= np.exp(power * log_density.value)
        integrands = np.array([np.ones_like(nodes), *terms(log_density)])
        sums.append(np.einsum("trn,rn->tr", integrands, weights))
    return np.concatenate(sums, axis=1).reshape(-1, *shape)


def integral_by_rule(law: Distribution, scales: Scales, alpha: float) -> Derivatives:
    """Return I by quadrature. It does not depend on the residual, which is left out."""
    count, power = len(law.parameters), 1.0 + alpha

    def terms(log_density: Derivatives) -> list[Array]:
        first, second = log_density.gradient[1:], log_density.hessian[count + 1 :]
        return first + [
            bend + power * first[i] * first[j]
            for bend, (i, j) in zip(second, pairs(count), strict=True)
        ]

    sums = integrate(law, scales, power, terms)
    sums[1:] *= power
    return Derivatives(sums[0], list(sums[1 : count + 1]), list(sums[count + 1 :]))


@lru_cache(maxsize=64)
def _table(law: Distribution, alpha: float) -> Table:
    """Tabulate log I at sigma_v = 1, and its two derivatives, against log λ."""
    grid = np.linspace(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT, 361)
    value, (first, _), (second, *_) = integral_by_rule(law, Scales(np.exp(grid)), alpha)
    slope = first / value
    return Table(grid, [np.log(value), slope, second / value - slope**2])


def power_integral(law: Distribution, scales: Scales, alpha: float) -> Derivatives:
    """Return I and its derivatives in mu, log sigma_u and log sigma_v."""
    if law.parameters == ("sigma_v",):
        value = (2 * np.pi * scales.sigma_v**2) ** (-alpha / 2) / np.sqrt(1 + alpha)
        return Derivatives(value, [-alpha * value], [alpha * alpha * value])
    if "mu" in law.parameters:
        return integral_by_rule(law, scales, alpha)
    # I = σv^-α G(λ), so one table serves every row and every iteration.
    log_ratio = np.log(scales.sigma_u / scales.sigma_v)
    inside = np.minimum(np.maximum(log_ratio, -_LOG_RATIO_LIMIT), _LOG_RATIO_LIMIT)
    log_value, slope_u, bend = _table(law, alpha)(inside)
    slope_v = -alpha - slope_u
    value = np.exp(log_value + slope_u * (log_ratio - inside))
    value *= scales.sigma_v**-alpha
    first_u, first_v, bend = value * slope_u, value * slope_v, value * bend
    hessian = [
        first_u * slope_u + bend,
        first_u * slope_v - bend,
        first_v * slope_v + bend,
    ]
    return Derivatives(value, [first_u, first_v], hessian)
