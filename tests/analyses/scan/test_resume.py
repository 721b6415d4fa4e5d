"""Nothing is lost: real processes, really killed."""

import math
import random
import resource
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest

import vesmat
from helpers import ROOT, script, vesmat_command
from samples import INTERRUPTED_SCAN
from terminal import restore_default_signals
from vesmat import Cancelled, InputError, Model
from vesmat.io.output import locks_are_local

AXES = {"size": "2:20:8:log", "ratio": "3:30:8:log"}
GRID = ["scan", "--axis", "size=2:20:8:log", "--axis", "ratio=3:30:8:log", "--workers", "1"]
# With so many runs, a scan lasts long enough to be stopped by a signal.
RUNS = 40_000
SCAN = [*GRID, "--runs", str(RUNS)]


def records(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def start_and_wait_for(points, out):
    """Start the scan, and return once its journal holds `points` more."""
    partial = out.with_name(out.name + ".partial")
    goal = max(records(partial), 1) + points
    command = [script("vesmat"), *SCAN, "--out", out]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore_default_signals)
    while records(partial) < goal:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    return process


def uninterrupted(out, folder, runs=RUNS):
    seed = vesmat.load(out)[0].seed
    vesmat.scan(axes=AXES, runs=runs, seed=seed, out=folder / "whole.csv")
    return (folder / "whole.csv").read_bytes()


def interrupted(out, after=3, job=vesmat.scan, **given):
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        job(out=out, cancel=cancel, workers=1, progress=lambda done, _: done >= after and cancel.set(), **given)
    return out.with_name(out.name + ".partial")


def test_every_way_of_being_stopped_resumes_to_the_same_bytes(tmp_path, command_here, caplog):
    out = tmp_path / "scan.csv"
    rng = random.Random(1)
    for number in (signal.SIGINT, signal.SIGKILL, signal.SIGTERM, signal.SIGHUP):
        process = start_and_wait_for(rng.randint(1, 3), out)
        time.sleep(rng.random() * 0.02)
        process.send_signal(number)
        message = process.communicate(timeout=20)[1]
        assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
        assert number == signal.SIGKILL or "the same command resumes" in message
        assert "Traceback" not in message
        assert not out.exists()
    with caplog.at_level("INFO", "vesmat"):
        command_here(*SCAN, "--out", out)
    assert "Resuming" in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["scan.csv"]
    assert out.read_bytes() == uninterrupted(out, tmp_path)


@pytest.mark.parametrize("limit", [60, 5000], ids=["in the header", "midway"])
def test_a_full_disk(tmp_path, limit, command_here):
    vesmat.run(runs=1)  # so that the kernel is cached
    out = tmp_path / "scan.csv"
    scan = [*GRID, "--runs", 500, "--out", out]
    full = vesmat_command(*scan, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit,) * 2))
    assert (full.returncode, "the same command will resume" in full.stderr) == (1, True)
    command_here(*scan)
    assert out.read_bytes() == uninterrupted(out, tmp_path, runs=500)


def test_two_processes_on_one_output(tmp_path, command_here):
    first = start_and_wait_for(1, tmp_path / "scan.csv")
    first.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(InputError, match="another process is writing"):
            command_here(*SCAN, "--out", tmp_path / "scan.csv", "--force")
    finally:
        first.kill()
        first.communicate()


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-1],
        lambda data: data[:-40],
        lambda data: data + b"\0" * 100,
        lambda data: data.replace(b'"eta":0', b'"eta":1', 1),
    ],
    ids=["no line end", "torn", "holes", "altered"],
)
def test_a_damaged_record_is_computed_again(tmp_path, damage):
    out, given = tmp_path / "scan.csv", {"axes": AXES, "runs": 3000, "seed": 1}
    for after in (3, 20):
        partial = interrupted(out, after, **given)
        partial.write_bytes(damage(partial.read_bytes()))
    vesmat.scan(out=out, **given)
    vesmat.scan(out=tmp_path / "whole.csv", **given)
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_finished_points_are_not_computed_again(tmp_path):
    interrupted(tmp_path / "scan.csv", 30, axes=AXES, runs=3000)
    seen = []
    vesmat.scan(axes=AXES, runs=3000, out=tmp_path / "scan.csv", progress=lambda done, _: seen.append(done))
    assert min(seen) > 30


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"runs": 3001}, "runs"),
        ({"seed": 2}, "seed"),
        ({"model": Model(alpha=1)}, "alpha"),
        ({"axes": {"j": [1]}}, "axes"),
    ],
)
def test_different_settings_never_resume_into_each_other(tmp_path, change, named):
    out, given = tmp_path / "scan.csv", {"axes": AXES, "runs": 3000, "seed": 1}
    before = interrupted(out, **given).read_bytes()
    with pytest.raises(InputError, match=f"differ in {named}"):
        vesmat.scan(out=out, **given | change)
    assert (tmp_path / "scan.csv.partial").read_bytes() == before
    assert (
        vesmat.scan(out=out, force=True, **given | change)["eta"].tolist()
        == vesmat.scan(**given | change)["eta"].tolist()
    )


