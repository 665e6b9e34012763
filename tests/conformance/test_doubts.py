"""A label or a time that a model warns of gets the same warning wherever it is passed."""

import inspect
import re
import warnings
from contextlib import suppress

import numpy as np
import pytest
from matplotlib import pyplot
from statsmodels.tools.sm_exceptions import ValueWarning

import sfmdpd
from sfmdpd import PanelFrontier, fit_path, graphics, metafrontier, within_efficiency
from tests.conformance.cases import each_case, is_regular
from tests.conformance.refusals import has_several_frontiers, is_refused, is_selected
from tests.conformance.samples import COBB_DOUGLAS
from tests.conformance.tools import outputs

#: The arguments through which labels or times arrive
KEYS = {"groups", "time", "by", "clusters", "cov_kwds"}
#: Where such an argument is a choice among words, or the name of a regressor
NO_KEYS = {"efficiency_table", "technical_change"}


def productivity(function):
    return lambda case, groups, time: function(
        case.results, time, groups, outputs(case), case.arrays or None
    )


def clustered(function, cov_type):
    return lambda case, groups, time: function(
        case.results.model, cov_type=cov_type, cov_kwds={"groups": groups}
    )


def fit(model, **keywords):
    return model.fit(**keywords)


def within(case, groups, time):
    return within_efficiency(COBB_DOUGLAS, case.data, groups, time, degree=1)


TAKE_BOTH = {
    "productivity_change": productivity(lambda fit, *rest: fit.productivity_change(*rest)),
    "plot_productivity": productivity(graphics.plot_productivity),
    "within_efficiency": within,
}
TAKE_LABELS = {
    "fit": clustered(fit, "cluster"),
    "fit by the jackknife": clustered(fit, "jackknife"),
    "fit_path": clustered(lambda model, **rest: fit_path(model, [0.3], **rest), "cluster"),
    "metafrontier": lambda case, groups, time: metafrontier(case.results.model, groups),
    "metafrontier with clusters": lambda case, groups, time: metafrontier(
        case.results.model, case.data["village"].to_numpy() % 2, clusters=groups
    ),
}


def first_doubt(function, *args, **kwargs):
    """Return what a call warns of the data, without the name of the column."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", ValueWarning)
        with pytest.raises(ValueWarning) as caught:
            function(*args, **kwargs)
    pyplot.close("all")
    return re.sub(r"^Labels of '\w+'", "Labels", str(caught.value))


def models_doubt(case, groups, time):
    options = {"groups": groups, "time": time, "decay": True}
    return first_doubt(PanelFrontier.from_formula, COBB_DOUGLAS, case.data, **options)


def names_with_a_tab(case):
    names = np.array([f"farm {firm}" for firm in case.data["firm"]], dtype=object)
    names[0] += "\tsold"
    return names


def wrapped_years(case):
    return (case.data["year"].to_numpy() - 3) % 100


def test_every_function_that_takes_labels_or_times_is_asked():
    owners = sfmdpd, graphics, sfmdpd.FrontierResults, sfmdpd.StochasticFrontier
    takers = set()
    for owner in owners:
        for name, function in inspect.getmembers(owner, inspect.isfunction):
            with suppress(ValueError):
                if name[0] != "_" and KEYS & inspect.signature(function).parameters.keys():
                    takers.add(name)
    assert takers - NO_KEYS <= TAKE_BOTH.keys() | TAKE_LABELS.keys()


@each_case(is_regular)
def test_labels_that_look_alike_get_the_model_s_warning(case):
    keys = names_with_a_tab(case), case.data["year"].to_numpy()
    expected = models_doubt(case, *keys)
    for name, call in (TAKE_BOTH | TAKE_LABELS).items():
        if name.startswith("fit") and is_selected(case):
            continue  # Its clusters need labels for the other rows too.
        if name.startswith("meta") and is_refused(case, "metafrontier"):
            continue
        if name.startswith("fit") or not has_several_frontiers(case):
            assert first_doubt(call, case, *keys) == expected, name


@each_case(lambda case: is_regular(case) and not has_several_frontiers(case))
def test_years_that_wrap_get_the_model_s_warning(case):
    keys = case.data["firm"].to_numpy(), wrapped_years(case)
    expected = models_doubt(case, *keys)
    for name, call in TAKE_BOTH.items():
        assert first_doubt(call, case, *keys) == expected, name


@each_case(lambda case: is_regular(case) and "time" in case.options)
def test_every_panel_model_and_its_new_rows_get_those_warnings(case):
    firms, years = case.data["firm"].to_numpy(), case.data["year"].to_numpy()
    misspelt = case.on(case.data.assign(firm=names_with_a_tab(case)))
    expected = models_doubt(case, names_with_a_tab(case), years)
    assert first_doubt(misspelt.build) == expected
    assert first_doubt(case.results.efficiency, misspelt.rows()) == expected
    wrapped = case.on(case.data.assign(year=wrapped_years(case)))
    expected = models_doubt(case, firms, wrapped_years(case))
    assert first_doubt(wrapped.build).replace("(year)", "(time)") == expected
