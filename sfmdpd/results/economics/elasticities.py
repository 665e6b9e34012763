"""Elasticities, returns to scale and technical change.

A formula is an equation F = left side - frontier = 0, so the elasticity of the response y
in a raw variable x is -(x ∂F/∂x) / (y ∂F/∂y).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sfmdpd._options import check_choice
from sfmdpd._typing import Array
from sfmdpd.data.columns import TableLike, column_names, is_table, select_columns
from sfmdpd.data.sample import Sample
from sfmdpd.estimation.covariance import delta_variances
from sfmdpd.fitting.fit import Fit
from sfmdpd.fitting.frontiers import LinearForm
from sfmdpd.results.economics.variation import Matrices, Variation
from sfmdpd.results.estimates import WEIGHTED, Estimates

Logged: TypeAlias = bool | str | Sequence[str] | None
ScaleBy: TypeAlias = str | Sequence[str] | None
_BLOCKS = ["endog", "exog"]
# Slopes by differences have this many exact decimals, and only those are given.
_DECIMALS = 9
# The most numbers held at a time, in designs and gradients
_HELD = 20_000_000
_RETURNS = "returns_to_scale"
_WHERE = {
    "overall": "averaged over the rows",
    "mean": "at the variables' arithmetic means",
    "median": "at the variables' medians",
    "geometric": "at the geometric means of the variables in logs",
}


class Effect(NamedTuple):
    """A value for each row, with its gradient in the frontier's parameters."""

    value: Array
    gradient: Array


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


