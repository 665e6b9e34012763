"""Class probabilities, tail areas and scores of a mixture."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions import Conditional, Distribution, Scales
from sfmdpd.distributions.blend import Blend, pick
from sfmdpd.distributions.normal import Normal
from sfmdpd.distributions.quadrature import least_tail, tail_areas
from sfmdpd.estimation.evaluation import Evaluation, Uniforms
from sfmdpd.estimation.objective.predictors import Index
from sfmdpd.estimation.objective.problem import LOG_TINY
from sfmdpd.families.mixture.density import normalised
from sfmdpd.families.mixture.problem import MixtureProblem

# Each round of the search for a mode is four times finer: the last is good to 1e-7.
_ZOOM = np.linspace(-1, 1, 9)[:, None]
_ROUNDS = 6


class MixtureEvaluation(Evaluation[MixtureProblem]):
    """Each row has a residual in every class. Arrays are classes by rows."""

    component_column = "efficiency_if_{}"

    def __init__(self, problem: MixtureProblem, logged: Array, params: Array) -> None:
        super().__init__(problem, logged, params)
        self.components = tuple(each.label for each in problem.classes)
        self.prior = problem.priors(self.theta)[:, 0, 0] * np.ones(self.nobs)

    @cached_property
    def parts(self) -> list[tuple[Distribution, Array, Scales]]:
        """Each class's distribution, residuals and scales."""
        values = {name: x[0, 0] for name, x in self.problem.values(self.theta).items()}
        return [
            (
                c.distribution if c.sigma_u and values[c.sigma_u] > LOG_TINY else Normal(),
                values[c.frontier],
                c.scales(values),
            )
            for c in self.problem.classes
        ]

    def _weigh(self, change: Numeric) -> tuple[Array, Array]:
        """Return the posterior and log f, after a change to the residuals."""
        with np.errstate(all="ignore"):
            parts = zip(np.log(self.prior), self.parts, strict=True)
            return normalised([a + f.logpdf(e + change, s) for a, (f, e, s) in parts])

    @cached_property
    def posterior(self) -> Array:
        """The probability of each class, given the row's y."""
        return self._weigh(0.0)[0]

    @cached_property
    def log_relative_density(self) -> Array:
        """log(f / max f), where the maximum is sought under each class."""
        peak = at_row = self._weigh(0.0)[1]
        for kind, resid, scales in self.parts:
            centre = -kind.moments(scales)[0] - resid
            reach = 2 * kind.residual_std(scales)
            for step in reach / 4.0 ** np.arange(_ROUNDS)[:, None]:
                log_f = self._weigh(centre + step * _ZOOM)[1]
                centre = centre + step * _ZOOM[log_f.argmax(axis=0), 0]
            peak = np.maximum(peak, log_f.max(axis=0))
        return at_row - peak

    def tails_of(self, some: Index) -> tuple[Array, Array]:
        """Return the probabilities of a residual below, and above, some rows'."""
        with np.errstate(all="ignore"):
            areas = np.array([tail_areas(f, e[some], s) for f, e, s in self.parts])
        below, above = (self.prior[:, None, some] * areas).sum(axis=0)
        return below, above

    def least_tails(self) -> Array:
        """Return a bound on the smaller tail that needs no quadrature."""
        with np.errstate(all="ignore"):
            return (self.prior * [least_tail(*part) for part in self.parts]).sum(axis=0)

    def moments(self) -> tuple[Numeric, Numeric]:
        """Return the mean of each row's U, and the root mean variance of its noise."""
        of_classes = [(f.moments(s)[0], s.sigma_v**2) for f, _, s in self.parts]
        mean, variance = (self.prior[:, None] * of_classes).sum(axis=0)
        return mean, np.sqrt(variance)

    def conditional(self, component: str = "overall") -> Conditional:
        """Return the distribution of U in one class, or over all by their posteriors."""
        given = [kind.conditional(resid, scales) for kind, resid, scales in self.parts]
        if component == "overall":
            return Blend(self.posterior, given)
        return given[self.components.index(component)]

    def draw_inefficiency(self, uniforms: Uniforms, component: str) -> Array:
        """Draw each row's class, unless one is named, and its U in that class."""
        draws = [kind.draw_given(e, s, uniforms.of_levels) for kind, e, s in self.parts]
        if component != "overall":
            return draws[self.components.index(component)]
        return np.choose(pick(self.posterior, uniforms.of_parts), draws)

    def _mean_resid(self, weights: Array) -> Array:
        return (weights * [resid for _, resid, _ in self.parts]).sum(axis=0)

    def effects(self) -> Array | None:
        """Return how far the likeliest class's frontier is from the mean one."""
        if not self.problem.separate:
            return None
        likeliest = np.arange(len(self.prior))[:, None] == self.posterior.argmax(axis=0)
        return self._mean_resid(self.prior - likeliest)

    def firm_effects(self) -> None:
        """Return nothing: the effects are those of classes."""

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return new residuals from the mean frontier."""
        return super().draw(count, rng) + self._mean_resid(self.prior) - self.parts[0][1]

    def density(self, grid: Array) -> Array:
        """Return the density of a row's residual from the frontier of its own class."""
        with np.errstate(all="ignore"):
            logs = [kind.logpdf(grid, scales) for kind, _, scales in self.parts]
        return self.prior.mean(axis=1) @ np.exp(logs)
