"""New samples from a fit, and refits to them."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sfmdpd._options import check_level
from sfmdpd._replicate import Repetition, Stream
from sfmdpd._size_checks import check_memory, check_replicates
from sfmdpd._typing import Array, Seed
from sfmdpd.data.columns import Labelled
from sfmdpd.estimation.determined import lacks_a_direction
from sfmdpd.estimation.resampling import Simulator, batch_size
from sfmdpd.estimation.search.minima import Standing
from sfmdpd.fitting.fit import Fit
from sfmdpd.fitting.refits import FAILED, INTERIOR, Refits, Replicates
from sfmdpd.results.inference.statistic import BootstrapEstimates, replicated
from sfmdpd.results.tables import Report, Table, number

# A replicate's parameters, its boundary, and the parameters of any first step
Replicate: TypeAlias = tuple[Array, str | None, Array | None]
# The results at a replicate, or given None the fit's own
ResultsAt: TypeAlias = Callable[[Replicate | None], Any]

_SIMULATED = "simulated from the fit"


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
    _results_at: ResultsAt | None = None
    _first: Array | None = None

    def apply(self, function: Callable[[Any], object]) -> BootstrapEstimates:
        """Return any statistic of the results, with its error and percentile interval.

        The rows stay the user's own, so the interval shows the error that the
        parameters bring.

        Parameters
        ----------
        function : callable
            It takes results, and returns a number, a Series, a dict or an array. It is
            called on the fit, and again with each replicate's parameters in the place
            of the estimate. The standard errors that it sees stay those of the fit.

        Returns
        -------
        BootstrapEstimates
            With ``summary_frame()``, ``conf_int()`` and the ``replicates``.

        Examples
        --------
        >>> from sfmdpd import StochasticFrontier, datasets
        >>> firms = datasets.make_firms()
        >>> results = StochasticFrontier.from_formula("log(Y/L) ~ log(K/L)", firms).fit()
        >>> found = results.bootstrap(50, rng=0).apply(lambda r: r.efficiency().mean())
        >>> list(found.summary_frame())
        ['estimate', 'std_err', 'lower', 'upper']
        """
        if self._results_at is None:
            raise ValueError(
                "apply needs the rows of one fit, which a pickled bootstrap and a "
                "metafrontier's do not hold. Call results.bootstrap() again, or compute "
                "the statistic from params."
            )
        firsts = [None] * len(self.status) if self._first is None else self._first
        draws = zip(self.params.to_numpy(), self.status, firsts, strict=True)
        replicates = [
            (params.copy(), None if status == INTERIOR else status, first)
            for params, status, first in draws
            if status != FAILED
        ]
        return replicated(function, self._results_at, replicates, self._scheme)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_results_at"}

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
        draws = self.params.to_numpy()[good]
        infinite = self._infinite[good]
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


def _simulated(
    refits: Refits, source: Simulator, count: int, rng: np.random.Generator
) -> Replicates:
    return refits.to(source.samples(refits.problem, count, rng))


def _resampled(refits: Refits, clusters: Array, streams: list[Stream]) -> Replicates:
    """Refit to resampled clusters, given the cluster of each observation."""
    total = clusters.max() + 1
    chosen = np.vstack([rng.integers(total, size=(count, total)) for count, rng in streams])
    counts = np.array([np.bincount(row, minlength=total) for row in chosen])[:, clusters]
    lacking = lacks_a_direction(
        refits.problem, refits.starts[0], counts[:, : refits.problem.ngroups]
    )
    counts[lacking] = 1  # These fail in any case, so they get the sample itself.
    found = refits.to_counts(counts)
    found.params[lacking] = np.nan
    found.status[lacking] = FAILED
    return found


def simulate(fit: Fit, nrep: int, rng: Seed) -> Labelled:
    """Draw new values of y at the observed regressors."""
    check_replicates(nrep)
    check_memory(6 * nrep * fit.spec.nobs, f"nrep={nrep:,}", "Simulate in batches.")
    endog = fit.simulated(nrep, np.random.default_rng(rng))
    if nrep == 1:
        return fit.spec.sample.label(endog[0], fit.spec.response)
    return fit.spec.sample.label(endog.T, None)


def bootstrap(
    fit: Fit, parametric: bool, repetition: Repetition, results_at: ResultsAt
) -> BootstrapResults:
    """Refit to simulated samples, or to resampled rows or clusters."""
    problem = fit.spec.problem
    clusters = fit.cov_options.groups
    batch = batch_size(problem)
    if parametric:
        fit.spec.need_one_step("The parametric bootstrap", "Use method='pairs'.")
        scheme = _SIMULATED
        task = partial(_simulated, fit.refits, fit.simulator)
        batches = repetition.run(task, batch, "bootstrap")
    else:
        fit.cov_options.need_one_way("The bootstrap")
        scheme = f"resampled {fit.spec.unit}s" if clusters is None else "resampled clusters"
        # A seed gives the resamples that it gave in every release.
        each = batch if clusters is None and not np.ptp(problem.sizes) else 1
        if clusters is None:
            clusters = np.arange(fit.spec.nunits)
        on_streams = partial(_resampled, fit.refits, clusters)
        batches = repetition.run_streams(on_streams, each, batch, "bootstrap")
    edges = [b.name for b in fit.spec.boundaries if b.standing != Standing.COLLAPSED]
    found = collect(batches, fit.spec.param_names, fit.params, scheme, edges)
    found._results_at = results_at
    return found


def collect(
    batches: list[Replicates],
    columns: list[str],
    estimate: Array,
    scheme: str,
    edges: Sequence[str] = (),
) -> BootstrapResults:
    """Join the batches. The boundaries in `edges` are counted even if none is reached."""
    draws, status, infinite, first = Replicates.join(batches)
    good = status != FAILED
    if not good.any():
        cause = "The sample is too small for the model"
        if scheme != _SIMULATED:
            cause += ", or has categories too rare to resample; try method='parametric'"
        raise ValueError(f"Every bootstrap replicate failed. {cause}.")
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
    results.status = pd.Series(status.tolist(), name="status")
    counts = Counter(status.tolist())
    names = [
        *dict.fromkeys(["interior", *edges, *sorted(counts.keys() - {"failed"})]),
        "failed",
    ]
    results.counts = pd.Series({name: counts[name] for name in names})
    results._estimate = estimate
    results._scheme = scheme
    results._infinite = infinite
    results._first = first
    return results
