"""The package's own warning and error."""

from statsmodels.tools.sm_exceptions import ModelWarning


class BoundaryWarning(ModelWarning):
    """The estimate lies on a boundary of the parameter space.

    This is a result, not a failure. ``results.boundary`` names the boundary, and
    the summary says what it means and what to try.
    """


class CollapseError(ValueError):
    """From every start, the scale fell to zero around an exact fit of some rows."""
