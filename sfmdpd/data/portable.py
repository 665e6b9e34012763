"""Pickles that open elsewhere: pandas objects as plain parts, and the user's own functions.

pandas' own pickles do not open under other versions. Saved files name `rebuild` and its
kinds, so they stay as they are.
"""

import io
import pickle
import re
import sys
from collections.abc import Callable
from typing import IO, Any, NoReturn, TypedDict

import cloudpickle
import numpy as np
import pandas as pd

PROTOCOL = 4  # Every supported Python reads it.
# The types that every supported pandas builds by name, with or without pyarrow
_NULLABLE = re.compile(r"string|boolean|(U?Int|Float)\d+")
_PYTHON = "{}.{}".format(*sys.version_info)
# The frequencies that pandas 2.2 renamed
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def _respelt(frequency: str, names: dict[str, str]) -> str:
    # What follows a hyphen is a month or a weekday, as in "A-DEC".
    return re.sub(r"(?<![A-Za-z-])[A-Za-z]+", lambda m: names.get(m[0], m[0]), frequency)


def in_new_spelling(frequency: str) -> str:
    """Return the frequency of some periods as pandas has named it since 2.2."""
    return _respelt(frequency, _RENAMED)


def _periods(ordinals: np.ndarray, frequency: str) -> pd.arrays.PeriodArray:
    frequency = in_new_spelling(frequency)
    if pd.Period("2000", "Y").freqstr.startswith("A"):  # pandas before 2.2
        frequency = _respelt(frequency, {new: old for old, new in _RENAMED.items()})
    return pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(frequency))


_BUILDERS: dict[str, Callable[..., object]] = {
    "range": lambda numbers, name: pd.RangeIndex(numbers, name=name),
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "frame": lambda columns, index, names: pd.DataFrame(
        dict(enumerate(columns)), index
    ).set_axis(names, axis=1),
    "categories": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array,
    "periods": _periods,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "objects": lambda values: values,
    "nullable": pd.array,
    "scalar": lambda values: pd.Index(values)[0],
    "missing": lambda name: getattr(pd, name),
}


def rebuild(kind: str, *parts: object) -> object:
    """Return the pandas object that plain parts describe."""
    return _BUILDERS[kind](*parts)


def _values(column: pd.Series | pd.Index) -> object:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _parts(value: Any) -> tuple[object, ...] | None:
    """Return the kind and the parts of a pandas object."""
    match value:
        case pd.RangeIndex():
            return "range", range(value.start, value.stop, value.step), value.name
        case pd.MultiIndex():
            return "levels", [value.get_level_values(j) for j in range(value.nlevels)]
        case pd.Index():
            return "index", _values(value), value.name
        case pd.Series():
            return "series", _values(value), value.index, value.name
        case pd.DataFrame():
            return (
                "frame",
                [_values(c) for _, c in value.items()],
                value.index,
                value.columns,
            )
        case pd.Categorical():
            return "categories", value.codes, value.categories, value.ordered
        case pd.arrays.DatetimeArray() if value.tz is not None:
            zone = getattr(value.tz, "zone", None) or getattr(value.tz, "key", value.tz)
            return "zoned", value.tz_convert(None).to_numpy(), zone
        case pd.arrays.PeriodArray():
            return "periods", value.asi8, value.freqstr
        case pd.arrays.IntervalArray():
            return "intervals", value.left, value.right, value.closed
        case pd.api.extensions.ExtensionArray():
            values = np.array(pd.Series(value).tolist(), dtype=object)
            if _NULLABLE.fullmatch(value.dtype.name):
                return "nullable", values, value.dtype.name
            return "objects", values
        case pd.Timestamp() | pd.Timedelta() | pd.Period() | pd.Interval():
            return "scalar", _values(pd.Index([value]))
    if value is pd.NA or value is pd.NaT:
        return "missing", "NA" if value is pd.NA else "NaT"
    return None


class Pickler(cloudpickle.Pickler):
    """Writes pandas objects as plain parts, and notes the longest table that it meets."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, PROTOCOL)
        self.most_rows = 0

    def reducer_override(self, value: object) -> object:
        """Return how to rebuild a value."""
        shape = getattr(value, "shape", None)
        if isinstance(shape, tuple) and shape:
            self.most_rows = max(self.most_rows, shape[0])
        parts = _parts(value)
        if parts is not None:
            return rebuild, parts
        return super().reducer_override(value)


class Pickled(TypedDict):
    """A pickle, and the Python that its byte code needs if it holds any."""

    pickle: bytes
    python: str | None


class Unavailable:
    """Stands in for an object that cannot be restored, so that the file still opens."""

    def __init__(self, stored: Pickled, reason: str) -> None:
        self.stored = stored
        self.reason = reason

    def __call__(self, *args: object, **kwargs: object) -> NoReturn:
        """Raise, and say why."""
        raise RuntimeError(
            f"A function saved with this model is unavailable: {self.reason}."
        )


def dump_object(value: object) -> Pickled:
    """Pickle anything. Lambdas and a script's own functions go as byte code."""
    if isinstance(value, Unavailable):
        return value.stored
    file = io.BytesIO()
    Pickler(file).dump(value)
    content = file.getvalue()
    return {"pickle": content, "python": _PYTHON if b"CodeType" in content else None}


def rows_held(value: object) -> int:
    """Return the length of the longest array or table that would be stored with it."""
    pickler = Pickler(io.BytesIO())
    pickler.dump(value)
    return pickler.most_rows


def load_object(stored: Pickled) -> Any:
    """Restore what `dump_object` stored."""
    if stored["python"] not in (None, _PYTHON):
        return Unavailable(stored, f"its byte code needs Python {stored['python']}")
    try:
        return pickle.loads(stored["pickle"])
    except (ImportError, AttributeError) as error:
        return Unavailable(stored, str(error))
