"""What is published from a panel: screened rows, flags, ranks and the choice of alpha."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks import real
from sfmdpd import PanelFrontier, StochasticFrontier, compare, fit_path, select_alpha
from sfmdpd.families.firms.patterns import Moderation, Patterns
from tests.helpers import PANEL, panel, quietly

BAD = [3, 100, 101, 250]
REAL = [pytest.param(arguments, id=name) for name, arguments in real.panels()]


def build(data, formula=PANEL, **options):
    return PanelFrontier.from_formula(formula, data, groups="firm", time="t", **options)


def spoilt(column="y", change=2.3, **options):
    data = panel(60, 8, **options)
    data.loc[BAD, column] += change
    return data


def notes(results):
    return " ".join(results.summary().notes)


@pytest.mark.parametrize(("column", "change"), [("y", 2.3), ("y", -7), ("x1", 7)])
@pytest.mark.parametrize(
    "options",
    [{}, {"decay": True, "alpha": 0}, {"scaling_formula": "z", "fixed_effects": True}],
)
def test_a_screened_fit_is_the_fit_to_the_other_rows(column, change, options):
    data = spoilt(column, change, delta=0.4 * ("scaling_formula" in options))
    results, rest = (
        build(data, screen=True, **options).fit(),
        build(data.drop(BAD), **options).fit(),
    )
    assert results.screened.index.tolist() == BAD
    assert results.screened["firm"].tolist() == data["firm"][BAD].tolist()
    assert set(results.screened["side"]) == {"above" if change == 2.3 else "below"}
    assert_allclose(results.params, rest.params, atol=1e-6)
    assert_allclose(results.efficiency().drop(BAD), rest.efficiency(), atol=1e-6)
    assert results.efficiency().notna().sum() == results.nobs == len(data)
    assert "4 rows set aside" in notes(results)


def test_clean_rows_stay_and_an_unscreened_fit_names_the_option():
    assert (
        sum(len(build(panel(seed=s), screen=True).fit().screened) > 0 for s in range(20))
        <= 3
    )
    assert "screen=True" not in notes(build(panel()).fit())
    assert "screen=True" in notes(build(spoilt()).fit())


def test_fits_that_are_compared_keep_the_same_rows():
    model = build(spoilt(), PANEL + " + z", screen=True)
    free, path = model.fit(), fit_path(model, [0, 0.5])
    for results in (
        *path.values(),
        model.fit_constrained("z = 0"),
        select_alpha(model).results,
    ):
        assert results.screened.index.tolist() == BAD
    unscreened = build(spoilt()).fit()
    assert_allclose(
        free.compare_lr_test(unscreened),
        free.compare_lr_test(model.fit_constrained("z = 0")),
        1e-4,
    )
    assert compare([free, unscreened]).criteria.empty
    assert not compare([free, build(spoilt(), screen=True).fit()]).criteria.empty
    assert_allclose(free.bootstrap(100, rng=0)[1], free.bse, rtol=0.3)


def test_new_rows_are_screened_by_the_same_rule():
    results, new = build(spoilt(), screen=True).fit(), panel(3, 8, seed=5)
    slip = new.assign(y=new["y"] + 3 * (new.index == 2))
    assert_allclose(results.efficiency(slip).drop(2), results.efficiency(new.drop(2)))


def test_a_rows_test_is_the_regression_on_its_firms_other_rows():
    rng, codes = np.random.default_rng(0), np.zeros(7, int)
    resid, h = rng.normal(size=7), np.exp(rng.normal(size=7))
    for kept in np.ones(7, bool), np.arange(7) > 0:
        slope, (squares,), *_ = np.linalg.lstsq(h[1:, None], resid[1:], rcond=None)
        error = (resid[0] - h[0] * slope[0]) / np.sqrt(1 + h[0] ** 2 / (h[1:] @ h[1:]))
        expected = 2 * stats.t.sf(abs(error) / np.sqrt((3 * 1.5 + squares) / 8), 8)
        assert_allclose(
            Patterns(resid, [h], codes, kept).row_pvalues(Moderation(1.5, 3))[0], expected
        )


def test_the_spread_of_the_firms_variances_is_recovered():
    rng, df = np.random.default_rng(0), np.repeat([3.0, 9.0], 10_000)
    assert_allclose(Moderation.of(2 * rng.f(df, 4), df)[:2], [2, 4], rtol=0.1)
    assert Moderation.of(rng.chisquare(df) / df, df) == Moderation()


def test_uneven_or_correlated_noise_is_reported_and_not_flagged():
    data, rng = panel(200, 8), np.random.default_rng(0)
    data["y"] += (
        rng.normal(0, 0.2, len(data)) * np.exp(rng.normal(0, 0.8, 200))[data["firm"]]
    )
    results = build(data).fit()
    assert len(results.outliers()) <= 4
    assert "noise is uneven" in notes(results)
    assert "serially" not in notes(results)
    assert "noise is serially correlated" in notes(build(panel(200, 8, rho=0.8)).fit())


@pytest.mark.slow
def test_the_choice_of_alpha_answers_to_outliers_and_not_to_correlation():
    choices = [select_alpha(build(panel(100, 8, s, rho=0.8))).alpha for s in range(15)]
    assert np.median(choices) <= 0.3
    assert select_alpha(build(spoilt())).alpha > 0


@pytest.mark.slow
@pytest.mark.parametrize("arguments", REAL)
def test_real_panels_keep_their_firms_and_their_rows(arguments):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effective number")
        model = PanelFrontier.from_formula(**arguments)
        assert (model.fit().outliers()["kind"] == "pattern").sum() <= model.ngroups / 10
        screened = PanelFrontier.from_formula(**arguments, screen=True).fit().screened
    assert len(screened) < 0.07 * model.nobs
    assert quietly(select_alpha, model).results.effective_ngroups >= model.ngroups / 2


def test_what_is_flagged_has_no_rank():
    data = spoilt()
    unscreened, screened = (build(data, screen=screen).fit() for screen in (False, True))
    by_firm = unscreened.efficiency_table("firm")
    assert by_firm.index[by_firm["flag"] != ""].tolist() == sorted(set(data["firm"][BAD]))
    assert by_firm["rank"].isna().equals(by_firm["flag"] != "")
    assert (
        by_firm["efficiency"][by_firm["rank"] == 1].item()
        == by_firm.dropna()["efficiency"].max()
    )
    by_row = screened.efficiency_table()
    assert list(by_row) == ["efficiency", "lower", "upper", "rank", "weight", "flag"]
    assert by_row.index[by_row["flag"] == "screened"].tolist() == BAD
    assert_allclose(by_row[["lower", "upper"]], screened.efficiency_conf_int(method="auto"))
    clean = build(panel(60, 8)).fit().efficiency_table("firm")["rank"]
    assert (screened.efficiency_table("firm")["rank"] - clean).abs().max() <= 5
    rows = StochasticFrontier.from_formula(PANEL, data).fit().efficiency_table()
    assert (rows["flag"][BAD] == "outlier").all()
    assert rows["rank"][BAD].isna().all()
