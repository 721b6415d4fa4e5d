"""A rate law that is being written: the laws to start from, what it means for the model, and its curve."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from vesmat.errors import InputError
from vesmat.model import Model, NoRates, formula
from vesmat.model.constants import constants_in
from vesmat.model.fields import NARROW
from vesmat.model.laws import NAMED_FORMULAS, named_law
from vesmat.model.parameters import PARAMETERS
from vesmat.reporting.numbers import number
from vesmat_tui.explorer.jobs import DRAWING, Job
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS

if TYPE_CHECKING:
    from vesmat.reporting.charts import Chart


class Example(NamedTuple):
    name: str
    formula: str
    constants: Mapping[str, float]


# No two of these share a constant, so that taking one cannot change another law of the model.
_WORKED = {
    "fusion": (
        Example("Hill switch", "1 - hill(phi, half, n)", {"half": 0.7, "n": 4}),
        Example("exponential", "exp(-decay*phi)", {"decay": 2}),
        Example("size-limited", "1/(1 + size/capacity)", {"capacity": 50}),
    ),
    "maturation": (
        Example("Hill switch", "1 + boost*hill(phi, onset, m)", {"boost": 20, "onset": 0.5, "m": 4}),
        Example("exponential", "exp(gain*phi)", {"gain": 2}),
    ),
    "budding": (
        Example("size-limited", "size/(size + half_size)", {"half_size": 10}),
        Example("Hill switch", "hill(phi, threshold, h)", {"threshold": 0.5, "h": 4}),
        Example("at the rim", "1/sqrt(size)", {}),
    ),
}


def examples_for(event: str) -> list[Example]:
    """The named laws of an event, and then the worked ones."""
    named = [Example(name, text, {}) for name, text in NAMED_FORMULAS[event].items()]
    return [*named, *_WORKED[event]]


_CURVE_POINTS = 201
# Where f depends on size, it is also drawn at this many times the steady size, and at that fraction of it.
_SIZE_FACTOR = 4
_USUAL_HILL_EXPONENT = 4.0


def read_law(event: str, text: str) -> str:
    """The law as a model stores it. A formula that spells out a named law gives that name."""
    try:
        law = PARAMETERS[event].parse(text)
    except formula.FormulaError:
        # The field tidies the spaces first. This raises the error again, with its position in the text as typed.
        formula.parse(text.translate(NARROW))
        raise
    constants_in(event, law)  # This refuses a constant that has one of our own names.
    return named_law(event, law) or law


def _reference_size(model: Model) -> float:
    """The steady size, or the default model's if there is none."""
    return model.size or Model().size or 1.0


def _hill_calls(tree: formula.Tree) -> Iterator[formula.Call]:
    if isinstance(tree, formula.Call):
        if tree.operator == "hill":
            yield tree
        for argument in tree.arguments:
            yield from _hill_calls(argument)


def starting_value(name: str, law: str, model: Model) -> float:
    """The first value of a new constant. It is 1, except where that would hide the switch of a Hill function."""
    for call in _hill_calls(formula.parse(law)):
        variable, half, exponent = call.arguments
        if name == exponent:
            return _USUAL_HILL_EXPONENT
        if name == half:
            return 0.5 if "phi" in formula.names_in(variable) else float(f"{_reference_size(model):.2g}")
    return 1.0


@dataclass(frozen=True)
class Draft:
    """A law that can be read, with a value for each of its constants."""

    event: str
    law: str
    constants: Mapping[str, float]

    @property
    def _tree(self) -> formula.Tree:
        return formula.parse(NAMED_FORMULAS[self.event].get(self.law, self.law))

    @property
    def depends_on_size(self) -> bool:
        return any(name in formula.VARIABLES and name != "phi" for name in formula.names_in(self._tree))

    def applied_to(self, model: Model) -> Model:
        """The model with this law. If the law rules out the steady state that is held, the rates are held instead."""
        changes = {self.event: self.law, **self.constants}
        try:
            return model.replace(**changes)
        except NoRates:
            return model.replace(j=model.j, k=model.k, **changes)

    def chart(self, model: Model, is_outdated: bool) -> "Chart":
        """f against φ, at the steady size of `model`, whose steady state is marked."""
        import numpy as np

        from vesmat.reporting.charts import Chart, Dots, Layer, Line, Scale, fitted

        def factor(phi: np.ndarray, size: float) -> np.ndarray:
            sites = size * model.nv
            state = {"phi": phi, "size": size, "a": (1 - phi) * sites, "b": phi * sites, "phi_half": model.phi_half}
            values = np.broadcast_to(formula.evaluate(self._tree, {**state, **self.constants}), phi.shape)
            return np.where(np.isfinite(values), values, np.nan)

        phi = np.linspace(0, 1, _CURVE_POINTS)
        size = _reference_size(model)
        f = factor(phi, size)
        lines = []
        if self.depends_on_size:
            smaller = max(size / _SIZE_FACTOR, 1.0)
            larger = size * _SIZE_FACTOR
            lines.append(Line(phi, factor(phi, smaller), f"size {number(smaller, 3)}", "green", dashed=True))
            lines.append(Line(phi, f, number(size, 3), "blue"))
            lines.append(Line(phi, factor(phi, larger), number(larger, 3), "yellow", dashed=True))
        else:
            lines.append(Line(phi, f, "_f", "blue"))
        across = Scale("mature fraction φ", 0.0, 1.0)
        up = fitted("f", *(line.y for line in lines))
        if is_outdated:
            return Chart(across, up, [Line(phi, f, "the last formula that could be read", "muted")])
        layers: list[Layer] = [*lines]
        if (f < 0).any():
            layers.append(Line(phi, np.where(f < 0, f, np.nan), "negative", "red"))
        if model.size and model.ratio:
            steady_phi = np.array([model.ratio / (1 + model.ratio)])
            layers.append(Dots(steady_phi, factor(steady_phi, size), "steady state", "orange", "diamond"))
        return Chart(across, up, layers)


class Checked(NamedTuple):
    """What a draft does to the model."""

    draft: Draft
    model: Model
    refusal: str = ""


def check(draft: Draft, base: Model, job: Job) -> Checked:
    job.needs(DRAWING)
    model = base
    try:
        model = draft.applied_to(base)
        job.report(Checked(draft, model))  # The curve need not wait for the slower check.
        job.pause(DEBOUNCE_SECONDS)
        job.needs(("vesmat.model.soundness",))
        from vesmat.model.soundness import require_sound

        require_sound(model)
    except InputError as error:
        return Checked(draft, model, str(error))
    return Checked(draft, model)
