import bisect

import basico
import libsbml
import numpy as np
import pytest
import roadrunner

import vesmat
from helpers import Z_LIMIT
from vesmat import InputError, Model
from vesmat.files.sbml import to_sbml

MODELS = [
    Model(j=2.5, km=2, k=0.4),
    Model(size=6, ratio=4, fusion="homotypic", alpha=2, beta=0.3, budding="saturating"),
    Model(j=0.6, k=0.5, nv=3, budding="linear"),
    Model(j=1, k=0.5, nv=3),
]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_it_is_valid_level_3(model):
    document = libsbml.readSBMLFromString(to_sbml(model))
    document.checkConsistency()
    errors = [document.getError(i) for i in range(document.getNumErrors())]
    assert (document.getLevel(), [error.getMessage() for error in errors if not error.isWarning()]) == (3, [])


def assert_agrees(model, ends):
    (t, n_mat, n_ves), ours = np.array(ends).T, vesmat.run(model)
    for residual in (t - ours.tau, n_ves - ours.eta * (n_ves + n_mat)):
        assert abs(residual.mean()) < Z_LIMIT * residual.std() / np.sqrt(len(t))


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_libroadrunner_gets_our_eta_and_tau(model, tmp_path):
    vesmat.save(model, tmp_path / "model.xml")
    runner = roadrunner.RoadRunner(str(tmp_path / "model.xml"))
    runner.setIntegrator("gillespie")
    runner.integrator.seed, runner.integrator.variable_step_size = 1, True
    ends = []
    for _ in range(2500):
        runner.reset()
        rows = np.array(runner.simulate(0, 1e4, selections=["time", "A", "B", "V"]))
        assert rows[-1, 1] == 0
        ends.append([rows[np.argmax(rows[:, 1] == 0), 0], rows[-1, 2] / model.nv, rows[-1, 3]])
    assert_agrees(model, ends)


@pytest.mark.parametrize("method", ["directMethod", "stochastic"])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_copasi_gets_our_eta_and_tau(model, method):
    """COPASI reports on a grid. A life is taken to end half an interval before it is seen to have."""
    interval, ends = 0.1, []
    copasi = basico.load_model_from_string(to_sbml(model))
    task = copasi.getTask("Time-Course")
    basico.run_time_course(duration=200, stepsize=interval, method=method, use_numbers=True, model=copasi)
    for seed in range(1, 1501):
        task.getMethod().getParameter("Use Random Seed").setBoolValue(True)
        task.getMethod().getParameter("Random Seed").setUIntValue(seed)
        assert task.initializeRaw(basico.COPASI.CCopasiTask.ONLY_TIME_SERIES) and task.processRaw(True)
        series = task.getTimeSeries()
        a, b, v = (list(series.getTitles()).index(name) for name in "ABV")
        end = bisect.bisect(range(series.getRecordedSteps()), False, key=lambda row: series.getData(row, a) == 0)
        ends.append([(end - 0.5) * interval, series.getData(end, b) / model.nv, series.getData(end, v)])
    basico.remove_datamodel(copasi)
    assert_agrees(model, ends)


def test_what_sbml_cannot_express_is_refused_by_name():
    with pytest.raises(InputError, match="steps = inf cannot be written"):
        to_sbml(Model(steps="inf"))
