"""The tour, by pressing the keys that its page names."""

import re

import vesmat
from driving import journey, press, settled, shown, until
from helpers import ROOT
from vesmat import Model, preset
from vesmat.model import has_formulas

NAMED_KEYS = {"↓": "down", "←": "left", "→": "right", "enter": "enter", "tab": "tab"}
EXPECTED = {
    "Watch": ["A immature", "vesicular exchange"],
    "See what decides η": ["Maturation above k_m 2.08"],
    "Change a rate": ["compartment maturation", "Holding J and K where you set them: size"],
    "Undo, and load a preset": ["fig2b-middle.", "Steady state  held"],
    "See many lives": ["N_mat, final size", "── exact"],
    "Compare": ["── pinned", "constant  homotypic", "large cargo stay"],
    "Follow cargo": ["time since arrival", "── pinned", "times as long"],
    "See the whole picture": ["○ pinned", "has fusion constant"],
    "See why": ["dA=0", "A, immature sites"],
    "Give a cell a drug": ["With J=", "treated"],
    "Rank the parameters": ["η depends most on", "From the pinned model, Δη is -0.303"],
    "Write a law": ["└   half", "Holding J and K", "η = 0.177"],
    "Fit a film": ["Undecided", "η is"],
}


def steps():
    """Each step's title, and everything in it that is set as code."""
    page = (ROOT / "docs/tour.md").read_text()
    for title, body in re.findall(r"^\d+\. \*\*(.*?)\.\*\*(.*(?:\n   .*)*)", page, re.MULTILINE):
        yield title, " ".join(re.findall(r"`(.*?)`", body)).split()


@journey(curves=True)
async def test_the_tour(app, pilot, monkeypatch):
    saved_fit = vesmat.load(ROOT / "tests/data/format3/fit.json")
    assumed = []
    monkeypatch.setattr("vesmat.fitting.fit.fit", lambda paths, laws, **named: assumed.append(laws) or saved_fit)
    assert [title for title, _ in steps()] == list(EXPECTED)
    for title, words in steps():
        for word in words:
            await press(pilot, *([NAMED_KEYS[word]] if word in NAMED_KEYS else word))
            if word == ":":
                await shown(pilot, "Pause or play")
            elif len(app.screen_stack) > 1 and word != "enter":
                await shown(pilot, f"Preset {word}")
                await until(pilot, lambda: app.screen.query_one("CommandList").option_count == 1)
        await shown(pilot, *EXPECTED[title])
        if title == "Compare":
            await settled(pilot)
            pinned, present = (
                app.view.jobs[name].value.distributions["n_mat"] for name in ("the pinned model", "simulating")
            )
            assert present.cdf(1.5) < pinned.cdf(1.5) / 2
    assert app.session.pinned == preset("fig2b-middle")
    assert app.session.model == app.session.pinned.replace(fusion="homotypic")
    assert not any(map(has_formulas, assumed))


def test_the_boundaries_that_the_tour_quotes():
    ends = [vesmat.boundary(Model(fusion=law), {"size": [2, 300]}).crossings for law in ("homotypic", "constant")]
    assert [[round(crossing.ratio) for crossing in pair] for pair in ends] == [[1, 19], [1, 54]]
