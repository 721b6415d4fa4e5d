import pytest
from hypothesis import given

import vesmat
from helpers import models
from vesmat import InputError, Model

CLEAN = 'j = 4.16\nkm = 2\nfusion = "homotypic"\nalpha = 1.5\nsteps = inf\n'
FORMS = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le")},
    "code page": ("# café\n" + CLEAN).encode("cp1252"),
    "cr": CLEAN.replace("\n", "\r"),
    "table": "[model]\n" + CLEAN,
    "the paper's spellings": CLEAN.replace("j", "J0").replace("km", "k_m").replace("alpha", '"α"'),
    "capitals": CLEAN.upper().replace("INF", "inf"),
    "quoted number": CLEAN.replace("4.16", '"4.16"'),
}


@pytest.fixture
def load(tmp_path):
    def load(content, *base):
        (tmp_path / "model.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return vesmat.load_model(tmp_path / "model.toml", *base)

    return load


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_configs_as_people_save_them(load, content):
    assert load(content) == Model(j=4.16, km=2, fusion="homotypic", alpha=1.5, steps="inf")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("alhpa = 1", "Did you mean 'alpha'"),
        ("self = 1", "unknown parameter 'self'"),
        ("j = -1", "j = -1 is not allowed"),
        ("j = nan", "j = nan is not allowed"),
        ("j = true", "not allowed"),
        ("j = [1, 2]", "not allowed"),
        ("j = 1\nJ0 = 2", "given twice"),
        ("j = 1\nj = 2", "not TOML.*line 2.*'j = 2'"),
        ("j = 1\nsize = 90", "disagrees"),
        ('size = "1,234"', "ambiguous"),
        ("j = 4,16", "not TOML.*line 1.*'j = 4,16'"),
        ("j = 1\nfusion = homotypic", "not TOML.*line 2.*'fusion = homotypic'.*quotes"),
        ("fusion = “homotypic”", "not TOML.*line 1.*straight quotes"),
        ("runs = 10", "give it as --runs"),
        ("j: 6", "not TOML.*line 1"),
        ("format_version = 6", "upgrade vesmat"),
    ],
)
def test_a_bad_config_names_the_file_and_the_fault(load, content, message):
    with pytest.raises(InputError, match=f"model.toml.*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "no parameter is set"), ('km = "3/min"', "j and k are not given"), ('time_unit = "s"', "are not given")],
)
def test_a_config_that_leaves_too_much_to_the_defaults_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_an_encoding_can_be_named_wherever_a_model_is_read(tmp_path, command_here):
    path = tmp_path / "model.toml"
    path.write_bytes('"α" = 2'.encode("cp1253"))
    assert vesmat.load_model(path, encoding="cp1253").alpha == 2
    command_here("run", "--config", path, "--pin", path, "--encoding", "cp1253")
    saved = tmp_path / "table.csv"
    vesmat.save(vesmat.batch([{"name": "клетка", "j": 2}]), saved)
    saved.write_bytes(saved.read_text("utf-8-sig").encode("cp1251"))
    assert "клетка" in command_here("show", saved, "--encoding", "cp1251", "--out", "-").out
    # Beside a table, it is the table's.
    path.write_text('"α" = 2', "utf-8")
    (tmp_path / "rows.csv").write_text("j\n3", "utf-16")
    command_here("run", "--config", path, "--batch", tmp_path / "rows.csv", "--encoding", "utf-16")


def test_a_config_lies_over_its_base(load):
    assert load("alpha = 5", vesmat.preset("fig3b-left")) == vesmat.preset("fig3b-left").replace(alpha=5)


@given(models())
def test_a_saved_model_comes_back_with_its_held_pair(tmp_path_factory, model):
    path = tmp_path_factory.mktemp("config") / "model.toml"
    vesmat.save(model, path)
    assert vesmat.load_model(path).replace(km=3) == model.replace(km=3)
