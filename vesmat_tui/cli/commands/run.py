"""The commands about one model: `run`, `trace`, `population`, `theory`, `sensitivity` and `cargo`."""

import contextlib
from typing import IO, Annotated, Any

import typer

import vesmat
from vesmat.analyses.population.settings import POPULATION_SETTINGS
from vesmat.analyses.trace.settings import ALIGN, PATH_SETTINGS
from vesmat.errors import InputError
from vesmat.io import saving
from vesmat.io.output import extension
from vesmat.solvers.settings import WORKERS
from vesmat_tui.cli.options import METHOD_OPTIONS, SAMPLING_OPTIONS, Pin, Quick, Scheduler, command, with_seed
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.cli.screen import data_stream
from vesmat_tui.flags import Flag, ParsedFlags

_AT = Flag(
    "at", "--at", "TIME:CHANGES", "Change the model, as in 2:k=0,j=3 or 5:washout. Repeat for more.", repeats=True
)


def _run_batch(flags: ParsedFlags, output: CommandOutput, source: str, **options: Any) -> None:
    output.claim_files(writes_out=True)
    with output.working("Running", resumable=True) as progress:
        options |= {"out": output.path, "force": output.force, "progress": progress, **flags.options}
        table = vesmat.batch(source, flags.model, defaults=flags.pending, **options)
    output.write_and_show(table)


@command(METHOD_OPTIONS, drawing=["scaling"])
def run(
    flags: ParsedFlags,
    output: CommandOutput,
    batch: Annotated[
        str | None, typer.Option(metavar="TABLE", help="One model a row: CSV, TSV or xlsx; - is stdin.")
    ] = None,
    samples: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save every run as .csv. Selects simulation.")
    ] = None,
    quick: Quick = False,
    scheduler: Scheduler = None,
    pin: Pin = None,
) -> None:
    """Find η, τ and the distributions for one model, or for each row of a table.

    Example: vesmat run --fusion homotypic --size 121 --ratio 11.3
    """
    if batch is not None and samples is not None:
        raise InputError("--samples keeps the runs of one model, so it cannot go with --batch: leave one out.")
    if batch is None and scheduler is not None:
        raise InputError("--scheduler is for a table: add --batch TABLE.")
    if batch is not None and pin is not None:
        raise InputError("--pin compares two models, so it cannot go with --batch: add the model to the table.")
    if batch is not None:
        _run_batch(flags, output, batch, quick=quick, executor=scheduler, encoding=flags.encoding)
        return

    pinned = flags.pinned(pin)
    output.claim_files()
    output.claim_columns("--samples", samples, "samples")
    # CSV has no place for distributions, so they are not computed if that is all that anyone will see.
    writes_csv = (output.out or "").endswith(("-", ".csv"))
    needs_distributions = bool(output.as_json or output.plot or output.screen.is_terminal or not writes_csv)
    options = {"quick": quick, **(with_seed(flags.options) if pinned else flags.options)}
    with output.working("Running") as progress:
        wanted: dict[str, Any] = {"samples": samples is not None, "distributions": needs_distributions}
        result = vesmat.run(flags.model, progress=progress, **wanted, **options)
        if pinned:
            output.settled = result
            result = vesmat.compare(result, pinned, distributions=needs_distributions, progress=progress, **options)
    output.write_and_show(result)


def _csv_stream(output: CommandOutput, to_csv_file: bool) -> contextlib.AbstractContextManager[IO[str] | None]:
    """Where a trace's CSV is written as it is made, so that memory does not grow with the number of runs."""
    if output.path and to_csv_file:
        return output.claim(output.path, saving.DATA).text()
    if output.as_csv:
        return data_stream()
    return contextlib.nullcontext()


@command([*PATH_SETTINGS.values(), ALIGN, _AT, WORKERS], panel="Paths", tabular=True)
def trace(
    flags: ParsedFlags,
    output: CommandOutput,
    start: Annotated[
        str | None, typer.Option(metavar="A,B", help="The first state. Default: nv,0.", rich_help_panel="Paths")
    ] = None,
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="Leave a constant influx on at A = 0.", rich_help_panel="Paths")
    ] = False,
) -> None:
    """Follow one compartment event by event, or many on a grid of times.

    Example: vesmat trace --runs 1000 --until 50 --points 51 --start 0,0 --keep-going
    """
    options: dict[str, Any] = {"start": start, "keep_going": keep_going, **flags.options}
    if "align" in options:
        output.answer("Simulating", vesmat.trace, flags.model, **options)
        return
    to_csv_file = output.path is not None and extension(output.path, saving.DATA) == ".csv"
    output.claim_files(writes_out=to_csv_file)
    # The other formats are written at the end, so every path must be kept until then.
    options["samples"] = bool(output.path) and not to_csv_file
    with _csv_stream(output, to_csv_file) as stream, output.working("Simulating") as progress:
        paths = vesmat.trace(flags.model, stream=stream, progress=progress, **options)
    output.write_and_show(paths, streamed=True)


@command([_AT, *POPULATION_SETTINGS.values(), *SAMPLING_OPTIONS], panel="Population", drawing=["scaling"])
def population(
    flags: ParsedFlags,
    output: CommandOutput,
    samples: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save the compartments as .csv; with --at, those at the end.")
    ] = None,
    pin: Pin = None,
) -> None:
    """Show the compartments of a fixed cell, or what a drug and its washout do to them.

    Example: vesmat population --j 40 --k 0.08 --fusion homotypic --at 1:j=0 --at 5:washout --until 12
    """
    options = {"samples": samples is not None, "pinned": flags.pinned(pin), **flags.options}
    output.claim_columns("--samples", samples, "samples")
    output.answer("Simulating", vesmat.population, flags.model, **options)


@command(SAMPLING_OPTIONS)
def theory(flags: ParsedFlags, output: CommandOutput) -> None:
    """Show the mean field: steady states, oscillation, the phase portrait, and which mechanism dominates.

    Example: vesmat theory --preset fig3a-vesicular
    """
    output.answer("Solving", vesmat.analyse, flags.model, **flags.options)


@command(METHOD_OPTIONS)
def sensitivity(flags: ParsedFlags, output: CommandOutput) -> None:
    """Rank the parameters by their effect on η, and find where each flips the verdict.

    Example: vesmat sensitivity --fusion homotypic --size 121 --ratio 11.3
    """
    output.answer("Varying", vesmat.sensitivity, flags.model, **flags.options)


@command(METHOD_OPTIONS)
def cargo(
    flags: ParsedFlags,
    output: CommandOutput,
    curves: Annotated[str | None, typer.Option(metavar="FILE", help="Save the pulse-chase curves as .csv.")] = None,
    pin: Pin = None,
) -> None:
    """Find how long small cargo stays, which can bud, and large cargo, which cannot.

    Example: vesmat cargo --j 6 --k 0.03 --pin k=0.3
    """
    pinned = flags.pinned(pin)
    options = with_seed(flags.options)
    output.claim_files()
    output.claim_columns("--curves", curves, "pulse_chase")
    with output.working("Following cargo") as progress:
        found = vesmat.cargo(flags.model, progress=progress, **options)
        if pinned:
            output.settled = found
            found = vesmat.compare(found, pinned, progress=progress, **options)
    output.write_and_show(found)
