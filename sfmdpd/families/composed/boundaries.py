"""The edges of the parameters of e = V - U."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.estimation.objective.loss import evaluate
from sfmdpd.estimation.objective.problem import Problem, Role
from sfmdpd.estimation.search.coordinates import Coordinates
from sfmdpd.estimation.search.minima import (
    Boundary,
    Collapse,
    Minima,
    Standing,
    Stop,
    at_limit,
)
from sfmdpd.estimation.search.newton import minimise
from sfmdpd.families.composed.coordinates import (
    LIMIT_SHAPE,
    MAX_RATIO,
    MomentCoordinates,
    shape_coordinate,
)
from sfmdpd.families.composed.notes import some_rows_note
from sfmdpd.families.composed.problem import ComposedProblem, is_zero
from sfmdpd.fitting.fit import Fit

# U has vanished in a row where its spread is below this share of σv: its skew is 1e-6.
_NEGLIGIBLE = 1e-2
# Above this μ/σu the cut at zero removes 0.1% of U. Below the other, U's coefficient of
# variation is within 0.3% of the exponential's.
UNCUT = 3.0
_EXPONENTIAL = -20.0


def faint(problem: Problem, theta: Array) -> Array:
    """Return the runs whose σu is negligible in the typical row."""
    free = problem.constants
    if not free.keys() >= {"sigma_u", "sigma_v"}:
        return np.zeros(len(theta), dtype=bool)
    return theta[:, free["sigma_u"]] - theta[:, free["sigma_v"]] < np.log(_NEGLIGIBLE)


class Edge(Boundary[Fit]):
    """A boundary of the composed error. An estimate is on one at most."""

    def reached(self, stop: Stop) -> Array:
        """Return the runs that are here in a typical row, or by their determinants."""
        problem = cast(ComposedProblem, stop.problem)
        coords = stop.coords
        chart = cast(MomentCoordinates, coords.innermost)
        found = np.zeros_like(stop.suspect) | self.in_chart(stop, problem, chart)
        held = problem.constraint and chart.ratio is None
        if "sigma_u" in problem.shape and (problem.varying or held):
            for run in np.flatnonzero(stop.suspect & np.isfinite(stop.runs.loss)):
                of_run = problem.select(stop.runs.samples[[run]])
                theta = stop.ends.theta[[run]]
                scales = of_run.scales(theta)
                ratio = of_run.distribution.moments(scales)[1] / scales.sigma_v
                found[run] |= self.in_rows(of_run, ratio, scales.mu / scales.sigma_u)
        return found

    def in_chart(
        self, stop: Stop, problem: ComposedProblem, chart: MomentCoordinates
    ) -> Numeric:
        """Return the runs whose typical row is here."""
        return False

    def in_rows(self, problem: ComposedProblem, ratio: Array, shape: Array) -> bool:
        """Return whether some rows are here, given each one's sd(U)/σv and μ/σu."""
        return False


class NoInefficiency(Edge):
    """U = 0 in every row: the normal regression. `VanishingU` settles runs here."""

    name = "sigma_u"

    def zeros(self, problem: Problem) -> Sequence[str]:
        """Return all that describes U."""
        return cast(ComposedProblem, problem).of_u

    def describes(self, values: Mapping[str, Array]) -> bool:
        """Return whether sigma_u and mu are zero."""
        return is_zero(values["sigma_u"]) and not np.any(values.get("mu", 0))

    def limit(self, problem: Problem) -> Problem:
        """Return the normal regression."""
        return problem.without_inefficiency()

    def note(self, fit: Fit) -> str:
        """Say what it means and what to try."""
        other = "cost=False if y is output" if fit.spec.cost else "cost=True if y is a cost"
        return (
            "Boundary sigma_u = 0: the residuals are not skewed the way inefficiency "
            f"would skew them. The fit is the {fit.spec.distribution.noise.name} "
            f"regression and every efficiency is 1. Try {other}, or a larger alpha if "
            "outliers hide the skew."
        )


