"""The package's own warning."""

from statsmodels.tools.sm_exceptions import ModelWarning


class BoundaryWarning(ModelWarning):
    """The estimate lies on a boundary of the parameter space.

    This is a result, not a failure. ``results.boundary`` names the boundary, and
    the summary says what it means and what to try.
    """
