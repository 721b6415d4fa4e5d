"""A model: its parameters, their checks and units, the rate laws, and the conversion between rates and steady state.

Computing η or τ is left to the engines.
"""

from vesmat.model.changes import with_changes
from vesmat.model.completion import NoRates
from vesmat.model.definition import (
    Model,
    defining,
    departures,
    field_named,
    fields_of,
    given_parameters,
    held_pair,
    holding,
    in_unit_of,
    require_rates,
    restored,
    unchecked,
    with_checked,
    with_entered,
    with_what_is_complete,
)
from vesmat.model.properties import (
    count_stable_states,
    grows_for_ever,
    has_formulas,
    idle_parameters,
    law_name,
    laws_of,
    may_be_bistable,
)

__all__ = [
    "Model",
    "NoRates",
    "count_stable_states",
    "defining",
    "departures",
    "field_named",
    "fields_of",
    "given_parameters",
    "grows_for_ever",
    "has_formulas",
    "held_pair",
    "holding",
    "idle_parameters",
    "in_unit_of",
    "law_name",
    "laws_of",
    "may_be_bistable",
    "require_rates",
    "restored",
    "unchecked",
    "with_changes",
    "with_checked",
    "with_entered",
    "with_what_is_complete",
]
