"""A fit is the lowest minimum in sight, and says so if it is not a regular one."""

from dataclasses import replace

import numpy as np
import pytest

from sfmdpd import BoundaryWarning, IdentificationWarning
from tests.conformance.case import scales
from tests.conformance.cases import BY_ID, each_case, is_regular
from tests.conformance.members import Refusal, attempt
from tests.conformance.refusals import as_listed
from tests.conformance.samples import with_error


def assert_no_worse(results, rival):
    assert results.llf >= rival.llf - 1e-6 * max(1, abs(rival.llf))


@each_case()
def test_the_fit_converges_where_expected_and_warns_of_a_boundary(case):
    results, caught = case.results_and_warnings
    assert (results.boundary, results.converged) == (case.boundary, True)
    warned = [each.category for each in caught]
    assert warned.count(BoundaryWarning) == (case.boundary is not None)
    if is_regular(case):
        assert [str(each.message) for each in caught] == []


@each_case(lambda case: case.nests)
def test_a_fit_is_no_worse_than_a_model_that_it_nests(case):
    nested = BY_ID[case.nests].on(case.data, arrays=case.arrays)
    nested = replace(nested, fit_options=case.fit_options).comparable_to(case.results.model)
    assert_no_worse(case.results, nested.results)
    test = as_listed(case, "compare_lr_test", case.results.compare_lr_test, nested.results)
    if not isinstance(test, Refusal):
        assert test.statistic >= 0
        assert 0 <= test.pvalue <= 1


@pytest.mark.parametrize("alpha", [0.1, 0.75])
@each_case(is_regular, costly=True)
def test_a_start_from_another_alpha_finds_nothing_better(case, alpha):
    model = case.results.model
    start = case.fit(model.with_alpha(alpha)).params
    rival = attempt(case, case.fit, model, start_params=np.asarray(start))
    if not isinstance(rival, Refusal):
        assert_no_worse(case.results, rival)


def little_noise(data, rng):
    data = data[:60]
    u = np.abs(rng.normal(0, 0.3, len(data))) * np.exp(0.4 * data["z"])
    return data, rng.normal(0, 0.03, len(data)) - u


def only_noise(data, rng):
    return data, rng.normal(0, 0.2, len(data))


def drifting_firms(data, rng):
    """Firms differ without skew, and converge along a curved path that U can mimic."""
    level = rng.normal(0, 0.3, data["firm"].max() + 1)[data["firm"]]
    drift = level * np.exp(-0.1 * data["t"]) - 0.03 * (data["t"] - data["t"].mean()) ** 2
    return data, drift + rng.normal(0, 0.05, len(data))


def silent_faults(case):
    """Return what is absurd about a fit that claims to be regular."""
    found = attempt(case, lambda: case.fit_aloud(case.build()))
    if isinstance(found, Refusal):
        return []
    results, caught = found
    if results.boundary or not results.converged:
        return [] if caught else ["no warning of a fit that is not regular"]
    least = 1e-3 * np.std(results.resid)
    faults = [f"{name} = {x:.2g}" for name, x in scales(results).items() if x < least]
    if not any(each.category is IdentificationWarning for each in caught):
        scores = attempt(case, results.efficiency)
        # The true mean is above 0.5 in every sample here.
        if not isinstance(scores, Refusal) and np.mean(scores) < 0.06:
            faults.append(f"mean efficiency {np.mean(scores):.2g}")
    return faults


@pytest.mark.parametrize("awkward", [little_noise, only_noise, drifting_firms])
@each_case(is_regular, costly=True)
def test_an_absurd_level_or_a_scale_at_zero_is_never_a_regular_fit(case, awkward):
    faults = {}
    for seed in range(4):
        data, error = awkward(case.data, np.random.default_rng(seed))
        sign = -1 if case.options.get("cost") else 1
        faults[seed] = silent_faults(case.on(with_error(data, sign * error)))
    assert {seed: found for seed, found in faults.items() if found} == {}
