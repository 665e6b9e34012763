"""Faults of the data that explain an odd fit, and so come before any other advice."""

from __future__ import annotations

import re

from sfmdpd.data.data_warnings import warn_of
from sfmdpd.data.levels import doubt_levels, named_as_log
from sfmdpd.estimation.evaluation import effective_number
from sfmdpd.estimation.search.minima import Boundary
from sfmdpd.fitting.fit import Fit

# A survey's weights often halve the effective number. They are doubted where they leave
# under this share of the observations, and also under this many for each parameter.
_LEAST_SHARE = 0.25
_LEAST_FOR_EACH = 5
# The sentence in which a boundary's note says what to try
_ADVICE = re.compile(r" (Try|Check) [^.]*\.$")


def levels_note(fit: Fit) -> str | None:
    """Say so if the response seems to be in levels."""
    if not fit.spec.layout.nobs:
        return None
    return doubt_levels(fit.spec.sample, fit.spec.formulas, fit.resid)


def warn_of_levels(fit: Fit) -> None:
    """Warn that the scores mean nothing, if the response seems to be in levels."""
    warn_of([levels_note(fit)])


def uneven_weights_note(fit: Fit) -> str | None:
    """Say so if the sampling weights leave the fit to a few observations."""
    spec = fit.spec
    weights = spec.sample.observation_weights if spec.layout.nobs else None
    if weights is None:
        return None
    effective = effective_number(weights)
    if effective >= min(_LEAST_SHARE * spec.ngroups, _LEAST_FOR_EACH * spec.nfree):
        return None
    return (
        f"The sampling weights leave an effective {effective:.1f} of the {spec.ngroups} "
        f"{spec.unit}s: {spec.unit} {spec.observations[weights.argmax()]} alone has "
        f"{weights.max() / weights.sum():.0%} of their total. The estimates rest on "
        "those few, and their standard errors are too small. Look for a missing-value code "
        "among the weights, or trim the largest."
    )


def boundary_note(fit: Fit, boundary: Boundary) -> str:
    """Return a boundary's note, with a fault of the data in place of its usual advice."""
    note = boundary.note(fit)
    levels = levels_note(fit)
    if levels:
        return f"{levels} That may be the cause of this. {_ADVICE.sub('', note)}"
    if uneven_weights_note(fit):
        return f"{_ADVICE.sub('', note)} The uneven sampling weights are the likely cause."
    spec = fit.spec
    if spec.formulas is not None and not named_as_log(spec.response) and "cost=" in note:
        check = f" First make sure that {spec.response} is in natural logs."
        return _ADVICE.sub(lambda advice: check + advice[0], note)
    return note
