"""The probit of which rows are seen: the first step of ``selection=``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.special import chdtrc

from sfmdpd._typing import Array
from sfmdpd.data.formulas import Formulas
from sfmdpd.data.sample import Sample
from sfmdpd.data.selection import SELECTION
from sfmdpd.data.spans import adds_to
from sfmdpd.estimation.first_equations import Equation, probit
from sfmdpd.estimation.objective.problem import Problem
from sfmdpd.estimation.standardise import Design, Units
from sfmdpd.exceptions import CollapseError
from sfmdpd.fitting.first_step import FirstStep

# Beyond this index an outcome is certain but for 3e-7, and says nothing of the slopes.
_CERTAIN = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Probit(FirstStep):
    """One equation, on the selected rows and the others."""

    option = "selection"

    formulas: Formulas
    population: Sample  # all the rows, with the outcome as "endog"
    nrows: int
    dropped: int  # rows that lack a variable of the probit

    @classmethod
    def of(cls, formulas: Formulas, population: Sample, selected: Sample) -> Probit:
        """Return the step of a selection equation and its rows.

        A selected row that the frontier had to drop leaves the probit too.
        """
        complete = np.isin(population.positions, selected.positions)
        rows = population.take(complete | (population.endog == 0))
        return cls(
            responses=population.names["endog"],
            terms=population.names["exog"],
            formulas=formulas,
            population=rows,
            nrows=rows.nobs,
            dropped=population.given - population.nobs,
        )

    def estimated(self, sample: Sample, alpha: float) -> tuple[Equation, ...]:
        """Fit the probit, unless its terms separate the rows."""
        rows = self.population
        design = Design(rows.matrices["exog"], self.terms)
        self._fit_or_refuse(design, 0.0)  # Separation shows most clearly here.
        return (self._fit_or_refuse(design, alpha),)

    def _fit_or_refuse(self, design: Design, alpha: float) -> Equation:
        rows = self.population
        equation = probit(rows.endog == 1, design, rows.weights, alpha)
        doubtful = design.matrix[np.abs(design.matrix @ equation.params) < _CERTAIN]
        determined = adds_to(np.empty((len(doubtful), 0)), doubtful)
        if determined.all():
            return equation
        if alpha:
            raise CollapseError(
                f"At alpha={alpha:g} the selection equation separates the rows perfectly, "
                "once it has discounted a few. Use a smaller alpha, or fewer terms."
            )
        names = np.array(self.terms)[~determined]
        cause = f"{', '.join(names)} decides" if determined.any() else "its terms decide"
        raise ValueError(
            f"The selection equation separates the rows perfectly: {cause} "
            f"{self.responses[0]} without error, in all the rows or in some. The probit "
            "then has no estimate. Leave out that term, or the rows that it decides."
        )

    @property
    def unit_of_row(self) -> Array:
        """Each row's place, when the selected rows come first."""
        return (self.population.endog == 0).argsort(kind="stable").argsort()

    def index(self, sample: Sample, params: Array | None = None) -> Array:
        """Return a = wᵀγ as samples by 1 by rows, by default at the estimate."""
        params = cast(Array, self.params)[None] if params is None else params
        return params @ sample.matrices[SELECTION].T

    def pvalue(self, terms: Array) -> float:
        """Return that of the Wald test that the terms under a mask have no effect."""
        (equation,) = self.equations
        influence = (equation.influence() @ equation.units.transform.T)[:, terms]
        lengths = np.linalg.norm(influence, axis=0)  # so that no units decide a rank
        z = equation.params[terms] / lengths
        correlation = (influence / lengths).T @ (influence / lengths)
        return float(chdtrc(len(z), z @ np.linalg.pinv(correlation) @ z))

    def second_step(self, problem: Problem, units: Units, params: Array) -> Problem:
        """Return the second step with other indices."""
        copies = problem.select(np.zeros(len(params), dtype=int))
        index = self.index(cast(Sample, self.sample), params)
        return replace(copies, index=index)  # type: ignore[call-arg]

    def without_data(self) -> Probit:
        """Return the estimates and the formula alone."""
        return replace(super().without_data(), population=self.population.without_rows())

    def state(self) -> dict[str, Any]:
        """Return the fields that are saved, as plain values."""
        rows = vars(self.population) | {"source": None}
        return super().state() | {"formulas": self.formulas.dump(), "population": rows}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Probit:
        """Return the step that `state` describes."""
        formulas = Formulas.load(state["formulas"])
        population = Sample(**state["population"])
        return replace(cls(**state), formulas=formulas, population=population)
