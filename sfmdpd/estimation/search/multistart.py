"""The estimate: the lowest regular local minimum of the loss.

The global minimum will not do, since the loss falls without limit when a frontier
through a few rows lets the scale collapse.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import cycle
from typing import Generic, TypeVar

import numpy as np

from sfmdpd._typing import Array
from sfmdpd.distributions import Shape
from sfmdpd.estimation.objective.problem import P, Problem
from sfmdpd.estimation.search.coordinates import Coordinates
from sfmdpd.estimation.search.minima import (
    Boundary,
    Collapse,
    Minima,
    ShapeLimit,
    Standing,
    Stop,
)
from sfmdpd.estimation.search.newton import MAXITER, SAME_POINT, Hopeless, Runs, minimise
from sfmdpd.estimation.search.regressions import Regressions, survey_rows

# Runs that cannot win are given up after each round: twice what a regular descent takes.
ROUND = 25
# A run goes on while this many rounds at its present pace would take it to the lead. That
# is more than MAXITER allows, so only a run that speeds up could be lost.
_PATIENCE = 10
# A run has stalled if no method gains this many times the error of the loss in a round.
_STALLED = 10
# From starts and their samples, for some iterations
Descent = Callable[[Array, Array, int], Minima]
S = TypeVar("S", bound="Search")


class Search(ABC, Generic[P]):
    """How a problem's minima are found. A family supplies `starts`."""

    # How many of a survey's minima are polished on the whole sample, if not all.
    # The best of each standing always is.
    most_candidates: int | None = None

    def __init__(self, problem: P, maxiter: int = MAXITER) -> None:
        self.problem, self.maxiter = problem, maxiter

    @abstractmethod
    def starts(self, fits: Regressions) -> tuple[Array, Array]:
        """Return starting points made from robust regressions, and the sample of each."""

    @classmethod
    def boundaries(cls, blocks: Collection[str]) -> Sequence[Boundary]:
        """Return a model's boundaries, in the order of their tests."""
        return [Collapse()]

    @classmethod
    def all_boundaries(cls, blocks: Collection[str], shapes: list[Shape]) -> list[Boundary]:
        """Return the limits of a distribution's shapes, and then the `boundaries`."""
        limits = [ShapeLimit(shape, upper) for shape in shapes for upper in (False, True)]
        return [*limits, *cls.boundaries(blocks)]

    @classmethod
    def coordinates(cls, problem: P) -> Coordinates:
        """Return the coordinates that suit a problem."""
        return Coordinates(problem)

    @cached_property
    def coords(self) -> Coordinates:
        """The problem's own coordinates."""
        return self.coordinates(self.problem)

    @cached_property
    def edges(self) -> list[Boundary]:
        """All the problem's boundaries."""
        return self.all_boundaries(self.problem.blocks, self.problem.shapes)

    @property
    def rough(self) -> bool:
        """Whether a similar sample's minimum may well lie in another basin."""
        return False

    def on(self: S, problem: Problem) -> S:
        """Return the same search of another problem."""
        return type(self)(problem, self.maxiter)

    def survey(self) -> tuple[P, Regressions]:
        """Return enough observations to show every minimum, and regressions on them."""
        return survey_rows(self.problem)

    def cheapened(self, part: P) -> P:
        """Return a problem with nearly the same minima, if one is cheaper to explore."""
        return part

    def shortcut(self, part: P, fits: Regressions) -> tuple[Minima, Array] | None:
        """Return the ends of a short search, if any, and the samples that it settles."""
        return None

    def suspects(self, theta: Array) -> Array | bool:
        """Return the runs that may be on a boundary even at a well-curved minimum."""
        return False

    def look_around(self, ends: Minima) -> Minima:
        """Return the minima that the starts led to, and any more that lie near them."""
        return ends

    def inside(self, theta: Array, least: float) -> Array:
        """Return a point near one theta at which J is not singular.

        No component's spread is under the share `least` of the noise's there.
        """
        return theta

    def toward(self, theta: Array) -> Array:
        """Return a start under the problem's constraints, from one that breaks them."""
        return theta

    def labelled(self, ends: Minima, like: Array | None = None) -> Minima:
        """Put any interchangeable parts of the model in order, or `like` one theta's."""
        return ends

    def limits(self, theta: Array) -> list[tuple[float, set[tuple[str, int]]]]:
        """Return each limiting model's loss, and the blocks and sides that lead there."""
        return []

    def descend(
        self, theta: Array, samples: Array, maxiter: int, hopeless: Hopeless | None = None
    ) -> Minima:
        """Run Newton's method from each start."""
        eta = self.coords.of(theta)
        runs = minimise(self.problem, self.coords, eta, samples, maxiter, hopeless=hopeless)
        return self.classify(self.coords, runs)

    def classify(self, coords: Coordinates, runs: Runs) -> Minima:
        """Say where each run has ended. A later boundary overrules an earlier one."""
        stop = Stop(self.problem, coords, runs)
        stop.suspect |= self.suspects(stop.ends.theta)
        ends = stop.ends
        if stop.suspect.any():
            for boundary in self.edges:
                ends.mark(boundary.reached(stop) & stop.suspect, boundary)
            # A side of the box that is no boundary must not pass for a minimum.
            ends.converged = ends.converged & ~(stop.pinned & ends.inside)
        return ends

    def first_round(self, theta: Array, samples: Array) -> tuple[Minima, int]:
        """Return the runs after one round, and its iterations."""
        spent = min(self.maxiter, ROUND)
        return self.descend(theta, samples, spent), spent

    def later_rounds(self, ends: Minima) -> tuple[Array, list[Descent]]:
        """Return the runs that go on, and the methods that take turns."""
        return ~ends.converged, [self.descend]

    def race(
        self,
        theta: Array,
        samples: Array,
        known: Minima | None = None,
        *,
        regular: bool = False,
    ) -> Minima:
        """Descend from each start, spending long only on runs that could still win.

        They must also beat any `known` minima. If only a `regular` minimum is of use, no
        run is followed to an irregular one.
        """
        ends, spent = self.first_round(theta, samples)
        going, methods = self.later_rounds(ends)
        pace = np.full((len(methods), len(samples)), np.inf)
        for turn in cycle(range(len(methods))):
            field = ends if known is None else Minima.join([ends, known])
            done = field.converged & (field.standing == Standing.REGULAR)
            lowest = np.full(self.problem.nsamples, np.inf)
            np.minimum.at(lowest, field.samples[done], field.loss[done])
            irregular_will_do = np.isinf(lowest[samples]) & (not regular)
            going &= ends.standing <= np.where(
                irregular_will_do, Standing.IRREGULAR, Standing.REGULAR
            )
            going &= ~(ends.loss - _PATIENCE * pace.max(axis=0) > lowest[samples])
            error = self.coords.noise * (1 + np.abs(ends.loss))
            going &= ~(pace.max(axis=0) < _STALLED * error)
            if spent >= self.maxiter or not len(rows := np.flatnonzero(going)):
                break
            iterations = min(ROUND, self.maxiter - spent)
            further = methods[turn](ends.theta[rows], samples[rows], iterations)
            pace[turn, rows] = np.maximum(ends.loss[rows] - further.loss, 0.0)
            lower = further.loss <= ends.loss[rows] + 1e-9 * np.abs(ends.loss[rows])
            lower |= [any(b.zeros(self.problem) for b in own) for own in further.boundaries]
            # A run that joined another has an infinite loss, and is dropped with it.
            lower |= np.isinf(further.loss) & (len(rows) > 1)
            ends.put(rows[lower], further.take(lower))
            going &= ~ends.converged
            spent += iterations
        return ends

    def settle(self, ends: Minima) -> Minima:
        """Return each sample's best run, moved onto its boundaries."""
        best = ends.take(ends.lowest())
        for boundary in () if best.inside.all() else self.edges:
            rows = np.flatnonzero([boundary in own for own in best.boundaries])
            if len(rows):
                near = replace(best.take(rows), iterations=0 * rows)
                best.put(
                    rows, boundary.settle(self.problem, self.coords, near, self.maxiter)
                )
        return best

    def _constrained_survey(self) -> tuple[P, Regressions]:
        """Return the survey, with regressions that obey the constraints on the frontier."""
        problem, size = self.problem, self.problem.resid.size
        own = problem.constraint and problem.constraint.within(np.arange(size))
        if not own or len(own.pivots) == size:
            return self.survey()
        origin = own.project(np.zeros((1, size)))[0][0]
        basis = np.linalg.qr(own.directions(origin))[0]
        resid = problem.resid.restricted(origin, basis)
        free = replace(problem, resid=resid, constraint=None, halfspaces=None)
        fits = self.on(free).survey()[1]
        return problem, fits._replace(theta=origin + fits.theta @ basis.T)

    def _candidates(self, part: P, fits: Regressions) -> tuple[Array, Array]:
        """Return the distinct minima of a smaller problem, as starts for the whole."""
        search = self.on(part)
        ends = search.labelled(search.race(*search.starts(fits)))
        eta, samples = self.coords.of(ends.theta), ends.samples
        steps = self.coords.units(eta)[0]
        kept: list[int] = []
        for run in ends.ranking():
            rivals = [other for other in kept if samples[other] == samples[run]]
            full = self.most_candidates and len(rivals) >= self.most_candidates
            given_up = self.most_candidates and rivals and not ends.converged[run]
            if (full or given_up) and ends.standing[run] == ends.standing[rivals[-1]]:
                continue
            same = (np.abs(eta[rivals] - eta[run]) < SAME_POINT * steps[run]).all(axis=1)
            if not rivals or not (same.any() or ends.standing[run] == Standing.COLLAPSED):
                kept.append(run)
        starts = [ends.theta[[run]] for run in kept]
        for place, run in enumerate(kept):
            for boundary in ends.boundaries[run]:  # More rows may show what these did not.
                starts[place] = boundary.leave(self.coords, starts[place])
        return np.concatenate(starts), samples[kept].repeat(list(map(len, starts)))

    def _explore(
        self, part: P, fits: Regressions, extra: Array | None, regular: bool
    ) -> Minima:
        found, part = [], self.cheapened(part)
        # A short search takes steps of its own, which know no inequalities.
        short = None if self.problem.halfspaces else self.shortcut(part, fits)
        if short:
            ends, settled = short
            if extra is None and settled.all():
                return ends
            found.append(ends.take(ends.converged))
            fits = fits.take(~settled[fits.samples])
        if len(fits.samples):
            starts = (
                self.starts(fits) if part is self.problem else self._candidates(part, fits)
            )
            found.append(self.race(*starts, regular=regular))
        if extra is not None:
            found.append(self.race(extra, np.arange(self.problem.nsamples)))
        return self.labelled(self.look_around(Minima.join(found)))

    @np.errstate(all="ignore")
    def run(self, extra: Array | None = None, *, regular: bool = False) -> Minima:
        """Find each sample's estimate from many starts, and from `extra` if given.

        If only a `regular` minimum is of use, an irregular one is left unfinished. All the
        minima that were met are kept as `met`.
        """
        self.met = self._explore(*self._constrained_survey(), extra, regular)
        return self.settle(self.met)

    @np.errstate(all="ignore")
    def run_alphas(self, alphas: list[float]) -> list[Minima]:
        """Do as `run` does at several alphas. The regressions are common to them all."""
        (part, fits), found = self._constrained_survey(), []
        for alpha in alphas:
            search = self.on(replace(self.problem, alpha=alpha))
            own = search.problem if part is self.problem else replace(part, alpha=alpha)
            found.append(search.settle(search._explore(own, fits, None, False)))
        return found

    @np.errstate(all="ignore")
    def run_from(self, theta: Array, *, settle: bool = True) -> Minima:
        """Find the local minimum that each sample reaches from one start.

        Unless told to `settle` on a boundary, it stops where the loss is next to its limit.
        """
        samples = np.arange(self.problem.nsamples)
        self.met = self.race(theta[None].repeat(len(samples), axis=0), samples)
        return self.settle(self.met) if settle else self.met

    def reshaped(self, theta: Array) -> list[Array]:
        """Return other starts near one theta, where a similar sample may have a minimum."""
        return []

    @np.errstate(all="ignore")
    def rerun(self, starts: Array | None, *, thorough: bool = True) -> Minima:
        """Fit samples that resemble one whose minima are known: every refit comes here.

        Each sample descends from all the `starts`, which are runs by parameters with the
        known estimate first. If `thorough`, a sample that then has no estimate gets the
        whole search. So does every sample if there are no starts.
        """
        if starts is None:
            return self.run()
        count = self.problem.nsamples
        samples = np.arange(count).repeat(len(starts))
        self.met = self.race(np.tile(starts, (count, 1)), samples)
        found = self.settle(self.met)
        # Where the loss is rough, an irregular end may have passed a regular minimum.
        doubtful = found.failed | (self.rough & (found.standing == Standing.IRREGULAR))
        if thorough and doubtful.any():
            again = np.flatnonzero(doubtful)
            found.put(again, self.on(self.problem.select(again)).run())
        return self.labelled(found, starts[0])
