"""Any statistic of a fit, at each of the bootstrap's replicates."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd._options import check_level
from sfmdpd._progress import watched
from sfmdpd.results.estimates import Estimates

Replicate = TypeVar("Replicate")
Results = TypeVar("Results")


class BootstrapEstimates(Estimates):
    """Estimates with the bootstrap's errors and percentile intervals.

    Returned by `BootstrapResults.apply`.

    Attributes
    ----------
    estimate, std_err : Series
        By name.
    replicates : DataFrame
        The statistic, with a row for each replicate that did not fail.
    """

    def __init__(self, estimate: pd.Series, replicates: pd.DataFrame, scheme: str) -> None:
        title = f"Bootstrap: {len(replicates)} replicates, {scheme}"
        with np.errstate(invalid="ignore"):
            variances = replicates.var(ddof=0).to_numpy()
        super().__init__(title, estimate, variances, ["The intervals are percentiles."])
        self.replicates = replicates

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns ``lower`` and ``upper``, at the significance level `alpha`."""
        check_level(alpha)
        with np.errstate(invalid="ignore"):
            ends = self.replicates.quantile([alpha / 2, 1 - alpha / 2]).to_numpy()
        return pd.DataFrame(ends.T, self.estimate.index, ["lower", "upper"])


def _as_series(value: object) -> pd.Series:
    """Return what the user's function gave as a Series of floats."""
    if isinstance(value, Estimates):
        value = value.estimate
    if isinstance(value, pd.DataFrame):
        value = pd.concat({name: value[name] for name in value})
    try:
        if value is None:
            raise TypeError
        if isinstance(value, pd.Series | dict):
            return pd.Series(value, dtype=float)
        return pd.Series(np.ravel(np.asarray(value, dtype=float)))
    except (TypeError, ValueError):
        raise TypeError(
            "The function must return a number, or numbers in a Series, a dict or an "
            f"array. It returned a {type(value).__name__} that is none of these."
        ) from None


def replicated(
    function: Callable[[Results], object],
    results_at: Callable[[Replicate | None], Results],
    replicates: Sequence[Replicate],
    scheme: str,
) -> BootstrapEstimates:
    """Return a function of the fit's results, and of those at each replicate."""
    if not callable(function):
        raise TypeError(
            "apply takes a function of results, such as lambda r: r.efficiency().mean()."
        )
    estimate = _as_series(function(results_at(None)))
    values = []
    with warnings.catch_warnings(), watched("apply", len(replicates)) as progress:
        warnings.simplefilter("ignore")  # The fit itself has given its warnings.
        for replicate in replicates:
            value = _as_series(function(results_at(replicate)))
            if not value.index.equals(estimate.index):  # as after sorting
                value = value.reindex(estimate.index)
            values.append(value.to_numpy())
            progress.done += 1
    table = pd.DataFrame(values, columns=estimate.index)
    lost = table.loc[:, estimate.notna().to_numpy()].isna().any(axis=1).sum()
    if lost:
        warnings.warn(
            f"The function has no value for some entries in {lost} of {len(table)} "
            "replicates. Those entries' errors and intervals rest on the others.",
            ValueWarning,
            stacklevel=3,
        )
    return BootstrapEstimates(estimate, table, scheme)
