"""Control functions: the first step of ``instruments=``.

Each endogenous term q is regressed on the instruments and the exogenous terms. Its residual
ε joins the frontier, and each row's loss is weighted by exp(-α ε² / 2s²), so that a slip in
an instrument does not become a leverage point. A firm takes the least of its rows' weights.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.data.firm_means import MEANS, FirmMeans
from sfmdpd.data.formulas import Formulas
from sfmdpd.data.instruments import (
    ENDOGENOUS,
    INSTRUMENTS,
    Column,
    columns_of,
    first_step_columns,
    gather,
)
from sfmdpd.data.sample import Sample
from sfmdpd.estimation.first_equations import Equation, normal_regression
from sfmdpd.estimation.objective.predictors import Linear
from sfmdpd.estimation.objective.problem import Problem
from sfmdpd.estimation.standardise import Design, Units
from sfmdpd.exceptions import CollapseError
from sfmdpd.fitting.first_step import FirstStep

# The log of a weight that is as good as none, and still safe to divide by
_LEAST_LOG_WEIGHT = -300.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Controls(FirstStep):
    """A normal regression for each endogenous term. Its last parameter is the scale."""

    option = "instruments"

    columns: list[Column]  # the regressors after any constant; the instruments are last
    within: bool  # whether firms' means are taken out, in place of the constant
    cost: bool
    # Instruments by mixes of them that join the frontier, to test whether they belong there
    tested: Array | None = None

    @classmethod
    def of(
        cls,
        formulas: Formulas | None,
        sample: Sample,
        cost: bool,
        means: FirmMeans | None = None,
        within: bool = False,
    ) -> Controls | None:
        """Return the step that a model's formulas ask for, if any."""
        if formulas is None or ENDOGENOUS not in formulas.designs:
            return None
        columns = first_step_columns(formulas, sample, means, within)
        names = sample.names | {MEANS: means.names(sample) if means else []}
        terms = [names[block][place] for block, place in columns]
        return cls(
            responses=sample.names[ENDOGENOUS],
            terms=[*([] if within else ["Intercept"]), *terms, "sigma"],
            columns=columns,
            within=within,
            cost=cost,
        )

    @property
    def ninstruments(self) -> int:
        """The number of instruments, which are left out of the frontier."""
        return sum(block == INSTRUMENTS for block, _ in self.columns)

    def _sides(self, sample: Sample) -> tuple[Array, Array]:
        """Return the endogenous terms and their regressors, both as rows by columns."""
        left = gather(sample, columns_of(sample, ENDOGENOUS), self.within)
        return left[:, -len(self.responses) :], gather(sample, self.columns, self.within)

    def estimated(self, sample: Sample, alpha: float) -> tuple[Equation, ...]:
        """Regress each endogenous term, on the rows that count."""
        rows = sample.counted.rows
        left, right = self._sides(sample)
        design = Design(right[rows], self.terms[:-1])
        weights = None if sample.weights is None else sample.weights[rows]
        equations = []
        for name, response in zip(self.responses, left[rows].T, strict=True):
            equation = normal_regression(response, name, design, weights, alpha)
            if np.isnan(equation.theta).any():
                raise CollapseError(
                    f"The first step of {name} has no minimum at alpha={alpha:g}: its "
                    "scale collapses around rows that are tied. Control functions need a "
                    "continuous term. Try a smaller alpha, or for a choice of 0 or 1, "
                    "selection=."
                )
            equations.append(equation)
        return tuple(equations)

    @property
    def unit_of_row(self) -> Array:
        """The observation of each row that counts."""
        sample = cast(Sample, self.sample)
        return sample.observation_of_row[sample.counted.rows]

    def _residuals(self, sample: Sample, params: Array) -> Array:
        """Return ε, as samples by equations by rows."""
        left, right = self._sides(sample)
        return left.T - params[..., :-1] @ right.T

    def _weights(self, sample: Sample, params: Array) -> Array:
        """Return the weights with a mean of 1, as samples by observations."""
        z = self._residuals(sample, params) / params[..., -1:]
        by_row = np.where(sample.counted.rows, (z**2).sum(axis=1), 0.0)
        codes = sample.observation_of_row
        largest = np.zeros((codes.max() + 1, len(params)))
        np.maximum.at(largest, codes, by_row.T)
        weights = np.exp(np.maximum(-self.alpha * largest.T / 2, _LEAST_LOG_WEIGHT))
        if sample.weights is not None:
            weights *= sample.observation_weights
        return weights / weights.mean(axis=1, keepdims=True)

    @property
    def control_names(self) -> list[str]:
        """A name for each endogenous term's residual, and for each tested instrument."""
        count = 0 if self.tested is None else self.tested.shape[1]
        tested = [f"instrument:{place}" for place in range(count)]
        return [f"control:{name}" for name in self.responses] + tested

    def controls(self, sample: Sample) -> Array:
        """Return ε and any tested instruments, as rows by columns."""
        residuals = self._residuals(sample, cast(Array, self.params)).T
        if self.tested is None:
            return residuals
        return np.hstack([residuals, sample.matrices[INSTRUMENTS] @ self.tested])

    def weights(self, sample: Sample) -> Array | None:
        """Return the sampling weights times those of the first step."""
        if not self.alpha:
            return sample.observation_weights
        return self._weights(sample, cast(Array, self.params)[None])[0]

    def second_step(self, problem: Problem, units: Units, params: Array) -> Problem:
        """Return the second step with other controls and weights."""
        sample = cast(Sample, self.sample)
        change = self._residuals(sample, params)
        change -= self._residuals(sample, cast(Array, self.params))
        # The problem holds the rows that count, sorted by their observation.
        order = self.unit_of_row.argsort(kind="stable")
        change = change[..., sample.counted.rows][..., order]
        # In standard units e = ±(y - Xβ) / scale, where β = shift + transform @ theta.
        resid = cast(Linear, problem.resid)
        first = sample.matrices["exog"].shape[1]
        transform = units.transform[first : first + len(self.responses), : resid.size]
        sign = -1 if self.cost else 1
        design = resid.design - sign / units.scale * (transform.T @ change)
        copies = problem.select(np.zeros(len(params), dtype=int))
        weights = self._weights(sample, params)[:, None]
        return replace(copies, resid=replace(resid, design=design), weights=weights)
