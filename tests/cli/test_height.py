"""On a terminal of 24 rows, all that a command writes stays in sight."""

import pytest


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        ("run", "dominates"),
        ("run --runs 2000 --seed 1", "dominates"),
        ("run --fusion homotypic", "dominates"),
        ("scan", "400 points"),
        ("scan --axis km=1,2,3 --axis j=1:9:5 --axis k=0.1:1:4", "60 points"),
        ("scan --axis j=1:9:5", "closed-form"),
        ("boundary", "300"),
        ("trace --seed 1", "seed 1"),
        ("cargo", "large/small"),
        ("theory --preset fig3a-vesicular", ""),
        ("infer --organelle yeast", "moves η by"),
    ],
)
def test_a_command_fits(arguments, answer, on_terminal):
    lines = on_terminal(arguments, 80, 24).rstrip().split("\n")
    # A notice of compiling comes only with an empty cache, and may scroll away.
    lines = [line for line in lines if not line.startswith("Compiling")]
    assert len(lines) <= 22
    assert answer in " ".join(line.strip() for line in lines)
    assert "└" in "".join(lines)
