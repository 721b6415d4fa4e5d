"""Exact formulas for constant influx, and the paper's estimates. ρ = j/km and κ = k/km throughout.

With constant influx and no feedback, vesicles arrive as a Poisson process and their sites mature independently. That is
an M/G/∞ queue, and a compartment's life is its busy period.

Everything is worked in logarithms, because ρ may be 1e4 and η may be 1e-12. It is plain Python, so that a map of η
waits for neither NumPy nor a compiler.
"""

import math
from dataclasses import dataclass

from vesmat.errors import OutOfRange
from vesmat.model import Model, law_name
from vesmat.model.fields import Field
from vesmat.model.laws import EVENTS
from vesmat.solvers.quadrature import panels

_LN10 = math.log(10)
# An integral stops when what remains is below this share of it, which is near the accuracy of the quadrature.
_NEGLIGIBLE = 1e-14
# Up to this ρ, a Poisson mean is summed term by term. The sum is of the order of e^ρ, which overflows beyond 709.
_SERIES_LIMIT = 600.0
# The counts that this sum can need, converted to floats once to save time in its loop.
_COUNTS = [float(n) for n in range(1, 830)]
# A recurrence is rescaled when it passes this value, long before it could overflow.
_RESCALE_ABOVE = 1e100
_SITES = Field("n", "n", "immature sites", "Immature sites to start from.", low=1, high=1e6, whole=True)

# The parameter values that each formula needs.
_QUEUE_NEEDS = {"fusion": "constant", "maturation": "constant", "alpha": 0, "beta": 0, "phi_commit": 1}
_ETA_NEEDS = _QUEUE_NEEDS | {"nv": 1, "budding": "constant"}
_ESTIMATES_NEED = _ETA_NEEDS | {"steps": 1}
_TAU_N_NEEDS = _QUEUE_NEEDS | {"nv": 1, "steps": 1}


def _has(model: Model, name: str, value: object) -> bool:
    """Whether a parameter has a value. A formula such as "1" counts as the law that it spells out."""
    return (law_name(model, name) if name in EVENTS else getattr(model, name)) == value


def _meets(model: Model, needs: dict[str, object]) -> bool:
    return needs.items() <= vars(model).items() or all(_has(model, name, value) for name, value in needs.items())


def has_closed_form(model: Model) -> bool:
    return _meets(model, _ETA_NEEDS)


def has_estimates(model: Model) -> bool:
    return _meets(model, _ESTIMATES_NEED)


def _require(model: Model, needs: dict[str, object], what: str, remedy: str) -> None:
    for name, value in needs.items():
        if not _has(model, name, value):
            raise OutOfRange(f"{what} needs {name} = {value}, not {getattr(model, name)}: {remedy}.")


def require_closed_form(model: Model) -> None:
    other_methods = "exact or auto" if model.steps == 1 else "auto"
    _require(model, _ETA_NEEDS, "the closed form", f"use method {other_methods}")


def exp_or_inf(x: float) -> float:
    try:
        return math.exp(x)
    except OverflowError:
        return math.inf


def _log_expm1(x: float) -> float:
    """ln(e^x − 1), without overflow."""
    return x + math.log(-math.expm1(-x)) if x else -math.inf


def _mean_service_time(model: Model) -> float | None:
    """H, the mean time until all the sites of one vesicle have matured, in units of 1/km.

    It is None unless τ has a closed form, which needs constant influx, α = β = 0, and either nv = 1 or steps = 1.
    """
    if not _meets(model, _QUEUE_NEEDS) or (model.nv > 1 and model.steps != 1):
        return None
    # The mean of the longest of nv exponential times is the harmonic number.
    return math.fsum(1 / i for i in range(1, model.nv + 1))


