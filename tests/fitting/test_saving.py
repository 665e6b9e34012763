import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sfmdpd import FrontierResults, NonlinearFrontier, StochasticFrontier
from sfmdpd.data import portable
from tests.helpers import FARMS, arrays


@pytest.mark.slow
def test_a_formula_fit_predicts_in_another_process(frame, tmp_path):
    shift = 3  # noqa: F841
    double = lambda x: 2 * x  # noqa: E731, F841
    formula = FARMS + " + double(z + shift) + bs(w, df=4) + C(region, Sum):owner"
    results = StochasticFrontier.from_formula(formula, frame.assign(secret="hidden")).fit()
    results.save(tmp_path / "fit.pickle")
    assert b"hidden" not in (tmp_path / "fit.pickle").read_bytes()
    code = (
        "from sfmdpd import FrontierResults; "
        "results = FrontierResults.load('fit.pickle'); "
        f"print(float(results.predict({frame[:1].to_dict('list')})[0]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert_allclose(float(printed), results.fittedvalues.iloc[0])
    assert FrontierResults.load(tmp_path / "fit.pickle").nobs == 400


def test_remove_data_spares_the_model_and_its_other_fits():
    model = StochasticFrontier(*arrays())
    results, other = model.fit(), model.fit()
    results.remove_data()
    assert results.model.endog is None
    assert len(other.efficiency()) == len(model.endog) == 400


def test_byte_code_from_another_python_is_not_run(monkeypatch):
    endog, exog = arrays()
    results = NonlinearFrontier(
        endog, exog, lambda b, x: x @ b, dict.fromkeys("abc", 1)
    ).fit()
    content = pickle.dumps(results)
    monkeypatch.setattr(portable, "_PYTHON", "0.0")
    loaded = pickle.loads(content)
    assert str(loaded.summary()) == str(results.summary())
    with pytest.raises(RuntimeError, match="needs Python"):
        loaded.predict(np.ones((1, 3)))


def test_a_later_format_is_refused():
    model = StochasticFrontier(*arrays())
    with pytest.raises(ValueError, match="Upgrade sfmdpd"):
        model.__setstate__(model.__getstate__() | {"format": 99})


DAYS = pd.date_range("2020", periods=400)
INDEXES = {
    "text": pd.Index([f"farm{i}" for i in range(400)], dtype="string", name="farm"),
    "range": pd.RangeIndex(5, 405),
    "nullable": pd.Index([None, *range(399)], dtype="Int64"),
    "levels": pd.MultiIndex.from_arrays([np.arange(400) // 4, DAYS], names=["a", "b"]),
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "years": pd.period_range("1700", periods=400, freq="Y"),
    "categories": pd.CategoricalIndex(np.arange(400) % 7),
    "intervals": pd.interval_range(0, 400),
}


@pytest.mark.parametrize("index", INDEXES)
def test_files_hold_no_pandas_object(frame, index, tmp_path):
    frame["day"], frame["band"] = DAYS[np.arange(400) % 3], pd.cut(frame["z"], 2)
    frame.index = INDEXES[index]
    results = StochasticFrontier.from_formula(FARMS + " + C(day) + band", frame).fit()
    results.save(tmp_path / "fit")
    content = (tmp_path / "fit").read_bytes()
    assert content[:2] == b"\x80\x04"
    assert b"pandas" not in content
    loaded = FrontierResults.load(tmp_path / "fit")
    found = loaded.efficiency().index
    assert found.equals(frame.index)
    assert (found.names, found.dtype) == (frame.index.names, frame.index.dtype)
    assert_allclose(loaded.efficiency(frame[:2]), results.efficiency().iloc[:2])


def test_a_save_that_fails_leaves_the_earlier_file(frame, tmp_path):
    lock = threading.Lock()
    names = {"f": lambda x: lock and x}
    results = StochasticFrontier.from_formula(
        FARMS + " + f(z)", frame, eval_env=names
    ).fit()
    (tmp_path / "fit").write_text("earlier")
    with pytest.raises(TypeError, match="pickle"):
        results.save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_function_that_holds_the_data_is_named(frame, tmp_path):
    names = {"relative": lambda x: x / frame["z"].max()}
    formula = FARMS + " + relative(z)"
    results = StochasticFrontier.from_formula(formula, frame, eval_env=names).fit()
    with pytest.warns(ValueWarning, match="relative refers to data of 400 rows"):
        results.save(tmp_path / "fit", remove_data=True)
