"""How long cargo stays, from the exact solution. `vesmat.analyses.cargo` defines the two kinds of cargo.

The means follow from the time spent in each state. For a pulse-chase curve, one unit of cargo is followed forward from
the states in which cargo arrives. Large cargo leaves with the compartment. Small cargo passes through two phases, on an
immature site and then on a mature one, and each phase is a copy of the chain that has one further way out.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vesmat.solvers.exact.chain import Chain
from vesmat.solvers.exact.elimination import Factors, zero_sides
from vesmat.solvers.exact.indices import BUDDING, FUSION, MATURATION, OUTSIDE, A, B
from vesmat.solvers.exact.passage import Passage
from vesmat.solvers.exact.survival import SDIRK_GAMMA
from vesmat.solvers.runtime.control import Control

# Each length of time step needs a factorisation. So it is kept for this many steps, and then multiplied by this factor.
_STEPS_PER_LENGTH = 12
_STEP_GROWTH = 3
# After this many lengths, some 10,000 mean stays of small cargo, what is left decays as one exponential.
_MOST_LENGTHS = 11
# The first step is this share of the shortest time in which cargo can be expected to leave.
_FIRST_STEP = 0.03
# A curve is followed until this share of the cargo is left.
_NEGLIGIBLE = 1e-4


def _arrivals(passage: Passage, nv: int) -> np.ndarray:
    """For each state, the mean number of vesicles in a life whose fusion leads there. The first vesicle counts too."""
    chain = passage.chain
    targets = chain.targets[FUSION]
    fusions = passage.spent * chain.rates[FUSION]
    arrivals = np.bincount(targets[targets >= 0], fusions[targets >= 0], chain.states)
    arrivals[chain.index[nv, 0]] += 1
    return arrivals


def mean_stays(passage: Passage, nv: int) -> tuple[float, float]:
    """The mean stays of small and of large cargo, in units of 1/km. The first is by Little's law."""
    arrivals = _arrivals(passage, nv)
    vesicles = arrivals.sum()
    small = (passage.spent / vesicles * passage.chain.sites.sum(axis=0)).sum() / nv
    large = (arrivals / vesicles * passage.remaining).sum()
    return float(small), float(large)


class _Phase(NamedTuple):
    """The chain with the events that leave a unit of cargo where it is, and the rate of those that move it on."""

    chain: Chain
    leaving_rates: np.ndarray


def _phase(chain: Chain, event: int, chance_of_cargo: np.ndarray) -> _Phase:
    """The phase that ends when an event takes the cargo's own site, which each does with the given chance."""
    rates = chain.rates.copy()
    rates[event] *= 1 - chance_of_cargo
    return _Phase(replace(chain, rates=rates), chain.rates[event] * chance_of_cargo)


def _solve_phases(phases: list[_Phase], factors: list[Factors], sources: np.ndarray) -> np.ndarray:
    """One implicit solve, with a row for each phase. What leaves a phase by maturation enters the next."""
    solution = np.empty_like(sources)
    inflow = np.zeros(sources.shape[1])
    for number, (chain, leaving_rates) in enumerate(phases):
        sides = zero_sides(chain, 1)
        sides[:, 0] = sources[number] + inflow
        solution[number] = factors[number].time_spent(sides)[:, 0]
        targets = chain.targets[MATURATION]
        leaving = solution[number] * leaving_rates
        inflow = np.bincount(targets[targets >= 0], leaving[targets >= 0], chain.states).astype(float)
    return solution


def _survival(
    phases: list[_Phase], arrivals: np.ndarray, first_step: float, mean: float, control: Control
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the share of cargo that is left at each, by the SDIRK method that `survival` uses."""
    mass = np.zeros((len(phases), len(arrivals)))
    mass[0] = arrivals / arrivals.sum()
    times = [0.0]
    left = [1.0]
    for length in range(_MOST_LENGTHS):
        step = first_step * _STEP_GROWTH**length
        shift = 1 / (SDIRK_GAMMA * step)
        factors = [Factors(chain, chain.targets, control, shift + leaving_rates) for chain, leaving_rates in phases]
        for _ in range(_STEPS_PER_LENGTH):
            solved_once = _solve_phases(phases, factors, mass)
            solved_twice = _solve_phases(phases, factors, solved_once * shift)
            mass = shift * ((1 - SDIRK_GAMMA) * solved_twice - (1 - 2 * SDIRK_GAMMA) * solved_once) / SDIRK_GAMMA
            times.append(times[-1] + step)
            left.append(min(max(float(mass.sum()), _NEGLIGIBLE**2), left[-1]))
            if left[-1] < _NEGLIGIBLE:
                return np.array(times), np.array(left)
    # The tail's lifetime is the one that gives the exact mean.
    tail_life = max((mean - np.trapezoid(left, times)) / left[-1], times[-1])
    tail_length = tail_life * math.log(left[-1] / _NEGLIGIBLE)
    return np.append(times, times[-1] + tail_length), np.append(left, _NEGLIGIBLE)


def pulse_chase(
    passage: Passage, nv: int, means: tuple[float, float], control: Control
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For small and then large cargo: times in units of 1/km, and the share that is left.

    Between them it is log-linear.
    """
    # Events that would leave the region are turned off, so that a long life does not drain away over its edge.
    chain = replace(passage.chain, rates=np.where(passage.chain.targets == OUTSIDE, 0.0, passage.chain.rates))
    immature = _phase(chain, MATURATION, 1 / chain.sites[A])
    mature = _phase(chain, BUDDING, nv / np.maximum(chain.sites[B], nv))
    whole = _Phase(chain, np.zeros(chain.states))
    arrivals = _arrivals(passage, nv)
    small, large = means
    first_step = _FIRST_STEP * small
    return [
        _survival([immature, mature], arrivals, first_step, small, control),
        _survival([whole], arrivals, first_step, large, control),
    ]