def _log_tau(model: Model, service_time: float) -> float:
    """ln of the queue's mean busy period, τ = (e^(ρ·H) − 1)/j, where H is `service_time`."""
    load = model.j / model.km * service_time
    log_tau_without_influx = math.log(service_time / model.km)
    if not load:
        return log_tau_without_influx
    return log_tau_without_influx + (load + math.log(-math.expm1(-load) / load))


def log10_tau(model: Model) -> float | None:
    """log₁₀ τ where it has a closed form, and None elsewhere."""
    service_time = _mean_service_time(model)
    if service_time is None:
        return None
    return _log_tau(model, service_time) / _LN10


def km_for(model: Model, tau: float) -> float | None:
    """The km that gives `tau` with the model's j where τ has a closed form, and None elsewhere."""
    service_time = _mean_service_time(model)
    if service_time is None:
        return None
    service_rate = model.j / math.log1p(model.j * tau) if model.j else 1 / tau
    return service_time * service_rate


def _log_poisson_mean(rho: float, kappa: float) -> float:
    """ln of the mean of 1/(κ+N), counting 0 for N = 0, where N is Poisson with mean ρ."""
    if rho < _SERIES_LIMIT:
        # Sum by Horner's rule, down from 8.5 standard deviations above the mean. Later terms are lost in rounding.
        last_index = int(rho + 8.5 * math.sqrt(rho)) + 11
        total = 0.0
        for n in _COUNTS[last_index::-1]:
            total = (total + 1.0 / (kappa + n)) * rho / n
        return math.log(total) - rho
    # Expand 1/(κ+N) about N = ρ. terms[m] is N's m-th central moment over (κ+ρ)^m, by the recurrence for the moments.
    # They enter with alternating signs, until two in a row are lost in rounding.
    inverse = 1 / (kappa + rho)
    terms = [1.0, 0.0]
    while len(terms) < 5 or terms[-1] + terms[-2] > 1e-17:
        order = len(terms) - 1
        coefficient = 1.0
        term = 0.0
        for i in range(order - 1, -1, -1):
            coefficient *= inverse * (i + 1) / (order - i)
            term += coefficient * terms[i]
        terms.append(term * rho * inverse)
    return math.log(inverse * (sum(terms[::2]) - sum(terms[1::2])))


def _log_delayed_mean(rho: float, kappa: float, steps: float) -> float:
    """ln of ∫ exp(−κt − ρ·E[min(S, t)])·(1 − exp(−ρ·E[(S − t)⁺])) dt, where S is the time a site takes to mature.

    With one step of maturation this equals `_log_poisson_mean`.
    """
    total = 0.0
    for nodes in panels(steps, 1 / (rho + kappa)):
        terms = [
            weight * math.exp(-kappa * t - rho * elapsed) * math.expm1(-rho * excess)
            for weight, t, elapsed, excess in nodes
        ]
        panel_integral = -sum(terms)
        total += panel_integral
        # The integrand only falls, so stop once its mean height times t is negligible. The panel's integral alone would
        # mislead, because a panel can be very narrow.
        _, first_t, _, _ = nodes[0]
        _, last_t, _, _ = nodes[-1]
        if panel_integral * last_t < _NEGLIGIBLE * total * (last_t - first_t):
            break
    return math.log(total)


def _outflux(rho: float, kappa: float, steps: float) -> tuple[float, float, float]:
    """η = 1 − 1/F, ⟨N_ves⟩ = η·e^ρ and ⟨N_mat⟩ = e^ρ/F.

    F = 1 + e^ρ·Q, where Q is κ times the mean above. With one step, F is Kummer's function ₁F₁(κ; 1+κ; ρ).
    """
    if not (rho and kappa):
        log_q = -math.inf
    elif steps == 1:
        log_q = math.log(kappa) + _log_poisson_mean(rho, kappa)
    else:
        log_q = math.log(kappa) + _log_delayed_mean(rho, kappa, steps)
    # The odds η/(1 − η) are e^ρ·Q. Each branch exponentiates whichever of them and their inverse cannot overflow.
    log_odds = rho + log_q
    if log_odds > 0:
        eta = 1 / (1 + math.exp(-log_odds))
        return eta, eta * exp_or_inf(rho), eta * exp_or_inf(-log_q)
    odds = math.exp(log_odds)
    n_mat = exp_or_inf(rho) / (1 + odds)
    n_ves = n_mat * odds if odds else 0.0
    return odds / (1 + odds), n_ves, n_mat


