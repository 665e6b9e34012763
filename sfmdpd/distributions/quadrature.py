"""A fixed rule for integrals over the residual, and the tail areas it gives.

The density has two widths: an edge of sigma_v at zero and a body as wide as U.
Gauss-Legendre panels are laid at both, so one rule serves every lambda.

Scales come in with a last axis of length 1, along which the nodes are laid.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss

from sfmdpd._typing import Array
from sfmdpd.distributions.base import Distribution, Scales

# Panel ends: about the mean, in standard deviations of e; about zero, in sigma_v.
_BODY = np.array([-34.0, -20.0, -11.0, -6.0, -3.0, 0.0, 3.0, 8.0])
_EDGE = np.array([-7.5, -3.0, 0.0, 3.0, 7.5])
_NODES, _WEIGHTS = leggauss(12)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
RULE_SIZE = (len(_BODY) + len(_EDGE) - 1) * len(_NODES)
_ROWS_AT_ONCE = 1024


def _panel_ends(law: Distribution, scales: Scales, power: float) -> Array:
    mean, std = law.moments(scales)
    edge = scales.sigma_v * _EDGE + 0.0 * mean
    body = np.hypot(std, scales.sigma_v) * (_BODY / np.sqrt(power)) - mean
    ends = np.concatenate([np.minimum(body, edge[..., -1:]), edge], axis=-1)
    ends.sort(axis=-1)
    return ends


def _fill(left: Array, right: Array) -> tuple[Array, Array]:
    width = (right - left)[..., None]
    shape = (*width.shape[:-2], -1)
    nodes = left[..., None] + width * _NODES
    return nodes.reshape(shape), (width * _WEIGHTS).reshape(shape)


def rule(law: Distribution, scales: Scales, power: float) -> tuple[Array, Array]:
    """Return nodes and weights for integrands that fall off as f ** power."""
    ends = _panel_ends(law, scales, power)
    return _fill(ends[..., :-1], ends[..., 1:])


def _areas(law: Distribution, scales: Scales, left: Array, right: Array) -> Array:
    nodes, weights = _fill(left, right)
    mass = weights * np.exp(law.logpdf(nodes, scales))
    return mass.reshape(*mass.shape[:-1], -1, len(_NODES)).sum(axis=-1)


def _tails(law: Distribution, resid: Array, scales: Scales) -> tuple[Array, Array]:
    ends = _panel_ends(law, scales, 1.0)
    # Two further panels carry each tail beyond the residual or the last end.
    low, high = np.minimum(resid, ends[:, :1]), np.maximum(resid, ends[:, -1:])
    slope = law.derivatives(np.hstack([low, high]), scales).gradient[0]
    reach = np.array([0.0, 8.0, 30.0])
    before = low - reach[::-1] / np.abs(slope[:, :1])
    after = high + reach / np.abs(slope[:, 1:])

    whole = _areas(law, scales, ends[:, :-1], ends[:, 1:])
    inside = np.clip(resid, ends[:, :1], ends[:, -1:])
    left = np.where(ends <= inside, ends, -np.inf).max(axis=1, keepdims=True)
    right = np.where(ends > inside, ends, ends[:, -1:]).min(axis=1, keepdims=True)
    parts = _areas(
        law,
        scales,
        np.hstack([before[:, :-1], left, inside, after[:, :-1]]),
        np.hstack([before[:, 1:], inside, right, after[:, 1:]]),
    )
    below = parts[:, :3].sum(axis=1) + (whole * (ends[:, 1:] <= inside)).sum(axis=1)
    above = parts[:, 3:].sum(axis=1) + (whole * (ends[:, :-1] > inside)).sum(axis=1)
    return below, above


def tail_areas(law: Distribution, resid: Array, scales: Scales) -> tuple[Array, Array]:
    """Return P(e <= resid) and P(e > resid), each accurate where it is small."""
    below, above = np.empty((2, len(resid)))
    columns = [np.reshape(scale, (-1, 1)) for scale in scales]
    for first in range(0, len(resid), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        part = Scales(*(c if len(c) == 1 else c[rows] for c in columns))
        below[rows], above[rows] = _tails(law, resid[rows, None], part)
    return np.minimum(below, 1.0), np.minimum(above, 1.0)


def log_peak(law: Distribution, scales: Scales) -> Array:
    """Return the log density at the mode, found by guarded Newton steps."""
    mean, std = law.moments(scales)
    spread = np.atleast_1d(np.hypot(std, scales.sigma_v))
    # A unimodal law has its mode within √3 standard deviations of its mean.
    low, high = -mean - 2 * spread, -mean + 2 * spread
    point = -mean + 0.0 * spread
    for _ in range(100):
        value, (slope, *_), (bend, *_) = law.derivatives(point, scales)
        if np.all(np.abs(slope) * (high - low) < 1e-13) or np.all(
            np.abs(slope) * spread < 1e-8
        ):
            break
        low, high = np.where(slope > 0, point, low), np.where(slope > 0, high, point)
        newton = point - slope / np.minimum(bend, -1e-3 / spread**2)
        point = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return value
