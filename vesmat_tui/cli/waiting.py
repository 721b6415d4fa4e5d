"""A command that keeps its user waiting: what it says meanwhile, its time limit, and what it knows if stopped."""

import contextlib
import math
import re
import signal
import threading
from collections.abc import Collection, Iterator
from typing import Any

from vesmat.errors import InputError, TimeUp, VesmatError, quoted
from vesmat.model.fields import Field
from vesmat.model.units import seconds_in
from vesmat.reporting.numbers import number
from vesmat.solvers.runtime.control import Watch

# fmt: off
TIME_LIMIT = Field("time_limit", "", "", "Stop after this long, such as 30s, 2h or 1:30:00, and give what is known.",
                   above_low=True, high=1e8)
# fmt: on
# Slurm's forms, with the seconds in each of their numbers.
_SLURM_FORMS = {
    "N:N": (60, 1),
    "N:N:N": (3600, 60, 1),
    "N-N": (86400, 3600),
    "N-N:N": (86400, 3600, 60),
    "N-N:N:N": (86400, 3600, 60, 1),
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NUMBER_WITH_UNIT = re.compile(rf"({_NUMBER})\s*([a-z]+)\s*")
# Engines look at the clock themselves. Anything else, such as reading a file, is interrupted this much later.
_GRACE_SECONDS = 0.5
# Where nothing is known of a model yet, a first look at it may take this long.
_FIRST_LOOK_SECONDS = 0.7

# For each activity: what it is, and the flags that would shorten it, the best first.
_SLOW = {
    "exact": ("solving exactly, on many states", ["--quick", "--runs 1000"]),
    "ssa": ("simulating many or long lives", ["--quick", "--tol 0.02", "--max-events 1e5"]),
    "splitting": ("splitting, since lives are too long or too rare to simulate", ["--quick", "--max-events 1e5"]),
    "rows": ("checking each row's model and finding its steady state, before any is answered", []),
    "places": ("following many places, or long lives", ["--runs 500"]),
    "films": ("simulating thousands of films", ["--simple"]),
}


def seconds_of(time_limit: str | None) -> float:
    """The seconds in one of Slurm's forms, or in a time such as 30s, 30m or 1h30m."""
    text = "unlimited" if time_limit is None else time_limit.strip().lower()
    if text in ("unlimited", "infinite"):
        return math.inf
    if re.fullmatch(_NUMBER, text):
        raise InputError(
            f"time_limit = {quoted(time_limit)} needs a unit, since Slurm would read minutes and others seconds: "
            f"write {text}s or {text}m."
        )
    parts: list[tuple[str, float]]
    if lengths := _SLURM_FORMS.get(re.sub(r"\d+", "N", text)):
        parts = list(zip(re.findall(r"\d+", text), lengths, strict=True))
    else:
        parts = [
            (count, seconds_in("min" if unit == "m" else unit) or 0) for count, unit in _NUMBER_WITH_UNIT.findall(text)
        ]
        if _NUMBER_WITH_UNIT.sub("", text) or not all(length for _, length in parts):
            parts = []
    seconds = sum(float(count) * length for count, length in parts)
    if not 0 < seconds <= TIME_LIMIT.high:
        raise InputError(
            f"time_limit = {quoted(time_limit)} is not allowed: give a time above 0 and up to three years, such as "
            "30s, 30m, 2h, 1:30:00 or 1-00:00:00."
        )
    return seconds


@contextlib.contextmanager
def alarm(watch: Watch) -> Iterator[None]:
    """Raise TimeUp in the block if it is still computing a little after the deadline."""
    seconds = watch.seconds_left
    if seconds == math.inf or threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        if not watch.is_saving:
            raise TimeUp("the time limit has passed")

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, max(seconds, 0) + _GRACE_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def known_by(watch: Watch) -> Any:
    """The answer so far, or None."""
    with contextlib.suppress(VesmatError), Watch(_FIRST_LOOK_SECONDS):
        return watch.known()
    return None


def why_slow(watch: Watch, time_left: str, unused_flags: Collection[str]) -> str:
    """What is slow, for how much longer, and what would help. `unused_flags` are the command's that were not given."""
    method, model = watch.activity
    if method not in _SLOW:
        return ""
    activity, remedies = _SLOW[method]
    if model:
        activity += f", now at J/k_m {number(model.j / model.km, 3)} and K/k_m {number(model.k / model.km, 3)}"
    quicker = [remedy for remedy in remedies if remedy.split()[0] in unused_flags]
    advice = f"Quicker, but rougher: {' or '.join(quicker)}. " if quicker else ""
    duration = time_left or "perhaps minutes left"
    return f"The slow part is {activity}; {duration}. {advice}Ctrl-C or --time-limit ends with what is known."
