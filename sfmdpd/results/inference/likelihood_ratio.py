"""The test of a restricted fit against a free one, by the rise in the loss.

W = 2 (ΣH restricted - ΣH free) is χ² for maximum likelihood. Otherwise it is distributed
as Σ λⱼ χ²₁, with the eigenvalues λ of (R J⁻¹KJ⁻¹ Rᵀ)(R J⁻¹ Rᵀ)⁻¹. The bootstrap
simulates its distribution from the restricted fit instead.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.signal import fftconvolve
from scipy.special import chdtrc, chdtri, fdtrc
from scipy.stats import nbinom
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from sfmdpd._replicate import Repetition
from sfmdpd._typing import Array
from sfmdpd.estimation.covariance import clustered_outer, expected_moments, free_directions
from sfmdpd.exceptions import BoundaryWarning, CollapseError, NotNestedError
from sfmdpd.fitting.fit import Fit, estimate, refit
from sfmdpd.fitting.nesting import check_comparable, check_order, embedding
from sfmdpd.fitting.specification import Specification
from sfmdpd.results.tables import Report, Table, number

# At this ratio of the variances, a classical 5% test rejects 11% of the time.
DISAGREEMENT = 1.5
# A shape at which λ is that of its limit, while J still has its digits
_NEAR_INFINITY = 200.0


class RatioTest(NamedTuple):
    """The tuple ``(statistic, pvalue, df)``, which prints as a table."""

    statistic: float
    pvalue: float
    df: int

    def __repr__(self) -> str:
        cells = [[number(self.statistic), f"{self.pvalue:.4g}", str(self.df)]]
        title = "Restricted fit against the free one"
        table = Table(
            cells, ["statistic", "p-value", "df"], ["H0: the restriction holds"], title
        )
        return Report([table]).as_text()


def weighted_chi2_sf(value: float, weights: Array) -> float:
    """Return P(Σ weights χ²₁ > value), as a mixture of χ² with more degrees of freedom.

    In units of the least weight, each term adds twice a negative binomial number of them.
    """
    if not np.ptp(weights):
        return float(chdtrc(len(weights), value / weights[0]))
    weights = np.maximum(weights, 1e-3 * weights.max())
    shares = weights.min() / weights
    value = value / weights.min()
    extra = np.arange(int((40 + len(weights)) / shares.min()))
    parts = (nbinom.pmf(extra, 0.5, share) for share in shares)
    mixture = reduce(lambda a, b: fftconvolve(a, b)[: len(extra)], parts)
    return float(np.clip(mixture @ chdtrc(len(weights) + 2 * extra, value), 0.0, 1.0))


def _restriction(free: Fit, restricted: Fit) -> tuple[Array, Array]:
    """Return the restricted estimate as the larger model's theta, and how it can move."""
    origin, matrix = embedding(free.spec, restricted.spec)
    small_theta = restricted.inside_theta
    theta = origin + matrix @ small_theta
    basis = matrix @ free_directions(restricted.spec.problem, small_theta)
    held = free.spec.problem.constraint
    if held is not None:
        inner = restricted.spec.problem.constraint
        if inner is not None:
            theta = origin + matrix @ inner.project(small_theta[None])[0][0]
        projected, jacobian = held.project(theta[None])
        obeys = np.allclose(projected, theta, atol=1e-7)
        if not (obeys and np.allclose(jacobian @ basis, basis, atol=1e-7)):
            raise NotNestedError(
                "The fits are not nested: the restricted one does not obey the other's "
                "constraints."
            )
    return theta, basis


def _limits(free: Fit, restricted: Fit) -> list[str]:
    """Return the shapes that the restriction sends to infinity."""
    values = free.spec.distribution.special_case(restricted.spec.distribution) or {}
    return [name for name, value in values.items() if np.isinf(value)]


