"""`scan` and `batch` from start to finish: resuming, computing, and writing the file."""

import collections
import contextlib
import logging
import os
import time
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, Unpack

from vesmat.analyses.scan import cluster
from vesmat.analyses.scan.batch import Batch, batch_of_rows, parse_defaults, read_batch
from vesmat.analyses.scan.resuming import Request, answers_to_record, begin
from vesmat.analyses.scan.table import Table
from vesmat.analyses.scan.workload import CRASHED, Task, compute_results
from vesmat.errors import OutOfRange, TimeUp
from vesmat.io import saving
from vesmat.io.journal import Journal
from vesmat.io.text import PathLike
from vesmat.model import Model, departures, laws_of
from vesmat.model.axes import DEFAULT_AXES, Axes, AxesLike, grid, in_one_unit, warn_of_idle_axes
from vesmat.reporting.numbers import rows_in_words
from vesmat.solvers.choice import check_method, is_instant
from vesmat.solvers.options import QuickSolving, model_or_default, parse_options, pinned_beside
from vesmat.solvers.result import Result, as_unfinished, failure, is_sampled
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, RowSettings, Settings

# A scan at the default effort suggests --quick if it looks like taking longer than this.
_LONG_SECONDS = 6.0
# Its duration is estimated only after it has run for this long, since the first points also load the kernels.
_PATIENCE_SECONDS = 1.5


@dataclass(frozen=True)
class Job:
    """Where the work is done and kept. None of it changes the results."""

    control: Control
    executor: Any = None
    out: PathLike | None = None
    force: bool = False
    progress: Progress | None = None
    suggests_quick: bool = False
    """Whether a long scan may suggest --quick. The scans behind the paper's figures do not."""


def _refuse_if_all_would_fail(tasks: list[Task]) -> None:
    """If the chosen method suits no point at all, raise the last point's error rather than fill a table with it."""
    for number, (model, settings) in enumerate(tasks, 1):
        try:
            check_method(model, settings.method)
        except OutOfRange:
            if number == len(tasks):
                raise
        else:
            return


def _could_be_quicker(task: Task) -> bool:
    """Whether a point takes real work, with no setting chosen except perhaps the seed."""
    model, settings = task
    return not is_instant(model, settings) and settings.asked().keys() <= {"seed"}


def _looks_long(seconds: float, done: int, total: int) -> bool:
    return seconds > _PATIENCE_SECONDS and seconds / done * total > _LONG_SECONDS


def _with_seed(tasks: list[Task], seed: int | None) -> list[Task]:
    """The tasks, with `seed` given to those that have none of their own."""
    # A million points may share one Settings, so each distinct one is copied only once.
    distinct = {settings for _, settings in tasks}
    seeded = {settings: settings.seeded(seed) for settings in distinct}
    return [(model, seeded[settings]) for model, settings in tasks]


def _compute_missing(
    tasks: list[Task], results: dict[int, Result], job: Job, executor: Any, journal: Journal | None
) -> None:
    """Add what `results` lacks, and record it as it comes. A point may get a rough result before its final one."""
    started = time.perf_counter()
    missing = [index for index in range(len(tasks)) if index not in results]
    may_suggest_quick = job.suggests_quick and any(_could_be_quicker(task) for task in tasks)
    computed = 0
    can_be_seen = job.control.watch.is_watched or journal is not None
    with contextlib.closing(compute_results(tasks, missing, job.control, executor, looks_first=can_be_seen)) as work:
        for finished in work:
            if journal:
                answers = ((index, answers_to_record(result)) for index, result in finished)
                journal.record(answers, journal.seconds + time.perf_counter() - started)
            results.update(finished)
            computed += sum(result.status != "unfinished" for _, result in finished)
            if may_suggest_quick and computed and _looks_long(time.perf_counter() - started, computed, len(missing)):
                may_suggest_quick = False
                logging.getLogger("vesmat").info("This will take a while. --quick gives η to ± 0.01 far sooner.")
            if job.progress:
                job.progress(len(tasks) - len(missing) + computed, len(tasks))


def _rows(tasks: list[Task], results: dict[int, Result]) -> list[Result]:
    return [
        results.get(index) or as_unfinished(failure(model, settings.method, ""))
        for index, (model, settings) in enumerate(tasks)
    ]


