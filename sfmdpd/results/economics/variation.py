"""How a model's designs change as one raw variable moves, in all the terms it enters."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from sfmdpd._options import check_choice, suggestion
from sfmdpd._typing import Array
from sfmdpd.data.formulas import Formulas
from sfmdpd.data.sample import Sample
from sfmdpd.data.variables import take_rows

Matrices = dict[str, Array]
Columns = dict[str, pd.Series]
# Of one-sided differences of second order, so that both errors are near 1e-10
_STEP = 1e-5
_SMOOTH, _PAST_A_JUMP = np.array([-1.5, 2.0, -0.5]), np.array([0.0, -1.0, 1.0])
_MOST_SEARCHED = 30


@dataclass(frozen=True)
class Stencil:
    """The designs at three values of a variable, with each row's weights for its slope."""

    points: list[Matrices]
    weights: Array

    def slope(self, values: list[Array]) -> Array:
        """Return the derivative of something that is given at the three points."""
        terms = zip(self.weights, values, strict=True)
        return np.sum(
            [(weight * (value - values[0]).T).T for weight, value in terms], axis=0
        )

    def of(self, block: str) -> Array:
        """Return the derivative of a block's design."""
        return self.slope([point[block] for point in self.points])


@dataclass(frozen=True)
class Variation:
    """Some blocks of a sample, as functions of its raw variables.

    Without formulas, each column of a design is a variable of its own.
    """

    formulas: Formulas | None
    sample: Sample
    blocks: list[str]
    columns: Columns
    held: Columns  # from which categories are read
    constants: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, formulas: Formulas | None, sample: Sample, blocks: list[str], fitted: Sample
    ) -> "Variation":
        """Return the variation about some rows, for a model that was `fitted` to others."""
        constants = {"const", "Intercept"}
        if formulas is None:
            for block in blocks if fitted.nobs else []:
                steady = np.ptp(fitted.matrices[block], axis=0) == 0
                constants |= set(np.array(cls._names(fitted, block))[steady].tolist())
            columns = {
                name: pd.Series(column)
                for block in blocks
                for name, column in zip(
                    cls._names(sample, block), sample.matrices[block].T, strict=True
                )
            }
        elif not (columns := sample.variables):
            raise ValueError(
                "A fit saved by sfmdpd 0.1.0 holds no raw variables. Fit the model again "
                "from its formula."
            )
        return cls(formulas, sample, blocks, columns, columns, frozenset(constants))

    @staticmethod
    def _names(sample: Sample, block: str) -> list[str]:
        """Unnamed columns of two blocks need not be the same variable."""
        of_u = sample.matrices.keys() - {"endog", "exog", "sigma_v"}
        both = block not in ("endog", "exog") and len(of_u) > 1
        prefix = f"{block}:" if both and block not in sample.labelled else ""
        return [prefix + name for name in sample.names[block]]

    def numbers(self, *blocks: str) -> list[str]:
        """Return the numeric variables of some blocks, or of all."""
        if self.formulas is not None:
            return self.formulas.numbers(blocks or self.blocks, self.sample)
        names = (
            n for block in blocks or self.blocks for n in self._names(self.sample, block)
        )
        return [name for name in dict.fromkeys(names) if name not in self.constants]

    def check_number(self, name: str, option: str, numbers: list[str]) -> None:
        """Refuse a name that is not one of the numeric variables."""
        if name in numbers:
            return
        cause = f"is not among its variables.{suggestion(name, numbers)}"
        if name in self.columns:
            cause = (
                "enters it as a category, a dummy or the response, so it has no derivative."
            )
        raise ValueError(
            f"{option} needs a numeric variable of the frontier, and {name!r} {cause} The "
            f"numeric ones are {', '.join(numbers)}."
        )

    def refuse_products(self, names: list[str]) -> None:
        """Refuse a column that is the square or product of others: it cannot move alone."""
        values = {n: self.held[n].to_numpy(float)[:200] for n in names[:_MOST_SEARCHED]}
        values = {n: v for n, v in values.items() if len(np.unique(v)) > 4}
        for first, second in combinations_with_replacement(values, 2):
            product = values[first] * values[second]
            for name in values.keys() - {first, second}:
                if any(np.allclose(values[name], f * product, 1e-5, 0) for f in (1, 0.5)):
                    raise ValueError(
                        f"{name} is the product of {first} and {second}, so it cannot move "
                        "without them. That needs a formula which makes the term from the "
                        "raw variables, such as translog(K, L) or I(x**2)."
                    )

    def at(self, where: str, geometric: Collection[str] = ()) -> "Variation":
        """Return the variation about the numbers' means or medians, or about each row.

        Those named as `geometric` go to the geometric mean of their positive values.
        """
        check_choice(where, "at", ("overall", "mean", "median"))
        if where == "overall":
            return self
        moved = {}
        counted = self.sample.counted
        for name in self.numbers():
            column = self.columns[name].to_numpy(float)
            centre = counted.centre(column, where)
            if name in geometric and (column > 0).any():
                logs = np.log(np.where(column > 0, column, np.nan))
                centre = np.exp(counted.centre(logs))
            moved[name] = pd.Series(np.full(self.sample.nobs, float(centre)))
        return replace(self, columns=self.columns | moved)

    def _some(self, rows: Array | slice) -> "Variation":
        columns, held = (
            {n: take_rows(c, rows) for n, c in d.items()} for d in (self.columns, self.held)
        )
        return replace(self, columns=columns, held=held)

    def parts(self, size: int) -> Iterator["Variation"]:
        """Yield the variation about so many rows at a time."""
        for start in range(0, self.sample.nobs, size):
            yield self._some(slice(start, start + size))

    def build(
        self, columns: Columns | None = None, held: Columns | None = None
    ) -> Matrices:
        """Return the designs for some values of the variables."""
        columns = columns or self.columns
        if self.formulas is not None:
            return self.formulas.rebuild(columns, self.blocks, held or self.held)
        return {
            block: np.column_stack([columns[n] for n in self._names(self.sample, block)])
            for block in self.blocks
        }

    def _blocked(self, name: str, steps: Array, rows: Array) -> Array:
        """Return the rows that a step takes out of a term's domain, as past a last knot."""
        some = self._some(rows)
        try:
            some.build(some.columns | {name: some.columns[name] + 2 * steps[rows]})
        except ValueError:
            halves = np.array_split(rows, 2) if len(rows) > 1 else []
            return np.concatenate([self._blocked(name, steps, h) for h in halves] or [rows])
        return rows[:0]

    def stencil(self, name: str, *, relative: bool) -> Stencil:
        """Return the stencil for ∂/∂x, or if `relative` for x ∂/∂x."""
        values, centre = self.columns[name].to_numpy(float), self.build()
        unit = values
        if not relative:
            # A step that is small beside the spread, and beside x if a log is taken of it
            spread = float(np.std(self.held[name].to_numpy(float))) or 1.0
            unit = np.minimum(spread, values if values.min() > 0 else np.inf)
            unit = np.maximum(unit, 1e-3 * np.abs(values)) * np.ones_like(values)
        steps = _STEP * unit
        steps[self._blocked(name, steps, np.arange(len(values)))] *= -1
        moved = (self.columns | {name: pd.Series(values + k * steps)} for k in (1, 2))
        points = [centre, *map(self.build, moved)]
        first, second = np.abs(
            np.diff([np.hstack(list(p.values())) for p in points], axis=0)
        )
        jumps = (first > 100 * second + 1e-6).any(axis=1)
        weights = np.where(jumps, _PAST_A_JUMP[:, None], _SMOOTH[:, None])
        with np.errstate(all="ignore"):
            return Stencil(
                points, weights * np.nan_to_num((values if relative else 1.0) / steps)
            )
