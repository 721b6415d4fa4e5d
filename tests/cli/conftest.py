import shlex

import pytest


@pytest.fixture
def call(command_here, tmp_path, monkeypatch):
    """As `command_here`, for a line as one would type it, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: command_here(*shlex.split(line.removeprefix("vesmat ")))
