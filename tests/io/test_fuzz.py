"""Any input to one of our parsers gives a result or an InputError. `-m validation` tries far more of them."""

import contextlib
import gzip
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vesmat
from helpers import DATA
from vesmat import InputError, Model
from vesmat.analyses.scan.batch import read_batch
from vesmat.fitting.readers.reading import Named, read_measurements
from vesmat.fitting.tidying import prepared
from vesmat.io.cells import NumberStyle
from vesmat.model.axes import parse_axes
from vesmat.model.parameters import PARAMETERS
from vesmat.model.units import parse_span
from vesmat.solvers.settings import Settings

pytestmark = pytest.mark.parametrize("examples", [40, pytest.param(10_000, marks=pytest.mark.validation)])

PIECES = [
    *"0123456789.,;:-+eE \t\n\r\"'#=|/\\[]{}_−∞²４α\0\ufeff",
    *("1e308", "1e-400", "9" * 30, "inf", "nan", "NA", "#N/A", "null", "true", "log", "min", "/s", "Hz", "sep="),
    *("j", "k", "km", "size", "ratio", "nv", "steps", "seed", "runs", "fusion", "homotypic", "format_version"),
]
TEXT = st.lists(st.sampled_from(PIECES) | st.characters(codec="utf-8"), max_size=14).map("".join)


@st.composite
def spoilt(draw, *samples):
    """One of the samples with a few stretches replaced."""
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        start, length = draw(st.integers(0, len(data))), draw(st.integers(0, 6))
        piece = draw(st.sampled_from(PIECES).map(str.encode) | TEXT.map(str.encode) | st.binary(max_size=3))
        data = data[:start] + piece + data[start + length :]
    return data


def stored(*names):
    return [(DATA / "format1" / name).read_bytes() for name in names]


def fuzz(examples, inputs, parse):
    @settings(max_examples=examples)
    @given(inputs)
    def check(value):
        with contextlib.suppress(InputError):
            parse(value)

    check()


def fuzz_file(examples, path, inputs, read):
    fuzz(examples, inputs, lambda data: (path.write_bytes(data), read(path)))


def test_numbers(examples):
    def parse(given):
        name, cells, points = given
        Model(**{name: NumberStyle(cells, points).plain(name, cells[0])})

    fuzz(examples, st.tuples(st.sampled_from(list(PARAMETERS)), st.lists(TEXT, min_size=1), st.booleans()), parse)


def test_axes(examples):
    values = TEXT | spoilt(b"2:300:20:log", b"0,5,50").map(lambda data: data.decode(errors="replace"))
    fuzz(examples, st.dictionaries(st.sampled_from(list(PARAMETERS)) | TEXT, values, max_size=2), parse_axes)


def test_units(examples):
    values = TEXT | spoilt(b"1:2min", b"3/min", b"0.1 s-1").map(lambda data: data.decode(errors="replace"))
    fuzz(examples, st.tuples(values, st.booleans()), lambda given: parse_span(PARAMETERS["j"], *given))


def test_tables(examples, tmp_path):
    table = b"name,j,k,seed\n,1/s,1/s,\na,1,0.5,7\nb,2,,8\n"
    inputs = TEXT.map(str.encode) | spoilt(table, table.replace(b",", b";"), gzip.compress(table), *stored("scan.csv"))
    fuzz_file(examples, tmp_path / "table", inputs, lambda path: read_batch(path, Model(), Settings()))


def test_measurements(examples, tmp_path):
    samples = (
        b"track,t (s),a,b,censored\n1,0,1,0,0\n1,2,2,1,0\n1,6,1,2,0\n2,2,1,0,0\n2,4,3,1,1\n",
        b"TRACK_DURATION,TRACK_START,TRACK_STOP,size\n(frame),(frame),(frame),\n4,0,4,1\n5,2,7,2\n",
        b"t,1_a,1_b,2_a,2_b\n0,1,0,2,0\n2,3,1,4,1\n4,,,1,2\n",
        b"lifetime\n3\n4.5\n",
        *stored("trace.csv"),
    )

    def read(path):
        return list(map(prepared, read_measurements(path, Named())[0].groups))

    fuzz_file(3 * examples, tmp_path / "film", TEXT.map(str.encode) | spoilt(*samples), read)


def test_configs(examples, tmp_path):
    fuzz_file(examples, tmp_path / "model", TEXT.map(str.encode) | spoilt(*stored("model.toml")), vesmat.load_model)


def test_results(examples, tmp_path):
    names = [f"{kind}.{suffix}" for kind in ("run", "scan", "boundary", "trace") for suffix in ("csv", "json")]
    fuzz_file(examples, tmp_path / "result", spoilt(*stored(*names)), vesmat.load)


def test_answers_of_every_kind(examples, tmp_path):
    files = [path for path in sorted((DATA / "format5").iterdir()) if path.suffix in (".csv", ".json")]
    fuzz_file(examples, tmp_path / "answer", spoilt(*(path.read_bytes() for path in files)), vesmat.load)


def test_journals(examples, tmp_path):
    def resume(_):
        (tmp_path / "scan.csv").unlink(missing_ok=True)
        assert len(vesmat.scan(axes={"j": "1:3:9"}, runs=50, out=tmp_path / "scan.csv", workers=1)) == 9

    def with_true_checksums(data):
        return b"".join(b"%08x %s\n" % (zlib.crc32(line[9:]), line[9:]) for line in data.splitlines())

    journals = spoilt(*stored("interrupted.csv.partial"))
    fuzz_file(examples // 2, tmp_path / "scan.csv.partial", journals | journals.map(with_true_checksums), resume)
