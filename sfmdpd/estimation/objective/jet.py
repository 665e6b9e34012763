"""Arithmetic that carries first and second derivatives in theta.

It spares a family the algebra of a long chain of predictors. For y = f(x₁, …, xₖ),

    ∂y  = Σᵢ fᵢ ∂xᵢ
    ∂²y = Σᵢⱼ fᵢⱼ ∂xᵢ ∂xⱼᵀ + Σᵢ fᵢ ∂²xᵢ

The slopes ∂y are worked out at once, going forward. A matrix ∂²y for each row would be
large, and only a weighted sum over the rows, Σ w ∂²y, is ever wanted. So `Jet.curvature`
goes backward: each jet adds the first term of ∂²y, its *bend*, and hands the weights w fᵢ
to its sources.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions import Derivatives
from sfmdpd.distributions.base import pairs
from sfmdpd.estimation.objective.chain import Link

_BIRTHS = count()
# A jet that this one was made of, and how weights on this one become weights on that
Source = tuple["Jet", Callable[[Array], Array]]


def spanning(jets: Sequence[Jet]) -> slice:
    """Return the shortest stretch of theta that holds all that moves some jets."""
    return slice(min(x.place.start for x in jets), max(x.place.stop for x in jets))


def _outer(left: Array, weights: Array, right: Array) -> Array:
    """Return Σ weights · left rightᵀ over the rows. Slopes may be the same for all rows."""
    if left.shape[1] > right.shape[1]:  # It is cheaper to weight the narrower.
        return _outer(right, weights, left).swapaxes(1, 2)
    weighted = left * weights
    if right.shape[2] == 1:
        weighted = weighted.sum(axis=2, keepdims=True)
    return weighted @ right.swapaxes(1, 2)


class Jet:
    """A value for each run and row, with its slopes: runs by parameters by rows.

    Derivatives are kept only for the parameters at `place`, by default all of theta. `bend`
    returns the weighted sum of the second derivatives that this step adds.
    """

    __array_ufunc__ = None  # so that array * jet is left to the jet

    def __init__(
        self,
        value: Array,
        slopes: Array,
        sources: Sequence[Source] = (),
        bend: Callable[[Array], Array] | None = None,
        place: slice | None = None,
    ) -> None:
        self.value = value
        self.slopes = slopes
        self.sources = sources
        self.bend = bend
        self.place = slice(0, slopes.shape[1]) if place is None else place
        self.birth = next(_BIRTHS)

    @classmethod
    def of(cls, value: Array, link: Link) -> Jet:
        """Return a predictor, as a function of its own block of theta."""
        shape = len(value), link.place.stop - link.place.start, value.shape[2]
        slopes = np.broadcast_to(1.0 if link.slopes is None else link.slopes, shape)
        return cls(value, slopes, bend=link.curvature, place=link.place)

    def within(self, place: slice) -> slice:
        """Return where its parameters lie in a longer stretch of theta."""
        return slice(self.place.start - place.start, self.place.stop - place.start)

    @classmethod
    def chain(cls, function: Derivatives, arguments: Sequence[Jet]) -> Jet:
        """Return a function of some jets, given its derivatives in them."""
        value, first, second = function
        place = spanning(arguments)
        runs = len(value)
        width = place.stop - place.start
        sources = [
            (x, partial(np.multiply, slope))
            for slope, x in zip(first, arguments, strict=True)
        ]
        if len(arguments) == 1:
            slopes = first[0] * arguments[0].slopes
        else:
            slopes = np.zeros((runs, width, value.shape[2]))
            for slope, x in zip(first, arguments, strict=True):
                slopes[:, x.within(place)] += slope * x.slopes
        entries = list(zip(pairs(len(first)), second, strict=False))

        def bend(weights: Array) -> Array:
            """Return Σ w Σᵢⱼ fᵢⱼ ∂xᵢ ∂xⱼᵀ, from its upper half."""
            half = np.zeros((runs, width, width))
            for (i, j), f_ij in entries:
                if np.ndim(f_ij) == 0 and f_ij == 0:
                    continue
                left = arguments[i]
                right = arguments[j]
                share = f_ij / 2 if i == j else f_ij
                block = _outer(left.slopes, weights * share, right.slopes)
                half[:, left.within(place), right.within(place)] += block
            return half + half.swapaxes(1, 2)

        return cls(value, slopes, sources, bend if entries else None, place)

    def map(self, value: Array, first: Numeric, second: Numeric | None = None) -> Jet:
        """Return a function of this jet, given its value and two derivatives."""
        return Jet.chain(
            Derivatives(value, [first], [] if second is None else [second]), [self]
        )

    def linear(
        self, forward: Callable[[Array], Array], back: Callable[[Array], Array]
    ) -> Jet:
        """Return a linear map along the rows, given with its transpose."""
        return Jet(
            forward(self.value), forward(self.slopes), [(self, back)], place=self.place
        )

    def __add__(self, other: Jet | Numeric) -> Jet:
        if isinstance(other, Jet):
            return Jet.chain(
                Derivatives(self.value + other.value, [1, 1], []), [self, other]
            )
        return self.map(self.value + other, np.ones_like(other))

    def __mul__(self, other: Jet | Numeric) -> Jet:
        if isinstance(other, Jet):
            slopes = [other.value, self.value]
            product = Derivatives(self.value * other.value, slopes, [0, 1, 0])
            return Jet.chain(product, [self, other])
        return self.map(self.value * other, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Jet | Numeric) -> Jet:
        return self + -other

    def __rsub__(self, other: Numeric) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet | Numeric) -> Jet:
        return self * other**-1.0

    def __rtruediv__(self, other: Numeric) -> Jet:
        return self**-1.0 * other

    def __pow__(self, power: float) -> Jet:
        first = power * self.value ** (power - 1)
        second = power * (power - 1) * self.value ** (power - 2)
        return self.map(self.value**power, first, second)

    def exp(self) -> Jet:
        """Return e to this power."""
        value = np.exp(self.value)
        return self.map(value, value, value)

    def log(self) -> Jet:
        """Return the natural logarithm."""
        return self.map(np.log(self.value), 1 / self.value, -(self.value**-2.0))

    def curvature(self, weights: Array) -> Array:
        """Return Σ w ∂²y over the rows, as runs by parameters by parameters."""
        total = np.zeros((len(self.value), self.slopes.shape[1], self.slopes.shape[1]))
        waiting = {self: weights * np.ones_like(self.value)}
        while waiting:
            # The youngest jet has received all its weights.
            jet = max(waiting, key=lambda each: each.birth)
            weights = waiting.pop(jet)
            if jet.bend is not None:
                block = jet.within(self.place)
                total[:, block, block] += jet.bend(weights)
            for source, back in jet.sources:
                handed = back(weights)
                if source.value.shape[2] == 1:  # It is the same in all the rows.
                    handed = handed.sum(axis=2, keepdims=True)
                waiting[source] = waiting.get(source, 0.0) + handed
        return total

    def link(self) -> Link:
        """Return how this depends on theta, as one predictor."""
        return Link(self.place, self.slopes, self.curvature)

    def as_term(self) -> tuple[list[Link], Derivatives]:
        """Return this as a log density or an integral of `Terms`."""
        return [self.link()], Derivatives(self.value, [np.ones_like(self.value)], [0.0])
