"""Timing in turns, for the benchmarks with peers and those without."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sfmdpd._typing import Array


def in_turns(jobs: Sequence[Callable[[], Any]], turns: int) -> Array:
    """Return each job's median time in ms. Taking turns shares out the machine's noise."""
    times = np.empty((turns, len(jobs)))
    for turn, place in np.ndindex(times.shape):
        started = time.perf_counter()
        jobs[place]()
        times[turn, place] = time.perf_counter() - started
    return 1e3 * np.median(times, axis=0)
