"""The commands that look further into one model: sensitivity and cargo."""

from typing import Annotated

import typer

from vesmat import api
from vesmat.charts.drawing import Drawing
from vesmat.errors import InputError, VesmatError
from vesmat.files import csv_out
from vesmat.files.saving import FIGURE_DATA
from vesmat_tui.cli.comparing import compare_cargo, with_seed
from vesmat_tui.cli.options import METHOD_OPTIONS, Ascii, Force, Json, OutWithoutNetcdf, Pin, Plot, Style, with_flags
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.command_lines import parse_pin
from vesmat_tui.flags import ParsedFlags


@with_flags(METHOD_OPTIONS)
def sensitivity(
    flags: ParsedFlags,
    as_json: Json = False,
    out: OutWithoutNetcdf = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Rank the parameters by their effect on η, and find where each flips the verdict.

    Example: vesmat sensitivity --fusion homotypic --size 121 --ratio 11.3
    """
    with CommandOutput(ascii_only, as_json, out, force=force) as output:
        output.claim_out(FIGURE_DATA)
        with output.working("Varying") as progress:
            found = api.sensitivity(flags.model, progress=progress, **flags.options)
        output.write_and_show(found)


@with_flags(METHOD_OPTIONS)
def cargo(
    flags: ParsedFlags,
    curves: Annotated[str | None, typer.Option(metavar="FILE", help="Save the pulse-chase curves as .csv.")] = None,
    as_json: Json = False,
    out: OutWithoutNetcdf = None,
    plot: Plot = None,
    style: Style = None,
    pin: Pin = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Find how long small cargo stays, which can bud, and large cargo, which cannot.

    Example: vesmat cargo --j 6 --k 0.03 --pin j=6,k=0.3
    """
    if curves is not None and curves == out:
        raise InputError("--out and --curves name the same file: give each its own.")
    pinned = parse_pin(pin) if pin else None
    options = with_seed(flags.options)
    with CommandOutput(ascii_only, as_json, out, plot, force, Drawing.parse(style=style)) as output:
        output.claim_out(FIGURE_DATA)
        curves_file = None if curves is None else output.claim(curves, (".csv",))
        with output.working("Following cargo") as progress:
            found = api.cargo(flags.model, progress=progress, **options)
            if pinned:
                other = api.cargo(pinned, curves=output.draws, progress=progress, **options)
                output.pin(other, compare_cargo(other, found))
        if curves_file and found.pulse_chase:
            with curves_file.text() as file:
                csv_out.write_columns(file, found.pulse_chase)
        output.write_and_show(found)
        if curves_file and not found.pulse_chase:
            raise VesmatError(f"there are no pulse-chase curves to save: {found.note}.")
