"""center() and standardize(), which learn the moments of the rows that count."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from patsy.state import Center, Standardize

from sfmdpd.data.counted import Counted


class Transform(Protocol):
    """One of patsy's stateful transforms."""

    memorize_chunk: Callable[..., None]
    transform: Callable[..., object]


def learns_moments(transform: Transform) -> bool:
    """Return whether a transform remembers a mean, and perhaps a standard deviation."""
    return isinstance(transform, Center | Standardize)


@dataclass(frozen=True)
class CountedMoments:
    """Stands in for such a transform while it learns, since patsy knows no weights."""

    inner: Transform
    counted: Counted

    def memorize_chunk(self, x: ArrayLike, *args: object, **options: object) -> None:
        """Show it values whose plain moments are the weighted moments of x."""
        values = np.asarray(x, dtype=float)
        shown = values[self.counted.rows]
        spread = shown.std(axis=0)
        standard = (shown - shown.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
        shown = self.counted.mean(values) + self.counted.std(values) * standard
        self.inner.memorize_chunk(shown, *args, **options)

    def transform(self, *args: object, **options: object) -> object:
        """Return the transformed values, from which an outer transform learns."""
        return self.inner.transform(*args, **options)
