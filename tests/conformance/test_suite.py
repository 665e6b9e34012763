"""The suite leaves out no model or method, and takes no accident for a refusal."""

import inspect

import numpy as np
import pytest
from statsmodels.base.model import GenericLikelihoodModel

import sfmdpd
from tests.conformance.cases import BY_ID, CASES
from tests.conformance.members import Refusal, answers, assert_same, attempt
from tests.conformance.tools import NOT_TOOLS, TOOLS

CASE = BY_ID["halfnormal"]


def test_every_public_model_has_a_case():
    public = [getattr(sfmdpd, name) for name in sfmdpd.__all__]
    classes = [each for each in public if isinstance(each, type)]
    models = {each for each in classes if issubclass(each, GenericLikelihoodModel)}
    assert models <= {case.model for case in CASES}
    assert len(BY_ID) == len(CASES)


def test_every_public_function_is_asked_as_a_tool():
    functions = {n for n in sfmdpd.__all__ if inspect.isfunction(getattr(sfmdpd, n))}
    assert functions <= {name.split()[0] for name in TOOLS} | NOT_TOOLS.keys()


def test_a_new_method_is_asked_or_fails_until_it_has_arguments(monkeypatch):
    monkeypatch.setattr(sfmdpd.FrontierResults, "new", lambda self: 7, raising=False)
    assert answers(CASE, names={"new"}) == {"new": 7}
    monkeypatch.setattr(sfmdpd.FrontierResults, "new", lambda self, time: 7)
    with pytest.raises(AssertionError, match="Give new its arguments"):
        answers(CASE, names={"new"})


def test_another_library_s_error_is_no_refusal():
    assert isinstance(attempt(CASE, CASE.results.firm_effects), Refusal)
    with pytest.raises(ValueError, match="broadcast"):
        attempt(CASE, CASE.results.delta_method, lambda p: np.ones(2) + np.ones(3))


@pytest.mark.parametrize("found", [np.array([1.01]), np.array([np.nan]), Refusal("No.")])
def test_another_answer_is_noticed(found):
    with pytest.raises(AssertionError, match="llf"):
        assert_same({"llf": found}, {"llf": np.array([1.0])})
