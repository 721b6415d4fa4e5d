import io
import os
import re
import signal
import subprocess
import sys

import pandas as pd
import pytest

import vesmat
from helpers import ROOT, script, strict_json, vesmat_command
from terminal import Terminal
from vesmat.analyses.figures.catalogue import FIGURES
from vesmat.model.parameters import PARAMETERS
from vesmat.model.presets import PRESETS

COMMANDS = [
    "run",
    "scan",
    "boundary",
    "trace",
    "sensitivity",
    "cargo",
    "theory",
    "infer",
    "figure",
    "show",
    "sbml",
    "presets",
]
PROMISED = (
    "format_version version model method status eta eta_se tau tau_se log10_tau n_ves n_mat runs censored events seed"
)


@pytest.mark.parametrize(
    "flags", ["", "--j 5000", "--k 0", "--steps inf --runs 1", "--method exact", "--j 50 --runs 9 --max-events 99"]
)
def test_json_is_strict_and_complete(call, flags):
    result = strict_json(call(f"run --json {flags}").out)
    assert {*PROMISED.split(), "seconds"} <= result.keys()
    assert list(result["model"]) == list(PARAMETERS)


def test_csv_has_the_parameters_and_then_the_fields_of_the_json(call):
    frame, fields = pd.read_csv(io.StringIO(call("run --out -").out)), strict_json(call("run --json").out)
    rest = [name for name in fields if name not in ("kind", "verdict", "model", "held", "seconds", "distributions")]
    assert list(frame) == [*PARAMETERS, *rest, "held", "answer_kind"]


def test_later_wins(call, tmp_path):
    (tmp_path / "my.toml").write_text("alpha = 2\nkm = 3\nratio = 5\n")
    model = strict_json(call("run --preset fig3b-left --config my.toml --alpha 1 --size 9 --json").out)["model"]
    assert [model[name] for name in ("fusion", "km", "ratio", "alpha", "size")] == ["homotypic", 3, 5, 1, 9]


def test_the_summary_shows_errors_and_bounds(call):
    assert "± 0.00" in call("run --runs 1000 --seed 1").out
    censored = call("run --j 50 --runs 9 --max-events 9999 --seed 1").out
    assert [line.split()[1] for line in censored.splitlines()[1:3]] == ["≥", "≥"]
    assert "e2167" in call("run --j 5000").out


def test_out_and_samples(call, tmp_path):
    printed = call("run --runs 300 --seed 1 --out run.csv --samples runs.csv --plot run.png")
    row, samples = pd.read_csv("run.csv").iloc[0], pd.read_csv("runs.csv")
    assert (printed.out, len(samples), samples["t_mat"].mean()) == ("", 300, pytest.approx(row["tau"]))
    assert sorted(os.listdir()) == ["run.csv", "run.png", "runs.csv"]


def test_a_pipe_gets_csv_from_scan_boundary_and_trace(call):
    frames = [
        pd.read_csv(io.StringIO(call(line).out)) for line in ("scan", "boundary --size 26", "trace --runs 3 --points 4")
    ]
    assert (len(frames[0]), frames[1]["ratio"].tolist()) == (400, [pytest.approx(7.668, rel=1e-3)])
    assert (list(frames[2]), len(frames[2])) == (["run", "t", "a", "b", "n_ves"], 12)


@pytest.mark.parametrize("suffix", ["csv", "json", "nc"])
def test_trace_to_each_format(call, suffix):
    call(f"trace --j 1 --runs 3 --until 5 --seed 1 --out paths.{suffix}")
    assert vesmat.load(f"paths.{suffix}").paths["a"].shape == (3, 101)
    assert "Mean of those still there" in call(f"show paths.{suffix}").out


def test_one_path_is_summed_up_beside_its_rows(call):
    printed = call("trace --seed 1")
    t, a, b, n_ves = printed.out.splitlines()[-1].split(",")[1:]
    assert f"Matured at time {float(t):.4g} with A = {a}, B = {b}, having budded {n_ves} vesicles" in printed.err


