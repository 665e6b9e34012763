"""What a simulated sample looks like."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sfmdpd._options import check_choice, check_count
from sfmdpd._typing import Array, Seed
from sfmdpd.distributions import Distribution, Scales
from sfmdpd.distributions.keywords import read_distribution


@dataclass(frozen=True, kw_only=True)
class Design:
    """A production frontier with uniform regressors, and some rows replaced.

    The defaults are the article's clean design, ``y = 5 + 5x + V - U``.

    Parameters
    ----------
    nobs : int
        The number of rows.
    beta : tuple of float
        The intercept, then a slope for each regressor, which is uniform on (0, 1).
    sigma2_v, sigma2_u, mu : float
        The parameters of noise and inefficiency.
    inefficiency : str or Distribution
        The distribution of U, in the simulation and in the fits.
    outliers : int
        The number of rows replaced.
    side : {"upward", "downward"}
        Where they go.
    size : float, optional
        Their distance from the frontier, in sigma_v. By default the article's: 5
        upward; downward, y is uniform on (0.5, 1).
    noise_df : float, optional
        Makes the noise Student's t with these degrees of freedom, and the same
        variance. The fits still assume that it is normal.
    """

    nobs: int = 500
    beta: tuple[float, ...] = (5.0, 5.0)
    sigma2_v: float = 0.75
    sigma2_u: float = 1.0
    mu: float = 0.0
    inefficiency: str | Distribution = "halfnormal"
    outliers: int = 0
    side: str = "upward"
    size: float | None = None
    noise_df: float | None = None

    def __post_init__(self) -> None:
        check_count(self.nobs, "nobs", least=len(self.beta) + 4)
        check_count(self.outliers, "outliers", least=0)
        check_choice(self.side, "side", ("upward", "downward"))
        faults = {
            "beta needs at least the intercept": not len(self.beta),
            "sigma2_v and sigma2_u must be positive": not min(self.sigma2_v, self.sigma2_u)
            > 0,
            "outliers must be fewer than nobs": self.outliers >= self.nobs,
            "size must not be negative; see side": (self.size or 0) < 0,
            "noise_df must exceed 2": self.noise_df is not None and not self.noise_df > 2,
            "mu needs the truncated normal": "mu" not in self.distribution.parameters
            and self.mu,
        }
        for message, present in faults.items():
            if present:
                raise ValueError(f"{message}.")

    @property
    def distribution(self) -> Distribution:
        """The distribution of the composed error."""
        return read_distribution(self.inefficiency)

    law = distribution

    @property
    def truth(self) -> dict[str, float]:
        """The true value of everything that a study estimates."""
        values = {f"beta{j}": float(beta) for j, beta in enumerate(self.beta)}
        values["sigma2"] = self.sigma2_u + self.sigma2_v
        values["lambda"] = (self.sigma2_u / self.sigma2_v) ** 0.5
        values |= {"sigma2_v": self.sigma2_v, "sigma2_u": self.sigma2_u}
        return values | ({"mu": self.mu} if "mu" in self.distribution.parameters else {})

    def _draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return y, the design matrix and U for several samples."""
        shape = (count, self.nobs)
        sigma_v = self.sigma2_v**0.5
        exog = np.ones((*shape, len(self.beta)))
        exog[..., 1:] = rng.random((*shape, len(self.beta) - 1))
        frontier = exog @ np.array(self.beta, dtype=float)
        scales = Scales(self.sigma2_u**0.5, sigma_v, self.mu)
        noise, inefficiency = self.distribution.draw(scales, shape, rng)
        if self.noise_df is not None:
            noise *= np.sqrt((self.noise_df - 2) / rng.chisquare(self.noise_df, shape))
        endog = frontier + noise - inefficiency
        odd = slice(0, self.outliers)
        if self.side == "downward" and self.size is None:
            endog[:, odd] = rng.uniform(0.5, 1.0, (count, self.outliers))
        else:
            distance = (5.0 if self.size is None else self.size) * sigma_v
            endog[:, odd] = frontier[:, odd] + (
                distance if self.side == "upward" else -distance
            )
        return endog, exog, inefficiency

    def sample(self, rng: Seed = None) -> pd.DataFrame:
        """Simulate one sample.

        Parameters
        ----------
        rng : int or Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            ``y``; ``x``, or ``x1``, ``x2`` and so on; the true inefficiency ``u``;
            and ``outlier``, which marks the rows replaced.
        """
        (endog,), (exog,), (inefficiency,) = self._draw(1, np.random.default_rng(rng))
        slopes = range(1, len(self.beta))
        columns = {"x" if len(slopes) == 1 else f"x{j}": exog[:, j] for j in slopes}
        outlier = np.arange(self.nobs) < self.outliers
        return pd.DataFrame({"y": endog, **columns, "u": inefficiency, "outlier": outlier})


ARTICLE = {
    "clean": Design(),
    "upward": Design(outliers=3),
    "downward": Design(outliers=3, side="downward"),
}
