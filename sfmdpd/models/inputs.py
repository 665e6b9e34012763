"""A model's data as the user gives them: arrays, or formulas and a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from numpy.typing import ArrayLike

from sfmdpd.data.arrays import read_arrays
from sfmdpd.data.columns import TableLike, column_names
from sfmdpd.data.expressions import Names
from sfmdpd.data.firms import Key
from sfmdpd.data.formulas import Formulas
from sfmdpd.data.sample import NO_MASKS, Masks, Sample
from sfmdpd.data.weights import read_weighted


class ArrayInputs:
    """The arrays of a constructor, by block. A block that is None is not in the model."""

    formulas = None

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        others: Mapping[str, ArrayLike | None],
        weights: ArrayLike | None,
    ) -> None:
        for name, values in ("endog", endog), ("exog", exog):
            if values is None or isinstance(values, str):
                raise TypeError(f"{name} must be an array. For a formula use from_formula.")
        if isinstance(weights, str):
            raise TypeError("With arrays, weights must hold a value for each row.")
        given = {block: values for block, values in others.items() if values is not None}
        self.arrays = {"endog": endog, "exog": exog, **given}
        self.weights = weights

    @property
    def table(self) -> TableLike:
        """The first pandas object, if any, whose index labels the rows."""
        return next((each for each in self.arrays.values() if hasattr(each, "iloc")), None)

    def read(self, missing: str, absent: Masks = NO_MASKS) -> Sample:
        """Return the sample. The `absent` rows lack something else, and are missing too."""
        read = partial(read_arrays, self.arrays)
        return read_weighted(read, missing, absent, self.weights, self.table)


@dataclass(frozen=True)
class FormulaInputs:
    """The arguments of ``from_formula``, with the formulas parsed."""

    formulas: Formulas
    data: TableLike
    caller: Names  # the names that a formula may use beside the columns
    subset: ArrayLike | None
    weights: Key

    @property
    def table(self) -> TableLike:
        """The data, in which further columns can be looked up."""
        column_names(self.data)  # Refuses what is no table.
        return self.data

    def read(self, missing: str, absent: Masks = NO_MASKS) -> Sample:
        """Return the sample. The `absent` rows lack something else, and are missing too."""
        return self.formulas.learn(
            self.data, self.caller, missing, self.subset, absent, weights=self.weights
        )


Inputs: TypeAlias = ArrayInputs | FormulaInputs
