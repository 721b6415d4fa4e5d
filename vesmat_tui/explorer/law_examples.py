"""The laws that the law editor offers to start from."""

from collections.abc import Mapping
from typing import NamedTuple

from vesmat.model.laws import NAMED_FORMULAS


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
