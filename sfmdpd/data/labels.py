"""The one checked way to read labels: firms, groups, clusters and categories."""

import html
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sfmdpd._typing import Array

# Tags, terminal colours, bold type, Excel's escapes and a full stop
_MARKUP = re.compile(r"</?[a-z][^<>]*>|\x1b\[[\d;]*m|\*\*|_x00[01][\da-f]_|(?<=\w)\.$")
_BREAK = re.compile(r"[\t\r\n]")
# What a label that means nothing is folded to. Stata writes a missing value as a dot.
_BLANKS = ("", ".")
# The most labels that a message lists
_MOST_SHOWN = 4


def _folded(label: object) -> str:
    """Return a label without case, spaces, markup or Unicode variants."""
    text = unicodedata.normalize("NFKC", html.unescape(str(label)))
    text = _MARKUP.sub("", text.casefold().strip())
    return "".join(c for c in text if unicodedata.category(c)[0] not in "CZ")


def _shown(label: object) -> str:
    """Spell out the characters of a label that would look like another."""
    return repr(label) if unicodedata.is_normalized("NFKC", str(label)) else ascii(label)


def _may_be_text(column: pd.Series | pd.Index) -> bool:
    return column.dtype.kind in "OU"


def without_blanks(column: pd.Series, meant: Collection[str] = ()) -> pd.Series:
    """Return labels with those that show nothing as missing, unless they are `meant`."""
    if not _may_be_text(column):
        return column
    labels = column.dropna().unique()
    blanks = [x for x in labels if _folded(x) in _BLANKS and x not in meant]
    return column.mask(column.isin(blanks)) if blanks else column


def similar_labels(column: pd.Series | pd.Index) -> str | None:
    """Return a doubt if labels differ only in ways that a reader would not see."""
    if not _may_be_text(column):
        return None
    labels = sorted(column.dropna().unique().tolist(), key=str)
    folded = {label: _folded(label) for label in labels}
    known = set(folded.values())
    alike = defaultdict(list)
    for label in labels:
        # A cell shows only one line, so a remark on another goes unseen.
        lines = _BREAK.split(str(label))
        others = (
            [line for line in map(_folded, lines) if line in known] if lines[1:] else []
        )
        alike[others[0] if others else folded[label]].append(label)
    sets = [each for each in alike.values() if len(each) > 1]
    if not sets:
        return None
    listed = [" and ".join(map(_shown, each[:_MOST_SHOWN])) for each in sets]
    if len(listed) >= _MOST_SHOWN:
        listed[_MOST_SHOWN - 1 :] = ["..."]
    return (
        f"Labels of {column.name!r} that differ only by spaces, case, markup, Unicode form "
        f"or a further line count as different: {'; '.join(listed)}. If they are the same, "
        "join them with .replace({wrong: right}), or clean them with "
        ".map(html.unescape).str.normalize('NFKC').str.strip().str.lower()."
    )


@dataclass(frozen=True)
class Labels:
    """Each row's label as a number, and what looks wrong with the labels."""

    codes: Array  # positions among the names
    names: pd.Index  # sorted if they can be
    doubt: str | None

    @classmethod
    def read(cls, column: pd.Series) -> "Labels":
        """Return the checked labels of a column, none of which is missing."""
        try:
            codes, names = pd.factorize(column, sort=True)
        except TypeError:
            codes, names = pd.factorize(column)
        names = pd.Index(names, name=column.name, tupleize_cols=False)
        return cls(codes, names, similar_labels(names))

    def split(self, units: Array, unit_names: pd.Index, unit: str) -> str | None:
        """Describe a unit, such as a firm, whose rows have several labels, if any does."""
        label_of_unit = np.empty(len(unit_names), dtype=int)
        label_of_unit[units] = self.codes
        split = np.unique(units[label_of_unit[units] != self.codes])
        if not len(split):
            return None
        counts = pd.Series(self.codes[units == split[0]]).value_counts()[:_MOST_SHOWN]
        names = self.names[counts.index].tolist()
        listed = [f"{_shown(name)} in {n}" for name, n in zip(names, counts, strict=True)]
        return (
            f"{unit} {unit_names[split[0]]} ({len(split)} such in all), where it is "
            f"{' and '.join(listed)} of its rows"
        )
