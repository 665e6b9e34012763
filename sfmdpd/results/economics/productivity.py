"""The change in productivity between a firm's consecutive rows, and its parts.

With εₙ the elasticities, ε their sum, and bars for the mean of the two rows (Orea 2002):

    technical = mean(∂ log y / ∂t) Δt        scale = Σ mean(εₙ - εₙ/ε) Δ log xₙ
    efficiency = Δ log TE                    growth = Δ log y - Σ mean(εₙ/ε) Δ log xₙ

The noise is the rest of the growth. For a cost frontier x is the outputs, y is cost
deflated by the other variables in logs, and all but efficiency change their sign.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning, ValueWarning

from sfmdpd._options import check_choice, check_level
from sfmdpd._replicate import Repetition
from sfmdpd._typing import Array
from sfmdpd.data.columns import describe_rows
from sfmdpd.data.counted import Counted
from sfmdpd.data.firms import Key
from sfmdpd.data.lookup import firms_and_times
from sfmdpd.data.variables import take_rows
from sfmdpd.exceptions import IdentificationWarning
from sfmdpd.fitting.fit import Fit
from sfmdpd.fitting.specification import Specification
from sfmdpd.results.bootstrap import bootstrap
from sfmdpd.results.economics.efficiency import scores
from sfmdpd.results.economics.elasticities import Equation, Logged, ScaleBy
from sfmdpd.results.reporting.notes import level_note

PARTS = ["technical", "efficiency", "scale", "total", "noise"]


@dataclass(frozen=True)
class _Steps:
    """Each pair of a firm's consecutive rows."""

    before: Array
    after: Array
    time: Array  # of all the rows, as a number
    periods: pd.Series  # and as it was given

    def change(self, values: Array) -> Array:
        return values[self.after] - values[self.before]

    def mean(self, values: Array) -> Array:
        return (values[self.after] + values[self.before]) / 2


def _steps(spec: Specification, time: Key, groups: Key, scored: Array) -> _Steps:
    """Pair the rows that have a score."""
    firms, times = firms_and_times(spec.sample, groups, time)
    codes = firms.codes
    order = np.lexsort((times.values, codes))
    order = order[scored[order]]
    same = codes[order[1:]] == codes[order[:-1]]
    if not same.any():
        raise ValueError("No firm has two rows, so there is no change. Check groups=.")
    return _Steps(order[:-1][same], order[1:][same], times.values, times.periods)


def _variables_of_time(equation: Equation, time: Array) -> list[str]:
    """Return the frontier's variables that only time moves: trends and period dummies."""
    variation = equation.variation
    names = equation.numbers
    if variation.formulas:
        names = variation.formulas.variables(["exog"], variation.sample)
    rows = variation.sample.counted.rows
    time = time[rows]
    periods, found = pd.factorize(time)[0], []
    shared = periods.max() + 1 < len(periods)
    for name in names:
        column = variation.held[name][rows]
        if column.ndim > 1 or column.nunique() < 2:
            continue
        # A price may be common to all firms, and is no trend. With one row to a period,
        # everything is.
        if name in equation.inputs or (not shared and name in equation.numbers):
            timed = abs(np.corrcoef(column, time)[0, 1]) > 1 - 1e-12
        else:
            timed = shared and column.groupby(periods).nunique().max() == 1
        found += [name] * bool(timed)
    return found


def _shift_of_categories(equation: Equation, timed: list[str], steps: _Steps) -> Array:
    """Return how far period effects move the frontier, at both rows' other variables."""
    variation, fit = equation.variation, equation.fit

    def frontier(rows: Array, when: Array) -> Array:
        columns = {name: take_rows(c, rows) for name, c in variation.columns.items()}
        held = columns | {name: take_rows(variation.held[name], when) for name in timed}
        return fit.spec.frontier_at(fit.params, variation.build(columns, held)["exog"])

    ends = steps.before, steps.after
    return np.mean([frontier(rows, ends[1]) - frontier(rows, ends[0]) for rows in ends], 0)


def _log(equation: Equation, name: str) -> Array:
    values = equation.variation.held[name].to_numpy(float)
    return values if name in equation.logs else np.log(np.where(values > 0, values, np.nan))


def _check_logs(equation: Equation) -> None:
    name, left = equation.response, equation.fit.spec.response
    if name not in equation.under_log | equation.logs or "log10" in left or "log2(" in left:
        raise ValueError(
            f"Productivity change needs a response in natural logs, and {left} is not. "
            f"Fit log({name}), or say with logged= that it holds logs already."
        )


def _doubts(equation: Equation, timed: list[str], returns: Array) -> None:
    """Warn of the parts that mean nothing."""
    fit, doubts = equation.fit, []
    if note := level_note(fit):
        doubts.append(
            "The efficiency change rests on the level of U, so it, the total and the noise "
            f"may mean nothing; their sum, total + noise, stands. {note}"
        )
    if note and (absorbed := fit.spec.absorbed_terms()):
        doubts.append(
            f"Inefficiency absorbs {', '.join(absorbed)}, so the frontier's shift cannot "
            "be told from the efficiency change. Those two parts mean nothing apart."
        )
    if not timed:
        doubts.append(
            "The frontier has no term in time, so technical change is zero by assumption, "
            "and any progress shows as efficiency change or noise. Add a trend or period "
            "dummies to tell them apart."
        )
    for doubt in doubts:
        warnings.warn(doubt, IdentificationWarning, stacklevel=6)
    odd = (returns <= 0) & fit.spec.sample.counted.rows
    if odd.any():
        warnings.warn(
            "The elasticities add up to zero or less in "
            f"{describe_rows(odd, fit.spec.sample.index)}. Their scale change, total and "
            "means by period are not to be trusted.",
            ValueWarning,
            stacklevel=6,
        )


