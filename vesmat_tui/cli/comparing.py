"""What --pin computes beyond the two answers themselves."""

import logging
import math
from dataclasses import replace
from typing import Any

from vesmat import api
from vesmat.errors import Cancelled, VesmatError
from vesmat.files.answers import Comparison
from vesmat.questions.cargo import Cargo
from vesmat.result import Result, is_sampled
from vesmat.settings import Progress, Settings

_log = logging.getLogger("vesmat")
# A closed form is instant however long a compartment lives, but the stays have none. So that --pin does not turn such
# a command into hours, their runs are stopped after this many events, which may leave lower bounds.
_EVENTS_BESIDE_A_CLOSED_FORM = 100_000


def with_seed(options: dict[str, Any]) -> dict[str, Any]:
    """The options with a seed, drawn now if none was given, so that one seed repeats the whole comparison."""
    return options | {"seed": Settings.parse(seed=options.get("seed")).seeded().seed}


def _seed_of(*results: Result) -> int | None:
    return next((result.seed for result in results if is_sampled(result)), None)


def compare_cargo(pinned: Cargo, current: Cargo) -> Comparison:
    return Comparison(pinned, current, _seed_of(pinned.result, current.result))


def _without_stays(result: Result) -> Cargo:
    unknown = {f"stay_{kind}{ending}": math.nan for kind in ("small", "large", "ratio") for ending in ("", "_se")}
    return Cargo(
        model=result.model,
        method=result.method,
        status=result.status,
        note="",
        result=result,
        pulse_chase=None,
        **unknown,
    )


def compare_results(
    pinned: Result, current: Result, options: dict[str, Any], quick: bool, progress: Progress
) -> Comparison:
    """Add the stays of cargo to two results, which keep their own η and τ. Stays that cannot be had are unknown."""

    def stays(result: Result) -> Cargo:
        if quick or options.get("method") == "closed-form":
            return _without_stays(result)
        limited = dict(options)
        if result.method == "closed-form":
            limited.setdefault("max_events", _EVENTS_BESIDE_A_CLOSED_FORM)
        try:
            return api.cargo(result.model, curves=False, progress=progress, **limited)
        except Cancelled:
            raise
        except VesmatError as error:
            _log.warning("the stays of cargo are left out, since %s", error)
            return _without_stays(result)

    before, after = stays(pinned), stays(current)
    seed = _seed_of(pinned, current, before.result, after.result)
    return Comparison(replace(before, result=pinned), replace(after, result=current), seed)
