"""A command that is stopped ends with what is known. Most tests stop it at a count of checks, not by the clock."""

import itertools
import json
import math
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from PIL import Image

import vesmat
from helpers import ROOT
from vesmat import Model
from vesmat.analyses.scan import first_looks
from vesmat.errors import InputError, TimeUp
from vesmat.io import saving
from vesmat.solvers.choice import FIRST_LOOK_CAPS, evaluate
from vesmat.solvers.effort import Effort
from vesmat.solvers.runtime.control import Control, Watch
from vesmat_tui.cli import waiting

ENDLESS = ("--j", 50, "--alpha", 1, "--runs", 1, "--max-events", "1e15", "--seed", 1)


def stopped(work, when):
    """What is known if the time is up once `when(done, known)` holds at a report of progress."""
    with Watch() as watch:

        def progress(done, total):
            if when(done, watch.known):
                watch.deadline = 0

        with pytest.raises(TimeUp):
            work(progress)
    return watch.known()


def reopened(answer, tmp_path):
    for suffix in (".csv", ".nc", ".json"):
        vesmat.save(answer, tmp_path / f"answer{suffix}")
        opened = vesmat.load(tmp_path / f"answer{suffix}")
        assert opened.report().headline == answer.report().headline
    vesmat.save(opened, tmp_path / "answer.svg")
    return opened


@pytest.mark.parametrize(
    "model",
    [
        Model(size=30, ratio=8, fusion="homotypic"),
        Model(size=60, ratio=3, alpha=1),
        Model(size=300, ratio=14, beta=0.8),
        Model(j=2, k=1, fusion="1+9*hill(size,20,20)", budding="1-hill(size,20,20)"),
    ],
    ids=["plain", "long-lived", "rare survivors", "runaway"],
)
def test_a_first_look_is_true_and_cheap(model):
    truth = vesmat.run(model, distributions=False).eta
    for cap in FIRST_LOOK_CAPS[:2]:
        rough = evaluate(model, Effort(seed=1).first_look(cap), Control(1))
        assert rough.events <= 30 * cap
        if rough.status == "ok":
            assert abs(rough.eta - truth) < 4 * rough.eta_se + 1e-6
        else:
            assert not rough.eta > truth


def test_a_stopped_simulation_gives_its_estimate_so_far(tmp_path):
    model = Model(j=3, alpha=1)
    known = stopped(
        lambda progress: vesmat.run(model, runs=10**9, seed=1, progress=progress), lambda done, _: done > 3000
    )
    assert (known.status, known.is_bound, known.runs > 3000) == ("unfinished", False, True)
    assert abs(known.eta - vesmat.run(model).eta) < 4 * known.eta_se < 0.05
    assert "± " in str(reopened(known, tmp_path))


def test_one_endless_run_ends_at_the_limit_with_a_bound(command_here, tmp_path):
    vesmat.run(Model(steps=2), runs=1)
    done = command_here("run", *ENDLESS, "--steps", 2, "--time-limit", "300ms", "--out", tmp_path / "run.csv")
    known = vesmat.load(tmp_path / "run.csv")
    assert (known.status, known.is_bound, 0.85 < known.eta < 1) == ("unfinished", True, True)
    assert ("η ≥ 0.9" in " ".join(done.err.split()), "time limit" in done.err) == (True, True)


def test_a_wait_for_the_compiler_is_not_blamed_on_the_model(command_here, monkeypatch):
    from vesmat.solvers.exact.sweep import _sweep
    from vesmat.solvers.runtime import jit

    vesmat.run(Model(j=2, fusion="homotypic"))
    compiled = _sweep._compiled

    def compile_slowly():
        time.sleep(1)
        _sweep._compiled = compiled

    monkeypatch.setattr(_sweep, "_compiled", None)
    monkeypatch.setattr(_sweep, "compile", compile_slowly)
    monkeypatch.delitem(jit._compiler._futures, _sweep)
    monkeypatch.setattr("vesmat_tui.cli.progress._FIRST_LINE_SECONDS", 0.7)
    assert "slow part" not in command_here("run", "--j", 2, "--fusion", "homotypic").err