class Equation:
    """A fitted frontier as an equation in its raw variables."""

    def __init__(self, fit: Fit, rows: Sample, logged: Logged) -> None:
        self.fit, formulas = fit, fit.spec.formulas
        self.variation = variation = Variation.of(formulas, rows, _BLOCKS, fit.spec.layout)
        left, right = variation.numbers("endog"), variation.numbers("exog")
        if not left:
            raise ValueError(
                "The left side holds no numeric column to take as the response."
            )
        self.response = next((name for name in left if name not in right), left[0])
        # As in a distance function, whose other outputs are among the regressors
        self.implicit = self.response in right
        self.numbers = [n for n in dict.fromkeys(right + left) if n != self.response]
        roles = fit.spec.layout.roles or rows.roles
        roles = roles | ({fit.spec.time: "trend"} if fit.spec.time else {})
        self.under_log = formulas.in_logs(_BLOCKS) if formulas else set()
        # Under a log, a dummy only stands in for an input that is not used.
        self.variables = [
            n for n in self.numbers if roles.get(n) != "dummy" or n not in self.under_log
        ]
        if not self.variables:
            raise ValueError(
                "The frontier has no numeric variable. A category has no "
                "elasticity; read its coefficients instead."
            )
        variation.refuse_products(self.variables)
        self.logs = self._held_as_logs(logged)
        self.trends = [
            n for n in self.variables if roles.get(n) == "trend" and n not in self.under_log
        ]
        self.inputs = [
            name
            for name in self.variables
            if name in self.under_log
            or (
                name in self.logs - set(self.trends) and variation.held[name].nunique() != 2
            )
        ]

    def _held_as_logs(self, logged: Logged) -> set[str]:
        if logged is None and self.response not in self.under_log:
            raise ValueError(
                f"The left side takes no log of {self.response}, so say what the columns "
                "hold: logged=True if they are logs already, logged=False if they are "
                "levels, or a list of those that are logs."
            )
        if logged is None or isinstance(logged, bool | np.bool_):
            return {self.response, *self.variables} - self.under_log if logged else set()
        for name in set(_listed(logged)) - {self.response}:
            self.variation.check_number(name, "logged", self.numbers)
        return set(_listed(logged))

    def _change(self, part: Variation, name: str, rows: Matrices) -> Effect:
        """Return x ∂F/∂x, or ∂F/∂x for a trend or a column of logs."""
        stencil = part.stencil(name, relative=name not in {*self.logs, *self.trends})
        spec, params = self.fit.spec, self.fit.params
        designs = [point["exog"] for point in stencil.points]
        slopes = stencil.slope([spec.frontier_slopes(params, x, rows) for x in designs])
        if isinstance(spec.frontier, LinearForm):  # The same, without the rounding of a sum
            places = spec.frontier_places.ravel()
            frontier = slopes[:, places] @ params[places]
        else:
            frontier = stencil.slope([spec.frontier_at(params, x, rows) for x in designs])
        return Effect(stencil.of("endog")[:, 0] - frontier, -slopes)

    def _effects(
        self, part: Variation, names: list[str], rows: Matrices
    ) -> dict[str, Effect]:
        """Return ∂ log y / ∂ log x for each variable, or ∂ log y / ∂t for a trend."""
        own, effects = self._change(part, self.response, rows), {}
        # Where U has no level, it may have taken the place of some terms.
        absorbed = np.isnan(self.fit.bse[: own.gradient.shape[1]]) & self.fit.void_scores
        for name in names:
            change = self._change(part, name, rows)
            value = -change.value / own.value
            gradient = -(change.gradient + value[:, None] * own.gradient)
            value[gradient[:, absorbed].any(axis=1)] = np.nan
            effects[name] = Effect(value, gradient / own.value[:, None])
        return effects

    def table(
        self, names: list[str], scaled: Sequence[str] = (), at: str = "overall"
    ) -> tuple[pd.DataFrame, Array]:
        """Return each row's effects and any returns to scale, and the mean gradients."""
        centre = ("mean", self.under_log) if at == "geometric" else (at, set())
        # A stencil holds about twenty copies of the design.
        size = max(_HELD // (len(self.fit.params) * (len(names) + 20)), 1)
        values, sums, sample = [], [], self.variation.sample
        counted = sample.counted
        shares = counted.weights / counted.weights.sum()
        for j, part in enumerate(self.variation.at(*centre).parts(size)):
            rows = slice(j * size, (j + 1) * size)
            # The frontier's other inputs stay as they are in each row.
            held = {block: matrix[rows] for block, matrix in sample.matrices.items()}
            effects = self._effects(part, names, held)
            if scaled:
                effects[_RETURNS] = self._returns([effects[name] for name in scaled])
            values.append(pd.DataFrame({name: e.value for name, e in effects.items()}))
            kept = counted.rows[rows]
            sums.append([shares[rows][kept] @ e.gradient[kept] for e in effects.values()])
        return pd.concat(values), np.sum(sums, axis=0)

    def scale_by(self, names: ScaleBy) -> list[str]:
        """Return the variables that grow together."""
        if self.implicit:
            raise ValueError(
                f"{self.response} stands on both sides, as in a distance function, so "
                "returns to scale are no sum of its elasticities. Compute them from the "
                "coefficients with delta_method."
            )
        if names is None and (self.fit.spec.cost or not self.inputs):
            kind = "outputs" if self.fit.spec.cost else "inputs"
            raise ValueError(
                f"Returns to scale of this frontier need its {kind}: pass scale_by=, "
                f"from {', '.join(self.variables)}."
            )
        names = self.inputs if names is None else _listed(names)
        for name in names or [""]:
            self.variation.check_number(name, "scale_by", self.variables)
        return names

    def _returns(self, effects: list[Effect]) -> Effect:
        """Return the sum of the inputs' elasticities, or one over that of the outputs'."""
        total, gradient = (np.sum(parts, axis=0) for parts in zip(*effects, strict=True))
        if self.fit.spec.cost:
            return Effect(1 / total, -gradient / total[:, None] ** 2)
        return Effect(total, gradient)


def _new_rows(fit: Fit, data: TableLike) -> Sample:
    """Return new rows. Under a plain log, the response itself is not needed."""
    spec = fit.spec
    if spec.formulas is None:
        rows = spec.new_rows(data, exog_only=True)
        endog = np.arange(1.0, rows.nobs + 1)[:, None]
        names = {block: spec.layout.names[block] for block in _BLOCKS}
        return replace(rows, matrices=rows.matrices | {"endog": endog}, names=names)
    if not is_table(data):
        raise TypeError(
            "data must be a table of new rows. To choose variables, index the result."
        )
    left, *_ = spec.formulas.designs["endog"].expressions
    name, given = left.values[0] if left.values else "", column_names(data)
    if (
        name not in given
        and name in left.positive
        and name not in spec.formulas.designs["exog"].numbers
    ):
        data = select_columns(data, given).assign(**{name: 1.0})
    return spec.formulas.apply(data, ["endog", *spec.frontier_inputs], spec.layout)


def elasticities(fit: Fit, data: TableLike, logged: Logged) -> pd.DataFrame:
    """Return each row's elasticity in each raw numeric variable."""
    rows = fit.spec.sample if data is None else _new_rows(fit, data)
    if not rows.nobs:
        raise ValueError("Every row of data has a missing value.")
    equation = Equation(fit, rows, logged)
    values = equation.table(equation.variables)[0].to_numpy()
    return rows.frame(values.round(_DECIMALS), equation.variables, refill=data is not None)


def returns_to_scale(fit: Fit, scale_by: ScaleBy, logged: Logged) -> pd.Series:
    """Return each row's returns to scale."""
    equation = Equation(fit, fit.spec.sample, logged)
    names = equation.scale_by(scale_by)
    value = equation.table(names, names)[0][_RETURNS].to_numpy()
    return pd.Series(value.round(_DECIMALS - 1), fit.spec.sample.index, name=_RETURNS)


def technical_change(fit: Fit, time: str, logged: Logged) -> pd.Series:
    """Return ∂ log y / ∂t for each row."""
    equation = Equation(fit, fit.spec.sample, logged)
    equation.variation.check_number(time, "technical_change", equation.numbers)
    equation.trends.append(time)
    value = equation.table([time])[0][time].to_numpy()
    return pd.Series(value, fit.spec.sample.index, name="technical_change")


def _wrong_signs(equation: Equation, by_row: pd.DataFrame, scaled: list[str]) -> Array:
    """Return the share of rows in which each input, and then any of them, is negative."""
    falling = by_row[equation.variables].round(_DECIMALS - 1) < 0
    judged = equation.inputs or [n for n in falling if n not in equation.trends]
    mean = equation.variation.sample.mean
    shares = [
        mean(falling[n]) if n in judged and not equation.implicit else np.nan
        for n in falling
    ]
    return np.array([*shares, *[mean(falling[scaled].any(axis=1))] * bool(scaled)])


def _notes(equation: Equation, scaled: list[str]) -> list[str]:
    cost = equation.fit.spec.cost
    notes = ["Wrong sign is the share of rows with a negative elasticity."]
    if equation.implicit:
        notes = [f"{equation.response} stands on both sides, so no sign is judged."]
    elif scaled:
        notes.append(
            f"Returns to scale are {'one over ' * cost}the sum over "
            f"{', '.join(scaled)}; a row has the wrong sign there if any of these has."
        )
    else:
        kind = "outputs" if cost else "inputs"
        notes.append(f"For returns to scale, pass the {kind} as scale_by=.")
    for name in equation.trends:
        notes.append(
            f"{name} counts time and has no elasticity. Its row is the change in log "
            f"{equation.response} per unit of {name}."
        )
    if dummies := [name for name in equation.numbers if name not in equation.variables]:
        listed = ", ".join(dummies[:5]) + ", ..." * (len(dummies) > 5)
        notes.append(f"Dummies have no elasticity, and are left out: {listed}.")
    return notes + [WEIGHTED] * (equation.fit.spec.layout.weights is not None)


def get_elasticities(fit: Fit, at: str, scale_by: ScaleBy, logged: Logged) -> Estimates:
    """Return the mean elasticities and returns to scale, with their standard errors."""
    check_choice(at, "at", _WHERE)
    equation = Equation(fit, fit.spec.sample, logged)
    unknown = equation.implicit or fit.spec.cost or not equation.inputs
    scaled = [] if scale_by is None and unknown else equation.scale_by(scale_by)
    values, gradients = equation.table(equation.variables, scaled, at)
    by_row = values if at == "overall" else equation.table(equation.variables)[0]
    block = slice(gradients.shape[1])
    variances = delta_variances(gradients, fit.cov[block, block])
    # What the formula or a constraint fixes has no error but the rounding of differences.
    variances[variances < 1e-13 * variances.max()] = 0.0
    means = pd.Series(fit.spec.sample.mean(values.to_numpy()), values.columns)
    return Estimates(
        f"Elasticities of {equation.response}, {_WHERE[at]}",
        means.round(_DECIMALS - 1),
        variances,
        _notes(equation, scaled),
        fit.df,
        wrong_sign=_wrong_signs(equation, by_row, scaled),
    )
