"""The jackknife: (G - 1)/G Σ (θ₋ᵢ - θ)(θ₋ᵢ - θ)ᵀ, over refits without each of G clusters.

The sandwich is its first-order approximation, and too narrow when the clusters are few.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from joblib import delayed

from sfmdpd._replicate import run_jobs
from sfmdpd._typing import Array
from sfmdpd.estimation.resampling import batch_size, resampled
from sfmdpd.fitting.cov_options import CovOptions
from sfmdpd.fitting.specification import Specification


def _refits(spec: Specification, start: Array, kept: Array) -> Array:
    """Return the estimates on some lists of observations, NaN where there is none."""
    search = spec.search(samples := resampled(spec.problem, kept))
    found = search.run_from(start)
    found = search.searched_again(found, found.failed)
    unknown = found.infinite(samples) | found.failed[:, None]
    return np.where(unknown, np.nan, found.params(samples, spec.units))


def jackknife(
    spec: Specification, params: Array, start: Array, options: CovOptions
) -> Array:
    """Return the covariance of an estimate, whose refits descend from `start`."""
    problem = spec.problem
    groups = np.arange(problem.ngroups) if options.groups is None else options.groups
    count = int(groups.max()) + 1
    if count < 3:
        raise ValueError(f"The jackknife needs at least 3 firms or clusters, not {count}.")
    # Samples of one layout are solved together.
    alike = not np.ptp(problem.sizes) and not np.ptp(np.bincount(groups))
    batches = np.array_split(
        np.arange(count), -(-count // (batch_size(problem) if alike else 1))
    )
    # The solver needs the problem alone.
    light = replace(spec.without_data(), prepared=(problem, spec.units))
    jobs = (
        delayed(_refits)(
            light, start, np.array([np.flatnonzero(groups != g) for g in batch])
        )
        for batch in batches
    )
    sizes = list(map(len, batches))
    refits = np.concatenate(
        run_jobs(jobs, sizes, options.n_jobs, options.progress, "jackknife")
    )
    if failed := int(np.isnan(refits).all(axis=1).sum()):
        raise ValueError(
            f"The jackknife found no minimum in {failed} of its {count} refits. The sample "
            "is too small for the model: use fewer terms, or another cov_type."
        )
    with np.errstate(invalid="ignore"):
        changes = refits - params
    changes[~np.isfinite(changes)] = np.nan
    return (count - 1) / count * changes.T @ changes
