"""The warning for a size and ratio that name a state in which compartments do not live."""

import math

from vesmat.engines.control import Control
from vesmat.engines.theory.hazards import about
from vesmat.model import has_formulas, held_pair, laws_of
from vesmat.model.equilibria import is_stable, sites_at
from vesmat.model.parameters import STEADY
from vesmat.result import Result
from vesmat.words import number, with_note

# Two states are far apart if their counts differ by this factor. A first swing under named laws stays well within it.
_FAR = 5
# Noise alone spreads a compartment over this many vesicles, so it is added to each count before they are compared.
_NOISE = 2


def _is_far(one: float, other: float) -> bool:
    return abs(math.log((one + _NOISE) / (other + _NOISE))) > math.log(_FAR)


def _objection(result: Result, size: float, ratio: float, control: Control) -> str:
    model = result.model
    a, b = sites_at(size, ratio, model.nv)
    if not is_stable(a, b, laws_of(model)):
        return "is unstable, so no compartment stays in it"
    if not has_formulas(model):
        return ""
    if result.n_mat > size and _is_far(result.n_mat, size) and math.isnan(result.tau_typical):
        return f"is far from where lives are spent, since compartments mature at a size of {about(result.n_mat)}"

    from vesmat.engines.exact.survey import survey

    found = survey(model, control)
    if len(found.homes) > 1:
        home_a, home_b = found.grid.sites[:, found.homes[0]] / model.nv
        if _is_far(home_a, a / model.nv) or _is_far(home_b, b / model.nv):
            return f"is not the one that compartments first settle in, which has size {about(home_a + home_b)}"
    return ""


def with_naming_note(result: Result, control: Control) -> Result:
    model = result.model
    if held_pair(model) != STEADY or not (model.size and model.ratio):
        return result
    objection = _objection(result, model.size, model.ratio, control)
    if not objection:
        return result
    return with_note(
        result,
        f"the steady state of size {number(model.size)} and ratio {number(model.ratio)} {objection}. It needs "
        f"j = {number(model.j)} and k = {number(model.k)}: give j and k instead of size and ratio",
    )
