"""The commands that compute: run, scan, boundary and trace."""

import contextlib
from collections.abc import Collection
from typing import IO, Annotated, Any

import typer

from vesmat import api
from vesmat.axes import DEFAULT_AXES, axes_for, checked_values
from vesmat.charts.drawing import Drawing
from vesmat.errors import InputError
from vesmat.files import csv_out
from vesmat.files.output import extension
from vesmat.files.saving import DATA
from vesmat.model import field_named
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS
from vesmat.paths import PATH_SETTINGS
from vesmat.questions.crossings import LEVEL
from vesmat.settings import WORKERS
from vesmat_tui.cli.comparing import compare_results, with_seed
from vesmat_tui.cli.options import (
    METHOD_OPTIONS,
    Ascii,
    Axes,
    Colour,
    Encoding,
    Estimate,
    Force,
    Json,
    Out,
    Pin,
    Plot,
    Quick,
    Scaling,
    Scheduler,
    Style,
    split_axes,
    with_flags,
)
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.cli.screen import data_stream
from vesmat_tui.command_lines import parse_pin
from vesmat_tui.flags import ParsedFlags, first_constants


def _set_by_axes(axes: Collection[str]) -> set[str]:
    """The parameters that a scan sets. An axis of j or k also sets size and ratio, and the other way round."""
    names = set(axes)
    for pair, other_pair in OTHER_PAIR.items():
        if any(name in axes for name in pair):
            names.update(other_pair)
    return names


def _warn_of_overridden(flags: ParsedFlags, overridden: set[str], output: CommandOutput) -> None:
    """Warn of each parameter that was given a flag, but that the command sets itself."""
    for name in sorted(flags.named.keys() & overridden):
        flag = PARAMETERS[name].flag
        output.stderr.say(f"Warning: {flag} is overridden, since it varies from point to point here.", "orange")


def _with_pending_constants(axes: dict[str, Any], flags: ParsedFlags) -> dict[str, Any]:
    """A constant that only the formulas on an axis have is not in the model, so it becomes an axis of one value."""
    return axes | {name: [value] for name, value in flags.pending.items() if name not in axes}


@with_flags(METHOD_OPTIONS)
def run(
    flags: ParsedFlags,
    batch: Annotated[
        str | None, typer.Option(metavar="TABLE", help="One model a row: CSV, TSV or xlsx; - is stdin.")
    ] = None,
    encoding: Encoding = None,
    samples: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save every run as .csv. Selects simulation.")
    ] = None,
    quick: Quick = False,
    scheduler: Scheduler = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    style: Style = None,
    scaling: Scaling = None,
    pin: Pin = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Find η, τ and the distributions for one model, or for each row of a table.

    Example: vesmat run --fusion homotypic --size 121 --ratio 11.3
    """
    if batch is not None and samples is not None:
        raise InputError("--samples keeps the runs of one model, so it cannot go with --batch: leave one out.")
    if batch is None and scheduler is not None:
        raise InputError("--scheduler is for a table: add --batch TABLE.")
    if batch is None and encoding is not None:
        raise InputError("--encoding is for a table: add --batch TABLE.")
    if samples is not None and samples == out:
        raise InputError("--out and --samples name the same file: give each its own.")
    if batch is not None and pin is not None:
        raise InputError("--pin compares two models, so it cannot go with --batch: add the model to the table.")
    drawing = Drawing.parse(style=style, scaling=scaling)
    pinned = parse_pin(pin) if pin else None
    with CommandOutput(ascii_only, as_json, out, plot, force, drawing, tabular=batch is not None) as output:
        if batch is not None:
            _run_batch(flags, batch, output, quick, scheduler, encoding)
            return
        output.claim_out()
        samples_file = None if samples is None else output.claim(samples, (".csv",))
        # CSV has no place for distributions, so they are not computed if that is all that anyone will see.
        writes_csv = out is not None and out.endswith(("-", ".csv"))
        needs_distributions = bool(as_json or plot or output.screen.is_terminal or not writes_csv)
        options = with_seed(flags.options) if pinned else flags.options
        with output.working("Running") as progress:
            result = api.run(
                flags.model,
                samples=samples_file is not None,
                distributions=needs_distributions,
                quick=quick,
                progress=progress,
                **options,
            )
            if pinned:
                other = api.run(pinned, quick=quick, progress=progress, **options)
                output.pin(other, compare_results(other, result, options, quick, progress))
        if samples_file and result.samples:
            with samples_file.text() as file:
                csv_out.write_columns(file, result.samples)
        output.write_and_show(result)


def _run_batch(
    flags: ParsedFlags, source: str, output: CommandOutput, quick: bool, scheduler: str | None, encoding: str | None
) -> None:
    with output.working("Running", resumable=True) as progress:
        table = api.batch(
            source,
            flags.model,
            quick=quick,
            out=output.path,
            force=output.force,
            executor=scheduler,
            defaults=flags.pending,
            encoding=encoding,
            progress=progress,
            **flags.options,
        )
    output.write_and_show(table)


@with_flags(METHOD_OPTIONS)
def scan(
    flags: ParsedFlags,
    axis: Axes = None,
    quick: Quick = False,
    scheduler: Scheduler = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    style: Style = None,
    colour: Colour = None,
    estimate: Estimate = False,
    pin: Pin = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Map η over any parameters: by default, 20 sizes by 20 ratios. With --out, an interrupted scan resumes.

    Example: vesmat scan --axis size=2:300:20:log --axis fusion=constant,homotypic --out scan.csv
    """
    axes = _with_pending_constants(split_axes(axis), flags) or DEFAULT_AXES
    drawing = Drawing.parse(estimate, style=style, colour=colour)
    pinned = parse_pin(pin, first_constants(checked_values(axes))) if pin else None
    with CommandOutput(ascii_only, as_json, out, plot, force, drawing, tabular=True) as output:
        _warn_of_overridden(flags, _set_by_axes(axes), output)
        with output.working("Scanning", resumable=True) as progress:
            options = {"quick": quick, "executor": scheduler, "progress": progress, **flags.options}
            table = api.scan(flags.model, axes, out=output.path, force=force, **options)
            if pinned and output.draws:
                output.pin(api.scan(pinned, axes_for(pinned, axes), **options))
        output.write_and_show(table)


