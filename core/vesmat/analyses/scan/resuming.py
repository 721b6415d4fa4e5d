"""The results of a scan or a batch in its journal, and the way back from there."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from vesmat.analyses.scan.table import Table
from vesmat.analyses.scan.workload import CRASHED
from vesmat.errors import InputError
from vesmat.io.documents import defaults_of
from vesmat.io.journal import Contents, Journal
from vesmat.io.migrations import warn_of_old_simulations
from vesmat.model import Model, departures, restored
from vesmat.model.axes import Axes, grid, parse_axes
from vesmat.solvers.result import ANSWERS, Result, failure
from vesmat.solvers.settings import SETTINGS, Settings, draw_seed

# A line leaves out the answers that are at their defaults. The version is always kept, since its default changes.
_DEFAULTS = {name: default for name, default in defaults_of(Result).items() if name != "version"}


class Request(NamedTuple):
    """What tells a scan's journal from that of another."""

    description: dict[str, Any]
    former_tables: Iterable[str] = ()
    """The other hashes by which an old journal may know this batch."""


def _is_default(name: str, value: object) -> bool:
    default = _DEFAULTS.get(name, ...)
    both_are_nan = value != value and default != default
    return value == default or both_are_nan


def answers_to_record(result: Result) -> dict[str, Any]:
    return {name: value for name in ANSWERS if not _is_default(name, value := getattr(result, name))}


def _results(contents: Contents, models: Sequence[Model]) -> dict[int, Result]:
    from vesmat.io.structuring import structure_part  # A scan that starts afresh need not wait for cattrs.

    indices = range(len(models))
    return {
        indices[index]: structure_part({**answers, "model": models[index]}, Result)
        for index, answers in contents.points.items()
    }


def begin(
    journal: Journal, request: Request, settings: Settings, models: Sequence[Model], labels: dict[str, list[str]]
) -> tuple[int, dict[int, Result]]:
    """Resume the journal, or else start it. This gives the seed, and what earlier attempts finished."""

    def read(contents: Contents) -> tuple[int, dict[int, Result]]:
        return SETTINGS["seed"].parse(contents.header["seed"]), _results(contents, models)

    if earlier := journal.earlier_attempt(request.description | settings.asked(), request.former_tables, read):
        contents, (seed, results) = earlier
        finished = {index: result for index, result in results.items() if result.status != "unfinished"}
        journal.resume(contents, is_complete=len(finished) == len(models))
        # Points that crashed their workers are done again, as rough ones are.
        finished = {index: result for index, result in finished.items() if result.note != CRASHED}
        if finished:
            logging.getLogger("vesmat").info(f"Resuming: {len(finished):,} of {len(models):,} points are done.")
            warn_of_old_simulations(finished.values(), "the interrupted scan")
        return seed, finished
    seed = draw_seed() if settings.seed is None else settings.seed
    # The seed is kept apart from the request, so that the journal can supply one that was left out.
    header = {"seed": seed, "request": request.description | replace(settings, seed=None).asked()}
    # A scan's points follow from its request. Those of a batch are kept, so that its journal can be shown.
    rows = {} if "axes" in request.description else {"models": list(map(departures, models)), "labels": labels}
    journal.start(header | rows)
    return seed, {}


def unfinished_table(contents: Contents | None) -> Table:
    """The table that a journal was begun for. The points that it lacks have the status "unfinished"."""
    if contents is None:
        raise InputError("it is an unfinished scan that had not yet begun: run the same command again.")
    header = contents.header
    request = dict(header["request"])
    asked = {name: request.pop(name) for name in (*SETTINGS, "quick") if name in request}
    settings = Settings(**asked, seed=header["seed"])
    axes: Axes = {}
    if "axes" in request:
        stored_axes = dict(request.pop("axes"))
        base = restored(request, held=())
        axes = parse_axes(stored_axes, base)
        models = grid(base, axes)
    elif "models" in header:
        models = [restored(parameters, held=()) for parameters in header["models"]]
    else:
        raise InputError("it is an unfinished batch that does not list its rows: run the same command to finish it.")
    done = _results(contents, models)
    results = [
        done.get(index) or replace(failure(model, settings.method, ""), status="unfinished")
        for index, model in enumerate(models)
    ]
    return Table(results, axes, header.get("labels", {}), settings, contents.seconds)
