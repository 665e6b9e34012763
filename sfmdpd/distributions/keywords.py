"""The names that ``inefficiency=`` and ``noise=`` take."""

from sfmdpd._options import check_choice
from sfmdpd.distributions import Distribution
from sfmdpd.distributions.student import WithStudentNoise

# Every distribution that this folder's __init__ imports, and that has a keyword
BY_KEYWORD: dict[str, Distribution] = {
    kind.keyword: kind()  # type: ignore[abstract]
    for kind in Distribution.__subclasses__()
    if kind.keyword
}


def read_distribution(
    inefficiency: str | Distribution, noise: str = "normal"
) -> Distribution:
    """Return the distribution that the keywords stand for."""
    check_choice(noise, "noise", ("normal", "t"))
    if not isinstance(inefficiency, Distribution):
        check_choice(inefficiency, "inefficiency", BY_KEYWORD)
        inefficiency = BY_KEYWORD[inefficiency]
    if noise == "t":
        return WithStudentNoise(inefficiency.with_normal_noise())
    return inefficiency


def keyword_of(distribution: Distribution) -> str | Distribution:
    """Return the keyword of a built-in U, and any other U's distribution."""
    distribution = distribution.with_normal_noise()
    return next((key for key, d in BY_KEYWORD.items() if d == distribution), distribution)