def test_a_batch_resumes_unless_its_table_changed(tmp_path):
    rows, out = [{"j": 1 + i / 10, "name": f"cell {i}"} for i in range(40)], tmp_path / "batch.csv"
    interrupted(out, job=vesmat.batch, rows=rows, runs=3000, seed=4)
    with pytest.raises(InputError, match="differ in table"):
        vesmat.batch([*rows[:-1], {"j": 9, "name": "cell 39"}], runs=3000, out=out)
    vesmat.batch(rows, runs=3000, out=out)
    vesmat.batch(rows, runs=3000, seed=4, out=tmp_path / "whole.csv")
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_a_finished_file_needs_force(tmp_path):
    out = tmp_path / "scan.csv"
    out.write_text("precious")
    for attempt in (lambda: vesmat.scan(out=out), lambda: vesmat.save(vesmat.run(), out)):
        with pytest.raises(InputError, match=r"already exists.*--force"):
            attempt()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    vesmat.scan(out=out, force=True)
    assert len(vesmat.load(out)) == 400


def test_a_kill_between_writing_the_file_and_removing_the_journal(tmp_path, monkeypatch):
    out = tmp_path / "scan.csv"
    with monkeypatch.context() as patch:
        patch.setattr("vesmat.io.output.Output.__exit__", lambda self, *_: __import__("os").close(self.descriptor))
        vesmat.scan(axes=AXES, runs=50, out=out)
    first = out.read_bytes()
    vesmat.scan(axes=AXES, runs=50, out=out)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [first]


@pytest.mark.parametrize("name", ["missing/scan.csv", "folder.csv", "scan.xyz", "x" * 300 + ".csv"])
def test_a_bad_path_is_found_before_any_computing(tmp_path, name):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match="cannot"):
        vesmat.scan(out=tmp_path / name, progress=lambda *_: pytest.fail("it computed"))


@pytest.mark.parametrize(
    ("options", "local"), [("rw,flock", False), ("rw,localflock", True), ("rw,local_lock=all", True)]
)
def test_locks_that_stay_on_one_node_are_noticed(tmp_path, options, local):
    (tmp_path / "mounts").write_text(f"disk / ext4 rw 0 0\nserver /my\\040scratch lustre {options} 0 0\n")
    assert locks_are_local(Path("/my scratch/me/scan.csv"), tmp_path / "mounts") == local
    assert not locks_are_local(Path("/my scratch too/scan.csv"), tmp_path / "mounts")


def test_a_job_that_finds_anothers_records_in_its_journal_stops(tmp_path):
    def intrude(done, _):
        with open(tmp_path / "scan.csv.partial", "ab") as journal:
            journal.write(b"another job's record\n")

    with pytest.raises(vesmat.VesmatError, match="another job is writing"):
        vesmat.scan(axes={"j": "1:3:2000"}, out=tmp_path / "scan.csv", progress=intrude)


def test_a_resumed_scan_reports_its_whole_time(tmp_path, monkeypatch):
    """The clock jumps by an hour during the first attempt."""
    clock = time.perf_counter
    scan = {"model": Model(fusion="homotypic"), "axes": {"size": "2:5:40"}, "out": tmp_path / "scan.json", "workers": 1}

    def interrupt(done, total):
        if jumped:
            raise KeyboardInterrupt
        jumped.append(3600)

    jumped = []
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(jumped))
    with pytest.raises(KeyboardInterrupt):
        vesmat.scan(**scan, progress=interrupt)
    assert 3600 < vesmat.load(tmp_path / "scan.json.partial").seconds < 7200
    assert 3600 < vesmat.scan(**scan).seconds == vesmat.load(tmp_path / "scan.json").seconds < 7200


def test_a_scan_that_an_older_release_began_claims_no_time(tmp_path):
    shutil.copy(ROOT / "tests/data/format4/interrupted.csv.partial", tmp_path)
    assert math.isnan(vesmat.scan(**INTERRUPTED_SCAN, out=tmp_path / "interrupted.csv").seconds)
