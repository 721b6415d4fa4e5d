import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.color import Color

import vesmat
from vesmat import Model
from vesmat.reporting.charts import BOUND, PENDING, Chart, Dots, Heat, Line, Scale
from vesmat.reporting.drawing import DRAWING, Drawing
from vesmat.reporting.numbers import power_of_ten, with_error
from vesmat.solvers.charts import Shown, histogram
from vesmat.solvers.distribution import on_lattice
from vesmat.solvers.result import Result, as_unfinished, failure, stated
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.frames import draw
from vesmat_tui.plots.look import TRUECOLOUR, Look, whole
from vesmat_tui.plots.ticks import ticks

LOOKS = [Look(), Look(256), Look(16), Look(0), Look(0, ascii=True), Look(256, ascii=True, dark=False)]
UNIT = Scale("x", 0, 1)


def drawn(chart, width=60, height=20, look=LOOKS[0]):
    frame = draw([(chart, Box(0, 0, width, height))], width, height, look)
    return ["".join(segment.text for segment in line) for line in frame.lines], frame


@settings(max_examples=60)
@given(st.lists(st.tuples(st.floats(), st.floats()), max_size=12), st.booleans(), st.booleans())
def test_any_numbers_can_be_drawn(points, log, dashed):
    x, y = np.array(points).reshape(-1, 2).T
    with np.errstate(all="ignore"):
        chart = Chart(
            Scale("x", 0.1, 10, log), UNIT, [Line(x, y, "a", dashed=dashed, steps=log), Dots(x, y, "b", error=y)]
        )
        assert [len(line) for line in drawn(chart)[0]] == [60] * 20


def test_a_line_is_clipped_and_broken_where_it_should_be():
    lines, frame = drawn(Chart(UNIT, UNIT, [Line([-1e6, 0.25, math.nan, 0.75, 1e6], [0.5] * 5)]))
    (box,) = frame.plots
    row = lines[box.row(0.5)][box.left :]
    assert [cell != " " for cell in row] == [not box.column(0.25) < c < box.column(0.75) for c in range(box.left, 60)]


@pytest.mark.parametrize("size", [(46, 17), (97, 31)])
def test_a_mark_is_in_the_cell_of_a_line_through_its_point(size):
    log = Scale("", 0.1, 100, log=True)
    for x, y in np.random.default_rng(1).uniform(0, 1, (20, 2)):
        cross = [Line([x, x], [0.1, 100]), Line([0, 1], [log.value(y)] * 2), Dots([x], [log.value(y)], symbol="star")]
        lines, frame = drawn(Chart(UNIT, log, cross), *size)
        cells = np.array([list(line) for line in lines])[frame.plots[0].cells]
        (row,) = np.flatnonzero((cells != " ").all(axis=1))
        (column,) = np.flatnonzero((cells != " ").all(axis=0))
        assert cells[row, column] == "★"
        assert (column + 0.5, row + 0.5) == pytest.approx((x * cells.shape[1], (1 - y) * cells.shape[0]), abs=0.76)


def test_a_spike_among_many_points_is_kept():
    y = np.zeros(100_000)
    y[31_234] = 1
    lines, frame = drawn(Chart(UNIT, UNIT, [Line(np.linspace(0, 1, len(y)), y)]))
    assert lines[frame.plots[0].top][frame.plots[0].column(0.31234)] != " "


@pytest.mark.parametrize(
    ("scale", "labels"),
    [
        (Scale("", 0, 1), "0 0.2 0.4 0.6 0.8 1"),
        (Scale("", -0.5, 2.5, whole=True), "0 1 2"),
        (Scale("", 1000.1, 1000.62), "1000.1 1000.2 1000.3 1000.4 1000.5 1000.6"),
        (Scale("", 2, 300, log=True), "2 5 10 20 50 100 200"),
        (Scale("", 1, 1e30, log=True), "1 1e5 1e10 1e15 1e20 1e25 1e30"),
        (Scale("", 21, 24, log=True), "21 21.5 22 22.5 23 23.5 24"),
    ],
)
def test_ticks_are_round(scale, labels):
    assert " ".join(label for _, label in ticks(scale, 6)) == labels


