"""The chain rule, from derivatives in the predictors to derivatives in theta.

For a function F of predictors p: ∂F = Σᵢ Fᵢ ∂pᵢ and ∂²F = Σᵢⱼ Fᵢⱼ ∂pᵢ ∂pⱼᵀ + Σᵢ Fᵢ ∂²pᵢ.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions.base import pairs


class Link(NamedTuple):
    """How one predictor depends on theta."""

    place: slice  # the parameters that move it
    slopes: Array | None  # ∂p; None if p is itself one parameter
    # Returns the weighted sum of the observations' ∂²p; None if p is linear
    curvature: Callable[[Array], Array] | None = None


def add_scores(scores: Array, links: Sequence[Link], first: Sequence[Array]) -> None:
    """Add each observation's ∂F to `scores`: runs by parameters by observations."""
    for link, slope in zip(links, first, strict=True):
        scores[:, link.place] += slope if link.slopes is None else slope * link.slopes


def add_totals(
    gradient: Array,
    hessian: Array,
    links: Sequence[Link],
    first: Sequence[Array],
    second: Sequence[Array],
    weights: Array,
) -> None:
    """Add the weighted sums of ∂F and ∂²F over the observations."""
    weighted = [weights if link.slopes is None else weights * link.slopes for link in links]
    for link, left, slope in zip(links, weighted, first, strict=True):
        gradient[:, link.place] += (left @ slope.swapaxes(1, 2))[..., 0]
        if link.curvature is not None:
            hessian[:, link.place, link.place] += link.curvature(weights * slope)
    for (i, j), bend in zip(pairs(len(links)), second, strict=True):
        if isinstance(bend, float) and bend == 0:
            continue
        right = bend if links[j].slopes is None else bend * links[j].slopes
        block = weighted[i] @ right.swapaxes(1, 2)
        hessian[:, links[i].place, links[j].place] += block
        if i != j:
            hessian[:, links[j].place, links[i].place] += block.swapaxes(1, 2)


def gram(left: Array, weights: Numeric, right: Array) -> Array:
    """Return Σ weights · left rightᵀ over the last axis."""
    return (left * weights) @ right.swapaxes(1, 2)
