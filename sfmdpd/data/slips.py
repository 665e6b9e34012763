"""What was probably meant by a formula that cannot be read."""

import keyword
import re

QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
# Those that a column may be named, as yield and class are, and that no formula uses
_KEYWORDS = sorted(set(keyword.kwlist) - {"True", "False", "None", "and", "or", "not"})
# Words side by side, a sign, a leading digit, a stray dot, or one of Python's own words
_AWKWARD_NAME = (
    r"[\w)]\s+\w|[^\w\s~+*/:(),.=<>'\[\]-]|(?<![\w.])\d+[^\W\d]|\w\.(\d|\W|$)"
    rf"|\b({'|'.join(_KEYWORDS)})\b"
)
# Each pattern with its cure. The first that matches is given.
_SLIPS = {
    r"^[^~]*(=|<-)[^~]*$": "Join the two sides with ~, as in y ~ x.",
    r"(^|[~+(])\s*\.\s*($|[-+*:)~])": (
        "R's . for all the other columns is not offered. List the terms, as in y ~ a + b."
    ),
    r"(^|[~+])\s*\(?-\s*(?![01]\b)[\w(]": (
        "Outside I(), a minus removes a term. To turn a sign, write I(-x) or I(-log(x))."
    ),
    _AWKWARD_NAME: 'Write a name with spaces, dots or signs in it as Q("my name").',
    r"(?<!\*)[*/]\s*\d|(?<![\w.])\d[\d.]*\s*[*/]": (
        "Put arithmetic with numbers inside I(), as in I(2 * x) or I(x / 1000)."
    ),
}


def cure_for(text: str) -> str:
    """Return a space and the likely cure for a formula or a term, or nothing."""
    text = QUOTED.sub("''", text)
    if text.count("(") != text.count(")"):
        return " Its parentheses do not match."
    for pattern, cure in _SLIPS.items():
        if re.search(pattern, text):
            return f" {cure}"
    return ""
