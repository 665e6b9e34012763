"""New rows for a fitted model, put in the layout of its estimation sample."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sfmdpd._options import refuse_unknown
from sfmdpd.data.arrays import read_arrays
from sfmdpd.data.columns import TableLike, column_names, is_table, select_columns
from sfmdpd.data.formulas import Formulas
from sfmdpd.data.sample import NO_MASKS, Masks, Sample, argument_name


def _in_order(values: TableLike, block: str, fitted: Sample) -> TableLike:
    """Match columns by name if both sides have names, and by position otherwise."""
    names = fitted.names[block]
    if isinstance(values, pd.Series) and set(names) <= set(map(str, values.index)):
        values = values.to_frame().T
    if is_table(values) and block in fitted.labelled:
        given = {str(name): name for name in column_names(values)}
        absent = [name for name in names if name not in given]
        if not absent:
            return select_columns(values, [given[name] for name in names])
        if not all(isinstance(name, int) for name in given.values()):
            raise ValueError(f"The new data lack the columns {', '.join(absent)}.")
    if not is_table(values) and np.ndim(values) < 2 and not isinstance(values, pd.Series):
        return np.reshape(values, (-1, 1) if len(names) == 1 else (1, -1))
    return values


def _arguments(data: TableLike, fitted: Sample, blocks: list[str]) -> dict[str, TableLike]:
    """Return a value for each block, from a tuple, a dict of arguments or a table."""
    keywords = {argument_name(block): block for block in blocks}
    if isinstance(data, tuple | list) and len(data) == 2:
        data = dict(zip(("endog", "exog"), data, strict=True))
    if isinstance(data, Mapping) and ({"exog", *keywords} - {"endog"}) & data.keys():
        data = {k: data[k] for k in data if k != "weights"}  # No score depends on them.
        refuse_unknown(data, list(map(argument_name, fitted.names)))
        if keywords.keys() <= data.keys():
            return {block: data[keyword] for keyword, block in keywords.items()}
    elif is_table(data) and fitted.labelled >= set(blocks):
        return dict.fromkeys(blocks, data)
    raise ValueError(
        "This model was built from arrays, so pass new rows as a dict with the keys "
        f"{', '.join(keywords)}."
    )


def read_new_rows(
    data: TableLike,
    fitted: Sample,
    formulas: Formulas | None,
    blocks: list[str] | None = None,
    also: Masks = NO_MASKS,
) -> Sample:
    """Return some blocks of new data, or all of them."""
    blocks = list(fitted.names) if blocks is None else blocks
    if formulas is not None and (is_table(data) or isinstance(data, pd.Series)):
        return formulas.apply(data, blocks, fitted, also)
    arguments = {"exog": data} if blocks == ["exog"] else _arguments(data, fitted, blocks)
    arguments = {b: _in_order(values, b, fitted) for b, values in arguments.items()}
    rows = read_arrays(arguments, "drop", also)
    for block, matrix in rows.matrices.items():
        names = fitted.names[block]
        if matrix.shape[1] != len(names):
            raise ValueError(
                f"{argument_name(block)} has {matrix.shape[1]} columns, but the model "
                f"has {len(names)}: {', '.join(names)}."
            )
    return rows
