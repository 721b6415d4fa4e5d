"""The places where written laws can hold a compartment far longer, or grow it far larger, than is usual."""

from dataclasses import dataclass, field

import numpy as np

from vesmat.words import number

RUNAWAY = "runaway"
"""Budding cannot keep up. A hovers and B grows, until A happens to reach 0 and the compartment leaves whole."""
SLOW_TRAP = "slow trap"
"""Maturation nearly stops, or all events do."""
SECOND_STATE = "second steady state"
EXCURSION = "excursion"
"""The compartment grows very large, or circles for long, though it has no steady state there."""


@dataclass(frozen=True, eq=False)
class Hazard:
    kind: str
    a: float
    b: float
    """A and B where such a compartment passes most of its life."""
    entrance: str
    """Which compartments go there, such as "that passes size 19". It is empty if they go there from birth."""
    fate: str
    """What they do, such as "stops budding and keeps growing"."""
    is_steady: bool
    """Whether it is at one of the mean field's steady states."""
    entrance_sites: np.ndarray = field(repr=False)
    """The mean A and B at which compartments cross its edge."""
    edge: tuple[np.ndarray, np.ndarray] = field(repr=False)
    """The curve in A and B beyond which a compartment is likely to go there."""

    def __str__(self) -> str:
        return " ".join(filter(None, ("a compartment", self.entrance, self.fate)))


def about(value: float) -> str:
    """A rough figure, to two digits."""
    return number(float(f"{value:.2g}"), 4)
