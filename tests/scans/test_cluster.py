"""A real Dask cluster, on loopback."""

import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster

import vesmat
from helpers import vesmat_command
from vesmat import VesmatError
from vesmat.scans import cluster

AXES = {"size": "2:20:6:log", "ratio": "3:30:6:log"}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(worker_dashboard_address=None, **options) as local, Client(local, set_as_default=False) as client:
        yield client


def test_the_file_is_the_local_one_though_a_worker_is_killed(client, tmp_path):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, _):
        if done >= 3 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    vesmat.scan(axes=AXES, runs=60_000, seed=1, out=tmp_path / "far.csv", executor=client, progress=kill_one)
    vesmat.scan(axes=AXES, runs=60_000, seed=1, out=tmp_path / "near.csv")
    assert not victims
    assert (tmp_path / "far.csv").read_bytes() == (tmp_path / "near.csv").read_bytes()


def test_a_batch_through_the_scheduler_flag(client):
    table, command = (
        "name,j,fusion,steps\na,2,constant,1\nb,5,homotypic,1\nc,2,constant,3\n",
        ["run", "--batch", "-", "--seed", 1],
    )
    far = vesmat_command(*command, "--scheduler", client.scheduler.address, input=table)
    assert (far.returncode, far.stdout) == (0, vesmat_command(*command, input=table).stdout)


def test_a_version_mismatch(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99.0")
    with pytest.raises(VesmatError, match=f"has vesmat {vesmat.__version__}, but this is 99.0"):
        vesmat.scan(axes=AXES, executor=client.scheduler.address)


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        result = vesmat_command(
            "scan", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}", "--out", tmp_path / "s.csv"
        )
    assert (result.returncode, list(tmp_path.iterdir())) == (1, [])
    assert result.stderr.startswith("Error: no Dask scheduler answered")
