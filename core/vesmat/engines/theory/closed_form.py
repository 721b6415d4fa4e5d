"""Exact formulas for constant influx, and the paper's estimates. ρ = j/km and κ = k/km throughout.

Everything is worked in logarithms, in plain Python: ρ may be 1e4 and η may be 1e-12, and a map needs no compiler.
"""

import math
import time
from dataclasses import dataclass

from vesmat.engines.theory import delays
from vesmat.errors import OutOfRange
from vesmat.model import Model
from vesmat.model.fields import Field
from vesmat.result import Result

_LN10 = math.log(10)
_NEGLIGIBLE = 1e-14
_SERIES_LIMIT = 600.0
_COUNTS = [float(n) for n in range(1, 830)]
_SITES = Field("n", "n", "immature sites", "Immature sites to start from.", low=1, high=1e6, whole=True)

_QUEUE = {"fusion": "constant", "alpha": 0, "beta": 0}
_ETA = _QUEUE | {"nv": 1, "budding": "constant"}
_ESTIMATES = _ETA | {"steps": 1}


def has_closed_form(model: Model) -> bool:
    return _ETA.items() <= vars(model).items()


def has_estimates(model: Model) -> bool:
    return _ESTIMATES.items() <= vars(model).items()


def _require(model: Model, needs: dict[str, object], what: str, remedy: str) -> None:
    for name, value in needs.items():
        if getattr(model, name) != value:
            raise OutOfRange(f"{what} needs {name} = {value}, not {getattr(model, name)}: {remedy}.")


def require_closed_form(model: Model) -> None:
    _require(model, _ETA, "the closed form", "use method " + ("exact or auto" if model.steps == 1 else "auto"))


def exp_or_inf(x: float) -> float:
    try:
        return math.exp(x)
    except OverflowError:
        return math.inf


def _log_expm1(x: float) -> float:
    return x + math.log(-math.expm1(-x)) if x else -math.inf


def _log_tau(model: Model, mean_stay: float) -> float:
    """ln of (e^(ρ·H) − 1)/j, where H is the mean time for which a vesicle keeps an immature site."""
    load = model.j / model.km * mean_stay
    return math.log(mean_stay / model.km) + (load + math.log(-math.expm1(-load) / load) if load else 0.0)


def _mean_stay(model: Model) -> float | None:
    """H, where τ has a closed form: constant influx, α = β = 0, and either nv = 1 or steps = 1."""
    if not _QUEUE.items() <= vars(model).items() or (model.nv > 1 and model.steps != 1):
        return None
    return math.fsum(1 / i for i in range(1, model.nv + 1))


def log10_tau(model: Model) -> float | None:
    stay = _mean_stay(model)
    return None if stay is None else _log_tau(model, stay) / _LN10


def km_for(model: Model, tau: float) -> float | None:
    """The km that gives `tau` with the model's j, where τ has a closed form."""
    stay = _mean_stay(model)
    return None if stay is None else stay * (model.j / math.log1p(model.j * tau) if model.j else 1 / tau)


def _log_poisson_mean(rho: float, kappa: float) -> float:
    """ln of the mean of 1/(κ+N), counting 0 for N = 0, where N is Poisson with mean ρ."""
    if rho < _SERIES_LIMIT:
        total = 0.0
        for n in _COUNTS[int(rho + 8.5 * math.sqrt(rho)) + 11 :: -1]:  # Horner's rule
            total = (total + 1.0 / (kappa + n)) * rho / n
        return math.log(total) - rho
    # Expand about the mean. terms[m] is the m-th central moment over (κ+ρ)^m, by the moments' recurrence.
    inverse = 1 / (kappa + rho)
    terms = [1.0, 0.0]
    while len(terms) < 5 or terms[-1] + terms[-2] > 1e-17:
        order = len(terms) - 1
        factor, term = 1.0, 0.0
        for i in range(order - 1, -1, -1):
            factor *= inverse * (i + 1) / (order - i)
            term += factor * terms[i]
        terms.append(term * rho * inverse)
    return math.log(inverse * (sum(terms[::2]) - sum(terms[1::2])))


