"""Each family's estimates equal those of `textbook.py`. This needs no shared file."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sfmdpd import (
    LatentClassFrontier,
    PanelFrontier,
    StochasticFrontier,
    TrueEffectsFrontier,
    ZeroInefficiencyFrontier,
)
from tests.families.textbook import MODELS, PATH, sample

FIRMS = {"groups": "firm"}
CALLS = {
    "t": (StochasticFrontier, {"noise": "t"}),
    "gamma": (StochasticFrontier, {"inefficiency": "gamma"}),
    "panel": (PanelFrontier, FIRMS),
    "decay": (PanelFrontier, FIRMS | {"time": "t", "decay": True}),
    "random": (TrueEffectsFrontier, FIRMS),
    "four": (TrueEffectsFrontier, FIRMS | {"persistent": True}),
    "fixed": (TrueEffectsFrontier, FIRMS | {"effects": "fixed"}),
    "classes": (LatentClassFrontier, {}),
    "zero": (ZeroInefficiencyFrontier, {}),
}
each_row = pytest.mark.parametrize(
    "row", json.loads(PATH.read_text()), ids=lambda row: f"{row['model']}-{row['alpha']}"
)


@each_row
def test_the_estimates_and_their_errors(row):
    model, (kind, options) = MODELS[row["model"]], CALLS[row["model"]]
    formula, data = f"{model.response} ~ x", sample(*model.size)
    results = kind.from_formula(formula, data, alpha=row["alpha"], **options).fit()
    # Robust true effects simulate their integral, which the textbook sums on a grid.
    simulated = kind is TrueEffectsFrontier and row["alpha"] > 0
    distance = np.abs((results.params - row["params"]) / row["bse"]).max()
    assert distance < (0.1 if simulated else 0.002)
    assert_allclose(results.bse, row["bse"], rtol=0.1 if simulated else 0.002)
    # A robust panel's loss has a constant factor, which the textbook leaves out.
    if row["alpha"] == 0 or "groups" not in options:
        assert_allclose(results.objective, row["mean_loss"], atol=1e-6)


@each_row
def test_the_file_holds_the_textbook_s_loss(row):
    model = MODELS[row["model"]]
    data = sample(*model.size)
    y, x = (data[name].to_numpy().reshape(model.size) for name in (model.response, "x"))
    losses = model.losses(y, x, row["alpha"], *row["params"])
    assert_allclose(losses.mean(), row["mean_loss"], rtol=1e-10)
