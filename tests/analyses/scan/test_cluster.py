"""A real Dask cluster, on loopback."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import cloudpickle
import dask
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import vesmat
from helpers import comparable, vesmat_command
from vesmat import VesmatError
from vesmat.analyses.scan import cluster
from vesmat.analyses.scan.workload import ClusterQueue

AXES = {"size": "2:20:6:log", "ratio": "3:30:6:log"}
QUICK = {"axes": {"j": "0.5:2:96"}, "method": "ssa", "quick": True, "seed": 1}


@contextlib.contextmanager
def local_client(workers):
    # Without a dashboard the scheduler still serves HTTP, on port 8787 unless it is told to take a free one.
    options = {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(worker_dashboard_address=None, **options) as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


def test_written_laws_reach_the_workers(client):
    model = vesmat.Model(size=4, fusion="max(0, 1 - phi/h)", h=1)
    far, near = (vesmat.scan(model, {"h": [0.5, 1, 2]}, seed=1, executor=executor) for executor in (client, None))
    assert (comparable(far), far["status"].tolist()) == (comparable(near), ["failed", "ok", "ok"])


def test_the_file_is_the_local_one_though_a_worker_is_killed(client, tmp_path):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, _):
        if done >= 3 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    vesmat.scan(axes=AXES, runs=20_000, seed=1, out=tmp_path / "far.csv", executor=client, progress=kill_one)
    vesmat.scan(axes=AXES, runs=20_000, seed=1, out=tmp_path / "near.csv")
    assert not victims
    assert (tmp_path / "far.csv").read_bytes() == (tmp_path / "near.csv").read_bytes()


def test_a_batch_through_the_scheduler_flag(client, command_here, tmp_path):
    table = "name,j,fusion,steps\na,2,constant,1\nb,5,homotypic,1\nc,2,constant,3\n"
    far = vesmat_command("run", "--batch", "-", "--seed", 1, "--scheduler", client.scheduler.address, input=table)
    (tmp_path / "rows.csv").write_text(table)
    assert (far.returncode, far.stdout) == (0, command_here("run", "--batch", tmp_path / "rows.csv", "--seed", 1).out)


def record_bundle_sizes(monkeypatch, executor, after_submitting=lambda: None):
    sizes = []
    submit = executor.submit

    def recording(function, *arguments, **options):
        sizes.extend(len(bundle) for bundle in arguments if isinstance(bundle, list))
        future = submit(function, *arguments, **options)
        after_submitting()
        return future

    monkeypatch.setattr(executor, "submit", recording)
    return sizes


@pytest.mark.parametrize(("threads", "size"), [(1, 33), (16, 3)])
def test_bundles_are_sized_by_a_pool_and_not_by_this_machine(monkeypatch, threads, size):
    with ThreadPoolExecutor(threads) as pool:
        sizes = record_bundle_sizes(monkeypatch, pool)
        table = vesmat.scan(executor=pool, workers=2, **QUICK)
    assert (max(sizes), sum(sizes)) == (size, 96)
    assert comparable(table) == comparable(vesmat.scan(**QUICK))


@pytest.mark.parametrize("as_executor", [False, True])
def test_bundles_are_sized_by_the_threads_of_a_cluster(client, monkeypatch, as_executor):
    client.wait_for_workers(2)
    monkeypatch.setattr(cluster, "_RECOUNT_SECONDS", 60)  # so that a busy machine still gets the count
    sizes = record_bundle_sizes(monkeypatch, client)
    table = vesmat.scan(executor=client.get_executor() if as_executor else client, workers=32, **QUICK)
    assert sizes == [17, 17, 17, 17, 17, 11]
    assert comparable(table) == comparable(vesmat.scan(**QUICK))


def test_a_point_that_is_sent_again_is_a_new_task(client, monkeypatch):
    futures = []
    submit = client.submit
    monkeypatch.setattr(client, "submit", lambda *call, **how: futures.append(submit(*call, **how)) or futures[-1])
    for _ in range(2):
        vesmat.scan(axes={"j": [1]}, seed=1, executor=client.get_executor())
    assert len({future.key for future in futures}) == 2


def test_a_scan_that_starts_before_any_worker_is_not_left_to_the_first(monkeypatch):
    with local_client(0) as client:
        counter = cluster.ThreadCounter(client)
        assert counter.count() == 0
        sizes = record_bundle_sizes(monkeypatch, client, after_submitting=lambda: client.cluster.scale(1))
        table = vesmat.scan(executor=client, **QUICK)
        assert any(time.sleep(0.1) or counter.count() == 1 for _ in range(300))
    assert (sizes[:3], sum(sizes)) == ([1, 1, 1], 96)
    assert comparable(table) == comparable(vesmat.scan(**QUICK))


@pytest.mark.parametrize("threads_at_first", [0, 2])
def test_workers_that_join_later_get_bundles_sized_for_them(threads_at_first):
    threads = threads_at_first
    waiting = ClusterQueue([], range(400), lambda: threads)
    early = waiting.take(under_way=0)
    assert waiting.take(under_way=len(early)) == []
    threads = 40
    late = waiting.take(under_way=len(early))
    assert len(early) + len(late) > 36
    while more := waiting.take(under_way=0):
        late += more
    assert max(map(len, late)) <= 4
    assert [point for bundle in early + late for point in bundle] == list(range(400))


def test_a_long_scan_shows_an_adaptive_cluster_a_queue():
    assert len(ClusterQueue([], range(100_000), lambda: 1).take(under_way=0)) > 100


def test_no_server_takes_dasks_default_port(client):
    assert 8787 not in client.scheduler_info()["services"].values()


def test_a_version_mismatch(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99.0")
    with pytest.raises(VesmatError, match=f"has vesmat {vesmat.__version__}, but this is 99.0"):
        vesmat.scan(axes=AXES, executor=client.scheduler.address)


@pytest.mark.parametrize(
    ("stand_in", "found"), [("__version__ = '0.0.9'", "vesmat 0.0.9"), ("raise ModuleNotFoundError", "no vesmat")]
)
def test_a_worker_that_could_not_even_unpickle_our_models_is_named(stand_in, found, tmp_path):
    (tmp_path / "vesmat.py").write_text(stand_in)
    task = cluster.submit(SimpleNamespace(submit=lambda *call, pure: call), sum, [vesmat.Model()])
    program = "import pickle, sys; function, sealed = pickle.load(sys.stdin.buffer); print('opened'); function(sealed)"
    done = subprocess.run(
        [sys.executable, "-c", program], input=cloudpickle.dumps(task), cwd=tmp_path, capture_output=True
    )
    assert done.stdout == b"opened\n"
    assert f"a worker has {found}, but this is {vesmat.__version__}" in done.stderr.decode()


def test_an_unreachable_scheduler(tmp_path, monkeypatch, command_here):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        _, port = silent.getsockname()
        with pytest.raises(VesmatError, match=r"^no Dask scheduler answered") as raised:
            command_here("scan", "--scheduler", f"tcp://127.0.0.1:{port}", "--out", tmp_path / "s.csv")
    assert (raised.type, list(tmp_path.iterdir())) == (VesmatError, [])


def test_a_point_that_kills_its_workers_fails_alone_and_is_tried_again(tmp_path):
    class Fatal(WorkerPlugin):
        def setup(self, worker):
            from vesmat.analyses.scan import workload

            evaluate = workload.evaluate
            workload.evaluate = lambda model, *rest: os._exit(1) if model.j == 2 else evaluate(model, *rest)

    given = {"axes": {"j": [1, 2, 3]}, "out": tmp_path / "scan.csv"}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), local_client(1) as client:
        client.register_plugin(Fatal())
        assert vesmat.scan(executor=client, **given)["status"].tolist() == ["ok", "failed", "ok"]
    assert "died" in vesmat.load(tmp_path / "scan.csv")[1].note
    assert set(vesmat.scan(**given)["status"]) == set(vesmat.load(tmp_path / "scan.csv")["status"]) == {"ok"}
    assert os.listdir(tmp_path) == ["scan.csv"]


def test_a_cancel_stops_running_tasks(client):
    def running():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

    def wait_until(condition):
        end = time.monotonic() + 90
        while not condition():
            assert time.monotonic() < end
            time.sleep(0.05)

    cancel = threading.Event()
    threading.Thread(target=lambda: (wait_until(running), cancel.set())).start()
    with pytest.raises(vesmat.Cancelled):
        vesmat.scan(axes={"j": [50, 60]}, runs=9, max_events=1e15, executor=client, cancel=cancel)
    wait_until(lambda: not running())
