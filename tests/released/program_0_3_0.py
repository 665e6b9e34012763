"""A user's program, written against release 0.3.0, that calls every name new in it.

It must keep running and keep its answers, so it is never edited. Its `freeze`, run
under that release, wrote ``answers_0_3_0.json`` and ``format3/``. Of the table's
intervals, and of robust true effects, whose loss is simulated, it keeps the shape alone:
the release promises those calls, not their digits. Their saved fits keep every digit.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from statsmodels.tools.sm_exceptions import ModelWarning

import sfmdpd
from sfmdpd import (
    CollapseError,
    LatentClassFrontier,
    PanelFrontier,
    StochasticFrontier,
    TrueEffectsFrontier,
    ZeroInefficiencyFrontier,
    fit_path,
    graphics,
    metafrontier,
    select_alpha,
    within_efficiency,
)
from sfmdpd.benchmarking.metafrontier import Metafrontier
from sfmdpd.distributions import Scales

HERE = Path(__file__).parent
TERMS = "log(K) + log(L)"
PANEL = {"groups": "farm", "time": "year"}
SIMULATED_LOSS = ("robust_random", "robust_fixed")


def farms(firms=40, periods=5, seed=1):
    """Return a simulated panel of farms. RandomState's stream never changes."""
    rng = np.random.RandomState(seed)
    firm, t = np.arange(firms).repeat(periods), np.tile(np.arange(periods), firms)
    capital, labour, z, noise, transient = rng.normal(size=(5, len(t)))
    draw, effect, w = rng.normal(size=(3, firms))[:, firm]
    base = 1 + 0.6 * capital + 0.4 * labour + 0.1 * noise
    shortfall, lasting, side = 0.5 * np.abs(transient), 0.5 * np.abs(draw), firm % 2
    logs = {
        "lasting": base - lasting * np.exp(0.3 * w),
        "curved": base - 2 * lasting / (1 + np.exp(0.8 * t - 0.1 * t**2)),
        "slipped": base - lasting + 3.0 * (np.arange(len(t)) == 7),
        "layered": base + 0.3 * effect - shortfall,
        "four": base + 0.1 * effect - shortfall - 2 * lasting,
        "rowwise": base + 0.03 * t - shortfall,
        "classes": base + side * (2 + 0.3 * capital) - shortfall,
        "some": base - 2 * shortfall * (z > 0),
        "sides": base + 0.15 * side * capital - shortfall,
        "K": capital,
        "L": labour,
    }
    columns = {name: np.exp(values) for name, values in logs.items()} | {
        "z": z,
        "w": w,
        "farm": [f"farm{i}" for i in firm],
        "side": np.array(["east", "west"])[side],
        "count": 1 + firm % 3,
        "year": 2001 + t,
    }
    return pd.DataFrame(columns, [f"row{i}" for i in range(len(t))])


def model(kind, response, terms=TERMS, **options):
    return kind.from_formula(f"log({response}) ~ {terms}", farms(), **options)


def fits():
    """Return a fit of every new kind."""
    true = PANEL | {"alpha": 0}
    models = {
        "random": model(TrueEffectsFrontier, "layered", **true),
        "fixed": model(TrueEffectsFrontier, "layered", effects="fixed", **true),
        "four": model(TrueEffectsFrontier, "four", persistent=True, **true),
        "driven": model(TrueEffectsFrontier, "layered", sigma_u_formula="z", **true),
        "robust_random": model(TrueEffectsFrontier, "layered", **PANEL),
        "robust_fixed": model(TrueEffectsFrontier, "layered", effects="fixed", **PANEL),
        "latent": model(LatentClassFrontier, "classes"),
        "latent_prior": model(LatentClassFrontier, "classes", class_formula="z", alpha=0),
        "zero": model(ZeroInefficiencyFrontier, "some"),
        "weights": model(StochasticFrontier, "rowwise", weights="count"),
        "panel_weights": model(PanelFrontier, "lasting", weights="count", **PANEL),
        "screened": model(PanelFrontier, "slipped", screen=True, **PANEL),
        "logistic": model(PanelFrontier, "curved", decay="logistic", **PANEL),
        "panel_spread": model(PanelFrontier, "lasting", sigma_u_formula="w", **PANEL),
        "stripped_random": model(TrueEffectsFrontier, "layered", **true),
        "stripped_latent": model(LatentClassFrontier, "classes"),
    }
    found = {name: each.fit() for name, each in models.items()}
    found["jackknife"] = model(PanelFrontier, "lasting", **PANEL).fit(cov_type="jackknife")
    found["stripped_random"].remove_data()
    found["stripped_latent"].remove_data()
    return found