def _weights(free: Fit, theta: Array, basis: Array, df: int, limits: list[str]) -> Array:
    """Return the eigenvalues λ."""
    problem = free.spec.problem
    options = free.cov_options
    theta[problem.places(limits)] = np.log(_NEAR_INFINITY)
    if free.boundary or limits or np.isnan(free.bse).any():
        what = "On a boundary, or with a standard error missing, this test"
        options.need_one_way(what)
        free.spec.need_one_step(what, "Use bootstrap().conf_int().")
        # J is singular at the free fit, so the model's own is taken at the restricted one.
        hessian, outer = expected_moments(problem, theta)
        if free.dependent:
            groups = (
                np.arange(problem.ngroups) if options.groups is None else options.groups
            )
            outer = clustered_outer(problem, theta, groups)
    else:
        theta = free.curvature.theta
        (hessian, outer) = free.curvature.sandwich(options)
        if options.kind == "jackknife":
            spread = hessian @ np.linalg.inv(free.curvature.jacobian)
            outer = problem.ngroups * spread @ free.cov @ spread.T
    moves = free_directions(problem, theta)
    # The directions that the restriction forbids, conjugate to those that it allows
    forbidden = moves @ null_space(basis.T @ hessian @ moves, 1e-13)
    pair = forbidden.T @ outer @ forbidden, forbidden.T @ hessian @ forbidden
    if np.isfinite(pair).all():
        with suppress(np.linalg.LinAlgError):
            weights = eigh(*pair, eigvals_only=True)
            if len(weights) == df:
                return weights
    return _typical_weights(free, df)


def _typical_weights(free: Fit, df: int) -> Array:
    """Return the others' mean λ, since a scale at zero has no curvature to divide by."""
    around = free.curvature
    return np.full(df, around.penalty() * around.factor / max((free.bse > 0).sum(), 1))


def _check_regular(free: Fit, restricted: Fit, limits: list[str]) -> None:
    for name, fit in ("free", free), ("restricted", restricted):
        if not fit.regular:
            edge = f"lies on the boundary {fit.boundary}"
            cause = edge if fit.converged else "did not converge"
            raise ValueError(f"The {name} fit {cause}, so the test does not hold.")
    if free.boundary in (None, *limits) and not restricted.boundary:
        return
    holds = (
        f"A fit lies on the boundary {free.boundary or restricted.boundary}. The test "
        "holds for restrictions on the frontier; for those on U its p-value is "
        "approximate. test_inefficiency() tests whether there is any U."
    )
    warnings.warn(holds, BoundaryWarning, stacklevel=4)


def _nested(free: Fit, restricted: Fit) -> tuple[Fit, Array, Array]:
    """Return the restricted fit in the free one's family, and its `_restriction`."""
    try:
        check_comparable(free.spec, restricted.spec)
        check_order(free.spec, restricted.spec)
        spec = free.spec.restriction(free.spec.aligned(restricted.spec))
        if spec is not restricted.spec:
            restricted = estimate(spec)
        with np.errstate(all="ignore"):
            return restricted, *_restriction(free, restricted)
    except NotNestedError as error:
        raise NotNestedError(
            f"{error} For models that are not nested, use compare_vuong or compare()."
        ) from None


def ratio_test(free: Fit, restricted: Fit) -> RatioTest:
    """Test the restriction that turns one fit's model into the other's."""
    if free.spec.inequalities or restricted.spec.inequalities:
        raise ValueError(
            "Under inequalities the ratio is not chi-square. Use method='bootstrap', or "
            "compare the fits without them."
        )
    df = free.spec.nfree - restricted.spec.nfree
    restricted, theta, basis = _nested(free, restricted)
    spec = restricted.spec
    limits = _limits(free, restricted)
    _check_regular(free, restricted, limits)
    statistic = 2 * (free.llf - restricted.llf)
    if statistic < -1e-5 * abs(free.llf):
        warnings.warn(
            "The restricted fit has the lower loss, so the free one is not its model's "
            "lowest minimum. Fit it again with start_params from the restricted one.",
            ConvergenceWarning,
            stacklevel=3,
        )
    statistic = max(statistic, 0.0)
    if df == len(limits) and set(limits) <= set(free.infinite):
        statistic = 0.0  # The free fit is the restricted one.
    zeros = sum(spec.fixed[spec.block(name)][0] == 0 for name in spec.vanishing)
    zeros -= sum(free.spec.fixed[free.spec.block(n)][0] == 0 for n in free.spec.vanishing)

    def pvalue(weights: Array) -> float:
        tail = weighted_chi2_sf(statistic, weights) if statistic else 1.0
        if (zeros > 0 or limits) and statistic:  # Half the estimates are on that edge.
            fewer = weighted_chi2_sf(statistic, weights[1:]) if df > 1 else 0.0
            tail = (tail + fewer) / 2
        if np.isfinite(free.df):  # as for the Wald test
            share = (free.independent - df) / (df * free.df)
            tail = float(fdtrc(df, free.independent - df, chdtri(df, tail) * share))
        return tail

    classical = free.classical
    if not classical and free.independent <= df and free.cov_options.kind != "model":
        units = "clusters" if free.clusters else f"{spec.unit}s"
        raise ValueError(f"{free.independent} {units} cannot support {df} constraints.")
    if classical and (
        free.cov_options.kind != "sandwich" or free.boundary or zeros or limits
    ):
        return RatioTest(statistic, pvalue(np.ones(df)), df)
    with np.errstate(all="ignore"):
        weights = (
            _typical_weights(free, df)
            if zeros > 0
            else _weights(free, theta, basis, df, limits)
        )
    weights = weights / free.curvature.factor
    if not classical:
        return RatioTest(statistic, pvalue(weights), df)
    usual = pvalue(np.ones(df))
    robust = pvalue(weights) if weights.mean() > DISAGREEMENT else usual
    if robust > usual:
        warnings.warn(
            f"This is the classical test, but the sandwich gives the restriction "
            f"{weights.mean():.1f} times the variance that the Hessian does, so the "
            f"p-value is too small. Allowing for that it is {robust:.3g}. Use wald_test, "
            "or fit with cov_type='cluster' or 'jackknife'.",
            SpecificationWarning,
            stacklevel=3,
        )
    return RatioTest(statistic, usual, df)


