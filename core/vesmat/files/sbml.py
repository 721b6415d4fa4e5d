"""The model as SBML Level 3, for COPASI, Tellurium and other general simulators."""

from vesmat.errors import InputError, require
from vesmat.model import Model
from vesmat.model.laws import BUDDING_LAWS, FUSION_LAWS
from vesmat.model.parameters import PARAMETERS
from vesmat.version import __version__

_NOTES = (
    '<body xmlns="http://www.w3.org/1999/xhtml"><p>Organelle maturation after Vagne and Sens (arXiv:1606.01075), '
    f"written by vesmat {__version__}. Simulate it stochastically. Every reaction stops at A = 0: the time of the last "
    "event is then t_mat, B/nv is N_mat, and V is N_ves.</p></body>"
)
_MOST_ACTIVE_SITES = 1000

# These stay finite in every state, and count as 1 or 0 for whole numbers of sites. Simulators differ in how well they
# handle piecewise functions, and some let a reaction fire at a rate that is NaN.
_PHI = "(B / max(A + B, 1))"
_ALIVE = "min(A, 1)"

# COPASI's stochastic methods rescale the rate of a reaction that consumes several of one species. So with nv > 1 none
# does: these two count the sites that ever matured and that ever left, and a rule makes B their difference.
_MATURED, _BUDDED = "sites_matured", "sites_budded"


def _reactions(model: Model) -> list[tuple[str, dict[str, int], dict[str, int], str]]:
    """Each reaction's name, what it takes, what it makes, and its rate."""
    nv, (base, slope, saturation) = model.nv, BUDDING_LAWS[model.budding]
    fusion = f"{_ALIVE} * j" + " * ((A + B) / nv)^beta" * bool(model.beta)
    if (weight := FUSION_LAWS[model.fusion]) != 1:
        fusion += f" * (1 - {1 - weight:g} * {_PHI})"
    budding = f"{_ALIVE} * k * B" + f" * ({base:g} + {slope:g} * {_PHI})" * bool(slope)
    budding += f" / (1 + {saturation:g} * {_PHI} / phi_half)" * bool(saturation)
    reactions = [
        ("fusion", {}, {"A": nv}, fusion),
        ("maturation", {"A": 1}, {"B" if nv == 1 else _MATURED: 1}, f"km * (1 + alpha * {_PHI}) * A"),
    ]
    if nv == 1:
        return [*reactions, ("budding", {"B": 1}, {"V": 1}, budding)]
    reactions.append(("budding", {}, {_BUDDED: nv, "V": 1}, f"{budding} * max(min(B - {nv - 1}, 1), 0)"))
    # Stoichiometry is fixed, so a partly filled vesicle needs a reaction for each count that it can take.
    return reactions + [
        (f"budding_of_{b}", {}, {_BUDDED: b, "V": 1}, f"{budding} * max(1 - abs(B - {b}), 0)") for b in range(1, nv)
    ]


def to_sbml(model: Model) -> str:
    """The model as an SBML Level 3 Version 2 document, with species A, B and V (the vesicles budded)."""
    if model.steps != 1:
        raise InputError(
            f"steps = {model.steps} cannot be written as SBML reactions, which have exponential waiting times and "
            "no memory of when a site arrived: use steps = 1."
        )
    if model.nv > _MOST_ACTIVE_SITES:
        raise InputError(f"nv = {model.nv} needs that many SBML reactions: keep it to {_MOST_ACTIVE_SITES}.")
    libsbml = require("libsbml", "sbml", "SBML")
    document = libsbml.SBMLDocument(3, 2)
    network = document.createModel()

    def fill(element: object, **attributes: object) -> None:
        for name, value in attributes.items():
            if getattr(element, f"set{name}")(value) != libsbml.LIBSBML_OPERATION_SUCCESS:
                raise RuntimeError(f"libsbml refused {name} = {value}")

    fill(network, Id="vesmat", Notes=_NOTES, SubstanceUnits="item", ExtentUnits="item", TimeUnits="second")
    fill(network.createCompartment(), Id="organelle", Size=1.0, SpatialDimensions=3, Units="litre", Constant=True)
    counters = (_MATURED, _BUDDED) if model.nv > 1 else ()
    for name in ("A", "B", "V", *counters):
        flags = {"HasOnlySubstanceUnits": True, "BoundaryCondition": name == "B" and bool(counters), "Constant": False}
        amount = float(model.nv if name == "A" else 0)
        fill(network.createSpecies(), Id=name, Compartment="organelle", InitialAmount=amount, **flags)
    if counters:
        fill(network.createAssignmentRule(), Variable="B", Math=libsbml.parseL3Formula(" - ".join(counters)))
    for name in ("j", "km", "k", "alpha", "beta", "nv", "phi_half"):
        value = float(getattr(model, name))
        fill(network.createParameter(), Id=name, Name=PARAMETERS[name].label, Value=value, Constant=True)
    for name, taken, made, rate in _reactions(model):
        reaction = network.createReaction()
        fill(reaction, Id=name, Reversible=False)
        for create, amounts in ((reaction.createReactant, taken), (reaction.createProduct, made)):
            for species, amount in amounts.items():
                fill(create(), Species=species, Stoichiometry=float(amount), Constant=True)
        for species in sorted({"A", "B"} - taken.keys() - made.keys()):
            fill(reaction.createModifier(), Species=species)
        fill(reaction.createKineticLaw(), Math=libsbml.parseL3Formula(rate))
    return libsbml.writeSBMLToString(document)
