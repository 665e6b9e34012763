"""Mundlak terms: each firm's means of the frontier's columns that vary within firms.

With instruments their means are among them. Without those, the mean of an endogenous term
would carry the firm's mean shock, and bias the slope.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sfmdpd._typing import Array
from sfmdpd.data.sample import Sample, firms_of
from sfmdpd.data.spans import adds_to

MEANS = "means"  # the sample's matrix that holds them
_OF_BLOCKS = ("exog", "instruments")  # the matrices whose columns can have means


def _group_means(matrix: Array, codes: Array, counted: Array) -> Array:
    """Return the means of each group's counted rows, as groups by columns."""
    sums = np.zeros((codes.max() + 1, matrix.shape[1]))
    np.add.at(sums, codes[counted], matrix[counted])
    return sums / np.maximum(np.bincount(codes, counted), 1)[:, None]


def firm_means(matrix: Array, sample: Sample) -> Array:
    """Return for each row the means of its firm's rows that count."""
    codes = firms_of(sample).codes
    return _group_means(matrix, codes, sample.counted.rows)[codes]


def _terms(sample: Sample) -> Array:
    """Return the frontier's columns, and then any instruments."""
    return np.hstack([sample.matrices[b] for b in _OF_BLOCKS if b in sample.matrices])


def _of_time_alone(sample: Sample) -> Array:
    """Return which of the `_terms` are the same for all firms in each period."""
    exog = _terms(sample)
    time = firms_of(sample).time
    if time is None:
        return np.zeros(exog.shape[1], dtype=bool)
    _, first_rows, periods = np.unique(time, return_index=True, return_inverse=True)
    shared = len(first_rows) < len(time)  # With a date for each row, anything would be.
    return shared & (exog == exog[first_rows[periods]]).all(axis=0)


@dataclass(frozen=True, eq=False)
class FirmMeans:
    """The columns that have means, and the means of the firms in the fit."""

    columns: list[int]  # among the `_terms`
    firms: pd.Index
    values: Array  # firms by columns

    @classmethod
    def of(cls, sample: Sample) -> FirmMeans:
        """Choose the columns whose means say something that the frontier does not."""
        exog = _terms(sample)
        candidates = np.flatnonzero(~_of_time_alone(sample))
        known = np.column_stack([np.ones(sample.nobs), exog])
        columns = candidates[adds_to(known, firm_means(exog[:, candidates], sample))]
        if not len(columns):
            raise ValueError(
                "mundlak=True adds the firms' means of the terms that vary within firms, "
                "and apart from time the frontier has none. Leave it out."
            )
        return cls(columns.tolist(), pd.Index([]), np.empty(0)).learnt(sample)

    def learnt(self, sample: Sample) -> FirmMeans:
        """Return the same columns' means in a sample."""
        firms = firms_of(sample)
        terms = _terms(sample)[:, self.columns]
        values = _group_means(terms, firms.codes, sample.counted.rows)
        return FirmMeans(self.columns, firms.labels, values)

    def names(self, sample: Sample) -> list[str]:
        """Return the parameters' names."""
        terms = [name for block in _OF_BLOCKS for name in sample.names.get(block, [])]
        return [f"mean:{terms[column]}" for column in self.columns]

    def attach(self, rows: Sample) -> Sample:
        """Return rows with their means: a known firm's from the fit, or else their own."""
        means = np.empty((0, len(self.columns)))
        if rows.nobs:
            firms = firms_of(rows)
            places = self.firms.get_indexer(firms.labels)
            by_firm = self.values[places]
            is_new = places < 0
            if is_new.any():
                if max(self.columns) >= _terms(rows).shape[1]:
                    raise ValueError(
                        f"Firm {firms.labels[is_new][0]} was not in the fit, so the means "
                        "of its instruments are unknown, and it has no prediction."
                    )
                by_firm[is_new] = self.learnt(rows).values[is_new]
            means = by_firm[firms.codes]
        return replace(rows, matrices=rows.matrices | {MEANS: means})
