"""Messages name the cause, and advise nothing that is already so."""

import re
import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import sfmdpd
from sfmdpd import (
    BoundaryWarning,
    NonlinearFrontier,
    PanelFrontier,
    StochasticFrontier,
    TrueEffectsFrontier,
    graphics,
    metafrontier,
    within_efficiency,
)
from sfmdpd.exceptions import NotNestedError
from sfmdpd.fitting.statsmodels_adapter import specification_of
from tests.conformance.cases import BY_ID, CASES
from tests.conformance.samples import COBB_DOUGLAS, farms
from tests.helpers import quietly

DATA = farms()
PANEL = {"groups": "firm", "time": "year"}


def pooled(formula=COBB_DOUGLAS, data=DATA, **options):
    return StochasticFrontier.from_formula(formula, data, **options)


@pytest.mark.parametrize(
    ("option", "cure"),
    [
        ("alpha", "with_alpha"),
        ("cost", "Pass cost= to from_formula"),
        ("groups", "cov_kwds="),
        ("weights", "option of the model"),
        ("exog_mu", "to the constructor"),
    ],
)
def test_fit_says_where_a_model_s_option_belongs(option, cure):
    with pytest.raises(TypeError, match=cure):
        pooled().fit(**{option: 0})
    with pytest.raises(TypeError, match=cure):
        pooled().fit_constrained("log(K) = 1", **{option: 0})


@pytest.mark.parametrize("name", [n for n in sfmdpd.__all__ if n.endswith("Frontier")])
def test_a_constructor_names_from_formula(name):
    model = getattr(sfmdpd, name)
    with pytest.raises(TypeError, match=f"{name}.from_formula"):
        model(formula=COBB_DOUGLAS, data=DATA)
    with pytest.raises(TypeError, match=f"{name}.from_formula"):
        model(COBB_DOUGLAS, DATA, groups="firm")


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("-log(K) ~ log(L)", r"I\(-log\(x\)\)"),
        ("log(Y) ~ -log(K)", r"I\(-log\(x\)\)"),
        ("Y = K", "with ~"),
        ("log(Y) = log(K) + log(L)", "with ~"),
        ("Y ~ .", "List the terms"),
        ("log(Y) ~ . - firm", "List the terms"),
        ("log(Y) ~ log(K", "parentheses"),
        ("log(Y) ~ 2*log(K)", r"I\(2 \* x\)"),
        ("log(Y) ~ log(K) +", "Cannot read"),
        ("log(Y) ~ farm size", "Q"),
        ("log(Y) ~ log(cost$)", "Q"),
        ("log(Y) ~ 2nd", "Q"),
        ("yield ~ K", "Q"),
    ],
)
def test_a_slip_in_a_formula_gets_its_own_cure(formula, cure):
    with pytest.raises(ValueError, match=cure) as caught:
        pooled(formula)
    assert ("my name" in str(caught.value)) == (cure == "Q")


def test_only_nested_fits_are_told_to_swap():
    half, exponential = pooled().fit(), pooled(inefficiency="exponential").fit()
    larger = pooled(f"{COBB_DOUGLAS} + z + w").fit()
    other = pooled(f"{COBB_DOUGLAS} + t").fit()
    for first, second in (half, exponential), (exponential, larger), (other, larger):
        with pytest.raises(NotNestedError) as caught:
            first.compare_lr_test(second)
        assert "smaller" not in str(caught.value)
    with pytest.raises(ValueError, match=r"larger.compare_lr_test\(smaller\)"):
        half.compare_lr_test(larger)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.id)
def test_no_advice_is_already_so(case):
    spec, options = specification_of(case.build()), case.options
    advice = " ".join([spec.commentary.level_advice(), *spec.commentary.misfit_cures()])
    if "decay" in options or case.model is TrueEffectsFrontier:
        assert "decay" not in advice
    if "inefficiency" not in options:
        assert "half normal" not in advice
    if options.get("screen"):
        assert "screen" not in advice
    if "t" in case.formula.split():
        assert "trend" not in advice


