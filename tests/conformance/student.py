"""A family from outside the package: regression with Student t noise, and no inefficiency.

docs/architecture.rst walks through it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import betaln

from sfmdpd.estimation.evaluation import Evaluation
from sfmdpd.estimation.objective.problem import Problem, Role, Terms
from sfmdpd.estimation.search.multistart import Search
from sfmdpd.estimation.standardise import Block
from sfmdpd.fitting.specification import Specification
from sfmdpd.models.base import FrontierModel

DF = 8


def log_mass(power):
    """Return log ∫ (1 + z²/DF)^(-power (DF + 1)/2) dz."""
    return np.log(DF) / 2 + betaln(0.5, (power * (DF + 1) - 1) / 2)


@dataclass(frozen=True, kw_only=True)
class StudentProblem(Problem):
    """f(e) ∝ (1 + z²/DF)^(-(DF + 1)/2) / σ, with z = e/σ."""

    def terms(self, theta):
        resid, log_sigma = self.jets(theta).values()
        z = resid / log_sigma.exp()
        log_f = (z * z * (1 / DF) + 1).log() * (-(DF + 1) / 2) - log_sigma - log_mass(1)
        if not self.alpha:
            return Terms(*log_f.as_term())
        constant = log_mass(1 + self.alpha) - (1 + self.alpha) * log_mass(1)
        integral = (log_sigma * -self.alpha + constant).exp()
        return Terms(*log_f.as_term(), self.alpha, *integral.as_term())

    def draw(self, theta, count, rng):
        return self.spread(theta) * rng.standard_t(DF, (count, 1, self.nobs))


class StudentSearch(Search):
    def starts(self, fits):
        return np.column_stack([fits.theta, np.log(fits.spread)]), fits.samples


class StudentEvaluation(Evaluation):
    @cached_property
    def z(self):
        return (self.problem.residuals(self.theta) / self.problem.spread(self.theta))[0, 0]

    def tails_of(self, some):
        return stats.t.cdf(self.z[some], DF), stats.t.sf(self.z[some], DF)

    @property
    def log_relative_density(self):
        return -(DF + 1) / 2 * np.log1p(self.z**2 / DF)


class Student(Specification):
    search, evaluation = StudentSearch, StudentEvaluation

    def shape_blocks(self):
        return {"sigma_t": Block(["sigma_t"], "Scale of noise", Role.SCALE)}

    def pose(self, predictors):
        return StudentProblem(alpha=self.alpha, **predictors)


class StudentRegression(FrontierModel):
    family = Student