@with_flags([LEVEL, *METHOD_OPTIONS])
def boundary(
    flags: ParsedFlags,
    solve_for: Annotated[
        str, typer.Option("--for", "--solve-for", metavar="NAME", help="The parameter or constant to solve for.")
    ] = "ratio",
    axis: Axes = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Find the ratio at which η crosses a level: at --size, along the axes, or by default at 12 sizes.

    With --for, find another parameter instead: along the axes, or for the model alone.

    Example: vesmat boundary --fusion homotypic --eta 0.5 --axis size=4,26,121
    """
    solve_for = field_named(solve_for, flags.model).name
    # None asks for the default sizes. With --size and no axis there are no axes, and so one point.
    axes = _with_pending_constants(split_axes(axis), flags) if axis or "size" in flags.named else None
    # The value of any other parameter is not ignored, since it says where to search.
    overridden = {"ratio", "k"} if solve_for == "ratio" else set()
    with CommandOutput(ascii_only, as_json, out, plot, force, Drawing.parse(style=style), tabular=True) as output:
        output.claim_out()
        _warn_of_overridden(flags, {*overridden, *(axes or ())}, output)
        with output.working("Searching") as progress:
            found = api.boundary(flags.model, axes, solve_for=solve_for, progress=progress, **flags.options)
        output.write_and_show(found)


def _csv_stream(output: CommandOutput, to_csv_file: bool) -> contextlib.AbstractContextManager[IO[str] | None]:
    """Where a trace's CSV is written as it is made, so that memory does not grow with the number of runs."""
    if output.path and to_csv_file:
        return output.claim(output.path, DATA).text()
    if output.as_csv:
        return data_stream()
    return contextlib.nullcontext()


@with_flags([*PATH_SETTINGS.values(), WORKERS], panel="Paths")
def trace(
    flags: ParsedFlags,
    start: Annotated[
        str | None, typer.Option(metavar="A,B", help="The first state. Default: nv,0.", rich_help_panel="Paths")
    ] = None,
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="Leave a constant influx on at A = 0.", rich_help_panel="Paths")
    ] = False,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Follow one compartment event by event, or many on a grid of times.

    Example: vesmat trace --runs 1000 --until 50 --points 51 --start 0,0 --keep-going
    """
    to_csv_file = out is not None and out != "-" and extension(out, DATA) == ".csv"
    with CommandOutput(ascii_only, as_json, out, plot, force, Drawing.parse(style=style), tabular=True) as output:
        if not to_csv_file:
            output.claim_out()
        # The other formats are written at the end, so every path must be kept until then.
        keeps_paths = bool(output.path) and not to_csv_file
        with _csv_stream(output, to_csv_file) as stream, output.working("Simulating") as progress:
            paths = api.trace(
                flags.model,
                start=start,
                keep_going=keep_going,
                samples=keeps_paths,
                stream=stream,
                progress=progress,
                **flags.options,
            )
        output.write_and_show(paths, streamed=True)
