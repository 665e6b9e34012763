"""The article's simulation study, and variations on it.

``python -m sfmdpd.simulation`` reruns the whole study.
"""

from sfmdpd.simulation.article import published
from sfmdpd.simulation.design import Design
from sfmdpd.simulation.study import Study, run_study

__all__ = ["Design", "Study", "published", "run_study"]
