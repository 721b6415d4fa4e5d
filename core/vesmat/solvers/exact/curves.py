"""Distributions from the exact solver: of the final size, of the lifetime, and of the stays of cargo.

The chance to be still there after a time t, from each state, is smooth in B too. It is stepped forward in t by a
rational approximation of the exponential, whose one pole is real. So a step is one elimination, with a killing rate.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial.laguerre import lagvander

from vesmat.solvers.distribution import Distribution, compact, on_lattice
from vesmat.solvers.exact.chain import BUDDING, MATURATION, Chain
from vesmat.solvers.exact.solution import Solution
from vesmat.solvers.runtime.control import Control

Curve = tuple[np.ndarray, np.ndarray]
"""Times in units of 1/km, and the share that is left at each."""

AGREEMENT = 2e-3
"""The relative error within which a curve must give back the exact mean."""
# The standard deviation depends more on the tail and on the bins, and may be off by this many times as much.
_SD_ALLOWANCE = 5
# The distribution of the final size may leave out this share of the compartments, which no histogram could show.
_UNDRAWN_SHARE = 2e-5

# With x = 1/(1 − γz), e^(θz) = x·Σ L_k(θ/γ)·(1 − x)^k, where L_k are Laguerre's polynomials. Eight terms make a method
# of order 7, which is L-stable for this γ (Hairer and Wanner), and gives the values within a step too.
TERMS = 8
_GAMMA = 0.2
_WITHIN_STEP = np.arange(1, 33) / 32
_LAGUERRE = lagvander(_WITHIN_STEP / _GAMMA, TERMS - 1)
# The last two terms, as a share of what is left, estimate the error of a step.
_STEP_ERROR = 3e-4
# Steps at most double, so that none jumps a swing, unless no state's chance has changed by more than this.
_STILL = 1e-4
_MOST_STEPS = 200
USUAL_STEPS = 30

_Resolvent = Callable[[np.ndarray], np.ndarray]
"""Takes values by state to their means after a time that is exponentially distributed."""


def _survival(resolvent_at: Callable[[float], _Resolvent], weights: np.ndarray, step: float, least: float) -> Curve:
    """The share left of those that start with these weights, until it is below `least` or the steps run out."""
    chances = np.ones_like(weights)
    times, left = [0.0], [1.0]
    for _ in range(_MOST_STEPS):
        resolvent = resolvent_at(1 / (_GAMMA * step))
        rest, terms = chances, np.empty((TERMS, *weights.shape))
        for term in terms:
            term[:] = resolvent(rest)
            rest = rest - term
        seen = terms.reshape(TERMS, -1) @ weights.ravel()
        error = np.abs(_LAGUERRE[-1, -2:] * seen[-2:]).sum() / left[-1]
        growth = min(0.9 * (_STEP_ERROR / (error or 1e-300)) ** (1 / (TERMS - 2)), 2)
        if error < 5 * _STEP_ERROR:
            before, chances = chances, np.tensordot(_LAGUERRE[-1], terms, 1)
            times.extend(times[-1] + step * _WITHIN_STEP)
            left.extend(_LAGUERRE @ seen)
            if (change := np.abs(chances - before).max()) < _STILL * np.abs(chances).max():
                growth = 0.01 * np.abs(chances).max() / max(change, 1e-12)
        if not left[-1] > least:
            break
        step *= growth
    return np.array(times), np.minimum.accumulate(np.clip(left, least**2, 1))


def _whole_life(chain: Chain, control: Control, leaving_rates: np.ndarray | float = 0.0) -> Callable[..., _Resolvent]:
    def resolvent_at(rate: float) -> _Resolvent:
        sweep = chain.sweep(control, rate + leaving_rates)
        return lambda values: sweep.gather(rate * values[None])[0][0]

    return resolvent_at


def _first_step(chain: Chain) -> float:
    """Within it a newborn compartment has had a few events."""
    return 1 / float(chain.event_rates[:2, *chain.birth].sum())


def lifetimes(chain: Chain, tau: float, relative_sd: float, control: Control) -> Distribution | None:
    """The distribution of km·t_mat, or None if it does not give back the exact mean and any known spread."""
    times, left = _survival(_whole_life(chain, control), chain.only(chain.birth), _first_step(chain), 1e-9)
    curve = Distribution(times, -np.diff(left) / (1 - left[-1]))
    # A uniform density over a bin adds a variance of width²/12.
    variance = curve.probability @ ((curve.centres / tau - 1) ** 2 + (np.diff(times) / tau) ** 2 / 12)
    sd_error = 0.0 if math.isnan(relative_sd) else math.sqrt(variance) / relative_sd - 1
    return compact(curve) if max(abs(curve.mean / tau - 1), abs(sd_error) / _SD_ALLOWANCE) < AGREEMENT else None


def final_sizes(plain: Solution) -> Distribution | None:
    """The distribution of N_mat, from a chain that has every count. None if too many lives end beyond those."""
    chain = plain.chain
    counts = slice(chain.counts)
    sites = (chain.a + chain.b[:, counts]).astype(int)
    chances = np.bincount(sites.ravel(), np.maximum(plain.spent * chain.ending_rates, 0)[:, counts].ravel())
    return on_lattice(chances / chances.sum(), 1 / chain.laws.nv) if abs(chances.sum() - 1) < _UNDRAWN_SHARE else None


def _on_a_site(chain: Chain, control: Control) -> Callable[[float], _Resolvent]:
    """For a unit of small cargo: first on an immature site, and then on a mature one, each a chain of its own."""
    matures = chain.rates[-1] / chain.a
    buds = chain.event_rates[BUDDING] * chain.laws.nv / np.maximum(chain.b, chain.laws.nv)
    fusion, budding, maturation = chain.rates
    immature = _whole_life(replace(chain, rates=np.array([fusion, budding, maturation - matures])), control, matures)
    mature = _whole_life(replace(chain, rates=np.array([fusion, budding - buds, maturation])), control, buds)

    def resolvent_at(rate: float) -> _Resolvent:
        on_immature, on_mature = immature(rate), mature(rate)

        def resolvent(values: np.ndarray) -> np.ndarray:
            later = on_mature(values[1])
            return np.array([on_immature(values[0] + matures / rate * chain.after(2, later)), later])

        return resolvent

    return resolvent_at


def pulse_chase(solution: Solution, stays: np.ndarray, control: Control) -> list[Curve]:
    """The curves of small and of large cargo, or none if they do not give back the mean `stays`."""
    chain = solution.chain
    arrivals = chain.inflow(solution.spent, range(1)) + chain.only(chain.birth)
    arrivals /= arrivals.sum()
    first_step = min(0.2 * stays[0], 1 / chain.event_rates[MATURATION, *chain.birth])
    curves = [
        _survival(_on_a_site(chain, control), np.array([arrivals, 0 * arrivals]), first_step, 1e-5),
        _survival(_whole_life(chain, control), arrivals, 0.1 * stays[0], 1e-5),
    ]
    means = [np.trapezoid(left, times) for times, left in curves]
    return curves if np.allclose(means, stays, rtol=_SD_ALLOWANCE * AGREEMENT, atol=0) else []
