"""Densities that are integrals, f = Σₖ exp(ℓₖ), over nodes along the first axis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions.base import Derivatives, pairs
from sfmdpd.distributions.parameters import Scales

# Nodes times rows evaluated at once: few enough to stay in cache
_AT_ONCE = 12_000
# Below this exp gives subnormal numbers, which are slow.
_LEAST_LOG = -600.0


def posterior(log_terms: Array) -> tuple[Array, Array]:
    """Return each node's share of f, and log f.

    scipy's ``logsumexp`` gives the second alone, and with it this takes five times as long.
    """
    peak = log_terms.max(axis=0)
    masses = np.exp(np.maximum(log_terms - peak, _LEAST_LOG))
    total = masses.sum(axis=0)
    return masses / total, peak + np.log(total)


def log_of_sum(terms: Derivatives) -> Derivatives:
    """Return log f, given ℓ with its derivatives as nodes by rows. A derivative may be 0.

    With means under the `posterior`, ∂ log f = E[∂ℓ] and ∂² log f = E[∂²ℓ] + Cov[∂ℓ].
    """
    shares, log_f = posterior(terms.value)

    def mean(values: Array) -> Array:
        if np.ndim(values) < 2:  # the same at every node
            return values + np.zeros_like(log_f)
        return np.einsum("kn,kn->n", shares, values)

    gradient = [mean(slope) for slope in terms.gradient]
    centred = [slope - each for slope, each in zip(terms.gradient, gradient, strict=True)]
    weighted = [shares * slope for slope in centred]
    hessian = [
        mean(bend) + np.einsum("kn,kn->n", weighted[i], centred[j])
        for (i, j), bend in zip(pairs(len(gradient)), terms.hessian, strict=True)
    ]
    return Derivatives(log_f, gradient, hessian)


def as_vectors(resid: Array, scales: Scales) -> tuple[Array, Scales, tuple[int, ...]]:
    """Return the arguments as vectors, and the shape to which they broadcast."""
    shape = np.broadcast_shapes(np.shape(resid), *map(np.shape, scales.by_name().values()))

    def flat(values: Array) -> Array:
        return np.ravel(values if np.size(values) == 1 else np.broadcast_to(values, shape))

    return np.broadcast_to(resid, shape).ravel(), scales.map(flat), shape


def in_blocks(
    function: Callable[[Array, Scales, int], list[Array]],
    resid: Array,
    scales: Scales,
    nodes: Callable[[Array, Scales], Array],
) -> Array:
    """Return ``function(resid, scales, count)`` on all rows, along a new first axis.

    `nodes` says how many each row needs. Rows that need about as many are taken together,
    so that a few far rows cost the others nothing.
    """
    resid, scales, shape = as_vectors(resid, scales)
    needed = np.broadcast_to(nodes(resid, scales), resid.shape)
    order = needed.argsort(kind="stable")[::-1]
    parts: list[list[Array]] = []
    first = 0
    while first < len(order) or not parts:
        count = int(needed[order[first]]) if len(order) else 2
        rows = order[first : first + _AT_ONCE // count]
        parts.append(function(resid[rows], scales.of_rows(rows), count))
        first += len(rows)
    found = np.empty((len(parts[0]), len(order)))
    found[:, order] = np.concatenate(parts, axis=1)
    return found.reshape(len(found), *shape)


def stacked(function: Derivatives) -> list[Array]:
    """Return the value, the gradient and the Hessian in one list."""
    return [function.value, *function.gradient, *function.hessian]


def unstacked(values: Array, predictors: int) -> Derivatives:
    """Undo `stacked`."""
    gradient, hessian = np.split(values[1:], [predictors])
    return Derivatives(values[0], list(gradient), list(hessian))
