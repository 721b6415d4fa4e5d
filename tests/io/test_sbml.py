import bisect
import random

import basico
import libsbml
import numpy as np
import pytest
import roadrunner

import vesmat
from helpers import Z_LIMIT, random_written_model
from vesmat import InputError, Model
from vesmat.io.sbml import to_sbml
from vesmat.model import laws_of
from vesmat.model.laws import rates

MODELS = [
    Model(j=2.5, km=2, k=0.4),
    Model(size=6, ratio=4, fusion="homotypic", alpha=2, beta=0.3, budding="saturating"),
    Model(j=0.6, k=0.5, nv=3, budding="linear"),
    Model(j=1, k=0.5, nv=3),
    Model(
        size=5,
        ratio=4,
        fusion="1 - hill(phi, pi, gamma)",
        maturation="min(2, 1 + lambda*b/a, 3) + log10(1 + size)",
        budding="abs(-φ^2 - μ) * 2^3^-1",
        constants={"pi": 0.8, "gamma": 3, "lambda": 0.2, "μ": 0.5},
    ),
    Model(j=1.5, k=0.5, nv=2, fusion="max(0, 1 - size/V)", budding="sqrt(ln(1 + a)) + tanh(exp(-b)/a)", V=6),
]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_it_is_valid_level_3(model):
    document = libsbml.readSBMLFromString(to_sbml(model))
    document.checkConsistency()
    errors = [document.getError(i) for i in range(document.getNumErrors())]
    assert (document.getLevel(), [error.getMessage() for error in errors if not error.isWarning()]) == (3, [])


def assert_agrees(model, ends):
    (t, n_mat, n_ves), ours = np.array(ends).T, vesmat.run(model, distributions=False)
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


@pytest.mark.parametrize("method", ["directMethod", pytest.param("stochastic", marks=pytest.mark.validation)])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_copasi_gets_our_eta_and_tau(model, method):
    """COPASI reports on a grid. A life is taken to end half an interval before it is seen to have."""
    interval, ends = 0.1, []
    copasi = basico.load_model_from_string(to_sbml(model))
    task = copasi.getTask("Time-Course")
    duration = round(25 * vesmat.run(model, distributions=False).tau)
    basico.run_time_course(duration=duration, stepsize=interval, method=method, use_numbers=True, model=copasi)
    task.getMethod().getParameter("Use Random Seed").setBoolValue(True)
    seed_parameter = task.getMethod().getParameter("Random Seed")
    a, b, v = (list(task.getTimeSeries().getTitles()).index(name) for name in "ABV")
    for seed in range(1, 1501):
        seed_parameter.setUIntValue(seed)
        assert task.initializeRaw(basico.COPASI.CCopasiTask.ONLY_TIME_SERIES) and task.processRaw(True)
        series = task.getTimeSeries()
        end = bisect.bisect(range(series.getRecordedSteps()), False, key=lambda row: series.getData(row, a) == 0)
        assert end < series.getRecordedSteps()
        ends.append([(end - 0.5) * interval, series.getData(end, b) / model.nv, series.getData(end, v)])
    basico.remove_datamodel(copasi)
    assert_agrees(model, ends)


def assert_has_our_rates(model):
    runner = roadrunner.RoadRunner(to_sbml(model))
    for a, b in [(1, 0), (1, 7), (5, 3), (40, 90)]:
        runner["A"], runner["B"] = a, b
        ours = np.array(rates(float(a), float(b), laws_of(model))) * model.km
        assert runner.getReactionRates() == pytest.approx(ours, rel=1e-12), model
    runner["A"] = 0
    assert runner.getReactionRates().tolist() == [0, 0, 0]


def test_random_formulas_have_our_rates_and_stop_at_full_maturation():
    rng = random.Random(1)
    for _ in range(5):
        assert_has_our_rates(random_written_model(rng).replace(nv=1))


@pytest.mark.parametrize("law", ["1 + (-phi)^2", "1 + (-x)^2", "2 - -phi^2", "exp(-phi)^-2"])
def test_copasi_reads_a_minus_sign_as_we_do(law):
    model = Model(j=1, k=1, fusion=law, constants={"x": 0.5} if "(-x)" in law else {})
    copasi = basico.load_model_from_string(to_sbml(model))
    for name, count in (("A", 1), ("B", 3)):
        basico.set_species(name, exact=True, initial_particle_number=count, model=copasi)
    copasi.getModel().applyInitialValues()
    fusion = copasi.getModel().getReaction(0).getParticleFlux()
    basico.remove_datamodel(copasi)
    assert fusion == pytest.approx(rates(1.0, 3.0, laws_of(model))[0])


