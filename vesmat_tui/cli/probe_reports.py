"""The tables of a sensitivity, of the stays of cargo, and of a comparison with a pinned model."""

import math

from vesmat.files.answers import Comparison
from vesmat.model.parameters import OTHER_PAIR
from vesmat.questions.cargo import Cargo
from vesmat.questions.comparison import Amount
from vesmat.questions.sensitivity import Effect, Sensitivity
from vesmat.words import number, stated, with_error
from vesmat_tui.cli.screen import Screen
from vesmat_tui.comparison_words import amount_in_words, comparison_rows, held_remark


def _effect_in_words(effect: Effect) -> str:
    if math.isnan(effect.effect):
        return "unknown"
    if effect.rank is None:
        return "within noise" if effect.effect_se else "none"
    sign = "+" if effect.effect > 0 else ""
    return sign + with_error(effect.effect, effect.effect_se, 3)


def _flips_in_words(effect: Effect) -> str:
    if any(effect.flips_se):
        return f"{effect.summary} (± {', '.join(number(error, 2) for error in effect.flips_se)})"
    return effect.summary


def report_effects(sensitivity: Sensitivity, screen: Screen) -> None:
    """What is held, the ranked slopes, and then where the verdict flips."""
    held, following = (" and ".join(pair) for pair in (sensitivity.held, OTHER_PAIR[sensitivity.held]))
    screen.say(f"Held: {held}, so {following} follow. η {stated(sensitivity.result, 'eta', 4)}.")
    rows = [["", "x", "value", "Δη for +10 %", "dη/dx", "d ln τ/dx"]]
    for name, effect in sensitivity.parameters.items():
        # Adding 0 turns −0 into 0.
        d_eta = with_error(effect.d_eta + 0.0, effect.d_eta_se, 4)
        d_log_tau = with_error(effect.d_log_tau + 0.0, effect.d_log_tau_se, 4)
        rows.append([number(effect.rank), name, number(effect.value), _effect_in_words(effect), d_eta, d_log_tau])
    screen.table(rows, ("muted", "blue", "ink", "ink", "ink", "ink"), indent=0, wrapping=(3, 4, 5))
    screen.say("For alpha the 10 % is of 1 + alpha, and for beta of 1/(1 − beta).", "muted")
    screen.say("Where the verdict flips:", bold=True)
    screen.table([(name, _flips_in_words(effect)) for name, effect in sensitivity.parameters.items()], ("blue", "ink"))


def report_effect_notes(sensitivity: Sensitivity, screen: Screen) -> None:
    for name, effect in sensitivity.parameters.items():
        if effect.note:
            screen.say(f"Note on {name}: {effect.note}.", "orange")


def _with_relation(amount: Amount) -> str:
    text = amount_in_words(amount, 6)
    return text if text.startswith(("≥", ">")) else f"= {text}"


def report_stays(cargo: Cargo, screen: Screen) -> None:
    is_bound = cargo.status != "ok"
    small = Amount(cargo.stay_small, cargo.stay_small_se, is_bound)
    large = Amount(cargo.stay_large, cargo.stay_large_se, is_bound)
    ratio = Amount(cargo.stay_ratio, cargo.stay_ratio_se)
    rows = [
        ("small cargo", _with_relation(small), "mean stay, if it can bud, as VSVG can"),
        ("large cargo", _with_relation(large), "mean stay, if it cannot, like procollagen"),
        ("large/small", "unknown" if math.isnan(ratio.value) else _with_relation(ratio), "the ratio of the stays"),
    ]
    screen.table(rows, ("blue", "ink", "muted"))


def report_comparison(comparison: Comparison, screen: Screen) -> None:
    seed = "" if comparison.seed is None else f"seed {comparison.seed}"
    rows = [(seed, "pinned", "this model", "change"), *comparison_rows(comparison.pinned, comparison.current)]
    screen.table(rows, ("blue", "pink", "ink", "ink"), wrapping=(1, 2, 3))
    if remark := held_remark(comparison.pinned.model, comparison.current.model):
        screen.say(remark)
