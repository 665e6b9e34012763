"""The noise V of e = V - U."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from sfmdpd._typing import Array
from sfmdpd.distributions.parameters import Scales


@dataclass(frozen=True)
class Noise(ABC):
    """A distribution that is symmetric about zero, with the scale sigma_v."""

    name: ClassVar[str]
    keyword: ClassVar[str]  # what ``noise=`` calls it

    @abstractmethod
    def cdf(self, noise: Array, scales: Scales) -> Array:
        """Return the probability that V is under some values."""

    @abstractmethod
    def draw(
        self, scales: Scales, size: tuple[int, ...], rng: np.random.Generator
    ) -> Array:
        """Return draws of V."""


class NormalNoise(Noise):
    """V ~ N(0, sigma_v²)."""

    name = "normal"
    keyword = "normal"

    def cdf(self, noise: Array, scales: Scales) -> Array:
        """Return Φ(v / σv)."""
        return ndtr(noise / scales.sigma_v)

    def draw(
        self, scales: Scales, size: tuple[int, ...], rng: np.random.Generator
    ) -> Array:
        """Return draws of V."""
        return scales.sigma_v * rng.standard_normal(size)