def test_a_flag_that_an_axis_overrides_is_pointed_out(call):
    assert "--j is overridden" in call("scan --j 3").err


def test_show_draws_and_converts(call):
    call("scan --out scan.json")
    assert "█" in call("show scan.json").out
    assert call("show scan.json --out -").out == call("scan").out


def test_theory(call):
    found = strict_json(call("theory --fusion homotypic --j 26 --k 0.06 --json").out)
    assert (found["steady_states"][0]["kind"], found["class"]) == ("underdamped", "quasi-deterministic maturation")
    assert found["critical_km"] == pytest.approx(0.06 * 0.4196434)
    assert "paper's estimates" in call("theory").out


def test_infer(call):
    found = strict_json(call("infer --organelle yeast --tau 5min --json").out)
    assert found["eta"] == pytest.approx({"low": 0.205, "high": 0.770}, abs=1e-3)
    assert "Undecided" in call("infer --organelle yeast").out


def test_lists(call):
    presets, figures = call("presets").out, call("figure").out
    assert all(name in presets for name in PRESETS)
    assert all(name in figures for name in FIGURES)


def test_figure_all_fills_a_folder(call, monkeypatch):
    monkeypatch.setattr("vesmat_tui.cli.commands.show.FIGURES", {name: FIGURES[name] for name in ("fig2a", "rates")})
    call("figure all --out deep/down --plot svg")
    assert sorted(os.listdir("deep/down")) == ["fig2a.csv", "fig2a.svg", "rates.csv", "rates.svg"]


def test_sbml(call):
    assert call("sbml").out.startswith("<?xml")


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(call, command):
    assert f"Example: vesmat {command}" in call(f"{command} --help").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --j -1", "j = '-1' is not allowed"),
        ("run --km nan", "km = 'nan'"),
        ("run --k inf", "k = 'inf'"),
        ("run --nv 2.5", "whole number"),
        ("run --beta 1", "below 1"),
        ("run --preset fig2a-vesiclar", "Did you mean 'fig2a-vesicular'"),
        ("run --config nowhere.toml", "cannot read 'nowhere.toml'"),
        ("run --j 1 --size 90", "not both"),
        ("run --json --out -", "keep one"),
        ("run --method \x1b[2J", r"'\x1b[2J'"),
        ("scan --axis size", "NAME=VALUES"),
        ("sbml --steps 3", "steps = 3"),
        ("figure fig9", "unknown figure"),
    ],
)
def test_bad_input_is_explained_in_one_line(call, capfd, line, message):
    with pytest.raises(vesmat.InputError, match=re.escape(message)) as refusal:
        call(line)
    assert "\n" not in str(refusal.value)
    assert capfd.readouterr() == ("", "")


def test_bad_input_exits_2_with_its_line():
    result = vesmat_command("run", "--j", "-1")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert "j = '-1' is not allowed" in result.stderr


def test_a_failed_point_exits_1_after_writing_everything():
    result = vesmat_command("scan", "--axis", "nv=1,2", "--method", "closed-form")
    assert (result.returncode, result.stdout.count("\n")) == (1, 3)
    assert "1 of 2 points failed" in result.stderr


