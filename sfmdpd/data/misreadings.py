"""What a frame looks like when pandas' defaults have misread a file, and the cure."""

import numbers
import re
from collections import Counter

import numpy as np
import pandas as pd

from sfmdpd._typing import Array
from sfmdpd.data.columns import TableLike, column_names, plain

# "1,5", "1 234", "12%", "$3.50", "(40)", "1e-3"
_NUMBER_AS_TEXT = re.compile(
    r"[\s(+\-\u2212$€£¥<>=\"']*[.,]?\d[\d\s.,'\u2019]*([eE][+-]?\d+)?[\s%$€£¥)*\"-]*"
)
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_TOP_ROWS = 20
_TIME_NAME = re.compile(r"(?i)t|yr|time|trend|year|date|period|quarter|month|wave")
# "milk93", "milk_1993", "1993"
_WITH_YEAR = re.compile(r"(.*?)[\W_]*(?<!\d)(?:19|20)?\d\d")


def quoted(name: str) -> str:
    """Return a column's name as a formula must spell it."""
    return name if name.isidentifier() else f"Q({name!r})"


def names_time(name: object) -> bool:
    """Return whether a name is one of the usual ones for time."""
    return bool(_TIME_NAME.fullmatch(str(name).strip()))


def _holds(text: object, name: str, separator: str) -> bool:
    return name in [part.strip(" \"'\ufeff") for part in str(text).split(separator)]


def _header_row(name: str, data: pd.DataFrame) -> int | None:
    """Return the row near the top that holds a column's name, if there is one."""
    for place, (labels, *cells) in enumerate(data.head(_TOP_ROWS).itertuples(name=None)):
        cells += labels if isinstance(labels, tuple) else [labels]
        if any(_holds(cell, name, sign) for cell in cells for sign in ";\t"):
            return place
    return None


def _is_wide(name: str, columns: list[str]) -> bool:
    """Return whether a variable, or time itself, is spread over a column for each year."""
    stems = Counter(
        found[1].casefold() for found in map(_WITH_YEAR.fullmatch, columns) if found
    )
    repeated = {stem for stem, count in stems.items() if count > 1}
    if not repeated or _NUMBER_AS_TEXT.fullmatch(columns[0]):
        return False
    if names_time(name):
        return not any(map(names_time, columns))
    return bool(repeated & {"", name.casefold()})


def unsplit_lines(data: TableLike) -> str | None:
    """Return the cure if whole lines of numbers have been read into the first column."""
    if not isinstance(data, pd.DataFrame) or not data.size:
        return None
    top = data.head(_TOP_ROWS)
    fields = str(top.iloc[-1, 0]).split()
    if len(fields) < 3 or top.iloc[:, 1:].notna().any(axis=None):
        return None
    if not all(map(_NUMBER_AS_TEXT.fullmatch, fields)):
        return None
    return (
        "Each line was read as one cell. Read numbers between spaces, as in a FRONTIER "
        r"4.1 file, with sep=r'\s+', header=None and names=."
    )


def misread_header(name: str, data: TableLike) -> str:
    """Return why a name is not among the columns, if the frame shows why."""
    columns = [str(column) for column in column_names(data)]
    if isinstance(data, pd.DataFrame):
        if name in data.index.names:
            return " It is in the index: call reset_index() first."
        place = _header_row(name, data)
        if place is not None:
            return (
                " It stands in a row, so the file has lines above its header. Read it "
                f"again with skiprows={place + 1}, or more if there are blank lines."
            )
    if len(columns) == 1:
        for sign, spelt in _SEPARATORS.items():
            if _holds(columns[0], name, sign):
                return f" The file was read as one column. Read it again with sep={spelt}."
    cure = unsplit_lines(data)
    if cure:
        return f" {cure}"
    if _is_wide(name, columns):
        return (
            " The data seem to have a column for each year. Give each firm and year a "
            "row of its own, with pd.wide_to_long or melt."
        )
    for column in columns:
        if column.strip() == name:
            return (
                f" The column {column!r} has spaces around its name. Remove them with "
                "data.columns = data.columns.str.strip()."
            )
    for column in columns:
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", column):
            return f" For the column {column!r}, write {quoted(column)}."
    if columns and all(_NUMBER_AS_TEXT.fullmatch(c) for c in columns[-2:]):
        return " The file may have no header. Read it again with header=None and names=."
    if isinstance(data, pd.DataFrame) and len(columns) == 1 and len(data) < _TOP_ROWS:
        return " If the table is on another sheet, read it with sheet_name=."
    return ""


