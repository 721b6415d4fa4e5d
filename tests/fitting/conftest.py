import pytest

from vesmat.fitting import calibration, estimates, goodness_of_fit, rounds, search
from vesmat.fitting.rounds import Round
from vesmat.solvers.runtime import control


@pytest.fixture
def hastier(hasty, monkeypatch):
    """The check and the class of behaviour rest on fewer models too, so this is not for tests of their power."""
    monkeypatch.setattr(goodness_of_fit, "_PREDICTIVE_FILMS", 80)
    monkeypatch.setattr(goodness_of_fit, "_FEWEST_PREDICTIVE_FILMS", 50)
    monkeypatch.setattr(search, "_STEPS_BETWEEN_DRAWS", 10)
    monkeypatch.setattr(estimates, "_MODELS_CLASSIFIED", 1)
    monkeypatch.setattr(calibration, "_FIRST_PILOTS", 120)
    monkeypatch.setattr(
        rounds, "LIFETIME_ROUNDS", (Round(200, 200, 1e7, 12), Round(200, 200, 2e7), Round(400, 400, 5e7))
    )
    # Other test processes have the other cores, and threads that wait for the interpreter only add work.
    monkeypatch.setattr(control, "usable_cores", lambda: 1)


@pytest.fixture
def rough(hastier, monkeypatch):
    """Little more than the fewest films that a round can learn from, for tests that need no narrow interval."""
    monkeypatch.setattr(search, "_POPULATION", 200)
    monkeypatch.setattr(rounds, "TRACK_ROUNDS", (Round(400, 400, 5e7, 12), Round(400, 400, 5e7)))
    monkeypatch.setattr(rounds, "LIFETIME_ROUNDS", rounds.LIFETIME_ROUNDS[:2])
