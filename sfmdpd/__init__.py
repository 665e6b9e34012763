"""Robust stochastic frontier analysis by minimum density power divergence."""

from sfmdpd import datasets, distributions
from sfmdpd.exceptions import BoundaryWarning
from sfmdpd.models.linear import StochasticFrontier
from sfmdpd.models.nonlinear import NonlinearFrontier
from sfmdpd.results.frontier import FrontierResults

__version__ = "0.1.0"
