"""Sampling weights, read and checked."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sfmdpd._typing import Array
from sfmdpd.data.columns import TableLike, describe_rows
from sfmdpd.data.firms import Key, Reader, key_column
from sfmdpd.data.misreadings import as_numbers
from sfmdpd.data.sample import Masks, Sample


def _check(weights: Array, index: pd.Index) -> None:
    faults = {
        "missing (NaN)": np.isnan(weights),
        "infinite": np.isinf(weights),
        "negative": weights < 0,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise ValueError(
                f"weights is {fault} in {describe_rows(rows, index)}. Correct them, or "
                "give them the weight 0 to leave them out."
            )
    if not weights.any():
        raise ValueError("weights is zero in every row. Some must be positive.")


def read_weighted(
    read: Reader,
    missing: str,
    also: Masks,
    weights: Key,
    data: TableLike,
) -> Sample:
    """Return what ``read(missing, also)`` does, with its weights.

    A row of weight zero is left out, as a row that is repeated no times would be.
    """
    sample = read(missing, also)
    if weights is None:
        return sample
    given = as_numbers(key_column("weights", weights, data))
    if len(given) != sample.whole:
        raise ValueError(
            f"weights has {len(given)} rows, but the data have {sample.whole}."
        )
    _check(given[sample.positions], sample.index)
    weightless = sample.positions[given[sample.positions] == 0]
    if len(weightless):  # Read again, since a category may have been in those rows alone.
        sample = read("drop", {**also, "a positive weight": given == 0})
    return replace(sample, weights=given[sample.positions], weightless=weightless)
