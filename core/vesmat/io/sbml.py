"""The model as SBML Level 3, for COPASI, Tellurium and other general simulators."""

import functools
import re
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

from vesmat.errors import InputError, require
from vesmat.model import Model, formula, has_formulas, law_name
from vesmat.model.formula import Call, Tree
from vesmat.model.laws import NAMED_FORMULAS
from vesmat.model.parameters import PARAMETERS
from vesmat.model.units import seconds_in
from vesmat.version import __version__


def libsbml() -> ModuleType:
    return require("libsbml", "sbml", "SBML")


def _constant_ids(names: Iterable[str]) -> dict[str, str]:
    """An SBML id for each constant. The prefix keeps it from our own ids, and from words such as pi, time or lambda."""
    ids: dict[str, str] = {}
    for name in names:
        candidate = "c_" + re.sub(r"[^A-Za-z0-9_]", lambda match: f"u{ord(match[0]):04x}", name)
        while candidate in ids.values():
            candidate += "_"
        ids[name] = candidate
    return ids


# These are written with only the functions that all simulators read alike.
_SPELT_OUT = {
    "negative": "(0 - {})",  # COPASI reads (-x)^2 as -(x^2).
    "sqrt": "({}^0.5)",
    "log10": "(ln({}) / ln(10))",
    # This is the form that vesmat evaluates. At x = 0 it passes through infinity to its limit.
    "hill": "(1 / (1 + ({1} / {0})^{2}))",
}


def _written(tree: Tree, names: Mapping[str, str]) -> str:
    """A formula in SBML's syntax. It is made of the tree and our own `names`, and has none of the user's text."""
    if not isinstance(tree, Call):
        return names[tree] if isinstance(tree, str) else repr(tree)
    operator = tree.operator
    arguments = [_written(argument, names) for argument in tree.arguments]
    if operator in _SPELT_OUT:
        return _SPELT_OUT[operator].format(*arguments)
    if operator in ("min", "max"):
        return functools.reduce(lambda left, right: f"{operator}({left}, {right})", arguments)
    return f"{operator}({arguments[0]})" if operator.isalpha() else f"({f' {operator} '.join(arguments)})"


_NOTES = (
    '<body xmlns="http://www.w3.org/1999/xhtml"><p>Organelle maturation after Vagne and Sens (arXiv:1606.01075), '
    f"written by vesmat {__version__}. Simulate it stochastically. Every reaction stops once A is 0, or B/(A + B) "
    "reaches any phi_commit: the last event is then at t_mat, (A + B)/{nv} is N_mat, and V is N_ves. Each parameter "
    "may be changed by itself. The sites of a vesicle, nv = {nv}, are built into the reactions: write another file "
    "to change them.</p></body>"
)
# Budding takes one reaction for each active site of a vesicle, so their number is limited.
_MOST_ACTIVE_SITES = 1000

# The formulas use min and max in place of conditions, and never divide by zero. Simulators differ in how well they
# handle piecewise functions, and some let a reaction fire at a rate that is NaN.
_PHI = "(B / max(A + B, 1))"
# This factor is 1 until the last immature site is gone, and then 0, which stops every reaction.
_UNTIL_MATURE = "min(A, 1)"
# This one falls to 0 once φ reaches phi_commit. It is so steep that no count of sites lies on its slope, and a tie ends
# the life whichever way it is rounded.
_UNTIL_COMMITTED = "max(min(1e9 * (phi_commit * (A + B) - B) - 1, 1), 0)"

# COPASI's stochastic methods rescale the rate of a reaction that consumes several of one species. So with nv > 1 none
# does. Two more species count the sites that ever matured and that ever left, and a rule makes B their difference.
_MATURED = "sites_matured"
_BUDDED = "sites_budded"


class _Reaction(NamedTuple):
    name: str
    reactants: dict[str, int]
    products: dict[str, int]
    rate: str
    """The rate, without the factor of its law."""
    event: str


def _factor(model: Model, event: str) -> str:
    """What the event's law multiplies its rate by."""
    if name := law_name(model, event):
        return _written(formula.parse(NAMED_FORMULAS[event][name]), {"phi": _PHI, "phi_half": "phi_half"})
    # At A = 0 every reaction is stopped by a factor 0, but 0 times NaN is NaN. So there a written law is evaluated at
    # the first state instead, A = nv and B = 0, where it is known to be finite.
    a, b = f"(A + (1 - {_UNTIL_MATURE}) * {model.nv})", f"({_UNTIL_MATURE} * B)"
    variables = {"a": a, "b": b, "phi": f"({b} / ({a} + {b}))", "size": f"(({a} + {b}) / {model.nv})"}
    return _written(formula.parse(getattr(model, event)), variables | _constant_ids(model.constants))


def _budding_reactions(model: Model) -> list[_Reaction]:
    rate = f"{_UNTIL_MATURE} * k * B"
    if model.nv == 1:
        return [_Reaction("budding", {"B": 1}, {"V": 1}, rate, "budding")]
    # The factors `can_fill` and `has_exactly` are 1 where B allows the reaction, and 0 elsewhere.
    can_fill = f"max(min(B - {model.nv - 1}, 1), 0)"
    reactions = [_Reaction("budding", {}, {_BUDDED: model.nv, "V": 1}, f"{rate} * {can_fill}", "budding")]
    # Stoichiometry is fixed, so a partly filled vesicle needs a reaction for each count that it can take.
    for sites in range(1, model.nv):
        has_exactly = f"max(1 - abs(B - {sites}), 0)"
        products = {_BUDDED: sites, "V": 1}
        reactions.append(_Reaction(f"budding_of_{sites}", {}, products, f"{rate} * {has_exactly}", "budding"))
    return reactions