@pytest.mark.parametrize("nv", [1, 10])
@pytest.mark.parametrize("bins", [7, 23, 60])
def test_bins_of_whole_numbers_do_not_alias(nv, bins):
    flat = Result(model=Model(), method="exact", distributions={"n_mat": on_lattice(np.full(101, 1 / 101), 1 / nv)})
    heights = histogram("n_mat", [Shown(flat, "", "blue", True)], bins).layers[0].heights
    np.testing.assert_allclose(heights[:-1], nv / 101)


@pytest.mark.parametrize("scaling", DRAWING["scaling"].choices)
@pytest.mark.parametrize(
    "model", [Model(j=0, steps="inf"), Model(j=1, k=0), Model(j=1e9), Model(nv=3, j=1, km=1e-9, k=1e-9)], ids=str
)
def test_degenerate_histograms_are_drawn(model, scaling):
    result = vesmat.run(model, runs=20, seed=1, max_events=500)
    for name in result.distributions:
        assert "█" in "".join(drawn(histogram(name, [Shown(result, "", "blue", True)], 40, scaling))[0])


@pytest.fixture(scope="module")
def charts():
    axes = {"size": "2:30:5:log", "ratio": "1:30:5:log", "fusion": "constant,homotypic"}
    things = (
        vesmat.scan(axes=axes),
        vesmat.run(runs=200, seed=1),
        vesmat.trace(seed=1),
        vesmat.analyse(),
        vesmat.infer(organelle="yeast"),
    )
    return [thing.page().charts[0] for thing in things]


@pytest.mark.parametrize("look", LOOKS, ids=str)
@pytest.mark.parametrize("size", [(1, 1), (16, 5), (20, 7), (35, 9), (53, 18), (170, 55)])
def test_every_chart_fills_any_size_exactly(charts, look, size):
    for chart in charts:
        lines, frame = drawn(chart, *size, look)
        assert [cell_len(line) for line in lines] == [size[0]] * size[1]
        assert "".join(lines).isascii() or not look.ascii
        assert look.colours or not any(s.style.color or s.style.bgcolor for line in frame.lines for s in line)


def lightness(colour):
    """CIE L*."""
    levels = np.array(Color.parse(colour).get_truecolor()) / 255
    linear = np.where(levels > 0.04045, ((levels + 0.055) / 1.055) ** 2.4, levels / 12.92)
    return 116 * np.dot(linear, [0.2126, 0.7152, 0.0722]) ** (1 / 3) - 16


@pytest.mark.parametrize("dark", [True, False])
@pytest.mark.parametrize("ascii", [False, True])
@pytest.mark.parametrize("colours", [TRUECOLOUR, 256, 16, 0])
def test_every_ramp_rises_in_lightness(colours, ascii, dark):
    look, coverage = Look(colours, ascii, dark), {c: i / 4 for i, c in enumerate(" ░▒▓█")}
    coverage |= {c: (i + 1) / 16 for i, c in enumerate(".:-=+*#%")}
    for ramp in (look.ramp, look.dim_ramp):
        inks, papers = (
            [lightness(shade[part] or plain) for shade in ramp] for part, plain in ((1, "#fff000"), (2, "#101010"))
        )
        shares = np.array([coverage[shade.character] for shade in ramp])
        steps = np.diff(shares * inks + (1 - shares) * papers)
        # A step in hue with next to none in lightness reads as a band.
        assert steps.min() > (3 if (colours, ascii) == (256, False) else 0)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("η 0.155 to 0.62 so far", ["", "η 0.155 to 0.62 so"]),
        ("η = 0.95 ± 0.01   τ ≥ 1e9", ["", "η = 0.95 ± 0.01"]),
        ("size 26, ratio 3.333: stable", ["", "size 26", "size 26, ratio 3.333"]),
        ("τ = 10^(20.1 ± 0.3), long", ["", "τ = 10^(20.1 ± 0.3)"]),
    ],
)
def test_shortening_keeps_quantities_whole(text, kept):
    assert sorted({whole(text, width).rstrip() for width in range(len(text))}) == kept


