"""Making a figure by name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from vesmat.charts.spec import Page
from vesmat.figures import extensions, main_text, supplement
from vesmat.figures.catalogue import FIGURES
from vesmat.figures.context import FigureContext

_MAKERS: dict[str, Callable[[FigureContext], Page]] = {
    "fig2a": partial(main_text.traces, figure=2),
    "fig2b": partial(main_text.size_distributions, figure=2),
    "fig2c": partial(main_text.phase_diagram, figure=2),
    "fig3a": partial(main_text.traces, figure=3),
    "fig3b": partial(main_text.size_distributions, figure=3),
    "fig3c": partial(main_text.phase_diagram, figure=3),
    "fig4": main_text.boundaries,
    "rates": supplement.rates,
    "definitions": supplement.definitions,
    "scatter": supplement.scatters,
    "oscillation": supplement.oscillation,
    "full-model": supplement.full_model,
    "laws": extensions.laws,
    "cargo": extensions.cargo,
}


def make_figure(name: str, context: FigureContext) -> Page:
    """Compute a figure, and add its title, its credit and the command that makes it again."""
    page = _MAKERS[name](context)
    source = "After Vagne and Sens (arXiv:1606.01075), from their captions; the axis ranges are ours."
    if _MAKERS[name].__module__ == extensions.__name__:
        source = "The model is that of Vagne and Sens (arXiv:1606.01075); this figure is not in their paper."
    credit = f"{source} vesmat figure {name} --seed {context.seed}"
    provenance = {"figure": name, "model": FIGURES[name].parameters, "seed": context.seed}
    return replace(page, title=FIGURES[name].title, caption=f"{page.caption} {credit}".strip(), provenance=provenance)
