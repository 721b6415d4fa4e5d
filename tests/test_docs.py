"""The manual's examples run and print what it shows, and its links lead somewhere."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace
from typing import NamedTuple

import pandas as pd
import pytest
import typer

import vesmat
from helpers import ROOT
from vesmat_tui.cli.app import app

MANUAL = {page.name: page.read_text() for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# The commands on these pages are headings and benchmarks.
FOR_DEVELOPERS = ("architecture.md", "performance.md")
COMMANDS = typer.main.get_command(app).commands
# Commands that take about a second or more, and those that need their output, run only with `-m validation`.
SLOW = re.compile(r"^fit (?!.*--check)|^plan |fit\.json|^figure |^boundary .*121|^scan .*homotypic|hill\(size")
PYTHON = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SCRIPTS = [block for text in MANUAL.values() for block in PYTHON.findall(text) if ">>>" not in block]
TIMED = re.findall(r"^\| `([a-z]+ --[^`]+)` \|", MANUAL["performance.md"], re.MULTILINE)
# The manual's scans for a cluster are jobs for many cores, so they are run on two points.
TWO_POINTS = {"size": "2,4", "ratio": "30"}
OMISSION = "…"


class Example(NamedTuple):
    line: str
    output: str = ""

    @property
    def arguments(self):
        """Those of a `vesmat` command, or None for any other."""
        program, *words = shlex.split(self.line, comments=True)
        return words if program == "vesmat" else None

    @property
    def is_slow(self):
        return SLOW.search(" ".join(self.arguments or [])) is not None


def examples_on(name):
    """The commands of a page: after a prompt with their output, on their own line, in a table, or in prose.

    In prose, a name with no value after it, such as `vesmat fit --check`, only mentions a command.
    """
    text = MANUAL[name]
    examples = [Example(*found) for found in re.findall(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", text, re.MULTILINE)]
    lines = re.findall(r"^vesmat (\w+ (?:.* )?--.*)", text, re.MULTILINE)
    for table in re.findall(r"`vesmat …`.*\n((?:\|.*\n)+)", text):
        lines += re.findall(r"\| `([a-z]+ [^`]+)` \|$", table, re.MULTILINE)
    lines += [line for line in re.findall(r"`vesmat ([a-z]+ [^`]*)`", text) if not re.fullmatch(r"\w+ --[\w-]+", line)]
    axes = [f" --axis={axis}={values}" for axis, values in TWO_POINTS.items() if name == "clusters.md"]
    return examples + [Example(f"vesmat {line}{''.join(axes)}") for line in lines]


EXAMPLES = {name: examples_on(name) for name in MANUAL if name not in FOR_DEVELOPERS}


def write_films(folder):
    """Share the tracks of the example film among the files and folders that the manual names."""
    film = pd.read_csv(ROOT / "examples/simulated-film.csv", comment="#")
    odd = film[film["track"] % 2 == 1]
    even = film[film["track"] % 2 == 0]
    tables = {"day1.csv": odd, "day2.csv": even, "wt/movie.csv": odd, "mutant/movie.csv": even}
    for number, track in film.rename(columns={"a": "Green", "b": "Red"}).groupby("track"):
        tables[f"cisternae/{number}.csv"] = track.drop(columns="track")
    for name, table in tables.items():
        (folder / name).parent.mkdir(exist_ok=True)
        table.to_csv(folder / name, index=False)


def examples_by_page():
    for name, examples in EXAMPLES.items():
        if quick := [example for example in examples if not example.is_slow]:
            yield pytest.param(name, quick, id=name)
        if slow := [example for example in examples if example.is_slow]:
            yield pytest.param(name, slow, id=f"{name}-slow", marks=pytest.mark.validation)


@pytest.mark.parametrize(("name", "examples"), list(examples_by_page()))
def test_commands_print_what_the_manual_shows(name, examples, tmp_path, monkeypatch, command_here):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    if name == "measurements.md":
        write_films(tmp_path)
    monkeypatch.chdir(tmp_path)
    for example in examples:
        if example.arguments is None:
            subprocess.run(["sh", "-ec", example.line], check=True)
            continue
        # Lines wrap at the terminal's width, so only the words and their order count.
        printed = " ".join(" ".join(command_here(*example.arguments)).split())
        for passage in example.output.split(OMISSION):
            assert " ".join(passage.split()) in printed, example.line


@pytest.mark.parametrize("name", [name for name, text in MANUAL.items() if ">>>" in text])
def test_python_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(MANUAL[name], {}, name, name, 0))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


@pytest.mark.validation
@pytest.mark.parametrize("script", SCRIPTS, ids=range(len(SCRIPTS)))
def test_python_scripts_with_a_local_cluster_in_place_of_slurm(script, tmp_path, monkeypatch):
    from distributed import LocalCluster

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


@pytest.mark.validation
@pytest.mark.parametrize("line", TIMED)
def test_commands_that_the_manual_times_run_until_their_limit(line, command_here):
    assert '"eta"' in command_here(*shlex.split(line), "--time-limit", "15s", "--json").out


def test_slow_commands_too_have_real_flags():
    slow = [example.arguments for examples in EXAMPLES.values() for example in examples if example.is_slow]
    assert len(slow) > 10
    for name, *words in slow + list(map(shlex.split, TIMED)):
        COMMANDS[name].make_context(name, words)


def test_the_manual_has_every_command_and_flag():
    text = "".join(MANUAL[name] for name in EXAMPLES)
    assert [name for name in COMMANDS if not re.search(rf"(`|vesmat ){name}\b", text)] == []
    flags = {parameter.opts[0] for command in COMMANDS.values() for parameter in command.params}
    # The parameters of the model are listed once, by the names that they have in files too.
    listed = {"--" + name.replace("_", "-") for name in re.findall(r"`(\w+)`", MANUAL["commands.md"])}
    assert {flag for flag in flags if flag.startswith("--")} - listed - set(re.findall(r"--[\w-]+", text)) == set()


def test_the_library_page_has_every_public_name():
    assert [name for name in vesmat.__all__ if f"`{name}" not in MANUAL["library.md"]] == ["__version__"]


@pytest.mark.parametrize("page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