def _parts(equation: Equation, scale_by: ScaleBy, steps: _Steps, score: Array) -> Array:
    """Return the `PARTS` of each step."""
    spec, timed = equation.fit.spec, _variables_of_time(equation, steps.time)
    trends = [name for name in timed if name in equation.numbers]
    equation.trends += trends
    equation.inputs = [name for name in equation.inputs if name not in timed]
    scaled = equation.scale_by(scale_by)
    prices = [name for name in equation.inputs if spec.cost and name not in scaled]
    table = equation.table([*dict.fromkeys(scaled + prices + trends)])[0]
    slopes = {name: column.to_numpy() for name, column in table.items()}
    returns = np.sum([slopes[name] for name in scaled], axis=0)
    _doubts(equation, timed, returns)

    def index(names: list[str], divisor: Array | float = 1.0) -> Array:
        """Return the change in a Törnqvist index, weighted by the elasticities."""
        terms = (
            steps.mean(slopes[n] / divisor) * steps.change(_log(equation, n)) for n in names
        )
        return sum(terms, np.zeros(len(steps.after)))

    technical = _shift_of_categories(equation, timed, steps)
    for name in trends:
        values = equation.variation.held[name].to_numpy(float)
        technical += steps.mean(slopes[name]) * steps.change(values)
    quantity = index(scaled, returns)
    growth = steps.change(_log(equation, equation.response)) - index(prices) - quantity
    technical, scale = spec.sign * technical, spec.sign * (index(scaled) - quantity)
    total = technical + (efficiency := steps.change(np.log(score))) + scale
    return np.column_stack(
        [technical, efficiency, scale, total, spec.sign * growth - total]
    )


def _by_period(parts: Array, steps: _Steps, counted: Counted) -> pd.DataFrame:
    """Return the mean changes and their indices. A step over a gap is spread evenly."""
    known = np.isfinite(parts).all(axis=1)
    times, firsts = np.unique(steps.time[counted.rows], return_index=True)
    places = times.searchsorted(steps.time)
    start, end = places[steps.before[known]], places[steps.after[known]]
    weight = counted.weights[steps.after[known]]

    def under_way(values: Array) -> Array:
        """Return the sum over the steps that cover the time up to each period."""
        begun, ended = (np.bincount(at + 1, values, len(times) + 1) for at in (start, end))
        return (begun - ended).cumsum()[:-1]

    firms = under_way(np.ones(len(weight))).astype(int)
    rates = parts[known].T / (times[end] - times[start])
    share = np.diff(times, prepend=np.nan) / np.where(firms, under_way(weight), np.nan)
    means = np.column_stack([under_way(weight * rate) * share for rate in rates])
    # The indices start in the last period before any change.
    since = np.where(np.arange(len(times))[:, None] <= start.min(), 0.0, means)
    periods = pd.Index(steps.periods[counted.rows].iloc[firsts])
    columns = [*PARTS, *(f"{part}_index" for part in PARTS)]
    table = pd.DataFrame(np.hstack([means, np.exp(since.cumsum(axis=0))]), periods, columns)
    return table.assign(firms=firms)


def productivity_change(
    fit: Fit, time: Key, groups: Key, scale_by: ScaleBy, logged: Logged, by: str
) -> pd.DataFrame:
    """Return the parts of the change, by row or by period."""
    check_choice(by, "by", ("row", "period"))
    fit.spec.need_one_frontier("Productivity change")
    sample = fit.spec.sample
    score = scores(fit.rows.conditional())
    steps = _steps(fit.spec, time, groups, sample.counted.rows & ~np.isnan(score))
    equation = Equation(fit, sample, logged)
    _check_logs(equation)
    with np.errstate(divide="ignore", invalid="ignore"):
        parts = _parts(equation, scale_by, steps, score)
    if by == "period":
        return _by_period(parts, steps, sample.counted)
    rows = np.full((sample.nobs, len(PARTS)), np.nan)
    rows[steps.after] = parts
    return sample.frame(rows, PARTS)


def with_intervals(
    fit: Fit, by_period: Callable[[Fit], pd.DataFrame], alpha: float, repetition: Repetition
) -> pd.DataFrame:
    """Return the table by period, with the bootstrap's interval of each index."""
    check_level(alpha)
    table = by_period(fit)
    indices = [f"{part}_index" for part in PARTS]

    def fit_at(replicate: tuple[Array, str | None] | None) -> Fit:
        return fit if replicate is None else fit.at(*replicate)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # The table has given them.
        replicates = bootstrap(fit, False, repetition, fit_at)
        ends = replicates.apply(lambda other: by_period(other)[indices]).conf_int(alpha)
    for index in indices:
        for side in ends:
            table[f"{index}_{side}"] = ends.loc[index, side].to_numpy()
    return table