def test_true_fixed_effects_are_not_told_to_be_so():
    with pytest.raises(ValueError, match=r"Leave those terms out\.$"):
        TrueEffectsFrontier.from_formula(
            f"{COBB_DOUGLAS} + C(firm)", DATA, effects="fixed", **PANEL
        )


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_scores_of_a_response_in_levels_come_with_a_warning(unit):
    data, formula = DATA.assign(Y=unit * DATA["Y"]), "Y ~ log(K) + log(L)"
    with pytest.warns(BoundaryWarning, match=r"^The response Y seems .* Fit log\(Y\)"):
        results = pooled(formula, data, alpha=0).fit()
    assert "cost=True" not in results.summary().as_text()
    for scores in (results.efficiency, results.expected_efficiency):
        with pytest.warns(ValueWarning, match="seems to be in levels"):
            scores()
    with pytest.warns(ValueWarning, match="seems to be in levels"):
        within_efficiency(formula, data, "firm")


def test_logs_are_mentioned_before_cost():
    with pytest.warns(ValueWarning, match=r"Fit log\(Y / L\)"):
        quietly(pooled("I(Y / L) ~ I(K / L)").fit).efficiency()
    with pytest.warns(BoundaryWarning, match=r"y is in natural logs\. Try cost=True"):
        pooled("y ~ log(K) + log(L)", DATA.assign(y=-np.log(DATA["Y"]))).fit()


def test_a_column_of_logs_is_not_taken_for_levels():
    data = DATA.assign(y=np.log(DATA["Y"]) + 20)
    assert_allclose(
        pooled("y ~ log(K) + log(L)", data).fit().efficiency(),
        pooled().fit().efficiency(),
        rtol=1e-6,
    )


def is_said_to_be_uneven(data):
    model = TrueEffectsFrontier.from_formula(
        COBB_DOUGLAS, data, inefficiency="exponential", alpha=0, **PANEL
    )
    return bool(re.search(r"noise is\s+uneven", quietly(model.fit).summary().as_text()))


def test_an_exponential_s_long_tail_is_not_uneven_noise():
    options = {"u": "exponential", "sigma_w": 0.3, "sigma_v": 0.1}
    assert not any(is_said_to_be_uneven(farms(80, 8, seed, **options)) for seed in range(3))
    data = farms(80, 8, **options)
    noise = np.random.default_rng(0).normal(size=len(data)) * (data["firm"] % 3 == 0)
    assert is_said_to_be_uneven(data.assign(Y=data["Y"] * np.exp(1.5 * noise)))


def test_true_fixed_effects_have_a_quantile_plot_of_their_spreads():
    figure = graphics.plot_residuals(BY_ID["true-fixed"].results)
    expected, found = figure.axes[1].lines[0].get_data()
    pyplot.close(figure)
    assert len(found) == 30
    assert np.corrcoef(expected, found)[0, 1] > 0.95


@pytest.mark.parametrize("name", ["latent", "latent-logit", "zero-logit"])
def test_prior_probabilities_need_only_their_determinants(name):
    case = BY_ID[name]
    found = case.results.class_probabilities(case.data[["z"]][:5], prior=True)
    assert found.equals(case.results.class_probabilities(prior=True)[:5])


@pytest.mark.parametrize("seed", range(4))
def test_a_nonlinear_envelope_does_not_depend_on_the_units(seed):
    data = farms(30, 4, seed, sigma_u=0.2, sigma_v=0.1)
    found = []
    for unit in (1e-9, 1e6):
        output = unit * (5 * data["K"] ** 0.3 + np.log(data["Y"] / data["K"] ** 0.6))
        model = NonlinearFrontier.from_formula(
            "y ~ a * K**b + c * log(L)",
            data.assign(y=output),
            start={"a": 5 * unit, "b": 0.3, "c": 0.4 * unit},
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            meta = metafrontier(model, data["firm"] % 2, "envelope")
        found.append((meta.params / [unit, 1, unit], meta.binding))
    assert_allclose(found[0][0], found[1][0], rtol=1e-5)
    assert found[0][1].equals(found[1][1])


def test_a_panel_s_formula_options_name_their_arrays():
    with pytest.raises(TypeError, match="With arrays use exog_scaling"):
        PanelFrontier(DATA["Y"], DATA[["K"]], DATA["firm"], scaling_formula="z")
