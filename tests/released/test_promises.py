"""Programs and files from a release keep working. Never regenerate these fixtures."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sfmdpd import FrontierResults
from tests.helpers import quietly
from tests.released import program_0_1_0 as program
from tests.released import program_0_2_0, program_0_3_0

# On one worker, so that each program runs once.
pytestmark = pytest.mark.xdist_group("released")

HERE = Path(__file__).parent
FROZEN = json.loads((HERE / "answers_0_1_0.json").read_text())
SAVED = sorted(path.stem for path in (HERE / "format1").glob("*.pickle"))
FROZEN_2 = json.loads((HERE / "answers_0_2_0.json").read_text())
SAVED_2 = sorted(path.stem for path in (HERE / "format2").glob("*.pickle"))
FROZEN_3 = json.loads((HERE / "answers_0_3_0.json").read_text())
SAVED_3 = sorted(path.stem for path in (HERE / "format3").glob("*.pickle"))


def check(answers, frozen):
    for name, found in answers.items():
        if np.asarray(found).dtype.kind == "U":
            assert found == frozen[name], name
        else:
            assert_allclose(found, frozen[name], rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.fixture(scope="module")
def answers():
    return program.run()


@pytest.mark.parametrize("topic", FROZEN)
def test_a_program_for_0_1_0_keeps_its_answers(answers, topic):
    assert answers[topic].keys() == FROZEN[topic].keys()
    check(answers[topic], FROZEN[topic])


@pytest.mark.parametrize("kind", SAVED)
def test_a_fit_in_format_1_opens_whole(kind):
    loaded = FrontierResults.load(HERE / "format1" / f"{kind}.pickle")
    new = program.farms(4, seed=2)
    new = program.as_arrays(new) if kind in ("arrays", "function") else new
    for results in (loaded, pickle.loads(pickle.dumps(loaded))):
        check(program.as_lists(program.ask(results, new)), FROZEN[kind])
        assert "Mean efficiency" in str(results.summary())
        if kind != "stripped":
            assert_allclose(quietly(results.model.fit).llf, results.llf, rtol=1e-7)
            assert len(results.efficiency()) == len(results.density_weights) == results.nobs


def test_paths_selections_and_bootstraps_in_format_1_open_whole():
    objects = pickle.loads((HERE / "format1" / "tuning.objects").read_bytes())
    check(program.as_lists(quietly(program.ask_tuning, **objects)), FROZEN["rest"])


@pytest.mark.parametrize("kind", ["linear", "nonlinear", "arrays", "stripped"])
def test_larger_fits_in_format_1_open_whole(kind):
    # Fits to simulated farms, each with new rows and what it answered when saved.
    saved = pickle.loads((HERE / "format1" / "first.objects").read_bytes())
    results, exog, data, answers = saved[kind]
    assert_allclose(results.params, answers["params"])
    assert_allclose(results.bse, answers["bse"])
    assert_allclose(results.predict(exog), answers["predict"])
    assert_allclose(results.efficiency(data), answers["efficiency"])
    assert "Mean efficiency" in str(results.summary())
    if kind != "stripped":
        assert_allclose(results.model.fit().params, results.params, rtol=1e-5)


@pytest.fixture(scope="module")
def answers_2():
    return program_0_2_0.run()


@pytest.mark.parametrize("topic", FROZEN_2)
def test_a_program_for_0_2_0_keeps_its_answers(answers_2, topic):
    assert answers_2[topic].keys() == FROZEN_2[topic].keys()
    check(answers_2[topic], FROZEN_2[topic])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("kind", SAVED_2)
def test_a_fit_in_format_2_opens_whole(kind):
    loaded = FrontierResults.load(HERE / "format2" / f"{kind}.pickle")
    for results in (loaded, pickle.loads(pickle.dumps(loaded))):
        answers = program_0_2_0.ask(results, program_0_2_0.new_rows(kind))
        assert answers.keys() == FROZEN_2[kind].keys()
        check(program_0_2_0.as_lists(answers), FROZEN_2[kind])
        assert "sigma_v" in str(results.summary())
    if not kind.startswith("stripped"):
        model, held = loaded.model, loaded.constraints
        again = model.fit_constrained((held.coefs, held.constants)) if held else model.fit()
        assert_allclose(again.llf, loaded.llf, rtol=1e-7)
        assert len(loaded.efficiency()) == loaded.nobs
        assert len(loaded.density_weights) == loaded.ngroups


def test_result_objects_pickled_by_0_2_0_open_whole():
    paths = (HERE / "format2").glob("*.object")
    objects = {path.stem: pickle.loads(path.read_bytes()) for path in paths}
    answers = quietly(program_0_2_0.ask_objects, objects)
    check(program_0_2_0.as_lists(answers), FROZEN_2["objects"])


@pytest.fixture(scope="module")
def answers_3():
    return program_0_3_0.run()


@pytest.mark.parametrize("topic", FROZEN_3)
def test_a_program_for_0_3_0_keeps_its_answers(answers_3, topic):
    found, frozen = answers_3[topic], FROZEN_3[topic]
    assert found.keys() == frozen.keys()
    if topic in program_0_3_0.SIMULATED_LOSS:
        moves = np.subtract(found["params"], frozen["params"]) / frozen["bse"]
        assert np.abs(moves).max() < 0.2  # in standard errors
    else:
        check(found, frozen)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("kind", SAVED_3)
def test_a_fit_in_format_3_opens_whole(kind):
    loaded = FrontierResults.load(HERE / "format3" / f"{kind}.pickle")
    for results in (loaded, pickle.loads(pickle.dumps(loaded))):
        answers = program_0_3_0.ask(results, kind)
        assert answers.keys() == FROZEN_3[kind].keys()
        check(program_0_3_0.as_lists(answers), FROZEN_3[kind])
        assert "sigma_v" in str(results.summary())
    if not kind.startswith("stripped"):
        table = loaded.efficiency_table(ranks=True, nrep=6)
        assert_allclose(table["efficiency"], loaded.efficiency())
        assert (table["lower"] < table["upper"]).all()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("method", ["stochastic", "envelope"])
def test_a_metafrontier_pickled_by_0_3_0_opens_whole(method):
    meta = pickle.loads((HERE / "format3" / f"{method}.object").read_bytes())
    check(program_0_3_0.as_lists(program_0_3_0.ask_metafrontier(meta)), FROZEN_3[method])
