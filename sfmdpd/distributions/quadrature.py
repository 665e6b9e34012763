"""A fixed rule for integrals over the residual, and the tail areas it gives.

The density has two widths: an edge of sigma_v at zero and a body as wide as U.
Gauss-Legendre panels are laid at both, so one rule serves every lambda.

Scales come in with a last axis of length 1, along which the nodes are laid.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expit, log_expit, ndtr

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions.base import Distribution, Scales

# Panel ends: about the mean, in standard deviations of e; about zero, in sigma_v.
_BODY = np.array([-34.0, -20.0, -11.0, -6.0, -3.0, 0.0, 3.0, 8.0])
_EDGE = np.array([-7.5, -3.0, 0.0, 3.0, 7.5])
_NODES, _WEIGHTS = leggauss(12)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
RULE_SIZE = (len(_BODY) + len(_EDGE) - 1) * len(_NODES)
_ROWS_AT_ONCE = 512
# The shares of U tried for a bound on a tail, until it is past any use
_BOUND_SHARES, _NO_TAIL = (0.4, 0.05, 0.005), 0.025
# Panel ends for integrals over U's quantiles, as log((1 - p) / p)
_LOG_ODDS = np.array([-36.0, -16, -8, -4, -2, 0, 2, 4, 8, 16, 32, 64, 128, 256, 450, 700])


def _panel_ends(distribution: Distribution, scales: Scales, power: Numeric) -> Array:
    mean = distribution.moments(scales)[0]
    edge = scales.sigma_v * _EDGE + 0.0 * mean
    body = distribution.residual_std(scales) * (_BODY / np.sqrt(power)) - mean
    ends = np.concatenate([np.minimum(body, edge[..., -1:]), edge], axis=-1)
    ends.sort(axis=-1)
    return ends


def _fill(left: Array, right: Array) -> tuple[Array, Array]:
    width = (right - left)[..., None]
    shape = (*width.shape[:-2], -1)
    nodes = left[..., None] + width * _NODES
    return nodes.reshape(shape), (width * _WEIGHTS).reshape(shape)


def rule(distribution: Distribution, scales: Scales, power: Numeric) -> tuple[Array, Array]:
    """Return nodes and weights for integrands that fall off as f ** power."""
    ends = _panel_ends(distribution, scales, power)
    return _fill(ends[..., :-1], ends[..., 1:])


def _areas(distribution: Distribution, scales: Scales, left: Array, right: Array) -> Array:
    nodes, weights = _fill(left, right)
    mass = weights * np.exp(distribution.logpdf(nodes, scales))
    return mass.reshape(*mass.shape[:-1], -1, len(_NODES)).sum(axis=-1)


def _beyond(
    distribution: Distribution, resid: Array, scales: Scales, end: Array, side: int
) -> Array:
    """Return the area past the outermost panel's `end`, or past a residual beyond it."""
    outside = side * (resid - end) > 0
    start = np.where(outside, resid, end) if outside.any() else end
    slope = np.abs(distribution.derivatives(start, scales).gradient[0])
    ends = start + side * np.array([0.0, 8.0, 30.0]) / slope
    return side * _areas(distribution, scales, ends[:, :-1], ends[:, 1:]).sum(axis=1)


def _tails(distribution: Distribution, resid: Array, scales: Scales) -> tuple[Array, Array]:
    ends = _panel_ends(distribution, scales, 1.0)
    whole = _areas(distribution, scales, ends[:, :-1], ends[:, 1:])
    # The panel that holds the residual is cut in two there.
    inside = np.clip(resid, ends[:, :1], ends[:, -1:])
    left = np.where(ends <= inside, ends, -np.inf).max(axis=1, keepdims=True)
    right = np.where(ends > inside, ends, ends[:, -1:]).min(axis=1, keepdims=True)
    halves = np.hstack([left, inside]), np.hstack([inside, right])
    below, above = _areas(distribution, scales, *halves).T
    below += (whole * (ends[:, 1:] <= inside)).sum(axis=1)
    above += (whole * (ends[:, :-1] > inside)).sum(axis=1)
    below += _beyond(distribution, resid, scales, ends[:, :1], -1)
    above += _beyond(distribution, resid, scales, ends[:, -1:], 1)
    return below, above


def tail_areas(
    distribution: Distribution, resid: Array, scales: Scales
) -> tuple[Array, Array]:
    """Return P(e <= resid) and P(e > resid), each accurate where it is small."""
    below, above = np.empty((2, len(resid)))
    columns = [np.reshape(scale, (-1, 1)) for scale in scales]
    for first in range(0, len(resid), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        part = Scales(*(c if len(c) == 1 else c[rows] for c in columns))
        below[rows], above[rows] = _tails(distribution, resid[rows, None], part)
    return np.minimum(below, 1.0), np.minimum(above, 1.0)


def log_peak(distribution: Distribution, scales: Scales) -> Array:
    """Return the log density at the mode, found by guarded Newton steps."""
    mean = distribution.moments(scales)[0]
    spread = np.atleast_1d(distribution.residual_std(scales))
    # A unimodal distribution has its mode within √3 standard deviations of its mean.
    low, high = -mean - 2 * spread, -mean + 2 * spread
    point = -mean + 0.0 * spread
    for _ in range(100):
        value, (slope, *_), (bend, *_) = distribution.derivatives(point, scales)
        size = np.abs(slope)
        if np.all(size * (high - low) < 1e-13) or np.all(size * spread < 1e-8):
            break
        low, high = np.where(slope > 0, point, low), np.where(slope > 0, high, point)
        newton = point - slope / np.minimum(bend, -1e-3 / spread**2)
        point = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return value


def mean_exponential(isf: Callable[[Array], Array], sign: int) -> Array:
    """Return E[exp(sign U)] from the quantiles of U; infinity where it does not exist."""
    odds, weights = _fill(_LOG_ODDS[:-1], _LOG_ODDS[1:])
    log_weights = np.log(weights) + log_expit(odds) + log_expit(-odds)
    with np.errstate(all="ignore"):
        terms = zip(expit(-odds), log_weights, strict=True)
        total = sum(
            np.exp(sign * isf(np.array([p])) + log_weight) for p, log_weight in terms
        )
        # Past the last panel, U is taken to grow as it did there: like an exponential.
        near, far = (sign * isf(np.exp([-end])) for end in _LOG_ODDS[-2:])
        decay = 1 - (far - near) / (_LOG_ODDS[-1] - _LOG_ODDS[-2])
        return np.where(decay > 1e-12, total + np.exp(far - _LOG_ODDS[-1]) / decay, np.inf)


def least_tail(distribution: Distribution, resid: Array, scales: Scales) -> Array:
    """Return a cheap lower bound on the smaller of each residual's tail areas.

    For any u, P(e < x) ≥ P(U > u) P(V < x + u), and P(e > x) ≥ P(U < u) P(V > x + u).
    """
    bounds = np.zeros((2, len(resid)))
    for share in _BOUND_SHARES:
        for bound, sign, probability in (bounds[0], 1, share), (bounds[1], -1, 1 - share):
            u = distribution.inefficiency_isf(np.array([probability]), scales)
            rows = np.flatnonzero(bound < _NO_TAIL)
            z = (sign * (resid + u) / scales.sigma_v)[rows]
            bound[rows] = np.maximum(bound[rows], share * ndtr(z))
    return bounds.min(axis=0)