def eta_at(rho: float, kappa: float, steps: float = 1) -> float:
    eta, _, _ = _outflux(rho, kappa, steps)
    return eta


def answers(model: Model) -> dict[str, float]:
    """η, τ, ⟨N_ves⟩ and ⟨N_mat⟩ of a model that `has_closed_form`."""
    eta, n_ves, n_mat = _outflux(model.j / model.km, model.k / model.km, model.steps)
    log_tau = _log_tau(model, service_time=1.0)
    return {"eta": eta, "tau": exp_or_inf(log_tau), "log10_tau": log_tau / _LN10, "n_ves": n_ves, "n_mat": n_mat}


@dataclass(frozen=True)
class Estimates:
    """The paper's approximations for constant rates. `p1`, the chance of maturing before any fusion, is exact."""

    eta: float
    p1: float
    n_ves: float
    n_mat: float


def paper_estimates(model: Model) -> Estimates:
    """The estimates of Vagne and Sens, which apply to constant rates and one step."""
    _require(model, _ESTIMATES_NEED, "the paper's estimate", "it holds for constant rates alone")
    rho = model.j / model.km
    kappa = model.k / model.km
    if rho == 0:
        return Estimates(eta=0.0, p1=1.0, n_ves=0.0, n_mat=1.0)
    p1 = 1 / (1 + rho)
    fuses_first = rho / (1 + rho)
    n_mat = p1 + fuses_first * rho / kappa if kappa else math.inf
    log_n_ves = math.log(fuses_first) + _log_expm1(rho)
    eta = 1 / (1 + exp_or_inf(math.log(n_mat) - log_n_ves))
    return Estimates(eta=eta, p1=p1, n_ves=exp_or_inf(log_n_ves), n_mat=n_mat)


def log10_tau_from(model: Model, n: int) -> float:
    """log₁₀ of the paper's τ_n, the mean time to full maturation from n immature sites."""
    _require(model, _TAU_N_NEEDS, "τ_n", "it holds for constant rates alone")
    n = _SITES.parse(n)
    rho = model.j / model.km
    ten_deviations = 10 * math.sqrt(rho)
    # τ_n = d_1 + … + d_n, where d_i is the mean time to descend from i immature sites to i − 1.
    if rho > n + ten_deviations + 1000:
        # So far below the mean of A, d_i = (i−1)!·e^ρ/ρ^i to the last digit. With ρ > 1000, twelve terms are enough.
        total = math.fsum(math.exp(math.lgamma(i + 1) - i * math.log(rho)) for i in range(min(n, 12)))
        return (rho + math.log(total / rho / model.km)) / _LN10
    # The recurrence d_i = (1 + ρ·d_(i+1))/i only adds on its way down in i, so it is stable. It starts so far above
    # both n and ρ that its starting value is forgotten. `descent` and `total` are in units of e^log_scale.
    descent = total = log_scale = 0.0
    for i in range(int(max(n, rho) + ten_deviations) + 40, 0, -1):
        descent = (math.exp(-log_scale) + rho * descent) / i
        if i <= n:
            total += descent
        if descent > _RESCALE_ABOVE:
            log_scale += math.log(descent)
            total /= descent
            descent = 1.0
    return (log_scale + math.log(total / model.km)) / _LN10


def estimated_eta(model: Model) -> float:
    """The paper's estimate of η, or NaN where it does not apply."""
    return paper_estimates(model).eta if has_estimates(model) else math.nan
