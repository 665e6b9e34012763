"""What is said of a panel with one draw of inefficiency for each firm."""

from __future__ import annotations

from itertools import compress
from typing import cast

import numpy as np

from sfmdpd.estimation.evaluation import Evaluation
from sfmdpd.families.firms.commentary import FirmCommentary
from sfmdpd.families.panel.evaluation import PanelEvaluation
from sfmdpd.families.panel.problem import OF_H, PanelProblem
from sfmdpd.fitting.commentary import Rows

# Below this standard deviation of log h, h is as good as linear in z.
_LEAST_VARIATION = 0.02


class PanelCommentary(FirmCommentary):
    """On h, and on the level of U that it may leave open."""

    title = "Panel Frontier"

    def overview(self) -> tuple[Rows, Rows]:
        """Return the kind of panel, and its counts."""
        model, counts = super().overview()
        decay = self.spec.panel.decay
        kinds = []
        if decay:
            kinds.append("time decay" if decay is True else f"{decay} decay")
        if "scaling" in self.spec.layout.names:
            kinds.append("scaled")
        kind = ", ".join(kinds) or "time-invariant"
        fixed = "yes" if self.spec.fixed_effects else "no"
        return {"Panel": kind, "Fixed effects": fixed, **model}, counts

    def notes(self) -> list[str]:
        """Say where U's parameters hold."""
        notes = super().notes()
        decay = self.spec.panel.decay
        where = ["in the last period"] if decay is True else []
        if "scaling" in self.spec.layout.names:
            where.append("with the scaling terms at zero")
        if where:
            notes.append(f"U's parameters hold {', '.join(where)}.")
        if decay is True:
            notes[-1] += " A positive eta means that inefficiency falls over time."
        if decay == "logistic":
            notes.append(
                "Inefficiency is U / (1 + exp(b t + c t**2)), with t = 1 in the first "
                "period. It falls while b + 2 c t is positive."
            )
        return notes

    def level_doubt(self, point: Evaluation) -> str | None:
        """Say so if neither the cut at zero nor the course of h shows the level of U."""
        point = cast(PanelEvaluation, point)
        if not point.problem.multipliers:
            return super().level_doubt(point)
        log_h = np.ravel(point.whole.log_multipliers(point.theta))
        if self.spec.fixed_effects:
            log_h = log_h - point.by_row(point.by_observation(log_h))
        if self.spec.sample.counted.std(log_h) >= _LEAST_VARIATION:
            return None
        if not self.spec.fixed_effects:
            return super().level_doubt(point)
        return "h hardly changes within a firm, and the fixed effects absorb the rest"

    def level_advice(self) -> str:
        """Say what stands when the level of efficiency is arbitrary, and what to fit."""
        spec = self.spec
        if not (spec.fixed_effects or spec.clock or spec.determinants):
            return super().level_advice()
        stands = "The slopes"
        terms = self.absorbed_terms()
        if terms:
            stands = f"U absorbs {', '.join(terms)}, so that says nothing of the frontier."
            stands += " The other slopes"
        cure = "TrueEffectsFrontier with U's terms in the frontier"
        if spec.fixed_effects:
            return (
                f"{stands} stand, but the efficiencies do not. Try the model without fixed "
                f"effects, or {cure}."
            )
        if "mu" in spec.blocks:
            cure = f"the half normal, or {cure}"
        return (
            f"{stands} and the ranking by inefficiency() stand, but the level of the "
            f"efficiencies is arbitrary. Try {cure}."
        )

    def absorbed_terms(self) -> list[str]:
        """Return the frontier's terms that are a line in z, alone or together."""
        spec = self.spec
        if not (spec.layout.nobs and spec.blocks.keys() & OF_H):
            return []
        problem = cast(PanelProblem, spec.problem)
        designs = problem.designs(np.zeros((1, problem.size)))
        exog = designs[0][0]  # terms by rows
        z = designs[-1][0]
        if problem.fixed:
            z = problem.groups.centre(z)
        # The mixes of z that a regression on the frontier's terms leaves nothing of
        fits = np.linalg.lstsq(exog.T, z.T, rcond=None)[0]
        left = z - fits.T @ exog
        misses, mixes = np.linalg.eigh(left @ left.T / problem.nobs)
        size = len(spec.names["frontier"])
        coefs = spec.units.transform[:size, :size] @ fits @ mixes[:, misses < 1e-12]
        # In units of y, what each term contributes to such a line
        spreads = spec.widened(spec.sample).matrices["exog"].std(axis=0) / spec.units.scale
        shares = np.abs(coefs).T * spreads
        return list(compress(spec.param_names, (shares > 1e-6).any(axis=0)))

    def misfit_cures(self) -> list[str]:
        """Return what may describe more of the firms: decay too, unless it is on."""
        cures = super().misfit_cures()
        return cures if self.spec.panel.decay else ["decay", *cures]
