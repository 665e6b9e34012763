"""The search for the minima of a composed error's loss."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions import Exponential
from sfmdpd.estimation.search.coordinates import Coordinates
from sfmdpd.estimation.search.minima import Boundary, Minima
from sfmdpd.estimation.search.multistart import ROUND, Descent, Search
from sfmdpd.estimation.search.regressions import Regressions
from sfmdpd.families.composed import kinks
from sfmdpd.families.composed.boundaries import (
    ComposedCollapse,
    ExponentialLimit,
    NoInefficiency,
    NoNoise,
    NoRandomInefficiency,
    VanishingU,
)
from sfmdpd.families.composed.coordinates import MomentCoordinates
from sfmdpd.families.composed.problem import Composed
from sfmdpd.families.composed.shape_coordinates import moment_coordinates
from sfmdpd.families.composed.short_search import from_moments, may_suffice
from sfmdpd.families.composed.starts import grid_starts, is_rough

# Among kinks Newton's method gains little, so it hands over sooner.
_FIRST_ROUND_WITH_KINKS = 15
# The sd(U) / σv from which a refit starts too: one on each side of most estimates
_OTHER_RATIOS = np.array([0.15, 3.0])


class ComposedSearch(Search[Composed]):
    """Starts of several shapes, with a short search where the moments can be trusted."""

    coords: MomentCoordinates

    def starts(self, fits: Regressions) -> tuple[Array, Array]:
        """Return for each regression starts of several shapes."""
        return grid_starts(self.problem, fits)

    @classmethod
    def boundaries(cls, blocks: Collection[str]) -> Sequence[Boundary]:
        """Return the boundaries of U, then that of V."""
        of_u = [NoInefficiency(), VanishingU(), NoRandomInefficiency(), ExponentialLimit()]
        return [*of_u, NoNoise(), ComposedCollapse()]

    @classmethod
    def coordinates(cls, problem: Composed) -> Coordinates:
        """Return the mean, the spread and the shape of e."""
        return moment_coordinates(problem)

    @property
    def rough(self) -> bool:
        """Whether the loss is likely to have several minima in the shape of e."""
        return is_rough(self.problem)

    def shortcut(self, part: Composed, fits: Regressions) -> tuple[Minima, Array] | None:
        """Descend from the method of moments, where that may be enough."""
        if self.rough:
            return None
        plain = may_suffice(self.problem, fits)
        if not plain.any():
            return None
        return from_moments(self, part, self.coords, fits.take(plain))

    def first_round(self, theta: Array, samples: Array) -> tuple[Minima, int]:
        """Return the runs after one round, which is short for those that gain little."""
        problem = self.problem
        chart = cast(MomentCoordinates, self.coords.innermost)
        kinked = kinks.has_kinks(problem)
        ratio = chart.ratio

        def without_noise(eta: Array, trial: Array) -> Array:
            return (eta[:, ratio] > chart.edge) & (trial > eta)[:, ratio]

        spent = min(self.maxiter, _FIRST_ROUND_WITH_KINKS if kinked else ROUND)
        hasty = chart.wide and ratio is not None
        ends = self.descend(theta, samples, spent, without_noise if hasty else None)
        if kinked:
            # The chart does not reach the kinks, so a start among them keeps its place.
            among = kinks.log_ratio(problem, theta, samples) < np.log(kinks.FLOORS[0])
            ends.theta[among] = theta[among]
            ends.loss[among] = np.inf
            ends.converged[among] = False
            ends.mark(among, VanishingU())
        return ends, spent

    def later_rounds(self, ends: Minima) -> tuple[Array, list[Descent]]:
        """With determinants, take turns between the chart and theta itself.

        The chart follows a typical row. If only some rows go to a boundary, the way there
        is straight in theta.
        """
        if not (self.problem.varying and "sigma_u" in self.problem.shape):
            return super().later_rounds(ends)
        methods: list[Descent] = [partial(kinks.descend_in_theta, self), self.descend]
        return ~ends.converged | ends.on(VanishingU), methods

    def settle(self, ends: Minima) -> Minima:
        """Return each sample's best run, moved onto its boundary."""
        best = ends.take(ends.lowest())
        kinks.settle_uncut(self.problem, best)
        return best if best.inside.all() else super().settle(best)

    def inside(self, theta: Array, least: float) -> Array:
        """Return a theta nearby with sd(U)/σv ≥ least, and no shape at a limit."""
        problem = replace(self.problem, constraint=None)
        theta = theta.copy()
        for shape in problem.shapes:
            place = problem.blocks[shape.name].start
            lowest, highest = np.log([shape.lower.value, shape.upper.value])
            if theta[place] < lowest - 1:  # U is gone, and has left the shape no value.
                theta[place] = np.log(shape.start)
            theta[place] = np.clip(theta[place], lowest + least, highest - least)
        coords = moment_coordinates(problem)
        u = coords.ratio
        if u is None:
            return theta
        if (
            problem.multipliers or problem.varying
        ):  # The chart's typical row need not exist.
            theta[u] = max(theta[u], theta[coords.spread] + np.log(least))
            return theta
        eta = coords.of(theta[None])
        eta[:, u] = eta[:, u].clip(
            *coords.ratio_coordinate(np.array([least, 1 / least**2]))
        )
        if coords.shape is not None:  # μ/σu from -5.6 to 2.5, where the shape still shows
            eta[:, coords.shape] = eta[:, coords.shape].clip(0.03, 8.0)
        return coords.parameters(eta)[0]

    def reshaped(self, theta: Array) -> list[Array]:
        """Return theta with little U and with little noise, if the loss is rough."""
        coords = moment_coordinates(replace(self.problem, constraint=None))
        # A firm's repeated rows fix σv, which leaves the ratio one basin.
        if coords.ratio is None or self.problem.shares_u or not self.rough:
            return []
        eta = coords.of(theta[None]).repeat(len(_OTHER_RATIOS), axis=0)
        eta[:, coords.ratio] = coords.ratio_coordinate(_OTHER_RATIOS)
        return list(coords.parameters(eta))

    def toward(self, theta: Array) -> Array:
        """Return a start that keeps σu²/μ, which is what counts toward the exponential."""
        problem = self.problem
        mu = problem.constants.get("mu")
        sigma_u = problem.blocks["sigma_u"].start
        if mu is None or theta[mu] >= 0 or problem.constraint is None:
            return theta
        start = problem.constraint.project(theta[None])[0][0]
        start[mu] *= np.exp(2 * (start[sigma_u] - theta[sigma_u]))
        return start

    def limits(self, theta: Array) -> list[tuple[float, set[tuple[str, int]]]]:
        """Return a truncated normal's limits: the exponential and the normal."""
        problem = self.problem
        if "mu" not in problem.shape or problem.varying:
            return []
        found = []
        sides = {("mu", -1), ("sigma_u", 1)}
        shape = {name: p for name, p in problem.shape.items() if name != "mu"}
        exponential = problem.distribution.with_inefficiency(Exponential())
        start = theta.copy()
        mean = problem.distribution.moments(problem.scales(theta[None]))[0]
        start[problem.blocks["sigma_u"]] = np.log(mean).item()
        for limit, leading_there in (
            (replace(problem, distribution=exponential, shape=shape), sides),
            (problem.without_inefficiency(), sides | {("mu", 1), ("sigma_u", -1)}),
        ):
            kept = problem.places(limit.blocks)
            held = problem.constraint
            if held and np.isin(problem.places(["mu", "sigma_u"]), held.pivots).any():
                continue
            limit = replace(limit, constraint=held and held.within(kept))
            found.append((self.on(limit).run_from(start[kept]).loss[0], leading_there))
        return found
