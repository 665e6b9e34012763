"""One technology has one answer, however its formula is spelt."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ModelWarning

from sfmdpd import Roles
from tests.conformance.cases import each_case, is_regular
from tests.conformance.refusals import has_several_frontiers
from tests.conformance.samples import COBB_DOUGLAS

USUAL = "log(Y) ~ log(K) + log(L) + I(0.5 * log(K)**2) + t"
ROLES = Roles(inputs=["K", "L"], trend="t")
READY_MADE = Roles(inputs=["k", "n"], trend="t", logged=True)
#: The formula, any roles, and the methods' ``logged``
SPELLINGS = {
    "declared": (USUAL, ROLES, None),
    "per worker": ("log(Y/L) ~ log(K/L) + log(L) + I(log(K)**2) + t", None, None),
    "centred": ("log(Y) ~ translog(K, center=True) + log(L) + center(t)", None, None),
    "another name for time": (USUAL.replace("+ t", "+ spell"), None, None),
    "a ready-made square": ("log(Y) ~ log(K) + log(L) + square + t", None, None),
    "ready-made logs": ("y ~ k + n + square + t", None, True),
    "ready-made and declared": ("y ~ k + n + centred + t", READY_MADE, None),
}


def with_columns(data):
    """Add what a file holds, to six decimals."""
    k = np.log(data["K"])
    columns = {"y": np.log(data["Y"]), "k": k, "n": np.log(data["L"]), "square": k**2 / 2}
    columns |= {"centred": (k - 1) ** 2, "spell": data["t"] + 1}
    return data.assign(**pd.DataFrame(columns).round(6), wk=1 + data["count"], wn=2.0)


def economics(case, formula, roles=None, logged=None):
    """Return every answer about the technology, with the variables by position."""
    spelt = case.on(with_columns(case.data), formula=formula).having(roles=roles)
    if hasattr(case.results.model, "reference_scale"):
        spelt = spelt.comparable_to(case.results.model)
    results = spelt.fit(spelt.build())
    capital, labour = results.roles.index[results.roles == "input"].sort_values()
    (trend,) = results.roles.index[results.roles == "trend"]
    order = [capital, labour, trend]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        warnings.simplefilter("ignore", UserWarning)
        table = results.get_elasticities(logged=logged).summary_frame()
        return {
            "table": table.loc[[*order, "returns_to_scale"]],
            "elasticities": results.elasticities(logged=logged)[order],
            "returns": results.returns_to_scale(logged=logged),
            "technical": results.technical_change(logged=logged),
            "regularity": results.regularity(logged),
            "productivity": results.productivity_change("year", "firm", logged=logged),
            "costs": results.cost_efficiency({capital: "wk", labour: "wn"}, logged),
        }


def can_be_respelt(case):
    plain = case.formula == COBB_DOUGLAS and not (case.arrays or case.constraints)
    plain &= not (case.options.get("cost") or case.options.get("instruments"))
    plain &= "selection" not in case.options  # Among scattered rows no trend is guessed.
    return plain and is_regular(case) and not has_several_frontiers(case)


@each_case(can_be_respelt, costly=True)
def test_one_technology_has_one_answer(case):
    expected = economics(case, USUAL)
    for spelling, arguments in SPELLINGS.items():
        for name, found in economics(case, *arguments).items():
            assert_allclose(
                found.astype(float),
                expected[name].astype(float),
                atol=1e-3,
                err_msg=f"{spelling}: {name}",
            )


@pytest.mark.parametrize(
    "terms",
    [
        ("I(t > 1)", "np.where(t > 1, 1, 0)", "I(1.0 * (year > 2002))"),
        ("C(t)", "bs(t, df={last})", "cr(year, df={last}, constraints='center')"),
    ],
)
@each_case(can_be_respelt, costly=True)
def test_one_shift_has_one_answer(case, terms):
    def change(term):
        term = term.format(last=case.data["t"].max())  # A spline is then the same fit.
        spelt = case.on(case.data, formula=f"{COBB_DOUGLAS} + {term}")
        if hasattr(case.results.model, "reference_scale"):
            spelt = spelt.comparable_to(case.results.model)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return spelt.fit(spelt.build()).productivity_change("year", "firm")

    expected = change(terms[0])
    assert expected["technical"].abs().max() > 0
    for term in terms[1:]:
        assert_allclose(change(term), expected, atol=1e-3, err_msg=term)
