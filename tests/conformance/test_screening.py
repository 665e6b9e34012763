"""A screened row gives every other row the answers that a dropped one does."""

from dataclasses import replace

import numpy as np

from tests.conformance.cases import each_case, is_regular
from tests.conformance.members import answers, assert_same
from tests.conformance.samples import COBB_DOUGLAS
from tests.conformance.tools import on_rows, tool_answers

#: What counts or draws the rows that were given, and the gradient's rounding error
OF_ALL_ROWS = {"nobs", "model.nobs", "screened", "simulate", "model.screen", "model.score"}


def screened_and_dropped(case):
    """One regressor is 1,000 times too large, in the last row of a long firm."""
    data = case.data.copy()
    data.loc[data.index[data["firm"] == 4][-1], "K"] *= 1000
    formula = case.formula
    if not (case.arrays or case.constraints):
        formula = formula.replace(COBB_DOUGLAS, "log(Y) ~ translog(K, L, center=True)")
    screened = replace(case.on(data), formula=formula).having(screen=True)
    kept = np.ones(len(data), dtype=bool)
    labels = np.arange(len(data)) if case.arrays else data.index
    kept[np.isin(labels, screened.results.screened.index)] = False
    assert not kept[data["K"].argmax()]
    return screened, screened.on(data[kept]).having(screen=False), kept


@each_case(
    lambda case: "groups" in case.options and is_regular(case),
    costly=True,
    also=["screened"],
)
def test_a_screened_row_is_a_dropped_one(case):
    screened, dropped, kept = screened_and_dropped(case)
    align = on_rows(kept, len(kept))
    # With arrays the worst row of an outlier is a position, which dropping moves.
    skip = OF_ALL_ROWS | ({"outliers"} if case.arrays else set())
    assert_same(answers(screened), answers(dropped), align=align, skip=skip)
    assert_same(tool_answers(screened), tool_answers(dropped), align=align)


@each_case(lambda case: case.options.get("screen"))
def test_a_fitted_row_keeps_its_verdict_among_new_rows(case):
    # With one other row of its firm, no test could set it aside again.
    results = case.results
    bad = results.screened.index[0]
    same_firm = case.data.index[case.data["firm"] == case.data.loc[bad, "firm"]]
    good = same_firm.drop(bad)[0]
    pair = results.efficiency(case.data.loc[[good, bad]])
    np.testing.assert_allclose(pair[good], results.efficiency(case.data.loc[[good]]))
