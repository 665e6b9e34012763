"""New samples from a fit, and refits to them."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sfmdpd._options import check_level
from sfmdpd._replicate import Repetition
from sfmdpd._size_checks import check_memory, check_replicates
from sfmdpd._typing import Array, Seed
from sfmdpd.data.columns import Labelled
from sfmdpd.estimation.objective.problem import Problem
from sfmdpd.estimation.resampling import Simulator, batch_size, resampled
from sfmdpd.estimation.search.minima import Standing, named
from sfmdpd.estimation.search.multistart import Search
from sfmdpd.estimation.standardise import Units
from sfmdpd.fitting.fit import Fit
from sfmdpd.results.tables import Report, Table, number


class BootstrapResults(tuple):
    """The tuple ``(mean, std, replicates)`` that statsmodels returns, and more.

    Returned by `FrontierResults.bootstrap`. Replicates on a boundary are estimates
    like any other and count in every statistic. Failed ones are rows of NaN.

    Attributes
    ----------
    params : DataFrame
        The replicates, one to a row.
    status : Series
        Each replicate's "interior", the name of its boundary, or "failed".
    counts : Series
        How many replicates have each status.
    """

    params: pd.DataFrame
    status: pd.Series
    counts: pd.Series
    _estimate: Array
    _scheme: str
    # The parameters that are infinite in truth where a replicate's are merely far out
    _infinite: Array

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals.

        Parameters
        ----------
        alpha : float
            The significance level.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.
        """
        check_level(alpha)
        good = (self.status != "failed").to_numpy()
        draws, infinite = self.params.to_numpy()[good], self._infinite[good]
        levels = [alpha / 2, 1 - alpha / 2]
        ends = np.quantile(np.nan_to_num(draws, neginf=-1e300), levels, axis=0)
        outer = np.where(infinite, np.copysign(np.inf, draws), draws)
        for end, level, side in zip(ends, levels, ("lower", "higher"), strict=True):
            bound = np.quantile(outer, level, axis=0, method=side)  # type: ignore[call-overload]
            end[np.isinf(bound)] = bound[np.isinf(bound)]
        return pd.DataFrame(ends.T, self.params.columns, ["lower", "upper"])

    def summary(self, alpha: float = 0.05) -> Report:
        """Return the errors, the intervals and the counts as a table.

        Parameters
        ----------
        alpha : float
            The significance level.

        Returns
        -------
        Summary
        """
        values = np.column_stack([self._estimate, self[1], self.conf_int(alpha)])
        table = Table(
            [[number(value) for value in row] for row in values],
            ["coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"],
            list(self.params.columns),
            f"Bootstrap: {len(self.params)} replicates, {self._scheme}",
        )
        counts = self.counts
        edges = ", ".join(
            f"{counts[name]} at {name}" for name in counts.index[1:-1] if counts[name]
        )
        note = (
            f"{counts['interior']} replicates are interior. On a boundary, and counted: "
            f"{edges or 'none'}. Failed, and left out: {counts['failed']}."
        )
        return Report([table], [note])

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{count} {name}" for name, count in self.counts.items() if count
        )
        return f"<BootstrapResults: {self._scheme}, {counts}; see summary()>"


class Batch(NamedTuple):
    """Some replicates, with the status of each and the entries that are infinite."""

    params: Array
    status: list[str]
    infinite: Array


def _refit_batch(search: Search, units: Units, start: Array | None) -> Batch:
    samples, estimates = search.problem, search.rerun(start)
    params, failed = estimates.params(samples, units), estimates.failed
    # A resample without some category says nothing of that category's coefficient.
    for design in samples.designs(estimates.theta):
        gram = np.nan_to_num(design @ design.swapaxes(1, 2))
        failed |= np.linalg.eigvalsh(gram)[:, 0] < 1e-11 * samples.ngroups
    infinite = np.isinf(params) | estimates.infinite(samples)
    params[failed] = np.nan
    ends = zip(estimates.boundaries, failed, strict=True)
    status = ["failed" if bad else named(own) or "interior" for own, bad in ends]
    return Batch(params, status, infinite)


