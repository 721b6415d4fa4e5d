import gc

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "vesmat", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("vesmat")

# As in the programs. By default the collector would search the many long-lived objects of numba far too often.
gc.set_threshold(30_000)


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
