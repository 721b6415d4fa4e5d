"""One event in every lane, with maturation in one step. `twin.py` does the same job plainly."""

import numpy as np

from vesmat.engines.gillespie.lane_rates import rates_in
from vesmat.engines.gillespie.lanes import TINY, apply_event, take_random_numbers
from vesmat.engines.jit import helper


@helper
def step(lanes: np.ndarray, width: int) -> None:
    for i in range(width):
        choice, log_uniform = take_random_numbers(lanes, i)
        fusion, maturation, budding, scale = rates_in(lanes, i)
        total = fusion + maturation + budding
        pick = choice * total
        wait = -log_uniform * (scale / (total + TINY))
        apply_event(lanes, i, pick < fusion, pick > fusion + maturation, wait)
