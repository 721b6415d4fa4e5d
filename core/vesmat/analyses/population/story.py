"""What a population looks like, or what a treatment did to it, in a sentence or two."""

import numpy as np

from vesmat.analyses.treatment import Change, in_words, time_in_words
from vesmat.model import Model
from vesmat.reporting.numbers import number, plural_unit

Course = dict[str, np.ndarray]

_NAMES = {
    "occupied": "the occupied share",
    "size": "the mean size",
    "phi": "the mature fraction",
    "vesicle_flux": "the vesicle flux",
    "compartment_flux": "the compartment flux",
}
_SEEN_IN_A_STILL = ("occupied", "size", "phi")
# A mean has moved if it is off by this share, and by so many standard errors, which chance spares a whole course.
_NOTICEABLE, _ERRORS = 0.05, 4
# A population has recovered once all that a still shows stays within this share of steady.
_RECOVERED = 0.1
# With more noise than this, a mean could be far outside that share and still seem to be within it.
_MOST_NOISE_FOR_A_RECOVERY = 1.5 * _RECOVERED
_MOST_NAMED = 2


def _noise(name: str, course: Course) -> np.ndarray:
    return _ERRORS * np.hypot(course[f"{name}_se"], course[f"{name}_se"][0])


def _has_moved(name: str, course: Course, share: float) -> np.ndarray:
    """At each time, whether the mean differs from the steady one."""
    return np.abs(course[name] - course[name][0]) > np.maximum(share * course[name][0], _noise(name, course))


def _value(name: str, value: float) -> str:
    return f"{number(100 * value, 3)} %" if name in ("occupied", "phi") else number(value, 3)


def _recovery(course: Course, washout: float, model: Model) -> str:
    t = course["t"]
    is_off = np.logical_or.reduce([_has_moved(name, course, _RECOVERED) for name in _SEEN_IN_A_STILL])
    if is_off[-1]:
        return f" It had not recovered by {time_in_words(t[-1], model)}."
    if not is_off.any():
        return ""
    back = t[np.flatnonzero(is_off)[-1] + 1]
    if any(_noise(name, course)[0] > _MOST_NOISE_FOR_A_RECOVERY * course[name][0] for name in _SEEN_IN_A_STILL):
        return " More runs are needed to tell when it recovered."
    if back <= washout:
        return " A fixed cell would look steady again before the washout."
    delay = number(back - washout, 2)
    delay += f" {plural_unit(model.time_unit)}" if model.time_unit else f" unit{'s' * (delay != '1')} of time"
    return f" After the washout it took {delay} to come within {100 * _RECOVERED:g} % of its steady values."


def effect(course: Course, changes: list[Change], model: Model) -> str:
    """The greatest shifts, with those that a still would show first, and the recovery."""
    t = course["t"]
    washout = changes[-1].time if changes[-1].is_washout else np.inf
    shifts = []
    for name, words in _NAMES.items():
        moved, mean = _has_moved(name, course, _NOTICEABLE), course[name]
        # What follows a washout is named only if the treatment itself showed nothing.
        is_direct = moved[t <= washout].any()
        if moved.any():
            place = int(np.where(moved & (t <= washout) if is_direct else moved, abs(mean - mean[0]), 0).argmax())
            # On a plateau the peak's time is chance, so the time is the first at which the mean is as good as there.
            reached = t[(abs(mean - mean[place]) <= 2 * course[f"{name}_se"][place]).argmax()]
            values = f"from {_value(name, mean[0])} to {_value(name, mean[place])}"
            text = f"{words} {'rose' if mean[place] > mean[0] else 'fell'} {values} by {time_in_words(reached, model)}"
            shifts.append((not is_direct, text))
    if not shifts:
        return f"no mean moved by over {100 * _NOTICEABLE:g} % and beyond its noise."
    named = ", and ".join(text for _, text in sorted(shifts, key=lambda shift: shift[0])[:_MOST_NAMED])
    return f"{named}.{_recovery(course, washout, model) if changes[-1].is_washout else ''}"


def headline(course: Course, changes: list[Change], model: Model) -> str:
    if changes:
        return f"With {in_words(changes)}, {effect(course, changes, model)}"
    if np.isnan(course["size"][0]):
        return "Nearly every place is empty, so too few compartments were seen to describe."
    _, size, phi = (_value(name, course[name][0]) for name in _SEEN_IN_A_STILL)
    return f"In a fixed cell, a compartment has a mean size of {size} vesicles and is {phi} mature."


def against_pinned(course: Course, pinned: Course) -> str:
    _, size, phi = (_value(name, pinned[name][0]) for name in _SEEN_IN_A_STILL)
    return f"In the pinned model it has {size}, and is {phi} mature."
