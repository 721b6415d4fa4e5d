"""The distribution of t_mat, by following the chain forward in time.

Uniformisation (Jensen's method) follows the early, fast part exactly. It makes the chain jump at one constant rate,
with some jumps that change nothing, so that the number of jumps by any time is Poisson. If the surviving paths have not
by then settled to a constant hazard, implicit steps of doubling length go on from there. The tail is exponential, with
the exact mean time that remains. A curve that does not give back the exact mean and standard deviation is dropped.
"""

import math

import numpy as np

from vesmat.solvers.distribution import Distribution, compact
from vesmat.solvers.exact.dissection import PURPOSE
from vesmat.solvers.exact.elimination import Factors, zero_sides
from vesmat.solvers.exact.indices import BUDDING, EVENTS, FUSION, MATURATION, A, B
from vesmat.solvers.exact.passage import Passage
from vesmat.solvers.exact.search import outline_of
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import REAL_ROWS, REALS, WHOLE, WHOLE_ROWS, WHOLES, at, kernel

AGREEMENT = 2e-3
"""The relative error within which the curve must give back the exact mean."""
# The standard deviation depends more on the tail and on the bins, and may be off by this many times as much.
_SD_ALLOWANCE = 5

# The curve ends when the probability of survival is below this.
_NEGLIGIBLE = 1e-9
# The hazard counts as constant when it is this close to 1/(mean remaining life). That is well within AGREEMENT.
_SETTLED = 3e-4
# One exponential tail serves for all regeneration states if their lifetimes differ by less than this factor.
_ALIKE_LIVES = 1.02
# Divisors are kept above this, so that nothing is divided by zero.
_TINY = 1e-300

# Uniformisation goes on for this many jumps times states, but within the limits that follow.
_JUMP_WORK = 2e9
# Handing over to implicit steps blurs the curve by about 0.03 over the number of jumps, hence the lower limit.
_FEWEST_JUMPS, _MOST_JUMPS = 4000, 50_000
# One call of the kernel makes about this many jumps times states, so that a cancel is noticed promptly.
_WORK_PER_CALL = 2e7
# Jumps are this much faster than the fastest state's events. Every state can then stay put, so no pattern is periodic.
_RATE_MARGIN = 1.02
# A smaller probability is set to zero, because it would soon be subnormal, and subnormal arithmetic is slow.
_FLUSH_TO_ZERO = 1e-150

# Each length of implicit step needs a factorisation, so it is kept until the time has doubled.
_STEPS_PER_DOUBLING = 32
_MOST_DOUBLINGS = 24
# The diagonal coefficient that makes the two-stage SDIRK method (Alexander) L-stable and of second order.
SDIRK_GAMMA = 1 - math.sqrt(0.5)

# The early and the late part of the curve each get this many evenly spaced times, and as many spaced by ratio.
_TIMES_PER_PART = 600

# The row of `probabilities`, after those of the events, for a jump that changes nothing.
_STAY, _END = EVENTS, EVENTS + 1
# The rows of `spans`.
_FIRST_CELL, _END_CELL = range(2)


