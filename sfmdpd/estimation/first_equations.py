"""The equations of a first step, each fitted by the DPD: a normal regression, a probit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from sfmdpd._typing import Array
from sfmdpd.distributions.mills import LOG_SQRT_2PI
from sfmdpd.estimation.objective.jet import Jet
from sfmdpd.estimation.objective.loss import evaluate, in_blocks
from sfmdpd.estimation.objective.predictors import Linear
from sfmdpd.estimation.objective.problem import FIRST, Problem, Role, Terms
from sfmdpd.estimation.resampling import resampled
from sfmdpd.estimation.search.coordinates import Coordinates
from sfmdpd.estimation.search.multistart import Search
from sfmdpd.estimation.search.newton import MAXITER, minimise
from sfmdpd.estimation.search.regressions import Regressions
from sfmdpd.estimation.standardise import Block, Design, Units, linear_frontier, standardise
from sfmdpd.estimation.whitening import whiten

# A row is far at this many times the usual squared distance from the centre.
_FAR = 10.0


def log_cdf(x: Jet) -> Jet:
    """Return log Φ(x), whose slope is the inverse Mills ratio."""
    value = log_ndtr(x.value)
    ratio = np.exp(-(x.value**2) / 2 - LOG_SQRT_2PI - value)
    return x.map(value, ratio, -ratio * (x.value + ratio))


@dataclass(frozen=True, kw_only=True)
class NormalProblem(Problem):
    """f(ε) = φ(ε/s)/s, so that ∫ f^(1+α) = (2πs²)^(-α/2) / √(1+α)."""

    def terms(self, theta: Array) -> Terms:
        """Return the log density and the integral at each run's parameters."""
        resid, log_scale = self.jets(theta).values()
        z = resid / log_scale.exp()
        log_density = z * z * -0.5 - log_scale - LOG_SQRT_2PI
        if not self.alpha:
            return Terms(*log_density.as_term())
        log_integral = (log_scale + LOG_SQRT_2PI) * -self.alpha - np.log1p(self.alpha) / 2
        return Terms(*log_density.as_term(), self.alpha, *log_integral.exp().as_term())

    def draw(self, theta: Array, count: int, rng: np.random.Generator) -> Array:
        """Return new residuals, from the model at one theta."""
        return self.spread(theta) * rng.standard_normal((count, 1, self.nobs))


class NormalSearch(Search[NormalProblem]):
    """Starts from each robust regression and its spread."""

    def starts(self, fits: Regressions) -> tuple[Array, Array]:
        """Return the regressions, each with the log of its spread."""
        return np.column_stack([fits.theta, np.log(fits.spread)]), fits.samples


@dataclass(frozen=True, kw_only=True)
class ProbitProblem(Problem):
    """The predictor is the index, signed so that the outcome seen has p = Φ(index).

    The integral is the sum over both outcomes: p^(1+α) + (1 - p)^(1+α).
    """

    @property
    def noise(self) -> str:
        """No block: a probit's noise has the scale 1."""
        return ""

    def terms(self, theta: Array) -> Terms:
        """Return the log probability and the integral at each run's parameters."""
        index = self.jets(theta)["frontier"]
        seen = log_cdf(index)
        if not self.alpha:
            return Terms(*seen.as_term())
        power = 1 + self.alpha
        integral = (seen * power).exp() + (log_cdf(-index) * power).exp()
        return Terms(*seen.as_term(), self.alpha, *integral.as_term())

    def draw(self, theta: Array, count: int, rng: np.random.Generator) -> Array:
        """Refuse: the outcomes are no residuals."""
        raise NotImplementedError("A probit has no residuals to draw.")


class Equation(NamedTuple):
    """An equation in standard units, and its estimate: NaN if it has no minimum."""

    problem: Problem
    units: Units
    theta: Array

    @property
    def params(self) -> Array:
        """The estimate in the user's units."""
        return self.units.params(self.theta)

    def refitted(self, counts: Array) -> Array:
        """Return the theta of each sample, given counts as samples by rows."""
        return _descend(resampled(self.problem, counts), self.theta)

    def influence(self) -> Array:
        """Return what each row adds to theta, -(Σ∂²H)⁻¹ ∂H, as rows by parameters."""
        point = self.theta[None]
        hessian = evaluate(self.problem, point, FIRST).hessian[0] * self.problem.ngroups
        blocks = in_blocks(self.problem, point, FIRST)
        scores = np.hstack([block.scores()[0] for block in blocks])
        return -(np.linalg.pinv(hessian, hermitian=True) @ scores).T


@np.errstate(all="ignore")
def _descend(problem: Problem, start: Array) -> Array:
    """Return the minimum that each sample reaches from one start, or NaN."""
    samples = np.arange(problem.nsamples)
    starts = np.tile(start, (len(samples), 1))
    runs = minimise(problem, Coordinates(problem), starts, samples, MAXITER)
    found = runs.converged & ~runs.collapsed
    return np.where(found[:, None], runs.eta, np.nan)


def _weighted(problem: Problem, weights: Array | None) -> Problem:
    return problem.weighted(None if weights is None else weights / weights.mean())


def normal_regression(
    response: Array, name: str, design: Design, weights: Array | None, alpha: float
) -> Equation:
    """Fit response = design @ γ + N(0, s²). The parameters are γ and then s."""
    blocks = {
        "frontier": Block(list(design.names), "", Role.FRONTIER),
        "sigma": Block(["sigma"], "", Role.SCALE),
    }
    line = linear_frontier(response, name, design, cost=False)
    predictors, units = standardise(line, blocks, {})
    problem = _weighted(NormalProblem(alpha=alpha, **predictors), weights)
    found = NormalSearch(problem).run()  # type: ignore[arg-type]
    return Equation(problem, units, np.where(found.failed[0], np.nan, found.theta[0]))


def probit(outcome: Array, design: Design, weights: Array | None, alpha: float) -> Equation:
    """Fit P(outcome) = Φ(design @ γ), to an outcome that is True or False in each row."""
    whitened, transform, _, remoteness = whiten(*design)
    size = len(transform)
    signed = whitened * np.where(outcome, 1.0, -1.0)
    units = Units(np.zeros(size), transform, np.zeros(size, dtype=bool), 1.0)

    def posed(power: float) -> Problem:
        problem = ProbitProblem(
            alpha=power,
            resid=Linear(signed[None], 0.0, has_constant=False),
            shape={},
            roles={"frontier": Role.FRONTIER},
            remoteness=remoteness[None, None],
        )
        return _weighted(problem, weights)

    # The likelihood has one maximum, from which the robust fit descends.
    theta = _descend(posed(0.0), np.zeros(size))[0]
    if not (alpha and np.isfinite(theta).all()):
        return Equation(posed(alpha), units, theta)
    # A far row can flatten that maximum, so the other start discounts such rows.
    far = np.maximum(remoteness / (_FAR * np.median(remoteness) + _FAR), 1.0)
    central = far**-2.0 if weights is None else weights / far**2
    starts = [theta, _descend(_weighted(posed(0.0), central), np.zeros(size))[0]]
    ends = np.array([_descend(posed(alpha), np.nan_to_num(start))[0] for start in starts])
    losses = evaluate(posed(alpha), np.nan_to_num(ends), np.zeros(len(ends), int)).value
    losses[np.isnan(ends).any(axis=1)] = np.inf
    return Equation(posed(alpha), units, ends[losses.argmin()])
