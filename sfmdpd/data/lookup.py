"""A further column for the rows of a sample, such as its clusters, by name or by value."""

from __future__ import annotations

import warnings
from typing import cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd._typing import Array
from sfmdpd.data.columns import as_pandas_input, describe_rows
from sfmdpd.data.data_warnings import without_blanks
from sfmdpd.data.firms import Key, key_column
from sfmdpd.data.sample import Firms, Sample


def _held(sample: Sample) -> dict[str, pd.Series]:
    """Return the columns that the sample itself holds, by name."""
    exog = zip(sample.names["exog"], sample.matrices["exog"].T, strict=True)
    held = (
        {name: pd.Series(column) for name, column in exog} if not sample.variables else {}
    )
    if (firms := sample.firms) is not None:
        held[str(firms.labels.name)] = pd.Series(firms.labels[firms.codes])
        if firms.periods is not None:
            held[str(firms.periods.name)] = firms.periods
    return held | sample.variables


def _by_name(sample: Sample, name: str, role: str) -> pd.Series:
    if name in (held := _held(sample)):
        return held[name].rename(name)
    if sample.source is not None:
        column = cast(pd.Series, key_column(role, name, sample.source.table))
        return column.iloc[sample.positions]
    if name in sample.index.names:
        return pd.Series(sample.index.get_level_values(name))
    raise ValueError(
        f"{role}={name!r} is not among the model's variables, and a model that was saved "
        f"or built from arrays knows no others. Pass the values: {role}=data[{name!r}]."
    )


def _by_value(sample: Sample, values: Key, role: str) -> pd.Series:
    if values is None or np.ndim(values) != 1:
        raise ValueError(f"{role} must be a column's name, or hold a value for each row.")
    name = getattr(values, "name", None) or role
    column = pd.Series(as_pandas_input(values), name=name)
    labelled = isinstance(values, pd.Series) and sample.given_index is not None
    if labelled and column.index.is_unique and sample.index.isin(column.index).all():
        return column.loc[sample.index]
    if len(column) == sample.whole:
        column = column.iloc[sample.positions]
    elif len(column) == sample.given and sample.kept is not None:
        column = column[sample.kept]
    if len(column) != sample.nobs:
        raise ValueError(
            f"{role} has {len(column)} rows, but the data have {sample.whole}."
        )
    if labelled and not column.index.equals(sample.index):
        raise ValueError(
            f"The index of {role} differs from the data's, so their rows may not match. "
            "Align them, or pass a plain array."
        )
    return column


def column_of(sample: Sample, key: Key, role: str) -> pd.Series:
    """Return a value for each of the sample's rows, numbered from 0. None is missing."""
    found = (
        _by_name(sample, key, role)
        if isinstance(key, str)
        else _by_value(sample, key, role)
    )
    column = without_blanks(found.reset_index(drop=True))
    if (absent := column.isna().to_numpy()).any():
        raise ValueError(
            f"{role} is missing in {describe_rows(absent, sample.index)}. Fill them in, or "
            "leave them out of the model."
        )
    return column


def _in_order(first: pd.Index, second: pd.Index) -> bool:
    """Return whether the labels that two indexes share stand in the same order."""
    if first.equals(second) or not (first.is_unique and second.is_unique):
        return first.equals(second) or len(first) != len(second)
    return first[first.isin(second)].equals(second[second.isin(first)])


def group_numbers(sample: Sample, groups: pd.Series) -> Array:
    """Return the groups as numbers from 0, for the rows that the model uses."""
    if isinstance(groups, str):
        raise TypeError(f"groups must hold a label for each row: pass data[{groups!r}].")
    if isinstance(groups, pd.DataFrame) and groups.shape[1] == 1:
        groups = groups.iloc[:, 0]
    if np.ndim(groups) != 1:
        raise ValueError("groups must be one column. Two-way clustering is not offered.")
    labelled = isinstance(groups, pd.Series) and sample.given_index is not None
    by_label = labelled and groups.index.is_unique and sample.index.isin(groups.index).all()
    if labelled and not _in_order(groups.index, sample.given_index):
        warnings.warn(
            "The index of groups is not in the order of the data's, so its labels are "
            f"matched to the rows by {'index' if by_label else 'position'}. Pass a column "
            "of the data, or a plain array in their order.",
            ValueWarning,
            stacklevel=6,
        )
    if by_label:
        groups = groups.loc[sample.index]
    numbers = pd.factorize(pd.Series(groups))[0]
    if not by_label:
        if sample.chosen is not None and len(numbers) == sample.chosen[1]:
            numbers = numbers[sample.chosen[0]]
        if sample.kept is not None and len(numbers) == len(sample.kept):
            numbers = numbers[sample.kept]
    if len(numbers) != sample.nobs:
        raise ValueError(f"groups has {len(numbers)} labels for {sample.nobs} rows.")
    if (numbers < 0).any():
        raise ValueError(f"groups is missing in {(numbers < 0).sum()} of the rows used.")
    numbers = pd.factorize(numbers)[0]
    if numbers.max() == 0:
        raise ValueError("groups has a single cluster. At least two are needed.")
    return numbers


def clusters_of_firms(sample: Sample, firms: Firms, groups: pd.Series) -> Array:
    """Return each firm's cluster, from a label for each row or for each firm."""
    if np.ndim(groups) == 1 and len(groups) == len(firms.labels) < sample.nobs:
        if isinstance(groups, pd.Series) and not firms.labels.isin(groups.index).all():
            raise ValueError(
                "groups has a label for each firm, so its index must be the firms."
            )
        groups = groups.loc[firms.labels] if isinstance(groups, pd.Series) else groups
        groups = np.asarray(groups)[firms.codes]
    by_row, clusters = group_numbers(sample, groups), np.empty(len(firms.labels), int)
    clusters[firms.codes] = by_row
    if len(split := firms.codes[clusters[firms.codes] != by_row]):
        raise ValueError(
            f"Clusters must nest the firms, but firm {firms.labels[split[0]]} "
            "has rows in more than one. The default covariance already allows for "
            "dependence within a firm."
        )
    return clusters
