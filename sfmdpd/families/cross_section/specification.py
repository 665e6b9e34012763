"""The family of cross-sections: the composed error as it is, with a row an observation."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import ClassVar

from sfmdpd.distributions.noise import NormalNoise
from sfmdpd.estimation.evaluation import Evaluation
from sfmdpd.estimation.objective.problem import Problem
from sfmdpd.estimation.search.multistart import Search
from sfmdpd.estimation.standardise import Predictors
from sfmdpd.families.composed.commentary import ComposedCommentary
from sfmdpd.families.composed.evaluation import ComposedEvaluation
from sfmdpd.families.composed.problem import ComposedProblem
from sfmdpd.families.composed.search import ComposedSearch
from sfmdpd.families.composed.specification import ComposedSpecification
from sfmdpd.fitting.commentary import Commentary, Rows

# So many dummies, with fewer rows than this for each, bias σv by 2% or more.
_MANY_LEVELS = 15
_SHORT = 25


class CrossSectionCommentary(ComposedCommentary["CrossSection"]):
    """On the kind of noise, and on dummies that stand for firms."""

    @property
    def _normal_noise(self) -> bool:
        return self.spec.distribution.noise == NormalNoise()

    def overview(self) -> tuple[Rows, Rows]:
        """Return the kind of noise, unless it is normal."""
        model = {} if self._normal_noise else {"Noise": self.spec.distribution.noise.name}
        return model, {}

    def heavy_tails_cure(self) -> str | None:
        """Return the option that gives the noise heavy tails, unless it is on."""
        return "noise='t'" if self._normal_noise else None

    def notes(self) -> list[str]:
        """Say, too, what is wrong with a dummy for each firm."""
        notes = super().notes()
        nobs = self.spec.nobs
        dummies = [name for name in self.spec.frontier.names if name.endswith("]")]
        levels = Counter(name.split("[")[0] for name in dummies)
        for term, count in levels.most_common(1):
            if count >= _MANY_LEVELS and nobs < _SHORT * count:
                notes.append(
                    f"{term} gives an intercept to each of some {count} groups of about "
                    f"{nobs / count:.0f} rows. In a short panel such dummies bias the "
                    "scales, and often leave no noise at all. TrueEffectsFrontier(..., "
                    "effects='fixed') fits the same model without them."
                )
        return notes


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossSection(ComposedSpecification):
    """Independent rows with e = V - U."""

    search: ClassVar[type[Search]] = ComposedSearch
    evaluation: ClassVar[type[Evaluation]] = ComposedEvaluation
    commentary_type: ClassVar[type[Commentary]] = CrossSectionCommentary

    def pose(self, predictors: Predictors) -> Problem:
        """Return the problem that has these predictors."""
        return ComposedProblem(
            alpha=self.alpha, distribution=self.distribution, **predictors
        )
