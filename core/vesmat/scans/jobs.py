"""Scans and batches from start to finish: resuming, computing, and writing the file."""

import collections
import contextlib
import hashlib
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from vesmat.axes import Axes, grid, warn_of_idle_axes
from vesmat.engines.control import Control
from vesmat.engines.evaluate import check_method, is_instant
from vesmat.errors import OutOfRange
from vesmat.files import saving
from vesmat.files.batch import Batch
from vesmat.files.text import PathLike
from vesmat.model import Model, departures, laws_of
from vesmat.result import Result, is_sampled, warn_of_old_simulations
from vesmat.scans import cluster
from vesmat.scans.bundles import Task
from vesmat.scans.journal import Journal
from vesmat.scans.workload import CRASHED, answers
from vesmat.settings import Progress, Settings
from vesmat.table import Table
from vesmat.words import rows_in_words

# A scan at the default effort mentions the quick one if, after the first time, it looks like taking the second.
_PATIENCE_SECONDS, _LONG_SECONDS = 1.5, 6.0


@dataclass(frozen=True)
class Job:
    """Where the work is done and kept. None of it changes the results."""

    control: Control
    executor: Any = None
    out: PathLike | None = None
    force: bool = False
    progress: Progress | None = None
    advises: bool = False
    """Whether to mention a quicker way, which only a user's own scan has."""


def _refuse_if_all_would_fail(tasks: list[Task]) -> None:
    for number, (model, settings) in enumerate(tasks, 1):
        try:
            return check_method(model, settings.method)
        except OutOfRange:
            if number == len(tasks):
                raise
    return None


def _complete(tasks: list[Task], request: dict[str, Any], settings: Settings, job: Job, **table: Any) -> Table:
    _refuse_if_all_would_fail(tasks)
    with contextlib.ExitStack() as stack:
        results: dict[int, Result] = {}
        output = journal = None
        if job.out is not None:
            output = stack.enter_context(saving.claim(job.out, saving.DATA, job.force, resumable=True))
        executor = (
            stack.enter_context(cluster.connected(job.executor)) if isinstance(job.executor, str) else job.executor
        )
        if output:
            request |= replace(settings, seed=None).asked()
            journal = Journal(output, request, settings.seed, [model for model, _ in tasks])
            results = {index: result for index, result in journal.results.items() if result.note != CRASHED}
        if results:
            logging.getLogger("vesmat").info(f"Resuming: {len(results):,} of {len(tasks):,} points are done.")
            warn_of_old_simulations(results.values(), "the interrupted scan")
        settings = settings.seeded(journal.seed if journal else None)
        seeded = {own: own.seeded(settings.seed) for own in {own for _, own in tasks}}

        started, may_hurry = (
            time.perf_counter(),
            job.advises and not all(is_instant(*task) or task[1].asked().keys() - {"seed"} for task in tasks),
        )
        missing = [index for index in range(len(tasks)) if index not in results]
        work = answers([(model, seeded[own]) for model, own in tasks], missing, job.control, executor)
        for finished in stack.enter_context(contextlib.closing(work)):
            if journal:
                journal.record(finished)
            results.update(finished)
            done, seconds = len(missing) - (len(tasks) - len(results)), time.perf_counter() - started
            if may_hurry and seconds > _PATIENCE_SECONDS and seconds / done * len(missing) > _LONG_SECONDS:
                may_hurry = False
                logging.getLogger("vesmat").info("This will take a while. --quick gives η to ± 0.01 far sooner.")
            if job.progress:
                job.progress(len(results), len(tasks))
        ordered = [results[index] for index in range(len(tasks))]
        whole = Table(ordered, settings=settings, seconds=time.perf_counter() - started, **table)
        if output:
            output.keeps_journal = any(result.note == CRASHED for result in ordered)
            saving.write(whole, output)
        return whole


def run_scan(model: Model, axes: Axes, settings: Settings, job: Job) -> Table:
    request = departures(model) | {"axes": list(axes.items())}
    points = grid(model, axes)
    warn_of_idle_axes(axes, points)
    return _complete([(point, settings) for point in points], request, settings, job, axes=axes)


def _warn_of_false_replicates(table: Table, lines: Sequence[int]) -> None:
    same_runs = collections.defaultdict(list)
    for line, result in zip(lines, table, strict=False):
        if is_sampled(result) and result.status != "failed":
            same_runs[laws_of(result.model), result.model.steps, result.seed, result.runs, result.events].append(line)
    if twins := next((rows for rows in same_runs.values() if len(rows) > 1), None):
        logging.getLogger("vesmat").warning(
            "%s have the same model and seed, so their runs are identical. For independent replicates, add a column "
            "`seed` with a different number in each row.",
            rows_in_words(twins),
        )


def run_batch(batch: Batch, settings: Settings, job: Job) -> Table:
    digest = hashlib.sha256(ascii(batch.labels).encode())
    for model, own in batch.tasks:
        # The seed that was asked for is compared by the journal, which may also supply it.
        own = replace(own, seed=None) if own.seed == settings.seed else own
        digest.update(ascii((departures(model), own.asked())).encode())
    table = _complete(batch.tasks, {"table": digest.hexdigest()}, settings, job, labels=batch.labels)
    _warn_of_false_replicates(table, batch.lines)
    return table
