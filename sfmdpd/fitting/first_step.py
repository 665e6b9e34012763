"""What two-step models share: a first step, and its part in the second's error.

With γ the first step's parameters and ψ the second's score, stacking both steps' equations
gives the usual sandwich, in which each unit's score is

    ψᵢ + (∂Σψ/∂γ) dγᵢ,    where dγᵢ is what the unit adds to the estimate of γ.

The units are the second step's observations, followed by any that only the first step has.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.data.sample import Sample
from sfmdpd.estimation.first_equations import Equation
from sfmdpd.estimation.objective.loss import evaluate, in_blocks
from sfmdpd.estimation.objective.problem import FIRST, Problem
from sfmdpd.estimation.standardise import Units

Step = TypeVar("Step", bound="FirstStep")
# Of central differences in standard units, so that both errors are near 1e-9
_STEP = 1e-5


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStep(ABC):
    """The equations that precede the frontier, and once `fitted` their estimates."""

    option: ClassVar[str]  # the keyword that asks for it

    responses: list[str]  # one for each equation
    terms: list[str]  # the names of each equation's parameters
    params: Array | None = None  # equations by parameters
    # The fit to one sample at one alpha. It is never saved, and can be made again.
    sample: Sample | None = None
    alpha: float = 0.0
    equations: tuple[Equation, ...] = ()

    @abstractmethod
    def estimated(self, sample: Sample, alpha: float) -> tuple[Equation, ...]:
        """Fit the equations, or say why they cannot be."""

    @property
    @abstractmethod
    def unit_of_row(self) -> Array:
        """The unit of each of the equations' rows."""

    @abstractmethod
    def second_step(self, problem: Problem, units: Units, params: Array) -> Problem:
        """Return the second step after other estimates: samples by equations by terms.

        `problem` has one sample, which follows this step's own estimate.
        """

    @property
    def control_names(self) -> list[str]:
        """The names of the regressors that it adds to the frontier."""
        return []

    def controls(self, sample: Sample) -> Array:
        """Return those regressors, for the model's rows or for others."""
        return np.empty((sample.nobs, 0))

    def weights(self, sample: Sample) -> Array | None:
        """Return the weight of each observation in the second step's loss, if any."""
        return sample.observation_weights

    @property
    def nunits(self) -> int:
        """The number of units."""
        return int(self.unit_of_row.max()) + 1

    def fitted(self: Step, sample: Sample, alpha: float) -> Step:
        """Return the step as fitted to a sample. Without rows, its estimates stay."""
        if not sample.nobs or (sample is self.sample and alpha == self.alpha):
            return self
        equations = self.estimated(sample, alpha)
        params = np.array([equation.params for equation in equations])
        return replace(self, params=params, sample=sample, alpha=alpha, equations=equations)

    def without_data(self: Step) -> Step:
        """Return the estimates alone."""
        return replace(self, sample=None, equations=())

    def state(self) -> dict[str, Any]:
        """Return the fields that are saved, as plain values."""
        unsaved = ("sample", "alpha", "equations")
        return {
            f.name: getattr(self, f.name) for f in fields(self) if f.name not in unsaved
        }

    @classmethod
    def from_state(cls: type[Step], state: dict[str, Any]) -> Step:
        """Return the step that `state` describes."""
        return cls(**state)

    @cached_property
    def influence(self) -> Array:
        """What each unit adds to the estimates, as units by equations by thetas."""
        by_row = np.stack([equation.influence() for equation in self.equations], axis=1)
        by_unit = np.zeros((self.nunits, *by_row.shape[1:]))
        np.add.at(by_unit, self.unit_of_row, by_row)
        return by_unit

    def _params_at(self, thetas: Array) -> Array:
        """Return the parameters of thetas, both as samples by equations by terms."""
        pairs = zip(self.equations, thetas.swapaxes(0, 1), strict=True)
        return np.stack([equation.units.params(theta) for equation, theta in pairs], axis=1)

    def stacked_scores(self, problem: Problem, units: Units, theta: Array) -> Array:
        """Return the second step's scores with this step's error, as units by thetas."""
        estimate = np.array([equation.theta for equation in self.equations])

        def total_score(change: Array) -> Array:
            params = self._params_at((estimate + change)[None])
            second = self.second_step(problem, units, params)
            return evaluate(second, theta[None], FIRST).gradient[0] * problem.ngroups

        changes = _STEP * np.eye(estimate.size).reshape(-1, *estimate.shape)
        slopes = [(total_score(c) - total_score(-c)) / (2 * _STEP) for c in changes]
        scores = self.influence.reshape(self.nunits, -1) @ np.array(slopes)
        blocks = in_blocks(problem, theta[None], FIRST)
        scores[: problem.ngroups] += np.hstack([block.scores()[0] for block in blocks]).T
        return scores

    def refitted(self, counts: Array) -> Array:
        """Return the estimates under counts of the units: samples by equations by terms."""
        by_row = counts[:, self.unit_of_row]
        thetas = [equation.refitted(by_row) for equation in self.equations]
        return self._params_at(np.stack(thetas, axis=1))
