"""No inefficiency: the limit of every distribution at sigma_u = 0."""

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions.base import Derivatives, Distribution, Scales
from sfmdpd.distributions.cut_normal import CutNormal
from sfmdpd.distributions.mills import LOG_SQRT_2PI


class _Zero(CutNormal):
    """U = 0 for certain."""

    def mean(self) -> Array:
        return self.location

    def mean_exp(self) -> Array:
        return self.location + 1.0

    def mean_growth(self) -> Array:
        return self.location + 1.0

    def sf(self, value: Array) -> Array:
        return 1.0 * (value < self.location)

    def isf(self, probability: Numeric) -> Array:
        return self.location


class Normal(Distribution):
    """Noise alone, so that f(e) = φ(e/σv) / σv."""

    name = "normal"
    parameters = ("sigma_v",)

    def derivatives(self, resid: Array, scales: Scales) -> Derivatives:
        """Return the log density and its derivatives."""
        precision = 1.0 / (scales.sigma_v * scales.sigma_v)
        pull = precision * resid
        square = pull * resid
        value = -0.5 * square - (np.log(scales.sigma_v) + LOG_SQRT_2PI)
        hessian = [np.zeros_like(pull) - precision, 2.0 * pull, -2.0 * square]
        return Derivatives(value, [-pull, square - 1.0], hessian)

    def moments(self, scales: Scales) -> tuple[Numeric, Numeric]:
        """Return the mean and the standard deviation of U."""
        return 0.0 * scales.sigma_v, 0.0 * scales.sigma_v

    def inefficiency_isf(self, probability: Array, scales: Scales) -> Array:
        """Return the value that U exceeds with the given probability."""
        return np.zeros_like(probability)

    def conditional(self, resid: Array, scales: Scales) -> CutNormal:
        """Return the distribution of U given the residual."""
        return _Zero(0.0 * np.abs(resid), 0.0)
