"""Pictures for a paper."""

import json
import re
from xml.etree import ElementTree

import pytest
from PIL import Image

import vesmat
from vesmat import InputError, Model


def texts(path):
    return ["".join(node.itertext()).strip() for node in ElementTree.parse(path).findall(".//{*}text")]


@pytest.fixture(scope="module")
def maps():
    return vesmat.scan(Model(steps=2), {"km": [1, 2], "j": "1:9:5", "k": "0.1:1:4"})


def test_the_journal_style(maps, tmp_path):
    for style in ("plain", "journal"):
        vesmat.save(maps, tmp_path / f"{style}.svg", style=style)
    plain, journal = re.findall("<!-- (.*) -->", (tmp_path / "plain.svg").read_text()), texts(tmp_path / "journal.svg")
    assert ("km = 2" in plain, "km = 2" in journal, {"a", "b"} <= set(journal)) == (True, False, True)
    assert plain.count("η = 0.2, 0.5, 0.8") == journal.count("η = 0.2, 0.5, 0.8") == journal.count("η") == 1


@pytest.mark.parametrize(("style", "millimetres"), [("journal", 175), ("column", 85)])
def test_widths(maps, tmp_path, style, millimetres):
    vesmat.save(maps, tmp_path / "maps.png", style=style)
    with Image.open(tmp_path / "maps.png") as image:
        assert image.width / image.info["dpi"][0] * 25.4 == pytest.approx(millimetres, abs=0.1)
        assert json.loads(image.info["Description"])["caption"] == "(a) km = 1. (b) km = 2."


def test_a_picture_says_what_made_it(tmp_path):
    result = vesmat.run(Model(j=2, steps="inf"), runs=100, seed=41)
    for suffix in (".svg", ".pdf"):
        vesmat.save(result, tmp_path / f"run{suffix}", style="journal")
    about = json.loads(ElementTree.parse(tmp_path / "run.svg").find(".//{*}description").text)
    assert (Model(**about["model"]), about["seed"], about["version"]) == (result.model, 41, vesmat.__version__)
    pdf = (tmp_path / "run.pdf").read_bytes()
    assert (b'"seed": 41' in pdf, b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, True, False)


@pytest.mark.parametrize(("given", "message"), [({"style": "nature"}, "style = 'nature'"), ({"pinned": 3}, "pinned")])
def test_a_bad_way_to_draw_is_refused(maps, tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        vesmat.save(maps, tmp_path / "maps.png", **given)
