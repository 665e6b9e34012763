"""Refits of one model to many samples: resampled, simulated, or short of a cluster."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.estimation.objective.problem import Problem
from sfmdpd.estimation.resampling import resampled
from sfmdpd.estimation.search.minima import Minima, Standing, named
from sfmdpd.estimation.search.multistart import Search
from sfmdpd.estimation.standardise import Units
from sfmdpd.fitting.first_step import FirstStep

FAILED = "failed"
INTERIOR = "interior"
# Each rival costs a descent in every replicate.
_MOST_RIVALS = 3
# In the solver's units, starts this close are within one Newton step of each other.
_SAME_START = 0.2
# As sd(U) / σv, how far off a boundary a start lies, so that a descent can leave it
OFF_THE_BOUNDARY = 0.4


class Replicates(NamedTuple):
    """Some estimates, with the status of each and the entries that are infinite in truth.

    The arrays are replicates by parameters. A failed replicate is a row of NaN.
    """

    params: Array
    status: Array
    infinite: Array
    first: Array | None = None  # the estimates of a first step, where it was repeated

    @classmethod
    def join(cls, batches: list[Replicates]) -> Replicates:
        """Return several batches as one."""
        params, status, infinite, first = zip(*batches, strict=True)
        joined = None if first[0] is None else np.concatenate(first)
        return cls(np.vstack(params), np.concatenate(status), np.vstack(infinite), joined)


def starts_of_refits(search: Search, theta: Array, met: Minima) -> Array:
    """Return the estimate, its lowest rival minima, and its other shapes, as rows."""
    sound = met.take(met.converged & (met.standing == Standing.REGULAR))
    starts = [theta]
    with np.errstate(all="ignore"):
        for run in sound.ranking()[1:]:
            rival = sound.theta[run]
            if not sound.inside[run]:
                rival = search.inside(rival, OFF_THE_BOUNDARY)
            if len(starts) <= _MOST_RIVALS and _is_new(search, rival, starts):
                starts.append(rival)
        for shape in search.reshaped(theta):
            if _is_new(search, shape, starts):
                starts.append(shape)
    return np.array(starts)


def _is_new(search: Search, theta: Array, starts: list[Array]) -> bool:
    eta = search.coords.of(np.array([theta, *starts]))
    steps = search.coords.units(eta)[0][0]
    distances = (np.abs(eta[1:] - eta[0]) / steps).max(axis=1)
    return bool((distances > _SAME_START).all())


@dataclass(frozen=True)
class Refits:
    """All that a worker needs to refit a model."""

    search: type[Search]
    problem: Problem
    units: Units
    starts: Array
    regular: bool  # whether the estimate is, so that its starts can be trusted
    first: FirstStep | None = None  # what resamples repeat before the frontier

    def minima(self, samples: Problem, *, thorough: bool = True) -> Minima:
        """Return the minimum of each of some samples; see `Search.rerun`."""
        starts = self.starts if self.regular or not thorough else None
        return self.search(samples).rerun(starts, thorough=thorough)

    def to(self, samples: Problem, *, thorough: bool = True) -> Replicates:
        """Return the estimate on each of some samples."""
        found = self.minima(samples, thorough=thorough)
        params = found.params(samples, self.units)
        infinite = np.isinf(params) | found.infinite(samples)
        failed = found.failed
        params[failed] = np.nan
        status = np.array([named(ends) or INTERIOR for ends in found.boundaries], object)
        status[failed] = FAILED
        return Replicates(params, status, infinite)

    def to_counts(self, counts: Array, *, thorough: bool = True) -> Replicates:
        """Return the estimates with each observation taken as often as `counts` say."""
        if self.first is None:
            return self.to(resampled(self.problem, counts), thorough=thorough)
        first = self.first.refitted(counts)
        failed = np.isnan(first).any(axis=(1, 2))
        first[failed] = self.first.params  # They still need some problem in the batch.
        second = self.first.second_step(self.problem, self.units, first)
        found = self.to(resampled(second, counts[:, : second.ngroups]), thorough=thorough)
        found.params[failed] = np.nan
        found.status[failed] = FAILED
        return found._replace(first=first)

    @property
    def nunits(self) -> int:
        """The number of counts that a resample has."""
        return self.problem.ngroups if self.first is None else self.first.nunits