class BootstrapRatioTest(RatioTest):
    """The same tuple, whose p-value comes from `nrep` replicates."""

    nrep: int

    def __repr__(self) -> str:
        cells = [[number(self.statistic), f"{self.pvalue:.4g}"]]
        title = "Restricted fit against the free one, by the parametric bootstrap"
        table = Table(cells, ["statistic", "p-value"], ["H0: the restriction holds"], title)
        note = (
            f"With {self.nrep} replicates the least p-value is {1 / (self.nrep + 1):.3g}."
        )
        return Report([table], [note]).as_text()


def _statistic(free: Fit, restricted: Fit) -> float:
    """Return twice the fall in the loss. A larger fit that is not regular gains nothing."""
    return max(2 * (free.llf - restricted.llf), 0.0) * (not free.irregular)


def _replicate(
    large: Specification, null: Fit, count: int, rng: np.random.Generator
) -> float:
    """Return the statistic in one sample from the null, or NaN if it has none."""
    endog = null.simulated(count, rng)[0]
    try:
        # The larger model's minima say nothing of such samples, so both fits search.
        fits = (refit(spec.with_response(endog), None) for spec in (large, null.spec))
        return _statistic(*fits)
    except CollapseError:
        return np.nan


def bootstrap_ratio_test(free: Fit, restricted: Fit, repetition: Repetition) -> RatioTest:
    """Refer the rise in the loss to its values in samples from the restricted fit."""
    large = free.spec
    small = restricted.spec
    for spec in large, small:
        spec.need_one_step("The bootstrap test", "Use method='chi2' or wald_test.")
    check_comparable(large, small)
    df = large.nfree - small.nfree
    if df < 0:
        raise NotNestedError("Call larger.compare_lr_test(smaller), in that order.")
    if (
        df or large.inequalities or not small.inequalities
    ):  # Inequalities cost no parameter.
        check_order(large, small)
    if not np.array_equal(large.sample.endog, small.sample.endog):
        raise ValueError("The bootstrap test needs two fits to the same response.")
    if free.clusters or {large.unit, small.unit} != {"row"}:
        raise ValueError(
            "The bootstrap test simulates independent rows, so it does not hold for "
            "clusters or panels. Use the criteria of compare()."
        )
    if not (free.converged or free.irregular) or not restricted.regular:
        raise ValueError("The bootstrap test needs fits that have reached regular minima.")
    task = partial(_replicate, large, restricted)
    draws = np.array(repetition.run(task, 1, "test"))
    statistic = _statistic(free, restricted)
    failed = int(np.isnan(draws).sum())
    if failed:
        message = f"{failed} of {len(draws)} replicates have no minimum, and are left out."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    pvalue = (1 + np.sum(draws >= statistic)) / (1 + len(draws) - failed)
    test = BootstrapRatioTest(statistic, float(pvalue), df)
    test.nrep = len(draws) - failed
    return test
