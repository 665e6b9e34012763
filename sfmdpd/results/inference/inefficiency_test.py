"""Tests of whether there is any inefficiency at all."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc, ndtr

from sfmdpd._options import check_choice
from sfmdpd._replicate import Repetition
from sfmdpd._typing import Array
from sfmdpd.estimation.objective.problem import Problem
from sfmdpd.estimation.resampling import Simulator, batch_size
from sfmdpd.estimation.search.minima import Minima
from sfmdpd.estimation.search.multistart import Search
from sfmdpd.estimation.search.regressions import least_squares
from sfmdpd.fitting.fit import Fit

_CLUSTERED = ", adjusted for clusters"


@dataclass(frozen=True)
class InefficiencyTest:
    """A test of no inefficiency, returned by `FrontierResults.test_inefficiency`.

    Attributes
    ----------
    statistic, pvalue : float
        A small p-value is evidence of inefficiency.
    method : str
        The test, and the distribution that gave the p-value.
    """

    statistic: float
    pvalue: float
    method: str

    def __str__(self) -> str:
        return (
            f"H0: no inefficiency (sigma_u = 0). {self.method}.\n"
            f"statistic = {self.statistic:.4f}, p-value = {self.pvalue:.4g}"
        )


def _gain(search: type[Search], problem: Problem) -> tuple[Array, Minima]:
    """Return 2n times the fall in the loss that U brings, and the normal fits."""
    normal, full = problem.without_inefficiency(), search(problem).run()
    null = search(normal).run()
    # The loss has the units of y to the power -α.
    unit = (normal.spread(null.theta) ** -problem.alpha).mean(axis=(1, 2))
    gain = np.maximum(2 * problem.ngroups * (null.loss - full.loss) / unit, 0.0)
    gain[gain < 1e-5] = 0.0  # Both are then the same fit, within the solver's error.
    return np.where(full.failed | null.failed, np.nan, gain), null


def _null_gains(
    search: type[Search],
    problem: Problem,
    null: Simulator,
    count: int,
    rng: np.random.Generator,
) -> Array:
    return _gain(search, null.samples(problem, count, rng))[0]


def _weights(problem: Problem) -> Array:
    return np.ones(problem.ngroups) if problem.weights is None else problem.weights[0, 0]


def _design_effect(z: Array, alpha: float, groups: Array | None, weights: Array) -> float:
    """Return the factor by which clusters inflate the variance of the score for U.

    Without inefficiency that score is the weighted third moment of the standardised
    residuals z, net of the location's share.
    """
    if groups is None:
        return 1.0
    score = np.exp(-alpha * z**2 / 2) * (z**3 - 3 * z / (1 + alpha))
    score = weights * (score - np.average(score, weights=weights))
    sums = np.bincount(groups, score)
    return float(sums.var(ddof=1) * len(sums) / (score.var(ddof=1) * len(score)))


def _skewness_test(problem: Problem, groups: Array | None) -> InefficiencyTest:
    (theta, resid), weights = least_squares(problem), _weights(problem)
    if problem.weights is not None:
        by_row = problem.weights.repeat(problem.sizes, axis=2)
        resid = problem.resid.values(problem.resid.regress(theta, by_row))
    resid = problem.skewed_part(resid.ravel())
    resid -= np.mean(weights * resid)
    resid /= np.mean(weights * resid**2) ** 0.5
    # The residual is signed so that inefficiency skews it left, for cost too.
    statistic = float(
        np.mean(weights * resid**3) / np.sqrt(6 * np.mean(weights**2) / len(resid))
    )
    statistic /= _design_effect(resid, 0.0, groups, weights) ** 0.5
    method = "Skewness of the least-squares residuals, one-sided normal"
    method += _CLUSTERED * (groups is not None)
    return InefficiencyTest(statistic, float(ndtr(statistic)), method)


def inefficiency_test(
    fit: Fit, method: str | None, repetition: Repetition
) -> InefficiencyTest:
    """Test that U is zero, where a z-test is not valid."""
    problem, groups = fit.spec.problem, fit.cov_options.groups
    method = method or ("bootstrap" if problem.alpha else "lr")
    check_choice(method, "method", ("lr", "bootstrap", "skewness"))
    # An error in the controls shifts the residuals' mean, which leaves their skewness as it
    # is. A U that varies by row is tested through that mean.
    fit.cov_options.need_one_way("test_inefficiency")
    if not fit.spec.added_names:
        fit.spec.need_one_step("test_inefficiency", "Use conf_int(method='profile').")
    if fit.spec.determinants or fit.spec.clock:
        fit.spec.need_one_step("With determinants this test", "Test a model without them.")
    normal, held = problem.without_inefficiency(), problem.constraint
    kept = problem.places(normal.blocks)
    bounds = fit.spec.inequalities
    on_u = bounds is not None and bool(np.delete(bounds.coefs, kept, axis=1).any())
    on_u = on_u or (held is not None and not held.allows_zero_outside(kept))
    if on_u or ((held or bounds) and method == "skewness"):
        raise ValueError("This test cannot keep the fit's constraints. Use the free fit.")
    if method == "skewness":
        return _skewness_test(problem, groups)
    if method == "lr" and problem.alpha:
        raise ValueError(
            "The likelihood-ratio test needs alpha=0: the DPD objective is not a "
            "log-likelihood. Use method='bootstrap'."
        )
    gains, null = _gain(fit.spec.search, problem)
    statistic = float(gains[0])
    if np.isnan(statistic):
        raise ValueError("The test needs fits with and without U, and one has failed.")
    q = fit.spec.nfree - normal.size + len(normal.pivots)
    if groups is not None and problem.pools_rows:
        if fit.clusters < problem.ngroups:
            raise ValueError(
                "This test takes a panel's firms as independent. With clusters of firms, "
                "use method='skewness'."
            )
        groups = None
    if groups is not None and q > 1:
        raise ValueError(
            "With clusters this test is known only where U has one parameter. Use "
            "method='skewness', or the half normal without determinants."
        )
    z = (normal.residuals(null.theta) / normal.spread(null.theta)).ravel()
    statistic /= _design_effect(z, problem.alpha, groups, _weights(problem))
    clustered = _CLUSTERED * (groups is not None)
    if method == "lr":
        statistic /= float(np.mean(_weights(problem) ** 2))  # Kish's design effect
        tail = (chdtrc(q, statistic) + (chdtrc(q - 1, statistic) if q > 1 else 0)) / 2
        label = f"Likelihood ratio, mixed chi-square with {q - 1} and {q} df{clustered}"
        return InefficiencyTest(statistic, float(tail) if statistic else 1.0, label)

    source = Simulator(normal, null.theta[0])
    batches = repetition.run(
        partial(_null_gains, fit.spec.search, problem, source),
        batch_size(problem),
        "inefficiency test",
    )
    gains = np.concatenate(batches)
    nrep, failed = len(gains), int(np.isnan(gains).sum())
    pvalue = (1 + int((gains >= statistic).sum())) / (1 + nrep - failed)
    label = f"Fall in the DPD loss, parametric bootstrap with {nrep} replicates{clustered}"
    return InefficiencyTest(
        statistic, pvalue, label + (f" ({failed} failed)" if failed else "")
    )
