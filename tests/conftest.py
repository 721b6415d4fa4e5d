import fcntl
import gc
import hashlib
import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "vesmat", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("vesmat")

# As in the programs. By default the collector would search the many long-lived objects of numba far too often.
gc.set_threshold(30_000)
# As in the programs too. Idle threads of BLAS spin, and would take the cores from the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start a program, which without its bytecode would compile our source again each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def pytest_sessionfinish():
    """pytest collects garbage five times as it ends, which takes so long that xdist interrupts its workers."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def one_compiler_for_each_kernel(tmp_path_factory):
    """While one test process compiles a kernel, any other waits, and then finds it in the cache."""
    from vesmat.solvers.runtime.jit import Kernel

    shared_folder = tmp_path_factory.getbasetemp().parent
    compile_alone = Kernel.compile

    def compile_in_turn(kernel):
        with open(shared_folder / f"{hashlib.sha256(kernel.name.encode()).hexdigest()}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            compile_alone(kernel)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "compile", compile_in_turn)
        yield


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut could show whether a file was synced, and the tests save thousands."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="session", autouse=True)
def no_low_priority():
    """Beside the other test processes, a job of the explorer would get a tenth of a core, and its test time out."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "nice", lambda increment: 0)
        yield


@pytest.fixture
def command_here(capfd):
    """Runs a `vesmat` command that must succeed, and returns what it printed.

    It runs in this process, which spares the second or two that a new one takes to load numba and the kernels.
    """
    from vesmat_tui.cli.app import app

    def run(*arguments):
        capfd.readouterr()
        assert not app(list(map(str, arguments)), prog_name="vesmat", standalone_mode=False), arguments
        return capfd.readouterr()

    return run


@pytest.fixture
def hasty(monkeypatch):
    """A fit or a plan with fewer films and a coarser map, for tests that are not about accuracy."""
    from vesmat.fitting import calibration, curves, rounds, search

    monkeypatch.setattr(curves, "_MAP_POINTS_PER_AXIS", 3)
    monkeypatch.setattr(calibration, "_FIRST_PILOTS", 200)
    monkeypatch.setattr(search, "_POPULATION", 400)
    further = (rounds.Round(600, 400, 3e8),)
    budgets = (rounds.Round(400, 400, 5e7, 12), rounds.Round(400, 400, 3e8, chooses_cropping=True), *further)
    for name in ("TRACK_ROUNDS", "LIFETIME_ROUNDS", "FIRST_DESIGN_ROUNDS"):
        monkeypatch.setattr(rounds, name, budgets)
    monkeypatch.setattr(rounds, "FURTHER_DESIGN_ROUNDS", 2 * further)
