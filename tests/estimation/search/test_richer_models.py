"""Minima that are easy to miss in true effects, mixtures and panels with determinants."""

import numpy as np
import pytest

from benchmarks import waits
from sfmdpd import LatentClassFrontier, PanelFrontier, TrueEffectsFrontier
from sfmdpd.estimation.search.minima import Standing
from sfmdpd.results.frontier import fit_of
from tests.helpers import quietly, reference_data

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [1, 5, 7])
def test_a_firm_far_out_in_mu_does_not_hide_the_minimum_near_the_truth(seed):
    model = waits.with_mu(waits.provinces(8, seed))
    truth = [1, 0.4, 0.5, 0.25, -0.25, 0.15, 0.06, 0.04, 0.6]
    from_truth = quietly(lambda: model.fit(truth, search=False))
    # That minimum may have no noise, and then a regular one is reported in its place.
    met = fit_of(quietly(model.fit)).met
    lowest = met.loss[met.standing < Standing.COLLAPSED].min()
    assert lowest < fit_of(from_truth).met.loss[0] + 1e-5


def test_a_class_without_noise_that_fits_far_better_is_named():
    formula = "log(y1) ~ " + " + ".join(f"log(x{k})" for k in range(1, 7))
    model = LatentClassFrontier.from_formula(
        formula, reference_data("dairy_norway"), alpha=0
    )
    summary = " ".join(str(quietly(model.fit).summary()).split())
    assert "clearly lower on the boundary class2:sigma_v" in summary


def test_a_vast_u_under_determinants_is_named_and_finished():
    data = reference_data("banks00_07")
    model = PanelFrontier.from_formula(
        "log(TC/W2) ~ translog(Y1, Y2, W1/W2)",
        data.join(data.groupby("id")[["ER", "LA"]].transform("mean").add_prefix("mean_")),
        groups="id",
        time="year",
        cost=True,
        alpha=0,
        inefficiency="truncnormal",
        decay="logistic",
        sigma_u_formula="mean_ER",
        sigma_v_formula="mean_LA",
    )
    results = quietly(model.fit)
    assert (results.boundary, results.converged) == ("scaling", True)


def test_no_slope_of_sigma_u_leads_lower_than_the_search():
    model = TrueEffectsFrontier.from_formula(
        "log(q) ~ log(K) + log(L) + log(F) + trend",
        reference_data("utilities_us"),
        groups="firmID",
        sigma_u_formula="log(K/L) + trend",
        alpha=0,
    )
    results, rng = quietly(model.fit), np.random.default_rng(0)
    places = results.params.index.str.startswith("log_sigma2_u")
    design = model._spec.sample.matrices["sigma_u"]
    for _ in range(10):
        start = results.params.copy()
        slopes = rng.normal(0, 1.2, 2) / design[:, 1:].std(axis=0)
        start[places] = [-5 - design[:, 1:].mean(axis=0) @ slopes, *slopes]
        other = quietly(lambda start=start: model.fit(start, search=False))
        assert results.objective < other.objective + 1e-6