@pytest.mark.parametrize("line", ["scan", "run", "run --json", "presets", "sbml", "--help"])
def test_a_closed_pipe_ends_quietly(line):
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([script("vesmat"), *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [("run >&-", 1, "standard output is closed"), ("run --out r.csv >&- <&-", 0, "Saved"), ("scan 2>&-", 0, "")],
)
def test_closed_streams(line, code, said, tmp_path):
    result = subprocess.run(f"{script('vesmat')} {line}", shell=True, capture_output=True, text=True, cwd=tmp_path)
    assert (result.returncode, said in result.stderr, "Traceback" in result.stderr) == (code, True, False)


def test_force_keeps_a_files_mode(call, tmp_path):
    call("run --out r.csv")
    (tmp_path / "r.csv").chmod(0o640)
    call("run --out r.csv --force")
    assert (tmp_path / "r.csv").stat().st_mode & 0o777 == 0o640


def test_a_switch_takes_no_value_in_the_help(call):
    assert "bool" not in (call("--help").out + call("scan --help").out).lower()


def test_a_log_is_told_what_is_done_and_the_time_left(call, monkeypatch):
    monkeypatch.setattr("vesmat_tui.cli.progress._FIRST_LINE_SECONDS", 0.02)
    # Otherwise a wait for the compiler would space the lines so widely that the whole scan could fall between two.
    monkeypatch.setattr("vesmat_tui.cli.progress._LONGEST_SILENCE_SECONDS", 0.02)
    log = call("scan --axis j=1:3:60 --runs 50000 --out scan.csv").err
    assert re.search(r"^Scanning: \d+ of 60 done \(\d+ %\), \d+ s so far, about \d+ s left$", log, re.MULTILINE)


@pytest.mark.parametrize(
    "line", ["--help", "--version", "run", "run --json", "scan", "presets", "infer --organelle yeast"]
)
def test_quick_commands_import_neither_numba_nor_textual(line):
    with Terminal([script("vesmat"), *line.split()], PYTHONPROFILEIMPORTTIME="1") as terminal:
        assert terminal.finish() == 0
    imported = {row.rpartition(b"|")[2].strip() for row in terminal.raw.splitlines() if row.startswith(b"import time")}
    assert b"typer" in imported
    assert not imported & {b"numba", b"llvmlite", b"textual", b"scipy"}


def test_on_a_terminal_there_are_plots(on_terminal):
    screen = on_terminal("run --runs 2000", 120, 40)
    assert all(word in screen for word in ("N_mat, final size", "t_mat, lifetime", "█", "Vesicular exchange"))


@pytest.mark.parametrize("how", [({"LC_ALL": "C"}, []), ({"PYTHONIOENCODING": "latin-1"}, []), ({}, ["--ascii"])])
def test_ascii_output(how):
    with Terminal([script("vesmat"), "scan", "--axis=size=2:9:4", "--axis=ratio=1:4:4", *how[1]], **how[0]) as terminal:
        assert terminal.finish() == 0
    assert terminal.raw.isascii()
    assert "eta" in terminal.text


def test_ctrl_c_inside_one_very_long_run():
    vesmat.run(runs=1)
    with Terminal([script("vesmat"), "run", "--j", 50, "--runs", 1, "--max-events", "1e15", "--seed", 1]) as terminal:
        while not re.search(rb"0:00:(0[1-9]|[1-5]\d)", terminal.raw):  # A busy machine may skip any one second.
            assert terminal.read_once(60)
        terminal.process.send_signal(signal.SIGINT)
        assert terminal.finish() == 130
    assert b"Traceback" not in terminal.raw
    assert not terminal.screen.cursor.hidden or b"\x1b[?25h" in terminal.raw


def test_the_first_compile_is_announced_and_then_cached(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (vesmat_command("trace", "--seed", 1, env=environment) for _ in range(2))
    assert (first.stderr.count("Compiling the path kernel"), "Compiling" in second.stderr) == (1, False)
    assert first.stdout == second.stdout != ""


def test_shell_completion():
    asking = {"_VESMAT_COMPLETE": "complete_bash", "COMP_WORDS": "vesmat run --preset fig3a-m", "COMP_CWORD": "3"}
    assert vesmat_command(env=os.environ | asking).stdout.split() == ["fig3a-maturation"]


def test_every_public_name_exists_and_importing_is_light():
    assert all(getattr(vesmat, name) is not None for name in vesmat.__all__)
    code = "import sys, vesmat; vesmat.run(); print(sorted({'numpy', 'llvmlite', 'rich'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT).stdout == "[]\n"
