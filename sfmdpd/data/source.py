"""The user's table, from which tools read the columns that are named after a fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sfmdpd._typing import Array
from sfmdpd.data.columns import TableLike, column_names, select_columns

Variables = Mapping[str, pd.Series]


def _column(table: TableLike, name: str) -> pd.Series | None:
    """Return a column or a level of the index, if the table has it."""
    if name in column_names(table):
        return select_columns(table, [name])[name]
    if isinstance(table, pd.DataFrame) and name in table.index.names:
        return table.index.get_level_values(name).to_series(table.index)
    return None


class Source:
    """The table as it is now, and as it was when the model was made. It is never saved."""

    def __init__(self, table: TableLike) -> None:
        self.table = table
        # No data are copied, but columns that the user replaces later stay as they were.
        self.original = dict(table) if isinstance(table, Mapping) else table
        if isinstance(table, pd.DataFrame):
            self.original = table.copy(deep=False)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(None), ()

    def column(self, name: str, positions: Array, variables: Variables) -> pd.Series | None:
        """Return a column as it is now, in the rows that were at some positions.

        Those rows are known again by the model's `variables`, which hold their values.
        """
        now = _column(self.table, name)
        before = _column(self.original, name)
        if now is None or (before is not None and now.equals(before)):
            return None if before is None else before.iloc[positions]
        places = self._places_now(positions, variables)
        if places is None:
            raise ValueError(
                "The data have changed since the model was made, so that its rows cannot "
                f"be found in the column {name!r}. Make the model again."
            )
        return now.iloc[places]

    def _places_now(self, positions: Array, variables: Variables) -> Array | None:
        """Return where some rows are now, after any sorting or dropping in place."""
        columns = column_names(self.original)
        # The first is the response's, which differs most from row to row.
        witness = next((name for name in variables if name in columns), "")
        now = _column(self.table, witness)
        before = _column(self.original, witness)
        if now is None or before is None:
            return None
        places = positions
        if not now.index.equals(before.index):
            if not (now.index.is_unique and before.index.is_unique):
                return None
            places = now.index.get_indexer(before.index[positions])
        if (places < 0).any():
            return None
        # A few values may have been corrected since. Other rows would differ in most.
        same = now.iloc[places].reset_index(drop=True).eq(variables[witness]).fillna(False)
        return places if np.mean(same) > 0.5 else None
