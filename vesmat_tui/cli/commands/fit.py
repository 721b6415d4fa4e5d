"""The commands that start from measurements: `fit` and `infer`, and `film` and `plan`, which simulate them."""

from dataclasses import replace
from typing import Annotated

import typer

import vesmat
from vesmat.analyses.infer.measured import MEASURED, ORGANELLES, SOLVED_FOR
from vesmat.fitting.inputs import BUDDING, FILMING, HABITS, IMAGING
from vesmat.fitting.traits import TRAITS
from vesmat.model.fields import Field
from vesmat.model.parameters import PARAMETERS
from vesmat.solvers.runtime.machine import usable_cores
from vesmat.solvers.settings import WORKERS
from vesmat_tui.cli.options import SAMPLING_OPTIONS, Pin, command
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.compilers import compiling_side_by_side
from vesmat_tui.flags import READING_FLAGS, Flag, ParsedFlags, flag_for, parse_pin

# The fit estimates the other parameters. Its --fusion and traits are options, which fix even the paper's value.
_FIXED_PARAMETERS = [name for name in PARAMETERS if name not in (*SOLVED_FOR, "fusion", *TRAITS)]
_FLAGS = [
    *READING_FLAGS,
    flag_for(replace(PARAMETERS["fusion"], default=None, help="The influx law, if the data are not to choose it.")),
    flag_for(BUDDING)._replace(metavar="RANGE"),
    *(Flag(name, f"--{name.replace('_', '-')}", "VALUE", about) for name, about in HABITS.items()),
    *(flag_for(replace(t.field, default=None, help=f"{t.field.help} Default: fitted.")) for t in TRAITS.values()),
    Flag("free", "--free", "NAME=LOW:HIGH", "Fit a constant of a written law; repeat for more.", repeats=True),
]
_MOST_NEEDED = ("a", "b", "by", "interval", "out", "plot")
_PLAN_FLAGS: list[Flag | Field] = [
    flag_for(replace(FILMING["tracks"], default="10,40,160"))._replace(metavar="N,N"),
    flag_for(FILMING["interval"])._replace(metavar="TIME,TIME"),
    *IMAGING.values(),
]


@command([*_FLAGS, *SAMPLING_OPTIONS], _FIXED_PARAMETERS, panel="Measurements", first=_MOST_NEEDED)
def fit(
    flags: ParsedFlags,
    output: CommandOutput,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="Lifetimes or tracks: CSV, TSV or xlsx; - is stdin. Files are pooled, and folders are groups.",
        ),
    ],
    check: Annotated[
        bool, typer.Option("--check", help="Show what was read, and the averaged traces, without fitting.")
    ] = False,
    simple: Annotated[
        bool, typer.Option("--simple", help="Fix every trait that is not given at the paper's value.")
    ] = False,
) -> None:
    """From a tracker's export: does my organelle mature?

    Unless given, the fusion law is fitted, and so is each trait of the cell, such as its cooperativity.

    Example: vesmat fit spots.csv --a 1 --b 2 --by strain --out fit.json
    """
    output.claim_files()
    workers = 1 if check else WORKERS.parse(flags.options.get("workers", usable_cores()))
    with output.working("Fitting") as progress, compiling_side_by_side(workers, tries_steps=not simple):
        fitted = vesmat.fit(
            files, flags.model, check=check, simple=simple, encoding=flags.encoding, progress=progress, **flags.options
        )
    output.write_and_show(fitted)


@command([*FILMING.values(), *SAMPLING_OPTIONS], panel="Filming", tabular=True)
def film(flags: ParsedFlags, output: CommandOutput) -> None:
    """Simulate a film of a model, in the layout that fit reads.

    Example: vesmat film --size 60 --ratio 10 --km 3/min --alpha 5 --interval 2s --out film.csv
    """
    output.claim_files()
    with output.working("Filming"):
        made = vesmat.film(flags.model, **flags.options)
    output.write_and_show(made)


@command([*_PLAN_FLAGS, *SAMPLING_OPTIONS], panel="Filming")
def plan(
    flags: ParsedFlags,
    output: CommandOutput,
    simple: Annotated[bool, typer.Option("--simple", help="Plan for a fit that is told the model's traits.")] = False,
    pin: Pin = None,
) -> None:
    """How many compartments must I track, and how often? With --pin: to tell a mutant from the wild type?

    Example: vesmat plan --size 60 --ratio 12 --km 3/min --tracks 10,40,160 --interval 2s,10s
    """
    pinned = parse_pin(pin, flags.model, encoding=flags.encoding) if pin is not None else None
    output.claim_files()
    with output.working("Planning") as progress:
        planned = vesmat.plan(flags.model, pinned=pinned, simple=simple, progress=progress, **flags.options)
    output.write_and_show(planned)


@command(
    [*MEASURED.values(), *SAMPLING_OPTIONS], [name for name in PARAMETERS if name not in SOLVED_FOR], "Measurements"
)
def infer(
    flags: ParsedFlags,
    output: CommandOutput,
    organelle: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"The paper's inputs for: {', '.join(ORGANELLES)}.")
    ] = None,
) -> None:
    """From a measured lifetime and rough rates: does an organelle mature, or exchange vesicles?

    Example: vesmat infer --tau 2min --j 0.01:0.1 --k 0.001:0.01
    """
    output.claim_files()
    with output.working("Solving") as progress:
        inference = vesmat.infer(flags.model, organelle=organelle, progress=progress, **flags.options)
    output.write_and_show(inference)
