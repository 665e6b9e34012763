"""The rows that count, and for how much: what every mean over a sample goes by."""

from dataclasses import dataclass

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.weighted import weighted_median


@dataclass(frozen=True)
class Counted:
    """A sample's rows as its fit counts them. Each array has an entry for each row.

    A whole-number weight acts as so many copies of the row, and a row that screening has
    set aside as no copy at all.
    """

    rows: Array  # False where a row is set aside
    weights: Array  # the sampling weight, or 1 without any; 0 where a row is set aside

    @property
    def nobs(self) -> int:
        """The number of rows that count."""
        return int(self.rows.sum())

    def where(self, rows: Array) -> "Counted":
        """Return the record in which only those under a mask count."""
        return Counted(self.rows & rows, self.weights * rows)

    def mean(self, values: Array) -> Array:
        """Return Σ w x / Σ w, for values whose first axis is the rows."""
        values = np.asarray(values)
        if self.rows.all():  # A large design is then not copied.
            return np.average(values, axis=0, weights=self.weights)
        return np.average(values[self.rows], axis=0, weights=self.weights[self.rows])

    def std(self, values: Array) -> Array:
        """Return the root of the `mean` squared distance from the mean."""
        return np.sqrt(self.mean((values - self.mean(values)) ** 2))

    def centre(self, values: Array, kind: str = "mean") -> float:
        """Return the "mean" or the "median" of a value for each row, passing over NaN."""
        known = self.where(~np.isnan(values))
        if not known.nobs:
            return np.nan
        if kind == "mean":
            return float(known.mean(values))
        return weighted_median(values[known.rows], known.weights[known.rows])

    def ranks(self, values: Array) -> Array:
        """Return the share of the weight below each value, with half of what is tied."""
        places = np.unique(values, return_inverse=True)[1]
        tied = np.bincount(places, self.weights)
        return (tied.cumsum() - tied / 2)[places] / tied.sum()
