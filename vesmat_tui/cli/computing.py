"""The commands that compute: run, scan, boundary and trace."""

import contextlib
from typing import Annotated, Any

import typer

from vesmat import api
from vesmat.axes import DEFAULT_AXES
from vesmat.charts.drawing import Drawing
from vesmat.errors import InputError
from vesmat.files import csv_out
from vesmat.files.output import extension
from vesmat.files.saving import DATA
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS
from vesmat.paths import PATH_SETTINGS
from vesmat.questions.crossings import LEVEL
from vesmat.settings import SETTINGS, WORKERS
from vesmat_tui.cli.delivery import Delivery
from vesmat_tui.cli.options import (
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
from vesmat_tui.cli.screen import data_stream
from vesmat_tui.command_lines import parse_pin
from vesmat_tui.flags import Given

_METHOD = [*SETTINGS.values(), WORKERS]


def _warn_of_overridden(given: Given, overridden: set[str], delivery: Delivery) -> None:
    for name in sorted(given.named.keys() & overridden):
        delivery.errors.say(
            f"Warning: {PARAMETERS[name].flag} is overridden, since it varies from point to point here.", "orange"
        )


@with_flags(_METHOD)
def run(
    given: Given,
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
    if batch is None and (scheduler is not None or encoding is not None):
        raise InputError(f"--{'encoding' if scheduler is None else 'scheduler'} is for a table: add --batch TABLE.")
    if samples is not None and samples == out:
        raise InputError("--out and --samples name the same file: give each its own.")
    if batch is not None and pin is not None:
        raise InputError("--pin compares two models, so it cannot go with --batch: add the model to the table.")
    drawing, pinned = Drawing.parse(style=style, scaling=scaling), pin and parse_pin(pin)
    with Delivery(ascii_only, as_json, out, plot, force, drawing, tabular=batch is not None) as delivery:
        if batch is not None:
            with delivery.working("Running", resumable=True) as progress:
                where: dict[str, Any] = {
                    "out": delivery.path,
                    "force": force,
                    "executor": scheduler,
                    "encoding": encoding,
                }
                table = api.batch(batch, given.model, quick=quick, progress=progress, **where | given.options)
            delivery.deliver(table)
            return
        delivery.claim_out()
        kept = None if samples is None else delivery.claim(samples, (".csv",))
        drawn = as_json or plot or not (out or "").endswith(("-", ".csv")) or delivery.screen.is_terminal
        with delivery.working("Running") as progress:
            result = api.run(
                given.model,
                samples=bool(kept),
                distributions=bool(drawn),
                quick=quick,
                progress=progress,
                **given.options,
            )
            if pinned:
                delivery.pin(api.run(pinned, quick=quick, progress=progress, **given.options))
        if kept and result.samples:
            with kept.text() as file:
                csv_out.write_columns(file, result.samples)
        delivery.deliver(result)


@with_flags(_METHOD)
def scan(
    given: Given,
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
    axes = split_axes(axis) or DEFAULT_AXES
    drawing, pinned = Drawing.parse(estimate, style=style, colour=colour), pin and parse_pin(pin)
    with Delivery(ascii_only, as_json, out, plot, force, drawing, tabular=True) as delivery:
        displaced = [name for pair, other in OTHER_PAIR.items() if set(pair) & set(axes) for name in other]
        _warn_of_overridden(given, {*axes, *displaced}, delivery)
        with delivery.working("Scanning", resumable=True) as progress:
            where: dict[str, Any] = {"out": delivery.path, "force": force, "executor": scheduler}
            table = api.scan(given.model, axes, quick=quick, progress=progress, **where | given.options)
            if pinned and delivery.draws:
                delivery.pin(
                    api.scan(pinned, axes, quick=quick, progress=progress, executor=scheduler, **given.options)
                )
        delivery.deliver(table)


@with_flags([LEVEL, *_METHOD])
def boundary(
    given: Given,
    axis: Axes = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Find the ratio at which η crosses a level: at --size, along the axes, or by default at 12 sizes.

    Example: vesmat boundary --fusion homotypic --eta 0.5 --axis size=4,26,121
    """
    axes = split_axes(axis) if axis or "size" in given.named else None
    with Delivery(ascii_only, as_json, out, plot, force, Drawing.parse(style=style), tabular=True) as delivery:
        delivery.claim_out()
        _warn_of_overridden(given, {"ratio", "k", *(axes or ())}, delivery)
        with delivery.working("Searching") as progress:
            found = api.boundary(given.model, axes, progress=progress, **given.options)
        delivery.deliver(found)


@with_flags([*PATH_SETTINGS.values(), WORKERS], panel="Paths")
def trace(
    given: Given,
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
    streamed = out not in (None, "-") and extension(out or "", DATA) == ".csv"
    with Delivery(ascii_only, as_json, out, plot, force, Drawing.parse(style=style), tabular=True) as delivery:
        # CSV is written as it is made, so that memory does not grow with the number of runs.
        sink = delivery.claim(out or "", DATA).text() if streamed else data_stream() if delivery.as_csv else None
        if not streamed:
            delivery.claim_out()
        with sink or contextlib.nullcontext() as stream, delivery.working("Simulating") as progress:
            keep = bool(delivery.path) and not streamed
            paths = api.trace(
                given.model,
                start=start,
                keep_going=keep_going,
                samples=keep,
                stream=stream,
                progress=progress,
                **given.options,
            )
        delivery.deliver(paths, streamed=True)