@kernel(PURPOSE, REAL_ROWS, REAL_ROWS, WHOLE_ROWS, WHOLES, WHOLE, WHOLE, REALS)
def make_jumps(
    buffers: np.ndarray,
    probabilities: np.ndarray,
    spans: np.ndarray,
    last_cells: np.ndarray,
    stride: int,
    nv: int,
    absorbed: np.ndarray,
) -> None:
    """Make one jump for each entry of `absorbed`, and record there the probability that matures in it.

    The distribution goes back and forth between the two `buffers`. The number of jumps must be even, so that it ends in
    the first, where it began. The plane is laid out flat, `stride` cells for each A, so that an event is a constant
    shift and the loop vectorises. `spans` has the range of cells in the region for each A, from A = 1.
    A maturation in one of `last_cells` ends the life.
    """
    for jump in range(len(absorbed)):
        old, new = buffers[jump & 1], buffers[1 - (jump & 1)]
        fusion = probabilities[FUSION]
        maturation = probabilities[MATURATION]
        budding = probabilities[BUDDING]
        stay = probabilities[_STAY]
        absorbed[jump] = 0.0
        for cell in last_cells:
            absorbed[jump] += old[cell] * probabilities[_END, cell]
        for span in range(spans.shape[1]):
            first, end = spans[_FIRST_CELL, span], spans[_END_CELL, span]
            for cell in range(first, end):
                before_fusion = at(cell - nv * stride)
                before_maturation = at(cell + stride - 1)
                before_budding = at(cell + nv)
                total = (
                    old[before_fusion] * fusion[before_fusion]
                    + old[before_maturation] * maturation[before_maturation]
                    + old[before_budding] * budding[before_budding]
                    + old[at(cell)] * stay[at(cell)]
                )
                new[at(cell)] = total if total > _FLUSH_TO_ZERO else 0.0
            # The cell with B = 0 is also reached from every 0 < B < nv, by the budding of a partly filled vesicle.
            if first % stride == 0 and end > first:
                for cell in range(first + 1, first + nv):
                    new[first] += old[cell] * budding[cell]


class _Survivors:
    """The paths that have not matured yet."""

    def __init__(self, passage: Passage, nv: int) -> None:
        self.passage = passage
        self.absorption = passage.chain.absorption
        self.survival = 1.0
        """The probability of not having matured."""
        self.mass = np.zeros(passage.chain.states)
        """Their distribution over the states, up to a constant factor."""
        self.mass[passage.chain.index[nv, 0]] = 1.0
        self._was_settled = False

    def remaining_life(self) -> float:
        """Their mean time to maturation."""
        if not self.mass.any():
            return 0.0
        return float((self.mass * self.passage.remaining).sum() / self.mass.sum())

    def _are_bound_for_steady_state(self) -> bool:
        """Whether nearly all will reach the steady state, in a time that is negligible beside their life there."""
        passage = self.passage
        shares = self.mass / self.mass.sum()
        arrive_soon = (shares * passage.time_to_regeneration).sum() < _SETTLED * self.remaining_life()
        live_alike = passage.regeneration_lives.max() < _ALIKE_LIVES * passage.regeneration_lives.min()
        return bool(arrive_soon and live_alike and (shares * passage.matures_first).sum() < _SETTLED / 100)

    def check_tail_reached(self) -> bool:
        """Whether the rest of the curve is negligible or exponential.

        The hazard must have its settled value at this call and the one before, since it may only be passing through.
        """
        if self.survival < _NEGLIGIBLE or self._are_bound_for_steady_state():
            return True
        hazard = (self.mass * self.absorption).sum() / self.mass.sum()
        is_settled = abs(hazard * self.remaining_life() - 1) < _SETTLED
        settled_twice = is_settled and self._was_settled
        self._was_settled = is_settled
        return settled_twice


