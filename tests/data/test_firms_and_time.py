"""A panel's index, firms and time are read as meant, or the cause is named."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd import PanelFrontier, StochasticFrontier
from sfmdpd.data.portable import rebuild
from tests.helpers import PANEL, panel, quietly

DATA = panel(eta=0.1).assign(year=lambda d: d["t"] + 92).drop(columns="t")
INDEXED = DATA.set_index(["firm", "year"])
NAMED = DATA.assign(firm=DATA["firm"].map("Farm {}".format))
UNEVEN = DATA[DATA["year"].isin([93, 94, 98])]
DATES = pd.to_datetime((DATA["year"] + 1900).astype(str))
FROM_INDEX = {"groups": None, "time": None}


def build(data=DATA, formula=PANEL, **options):
    options = {"groups": "firm", "time": "year", "decay": True} | options
    return PanelFrontier.from_formula(formula, data, **options)


def column(term, data):
    names = {"pd": pd, "whole": lambda: DATA["z"]}
    return StochasticFrontier.from_formula(f"y ~ x2 + {term}", data, eval_env=names).exog


def through_stata(labels):
    UNEVEN.to_stata(file := io.BytesIO(), value_labels={"year": labels}, write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def test_terms_see_the_index():
    data = INDEXED.sample(frac=1, random_state=0)
    data.iloc[3, data.columns.get_loc("y")] = np.nan
    used = data.dropna().reset_index()
    means = used.groupby("firm")["x1"].transform("mean")
    assert_allclose(column("x1.groupby(level=0).transform('mean')", data)[:, 2], means)
    assert_allclose(column("pd.Series(x1.to_numpy())", data)[:, 2], used["x1"])
    assert_allclose(column("C(pd.Series(x1.to_numpy() > 0))", data)[:, 1], used["x1"] > 0)


def test_a_series_is_aligned_by_its_labels():
    data = DATA[100:].sample(frac=1, random_state=0)
    assert_allclose(column("I(x1 * whole())", data)[:, 2], data["x1"] * data["z"])
    with pytest.raises(ValueError, match="rows may not match"):
        column("I(x1 * whole())", DATA[::-1])


def test_a_term_that_reads_the_index_is_not_moved_without_it():
    formula = "y ~ x1 + I(x2 * x2.index.to_numpy())"
    results = quietly(StochasticFrontier.from_formula(formula, DATA[::-1]).fit)
    with pytest.raises(ValueError, match="on their index"):
        results.elasticities(logged=True)


@pytest.mark.parametrize("data", [DATA, INDEXED, DATA.assign(time=DATA["year"], groups=0)])
@pytest.mark.parametrize("role", ["time", "groups"])
def test_keys_given_as_arrays_are_not_read_from_the_frame(data, role):
    source = {"time": "year", "groups": "firm"}[role]
    values = DATA[source] * 2 + (DATA["year"] > 95) * (role == "groups")
    results = build(data, **{role: values.set_axis(data.index)}).fit()
    results = pickle.loads(pickle.dumps(results))
    name = f"given_{role}" if role in data else role
    with pytest.raises(ValueError, match=f"named '{name}'"):
        results.efficiency(data)
    found = results.efficiency(data.assign(**{name: values.to_numpy()}))
    assert_allclose(found, results.efficiency())


def test_arrays_that_equal_the_frames_columns_are_read_from_it():
    results = build(groups=DATA["firm"], time=DATA["year"]).fit()
    assert_allclose(results.efficiency(DATA), results.efficiency())
    data = DATA.assign(one=1.0)
    blocks = data["y"], data[["one", "x1", "x2"]], data["firm"]
    same = PanelFrontier(*blocks, data["year"], decay=True).fit()
    assert_allclose(same.efficiency(data), results.efficiency())
    with pytest.raises(ValueError, match="differ from the arrays"):
        PanelFrontier(*blocks, data["year"] - 93, decay=True).fit().efficiency(data)


@pytest.mark.parametrize(
    ("years", "jump"),
    [
        (DATA["year"].mask(DATA.index == 5, 9999), "98 to 9999"),
        (DATA["year"].mask(DATA.index == 5, -999), "-999 to 93"),
        ((DATA["year"] + 1904).mask(DATA.index == 5, 20021), "2002 to 20021"),
        ((DATA["year"] + 4) % 100, "2 to 97"),
        (DATA["year"] // 4 * 100 + DATA["year"] % 4, "2303 to 2400"),
        (DATES.mask(DATA.index == 5, pd.Timestamp("1900-01-01")), "1900-01-01"),
    ],
)
def test_a_jump_in_time_is_named(years, jump):
    with pytest.warns(ValueWarning, match=f"jumps from {jump}"):
        build(DATA.assign(year=years))
    with pytest.warns(ValueWarning, match=f"jumps from {jump}"):
        build(DATA.assign(year=years), decay=False)


@pytest.mark.parametrize(
    "data",
    [
        UNEVEN.assign(year=pd.Categorical(UNEVEN["year"], ordered=True)),
        UNEVEN.assign(year=pd.Categorical(DATES[UNEVEN.index], ordered=True)),
        through_stata({year: f"19{year}" for year in (93, 94, 98)}),
        UNEVEN.assign(year=DATES.astype("date32[pyarrow]")),
        UNEVEN.assign(year=DATES.astype("timestamp[us][pyarrow]")),
    ],
)
def test_uneven_years_count_as_they_are(data):
    results, expected = build(data).fit(), build(UNEVEN).fit()
    assert_allclose(results.params, expected.params, rtol=1e-7)
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.efficiency(data[:3]), expected.efficiency()[:3])


def test_wrapped_years_in_the_right_order_count_by_it():
    years = pd.Categorical((DATA["year"] + 4) % 100, [97, 98, 99, 0, 1, 2], ordered=True)
    assert_allclose(build(DATA.assign(year=years)).fit().params, build().fit().params)


@pytest.mark.parametrize("labels", [{93: "base"}, {y: f"FY {y}" for y in (93, 94, 98)}])
def test_labels_that_hide_the_years_are_named(labels):
    with pytest.warns(ValueWarning, match="convert_categoricals=False"):
        build(through_stata(labels))


@pytest.mark.parametrize("frequency", ["A-DEC", "Y-DEC"])
def test_years_saved_by_any_pandas_open(frequency):
    assert rebuild("periods", np.array([23]), frequency)[0] == pd.Period("1993", "Y")


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("blank", ["", " ", "\xa0", "&nbsp;", "."])
def test_a_blank_firm_is_missing(blank, dtype):
    firms = NAMED["firm"].mask(DATA.index.isin([0, 7]), blank).astype(dtype)
    model = build(NAMED.assign(firm=firms))
    assert (model.ngroups, model.nobs) == (60, len(DATA) - 2)


def test_an_html_entity_in_a_name_is_pointed_out():
    with pytest.warns(ValueWarning, match="'Farm 0' and 'Farm&nbsp;0'"):
        build(NAMED.assign(firm=NAMED["firm"].mask(DATA.index == 0, "Farm&nbsp;0")))


def test_an_index_that_may_be_swapped():
    with pytest.warns(ValueWarning, match="swaplevel"):
        build(INDEXED.swaplevel().rename_axis(["a", "b"]), **FROM_INDEX)
    assert build(INDEXED[:18], **FROM_INDEX).ngroups == 3


def test_firm_dummies_beside_decay_are_doubted():
    with pytest.warns(ValueWarning, match="each firm an intercept"):
        build(DATA[:60], PANEL + " + C(firm)")


WIDE = DATA.pivot(index="firm", columns="year", values="y")
LINES = DATA.to_string(header=False, index=False)
DUMMIES = {"formula": PANEL + " + C(firm)"}


@pytest.mark.parametrize(
    ("data", "options", "cure"),
    [
        (INDEXED.swaplevel(), FROM_INDEX, "swaplevel"),
        (DATA, DUMMIES | {"decay": False}, "fixed_effects=True.*TrueEffectsFrontier"),
        (DATA, DUMMIES | {"fixed_effects": True}, "Leave those terms out"),
        (DATA, {"formula": "y ~ x1.groupby(firm).shift()"}, "lag.*column first"),
        (DATA, {"groups": ["firm", "year"]}, "write groups='firm'"),
        (NAMED.assign(firm=NAMED["firm"].where(DATA["year"] == 93)), {}, "ffill"),
        (DATA.assign(year=[".", *DATA["year"][1:].astype(str)]), {}, r"na_values=\['.'\]"),
        (WIDE.reset_index(), {}, "wide_to_long"),
        (WIDE.add_prefix("y_19").reset_index(), {"time": None, "decay": False}, "melt"),
        (pd.read_csv(io.StringIO(LINES)), {}, "FRONTIER 4.1"),
        (pd.read_csv(io.StringIO(LINES), names=list(DATA)), {}, "FRONTIER 4.1"),
        (
            DATA,
            {"formula": f"y ~ translog({', '.join(f'x{j}' for j in range(30))})"},
            "keep the minor ones outside",
        ),
    ],
)
def test_the_cure_is_named(data, options, cure):
    with pytest.raises((ValueError, TypeError), match=cure):
        build(data, **options)
