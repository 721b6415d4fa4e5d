"""The manual's examples run, and its links lead somewhere."""

import doctest
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
import typer

import vesmat
from helpers import ROOT, script
from vesmat_tui.cli.app import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", ["library.md", "clusters.md"])
def test_python_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(ROOT / "docs" / name), module_relative=False, encoding="utf-8")
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_the_tour(tmp_path):
    lines = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tour.md").read_text(), re.DOTALL))
    environment = os.environ | {"PATH": f"{Path(script('vesmat')).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["sh", "-ec", lines], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {"lives.csv", "map.pdf", "results.csv", "fig2a.png"} <= set(os.listdir(tmp_path))


def test_every_other_command_in_the_manual_has_real_flags():
    lines = re.findall(r"\| `([a-z]+ [^`…]+)` \|\n", (ROOT / "docs/paper.md").read_text())
    lines += [
        line for page in PAGES for line in re.findall(r"^vesmat (.*)", page.read_text(), re.MULTILINE) if " --" in line
    ]
    commands = typer.main.get_command(app).commands
    assert len(lines) > 20
    for line in lines:
        name, *words = shlex.split(line, comments=True)
        commands[name].make_context(name, words)


def test_the_library_page_has_every_public_name():
    text = (ROOT / "docs/library.md").read_text()
    assert [name for name in vesmat.__all__ if f"`{name}" not in text] == ["__version__"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in re.findall(r"\]\((?!https:)([^)#]+)(#([^)]+))?\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
