"""What a distribution of e = V - U must supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from sfmdpd._typing import Array, Numeric

_BLOCK = 17_000


class Scales(NamedTuple):
    """Parameters of a distribution: floats, or arrays that broadcast with the residuals.

    Attributes
    ----------
    sigma_u : float or ndarray
        Scale of inefficiency.
    sigma_v : float or ndarray
        Standard deviation of noise.
    mu : float or ndarray
        Location of inefficiency, for the distributions that have one.
    """

    sigma_u: Numeric = 0.0
    sigma_v: Numeric = 1.0
    mu: Numeric = 0.0


class Derivatives(NamedTuple):
    """A function and its derivatives in the predictors.

    The predictors are, in order, the residual, mu (if the distribution has it),
    log sigma_u and log sigma_v.

    Attributes
    ----------
    value : ndarray
        The function.
    gradient : list of ndarray
        One array for each predictor.
    hessian : list of ndarray
        The upper triangle, row by row.
    """

    value: Numeric
    gradient: list[Numeric]
    hessian: list[Numeric]


@cache
def pairs(count: int) -> list[tuple[int, int]]:
    """Return the positions of an upper triangle, row by row."""
    return list(combinations_with_replacement(range(count), 2))


def by_blocks(
    function: Callable[[Array, Scales], Array], resid: Array, scales: Scales
) -> Array:
    """Apply a function to a vector of residuals, with few of them in memory at a time."""
    parts = []
    for first in range(0, max(len(resid), 1), _BLOCK):
        rows = slice(first, first + _BLOCK)
        own = Scales(*(s if np.size(s) == 1 else s[rows] for s in scales))
        parts.append(function(resid[rows], own))
    return np.concatenate(parts)


class Conditional(Protocol):
    """The distribution of U given the residual, with an answer for each row."""

    def mean(self) -> Array:
        """Return E[U]."""

    def mode(self) -> Array:
        """Return the most likely U."""

    def mean_exp(self) -> Array:
        """Return E[exp(-U)]."""

    def isf(self, probability: Numeric) -> Array:
        """Return the value that U exceeds with the given probability."""


class Distribution(ABC):
    """Distribution of e = V - U, with normal noise V and inefficiency U >= 0.

    A subclass supplies the four abstract methods. The loss, its integral, the
    search, covariances and diagnostics follow from them.

    Attributes
    ----------
    name : str
        The name shown in summaries.
    parameters : tuple of str
        The fields of `Scales` that the distribution uses, in the order they are reported.
    """

    name: ClassVar[str]
    # What ``inefficiency=`` calls a built-in distribution
    keyword: ClassVar[str | None] = None
    parameters: ClassVar[tuple[str, ...]] = ("sigma_u", "sigma_v")

    @abstractmethod
    def derivatives(self, resid: Array, scales: Scales) -> Derivatives:
        """Return the log density and its derivatives, each shaped like `resid`."""

    @abstractmethod
    def moments(self, scales: Scales) -> tuple[Numeric, Numeric]:
        """Return the mean and the standard deviation of U."""

    @abstractmethod
    def inefficiency_isf(self, probability: Array, scales: Scales) -> Array:
        """Return the value that U exceeds with the given probability."""

    @abstractmethod
    def conditional(self, resid: Array, scales: Scales) -> Conditional:
        """Return the distribution of U given the residual."""

    def logpdf(self, resid: Array, scales: Scales) -> Array:
        """Return the log density of the residual."""
        return self.derivatives(resid, scales).value

    def curve(self, resid: Array, scales: Scales) -> tuple[Array, Array, Array]:
        """Return the log density, and its first two derivatives in the residual alone."""
        value, gradient, hessian = self.derivatives(resid, scales)
        return value, gradient[0], hessian[0]

    def residual_std(self, scales: Scales) -> Numeric:
        """Return the standard deviation of e."""
        return np.hypot(self.moments(scales)[1], scales.sigma_v)

    def mean_gradient(self, scales: Scales) -> dict[str, Numeric]:
        """Return the derivatives of E[U] in mu and in log sigma_u."""
        mean, step = self.moments(scales)[0], 1e-5 * scales.sigma_u
        if "mu" not in self.parameters:
            return {"sigma_u": mean}
        up, down = (
            self.moments(scales._replace(mu=scales.mu + s))[0] for s in (step, -step)
        )
        slope = (up - down) / (2 * step)
        # U grows in proportion when mu and sigma_u do.
        return {"mu": slope, "sigma_u": mean - scales.mu * slope}

    def draw(
        self, scales: Scales, size: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return draws of the noise V and of the inefficiency U."""
        noise = scales.sigma_v * rng.standard_normal(size)
        return noise, self.inefficiency_isf(1.0 - rng.random(size), scales)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
