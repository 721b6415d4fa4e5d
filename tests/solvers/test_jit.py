import ast
import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from numba.core import caching
from numba.core.registry import CPUDispatcher

from helpers import vesmat_command
from vesmat.solvers.runtime import cache, jit, machine


@pytest.mark.parametrize("compiled", [jit.helper, jit.kernel("a stray kernel")])
def test_code_that_the_cache_key_does_not_cover_is_refused(compiled):
    with pytest.raises(RuntimeError, match="not among the sources"):
        compiled(lambda: 1)


SMALL_KERNEL = """
import logging, numpy as np
from vesmat.solvers.runtime.control import Control
from vesmat.fitting.films.processing import _smooth

logging.basicConfig(level=logging.INFO)
out = np.zeros((1, 2))
_smooth.load(Control())(np.array([[4.0, 2]]), np.array([0, 2]), np.array([0.5]), out)
print(out[0])
"""


def run_small_kernel(cache, postscript="", **environment):
    """What a new process logs while it loads a kernel, which must give the right answer."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | environment
    program = SMALL_KERNEL + postscript
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=environment)
    assert (result.returncode, result.stdout) == (0, "[2. 1.]\n"), result.stderr
    return result.stderr


def test_processes_share_the_cache_unless_their_cpus_or_settings_differ(tmp_path):
    def compiles(**environment):
        return "Compiling" in run_small_kernel(tmp_path, **environment)

    assert (compiles(), compiles(NUMBA_NUM_THREADS="1"), compiles(NUMBA_OPT="0")) == (True, False, True)
    if platform.machine() == "x86_64":
        # A target without FMA is reported once in each process, also if its code comes from the cache.
        first, second = (run_small_kernel(tmp_path, "_smooth.compile()", NUMBA_CPU_NAME="generic") for _ in range(2))
        assert [log.count("without fused multiply-add") for log in (first, second)] == [1, 1]
        assert ("Compiling" in first, "Compiling" in second) == (True, False)
    else:
        assert compiles(NUMBA_CPU_NAME="generic")


def test_a_kernel_runs_with_no_writable_cache_folder():
    # Root can write anywhere, so numba is told of no place but one that cannot be made.
    logged = run_small_kernel("/dev/null/cache", NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator")
    assert ("Compiling" in logged, "WARNING" in logged) == (True, False)


@pytest.mark.parametrize(
    "setting",
    ["OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "ENABLE_AVX", "ADDED_NEXT_YEAR"],
)
def test_the_key_holds_every_setting_that_may_change_the_code(setting, monkeypatch):
    kernel_cache = cache.KernelCache(jit.aligned, "digest")
    codegen = SimpleNamespace(magic_tuple=tuple)
    before = kernel_cache._key((), codegen)
    monkeypatch.setattr(numba.config, setting, 7, raising=False)
    assert kernel_cache._key((), codegen) != before


def doubled(x):
    return 2 * x


def refuse(*_):
    raise TypeError("numba has changed")


CHANGES_TO_NUMBA = {
    "import": lambda patch: patch.delattr(caching, "FunctionCache"),
    "construction": lambda patch: patch.setattr(caching.FunctionCache, "__init__", refuse),
    "load": lambda patch: patch.setattr(caching.CompileResultCacheImpl, "rebuild", refuse),
    "save": lambda patch: patch.setattr(caching.CompileResultCacheImpl, "reduce", refuse),
    "protocol": lambda patch: patch.setattr(cache.KernelCache, "load_overload", lambda self: None),
    "ignored": lambda patch: patch.setattr(
        CPUDispatcher, "_cache", property(lambda self: caching.NullCache(), lambda self, value: None), raising=False
    ),
}


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    numba.njit(doubled)(1.0)  # numba must finish its own imports before a test changes its classes.
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_cache_works", True)
    return tmp_path


def compiled(function):
    return cache.compile_with_cache(lambda: numba.njit(function), (jit.REAL,), "digest")


@pytest.mark.parametrize("change", CHANGES_TO_NUMBA)
def test_a_change_to_numbas_private_classes_costs_the_cache_and_one_warning(change, empty_cache, monkeypatch, caplog):
    if change == "load":
        compiled(doubled)
    CHANGES_TO_NUMBA[change](monkeypatch)
    assert [compiled(doubled)(1.5), compiled(doubled)(2.5)] == [3, 5]
    assert caplog.text.count("cache of compiled kernels does not work") == 1


def test_a_bad_file_costs_one_compilation(empty_cache):
    def compiles(digest="digest"):
        dispatcher = cache.compile_with_cache(lambda: numba.njit(doubled), (jit.REAL,), digest)
        assert dispatcher(1.5) == 3
        return bool(dispatcher.stats.cache_misses)

    assert compiles("another digest")
    (other,) = empty_cache.rglob("*.kernel")
    assert (compiles(), compiles()) == (True, False)
    (path,) = set(empty_cache.rglob("*.kernel")) - {other}
    whole = path.read_bytes()
    for damaged in (b"", whole[:1024] + bytes(1024) + whole[2048:], other.read_bytes()):
        path.write_bytes(damaged)
        assert (compiles(), compiles()) == (True, False)


def test_a_faulty_kernel_is_not_blamed_on_the_cache(empty_cache, caplog):
    with pytest.raises(numba.TypingError):
        compiled(lambda x: x.no_such_attribute)
    assert compiled(doubled)(1.5) == 3
    assert (caplog.text, len(list(empty_cache.rglob("*.kernel")))) == ("", 1)


on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 has CPUs without FMA")


@on_x86
@pytest.mark.parametrize(
    ("cpu_name", "features", "expected"),
    [
        ("generic", "", False),
        ("ivybridge", "", False),
        ("haswell", "", True),
        ("haswell", "-fma", False),
        ("generic", "+avx2,+fma", True),
    ],
)
def test_fma_is_known_from_the_name_and_the_features(cpu_name, features, expected):
    compiled_once = numba.njit("float64(float64)")(doubled)  # numba sets LLVM up.
    triple, _, _ = compiled_once.targetctx.codegen().magic_tuple()
    assert machine.has_fma(triple, cpu_name, features) == expected


@pytest.mark.parametrize("triple", ["aarch64-unknown-linux-gnu", "arm64-apple-darwin23.0.0"])
def test_arm64_always_has_fma(triple):
    assert machine.has_fma(triple, "generic", "")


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


def test_compiled_code_reads_constants_only_from_the_files_that_key_the_cache():
    origins = set()
    for path in jit._SOURCES:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and "vesmat" in node.module]
        module_of = {alias.name: node.module for node in imports for alias in node.names if alias.name.isupper()}
        # A kernel may read an imported constant itself, or through a constant of its own file.
        readers = [node for node in tree.body if isinstance(node, ast.Assign) or getattr(node, "decorator_list", None)]
        names = {
            node.id
            for reader in readers
            if not isinstance(reader, ast.ClassDef)
            for node in ast.walk(reader)
            if isinstance(node, ast.Name)
        }
        origins |= {Path(importlib.import_module(module_of[name]).__file__) for name in names & module_of.keys()}
    assert len(origins) > 5
    assert origins - set(jit._SOURCES) == set()
    assert not {"evaluate.py", "ensemble.py", "search.py", "soundness.py"} & {path.name for path in jit._SOURCES}
