"""What can be told about a model from its parameters and laws, without solving it."""

from vesmat.model import coordinates
from vesmat.model.definition import Model
from vesmat.model.laws import EVENTS, Laws, make_laws, named_law


def laws_of(model: Model) -> Laws:
    """The model's rate laws, with its rates in units of km."""
    return make_laws(model.j / model.km, model.k / model.km, vars(model))


def law_name(model: Model, event: str) -> str | None:
    """The name of the model's law for "fusion", "maturation" or "budding"; None if it is a formula that has no name."""
    return named_law(event, getattr(model, event))


def has_formulas(model: Model) -> bool:
    return not all(law_name(model, event) for event in EVENTS)


def may_be_bistable(model: Model) -> bool:
    """Under named laws it takes cooperative maturation and saturating budding to make a steady state unstable."""
    return has_formulas(model) or bool(model.alpha and law_name(model, "budding") == "saturating")


def grows_for_ever(model: Model) -> bool:
    """Whether some compartments never mature under named laws: nothing buds, and influx grows with size."""
    is_unchecked = not (model.k or has_formulas(model) or model.phi_commit < 1)
    return bool(is_unchecked and model.j and model.beta and law_name(model, "fusion") == "constant")


def count_stable_states(model: Model) -> int:
    """How many stable steady states the mean field has, with full vesicles."""
    if not (model.j > 0 and model.k > 0):
        return 0
    if not may_be_bistable(model):
        return 1
    from vesmat.model.equilibria import is_stable, sites_at

    laws = laws_of(model)
    return sum(
        is_stable(*sites_at(size, ratio, laws.nv), laws) for size, ratio in coordinates.steady_points(laws) if size
    )


def idle_parameters(model: Model) -> dict[str, str]:
    """The parameters on which no answer for this model depends, each with the reason."""
    idle = {"vesicle_sites": "it only converts sizes to sites: nv is what acts"}
    if law_name(model, "budding") != "saturating":
        idle["phi_half"] = "it acts only with budding = saturating"
    if not model.k:
        idle |= dict.fromkeys(("budding", "phi_half"), "nothing buds with k = 0")
    if not model.j:
        idle |= dict.fromkeys(("fusion", "beta"), "nothing fuses with j = 0")
    return idle
