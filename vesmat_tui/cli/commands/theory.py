"""The commands that look further into one model: `theory`, `sensitivity` and `cargo`."""

from typing import Annotated

import typer

import vesmat
from vesmat.errors import InputError
from vesmat_tui.cli.options import METHOD_OPTIONS, SAMPLING_OPTIONS, Pin, command, with_seed
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.flags import ParsedFlags, parse_pin


@command(SAMPLING_OPTIONS)
def theory(flags: ParsedFlags, output: CommandOutput) -> None:
    """Show the mean field: steady states, oscillation, the phase portrait, and which mechanism dominates.

    Example: vesmat theory --preset fig3a-vesicular
    """
    output.claim_files()
    with output.working("Solving"):
        analysis = vesmat.analyse(flags.model, **flags.options)
    output.write_and_show(analysis)


@command(METHOD_OPTIONS)
def sensitivity(flags: ParsedFlags, output: CommandOutput) -> None:
    """Rank the parameters by their effect on η, and find where each flips the verdict.

    Example: vesmat sensitivity --fusion homotypic --size 121 --ratio 11.3
    """
    output.claim_files()
    with output.working("Varying") as progress:
        found = vesmat.sensitivity(flags.model, progress=progress, **flags.options)
    output.write_and_show(found)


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
    if curves is not None and curves == output.out:
        raise InputError("--out and --curves name the same file: give each its own.")
    pinned = parse_pin(pin, flags.model, encoding=flags.encoding) if pin is not None else None
    options = with_seed(flags.options)
    output.claim_files()
    output.claim_columns(curves, "pulse_chase")
    with output.working("Following cargo") as progress:
        found = vesmat.cargo(flags.model, progress=progress, **options)
        if pinned:
            from vesmat.analyses.comparison import Comparison

            output.settled = found
            other = vesmat.cargo(pinned, curves=output.draws, progress=progress, **options)
            found = Comparison.of(other, found).attached_to(found)
    output.write_and_show(found)