def _uniformise(survivors: _Survivors, nv: int, control: Control) -> tuple[float, np.ndarray, bool]:
    """Advance `survivors` by uniformisation.

    Returns the rate of jumps, the share matured after each number of jumps from 0 up, and whether the tail is reached.
    """
    chain = survivors.passage.chain
    total_rates = chain.rates.sum(axis=0)
    jump_rate = _RATE_MARGIN * float(total_rates.max())

    # The flat plane is padded with empty cells, so that no shift by an event leaves it or wraps into another A.
    stride = chain.index.shape[1] + nv + 1
    size = (chain.index.shape[0] + nv + 1) * stride
    cells = (chain.sites[A] + nv) * stride + chain.sites[B]
    probabilities = np.zeros((_END + 1, size))
    probabilities[:, cells] = np.vstack([chain.rates, jump_rate - total_rates, chain.absorption]) / jump_rate
    last_cells = np.flatnonzero(probabilities[_END])
    probabilities[MATURATION, last_cells] = 0.0
    least_b, greatest_b = outline_of(chain.index >= 0)[:, 1:]
    cells_at_zero_b = (np.arange(len(least_b)) + nv + 1) * stride
    spans = np.array([np.minimum(least_b, greatest_b + 1), greatest_b + 1]) + cells_at_zero_b
    buffers = np.zeros((2, size))
    mass = buffers[0]
    mass[cells] = survivors.mass

    most_jumps = min(max(_JUMP_WORK / chain.states, _FEWEST_JUMPS), _MOST_JUMPS)
    log_survival_changes = [np.zeros(1)]
    jumps = 0
    tail_reached = False
    while not tail_reached and jumps < most_jumps:
        # A check costs several jumps, so checks grow rarer, and at most an eighth of the jumps are made in vain.
        next_check = jumps + max(32, jumps // 8)
        while jumps < next_check and mass.any():
            control.check()
            wanted = min(next_check - jumps, _WORK_PER_CALL / chain.states)
            absorbed = np.empty(2 * int(wanted / 2 + 1))
            # Hazards are taken among the paths still inside, so that a long life does not drain away over the edge.
            mass /= mass.sum()
            make_jumps.load(control)(buffers, probabilities, spans, last_cells, stride, nv, absorbed)
            at_risk = mass.sum() + np.cumsum(absorbed[::-1])[::-1]
            hazards = np.minimum(absorbed / np.maximum(at_risk, _TINY), 1 - 1e-15)  # below 1, for the logarithm
            log_survival_changes.append(np.log1p(-hazards))
            survivors.survival *= math.exp(log_survival_changes[-1].sum())
            jumps += len(absorbed)
        survivors.mass = mass[cells]
        tail_reached = not survivors.mass.any() or survivors.check_tail_reached()
    matured = -np.expm1(np.cumsum(np.concatenate(log_survival_changes)))
    return jump_rate, matured, tail_reached


def _implicit_steps(survivors: _Survivors, elapsed: float, control: Control) -> tuple[list[float], list[float]]:
    """Advance `survivors` by SDIRK steps. Returns times since `elapsed`, and the logarithm of the survival since."""
    chain = survivors.passage.chain
    initial_survival = survivors.survival
    times = [0.0]
    log_survival = [0.0]
    for _ in range(_MOST_DOUBLINGS):
        step = (elapsed + times[-1]) / _STEPS_PER_DOUBLING
        # Both stages solve with M + shift·I, which is the matrix of the chain with `shift` as its killing rate.
        shift = 1 / (SDIRK_GAMMA * step)
        factors = Factors(chain, chain.targets, control, killing_rate=shift)
        for _ in range(_STEPS_PER_DOUBLING):
            sides = zero_sides(chain, 1)
            sides[:, 0] = survivors.mass / survivors.mass.sum()
            sides = factors.time_spent(sides)
            solved_once = sides[:, 0].copy()
            solved_twice = factors.time_spent(sides * shift)[:, 0]
            survivors.mass = (
                shift * ((1 - SDIRK_GAMMA) * solved_twice - (1 - 2 * SDIRK_GAMMA) * solved_once) / SDIRK_GAMMA
            )
            time_in_states = solved_once + solved_twice * (1 - SDIRK_GAMMA) / SDIRK_GAMMA
            matured = min(float((time_in_states * survivors.absorption).sum()), 1 - 1e-12)  # below 1, for the logarithm
            times.append(times[-1] + step)
            log_survival.append(log_survival[-1] + math.log1p(-matured))
            survivors.survival = initial_survival * math.exp(log_survival[-1])
            if survivors.survival < _NEGLIGIBLE:
                break
        if survivors.check_tail_reached():
            break
    return times, log_survival


def _poisson_average(values: np.ndarray, mean: float) -> float:
    """The mean of `values[n]`, where n is Poisson with the given mean."""
    reach = 7.5 * math.sqrt(mean) + 15  # the counts further from the mean hold less than 1e-12 of the probability
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(mean / counts[1:]))])
    weights = np.exp(log_weights - log_weights.max())
    return float((values[counts] * (weights / weights.sum())).sum())


