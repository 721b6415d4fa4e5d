"""The parameter sets of Figs. 2 and 3 of Vagne and Sens (arXiv:1606.01075)."""

from typing import Any, NamedTuple

from vesmat.errors import unknown
from vesmat.model import Model


class Preset(NamedTuple):
    about: str
    parameters: dict[str, Any]


def _panel_b_presets(figure: int, fusion: str, ratios: tuple[float, float, float]) -> dict[str, Preset]:
    """The presets for the three size distributions in panel b of a figure."""
    presets = {}
    for place, ratio in zip(("left", "middle", "right"), ratios, strict=True):
        about = f"Fig. {figure}b, {place}: size distribution, {fusion} influx"
        presets[f"fig{figure}b-{place}"] = Preset(about, {"size": 121, "ratio": ratio, "fusion": fusion})
    return presets


PRESETS = {
    "fig2a-maturation": Preset("Fig. 2a: the shorter trace, though η is 0.78", {"j": 4.16, "k": 0.1905}),
    "fig2a-vesicular": Preset("Fig. 2a: vesicular exchange, constant influx", {"j": 6, "k": 0.3}),
    **_panel_b_presets(2, "constant", (33.6, 23.4, 16.2)),
    "fig3a-maturation": Preset("Fig. 3a: maturation, homotypic influx", {"j": 26, "k": 0.06, "fusion": "homotypic"}),
    "fig3a-vesicular": Preset("Fig. 3a: oscillations, homotypic influx", {"j": 26, "k": 0.5, "fusion": "homotypic"}),
    **_panel_b_presets(3, "homotypic", (23.4, 11.3, 5.46)),
}


def preset_caveat(model: Model) -> str:
    """Why the model's verdict belies its name, if it is the one preset of which that is so."""
    if model != preset("fig2a-maturation"):
        return ""
    return "fig2a-maturation: the paper prints η = 0.29, but its rates give 0.78: exchange"


def preset(name: str) -> Model:
    """One of the paper's parameter sets, such as "fig3a-maturation"."""
    key = str(name).strip().lower().replace("_", "-")
    if key not in PRESETS:
        raise unknown("preset", name, PRESETS)
    return Model(km=1, **PRESETS[key].parameters)
