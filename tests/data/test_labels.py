"""Labels and times that are read after a fit: from the right rows, and checked."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd import LatentClassFrontier, PanelFrontier, StochasticFrontier, metafrontier
from sfmdpd.data.periods import Clock
from sfmdpd.data.portable import rebuild
from tests.conformance.samples import COBB_DOUGLAS, farms
from tests.helpers import quietly

DATA = farms(60)
FIRMS = farms(60, lasting=True)
TREND = f"{COBB_DOUGLAS} + t"
in_place = pytest.mark.filterwarnings("ignore:The inplace keyword")


def pooled(data=DATA, formula=COBB_DOUGLAS, **options):
    return StochasticFrontier.from_formula(formula, data, **options)


def panel(data=FIRMS, **options):
    options = {"groups": "firm", "time": "year"} | options
    return PanelFrontier.from_formula(COBB_DOUGLAS, data, **options)


def slipped(data, column, value, row=0):
    return data.assign(**{column: data[column].mask(data.index == data.index[row], value)})


def gap_ratios(model, by):
    return quietly(metafrontier, model, by, "envelope").scores["gap_ratio"]


@pytest.mark.parametrize("dtype", [object, "string", "category", "large_string[pyarrow]"])
@pytest.mark.parametrize(
    "slip", ["North", "north ", "nor\nth", "north_x000D_", "north\tnew", "see note\nnorth"]
)
def test_a_category_that_looks_like_another_is_named(slip, dtype):
    data = slipped(DATA, "region", slip).astype({"region": dtype})
    with pytest.warns(ValueWarning, match="Labels of 'region'") as caught:
        LatentClassFrontier.from_formula(COBB_DOUGLAS, data, class_formula="region")
    assert repr(slip) in str(caught[0].message)
    assert caught[0].filename == __file__
    with pytest.warns(ValueWarning, match="Labels of 'region'"):
        pooled(data).fit(cov_type="cluster", cov_kwds={"groups": "region"})


@pytest.mark.parametrize("term", ["region", "C(region)"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("blank", [" ", "", "\t", "."])
def test_a_blank_category_is_missing(blank, dtype, term):
    data = slipped(DATA, "region", blank).astype({"region": dtype})
    model, expected = (pooled(d, f"{COBB_DOUGLAS} + {term}") for d in (data, DATA[1:]))
    assert model.exog_names == expected.exog_names
    assert_allclose(model.exog, expected.exog)


def test_a_blank_that_the_formula_spells_out_is_meant():
    data = DATA.assign(note=np.where(DATA["z"] > 0, "", "leased"))
    model = pooled(data, f"{COBB_DOUGLAS} + I(note == '')")
    assert_allclose(model.exog[:, 1], DATA["z"] > 0)


def test_a_blank_cluster_is_refused():
    with pytest.raises(ValueError, match=r"groups is missing in 1 row \(index row0\)"):
        pooled(slipped(DATA, "region", " ")).fit(
            cov_type="cluster", cov_kwds={"groups": "region"}
        )


def test_a_group_that_is_misspelt_in_one_row_shows_both_labels():
    model = panel(slipped(FIRMS, "region", "nrth"))
    shown = "firm 0 .* 'north' in 3 and 'nrth' in 1 of its rows"
    with pytest.raises(ValueError, match=f"{shown}.*correct the label"):
        metafrontier(model, "region")
    with pytest.raises(ValueError, match=shown):
        model.fit(cov_type="cluster", cov_kwds={"groups": "region"})
    with pytest.raises(ValueError, match="Did you mean 'north'"):
        metafrontier(pooled(slipped(DATA, "region", "nrth")), "region")


@pytest.mark.parametrize("cov_type", ["cluster", "jackknife"])
@pytest.mark.parametrize("build", [pooled, panel])
def test_clusters_go_by_name(build, cov_type):
    data = slipped(FIRMS, "K", np.nan)
    by_name, by_value = (
        build(data).fit(cov_type=cov_type, cov_kwds={"groups": groups})
        for groups in ("village", data["village"])
    )
    assert_allclose(by_name.bse, by_value.bse)


@pytest.mark.parametrize("formula", [COBB_DOUGLAS, f"{COBB_DOUGLAS} + count"])
@pytest.mark.parametrize("name", ["count", "added"])
@in_place
def test_a_column_is_read_as_it_is_now(name, formula):
    data = slipped(DATA, "K", np.nan)
    model = pooled(data, formula)
    data[name] = data["village"] % 2
    expected = gap_ratios(model, data[name].to_numpy())
    assert gap_ratios(model, name).equals(expected)
    data.dropna(inplace=True)
    data.sort_values("z", inplace=True)
    assert gap_ratios(model, name).equals(expected)


@in_place
def test_rows_that_cannot_be_found_again_are_refused():
    data = DATA.reset_index(drop=True)
    model = pooled(data)
    data.sort_values("z", inplace=True, ignore_index=True)
    with pytest.raises(ValueError, match="changed since the model was made"):
        metafrontier(model, "region")
    with pytest.raises(ValueError, match=r"in a copy of it\? Pass the values"):
        metafrontier(model, "other")


def test_time_may_be_the_first_level_of_the_index():
    data = FIRMS.set_index(["year", "firm"])
    expected = pooled(FIRMS, TREND).fit().productivity_change("year", "firm")
    results = pooled(data, TREND).fit()
    for time in ("year", "t"):
        assert_allclose(results.productivity_change(time), expected)
    fitted = quietly(panel(data, groups=None, decay=True).fit)
    assert_allclose(fitted.params, quietly(panel(decay=True).fit).params)
    assert_allclose(fitted.efficiency(data), fitted.efficiency())
    with pytest.raises(ValueError, match="say the same of every row"):
        panel(groups="year")


@pytest.mark.parametrize("periods", [2, 4])
def test_a_trend_whose_years_wrap_is_named(periods):
    data = DATA[DATA["t"] < periods].assign(year=lambda d: (d["t"] + 99) % 100)
    with pytest.warns(ValueWarning, match=r"time \(year\) jumps from . to 99"):
        pooled(data, f"{COBB_DOUGLAS} + year")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("H", "h"),
        ("T", "min"),
        ("15T", "15min"),
        ("S", "s"),
        ("L", "ms"),
        ("A-SEP", "Y-SEP"),
    ],
)
def test_periods_saved_by_any_pandas_open(old, new):
    periods = pd.Series(rebuild("periods", np.array([23, 24]), old))
    assert periods.equals(pd.Series(rebuild("periods", np.array([23, 24]), new)))
    assert periods.equals(pickle.loads(pickle.dumps(periods)))
    saved_clock = Clock(f"periods of {old.lstrip('15')[0]}")
    assert saved_clock.read(periods).tolist() == [23, 24]
