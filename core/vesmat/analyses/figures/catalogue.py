"""The list of figures. This module imports nothing heavy, so that listing them is instant."""

from typing import Any, NamedTuple

from vesmat.errors import unknown
from vesmat.model.presets import PRESETS


class Entry(NamedTuple):
    """A figure's title, and how the explorer opens it."""

    title: str
    view: str
    """The view of the explorer that is most like the figure."""
    parameters: dict[str, Any]
    """The model with which that view opens."""
    axes: tuple[str, str] = ("size", "ratio")
    """The axes of the map, if the view is the map."""


def _main_figure(number: int, influx: str) -> dict[str, Entry]:
    """Panels a, b and c of Fig. 2 or Fig. 3, which differ only in the law of the influx."""
    trace = PRESETS[f"fig{number}a-maturation"].parameters
    middle = PRESETS[f"fig{number}b-middle"].parameters
    return {
        f"fig{number}a": Entry(f"Fig. {number}a: two time traces, {influx} influx", "trace", trace),
        f"fig{number}b": Entry(f"Fig. {number}b: sizes of matured compartments, {influx} influx", "ensemble", middle),
        f"fig{number}c": Entry(f"Fig. {number}c: phase diagram and cuts, {influx} influx", "map", middle),
    }


_HOMOTYPIC = {"fusion": "homotypic"}

FIGURES = {
    **_main_figure(2, "constant"),
    **_main_figure(3, "homotypic"),
    "fig4": Entry(
        "Fig. 4: the boundary η = 0.5, by influx, n_v and α", "map", _HOMOTYPIC | {"size": 26, "ratio": 7.7, "alpha": 5}
    ),
    "rates": Entry("Supplement: phase diagram over J/K and k_m/K", "map", {"j": 26, "km": 8, "k": 1}, ("j", "km")),
    "definitions": Entry("Supplement: three definitions of η", "ensemble", {"size": 4, "ratio": 2}),
    "scatter": Entry("Supplement: N_mat against N_ves", "ensemble", PRESETS["fig3b-middle"].parameters),
    "oscillation": Entry(
        "Supplement: onset of oscillation, and phase portraits", "portrait", _HOMOTYPIC | {"j": 100, "k": 1, "alpha": 1}
    ),
    "full-model": Entry(
        "Supplement: six phase diagrams of the full model", "map", _HOMOTYPIC | {"size": 26, "ratio": 8, "beta": 0.5}
    ),
    "laws": Entry(
        "Ours: the boundary η = 0.5 for six rate laws",
        "map",
        {"size": 50, "ratio": 9, "fusion": "1 - hill(phi, 0.7, 4)"},
    ),
    "commitment": Entry(
        "Ours: commitment and the homotypic boundary",
        "map",
        _HOMOTYPIC | {"size": 60, "ratio": 10, "phi_commit": 0.95},
    ),
    "cargo": Entry(
        "Ours: the stay of large cargo over that of small, as budding slows", "map", {"j": 6, "k": 0.3}, ("j", "k")
    ),
}


def figure_name(name: str) -> str:
    """The key in FIGURES for a name as a user may write it, such as "fig2a", "Fig. 2a" or "2a"."""
    word = str(name).lower().replace(".", "").replace(" ", "").replace("_", "-")
    for candidate in (word, f"fig{word}"):
        if candidate in FIGURES:
            return candidate
    raise unknown("figure", name, FIGURES)