def _log_delayed_mean(rho: float, kappa: float, steps: float) -> float:
    """ln of ∫ exp(−κt − ρ·E[min(S, t)])·(1 − exp(−ρ·E[(S − t)⁺])) dt, which for one step is the Poisson mean above."""
    total = 0.0
    for nodes in delays.panels(steps, 1 / (rho + kappa)):
        part = -sum([w * math.exp(-kappa * t - rho * spent) * math.expm1(-rho * left) for w, t, spent, left in nodes])
        total += part
        # The integrand only falls. A sliver of a panel, where two edges nearly meet, says nothing of the rest.
        if part * nodes[-1][1] < _NEGLIGIBLE * total * (nodes[-1][1] - nodes[0][1]):
            break
    return math.log(total)


def _outflux(rho: float, kappa: float, steps: float) -> tuple[float, float, float]:
    """η = 1 − 1/F, ⟨N_ves⟩, and ⟨N_mat⟩ = e^ρ/F, where F = 1 + e^ρ·S. With one step, F = ₁F₁(κ; 1+κ; ρ)."""
    log_s = -math.inf
    if rho and kappa:
        log_s = math.log(kappa) + (
            _log_poisson_mean(rho, kappa) if steps == 1 else _log_delayed_mean(rho, kappa, steps)
        )
    if rho + log_s > 0:
        eta = 1 / (1 + math.exp(-rho - log_s))
        return eta, eta * exp_or_inf(rho), eta * exp_or_inf(-log_s)
    odds = math.exp(rho + log_s)
    n_mat = exp_or_inf(rho) / (1 + odds)
    return odds / (1 + odds), n_mat * odds if odds else 0.0, n_mat


def eta_at(rho: float, kappa: float, steps: float = 1) -> float:
    return _outflux(rho, kappa, steps)[0]


def solve(model: Model) -> Result:
    started = time.perf_counter()
    eta, n_ves, n_mat = _outflux(model.j / model.km, model.k / model.km, model.steps)
    log_tau = _log_tau(model, 1.0)
    return Result(
        model=model,
        method="closed-form",
        eta=eta,
        tau=exp_or_inf(log_tau),
        log10_tau=log_tau / _LN10,
        n_ves=n_ves,
        n_mat=n_mat,
        seconds=time.perf_counter() - started,
    )


@dataclass(frozen=True)
class Estimates:
    """The paper's approximations for constant rates. `p1`, the chance of maturing before any fusion, is exact."""

    eta: float
    p1: float
    n_ves: float
    n_mat: float


def paper_estimates(model: Model) -> Estimates:
    """The estimates of Vagne and Sens, which apply to constant rates and one step."""
    _require(model, _ESTIMATES, "the paper's estimate", "it holds for constant rates alone")
    rho, kappa = model.j / model.km, model.k / model.km
    p1, fused = 1 / (1 + rho), rho / (1 + rho)
    if rho == 0:
        return Estimates(0.0, 1.0, 0.0, 1.0)
    n_mat = p1 + fused * rho / kappa if kappa else math.inf
    log_ves = math.log(fused) + _log_expm1(rho)
    return Estimates(1 / (1 + exp_or_inf(math.log(n_mat) - log_ves)), p1, exp_or_inf(log_ves), n_mat)


def log10_tau_from(model: Model, n: int) -> float:
    """log₁₀ of the paper's τ_n, the mean time to full maturation from n immature sites."""
    _require(model, _QUEUE | {"nv": 1, "steps": 1}, "τ_n", "it holds for constant rates alone")
    n, rho = _SITES.parse(n), model.j / model.km
    # τ_n sums the times d_i to fall from i to i−1 sites.
    if rho > n + 10 * math.sqrt(rho) + 1000:
        # Here d_i = (i−1)!·e^ρ/ρ^i to the last digit, and only the first few count.
        total = math.fsum(math.exp(math.lgamma(i + 1) - i * math.log(rho)) for i in range(min(n, 12)))
        return (rho + math.log(total / rho / model.km)) / _LN10
    # d_i = (1 + ρ·d_(i+1))/i. Going down in i only adds, so it is stable.
    fall, total, log_scale = 0.0, 0.0, 0.0
    for i in range(int(max(n, rho) + 10 * math.sqrt(rho)) + 40, 0, -1):
        fall = (math.exp(-log_scale) + rho * fall) / i
        total += fall if i <= n else 0.0
        if fall > 1e100:
            log_scale, total, fall = log_scale + math.log(fall), total / fall, 1.0
    return (log_scale + math.log(total / model.km)) / _LN10