def _time_grid(low: float, high: float) -> np.ndarray:
    """Times that resolve a curve both on a linear and on a logarithmic axis."""
    return np.union1d(np.linspace(low, high, _TIMES_PER_PART), np.geomspace(low, high, _TIMES_PER_PART))


def _from_cumulative(times: np.ndarray, matured: np.ndarray) -> Distribution:
    """The distribution that has the share `matured` by each of `times`, cleaned of the effects of rounding."""
    cumulative = np.maximum.accumulate(matured)
    is_distinct = np.append(True, np.diff(times) > 1e-9 * times[1:])
    return Distribution(times[is_distinct], np.diff(cumulative[is_distinct]) / cumulative[-1])


def _has_moments(curve: Distribution, mean: float, sd: float) -> bool:
    centres = curve.centres / mean
    widths = np.diff(curve.edges) / mean
    # A uniform density over a bin adds a variance of width²/12.
    relative_variance = float((curve.probability * ((centres - 1) ** 2 + widths**2 / 12)).sum())
    mean_error = curve.mean / mean - 1
    sd_error = math.sqrt(relative_variance) * mean / sd - 1
    return max(abs(mean_error), abs(sd_error) / _SD_ALLOWANCE) < AGREEMENT


def time_distribution(passage: Passage, nv: int, sd: float, control: Control) -> Distribution | None:
    """The distribution of km·t_mat, or None if it does not give back the exact mean and standard deviation `sd`."""
    survivors = _Survivors(passage, nv)
    jump_rate, matured_by_jump, tail_reached = _uniformise(survivors, nv, control)
    jumps = len(matured_by_jump) - 1
    handover_time = jumps / jump_rate
    handover_survival = survivors.survival
    if tail_reached:
        step_times, step_log_survival = [0.0], [0.0]
    else:
        step_times, step_log_survival = _implicit_steps(survivors, handover_time, control)
    tail_life = max(survivors.remaining_life(), _TINY)

    def matured_after_handover(delays: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            time_in_tail = np.maximum(delays - step_times[-1], 0)
            log_survival = np.interp(delays, step_times, step_log_survival) - time_in_tail / tail_life
        return matured_by_jump[jumps] - handover_survival * np.expm1(log_survival)

    # The last jump comes at a random time, so the handover is blurred. To keep the curve smooth there, what follows it
    # is also expressed in jumps, each at its mean time, and the Poisson average goes on to twice the handover time.
    early_end = 2 * jumps / jump_rate
    further_jumps = np.arange(1, jumps + int(8 * math.sqrt(2 * jumps)) + 20)  # as far as `_poisson_average` reads
    matured_by_any_jump = np.append(matured_by_jump, matured_after_handover(further_jumps / jump_rate))
    shortest_time_scale = min(passage.tau, 1.0, early_end)
    early_times = _time_grid(shortest_time_scale * 1e-3, early_end)
    early_matured = [_poisson_average(matured_by_any_jump, mean_jumps) for mean_jumps in early_times * jump_rate]

    late_times = np.zeros(0)
    if handover_survival >= _NEGLIGIBLE:
        tail_length = tail_life * math.log(max(survivors.survival / _NEGLIGIBLE, 1.0))
        late_times = _time_grid(early_end, early_end + step_times[-1] + tail_length)[1:]
    late_matured = matured_after_handover(late_times - handover_time)

    times = np.concatenate([[0.0], early_times, late_times])
    curve = _from_cumulative(times, np.concatenate([[0.0], early_matured, late_matured]))
    return compact(curve) if _has_moments(curve, passage.tau, sd) else None