def test_the_colours_of_log_tau_are_all_in_use():
    (chart,) = vesmat.scan().page(Drawing(colour="log10_tau")).charts
    shares = chart.heat.scale.fraction(chart.heat.values)
    assert np.histogram(shares, 8, (0, 1))[0].min() > 0


@pytest.mark.parametrize("look", LOOKS, ids=str)
def test_bounds_and_pending_cells_look_different_from_values(look):
    def inside(kind):
        heat = Heat(np.array([0, 1]), np.array([0, 1]), np.ones((2, 2)), np.full((2, 2), kind), UNIT)
        lines, frame = drawn(Chart(UNIT, UNIT, [heat]), look=look)
        return frozenset(lines[8][frame.plots[0].cells[1]])

    assert len({inside(kind) for kind in (0, BOUND, PENDING)}) == 3


def test_a_map_is_the_right_way_up():
    lines, frame = drawn(
        vesmat.scan(axes={"size": "300:2:9:log", "ratio": "0.1:100:9:log"}).page().charts[0], look=Look(0)
    )
    (box,) = frame.plots
    assert (lines[box.row(1)][box.column(0)], lines[box.row(0)][box.column(1)]) == (" ", "█")


@pytest.mark.parametrize("look", [Look(256), Look(0, ascii=True)], ids=str)
@pytest.mark.parametrize("size", [(32, 11), (46, 17), (110, 42)])
def test_a_map_names_its_two_regions_at_any_size(charts, look, size):
    text = "".join(drawn(charts[0], *size, look)[0])
    assert ("exchange" in text, "maturation" in text) == (True, True)


def test_blank_points_of_a_map_are_interpolated_but_not_exported():
    table = vesmat.scan(axes={"size": "5:45:5", "ratio": "1:9:5"})
    blank = as_unfinished(failure(Model(), "auto", ""))
    rows = [result if i % 2 == j % 2 == 0 else blank for (i, j), result in zip(np.ndindex(5, 5), table, strict=True)]
    page = vesmat.Table(rows, table.axes).page()
    eta, heat = table["eta"], page.charts[0].heat
    assert [heat.values[2, 4], heat.values[1, 3]] == pytest.approx([eta[2, 4], eta[0:3:2, 2:5:2].mean()])
    assert [row["value"] for row in page.rows() if row["status"] == "pending"] == [None] * 16


def test_more_axes_make_small_multiples():
    page = vesmat.scan(axes={"km": [1, 2], "j": "1:3:5", "k": "0.1:1:4"}).page()
    assert [(chart.title, chart.heat.values.shape) for chart in page.charts] == [
        ("k_m = 1", (5, 4)),
        ("k_m = 2", (5, 4)),
    ]


def test_a_label_stays_text():
    lines, _ = drawn(vesmat.batch([{"name": "\x1b[2J[b]x", "j": 1}, {"name": "細胞\n", "j": 2}]).page().charts[0])
    assert "[2J[b]x" in "".join(lines)
    assert all(line.isprintable() and cell_len(line) == 60 for line in lines)


def test_numbers_in_words():
    assert [with_error(0.95812, 0.00043), with_error(1234567, 8900), with_error(2, math.nan)] == [
        "0.95812 ± 0.00043",
        "1.2346e6 ± 8900",
        "2 ± ?",
    ]
    assert power_of_ten(1000.99999999, 3) == "1.00e1001"
    assert stated(Result(model=Model(), method="ssa", status="censored", eta=0.99999), "eta") == "≥ 0.9999"
