"""What is minimised: the data as predictors, and a density that a family supplies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions import Derivatives, Shape
from sfmdpd.estimation.objective.chain import Link
from sfmdpd.estimation.objective.constraint import Constraint
from sfmdpd.estimation.objective.inequalities import Halfspaces
from sfmdpd.estimation.objective.jet import Jet
from sfmdpd.estimation.objective.predictors import Index, Linear, Residual, select

ALL = slice(None)
FIRST = np.zeros(1, dtype=int)
# The log that stands for a scale of zero: far below any noise, and safe to square
LOG_TINY = -80.0


class Role(Enum):
    """What a block of parameters is, which sets its link, its unit and its range."""

    FRONTIER = auto()  # the coefficients of a frontier; the predictor is the residual
    LOCATION = auto()  # in the units of y
    SCALE = auto()  # in the units of y and positive; the predictor is its log
    SHAPE = auto()  # without a unit and positive; the predictor is its log
    INDEX = auto()  # without a unit


class Terms(NamedTuple):
    """What the loss is made of, as functions of predictors, with their links to theta."""

    links: list[Link]
    log_density: Derivatives
    alpha: Numeric = 0.0
    # ∫ f^(1+α), for each observation or once for all. It is not needed at α = 0.
    integral_links: Sequence[Link] = ()
    integral: Derivatives | None = None


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """One or more samples of equal size, to be fitted by the same model.

    The parameter vector ``theta`` holds one block for each predictor. A family supplies
    `terms` and `draw`.
    """

    alpha: float
    resid: Residual
    shape: dict[str, Linear]  # the other predictors
    roles: Mapping[str, Role]
    # Squared robust distance of each row's regressors from their centre
    remoteness: Array
    # The spread below which residuals are only rounding error
    resolution: float = 1e-13
    nsamples: int = 1
    constraint: Constraint | None = None
    halfspaces: Halfspaces | None = None
    weights: Array | None = None  # each observation's sampling weight

    @abstractmethod
    def terms(self, theta: Array) -> Terms:
        """Return the log density and the integral at each run's parameters."""

    @abstractmethod
    def draw(self, theta: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` samples of new residuals, from the model at one theta."""

    @property
    def nobs(self) -> int:
        """The number of rows in a sample."""
        return self.remoteness.shape[-1]

    @property
    def sizes(self) -> Array:
        """The number of rows in each observation."""
        return np.ones(self.nobs, dtype=int)

    @property
    def ngroups(self) -> int:
        """The number of observations in a sample: the terms of the loss."""
        return self.nobs

    @property
    def pools_rows(self) -> bool:
        """Whether some observation is made of several rows, as a panel's firm is."""
        return self.ngroups < self.nobs

    @property
    def extent(self) -> int:
        """The work of one evaluation, in rows of a cross-section."""
        return self.nobs

    @property
    def loss_scale(self) -> float:
        """A constant by which the loss is multiplied, to keep it near 1 in size."""
        return 1.0

    @property
    def noise(self) -> str:
        """The block whose scale gives the solver its unit of length."""
        return [name for name in self.shape if self.roles[name] is Role.SCALE][-1]

    @property
    def shapes(self) -> list[Shape]:
        """The starts and the limits of the blocks whose role is SHAPE."""
        return []

    @property
    def absorbed(self) -> dict[str, str]:
        """For each block without a constant, the block whose constant serves."""
        return {}

    @cached_property
    def predictors(self) -> dict[str, Residual]:
        """The residual, then the others."""
        return {"frontier": self.resid, **self.shape}

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """Each predictor's place in theta."""
        ends = accumulate((p.size for p in self.predictors.values()), initial=0)
        slices = (slice(*pair) for pair in pairwise(ends))
        return dict(zip(self.predictors, slices, strict=True))

    @cached_property
    def size(self) -> int:
        """The length of theta."""
        return sum(predictor.size for predictor in self.predictors.values())

    @property
    def pivots(self) -> list[int]:
        """The places in theta that constraints determine."""
        return [] if self.constraint is None else self.constraint.pivots.tolist()

    @cached_property
    def constants(self) -> dict[str, int]:
        """The place of each block's constant, where it has one that is free."""
        places = {
            n: self.blocks[n].start for n, p in self.predictors.items() if p.has_constant
        }
        return {name: place for name, place in places.items() if place not in self.pivots}

    def places(self, names: Iterable[str]) -> Array:
        """Return the places in theta of those of some blocks that it has."""
        blocks = (self.blocks[name] for name in names if name in self.blocks)
        return np.array([j for b in blocks for j in range(b.start, b.stop)], dtype=int)

    def predictor(self, name: str, theta: Array) -> Array:
        """Return one predictor for each run, and row if it varies."""
        return self.predictors[name].value(theta[:, self.blocks[name]])

    def residuals(self, theta: Array) -> Array:
        """Return e for each run and row."""
        return self.resid.value(theta[:, : self.resid.size])

    def spread(self, theta: Array) -> Array:
        """Return the standard deviation of e, or a scale like it."""
        return np.exp(self.predictor(self.noise, theta))

    def links(self, theta: Array) -> list[Link]:
        """Return how each predictor depends on theta."""
        places = zip(self.predictors.values(), self.blocks.values(), strict=True)
        return [predictor.link(theta[:, place], place) for predictor, place in places]

    def jets(self, theta: Array) -> dict[str, Jet]:
        """Return the predictors with their derivatives."""
        links = zip(self.predictors, self.links(theta), strict=True)
        return {n: Jet.of(self.predictor(n, theta), link) for n, link in links}

    def designs(self, theta: Array) -> list[Array]:
        """Return the slopes of the predictors that differ by row."""
        return [link.slopes for link in self.links(theta) if link.slopes is not None]

    def select(self: P, samples: Array, some: Index = ALL) -> P:
        """Return the listed samples, cut to some observations."""
        if self.nsamples == len(samples) == 1 and some is ALL:
            return self
        return self._cut(samples, some, some)

    def _cut(self: P, samples: Array, some: Index, rows: Index, **others: Any) -> P:
        return replace(
            self,
            resid=self.resid.select(samples, rows),
            shape={name: p.select(samples, rows) for name, p in self.shape.items()},
            remoteness=select(self.remoteness, samples, rows),
            weights=None if self.weights is None else select(self.weights, samples, some),
            nsamples=len(samples),
            **others,
        )

    def weighted(self: P, weights: Array | None) -> P:
        """Return the problem with a sampling weight for each observation, if any."""
        return self if weights is None else replace(self, weights=weights[None, None])

    def shifted(self: P, change: Array) -> P:
        """Return new samples, in which each row's residual is larger by `change`."""
        shape = {
            name: p.shifted(change) if self.roles[name] is Role.FRONTIER else p
            for name, p in self.shape.items()
        }
        return replace(
            self, resid=self.resid.shifted(change), shape=shape, nsamples=len(change)
        )

    def without_inefficiency(self) -> Problem:
        """Return the model that is left when every firm is efficient."""
        raise NotImplementedError(
            "This model has no simpler one without inefficiency to be tested against."
        )

    def skewed_part(self, resid: Array) -> Array:
        """Return for each observation the part of its residuals that inefficiency skews."""
        return resid

    def score_moments(self, theta: Array, order: int) -> tuple[Array, Array] | None:
        """Return E[w ∂ℓ] for each observation and Σ E[w ∂ℓ ∂ℓᵀ], if they are known.

        Here w = (weight (1+α) f^α)^order. By default they are simulated instead.
        """
        return None


P = TypeVar("P", bound=Problem)
