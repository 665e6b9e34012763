"""What screened rows and sampling weights do, and do not do, to the tools after a fit."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import linprog
from statsmodels.tools.sm_exceptions import ModelWarning, SpecificationWarning

from sfmdpd import (
    PanelFrontier,
    StochasticFrontier,
    TrueEffectsFrontier,
    compare,
    metafrontier,
    select_alpha,
    similarity,
)
from sfmdpd.families.firms.patterns import Patterns
from sfmdpd.results.frontier import fit_of
from sfmdpd.tuning.criteria import cramer_von_mises, mean_squared_errors
from tests.conformance.cases import BY_ID
from tests.conformance.samples import COBB_DOUGLAS, farms
from tests.conformance.test_weights import weighted_and_repeated
from tests.helpers import quietly

DATA = farms()
FIRMS = farms(lasting=True, eta=0.15, sigma_v=0.1)
PANEL = {"groups": "firm", "time": "year"}


def pooled(data=DATA, formula=COBB_DOUGLAS, **options):
    return StochasticFrontier.from_formula(formula, data, **options)


def panel(data=FIRMS, formula=COBB_DOUGLAS, **options):
    return PanelFrontier.from_formula(formula, data, **PANEL, **options)


def test_the_criteria_count_the_rows_that_screening_keeps():
    results = BY_ID["screened"].having(alpha=0).results
    rows, size = len(results.resid) - len(results.screened), len(results.params)
    assert rows < results.nobs
    assert results.df_resid == results.model.df_resid == rows - size
    assert_allclose(results.bic, -2 * results.llf + size * np.log(rows))


def test_terms_are_centred_and_standardised_under_the_weights():
    formula = "log(Y) ~ translog(K, center=True) + standardize(L)"
    results = pooled(formula=formula, weights="count").fit()
    copies = DATA.loc[DATA.index.repeat(DATA["count"])]
    logs = np.log(DATA["K"]) - np.log(copies["K"]).mean()
    standard = (DATA["L"] - copies["L"].mean()) / copies["L"].std(ddof=0)
    assert_allclose(results.model.exog[:, 1:], np.c_[logs, logs**2 / 2, standard])
    fitted = results.fittedvalues
    results.remove_data()
    assert_allclose(results.predict(DATA[:3]), fitted[:3])


def test_the_cvm_distance_is_that_of_repeated_rows():
    weighted, repeated = weighted_and_repeated(BY_ID["halfnormal"])
    uniforms = fit_of(repeated.results).rows.uniforms()
    expected = stats.cramervonmises(uniforms, "uniform").statistic / len(uniforms)
    fit = fit_of(weighted.results)
    assert_allclose(cramer_von_mises(fit, fit) / len(DATA), expected, rtol=1e-5)


def test_an_outlier_s_sampling_weight_counts_in_the_tail_rule():
    data = DATA.assign(Y=DATA["Y"].mask(DATA.index == "row3", 10 * DATA["Y"]))
    weights = np.where(DATA.index == "row3", 3.0, 1.0)
    choice = select_alpha(pooled(data, weights=weights), alphas=[0.3])
    expected = (choice.results.density_weights * weights / weights.mean())["row3"]
    assert_allclose(choice.table.loc[0.3, "flagged_weight"], expected)


def test_weighted_fits_compare_by_the_criterion_that_allows_for_weights():
    formulas = COBB_DOUGLAS, f"{COBB_DOUGLAS} + w"
    fits = [pooled(formula=f, weights="count", alpha=0).fit() for f in formulas]
    table = compare(fits)
    assert table.criteria.index.tolist() == ["DPD criterion"]
    assert_allclose(table.criteria.iloc[0], [fit.dpd_ic for fit in fits])
    copies = (fit.efficiency().repeat(DATA["count"]) for fit in fits)
    assert_allclose(table.rank_correlations.iloc[0, 1], stats.spearmanr(*copies)[0])


def test_a_fit_that_does_not_compare_leaves_the_others_their_criteria():
    options = {"alpha": 0, "decay": True}
    fits = {
        "fixed": quietly(panel(fixed_effects=True, **options).fit),
        "plain": panel(alpha=0).fit(),
        "decay": panel(**options).fit(),
    }
    table = compare(fits)
    assert_allclose(
        table.criteria.loc["AIC"], [np.nan, fits["plain"].aic, fits["decay"].aic]
    )
    assert "No criterion is shown for fixed" in table.summary().as_text()
    larger = panel(formula=f"{COBB_DOUGLAS} + w", fixed_effects=True, **options)
    criteria = compare(fits | {"more": quietly(larger.fit)}).criteria
    assert criteria.notna().sum(axis=1).tolist() == [2] * 6
    assert criteria.loc["AIC of plain, decay", "plain"] == fits["plain"].aic


@pytest.mark.parametrize("ragged", [False, True])
def test_weighted_true_effects_are_tested_against_the_pooled_fit(ragged):
    data = farms(30, 6, sigma_w=0.15, ragged=ragged)
    options = {"alpha": 0, "weights": "count"}
    free = TrueEffectsFrontier.from_formula(COBB_DOUGLAS, data, **PANEL, **options).fit()
    restricted = pooled(data, **options).fit()
    # The rows' weights have a mean of 1 in one fit, and the firms' in the other.
    rescale = data["count"].mean() / data.groupby("firm")["count"].first().mean()
    test = quietly(free.compare_lr_test, restricted)
    assert_allclose(test.statistic, 2 * (free.llf - rescale * restricted.llf), rtol=1e-5)
    assert test.df == 1
    assert test.pvalue < 0.05


def test_the_weighted_test_for_inefficiency_has_kish_s_correction():
    results = pooled(weights="count", alpha=0).fit()
    normal = quietly(pooled(weights="count", alpha=0, cost=True).fit)
    assert normal.boundary == "sigma_u"
    design_effect = np.mean(results.model.sampling_weights**2)
    expected = 2 * (results.llf - normal.llf) / design_effect
    assert_allclose(results.test_inefficiency("lr").statistic, expected, rtol=1e-5)


@pytest.mark.parametrize("code", [999, 9999])
def test_one_vast_weight_is_named_as_the_cause(code):
    weights = np.where(FIRMS["firm"] == 7, code, 10 + FIRMS["firm"] % 14)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = panel(weights=weights).fit()
    assert caught[0].category is SpecificationWarning
    assert re.search("sampling weights leave .* firm 7 alone", str(caught[0].message))
    both = results.model.sampling_weights * results.density_weights
    assert_allclose(results.effective_ngroups, both.sum() ** 2 / (both**2).sum())
    text = " ".join(results.summary().as_text().split())
    assert f"Effective firms: {results.effective_ngroups:.1f}" in text
    assert "cost=True" not in text


def test_a_survey_s_uneven_weights_are_no_misfit():
    weights = np.random.default_rng(1).lognormal(0, 1, 100)
    data = farms(100, lasting=True)
    case = BY_ID["panel"].on(data.assign(count=weights[data["firm"]]))
    results, caught = case.having(weights="count").results_and_warnings
    assert results.effective_ngroups < 50
    assert not caught


def test_period_effects_are_taken_at_both_rows_inputs():
    results = pooled(formula="log(Y) ~ C(year) * log(K) + log(L)").fit()
    before, after = DATA.iloc[[0]], DATA.iloc[[1]]
    shifts = [
        results.predict(row.assign(year=2002)) - results.predict(row.assign(year=2001))
        for row in (before, after)
    ]
    found = results.productivity_change("year", "firm").loc["row1", "technical"]
    assert abs(shifts[0].item() - shifts[1].item()) > 1e-3
    assert_allclose(found, np.mean(shifts))


def test_a_screened_row_sets_no_last_period_box_rank_or_count():
    """It is alone in its year, and far below the rest."""
    late = FIRMS.iloc[[3]].rename({"row3": "late"}).assign(year=2005, Y=1e-4)
    options = {"formula": f"{COBB_DOUGLAS} + t", "decay": True}
    models = (
        panel(pd.concat([FIRMS, late]), screen=True, **options),
        panel(FIRMS, **options),
    )
    answers = []
    for model in models:
        pair = model.fit(), model.with_alpha(1).fit()
        meta = quietly(metafrontier, model, "region", "envelope")
        answers.append(
            [
                *pair[0].params,
                similarity(*pair),
                compare(pair).rank_correlations.iloc[0, 1],
                *(group.df_resid for group in meta.groups.values()),
            ]
        )
    assert models[0].fit().screened.index.tolist() == ["late"]
    assert_allclose(*answers, rtol=1e-6)


def test_ranks_are_compared_over_the_rows_that_both_fits_keep():
    screened = BY_ID["screened"]
    fits = screened.having(screen=False).results, screened.results
    scores = (fit.efficiency().drop(fits[1].screened.index) for fit in fits)
    assert_allclose(compare(fits).rank_correlations.iloc[0, 1], stats.spearmanr(*scores)[0])


def test_a_screened_row_s_returns_to_scale_raise_no_doubt():
    data = FIRMS.assign(K=FIRMS["K"].mask(FIRMS.index == "row5", 1e-9))
    data["Y"] *= np.exp(0.05 * np.log(FIRMS["K"]) ** 2)
    results = panel(data, "log(Y) ~ translog(K, L) + t", screen=True, decay=True).fit()
    assert results.returns_to_scale()["row5"] < 0
    change = quietly(results.productivity_change, "year")
    assert change.loc["row5"].isna().all()


def test_the_envelope_is_lowest_where_the_weight_is():
    # Four frontiers cross, so that the lowest plane over them depends on where it is taken.
    group = DATA["firm"] % 4
    data = DATA.assign(Y=DATA["Y"] * DATA["K"] ** (group % 2) * DATA["L"] ** (group // 2))
    for heavy in (data["K"] > 2, data["K"] < 0.5, data["L"] > 2, data["L"] < 0.5):
        model = pooled(data, weights=np.where(heavy, 8, 1), alpha=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # of such small groups
            meta = metafrontier(model, group, "envelope")
        fitted = pd.concat([group.fittedvalues for group in meta.groups.values()])
        mean = np.average(model.exog, axis=0, weights=model.sampling_weights)
        best = linprog(mean, -model.exog, -fitted[data.index], bounds=(None, None))
        assert_allclose(meta.params, best.x, atol=1e-7)


def test_a_change_by_period_has_the_weight_of_its_later_row():
    weights = pd.Series(np.random.default_rng(0).uniform(1, 5, len(DATA)), DATA.index)
    results = pooled(formula=f"{COBB_DOUGLAS} + t", weights=weights).fit()
    later = DATA["year"] == 2002
    rows = results.productivity_change("year", "firm")["total"][later]
    periods = results.productivity_change("year", "firm", by="period")["total"]
    assert_allclose(periods[2002], np.average(rows, weights=weights[later]))


def test_the_mse_rule_weights_the_distance_from_the_pilot():
    distances = []
    uneven = BY_ID["halfnormal"].on(DATA.assign(count=np.where(DATA["K"] > 2, 5, 1)))
    for case in weighted_and_repeated(uneven):
        fits = [fit_of(case.fit(case.results.model.with_alpha(a))) for a in (0.1, 0.3)]
        distances.append(mean_squared_errors(fits, fits[1]))
    assert_allclose(*distances, rtol=1e-3)


def test_the_classes_shares_are_weighted():
    results = BY_ID["zero-logit"].results
    prior = results.class_probabilities(prior=True)
    expected = np.average(prior, axis=0, weights=results.model.sampling_weights)
    assert_allclose(results.variance_params["estimate"], expected)


def test_the_share_that_fits_is_that_of_repeated_firms():
    weighted, repeated = weighted_and_repeated(BY_ID["panel"])
    expected = repeated.results.effective_ngroups / repeated.results.ngroups
    assert_allclose(fit_of(weighted.results).rows.share_fitted, expected, rtol=1e-5)


def test_a_row_that_is_set_aside_does_not_shift_its_firm_s_median():
    rng = np.random.default_rng(0)
    codes = np.arange(60).repeat(5)
    resid = rng.normal(size=300) * rng.lognormal(0, 0.7, 60)[codes]
    kept = np.arange(300) % 5 > 0
    resid[~kept] = 50.0
    ones = np.ones(300)
    screened = Patterns(resid, [ones], codes, kept)
    dropped = Patterns(resid[kept], [ones[kept]], codes[kept], kept[kept])
    assert_allclose(screened.moderation, dropped.moderation)


def test_expected_efficiency_allows_for_persistent_inefficiency():
    results = BY_ID["four-components"].results
    scales = results.params[["sigma_u", "sigma_p"]]
    expected = np.prod(2 * np.exp(scales**2 / 2) * stats.norm.sf(scales))
    assert_allclose(results.expected_efficiency(), expected, rtol=1e-6)
