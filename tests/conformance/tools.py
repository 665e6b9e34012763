"""The functions, and the methods with further arguments, that work on a fit's sample."""

import numpy as np

from sfmdpd import compare, metafrontier, select_alpha, similarity
from tests.conformance.members import parts
from tests.conformance.refusals import as_listed


def outputs(case):
    return ["K", "L"] if case.options.get("cost") else None


def typical_elasticities(case):
    places = "mean", "median", "geometric"
    logged = case.arrays or None
    return [case.results.get_elasticities(at, logged=logged) for at in places]


def productivity(case):
    keys = case.data["year"].to_numpy(), case.data["firm"].to_numpy()
    arguments = *keys, outputs(case), case.arrays or None
    by_period = case.results.productivity_change(*arguments, by="period")
    indices = by_period.filter(regex="^(technical|efficiency|scale|total|noise)(_index)?$")
    return {"rows": case.results.productivity_change(*arguments), "periods": indices}


def two_groups(case):
    found = {}
    for method in ("envelope", "stochastic"):
        meta = metafrontier(case.results.model, case.data["village"].to_numpy() % 2, method)
        found[method] = {"params": meta.params, "scores": meta.scores, "means": meta.means}
    return found


def at_another_alpha(case):
    return case.fit(case.results.model.with_alpha(0.1))


def criterion(method):
    def relative_to_the_first(case):
        values = select_alpha(case.results.model, method, [0.1, 0.3]).table.iloc[:, 0]
        return values / values.iloc[0]

    return relative_to_the_first


TOOLS = {
    "mode": lambda case: case.results.efficiency(method="mode"),
    "typical elasticities": typical_elasticities,
    "typical effects": lambda case: case.results.get_margeff("median"),
    "mean prediction": lambda case: case.results.get_prediction(average=True),
    "mean efficiency": lambda case: float(
        case.results.summary().as_text().split("Mean efficiency:")[1].split()[0]
    ),
    "productivity_change": productivity,
    "metafrontier": two_groups,
    "compare": lambda case: (
        compare([case.results, at_another_alpha(case)]).rank_correlations
    ),
    "similarity": lambda case: similarity(case.results, at_another_alpha(case)),
    **{f"select_alpha by {name}": criterion(name) for name in ("cvm", "hscore", "mse")},
}
#: The package's other functions, and why they are not here
NOT_TOOLS = {
    "fit_path": "It returns fits, which the members cover.",
    "mcs_test": "It is random. Its statistic is similarity.",
    "cols_efficiency": "It takes neither weights nor screening.",
    "within_efficiency": "It takes neither weights nor screening.",
}


def tool_answers(case, skip=()):
    """Return every part of every tool's answer, by a path that starts with its name."""
    found = {}
    for name, tool in TOOLS.items():
        if name not in skip:
            found |= parts(as_listed(case, name, tool, case), name)
    return found


def on_rows(rows, count):
    """Return how to line up answers, of which those for `count` rows are cut to some."""

    def align(found, expected):
        both = np.asarray(found), np.asarray(expected)
        if both[0].shape == both[1].shape:
            return both
        return (part[rows] if len(part) == count else part for part in both)

    return align