def _replicates(
    search: type[Search],
    problem: Problem,
    units: Units,
    start: Array | None,
    source: Simulator | list[Array] | None,
    count: int,
    rng: np.random.Generator,
) -> Batch:
    """Refit to samples from a fitted model, to resampled clusters, or to resampled rows."""
    if isinstance(source, Simulator):
        return _refit_batch(search(source.samples(problem, count, rng)), units, start)
    if source is None:
        rows = rng.integers(problem.ngroups, size=(count, problem.ngroups))
    else:
        # Resampled clusters differ in total size, so these come one at a time.
        chosen = rng.integers(len(source), size=len(source))
        rows = np.concatenate([source[group] for group in chosen])[None]
    return _refit_batch(search(resampled(problem, rows)), units, start)


def simulate(fit: Fit, nrep: int, rng: Seed) -> Labelled:
    """Draw new values of y at the observed regressors."""
    check_replicates(nrep)
    check_memory(6 * nrep * fit.spec.nobs, f"nrep={nrep:,}", "Simulate in batches.")
    endog = fit.fitted + fit.spec.sign * fit.rows.draw(nrep, np.random.default_rng(rng))
    if nrep == 1:
        return fit.spec.sample.label(endog[0], fit.spec.response)
    return fit.spec.sample.label(endog.T, None)


def bootstrap(fit: Fit, parametric: bool, repetition: Repetition) -> BootstrapResults:
    """Refit to simulated samples, or to resampled rows or clusters."""
    problem, groups = fit.spec.problem, fit.cov_options.groups
    source: Simulator | list[Array] | None = None
    scheme, batch = f"resampled {fit.spec.unit}s", batch_size(problem)
    if parametric:
        source, scheme = fit.simulator, "simulated from the fit"
    elif groups is not None:
        source = np.split(groups.argsort(kind="stable"), np.bincount(groups).cumsum()[:-1])
        scheme, batch = "resampled clusters", 1
    elif np.ptp(problem.sizes):  # Resamples then differ in their layout.
        batch = 1
    task = partial(
        _replicates, fit.spec.search, problem, fit.spec.units, fit.warm_start, source
    )
    batches = repetition.run(task, batch, "bootstrap")
    possible = fit.spec.search.boundaries(fit.spec.blocks)
    edges = [b.name for b in possible if b.standing != Standing.COLLAPSED]
    return collect(batches, fit.spec.param_names, fit.params, scheme, edges)


def collect(
    batches: list[Batch],
    columns: list[str],
    estimate: Array,
    scheme: str,
    edges: Sequence[str] = (),
) -> BootstrapResults:
    """Join the batches. The boundaries in `edges` are counted even if none is reached."""
    draws, status, infinite = map(np.concatenate, zip(*batches, strict=True))
    good = status != "failed"
    if not good.any():
        raise ValueError(
            "Every bootstrap replicate failed. The sample is too small for the "
            "model, or has categories too rare to resample; try method='parametric'."
        )
    if not good.all():
        warnings.warn(
            f"{(~good).sum()} of {len(good)} bootstrap replicates failed and are left "
            "out: no minimum was found, or the resample lacked a category.",
            ConvergenceWarning,
            stacklevel=4,
        )
    finite = np.where(infinite, np.nan, draws)[good]
    results = BootstrapResults((finite.mean(axis=0), finite.std(axis=0), draws))
    results.params = pd.DataFrame(draws, columns=columns)
    results.status = pd.Series(status, name="status")
    counts = Counter(status.tolist())
    names = [
        *dict.fromkeys(["interior", *edges, *sorted(counts.keys() - {"failed"})]),
        "failed",
    ]
    results.counts = pd.Series({name: counts[name] for name in names})
    results._estimate = estimate
    results._scheme = scheme
    results._infinite = infinite
    return results