def test_ctrl_c_shows_what_is_known_and_writes_no_file(tmp_path):
    vesmat.run(runs=1)
    # The wait is over before the simulation begins, as it can be on a busy machine.
    sooner = "from vesmat_tui.cli import main, progress; progress._FIRST_LINE_SECONDS = 0.01; main.main()"
    words = [sys.executable, "-c", sooner, "run", *map(str, ENDLESS), "--json", "--out", tmp_path / "run.csv"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        said = next(line for line in process.stderr if "slow part" in line)
        process.send_signal(signal.SIGINT)
        answer = json.loads(process.stdout.read())
    assert (process.returncode, answer["status"], answer["verdict"]) == (130, "unfinished", "vesicular exchange")
    assert "simulating many or long lives" in said
    assert not (tmp_path / "run.csv").exists()


@pytest.mark.parametrize("flags", [[], ["--steps", 3, "--alpha", 1, "--runs", 10**7]], ids=["finished", "stopped"])
def test_the_limit_does_not_interrupt_the_saving_of_a_scan(command_here, tmp_path, monkeypatch, flags):
    vesmat.run(Model(steps=3), runs=1)
    write = saving.write

    def write_slowly(*arguments):
        time.sleep(1)
        write(*arguments)

    monkeypatch.setattr(saving, "write", write_slowly)
    command_here("scan", "--axis", "j=4,6", *flags, "--time-limit", "0.3s", "--out", tmp_path / "scan.csv")
    assert vesmat.load(tmp_path / "scan.csv")["j"].tolist() == [4, 6]


def test_a_stopped_scan_is_rough_everywhere_and_resumes_to_the_same_bytes(tmp_path, monkeypatch):
    clock = itertools.count(step=2)
    monkeypatch.setattr(first_looks, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    scan = {
        "model": Model(alpha=1),
        "axes": {"size": "4:12:6", "ratio": "3,6"},
        "runs": 60_000,
        "seed": 1,
        "workers": 1,
    }
    out = tmp_path / "scan.csv"
    known = stopped(
        lambda progress: vesmat.scan(**scan, out=out, progress=progress),
        lambda done, known: done and all(each.eta > 0 for each in known()),
    )
    whole = vesmat.scan(**scan, out=tmp_path / "whole.csv")
    for table in (known, vesmat.load(out), vesmat.load(f"{out}.partial"), reopened(known, tmp_path)):
        assert {each.status for each in table} == {"ok", "unfinished"}
        for early, final in zip(table, whole, strict=True):
            if early.status == "ok":
                assert early.eta == final.eta
            else:
                error = math.hypot(early.eta_se, final.eta_se)
                assert early.eta < final.eta if early.is_bound else abs(early.eta - final.eta) < 5 * error

    written = out.read_bytes()
    out.write_text("someone else's file")
    with pytest.raises(InputError, match="already exists"):
        vesmat.scan(**scan, out=out)
    out.write_bytes(written)
    vesmat.scan(**scan, out=out)
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_a_boundary_is_rough_everywhere_before_it_is_exact_anywhere(tmp_path):
    def search(progress=None):
        return vesmat.boundary(Model(fusion="homotypic"), {"size": "4,12,30"}, workers=1, progress=progress)

    known = reopened(stopped(search, lambda done, _: done == 1), tmp_path)
    assert [crossing.status for crossing in known.crossings] == ["unfinished", "unfinished", "ok"]
    for rough, final in zip(known.crossings, search().crossings, strict=True):
        assert abs(rough.value - final.value) <= 3 * rough.value_se < 0.7 * final.value


def test_a_sensitivity_has_its_ranking_before_any_flip(tmp_path):
    def examine(progress=None):
        return vesmat.sensitivity(Model(j=2, k=0.5), seed=1, workers=1, progress=progress)

    final = examine().parameters
    known = reopened(stopped(examine, lambda done, _: done == 2 + len(final)), tmp_path).parameters
    assert {name: each.effect for name, each in known.items()} == {name: each.effect for name, each in final.items()}
    assert "unfinished" in {each.summary for each in known.values()}
    assert math.isnan(stopped(examine, lambda done, _: True).parameters["alpha"].effect)


def test_a_stopped_inference_gives_no_verdict(tmp_path):
    def infer(progress):
        return vesmat.infer(Model(alpha=1), tau=60, j="0.05:0.1", k="0.1:0.2", workers=1, progress=progress)

    known = reopened(stopped(infer, lambda done, _: done == 2), tmp_path)
    assert (known.verdict, known.notes[0].startswith("Unfinished: 2 of 9")) == ("undecided", True)


def test_a_stopped_fit_has_an_unchecked_interval(hasty, tmp_path):
    def fit(progress):
        return vesmat.fit(ROOT / "examples/simulated-film.csv", seed=1, progress=progress)

    (known,) = reopened(stopped(fit, lambda done, _: done > 55), tmp_path)
    assert (known.finished, known.verdict, known.adequate) == (False, "undecided", None)
    assert 0 < known.eta.low < 0.354 < known.eta.high < 1


def test_a_stopped_trace_is_the_one_that_its_settings_repeat():
    vesmat.trace(seed=1)
    with Watch(0.2):
        known = vesmat.trace(Model(j=50), max_events=10**15, seed=1)
    again = vesmat.trace(Model(j=50), max_events=known.settings.max_events, seed=1)
    assert (known.censored, known.t[-1], known.mean["b"][-1]) == (1, again.t[-1], again.mean["b"][-1])


def test_advice_names_only_flags_that_can_still_be_given():
    watch = Watch()
    watch.activity = "ssa", Model()
    advice = waiting.why_slow(watch, "about 9 s left", {"--tol"})
    assert ("--tol 0.02" in advice, "--quick" in advice, "about 9 s left" in advice) == (True, False, True)


@pytest.mark.parametrize(
    ("limit", "seconds"),
    {
        "1:30:00": 5400,
        "1-00:00:00": 86400,
        "2-12": 216000,
        "1-2:30": 95400,
        "5:30": 330,
        "30m": 1800,
        "1h30m": 5400,
        "1.5 hours": 5400,
        "300ms": 0.3,
        "UNLIMITED": math.inf,
    }.items(),
)
def test_a_limit_is_read_as_slurm_reads_it(limit, seconds):
    assert waiting.seconds_of(limit) == seconds


def test_the_samples_so_far_are_saved_at_the_limit(command_here, tmp_path):
    vesmat.run(runs=1000)
    files = ("--samples", tmp_path / "runs.csv", "--out", tmp_path / "run.json")
    command_here("run", "--j", 10, "--runs", 10**7, "--time-limit", "500ms", *files)
    known = vesmat.load(tmp_path / "run.json")
    lives = [float(line.split(",")[1]) for line in (tmp_path / "runs.csv").read_text().splitlines()[1:]]
    assert (known.status, len(lives)) == ("unfinished", known.runs)
    assert lives[:8] == vesmat.run(Model(j=10), runs=8, seed=known.seed, samples=True).samples["t_mat"].tolist()


def test_a_limit_that_leaves_no_samples_is_a_failure(command_here, tmp_path):
    vesmat.run(runs=1)
    with pytest.raises(vesmat.VesmatError, match="no finished runs to save"):
        command_here("run", *ENDLESS, "--time-limit", "300ms", "--samples", tmp_path / "runs.csv")


@pytest.mark.parametrize("limit", ["0s", "-1", "soon", "3/min", "inf", "90", "1:2:3:4", "1h30", "0:00", ""])
def test_a_bad_limit_is_refused(command_here, limit):
    with pytest.raises(InputError, match=r"^time_limit = "):
        command_here("run", "--time-limit", limit)


def test_a_picture_carries_the_command_that_remakes_it(command_here, tmp_path):
    path = tmp_path / "a b.png"
    shown = command_here("run", "--fusion", "1 - phi^2", "--runs", 200, "--plot", path)
    first = path.read_bytes()
    _, *words = shlex.split(json.loads(Image.open(path).info["Description"])["command"])
    path.unlink()
    command_here(*words)
    assert (path.read_bytes(), "┤" in shown.out) == (first, False)


def test_a_plot_to_a_file_is_not_also_drawn_into_a_pipe(command_here, tmp_path):
    command_here("scan", "--axis", "size=2:9:3", "--axis", "ratio=1:4:3", "--out", tmp_path / "map.csv")
    assert "┤" in command_here("show", tmp_path / "map.csv").out
    assert "┤" not in command_here("show", tmp_path / "map.csv", "--plot", tmp_path / "map.svg").out


def test_the_methods_have_the_laws_the_accuracy_the_seed_and_the_citation(command_here, tmp_path):
    result = vesmat.run(Model(j=2, fusion="1 - phi^n", n=3, budding="linear"), runs=500, seed=77)
    vesmat.save(result, tmp_path / "run.csv")
    text = command_here("show", tmp_path / "run.csv", "--methods").out
    wanted = ("fusion by 1 - φ^n", "φ (linear)", "n = 3", "J = 2", "Gillespie", "500 runs", f"{result.eta_se:.2g}")
    assert [part for part in (*wanted, "seed was 77", "1606.01075", vesmat.__version__) if part not in text] == []
    assert "size = 2 to 9" in vesmat.scan(axes={"size": "2:9:8"}).methods_paragraph()


def test_the_methods_of_a_fit_have_the_laws_that_it_found():
    fit = vesmat.load(ROOT / "tests/data/format4/fit.json")
    homotypic = replace(fit[0], model=Model(fusion="homotypic"), fusion="homotypic", homotypic_probability=0.97)
    text = replace(fit, fits=[replace(homotypic, adequate=True)], assumed={}).methods_paragraph()
    assert "fusion by 1 - φ (homotypic)" in text
    assert "Homotypic fusion (probability 0.97)" in text
    assert "does not describe" in replace(fit, fits=[replace(homotypic, adequate=False)]).methods_paragraph()


def test_the_reading_of_a_long_batch_is_counted():
    reports = []
    vesmat.batch([{"j": 1 + row / 1000} for row in range(1100)], progress=lambda *report: reports.append(report))
    assert (reports[:2], reports[-1]) == ([(500, 1100), (1000, 1100)], (1100, 1100))