class VanishingU(Edge):
    """The random part of U vanishes, in some rows or in all."""

    name = "sigma_u"

    def __init__(
        self, coordinates: Callable[[Any], Coordinates] = MomentCoordinates
    ) -> None:
        self.coordinates = coordinates  # for the model without U

    def in_chart(
        self, stop: Stop, problem: ComposedProblem, chart: MomentCoordinates
    ) -> Numeric:
        """Return the runs at the least ratio, or whose U is normal and so is noise."""
        found = chart.ratio is not None and stop.at_lower[:, chart.ratio]
        if problem.multipliers:  # A steep h can leave U in a few rows only.
            found = found | faint(problem, stop.ends.theta)
        if chart.shape is None:
            return found
        uncut = stop.at_upper[:, chart.shape]
        if problem.shares_u:
            return found | (uncut & bool(problem.multipliers))
        far = stop.runs.eta[:, chart.shape] > shape_coordinate(UNCUT)
        return found | uncut | (stop.runs.flat & far)

    def in_rows(self, problem: ComposedProblem, ratio: Array, shape: Array) -> bool:
        """Return whether U has vanished in some row, or is cut in none."""
        return ratio.min() < _NEGLIGIBLE or (shape.min() > UNCUT and not problem.shares_u)

    def settle(
        self, problem: Problem, coords: Coordinates, near: Minima, maxiter: int
    ) -> Minima:
        """Replace fits with next to no inefficiency by the normal regression."""
        assert isinstance(problem, ComposedProblem)
        normal = problem.without_inefficiency()
        theta = near.theta.copy()
        kept = problem.places(normal.blocks)
        held = problem.constraint
        forbidden = held and not held.allows_zero_outside(kept)
        if forbidden or not problem.shape["sigma_u"].has_constant:
            return near
        scales = problem.select(near.samples).scales(theta)
        mean, std = problem.distribution.moments(scales)
        if problem.resid.has_constant:
            theta[:, 0] += mean.mean(axis=(1, 2))
        if problem.shape["sigma_v"].has_constant:
            widening = 0.5 * np.log1p((std / scales.sigma_v) ** 2).mean(axis=(1, 2))
            theta[:, problem.blocks["sigma_v"].start] += widening
        coords = self.coordinates(normal)
        runs = minimise(
            normal, coords, coords.of(theta[:, kept]), near.samples, maxiter, hold=True
        )
        theta[:, kept] = coords.parameters(runs.eta)
        # With determinants, inefficiency may vanish in some rows and matter in others. It
        # does not if it is worth no more than ten times the box's margin.
        by_row = problem.varying or problem.multipliers
        margin = 1e-5 * coords.units(runs.eta)[1] if by_row else np.inf
        good = (runs.loss < near.loss + margin) & runs.converged & ~runs.collapsed
        found = replace(Minima.interior(theta, runs), boundaries=near.boundaries)
        near.put(good, found.take(good))
        near.mark(good, NoInefficiency())
        return near

    def describes(self, values: Mapping[str, Array]) -> bool:
        """Return whether sigma_u is left in some rows."""
        return not is_zero(values["sigma_u"])

    def partial(self, problem: Problem, theta: Array) -> bool:
        """Return whether the rows can differ."""
        return bool(cast(ComposedProblem, problem).varying)

    def undefined(self, problem: Problem, theta: Array) -> Sequence[str]:
        """Return U's blocks, unless the curvature is left to tell."""
        if self.partial(problem, theta):
            return self.zeros(problem)
        return ["mu", "sigma_u", *(s.name for s in problem.shapes if not s.of_noise)]

    def note(self, fit: Fit) -> str:
        """Say what it means and what to try."""
        if fit.spec.layout.nobs and fit.curvature.partial:
            return some_rows_note(fit, self.name, self.exact_scores)
        if "mu" not in fit.spec.blocks and (fit.spec.clock or fit.spec.determinants):
            return (
                "Boundary sigma_u = 0 in most rows: inefficiency is left only where its "
                "scaling is at its largest, and sigma_u has no standard error. Try the "
                "model without decay or scaling, with those terms in the frontier."
            )
        if any(block.role is Role.INDEX for block in fit.spec.blocks.values()):
            return (
                "Boundary sigma_u = 0: firms do not differ in U, so inefficiency depends "
                "on its determinants alone. mu and sigma_u have no standard errors. Try "
                "the half normal, or move those terms into the frontier."
            )
        return (
            "Boundary sigma_u = 0 in some or all rows: there, no random inefficiency is "
            "left. The parameters of U have no standard errors."
        )


class NoRandomInefficiency(VanishingU):
    """U = max(0, μ) for certain. The search among the kinks puts runs here."""

    exact_scores = True

    def reached(self, stop: Stop) -> Array:
        """Return no run: Newton's method alone cannot get here."""
        return np.zeros_like(stop.suspect)

    def leave(self, coords: Coordinates, theta: Array) -> Array:
        """Return the point, and one with a random U, a third as wide as the noise."""
        chart = cast(MomentCoordinates, coords.innermost)
        inside = theta.copy()
        if chart.ratio is None:
            return theta
        inside[:, chart.ratio] = inside[:, chart.spread] - np.log(3)
        return np.vstack([theta, inside])

    def zeros(self, problem: Problem) -> Sequence[str]:
        """Return U's scale."""
        return ["sigma_u"]

    def describes(self, values: Mapping[str, Array]) -> bool:
        """Return whether sigma_u is zero, and mu is not."""
        return is_zero(values["sigma_u"]) and bool(np.any(values.get("mu", 0)))


