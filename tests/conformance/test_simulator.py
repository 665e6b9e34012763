"""The samples that the bootstrap and the tests simulate come from the fitted model."""

import numpy as np

from sfmdpd.estimation.objective.loss import evaluate
from sfmdpd.results.frontier import fit_of
from tests.conformance.cases import each_case, is_regular

SAMPLES = 100


@each_case(is_regular)
def test_the_expected_gradient_is_zero_in_simulated_samples(case):
    fit = fit_of(case.results)
    samples = fit.simulator.samples(fit.spec.problem, SAMPLES, np.random.default_rng(0))
    theta = np.tile(fit.curvature.theta, (SAMPLES, 1))
    gradients = evaluate(samples, theta, np.arange(SAMPLES)).gradient
    errors = gradients.std(axis=0) / np.sqrt(SAMPLES)
    assert (np.abs(gradients.mean(axis=0)) <= 4 * errors + 1e-12).all()
