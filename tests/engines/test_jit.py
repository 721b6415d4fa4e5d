import os
import subprocess
import sys

import pytest

from helpers import vesmat_command
from vesmat.engines import jit


@pytest.mark.parametrize("compiled", [jit.helper, jit.kernel("a stray kernel")])
def test_code_that_the_cache_key_does_not_cover_is_refused(compiled):
    with pytest.raises(RuntimeError, match="not among the sources"):
        compiled(lambda: 1)


SMALL_KERNEL = """
import logging, numpy as np
from vesmat.engines.control import Control
from vesmat.engines.simulation.thinning import absorb

logging.basicConfig(level=logging.INFO)
kept = np.full((6, 5), -1.0)
absorb.load(Control())(np.array([[0.0, 2, 1, 0, 0]]), 0, kept)
print(kept[0, 1:3])
"""


def test_a_bad_cache_costs_one_compile_and_cpus_keep_apart(tmp_path):
    def compiles(**more):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | more
        result = subprocess.run([sys.executable, "-c", SMALL_KERNEL], capture_output=True, text=True, env=environment)
        assert result.stdout == "[2. 1.]\n", result.stderr
        return "Compiling" in result.stderr

    assert (compiles(), compiles()) == (True, False)
    (path,) = tmp_path.rglob("*.kernel")
    whole = path.read_bytes()
    for damaged in (b"", whole[:4096] + bytes(4096) + whole[8192:]):
        path.write_bytes(damaged)
        assert compiles()
    assert compiles(NUMBA_CPU_NAME="generic")
    (other,) = set(tmp_path.rglob("*.kernel")) - {path}
    assert not compiles()
    path.write_bytes(other.read_bytes())
    assert compiles()


def test_switching_the_compiler_off_is_refused():
    result = vesmat_command("run", "--runs", 9, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert (result.returncode, "NUMBA_DISABLE_JIT is set" in result.stderr) == (2, True)


FORKING = """
import multiprocessing, threading, vesmat
from concurrent.futures import ProcessPoolExecutor

vesmat.run(runs=9)
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    cancel, given = threading.Event(), dict(axes={"alpha": "1:2:40"}, out="scan.csv")
    try:
        vesmat.scan(executor=pool, cancel=cancel, progress=lambda *_: cancel.set(), **given)
    except vesmat.Cancelled:
        print(len(vesmat.scan(**given)))
"""


def test_forked_workers_load_their_own_kernels_and_keep_no_lock(tmp_path):
    done = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True, cwd=tmp_path, timeout=200)
    assert done.stdout == "40\n", done.stderr
