"""The commands that vary a model along axes: `scan` and `boundary`."""

from collections.abc import Collection
from typing import Annotated, Any

import typer

import vesmat
from vesmat.analyses.boundary.search import LEVEL
from vesmat.model import field_named
from vesmat.model.axes import DEFAULT_AXES, axis_field, checked_values
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS
from vesmat_tui.cli.options import METHOD_OPTIONS, Axes, Pin, Quick, Scheduler, command, split_axes
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.flags import ParsedFlags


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


@command(
    METHOD_OPTIONS,
    drawing=["colour", "estimate"],
    tabular=True,
    varied=lambda given: () if given["axis"] else DEFAULT_AXES,
)
def scan(
    flags: ParsedFlags,
    output: CommandOutput,
    axis: Axes = None,
    quick: Quick = False,
    scheduler: Scheduler = None,
    pin: Pin = None,
) -> None:
    """Map η over any parameters: by default, 20 sizes by 20 ratios. With --out, an interrupted scan resumes.

    Example: vesmat scan --axis size=2:300:20:log --axis fusion=constant,homotypic --out scan.csv
    """
    axes = _with_pending_constants(split_axes(axis), flags) or DEFAULT_AXES
    pinned = flags.pinned(pin, checked_values(axes))
    output.claim_files(writes_out=True)
    _warn_of_overridden(flags, _set_by_axes(axes), output)
    with output.working("Scanning", resumable=True) as progress:
        options = {"quick": quick, "executor": scheduler, "progress": progress, **flags.options}
        table = vesmat.scan(flags.model, axes, pinned=pinned, out=output.path, force=output.force, **options)
    output.write_and_show(table)


def _varied_by_boundary(given: dict[str, Any]) -> list[str]:
    name = axis_field(given["solve_for"]).name
    has_default_sizes = name == "ratio" and not given["axis"] and given["size"] is None
    return [name, "size"] if has_default_sizes else [name]


@command([LEVEL, *METHOD_OPTIONS], tabular=True, varied=_varied_by_boundary)
def boundary(
    flags: ParsedFlags,
    output: CommandOutput,
    solve_for: Annotated[
        str, typer.Option("--for", metavar="NAME", help="The parameter or constant to solve for.")
    ] = "ratio",
    axis: Axes = None,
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
    _warn_of_overridden(flags, {*overridden, *(axes or ())}, output)
    output.answer("Searching", vesmat.boundary, flags.model, axes, solve_for=solve_for, **flags.options)
