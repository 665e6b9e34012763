"""The tables for a report: scores with their intervals, ranks and flags, and targets."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from statsmodels.tools.sm_exceptions import SpecificationWarning

from sfmdpd._options import check_choice, check_flag, check_level, check_share
from sfmdpd._typing import Array
from sfmdpd.fitting.fit import Fit
from sfmdpd.results.diagnostics import flags
from sfmdpd.results.economics.efficiency import (
    in_unit_interval,
    scores,
    warn_of_exact_scores,
    warn_of_void_scores,
)
from sfmdpd.results.economics.score_intervals import (
    Options,
    ScoreDistribution,
    interval_of,
    rank_intervals,
)
from sfmdpd.results.reporting.causes import warn_of_levels

_RANK_COLUMNS = ["rank_lower", "rank_upper", "p_top"]
# A scale that is held at zero leaves the scores relative differences well under this.
_ALL_EQUAL = 1e-5


@dataclass(frozen=True)
class Firms:
    """The lines of a table by firm."""

    codes: Array  # each row's firm
    labels: pd.Index
    counted: Array  # which rows enter their firm's mean

    @classmethod
    def of(cls, fit: Fit) -> Firms:
        """Return a panel's firms, a pooled fit's clusters, or else the rows."""
        spec, options = fit.spec, fit.cov_options
        counted = spec.sample.counted.rows
        if spec.sample.firms is not None or options.groups is None:
            return cls(spec.sample.observation_of_row, spec.observations, counted)
        labels = pd.RangeIndex(fit.clusters) if options.labels is None else options.labels
        return cls(options.groups, labels, counted)

    def mean(self, values: Array) -> Array:
        """Return the mean of each firm's rows, along the last axis."""
        rows = np.flatnonzero(self.counted)
        codes = self.codes[rows]
        shares = 1 / np.bincount(codes)[codes]
        matrix = csr_array((shares, (codes, rows)), (len(self.labels), len(self.codes)))
        return (matrix @ values.T).T

    def flags(self, of_rows: Array) -> Array:
        """Return the flag of all a firm's rows, or "bad row" if only some have one."""
        flagged = (of_rows != "") & self.counted
        found = np.full(len(self.labels), "", dtype=object)
        found[self.codes[flagged]] = of_rows[flagged]
        share = self.mean(1.0 * flagged)
        return np.where((share > 0) & (share < 1 - 1e-9), "bad row", found)


def score_table(fit: Fit, firms: Firms | None = None) -> pd.DataFrame:
    """Return scores, ranks, weights, flags and components: by row, or by some firms."""
    point = fit.rows
    reasons = np.where(point.aside, "screened", point.by_row(flags(fit)))
    numbers = {
        "efficiency": scores(point.conditional()),
        "weight": point.by_row(point.density_weights) * ~point.aside,
    }
    for name in point.components:
        numbers[point.component_column.format(name)] = scores(point.conditional(name))
    index = fit.spec.sample.index
    if firms is not None:
        numbers = {name: firms.mean(values) for name, values in numbers.items()}
        reasons, index = firms.flags(reasons), firms.labels
    table = pd.DataFrame(numbers, index)
    # Scores that differ by rounding alone are tied.
    ranked = table["efficiency"].round(12).where(reasons == "")
    if _is_void(fit) or not differ(ranked.to_numpy()):
        ranked[:] = np.nan  # The fit tells no firm from another.
    table.insert(1, "rank", ranked.rank(ascending=False, method="min").to_numpy())
    table.insert(3, "flag", pd.Series(reasons, index, dtype=object))
    return table


def differ(scores: Array) -> bool:
    """Return whether some scores, of which any may be NaN, tell one firm from another."""
    known = scores[~np.isnan(scores)]
    return bool(len(known) and np.ptp(known) > _ALL_EQUAL * known.max())


def _is_void(fit: Fit) -> bool:
    return fit.void_scores or fit.effective < 2


def efficiency_table(
    fit: Fit,
    by: str,
    alpha: float,
    options: Options,
    *,
    ranks: bool = False,
    top: float = 0.25,
) -> pd.DataFrame:
    """Return `score_table` with the intervals of the scores, and perhaps of the ranks."""
    check_choice(by, "by", ("row", "firm"))
    check_level(alpha)
    check_share(top, "top")
    ranks = check_flag(ranks, "ranks")
    firms = Firms.of(fit) if by == "firm" else None
    table = score_table(fit, firms)
    known = ScoreDistribution(fit, options)
    warn_of_void_scores(fit)
    warn_of_levels(fit)
    if known.method == "conditional":
        warn_of_exact_scores(fit)
    for doubt in fit.spec.interval_doubts(fit.rows):
        warnings.warn(doubt, SpecificationWarning, stacklevel=3)

    # Rows that share one draw of U reach their bounds together.
    together = fit.rows.rows_share_inefficiency and (
        firms is None or len(firms.labels) == fit.spec.ngroups
    )
    exact = together or (firms is None and known.method == "conditional")
    if ranks or not exact:
        joint = known.joint(mean=None if firms is None else firms.mean)
    if not exact:
        ends = interval_of(joint, alpha)
    elif firms is None:
        ends = known.bounds(alpha)
    else:
        ends = firms.mean(known.bounds(alpha).T).T
    table.insert(1, "lower", in_unit_interval(ends[:, 0]))
    table.insert(2, "upper", in_unit_interval(ends[:, 1]))
    if ranks:
        columns = np.full((len(table), len(_RANK_COLUMNS)), np.nan)
        ranked = (table["flag"] == "").to_numpy()
        if ranked.any() and not _is_void(fit):
            columns[ranked] = rank_intervals(joint[:, ranked], alpha, top)
        for place, name in enumerate(_RANK_COLUMNS):
            table.insert(4 + place, name, columns[:, place])
    return table
