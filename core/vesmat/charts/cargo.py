"""The chart of how long cargo stays."""

from typing import NamedTuple

from vesmat.charts.spec import Chart, Colour, Dots, Layer, Line, Scale, fitted
from vesmat.questions.cargo import Cargo

_KINDS: dict[str, Colour] = {"small": "blue", "large": "orange"}
# The time axis ends once every curve has fallen to this share.
_LAST_SHARE = 0.02
# If the stays differ by more than this factor, a linear time axis would hide the quicker curve.
_LOG_TIME_FROM = 30


class _Shown(NamedTuple):
    cargo: Cargo
    is_pinned: bool


def _stays_chart(shown: list[_Shown]) -> Chart:
    """The mean stays alone, for a method that gives no curves."""
    dots = [
        Dots(
            [0, 1],
            [cargo.stay_small, cargo.stay_large],
            "pinned" if is_pinned else "this model",
            "pink" if is_pinned else "blue",
            "dot" if cargo.status == "ok" else "at least",
            [cargo.stay_small_se, cargo.stay_large_se],
        )
        for cargo, is_pinned in shown
    ]
    y = fitted("mean stay", *(layer.y for layer in dots), log=True)
    return Chart(Scale("cargo", -0.5, 1.5, names=tuple(_KINDS)), y, [*dots])


def cargo_chart(cargo: Cargo, pinned: Cargo | None = None) -> Chart:
    """The pulse-chase curves of both kinds of cargo. A pinned model's are pink, and its small cargo is dashed."""
    shown = [_Shown(cargo, is_pinned=False)]
    if pinned:
        shown.append(_Shown(pinned, is_pinned=True))
    layers: list[Layer] = []
    ends = []
    for each, is_pinned in shown:
        if each.pulse_chase is None:
            return _stays_chart(shown)
        t = each.pulse_chase["t"]
        for kind, colour in _KINDS.items():
            left = each.pulse_chase[kind]
            if is_pinned:
                layers.append(Line(t, left, f"pinned {kind}", "pink", dashed=kind == "small"))
            else:
                layers.append(Line(t, left, f"{kind} cargo", colour))
            ends.append(float(t[left >= _LAST_SHARE][-1]))
    stays = [stay for each, _ in shown for stay in (each.stay_small, each.stay_large)]
    is_logarithmic = max(stays) > _LOG_TIME_FROM * min(stays)
    x = Scale("time since arrival", min(stays) / 30 if is_logarithmic else 0.0, max(ends), log=is_logarithmic)
    return Chart(x, Scale("share left", 0.0, 1.0), layers)
