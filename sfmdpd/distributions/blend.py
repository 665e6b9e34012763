"""Distributions of U given the data that are made of others: mixtures and sums."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions.base import Conditional
from sfmdpd.distributions.quadrature import mean_exponential

# A quantile is sought until its probability is right to this many normal deviates.
_TOLERANCE = 1e-7
_MOST_STEPS = 60
_DEVIATES, _WEIGHTS = hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def survival(given: Conditional, value: Array) -> Array:
    """Return P(U > value), from the quantiles if need be."""
    if hasattr(given, "sf"):
        return given.sf(value)
    low, high = np.full((2, len(value)), [[-8.0], [8.0]])
    for _ in range(40):
        middle = (low + high) / 2
        beyond = given.isf(ndtr(middle)) > value
        low = np.where(beyond, middle, low)
        high = np.where(beyond, high, middle)
    return ndtr(low)


def mean_growth(given: Conditional) -> Array:
    """Return E[exp(U)], from the quantiles if need be."""
    if hasattr(given, "mean_growth"):
        return given.mean_growth()
    return mean_exponential(given.isf, 1)


def pick(chances: Array, uniforms: Array) -> Array:
    """Return the component that each uniform chooses.

    The chances are components by observations, and the uniforms draws by observations.
    """
    chosen = np.zeros(uniforms.shape, dtype=int)
    for reached in chances.cumsum(axis=0)[:-1]:
        chosen += uniforms > reached
    return chosen


def _solve(sf: Callable[[Array], Array], probability: Numeric, mean: Array) -> Array:
    """Return where a survival function falls to a probability, by the Illinois method."""

    def gap(value: Array) -> Array:  # near linear, since U is near normal
        return ndtri(sf(value).clip(1e-300, 1 - 1e-16)) - ndtri(probability)

    low = 0 * mean
    high = mean + 1e-300
    at_low = gap(low)
    at_high = gap(high)
    while (at_high > 0).any():
        short = at_high > 0
        low = np.where(short, high, low)
        at_low = np.where(short, at_high, at_low)
        high = np.where(short, 2 * high, high)
        at_high = gap(high)
    zero = at_low <= 0  # U is zero often enough.
    for _ in range(_MOST_STEPS):
        step = np.where(at_high == at_low, 0.0, at_high * (high - low) / (at_high - at_low))
        trial = np.where(zero, 0.0, high - step)
        found = np.where(zero, 0.0, gap(trial))
        if not ((np.abs(found) > _TOLERANCE) & (np.abs(high - low) > 1e-9 * mean)).any():
            break
        crossed = found * at_high < 0
        low = np.where(crossed, high, low)
        at_low = np.where(crossed, at_high, at_low / 2)
        high = trial
        at_high = found
    return trial + 0 * mean


@dataclass(frozen=True)
class Blend:
    """U follows one of some distributions, with `weights` that are components by rows."""

    weights: Array
    given: Sequence[Conditional]

    def _average(self, answer: Callable[[Conditional], Array]) -> Array:
        terms = zip(self.weights, self.given, strict=True)
        return np.asarray(
            sum(w * np.where(w > 0, answer(given), 0.0) for w, given in terms)
        )

    def mean(self) -> Array:
        """Return E[U]."""
        return self._average(lambda given: given.mean())

    def mode(self) -> Array:
        """Return the mean of the components' modes."""
        return self._average(lambda given: given.mode())

    def mean_exp(self) -> Array:
        """Return E[exp(-U)]."""
        return self._average(lambda given: given.mean_exp())

    def mean_growth(self) -> Array:
        """Return E[exp(U)]."""
        return self._average(mean_growth)

    def sf(self, value: Array) -> Array:
        """Return P(U > value)."""
        return self._average(lambda given: survival(given, value))

    @np.errstate(all="ignore")
    def isf(self, probability: Numeric) -> Array:
        """Return the value that U exceeds with the given probability."""
        return _solve(self.sf, probability, self.mean())


@dataclass(frozen=True)
class Sum:
    """The sum of two independent parts. The second should be the narrower."""

    first: Conditional
    second: Conditional

    def mean(self) -> Array:
        """Return E[U]."""
        return self.first.mean() + self.second.mean()

    def mode(self) -> Array:
        """Return the sum of the parts' modes."""
        return self.first.mode() + self.second.mode()

    def mean_exp(self) -> Array:
        """Return E[exp(-U)]."""
        return self.first.mean_exp() * self.second.mean_exp()

    def mean_growth(self) -> Array:
        """Return E[exp(U)]."""
        return mean_growth(self.first) * mean_growth(self.second)

    @cached_property
    def _seconds(self) -> list[Array]:
        return [self.second.isf(probability) for probability in ndtr(_DEVIATES)]

    def sf(self, value: Array) -> Array:
        """Return P(U > value), by quadrature over the second part."""
        terms = zip(_WEIGHTS, self._seconds, strict=True)
        return np.asarray(
            sum(w * survival(self.first, value - second) for w, second in terms)
        )

    @np.errstate(all="ignore")
    def isf(self, probability: Numeric) -> Array:
        """Return the value that U exceeds with the given probability."""
        return _solve(self.sf, probability, self.mean())
