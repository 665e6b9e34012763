"""Which of many tests reject, at a false discovery rate."""

from __future__ import annotations

import numpy as np
from statsmodels.stats.multitest import fdrcorrection

from sfmdpd._typing import Array

# The false discovery rate of every flag that the user does not set
RATE = 0.05


def discoveries(pvalues: Array, level: float = RATE) -> Array:
    """Apply Benjamini and Hochberg's procedure, sorting only what it could reject."""
    found = np.zeros(len(pvalues), dtype=bool)
    small = np.flatnonzero(pvalues <= level)
    if len(small):
        found[small] = fdrcorrection(pvalues[small], level * len(small) / len(pvalues))[0]
    return found
