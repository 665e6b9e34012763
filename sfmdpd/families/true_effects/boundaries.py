"""The simpler models that true effects often become, in words for their users."""

from __future__ import annotations

from typing import cast

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.search.coordinates import MIN_RATIO
from sfmdpd.estimation.search.minima import Stop, ZeroScale
from sfmdpd.families.composed.boundaries import NoInefficiency, NoNoise
from sfmdpd.families.composed.problem import is_zero
from sfmdpd.families.firms.specification import FirmSpecification
from sfmdpd.fitting.fit import Fit


def _zero(fit: Fit, block: str) -> bool:
    return block in fit.spec.blocks and is_zero(fit.params[fit.spec.block(block)])


class _Level(ZeroScale[Fit]):
    """A part of the firms' levels vanishes."""

    def reached(self, stop: Stop) -> Array:
        """Return the runs on the floor, or below it if they have descended in theta."""
        theta = stop.ends.theta
        blocks = stop.problem.blocks
        ratio = theta[:, blocks[self.part].start] - theta[:, blocks["sigma_v"].start]
        free = {self.part, "sigma_v"} <= stop.problem.constants.keys()
        return super().reached(stop) | (free & (ratio < np.log(MIN_RATIO)))


class NoHeterogeneity(_Level):
    """σw = 0: the pooled frontier, or with P a level that is all inefficiency."""

    def note(self, fit: Fit) -> str:
        """Say what the data cannot separate."""
        if "sigma_p" not in fit.spec.blocks or _zero(fit, "sigma_p"):
            return (
                "Boundary sigma_w = 0: the firms differ no more than their noise and "
                "inefficiency explain, so the fit is the pooled frontier and every firm "
                "effect is 0. StochasticFrontier gives the same model."
            )
        return (
            "Boundary sigma_w = 0: the data cannot separate heterogeneity from persistent "
            "inefficiency. Only the skew of the firms' levels tells the two apart, and it "
            "is so strong that every lasting difference is counted as inefficiency. The "
            "slopes and the transient scores stand. Read the persistent scores as the "
            "harshest that the data allow; persistent=False gives the mildest."
        )


class NoPersistence(_Level):
    """σp = 0: true random effects."""

    margin = np.inf  # The search puts only those fits here whose P cannot show.

    def note(self, fit: Fit) -> str:
        """Say what the data cannot separate."""
        note = (
            "Boundary sigma_p = 0: the firms' levels are not skewed the way persistent "
            "inefficiency would skew them, so the data cannot separate it from "
            "heterogeneity. The fit is that of persistent=False, and every persistent "
            "score is 1 by construction. That does not show that no firm is lastingly "
            "inefficient."
        )
        if "sigma_p" in fit.spec.layout.names:
            note += " Its determinants may confine P to a few firms. Try leaving them out."
        return note


class NoTransience(NoInefficiency):
    """σu = 0: a normal regression with firm effects, or with P a time-invariant one."""

    def note(self, fit: Fit) -> str:
        """Say what the data cannot separate."""
        blocks = fit.spec.blocks
        kind = "random" if "sigma_w" in blocks else "fixed"
        model = f"the normal regression with {kind} effects"
        if "sigma_p" in blocks and not _zero(fit, "sigma_p"):
            model = "a frontier whose inefficiency does not change over time"
        other = "cost=False if y is output" if fit.spec.cost else "cost=True if y is a cost"
        if cast(FirmSpecification, fit.spec).panel.screening is None:
            other += ", or screen=True if bad rows hide the skew"
        return (
            "Boundary sigma_u = 0: within firms the residuals are not skewed the way "
            "inefficiency would skew them, so the data cannot separate transient "
            f"inefficiency from noise. The fit is {model}. The slopes stand, and every "
            f"transient score is 1 by construction. Try {other}."
        )


class NoNoiseWithin(NoNoise):
    """σv = 0: each firm's best row lies on its own frontier."""

    exact_scores = False

    def note(self, fit: Fit) -> str:
        """Say what the data cannot separate."""
        return (
            "Boundary sigma_v = 0: the data cannot separate noise from transient "
            "inefficiency, and all the variation within a firm is counted as inefficiency. "
            "That is common in short panels. Read the transient scores as the harshest "
            "that the data allow. Standard errors do not exist. Try "
            f"{self.cures(fit, 'more periods')}."
        )