class ExponentialLimit(Edge):
    """As μ → -∞ with σu²/|μ| fixed, the truncated normal becomes the exponential."""

    name = "mu"
    infinite = ("mu", "sigma_u")

    def in_chart(
        self, stop: Stop, problem: ComposedProblem, chart: MomentCoordinates
    ) -> Numeric:
        """Return the runs at the least shape, whose U has not vanished."""
        if chart.shape is None:
            return False
        return stop.at_lower[:, chart.shape] & ~stop.at_lower[:, chart.ratio]

    def in_rows(self, problem: ComposedProblem, ratio: Array, shape: Array) -> bool:
        """Return whether most rows are near the limit, or some are all but there."""
        most = np.median(shape) < _EXPONENTIAL and np.median(ratio) > _NEGLIGIBLE
        # At μ/σu = -300 a row is within 1e-5 of the exponential.
        return bool(most or ((shape < 15 * _EXPONENTIAL) & (ratio > _NEGLIGIBLE)).any())

    def settle(
        self, problem: Problem, coords: Coordinates, near: Minima, maxiter: int
    ) -> Minima:
        """Refit far along the limit."""
        place = cast(MomentCoordinates, coords.innermost).shape
        if place is None:
            return near
        eta = coords.of(near.theta)
        eta[:, place] = shape_coordinate(LIMIT_SHAPE)
        return at_limit(problem, coords, near, eta, maxiter)

    def partial(self, problem: Problem, theta: Array) -> bool:
        """Return whether some rows are far from the limit."""
        scales = cast(ComposedProblem, problem).scales(theta[None])
        location = scales.mu / scales.sigma_u
        return bool(np.size(location) > 1 and np.max(location) > _EXPONENTIAL)

    def undefined(self, problem: Problem, theta: Array) -> Sequence[str]:
        """Return U's blocks, unless the curvature is left to tell."""
        return () if self.partial(problem, theta) else self.infinite

    def note(self, fit: Fit) -> str:
        """Say what it means and what to try."""
        spec = fit.spec
        mean = ""
        if spec.layout.nobs and fit.curvature.partial:
            return some_rows_note(fit, self.name)
        if not {"mu", "sigma_u"} & set(spec.layout.names):
            mu, sigma_u = fit.params[spec.block("mu").start :][:2]
            mean = f" with mean sigma_u**2 / |mu| = {sigma_u**2 / -mu:.4g}"
        return (
            "Boundary mu = -infinity: the truncated normal has become the "
            f"exponential{mean}. mu and sigma_u are a point far along that limit and mean "
            "nothing apart. Try inefficiency='exponential'."
        )


class NoNoise(Edge):
    """σv = 0, where the frontier envelops the data and the loss is rough."""

    name = "sigma_v"
    standing = Standing.IRREGULAR
    exact_scores = True

    def in_chart(
        self, stop: Stop, problem: ComposedProblem, chart: MomentCoordinates
    ) -> Numeric:
        """Return the runs at the greatest ratio, or that have stalled on the way."""
        if chart.ratio is None:
            return stop.runs.collapsed & _held(problem)
        near = stop.runs.eta[:, chart.ratio] > chart.edge
        return stop.at_upper[:, chart.ratio] | (near & stop.stalled)

    def in_rows(self, problem: ComposedProblem, ratio: Array, shape: Array) -> bool:
        """Return whether the noise has vanished in some row."""
        # Single rows have no box, and their descent stalls well before the greatest ratio.
        return ratio.max() > MAX_RATIO / 30

    def leave(self, coords: Coordinates, theta: Array) -> Array:
        """Return the start with some noise: more rows may show it."""
        chart = cast(MomentCoordinates, coords.innermost)
        eta = coords.of(theta)
        if chart.ratio is not None:
            # Little noise, yet far from the boundary
            eta[:, chart.ratio] = chart.ratio_coordinate(10.0)
        return coords.parameters(eta)

    def note(self, fit: Fit) -> str:
        """Say what it means and what to try."""
        cures = self.cures(fit, "fewer terms", "more rows")
        return (
            "Boundary sigma_v = 0: no regular minimum was found, and the frontier "
            "envelops the data without noise. Standard errors do not exist. Try "
            f"{cures}."
        )

    @staticmethod
    def cures(fit: Fit, *others: str) -> str:
        """List what may bring the noise back."""
        cures = ["a smaller alpha", *others] if fit.spec.alpha else list(others)
        if fit.spec.distribution.with_normal_noise().keyword != "exponential":
            cures.append("inefficiency='exponential'")
        return " or ".join(filter(None, [", ".join(cures[:-1]), cures[-1]]))


def _held(problem: Problem) -> bool:
    """Return whether a constraint holds sigma_u, so that the noise alone can vanish."""
    return "sigma_u" in problem.blocks and problem.blocks["sigma_u"].start in problem.pivots


class ComposedCollapse(Collapse):
    """A collapse, which may be slow along the edge σv = 0."""

    def reached(self, stop: Stop) -> Array:
        """Return the runs that have collapsed, or would."""
        problem = cast(ComposedProblem, stop.problem)
        runs = stop.runs
        theta = stop.ends.theta
        found = ~np.isfinite(runs.loss) | (runs.collapsed & (not _held(problem)))
        edge = np.flatnonzero(stop.ends.on(NoNoise) & ~found)
        if len(edge) and "sigma_u" in problem.constants:
            # At a true minimum a tenth of the scale fits far worse; in a collapse, better.
            ahead = theta[edge]
            ahead[:, problem.blocks["sigma_u"].start] -= np.log(10)
            ahead[:, problem.places(["mu"])] /= 10
            loss = evaluate(problem, ahead, runs.samples[edge]).value
            found[edge] = loss < runs.loss[edge]
        return found | self.shrinking(stop, ~runs.converged & ~found)
