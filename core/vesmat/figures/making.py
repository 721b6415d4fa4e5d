"""Making a figure by name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from vesmat.charts.spec import Page
from vesmat.figures import main_text, supplement
from vesmat.figures.catalogue import FIGURES
from vesmat.figures.studio import Studio

_PANELS = {"a": main_text.traces, "b": main_text.size_distributions, "c": main_text.phase_diagram}
_MAKERS: dict[str, Callable[[Studio], Page]] = {
    **{f"fig{n}{panel}": partial(make, figure=n) for n in (2, 3) for panel, make in _PANELS.items()},
    "fig4": main_text.boundaries,
    "rates": supplement.rates,
    "definitions": supplement.definitions,
    "scatter": supplement.scatters,
    "oscillation": supplement.oscillation,
    "full-model": supplement.full_model,
}


def make_figure(name: str, studio: Studio) -> Page:
    page = _MAKERS[name](studio)
    credit = (
        "After Vagne and Sens (arXiv:1606.01075), from their captions; the axis ranges are ours. "
        f"vesmat figure {name} --seed {studio.seed}"
    )
    provenance = {"figure": name, "model": FIGURES[name].parameters, "seed": studio.seed}
    return replace(page, title=FIGURES[name].title, caption=f"{page.caption} {credit}".strip(), provenance=provenance)
