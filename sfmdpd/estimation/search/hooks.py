"""What a family may add to its search. It needs none of it: each default does nothing."""

from __future__ import annotations

from typing import Generic

from sfmdpd._typing import Array
from sfmdpd.estimation.objective.problem import P
from sfmdpd.estimation.search.minima import Minima
from sfmdpd.estimation.search.regressions import Regressions


class FastPaths(Generic[P]):
    """Ways to the same minimum at less cost."""

    # How many of a survey's minima are polished on the whole sample, if not all.
    # The best of each standing always is.
    most_candidates: int | None = None

    def cheapened(self, part: P) -> P:
        """Return a problem with nearly the same minima, if one is cheaper to explore."""
        return part

    def shortcut(self, part: P, fits: Regressions) -> tuple[Minima, Array] | None:
        """Return the ends of a short search, if any, and the samples that it settles."""
        return None


class Landscape:
    """What is known of the shape of the loss: where else minima lie, and its edges."""

    @property
    def rough(self) -> bool:
        """Whether a similar sample's minimum may well lie in another basin."""
        return False

    def suspects(self, theta: Array) -> Array | bool:
        """Return the runs that may be on a boundary even at a well-curved minimum."""
        return False

    def look_around(self, ends: Minima) -> Minima:
        """Return the minima that the starts led to, and any more that lie near them."""
        return ends

    def reshaped(self, theta: Array) -> list[Array]:
        """Return other starts near one theta, where a similar sample may have a minimum."""
        return []

    def labelled(self, ends: Minima, like: Array | None = None) -> Minima:
        """Put any interchangeable parts of the model in order, or `like` one theta's."""
        return ends

    def inside(self, theta: Array, least: float) -> Array:
        """Return a point near one theta at which J is not singular: each σ ≥ least · σv."""
        return theta

    def toward(self, theta: Array) -> Array:
        """Return a start under the problem's constraints, from one that breaks them."""
        return theta

    def limits(self, theta: Array) -> list[tuple[float, set[tuple[str, int]]]]:
        """Return each limiting model's loss, and the blocks and sides that lead there."""
        return []
