"""What is said of latent classes and of zero inefficiency."""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy.special import entr

from sfmdpd.estimation.evaluation import Evaluation
from sfmdpd.families.mixture.density import classes_of
from sfmdpd.families.mixture.evaluation import MixtureEvaluation
from sfmdpd.fitting.commentary import Commentary, Rows
from sfmdpd.fitting.specification import Specification


class MixtureCommentary(Commentary[Specification]):
    """On how cleanly the classes separate."""

    tests_inefficiency = False

    def findings(self, point: Evaluation) -> list[str]:
        """Count each class's rows, and give the entropy of the posteriors."""
        if not self.spec.several_frontiers and not np.any(point.moments()[0]):
            return []  # The classes are one and the same.
        sample = self.spec.sample
        posterior = cast(MixtureEvaluation, point).posterior  # classes by rows
        likeliest = posterior.argmax(axis=0)
        said = []
        for j, each in enumerate(classes_of(self.spec.blocks)):
            members = sample.counted.where(likeliest == j)
            said.append(f"{each.label} for {members.nobs} rows")
            if members.nobs:
                said[-1] += f" (mean posterior {members.mean(posterior[j]):.2f})"
        entropy = sample.mean(entr(posterior).sum(axis=0))
        separation = 1 - entropy / np.log(len(posterior))
        return [
            f"The likeliest class is {', '.join(said)}. The classes' separation is "
            f"{separation:.2f}: one minus the relative entropy of the posteriors, which is "
            "1 if every row's class is certain. See class_probabilities()."
        ]


class ZeroInefficiencyCommentary(MixtureCommentary):
    """On the efficient class, too."""

    title = "Zero-Inefficiency Frontier"

    def notes(self) -> list[str]:
        """Say what the scores are."""
        return [
            "The efficient class scores 1 by construction. A row's score is the mean over "
            "the classes, under its posterior probabilities."
        ]


class LatentClassCommentary(MixtureCommentary):
    """On the number and the order of the classes, too."""

    title = "Latent Class Frontier"

    def overview(self) -> tuple[Rows, Rows]:
        """Return the number of classes."""
        return {"Classes": str(len(self.spec.frontier_places))}, {}

    def notes(self) -> list[str]:
        """Warn that a constraint binds a place in the order, and not a group of rows."""
        if not self.spec.constraints:
            return []
        return [
            "Classes are numbered by their shares, so under constraints they may hold "
            "other rows than in the free fit. Compare the fits' class_probabilities()."
        ]