def ask(results, kind):
    """Return what a fit says. One that is stripped has no rows of its own."""
    new = farms(2, seed=2)
    answers = {
        "names": results.model.exog_names,
        "boundary": str(results.boundary),
        "params": results.params,
        "bse": results.bse,
        "llf": results.llf,
        "sizes": [results.nobs, results.ngroups],
        "efficiency": results.efficiency(new),
    }
    if "latent" in kind or kind == "zero":
        answers["classes"] = results.class_probabilities(new)
        answers["prior"] = results.class_probabilities(new, prior=True)
    if kind == "four":
        for component in "transient", "persistent":
            answers[component] = results.efficiency(new, component=component)
    if kind == "screened":
        answers["screened"] = list(results.screened.index)
    if not kind.startswith("stripped"):
        answers["scores"] = results.efficiency()[:6]
    return answers


def use_tables():
    results = model(PanelFrontier, "lasting", **PANEL).fit()
    trending = model(StochasticFrontier, "rowwise", f"{TERMS} + year").fit()
    translog = model(StochasticFrontier, "rowwise", "translog(K, L)").fit()
    latent = model(LatentClassFrontier, "classes").fit()
    plain = model(StochasticFrontier, "classes").fit()
    table = results.efficiency_table("firm", 0.1)
    parts = ["technical", "efficiency", "scale"]
    test = latent.compare_lr_test(plain, "bootstrap", nrep=1, rng=0)
    held = results.model.fit_constrained("log(K) + log(L) = 1")
    meta = metafrontier(model(StochasticFrontier, "sides"), "side", "envelope")
    figures = [
        graphics.plot_classes(latent),
        graphics.plot_productivity(trending, "year", "farm"),
        graphics.plot_metafrontier(meta),
    ]
    pyplot.close("all")
    sigma_u, sigma_v, mu = Scales(0.4, 0.2)._replace(mu=0.1)
    return {
        "table": table[["efficiency", "rank"]][:5],
        "by_row": trending.productivity_change("year", "farm")[parts].dropna()[:3],
        "by_period": trending.productivity_change("year", "farm", by="period")[parts][1:],
        "geometric": translog.get_elasticities(at="geometric").estimate,
        "within": within_efficiency(f"log(lasting) ~ {TERMS}", farms(), "farm")[:6],
        "cornwell": within_efficiency(f"log(curved) ~ {TERMS}", farms(), "farm", "year", 2)[
            :6
        ],
        "path": fit_path(held, [0, 0.3]).params,
        "scales": [sigma_u, sigma_v, mu],
        "shapes": [
            {"lower", "upper", "weight", "flag"} <= set(table),
            len(results.efficiency_table()) == 200,
            0 < test.pvalue <= 1,
            select_alpha(held).results.constraints is not None,
            issubclass(CollapseError, Exception),
            all(figure.axes for figure in figures),
        ],
    }


def metafrontiers():
    sides = model(StochasticFrontier, "sides", alpha=0)
    return {how: metafrontier(sides, "side", how) for how in ("stochastic", "envelope")}


def ask_metafrontier(meta):
    assert isinstance(meta, Metafrontier)
    assert "log(K)" in meta.summary().as_text()
    assert 0 <= meta.test_common_frontier().pvalue <= 1
    assert "log(K)" in meta.bootstrap(3, rng=0).conf_int().index
    return {
        "params": meta.params,
        "groups": [results.params for results in meta.groups.values()],
        "scores": meta.scores[:6],
        "means": meta.means,
        "membership": list(meta.membership[:6]),
        "binding": len(meta.binding),
        "ratio": meta.test_common_frontier("lr").statistic,
    }


def as_lists(answers):
    return {name: np.asarray(value).tolist() for name, value in answers.items()}


def run():
    """Return all the answers, by topic."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        answers = {kind: ask(results, kind) for kind, results in fits().items()}
        answers |= {how: ask_metafrontier(meta) for how, meta in metafrontiers().items()}
        answers["tables"] = use_tables()
    return {topic: as_lists(values) for topic, values in answers.items()}


def freeze():
    assert sfmdpd.__version__ == "0.3.0"
    warnings.simplefilter("ignore", ModelWarning)
    lines = [f"{json.dumps(topic)}: {json.dumps(found)}" for topic, found in run().items()]
    (HERE / "answers_0_3_0.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    folder = HERE / "format3"
    folder.mkdir(exist_ok=True)
    for name, results in fits().items():
        results.save(folder / f"{name}.pickle")
    for name, meta in metafrontiers().items():
        (folder / f"{name}.object").write_bytes(pickle.dumps(meta, 4))
