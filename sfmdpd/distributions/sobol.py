"""Scrambled Sobol points that are the same in every version of scipy."""

import numpy as np
from scipy.stats import qmc

from sfmdpd._typing import Array

# The binary digits of a coordinate, and the dimensions for which scipy has a sequence
_BITS = 30
_MOST_DIMENSIONS = 21_201


def _scrambled(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return points whose digits are L x + s modulo 2, for those x of Sobol's own.

    Each dimension has a random shift s, and a random L that is unit lower triangular.
    """
    sequence = qmc.Sobol(dimensions, scramble=False, bits=_BITS)
    depth = (count - 1).bit_length()  # Only so many leading digits of x are ever 1.
    plain = (sequence.random_base2(depth)[:count] * 2**_BITS).astype(np.uint32)
    places = 2 ** np.arange(_BITS, dtype=np.uint32)
    shift = rng.integers(2, size=(dimensions, _BITS), dtype=np.uint32) @ places
    matrices = rng.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32)
    points = np.tile(shift, (count, 1))
    for digit in range(depth):
        place = places[-1 - digit]
        later = places[::-1][digit + 1 :]
        column = place + matrices[:, digit + 1 :, digit] @ later
        points ^= np.where(plain & place, column, 0).astype(np.uint32)
    return points / 2**_BITS


def sobol_points(count: int, dimensions: int) -> Array:
    """Return fixed points that fill the unit cube evenly, as points by dimensions.

    scipy's own scrambling depends on how it is seeded, which differs between its versions.
    Beyond its last dimension the sequence starts again, with the points in another order.
    """
    rng = np.random.default_rng(0)
    blocks = []
    for first in range(0, dimensions, _MOST_DIMENSIONS):
        block = _scrambled(count, min(dimensions - first, _MOST_DIMENSIONS), rng)
        blocks.append(rng.permutation(block) if first else block)
    return np.hstack(blocks)
