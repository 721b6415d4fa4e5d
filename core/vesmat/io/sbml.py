"""The model as SBML Level 3, for COPASI, Tellurium and other general simulators."""

import functools
import re
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

from vesmat.errors import InputError, require
from vesmat.model import Model, formula, has_formulas, law_name
from vesmat.model.formula import Call, Tree
from vesmat.model.laws import BUDDING_LAWS, FUSION_LAWS
from vesmat.model.parameters import PARAMETERS
from vesmat.model.units import seconds_in
from vesmat.version import __version__

# A written rate law as SBML's mathematics. It is built node by node from the formula's tree, never from its text.


# The name of libsbml's node for each operator and function that SBML has too.
_NODE_TYPES = {
    "+": "AST_PLUS",
    "-": "AST_MINUS",
    "*": "AST_TIMES",
    "/": "AST_DIVIDE",
    "^": "AST_POWER",
    "exp": "AST_FUNCTION_EXP",
    "ln": "AST_FUNCTION_LN",
    "tanh": "AST_FUNCTION_TANH",
    "abs": "AST_FUNCTION_ABS",
    "min": "AST_FUNCTION_MIN",
    "max": "AST_FUNCTION_MAX",
}


def call(operator: str, *arguments: Tree) -> Call:
    return Call(operator, arguments)


def _variables(nv: float) -> dict[str, Tree]:
    """At A = 0 every reaction is stopped by a factor 0, but 0 times NaN is NaN.

    So there a law is evaluated at the first state instead, A = nv and B = 0, where it is known to be finite.
    """
    is_alive = call("min", "A", 1.0)
    a = call("+", "A", call("*", call("-", 1.0, is_alive), nv))
    b = call("*", is_alive, "B")
    sites = call("+", a, b)
    return {"a": a, "b": b, "phi": call("/", b, sites), "size": call("/", sites, nv)}


def libsbml() -> ModuleType:
    return require("libsbml", "sbml", "SBML")


def constant_ids(names: Iterable[str]) -> dict[str, str]:
    """An SBML id for each constant. The prefix keeps it from our own ids, and from words such as pi, time or lambda."""
    ids: dict[str, str] = {}
    for name in names:
        candidate = "c_" + re.sub(r"[^A-Za-z0-9_]", lambda match: f"u{ord(match[0]):04x}", name)
        while candidate in ids.values():
            candidate += "_"
        ids[name] = candidate
    return ids


def _in_sbml_terms(tree: Tree, names: Mapping[str, Tree]) -> Tree:
    """The tree with the file's own names, and with only those functions that all simulators read alike."""
    if isinstance(tree, str):
        return names[tree]
    if not isinstance(tree, Call):
        return tree
    arguments = [_in_sbml_terms(argument, names) for argument in tree.arguments]
    match tree.operator, arguments:
        case "negative", [x]:
            # COPASI reads (-x)^2 as -(x^2).
            return call("-", 0.0, x)
        case "sqrt", [x]:
            return call("^", x, 0.5)
        case "log10", [x]:
            return call("/", call("ln", x), call("ln", 10.0))
        case "hill", [x, half, n]:
            # This is the form that vesmat evaluates. At x = 0 it passes through infinity to its limit.
            return call("/", 1.0, call("+", 1.0, call("^", call("/", half, x), n)))
        case "min" | "max", _:
            return functools.reduce(functools.partial(call, tree.operator), arguments)
    return call(tree.operator, *arguments)


def _node(tree: Tree) -> Any:
    sbml = libsbml()
    if isinstance(tree, Call):
        node = sbml.ASTNode(getattr(sbml, _NODE_TYPES[tree.operator]))
        for argument in tree.arguments:
            node.addChild(_node(argument))
    elif isinstance(tree, str):
        node = sbml.ASTNode(sbml.AST_NAME)
        node.setName(tree)
    else:
        node = sbml.ASTNode(sbml.AST_REAL)
        node.setValue(tree)
    return node


def rate_math(named_rate: str, factor: Tree | None, model: Model) -> Any:
    """The rate that we wrote for the named laws, times the user's formula if there is one."""
    rate = libsbml().parseL3Formula(named_rate)
    if factor is None:
        return rate
    product = libsbml().ASTNode(libsbml().AST_TIMES)
    product.addChild(rate)
    product.addChild(_node(_in_sbml_terms(factor, {**_variables(float(model.nv)), **constant_ids(model.constants)})))
    return product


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
    """The rate, without the factor of a written law."""
    event: str


def _fusion_rate(model: Model) -> str:
    rate = f"{_UNTIL_MATURE} * j * (max(A + B, 1) / {model.nv})^beta"
    mature_weight = FUSION_LAWS[law_name(model, "fusion") or "constant"]
    if mature_weight != 1:
        rate += f" * (1 - {1 - mature_weight:g} * {_PHI})"
    return rate


def _budding_rate(model: Model) -> str:
    base, slope, saturation = BUDDING_LAWS[law_name(model, "budding") or "constant"]
    rate = f"{_UNTIL_MATURE} * k * B"
    if slope:
        rate += f" * ({base:g} + {slope:g} * {_PHI})"
    if saturation:
        rate += f" / (1 + {saturation:g} * {_PHI} / phi_half)"
    return rate


def _budding_reactions(model: Model) -> list[_Reaction]:
    rate = _budding_rate(model)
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
    mature_species = "B" if model.nv == 1 else _MATURED
    reactions = [
        _Reaction("fusion", {}, {"A": model.nv}, _fusion_rate(model), "fusion"),
        _Reaction("maturation", {"A": 1}, {mature_species: 1}, f"km * (1 + alpha * {_PHI}) * A", "maturation"),
        *_budding_reactions(model),
    ]
    return [reaction._replace(rate=f"{_UNTIL_COMMITTED} * {reaction.rate}") for reaction in reactions]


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
    factor = None if law_name(model, reaction.event) else formula.parse(getattr(model, reaction.event))
    _set(element.createKineticLaw(), Math=rate_math(reaction.rate, factor, model))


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
    for name, identifier in constant_ids(model.constants).items():
        _set(network.createParameter(), Id=identifier, Name=name, Value=model.constants[name], Constant=True)
    for reaction in _reactions(model):
        _add_reaction(network, reaction, model)
    return libsbml().writeSBMLToString(document)