def test_constants_may_have_any_name():
    names = ["pi", "lambda", "avogadro", "organelle", "exponentiale", "true", "λ", "u03bb", "c_pi", "T", "V"]
    law = " + ".join(f"{name}*phi^{power}" for power, name in enumerate(names))
    constants = {name: 1 + number / 7 for number, name in enumerate(names)}
    assert_has_our_rates(Model(maturation=law, fusion="1/a", constants=constants))


SCANNED = Model(j=2, k=0.5, nv=2, budding="saturating")
CHANGES = {"j": 3, "km": 2, "k": 1, "alpha": 2, "beta": 0.4, "phi_half": 0.1, "phi_commit": 0.7}


@pytest.mark.parametrize(
    ("model", "absent"),
    [(SCANNED, ()), (Model(), ["phi_half"])],
    ids=str,
)
def test_the_only_parameters_are_those_that_act(model, absent):
    document = libsbml.readSBMLFromString(to_sbml(model))
    names = {each.getId() for each in document.getModel().getListOfParameters() if not each.getId().startswith("c_")}
    assert names == CHANGES.keys() - absent


@pytest.mark.parametrize("name", CHANGES)
def test_a_scan_in_libroadrunner_gets_the_changed_model(name):
    runner = roadrunner.RoadRunner(to_sbml(SCANNED))
    runner[name] = CHANGES[name]
    changed = SCANNED.replace(**{name: CHANGES[name]})
    for a, b in [(2, 0), (5, 1), (4, 9), (3, 7), (1, 9)]:
        runner["A"], runner["sites_matured"] = a, b
        fusion, maturation, *budding = runner.getReactionRates()
        is_alive = b / (a + b) < changed.phi_commit
        ours = np.array(rates(float(a), float(b), laws_of(changed))) * changed.km * is_alive
        assert [fusion, maturation, sum(budding)] == pytest.approx(ours, rel=1e-12)


def test_a_scan_in_copasi_gets_the_changed_model():
    model = SCANNED.replace(nv=1)
    copasi = basico.load_model_from_string(to_sbml(model))
    for name, count in (("A", 2), ("B", 4)):
        basico.set_species(name, exact=True, initial_particle_number=count, model=copasi)
    values = {each.getSBMLId(): each.getObjectName() for each in copasi.getModel().getModelValues()}
    for name, value in [*CHANGES.items(), ("phi_commit", 0.6)]:
        basico.set_parameters(values[name], exact=True, initial_value=value, model=copasi)
        copasi.getModel().applyInitialValues()
        model = model.replace(**{name: value})
        ours = np.array(rates(2.0, 4.0, laws_of(model))) * model.km * (model.phi_commit > 4 / 6)
        assert [each.getParticleFlux() for each in copasi.getModel().getReactions()] == pytest.approx(ours)
    basico.remove_datamodel(copasi)


@pytest.mark.parametrize(
    ("unit", "written", "kind"),
    [("", "", None), ("s", "second", None), ("min", "min", ("second", 60)), ("frame", "frame", ("dimensionless", 1))],
)
def test_time_has_the_models_own_unit(unit, written, kind):
    text = to_sbml(Model(j=2, km=1, k=1, time_unit=unit))
    document = libsbml.readSBMLFromString(text)
    units = [each.getUnit(0) for each in document.getModel().getListOfUnitDefinitions()]
    assert document.getModel().getTimeUnits() == written
    assert [(libsbml.UnitKind_toString(each.getKind()), each.getMultiplier()) for each in units] == [kind] * bool(kind)
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    copasi = basico.load_model_from_string(text)
    copasi.getModel().applyInitialValues()
    assert copasi.getModel().getReaction(0).getParticleFlux() == pytest.approx(2)
    basico.remove_datamodel(copasi)


def test_an_unsound_law_is_refused():
    with pytest.raises(InputError, match="negative"):
        to_sbml(Model(fusion="0.9 - phi"))


def test_what_sbml_cannot_express_is_refused_by_name():
    with pytest.raises(InputError, match="steps = inf cannot be written"):
        to_sbml(Model(steps="inf"))
