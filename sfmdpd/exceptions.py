"""The package's own warnings and error."""

from statsmodels.tools.sm_exceptions import ModelWarning


class BoundaryWarning(ModelWarning):
    """The estimate lies on a boundary of the parameter space.

    This is a result, not a failure. ``results.boundary`` names the boundary, and
    the summary says what it means and what to try.
    """


class IdentificationWarning(ModelWarning):
    """The data do not fix the level of efficiency, or a first step is too weak.

    Without a level, the slopes and the ranking of the firms stand.
    The summary says why, and what to try.
    """


class CollapseError(ValueError):
    """The loss has no regular minimum, so there is no fit.

    From every start the scale fell to zero around an exact fit of some rows. The sample is
    too small for the model, or many of its rows are tied.
    """


class NotNestedError(ValueError):
    """One model is no special case of the other."""
