import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sfmdpd import StochasticFrontier, datasets, fit_path, graphics
from sfmdpd.simulation import run_study
from tests.helpers import FARMS, PLANTS, logpdf, quietly


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def path():
    firms = datasets.make_firms(600).rename(index="f{}".format)
    return fit_path(StochasticFrontier.from_formula("log(Y/L) ~ log(K/L)", firms), [0, 0.3])


def drawn(figure, panel=0):
    """Return a panel's lines by label, having checked that it renders and is labelled."""
    figure.canvas.draw()
    ax = figure.axes[panel]
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.slow
def test_importing_does_not_load_matplotlib():
    code = "import sys, sfmdpd, sfmdpd.graphics; print('matplotlib' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
    )


def test_frontier(path):
    figure = graphics.plot_frontier(path)
    lines, robust = drawn(figure), path[0.3]
    assert_allclose(lines["_child0"], np.c_[robust.model.exog[:, 1], robust.model.endog])
    for label, fit in (("maximum likelihood", path[0]), ("α = 0.3", robust)):
        x, y = lines[label].T
        assert_allclose(y, fit.params.iloc[0] + fit.params.iloc[1] * x)
    flagged = robust.outliers()
    assert len(lines["outliers at α = 0.3"]) == len(flagged)
    assert figure.axes[0].texts
    for text in figure.axes[0].texts:
        row = robust.resid.index.get_loc(text.get_text())
        assert text.get_text() in flagged.index
        assert_allclose(text.xy, lines["_child0"][row])


def test_partial_residuals(rice_fit):
    _, ax = plt.subplots()
    figure = graphics.plot_frontier({"robust": rice_fit}, "log(seed)", ax=ax)
    assert figure is ax.figure
    lines = drawn(figure)
    x, y = lines["_child0"].T
    assert_allclose(x, rice_fit.model.exog[:, 2])
    assert_allclose(y - np.interp(x, *lines["robust"].T), rice_fit.resid, atol=1e-12)


def test_efficiency(path):
    scores = path[0.3].efficiency()
    x, density = drawn(graphics.plot_efficiency(path))["α = 0.3"].T
    assert_allclose([density.mean(), (x * density).mean()], [1, scores.mean()], rtol=0.01)
    points = drawn(graphics.plot_efficiency(path, "scatter"))["α = 0.3"]
    assert_allclose(points, np.c_[path[0].efficiency(), scores])
    figure = graphics.plot_efficiency(path[0.3], "ranking", alpha=0.1)
    flagged = scores.index.isin(path[0.3].outliers().index)
    assert_allclose(drawn(figure)["α = 0.3"][:, 1], np.sort(scores[~flagged]))
    assert_allclose(drawn(figure)["flagged, not ranked"][:, 1], np.sort(scores[flagged]))
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    ends = path[0.3].efficiency_table(alpha=0.1).loc[~flagged, ["lower", "upper"]]
    assert set(band) == set(ends.to_numpy().ravel())
    with pytest.raises(ValueError, match="two or more"):
        graphics.plot_efficiency(path[0], "scatter")


def test_a_short_ranking_names_its_rows(frame):
    results = quietly(StochasticFrontier.from_formula(FARMS, frame[:30]).fit)
    ax = graphics.plot_efficiency(results, "ranking").axes[0]
    order = results.efficiency().sort_values(kind="stable").index
    assert [label.get_text() for label in ax.get_xticklabels()] == list(order)


def test_weights_and_influence(path):
    robust = path[0.3]
    points = drawn(graphics.plot_weights(path))["α = 0.3"]
    assert_allclose(points, np.c_[robust.resid, robust.density_weights])
    y, curve = drawn(graphics.plot_influence(path), panel=2)["α = 0.3"].T
    assert_allclose(curve, robust.influence_function(y)["sigma_u"])


def test_residuals(path):
    robust, figure = path[0.3], graphics.plot_residuals(path[0.3])
    sigmas = robust.params.to_numpy()[-2:]
    x, density = drawn(figure)["α = 0.3"].T
    assert_allclose(density, np.exp(logpdf("halfnormal", x, *sigmas)))
    distribution = stats.skewnorm(-sigmas[0] / sigmas[1], 0, np.hypot(*sigmas))
    expected = stats.norm.ppf(distribution.cdf(np.sort(robust.resid)))
    assert_allclose(drawn(figure, 1)["α = 0.3"][20:-20, 1], expected[20:-20], atol=1e-6)


def test_path(path):
    figure = graphics.plot_path(path, ["log(K/L)", "sigma_u"])
    assert_allclose(drawn(figure, 1)["estimate"], np.c_[[0, 0.3], path.params["sigma_u"]])
    band = figure.axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), path[0].conf_int().loc["sigma_u", 1])
    with pytest.raises(ValueError, match="Did you mean 'sigma_u'"):
        graphics.plot_path(path, "sigmau")
    with pytest.raises(ValueError, match="needs 2 axes"):
        graphics.plot_path(path, ["sigma_u", "sigma_v"], ax=plt.subplots()[1])


def test_study():
    study = run_study("clean", nrep=11, alphas=[0, 0.5], rng=0)
    figure = graphics.plot_study(study)
    assert_allclose(drawn(figure, panel=2)["true value"][:, 1], 0.75)
    median = study.estimates.loc[0.5, "sigma2_v"].median()
    assert [median] * 2 in [list(line.get_ydata()) for line in figure.axes[2].lines]


def test_a_quadratic_is_drawn_along_its_variable():
    plants = datasets.load_electricity()
    results = StochasticFrontier.from_formula(PLANTS, plants, cost=True).fit()
    (ax,) = graphics.plot_frontier(results).axes
    x, y = ax.lines[1].get_data()
    assert (ax.get_xlabel(), ax.get_xscale()) == ("output", "log")
    assert_allclose(np.polyfit(np.log(x), y, 2)[:2], results.params.iloc[[2, 1]])


def test_a_long_ranking_names_its_ends(rice_fit):
    (text,) = graphics.plot_efficiency(rice_fit, "ranking").axes[0].texts
    assert f"least efficient: {rice_fit.efficiency().idxmin()}," in text.get_text()