def _parameters(model: Model) -> list[str]:
    """Those that act in the rates, whatever their values. Simulators cannot vary a stoichiometry, so nv is not one."""
    names = ["j", "km", "k", "alpha", "beta"]
    if law_name(model, "budding") == "saturating":
        names.append("phi_half")
    return [*names, "phi_commit"]


def _reactions(model: Model) -> list[_Reaction]:
    influx = f"{_UNTIL_MATURE} * j * (max(A + B, 1) / {model.nv})^beta"
    mature_species = "B" if model.nv == 1 else _MATURED
    return [
        _Reaction("fusion", {}, {"A": model.nv}, influx, "fusion"),
        _Reaction("maturation", {"A": 1}, {mature_species: 1}, f"km * (1 + alpha * {_PHI}) * A", "maturation"),
        *_budding_reactions(model),
    ]


def _set(element: object, **attributes: object) -> None:
    """Call the element's setter for each attribute. libsbml reports a failure only by the value that it returns."""
    success = libsbml().LIBSBML_OPERATION_SUCCESS
    for name, value in attributes.items():
        setter = getattr(element, f"set{name}")
        if setter(value) != success:
            raise RuntimeError(f"libsbml refused {name} = {value}")


def _add_time_unit(network: Any, name: str) -> None:
    """A frame has no known length, so it is a pure number."""
    if name == "s":
        _set(network, TimeUnits="second")
        return
    seconds = seconds_in(name)
    kind = libsbml().UNIT_KIND_SECOND if seconds else libsbml().UNIT_KIND_DIMENSIONLESS
    definition = network.createUnitDefinition()
    _set(definition, Id=name, Name=name)
    _set(definition.createUnit(), Kind=kind, Exponent=1, Scale=0, Multiplier=seconds or 1.0)
    _set(network, TimeUnits=name)


def _add_species(network: Any, model: Model) -> None:
    b_follows_rule = model.nv > 1
    names = ["A", "B", "V"]
    if b_follows_rule:
        names += [_MATURED, _BUDDED]
    for name in names:
        _set(
            network.createSpecies(),
            Id=name,
            Compartment="organelle",
            InitialAmount=float(model.nv if name == "A" else 0),
            HasOnlySubstanceUnits=True,
            BoundaryCondition=name == "B" and b_follows_rule,
            Constant=False,
        )
    if b_follows_rule:
        difference = libsbml().parseL3Formula(f"{_MATURED} - {_BUDDED}")
        _set(network.createAssignmentRule(), Variable="B", Math=difference)


def _add_reaction(network: Any, reaction: _Reaction, model: Model) -> None:
    element = network.createReaction()
    _set(element, Id=reaction.name, Reversible=False)
    for species, amount in reaction.reactants.items():
        _set(element.createReactant(), Species=species, Stoichiometry=float(amount), Constant=True)
    for species, amount in reaction.products.items():
        _set(element.createProduct(), Species=species, Stoichiometry=float(amount), Constant=True)
    # SBML wants every species that a rate may use to be listed, as a modifier if the reaction does not change it.
    for species in ("A", "B"):
        if species not in reaction.reactants and species not in reaction.products:
            _set(element.createModifier(), Species=species)
    rate = f"{_UNTIL_COMMITTED} * {reaction.rate} * {_factor(model, reaction.event)}"
    _set(element.createKineticLaw(), Math=libsbml().parseL3Formula(rate.removesuffix(" * 1.0")))


def to_sbml(model: Model) -> str:
    """The model as an SBML Level 3 Version 2 document, with species A, B and V (the vesicles budded)."""
    if model.steps != 1:
        raise InputError(
            f"steps = {model.steps} cannot be written as SBML reactions, which have exponential waiting times and "
            "no memory of when a site arrived: use steps = 1."
        )
    if model.nv > _MOST_ACTIVE_SITES:
        raise InputError(f"nv = {model.nv} needs that many SBML reactions: keep it to {_MOST_ACTIVE_SITES}.")
    if has_formulas(model):
        from vesmat.model.soundness import require_sound

        require_sound(model)
    document = libsbml().SBMLDocument(3, 2)
    network = document.createModel()
    _set(network, Id="vesmat", Notes=_NOTES.format(nv=model.nv), SubstanceUnits="item", ExtentUnits="item")
    if model.time_unit:
        _add_time_unit(network, model.time_unit)
    _set(network.createCompartment(), Id="organelle", Size=1.0, SpatialDimensions=3, Units="litre", Constant=True)
    _add_species(network, model)
    for name in _parameters(model):
        value = float(getattr(model, name))
        _set(network.createParameter(), Id=name, Name=PARAMETERS[name].label, Value=value, Constant=True)
    for name, identifier in _constant_ids(model.constants).items():
        _set(network.createParameter(), Id=identifier, Name=name, Value=model.constants[name], Constant=True)
    for reaction in _reactions(model):
        _add_reaction(network, reaction, model)
    return libsbml().writeSBMLToString(document)
