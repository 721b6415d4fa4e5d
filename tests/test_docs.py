"""The manual's examples run, and its links lead somewhere."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest
import typer
from distributed import LocalCluster

import vesmat
from helpers import ROOT
from vesmat_tui.cli.app import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```\w*\n(.*?)^```", re.DOTALL | re.MULTILINE)
# Commands that take several seconds or more, and those that need their output, run only with `-m validation`.
SLOW = re.compile(r"^fit |^plan |fit\.json|fig3c|^boundary .*121|--organelle|^figure (all|laws|commitment|cargo)")
PYTHON = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SCRIPTS = [block for page in PAGES for block in PYTHON.findall(page.read_text()) if ">>>" not in block]
TIMED = re.findall(r"^\| `([a-z]+ --[^`]+)` \|", (ROOT / "docs/performance.md").read_text(), re.MULTILINE)
# The manual's scans for a cluster are jobs for many cores, so they are run on two points.
TWO_POINTS = {"size": "2,4", "ratio": "30"}
# What the manual's commands have in place of a value of the reader's own.
PLACEHOLDERS = {"figure NAME": "figure fig2a", "--organelle NAME": "--organelle yeast", "FOLDER": "figures"}


@pytest.mark.parametrize("page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


@pytest.mark.validation
@pytest.mark.parametrize("script", SCRIPTS, ids=range(len(SCRIPTS)))
def test_python_scripts_with_a_local_cluster_in_place_of_slurm(script, tmp_path, monkeypatch):
    class OneNode(LocalCluster):
        def __init__(self, **_):
            any_free_port = {"dashboard_address": "127.0.0.1:0"}
            super().__init__(n_workers=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=any_free_port)

        def scale(self, n=1, jobs=None):
            return super().scale(n)

    scan = vesmat.scan
    monkeypatch.setitem(vars(vesmat), "scan", lambda model, **options: scan(model, TWO_POINTS, **options))
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=OneNode))
    monkeypatch.chdir(tmp_path)
    exec(script, {})
    assert list(vesmat.load("scan.csv")["status"]) == ["ok", "ok"]


def test_the_tour(tmp_path, monkeypatch, command_here):
    monkeypatch.chdir(tmp_path)
    for line in "".join(FENCED.findall((ROOT / "docs/tour.md").read_text())).splitlines():
        program, *words = shlex.split(line)
        if program == "vesmat":
            command_here(*words)
        else:
            subprocess.run(["sh", "-ec", line], check=True)
    assert {"lives.csv", "map.pdf", "results.csv", "fig2a.png"} <= set(os.listdir(tmp_path))


def commands_on(page):
    """The arguments of each command that a page shows: on its own line, in a table headed `vesmat …`, or in prose.

    In prose, a name with no value after it, such as `vesmat fit --check`, only mentions a command.
    """
    text = page.read_text()
    lines = [line for block in FENCED.findall(text) for line in re.findall(r"^vesmat (.*)", block, re.MULTILINE)]
    for table in re.findall(r"`vesmat …`.*\n((?:\|.*\n)+)", text):
        lines += re.findall(r"\| `([a-z]+ [^`]+)` \|", table)
    if page.name != "architecture.md":  # Its one command is a heading.
        for line in re.findall(r"`vesmat ([a-z]+ [^`]*)`", text):
            if not re.fullmatch(r"\w+ --[\w-]+", line):
                lines.append(re.sub("|".join(PLACEHOLDERS), lambda found: PLACEHOLDERS[found[0]], line))
    return [shlex.split(line, comments=True) for line in lines]


def is_slow(words):
    return SLOW.search(" ".join(words)) is not None


def write_films(folder):
    """Share the tracks of the example film among the files and folders that the manual names."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    film = pd.read_csv(ROOT / "examples/simulated-film.csv", comment="#")
    odd = film[film["track"] % 2 == 1]
    even = film[film["track"] % 2 == 0]
    tables = {"day1.csv": odd, "day2.csv": even, "wt/movie.csv": odd, "mutant/movie.csv": even}
    for number, track in film.rename(columns={"a": "Green", "b": "Red"}).groupby("track"):
        tables[f"cisternae/{number}.csv"] = track.drop(columns="track")
    for name, table in tables.items():
        (folder / name).parent.mkdir(exist_ok=True)
        table.to_csv(folder / name, index=False)


def pages_with_commands():
    for page in PAGES:
        # The tour has a test of its own, above.
        commands = [] if page.name == "tour.md" else commands_on(page)
        if page.name == "clusters.md":
            axes = [f"--axis={name}={values}" for name, values in TWO_POINTS.items()]
            commands = [[*words, *axes] for words in commands]
        quick = [words for words in commands if not is_slow(words)]
        slow = [words for words in commands if is_slow(words)]
        if quick:
            yield pytest.param(quick, id=page.name)
        if slow:
            yield pytest.param(slow, id=f"{page.name}-slow", marks=pytest.mark.validation)


@pytest.mark.parametrize("commands", list(pages_with_commands()))
def test_commands_run(commands, tmp_path, monkeypatch, command_here):
    write_films(tmp_path)
    monkeypatch.chdir(tmp_path)
    for words in commands:
        command_here(*words)


@pytest.mark.validation
@pytest.mark.parametrize("line", TIMED)
def test_commands_that_the_manual_times_run_until_their_limit(line, command_here):
    assert '"eta"' in command_here(*shlex.split(line), "--time-limit", "15s", "--json").out


def test_slow_commands_too_have_real_flags():
    shown = [words for page in PAGES for words in commands_on(page)] + list(map(shlex.split, TIMED))
    commands = typer.main.get_command(app).commands
    assert len(shown) > 30
    for name, *words in shown:
        commands[name].make_context(name, words)


def test_the_library_page_has_every_public_name():
    text = (ROOT / "docs/library.md").read_text()
    assert [name for name in vesmat.__all__ if f"`{name}" not in text] == ["__version__"]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in re.findall(r"\]\((?!https:)([^)#]+)(#([^)]+))?\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