def _run_tasks(
    tasks: list[Task],
    request: Request,
    settings: Settings,
    job: Job,
    axes: Axes,
    labels: dict[str, list[str]],
    replicates: Sequence[tuple[int, int]] = (),
    pinned_models: Sequence[Model] = (),
) -> Table:
    """The table of the tasks' results, also written to `job.out` if there is one.

    `request` describes the tasks, so that a journal which was begun for other ones is not resumed. The journal leaves
    out the `pinned_models`, so that a scan may resume beside other ones.
    """
    _refuse_if_all_would_fail(tasks)
    _refuse_if_all_would_fail([(model, settings) for model in pinned_models])
    with contextlib.ExitStack() as stack:
        output = None
        if job.out is not None:
            output = stack.enter_context(saving.claim(job.out, saving.DATA, job.force, resumable=True))
        executor = job.executor
        if isinstance(executor, str):
            executor = stack.enter_context(cluster.connected(executor))

        journal = None
        seed = None
        results: dict[int, Result] = {}
        if output:
            journal = Journal(output)
            seed, results = begin(journal, request, settings, [model for model, _ in tasks], labels)
        settings = settings.seeded(seed)
        tasks = _with_seed(tasks, settings.seed)
        for index, number in replicates:
            model, own = tasks[index]
            tasks[index] = model, own.for_replicate(number)

        started = time.perf_counter() - (journal.seconds if journal else 0.0)

        pinned_tasks = [(model, settings) for model in pinned_models]
        pinned_results: dict[int, Result] = {}

        def table_so_far() -> Table:
            pinned = Table(_rows(pinned_tasks, pinned_results), axes, {}, settings) if pinned_tasks else None
            return Table(_rows(tasks, results), axes, labels, settings, time.perf_counter() - started, pinned)

        job.control.watch.known = table_so_far
        try:
            _compute_missing(tasks, results, job, executor, journal)
            if pinned_tasks:
                _compute_missing(pinned_tasks, pinned_results, job, executor, None)
            job.control.watch.is_saving = bool(output)
        except TimeUp:
            job.control.watch.is_saving = bool(output)
            if output and journal:
                output.keeps_journal = True
                table = table_so_far()
                saving.write(table, output)
                journal.record_unfinished_file(table.seconds)
            raise
        table = table_so_far()
        if output:
            output.keeps_journal = any(result.note == CRASHED for result in table)
            saving.write(table, output)
        return table


def run_scan(model: Model, axes: Axes, settings: Settings, job: Job, pinned: Model | None = None) -> Table:
    request = Request(departures(model) | {"axes": list(axes.items())})
    points = grid(model, axes)
    warn_of_idle_axes(axes, points)
    tasks = [(point, settings) for point in points]
    return _run_tasks(
        tasks, request, settings, job, axes, labels={}, pinned_models=grid(pinned, axes) if pinned else ()
    )


def _warn_of_false_replicates(table: Table, lines: Sequence[int]) -> None:
    """Warn of the first rows that look like replicates of one model, but are the very same runs."""
    lines_by_simulation = collections.defaultdict(list)
    for line, result in zip(lines, table, strict=False):
        if is_sampled(result) and result.status != "failed":
            simulation = (laws_of(result.model), result.model.steps, result.seed, result.runs, result.events)
            lines_by_simulation[simulation].append(line)
    for same_lines in lines_by_simulation.values():
        if len(same_lines) > 1:
            logging.getLogger("vesmat").warning(
                "%s have the same model and seed, so their runs are identical. For independent replicates, add a "
                "column `seed` with a different number in each row.",
                rows_in_words(same_lines),
            )
            return


def run_batch(batch: Batch, settings: Settings, job: Job) -> Table:
    digests = batch.digests(settings.seed)
    request = Request({"table": next(digests)}, former_tables=digests)
    of_rows = {own: RowSettings(**vars(own)) for own in {own for _, own in batch.tasks}}
    table = _run_tasks(
        [(model, of_rows[own]) for model, own in batch.tasks],
        request,
        settings,
        job,
        axes={},
        labels=batch.labels,
        replicates=batch.replicates,
    )
    _warn_of_false_replicates(table, batch.lines)
    return table


def scan(
    model: Model | None = None,
    axes: AxesLike | None = None,
    *,
    pinned: Model | str | None = None,
    out: PathLike | None = None,
    force: bool = False,
    executor: Any = None,
    **options: Unpack[QuickSolving],
) -> Table:
    """Answer every point of a grid, such as `{"size": "2:300:20:log", "alpha": [0, 5, 50]}`.

    With `out`, points are saved as they finish, and the same call resumes an interrupted one. `executor` is a
    `concurrent.futures` executor, a Dask client, or a Dask scheduler's address. `pinned` is a second Model, or changes
    such as "k=0.3", whose table over the same axes becomes the attribute `pinned`.
    """
    settings, control, progress = parse_options(options, QuickSolving)
    job = Job(control, executor, out, force, progress, suggests_quick=True)
    if axes is None or (isinstance(axes, Sized) and not len(axes)):
        axes = DEFAULT_AXES
    model, points = in_one_unit(model_or_default(model), axes)
    return run_scan(model, points, settings, job, None if pinned is None else pinned_beside(model, pinned))


def batch(
    rows: PathLike | Iterable[Model | Mapping[str, Any]],
    model: Model | None = None,
    *,
    defaults: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    out: PathLike | None = None,
    force: bool = False,
    executor: Any = None,
    **options: Unpack[QuickSolving],
) -> Table:
    """Answer one model a row: of a CSV, TSV or xlsx file, of a DataFrame, or of a list of Models or mappings.

    What a row leaves out is as in `model`, but a rate that other rows have is never left to its default. Other columns
    pass through as labels. `defaults` is for what a Model cannot hold: a constant that only the rows' formulas have, a
    formula whose constants are columns, or one rate with a unit, such as {"k": "1/min"}. The rest is as for `scan`.
    """
    settings, control, progress = parse_options(options, QuickSolving)
    job = Job(control, executor, out, force, progress, suggests_quick=True)
    job.control.watch.activity = "rows", None
    if isinstance(rows, str | os.PathLike):
        checked = read_batch(rows, model_or_default(model), settings, encoding, parse_defaults(defaults), progress)
    else:
        checked = batch_of_rows(rows, model_or_default(model), settings, parse_defaults(defaults), progress)
    return run_batch(checked, settings, job)
