"""Which cases refuse what. Any other refusal fails, and so does an answer in its place."""

from sfmdpd import (
    LatentClassFrontier,
    NonlinearFrontier,
    TrueEffectsFrontier,
    ZeroInefficiencyFrontier,
)
from tests.conformance.members import Refusal, attempt
from tests.conformance.student import StudentRegression


def always(case):
    return True


def among(*ids):
    return lambda case: case.id in ids


def either(*rules):
    return lambda case: any(rule(case) for rule in rules)


def given_arrays(case):
    return case.arrays


def is_mixture(case):
    return case.model in (LatentClassFrontier, ZeroInefficiencyFrontier)


def has_true_effects(case):
    return case.model is TrueEffectsFrontier


def has_firm_effects(case):
    return has_true_effects(case) or case.options.get("fixed_effects", False)


def has_several_frontiers(case):
    return case.model is LatentClassFrontier


def has_no_likelihood(case):
    return case.options.get("alpha", 0.3) > 0 or "weights" in case.options


def has_no_determinants(case):
    return not case.options.keys() & {
        "sigma_u_formula",
        "mu_formula",
        "sigma_p_formula",
        "scaling_formula",
        "decay",
    }


def has_no_simpler_model(case):
    return is_mixture(case) or case.model is StudentRegression


def has_first_step(case):
    return bool(case.options.keys() & {"instruments", "selection"})


def is_selected(case):
    return "selection" in case.options


def adds_regressors(case):
    return bool(case.options.keys() & {"instruments", "mundlak"})


def lacks(term):
    return lambda case: term not in case.formula.split()


#: By member, tool or picture
REFUSED = {
    **dict.fromkeys(["get_nlfun", "initialize", "model.hessian_factor"], always),
    **dict.fromkeys(
        ["model.information", "model.expandparams", "model.reduceparams"], always
    ),
    **dict.fromkeys(["bsejac", "covjac"], either(has_no_likelihood, has_first_step)),
    **dict.fromkeys(["class_probabilities", "plot_classes"], lambda c: not is_mixture(c)),
    **dict.fromkeys(["elasticities", "get_elasticities"], given_arrays),
    **dict.fromkeys(["get_margeff", "marginal_effects"], has_no_determinants),
    **dict.fromkeys(["f_test", "wald_test", "wald_test_terms"], among("no-noise")),
    **dict.fromkeys(["compare_vuong", "test_distribution"], has_first_step),
    "first_stage": lambda case: not has_first_step(case),
    "test_endogeneity": lambda case: not adds_regressors(case),
    "test_overidentification": lambda case: "+" not in case.options.get("instruments", ""),
    "firm_effects": lambda case: not has_firm_effects(case),
    **dict.fromkeys(
        ["regularity", "returns_to_scale"],
        either(given_arrays, lambda case: case.options.get("cost", False)),
    ),
    "t_test_pairwise": either(given_arrays, has_several_frontiers, lacks("region")),
    "technical_change": either(given_arrays, lacks("t")),
    "test_inefficiency": either(
        is_selected,
        has_firm_effects,
        has_no_simpler_model,
        lambda case: case.constraints is not None or case.monotone,
    ),
    # What tools.py and the other tests ask
    "mode": either(is_mixture, has_true_effects, lambda case: "noise" in case.options),
    "typical effects": has_no_determinants,
    "default test of inefficiency": either(
        has_no_simpler_model,
        among("arrays", "gamma", "panel-cost", "instruments-determinants"),
        is_selected,
    ),
    "plot_influence": either(among("no-noise"), has_first_step),
    "productivity_change": has_several_frontiers,
    "plot_productivity": either(
        has_several_frontiers, given_arrays, lambda case: case.options.get("cost", False)
    ),
    "metafrontier": either(has_several_frontiers, has_first_step, adds_regressors),
    "similarity": lambda case: (
        case.options.get("fixed_effects", False) or case.options.get("effects") == "fixed"
    ),
    "compare_lr_test": lambda case: case.model is NonlinearFrontier,
}


def is_refused(case, name):
    return name in REFUSED and bool(REFUSED[name](case))


def as_listed(case, name, function, *args, **kwargs):
    """Return the function's answer or its refusal, whichever the list expects."""
    found = attempt(case, function, *args, **kwargs)
    assert isinstance(found, Refusal) == is_refused(case, name), f"{name}: {found!r:.300}"
    return found
