"""What is said of any model whose observation is the firm."""

from __future__ import annotations

from typing import cast

from sfmdpd.data.sample import firms_of
from sfmdpd.estimation.evaluation import Evaluation
from sfmdpd.families.composed.commentary import ComposedCommentary
from sfmdpd.families.firms.evaluation import FirmEvaluation
from sfmdpd.families.firms.screening import pattern_findings, serial_doubts
from sfmdpd.families.firms.specification import FirmSpecification
from sfmdpd.fitting.commentary import Rows


def _several(count: int, noun: str) -> str:
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


class FirmCommentary(ComposedCommentary[FirmSpecification]):
    """On the counts of firms and periods, on screening, and on the noise within firms."""

    def overview(self) -> tuple[Rows, Rows]:
        """Return the reference scale, and the counts of firms and periods."""
        panel = self.spec.panel
        model = {}
        if self.spec.alpha:
            model["Reference scale"] = f"{panel.reference_scale:.4g}"
        counts = {}
        if panel.screening:
            counts["Rows screened"] = str(panel.screening.rows)
        counts["Firms"] = str(panel.ngroups)
        counts["Periods"] = str(panel.nperiods or panel.sizes[1])
        counts["Rows per firm"] = " to ".join(map(str, sorted(set(panel.sizes))))
        return model, counts

    def notes(self) -> list[str]:
        """Say which rows were left out."""
        notes = super().notes()
        panel = self.spec.panel
        if panel.screening and panel.screening.rows:
            notes.append(
                f"{_several(panel.screening.rows, 'row')} set aside by screening, from the "
                "fit and from the other rows' scores; see screened."
            )
        if panel.singles:
            notes.append(
                f"{_several(panel.singles, 'firm')} of one row left out: under fixed "
                "effects a single row says nothing."
            )
        return notes

    def findings(self, point: Evaluation) -> list[str]:
        """Say what the firms' patterns show."""
        screened = self.spec.panel.screening is not None
        return pattern_findings(cast(FirmEvaluation, point), screened)

    def interval_doubts(self, point: Evaluation) -> list[str]:
        """Say so if the noise is serially correlated."""
        time = firms_of(self.spec.sample).time
        return serial_doubts(cast(FirmEvaluation, point), time)

    def misfit_cures(self) -> list[str]:
        """Return what may describe more of the firms, and is not so already."""
        spec = self.spec
        variables = spec.layout.names["exog"]
        if spec.formulas is not None:
            expressions = spec.formulas.designs["exog"].expressions
            variables = [name for each in expressions for name in each.values]
        roles = spec.clues.kinds
        cures = []
        if not any(name == spec.time or roles.get(name) == "trend" for name in variables):
            cures.append("a trend or period dummies in the frontier")
        if spec.panel.screening is None:
            cures.append("screen=True")
        return [*cures, *super().misfit_cures()]
