"""Scores of a fit against the pilot fit. None depends on the units of y."""

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.covariance import delta_variances
from sfmdpd.fitting.fit import Fit
from sfmdpd.results.inference import specification_tests
from sfmdpd.results.inference.delta import gradients

# Of central differences, in standard deviations of the noise: both errors are near 1e-8.
_STEP = 3e-4


def hyvarinen_score(fit: Fit, pilot: Fit) -> float:
    """Return the mean of 2D'' + D'², where D = (f^α - 1)/α as a function of y."""
    point = fit.rows
    sizes = fit.rows.problem.sizes
    step = _STEP * float(np.min(point.moments()[1]))
    place = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
    square, bend = np.zeros((2, len(sizes)))
    with np.errstate(all="ignore"):
        log_f = point.log_density(0.0 * place)
        for row in range(sizes.max()):  # the first row of all observations, and so on
            up, down = (
                point.log_density(s * (place == row)) - log_f for s in (step, -step)
            )
            square += ((up - down) / (2 * step)) ** 2
            bend += (up + down) / step**2
    alpha, log_f = point.tempered(log_f, pilot.rows)
    weight = np.exp(alpha * log_f)
    score = 2 * weight * (bend + alpha * square) + weight**2 * square
    weights = fit.spec.sample.observation_weights
    return float(np.average(score, weights=weights)) * pilot.rows.unit**2


def cramer_von_mises(fit: Fit, pilot: Fit) -> float:
    """Return the residuals' distance from their fitted distribution."""
    return specification_tests.cramer_von_mises(fit)


def _features(fit: Fit) -> list[tuple[Array, Array]]:
    """Return the frontier, E[U] and the noise at each row, each with its variance.

    Unlike the parameters, these share y's unit and stay finite on a boundary.
    """
    spec = fit.spec
    size = fit.spec.block("frontier").stop

    def shape(params: Array) -> Array:
        return np.array([x * np.ones(spec.nobs) for x in spec.at(params).moments()])

    slopes = spec.prediction_slopes(fit.params, spec.sample)
    moving = slice(slopes.shape[1])
    with np.errstate(all="ignore"):
        rest = gradients(fit, shape, np.arange(size, len(fit.params)))
    variances = delta_variances(rest, fit.cov).reshape(2, -1)
    return [
        (fit.fitted, delta_variances(slopes, fit.cov[moving, moving])),
        *zip(shape(fit.params), variances, strict=True),
    ]


def mean_squared_errors(fits: list[Fit], pilot: Fit) -> Array:
    """Return each fit's squared distance from the pilot, plus its variance."""
    # Rows that the pilot discounts, such as remote x, should not set the distance.
    weights = pilot.rows.by_row(pilot.rows.density_weights)
    weights = weights * pilot.spec.sample.counted.weights
    weights = weights / weights.sum()
    targets = [value for value, _ in _features(pilot)]
    parts = np.array(
        [
            [
                [np.sum(weights * (value - target) ** 2), np.sum(weights * variance)]
                for (value, variance), target in zip(_features(fit), targets, strict=True)
            ]
            for fit in fits
        ]
    )
    bias = parts[..., 0]
    variances = parts[..., 1]
    # A boundary hides variance; it must not win by that. Charge the largest seen.
    defined = np.isfinite(variances).all(axis=1)
    if defined.any():
        variances[~defined] = variances[defined].max(axis=0)
    return (bias + np.nan_to_num(variances)).sum(axis=1) / pilot.rows.unit**2
