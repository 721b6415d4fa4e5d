"""Pictures for a paper."""

import json
import re
from unittest import mock
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.font_manager import fontManager
from PIL import Image

import vesmat
from vesmat import InputError, Model
from vesmat.reporting.charts import Chart, Page, Scale
from vesmat.reporting.picture import write_picture

OWN_FONTS = [font for font in fontManager.ttflist if font.fname.startswith(matplotlib.get_data_path())]


def texts(path):
    return ["".join(node.itertext()).strip() for node in ElementTree.parse(path).findall(".//{*}text")]


@pytest.fixture(scope="module")
def maps():
    return vesmat.scan(Model(steps=2), {"km": [1, 2], "j": "1:9:5", "k": "0.1:1:4"})


def test_the_journal_style(maps, tmp_path):
    for style in ("plain", "journal"):
        vesmat.save(maps, tmp_path / f"{style}.svg", style=style)
    plain, journal = re.findall("<!-- (.*) -->", (tmp_path / "plain.svg").read_text()), texts(tmp_path / "journal.svg")
    assert "$k_{m}$ = 2" in plain and {"a", "b"} <= set(journal)
    assert not any("".join(text.split()).endswith("=2") for text in journal)
    assert plain.count("η = 0.2, 0.5, 0.8") == journal.count("η = 0.2, 0.5, 0.8") == journal.count("η") == 1


@pytest.mark.parametrize(("style", "millimetres"), [("journal", 175), ("column", 85)])
def test_widths(maps, tmp_path, style, millimetres):
    vesmat.save(maps, tmp_path / "maps.png", style=style)
    with Image.open(tmp_path / "maps.png") as image:
        assert image.width / image.info["dpi"][0] * 25.4 == pytest.approx(millimetres, abs=0.1)
        assert json.loads(image.info["Description"])["caption"] == "(a) k_m = 1. (b) k_m = 2."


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


@pytest.mark.parametrize(
    ("name", "is_missing"), [("arf1Δ", False), ("k_m の", False), ("wt \U00013000\U00017000", True)]
)
def test_names_take_any_installed_font_and_a_missing_glyph_is_warned_of(name, is_missing, tmp_path, caplog):
    # matplotlib's usual font lacks の, and its STIX fonts have it.
    page = Page([Chart(Scale("x", 0, 1), Scale("y", 0, 1, names=(name,)), [])])
    with (
        mock.patch("matplotlib.font_manager.findSystemFonts", list),
        mock.patch.object(fontManager, "ttflist", OWN_FONTS),
    ):
        write_picture(page, tmp_path / "names.pdf", ".pdf")
    assert ("No installed font has \U00013000 \U00017000" in caplog.text) == is_missing == bool(caplog.text)
    assert (b"STIX" in (tmp_path / "names.pdf").read_bytes()) == ("の" in name)