def shifted_columns(data: TableLike) -> str | None:
    """Return a doubt if each line of the file seems to have ended with a separator.

    pandas then takes the first column as the index, and leaves the last one empty.
    """
    if not isinstance(data, pd.DataFrame) or data.shape[1] < 2 or not len(data):
        return None
    last = data.columns[-1]
    index = data.index
    if str(last).startswith("Unnamed:") or any(index.names):
        return None
    if index.equals(pd.RangeIndex(len(index))) or data.iloc[:, -1].notna().any():
        return None
    return (
        f"The last column, {last!r}, is empty and the rows have labels. If the file's "
        "lines end with a comma, every column has been shifted by one: read it again "
        "with index_col=False."
    )


def labelled_numbers(column: pd.Series) -> str | None:
    """Return a doubt if numbers have become categories because some had labels."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    values = column.cat.categories
    labels = [value for value in values if not isinstance(value, numbers.Real)]
    if not 0 < len(labels) < len(values):
        return None
    return (
        f"Column {column.name!r} mixes numbers with labels such as {labels[0]!r}, and is "
        "taken as categories. Read a Stata file with convert_categoricals=False."
    )


def _look_like_numbers(texts: pd.Index) -> Array:
    return np.array([bool(_NUMBER_AS_TEXT.fullmatch(text)) for text in texts])


def holds_numbers_as_text(column: pd.Series) -> bool:
    """Return whether half a text column's rows, or half its values, look like numbers."""
    if column.dtype != object:
        return False
    counts = column.dropna().astype(str).value_counts(sort=False)
    numeric = _look_like_numbers(counts.index)
    if not numeric.any():
        return False
    return bool(max(numeric.mean(), counts[numeric].sum() / counts.sum()) >= 0.5)


def refuse_numbers_as_text(column: pd.Series) -> None:
    """Refuse a column of text that is mostly numbers; it would turn into dummies."""
    if not holds_numbers_as_text(column):
        return
    texts = column.dropna().astype(str)
    counts = texts.value_counts(sort=False)
    numeric = _look_like_numbers(counts.index)
    values = pd.to_numeric(counts.index.to_numpy(object), errors="coerce")
    unreadable = counts[pd.isna(values)]
    offending = unreadable if len(unreadable) else counts
    name = str(column.name)
    words = np.flatnonzero(texts.isin(counts.index[~numeric]))
    cure = "decimal=, thousands= or na_values="
    if name in offending:
        cure = "skiprows= for the lines that repeat the header"
    elif words.tolist() == [0] or not len(unreadable):
        cure = "skiprows=[1] if a row of units follows the header, or with " + cure
    elif len(words) and words[0] >= len(texts) - 3:
        cure = "skipfooter= if the last rows hold notes, or with " + cure
    raise ValueError(
        f"Column {name!r} holds numbers as text, such as {offending.index[0]!r} "
        f"({offending.sum()} of {len(column)} rows). Read the file again with {cure}, or "
        "clean the column and convert it with pd.to_numeric. If categories were meant, "
        f"write C({quoted(name)})."
    )


def as_numbers(column: pd.Series) -> Array:
    """Return a column as floats, with NaN where it is missing."""
    if column.dtype == np.float64:
        return column.to_numpy()
    column = plain(column)
    if not pd.api.types.is_numeric_dtype(column):
        refuse_numbers_as_text(column)
        raise ValueError(
            labelled_numbers(column)
            or f"Column {column.name!r} is not numeric: it holds "
            f"{column.dropna().tolist()[:1]}. Convert it, or use a formula of "
            "StochasticFrontier, which turns categories into dummies."
        )
    return column.to_numpy(dtype=float)
