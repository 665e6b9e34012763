"""Which columns add something to the ones before them."""

import numpy as np

from sfmdpd._typing import Array

# As a share of a column's length, a remainder this small is rounding error.
_NOTHING = 1e-9


def adds_to(known: Array, columns: Array) -> Array:
    """Return which columns lie outside the span of the `known` and of the earlier ones."""
    basis = np.empty((len(columns), 0))
    new = []
    for column in np.hstack([known, columns]).T:
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # A second pass removes the first's rounding.
        length = np.linalg.norm(rest)
        new.append(length > _NOTHING * np.linalg.norm(column))
        if new[-1]:
            basis = np.column_stack([basis, rest / length])
    return np.array(new[known.shape[1] :], dtype=bool)
