"""The mode of a density, by Newton's method with bisection as its guard."""

from collections.abc import Callable

import numpy as np

from sfmdpd._typing import Array, Numeric

_MOST_STEPS = 100  # Bisection alone would use up the digits of a double.


def climb(
    curve: Callable[[Array], tuple[Array, Array, Array]], start: Array, gain: float
) -> tuple[Array, Array, Array]:
    """Return the modes of an array of functions, with their values and bends there.

    `curve` gives log f, its slope, and a positive bend that stands for -(log f)″. A search
    ends when slope² / bend, twice what log f has left to rise, is under `gain`.
    """
    point = start
    low: Numeric = -np.inf  # The mode lies between these.
    high: Numeric = np.inf
    for _ in range(_MOST_STEPS):
        value, slope, bend = curve(point)
        going = slope**2 > gain * bend
        if not going.any():
            break
        low = np.where(slope > 0, point, low)
        high = np.where(slope > 0, high, point)
        newton = point + slope / bend
        guarded = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        point = np.where(going, guarded, point)
    # One short step more makes the answer all but smooth in the parameters.
    return point + np.where(going, 0.0, slope / bend), value, bend
