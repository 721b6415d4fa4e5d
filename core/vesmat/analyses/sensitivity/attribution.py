"""How much of the difference in η between two models each changed parameter makes.

The parameters are changed one at a time, from the pinned values to the present ones. Their effects depend on the order,
so each is averaged over the orders (Shapley's values). In any order they add up to the whole difference.
"""

import collections
import itertools
import math
from typing import Unpack

from vesmat.errors import VesmatError
from vesmat.model import Model, held_pair, in_unit_of
from vesmat.model.constants import constants_used
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES
from vesmat.reporting.differences import differing_parameters
from vesmat.reporting.numbers import Amount
from vesmat.solvers.choice import evaluate
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.options import Sampling, parse_options
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Settings

# All orders of n changes pass through 2^n models. Beyond this many, one order and its reverse stand for all.
_MOST_IN_EVERY_ORDER = 4


def _eta(values: dict, settings: Settings, control: Control) -> Amount:
    """A lower bound counts as the middle of what it leaves open, with half of that as its error."""
    used = constants_used(values)
    model = Model(**{name: value for name, value in values.items() if name in PARAMETERS or name in used})
    result = evaluate(model, effort_for(settings, Purpose.SCAN_POINT), control)
    if math.isnan(result.eta):
        raise VesmatError(f"a model between the two has no η: {result.note}.")
    if result.is_bound:
        return Amount((1 + result.eta) / 2, (1 - result.eta) / 2)
    return Amount(result.eta, result.eta_se)


def shares_of_change(pinned: Model, current: Model, **options: Unpack[Sampling]) -> dict[str, Amount]:
    """Each changed parameter's part of the change in η, the largest first. The current model's held pair is used."""
    settings, control, _ = parse_options(options, Sampling)
    pinned = in_unit_of(pinned, current)
    held = held_pair(current) if pinned.size and pinned.ratio else RATES
    left_out = {*OTHER_PAIR[held], "vesicle_sites"}
    # A constant that only one model has comes or goes with its law.
    start = {name: value for name, value in (current.to_dict() | pinned.to_dict()).items() if name not in left_out}
    differing = differing_parameters(pinned, current)
    names = [name for name, values in differing.items() if name in start and None not in values]
    orders = list(itertools.permutations(names)) if len(names) <= _MOST_IN_EVERY_ORDER else [names, names[::-1]]

    # A share is a weighted sum of η over the models on the way, each known by the set of its changed parameters.
    weights = {name: collections.defaultdict[frozenset[str], float](float) for name in names}
    for order in orders:
        for place, name in enumerate(order):
            weights[name][frozenset(order[: place + 1])] += 1 / len(orders)
            weights[name][frozenset(order[:place])] -= 1 / len(orders)
    etas = {
        changed: _eta(start | {name: getattr(current, name) for name in changed}, settings, control)
        for changed in set().union(*weights.values())
    }
    shares = {
        name: Amount(
            sum(weight * etas[changed].value for changed, weight in own.items()),
            math.hypot(*(weight * etas[changed].error for changed, weight in own.items())),
        )
        for name, own in weights.items()
    }
    return dict(sorted(shares.items(), key=lambda item: -abs(item[1].value)))
